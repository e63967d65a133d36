import math

import numpy as np
import pytest

import sweepcube as sc
from sweepcube.solve.methods import METHODS
from tests.support.notices import notices
from tests.support.studies import one_run, scalar_model


def test_it_is_mickens_scheme_for_sir():
    S, I, R, h, expected = 999.0, 1.0, 0.0, 2.0, []
    for _ in range(51):
        expected.append([S, I, R])
        S = S / (1 + h * 0.3 * I / 1000)
        I = (I + h * 0.3 * S * I / 1000) / (1 + h * 0.1)
        R = R + h * 0.1 * I
    found = sc.simulate("sir", 100, save_every=h, method="nsfd", step=h, check=False)
    np.testing.assert_allclose(found.to_dataarray().T, expected, rtol=1e-12)


@pytest.mark.parametrize("step", [0.1, 10, 1e3, 1e6])
def test_any_step_stays_non_negative_and_reaches_the_equilibrium(step):
    outputs = {"S": "final(S)", "I": "final(I)", "low": "trough(min(S, I, R))"}
    run = one_run("sir_beddington", 30_000 * step, outputs, method="nsfd", step=step)
    assert run.low >= 0
    np.testing.assert_allclose([run.S, run.I], [277.821894, 20.049474], rtol=1e-7)


def test_terms_inside_brackets_are_told_apart():
    model = scalar_model("y * (2 - y / 5) - 0.5 * y / (1 + 0 * y)", 0.01)
    assert one_run(model, 1e5, {"y": "final(y)"}, method="nsfd", step=1e3).y == pytest.approx(7.5)


def test_order_of_convergence_is_one():
    outputs = {"cases": "integral(infection)"}
    exact = one_run("sire_environment", 60, outputs, {"lockdown_days": 21}).cases
    errors = [
        abs(
            one_run(
                "sire_environment", 60, outputs, {"lockdown_days": 21}, method="nsfd", step=h
            ).cases
            - exact
        )
        for h in (0.02, 0.01)
    ]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(METHODS["nsfd"].order(1), abs=0.05)


def test_a_loss_that_goes_on_at_zero_is_refused_or_flagged():
    with pytest.raises(sc.SweepcubeError, match="proportional to y"):
        one_run(scalar_model("-1", 1), 5, {"y": "y"}, method="nsfd", step=0.1)
    with notices("failed-runs"):
        one_run(scalar_model("-(t > 1)", 1), 5, {"y": "y"}, method="nsfd", step=0.1)
