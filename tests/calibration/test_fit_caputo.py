"""Fits of Caputo models, whose estimates are only as good as the solver."""

import numpy as np
import pytest

import sweepcube as sc
from tests.support import references
from tests.support.notices import notices
from tests.support.studies import scalar_model
from tests.support.volterra import Volterra

DAYS = np.arange(1.0, 11)
DECAY = {"model": scalar_model("-k * y", 1, 0.7, k=1), "vary": {"k": [0.1, 1]}}
DECAY_DATA = {"t": DAYS, "y": references.mittag_leffler(0.7, 0.5 * DAYS**0.7)}


def test_exact_data_give_the_exact_rate():
    assert sc.fit(DECAY, DECAY_DATA).estimate.item() == pytest.approx(0.5, rel=1e-7)


def test_a_step_that_is_too_long_gets_the_accuracy_warning():
    with notices("accuracy"):
        result = sc.fit({**DECAY, "solver": {"step": 1}}, DECAY_DATA)
    assert "or no step" in result.attrs["warnings"]


@pytest.mark.slow
def test_the_start_of_a_lockdown_is_found_from_every_seed():
    solution = Volterra(references.lockdown(17.3, 30.6), [999, 1], 0.9, [17.3, 47.9, 100])
    days = np.arange(1.0, 101)
    noisy = [solution(t)[1] for t in days] + np.random.default_rng(0).normal(0, 2, len(days))
    study = {"model": references.LOCKDOWN, "vary": {"start": [5, 40]}, "fit": {"starts": 64}}
    results = [
        sc.fit({**study, "design": {"seed": seed}}, {"t": days, "I": noisy}) for seed in range(4)
    ]
    estimates, errors = (
        np.array([r[name].item() for r in results]) for name in ("estimate", "standard_error")
    )
    assert np.ptp(estimates) < 1e-4 and (abs(estimates - 17.3) < 3 * errors).all()
    assert (errors < 0.03).all()
