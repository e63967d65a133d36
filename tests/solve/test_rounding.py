"""Runs that rounding decides are flagged, and the same models give exact answers elsewhere."""

import numpy as np
import pytest

import sweepcube as sc
from sweepcube.expr.expression import symbol
from sweepcube.expr.rounding import may_hide_trough
from sweepcube.model.model import system_of
from sweepcube_kernels.status import INACCURATE
from tests.support.studies import one_run

# The logit of x + y rises by `depth` until t = 100, and then changes by -`back` times that.
SHARES = {
    "parameters": {"depth": 10, "back": 1, "start": 0.25},
    "initial": {"x": "start", "y": "start"},
    "define": {"f": "depth / 100 * where(t < 100, 1, -back)"},
    "equations": {"x": "x * (f - f * (x + y))", "y": "y * (f - f * (x + y))"},
}
# While I is small, it falls by `depth` factors of e, and rises by `back` times that.
CONTACTS = {
    "parameters": {"depth": 60, "back": 1},
    "initial": {"I": 1e-6},
    "define": {"b": "1 + depth / 100 * where(t < 100, -1, back)"},
    "equations": {"I": "b * (1 - (1 - 0.1 * I / (1 + I))^10) - I"},
}


@pytest.mark.slow
def test_a_sweep_loses_only_the_runs_whose_trough_is_too_deep():
    depths = np.array([2, 8, 12, 40, 60, 150])
    study = {
        "model": SHARES,
        "vary": {"depth": {"values": depths.tolist()}},
        "design": {"kind": "grid"},
        "time": {"end": 200},
        "outputs": {"last": "final(x)"},
    }
    with pytest.warns(UserWarning, match="rounding decides.*make that difference a state"):
        cube = sc.run(study)
    assert cube.status.values.tolist() == [0] * 3 + [INACCURATE] * 3
    assert cube["last"].values[:3] == pytest.approx(0.25, rel=2e-3)


@pytest.mark.parametrize(
    ("values", "exact"),
    [({"depth": 60, "back": -1}, 0.5), ({"depth": 60, "start": 0.5}, 0.5), ({}, 0.25)],
    ids=["tends to 1 for good", "starts at rest", "shallow"],
)
def test_a_sound_run_is_kept(values, exact):
    run = one_run(SHARES, 200, {"last": "final(x)"}, values, check=True)
    assert run.status == 0 and run["last"] == pytest.approx(exact, rel=1e-3)


@pytest.mark.slow
def test_a_force_of_infection_that_rounds_to_nothing_matters_only_if_it_comes_back():
    outputs = {"last": "final(I)", "total": "integral(I)"}
    with pytest.warns(UserWarning, match="rounding decides"):
        assert one_run(CONTACTS, 200, outputs, check=True).status == INACCURATE
    gone = one_run(CONTACTS, 200, outputs, {"back": -1}, check=True)
    assert gone.status == 0 and gone.total == pytest.approx(1e-6 / 0.6, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [{}, {"method": "nsfd", "step": 0.01}])
def test_the_time_of_a_wave_that_grows_out_of_rounding_is_flagged(solver):
    outputs = {"day": "peak_time(x * (1 - 2 * x) * (t > 100))"}
    shallow = one_run(SHARES, 300, outputs, check=True, **solver)
    assert shallow.day == pytest.approx(200, abs=0.1)
    with pytest.warns(UserWarning, match="rounding decides"):
        deep = one_run(SHARES, 300, outputs, {"depth": 60}, check=True, **solver)
    assert deep.status == INACCURATE


@pytest.mark.parametrize(
    ("rate", "tested"),
    [
        ("1 - 2 * x * y / (1 + x + y) - (1 - k) * x", False),
        ("y - k * x^2", False),
        ("x * (k * y - 1)", False),
        ("x - x^2", True),
        ("k * (1 - x - y)", True),
        ("max(1 - y, 0) - x", True),
        ("1 / (1 + exp(-y)) - 0.5 - x", True),
    ],
)
def test_plain_compartments_are_spared_the_test(rate, tested):
    model = {
        "parameters": {"k": 0.5},
        "initial": {"x": 1, "y": 1},
        "equations": {"x": rate, "y": "-y"},
    }
    rates = system_of(sc.Model(**model)).rates
    assert may_hide_trough({symbol(state): x for state, x in rates.items()}) == tested
