"""The table of methods: what one row gives, and the choice that "auto" makes from the rows."""

import numpy as np
import pytest

import sweepcube as sc
from sweepcube.expr.expression import STEP, ZERO, substitute
from sweepcube.solve.loops import FixedStep
from sweepcube.solve.methods import METHODS, Method, method_names
from sweepcube.study.plan import make_plan
from tests.support.studies import scalar_model


def midpoint_step(rates, states):
    """The new states, then the row that says where the scheme does not apply."""
    middle = {y: y + STEP / 2 * rate for y, rate in zip(states, rates, strict=True)}
    new = [y + STEP * rate for y, rate in zip(states, substitute(rates, middle), strict=True)]
    return {(row, 0): value for row, value in enumerate([*new, ZERO])}


MIDPOINT = Method(
    "ode.explicit_map:prepare",
    order=lambda a: 2,
    phrase="the explicit midpoint rule at a step of {step}",
    source="",
    registers=2,
    loop=FixedStep(),
    program=midpoint_step,
    first_if=lambda problem: bool(problem.settings.step),
)


def decay(order=1, **solver):
    return {
        "model": scalar_model("-k * y", 1, order, k=1),
        "vary": {"k": [0.5, 2]},
        "design": {"kind": "sobol", "n": 64, "seed": 1},
        "time": {"end": 1},
        "solver": solver,
        "outputs": {"last": "final(y)"},
    }


@pytest.mark.parametrize("name", ["midpoint", "auto"])
def test_one_row_adds_a_method(monkeypatch, name):
    monkeypatch.setitem(METHODS, "midpoint", MIDPOINT)
    cube = sc.run(decay(method=name, step=0.01), "cube.nc")
    z = 0.01 * cube.k
    np.testing.assert_allclose(cube["last"], (1 - z + z**2 / 2) ** 100, rtol=1e-13)
    error = abs(cube["last"] - np.exp(-cube.k)).max()
    assert error < 2e-5
    assert 1 < cube["last"].estimated_error / error < 2  # twice the change at half the step
    assert sc.info("cube.nc")["methods"] == {"midpoint": 64}
    with pytest.raises(sc.SweepcubeError, match="this method is for ordinary equations"):
        sc.run(decay(0.5, method="midpoint", step=0.01))


def test_the_codes_that_cubes_store_stay_the_same():
    stored = "none dopri5 dop853 rodas4 abm abm-direct abm-implicit nsfd collocation external radau"
    stored += " taylor"
    assert method_names()[:12] == stored.split()


@pytest.mark.parametrize(
    ("order", "solver", "first", "stiff"),
    [
        (1, {}, "taylor", "radau"),
        (1, {"step": 0.1, "rtol": 1e-3}, "taylor", "radau"),
        (1, {"max_step": 0.1}, "dopri5", "radau"),
        (1, {"edition": 1, "rtol": 1e-4}, "dopri5", "rodas4"),
        (1, {"edition": 1}, "dop853", "rodas4"),
        (1, {"edition": 1, "rtol": 1e-9}, "dop853", "radau"),
        (0.5, {}, "collocation", "collocation"),
        (0.5, {"step": 0.1}, "abm", "collocation"),
    ],
)
def test_what_auto_takes(order, solver, first, stiff):
    problem = make_plan(decay(order, **solver)).problem
    assert (problem.method, problem.stiff_method) == (first, stiff)


@pytest.mark.parametrize(
    ("rate", "first"),
    [
        ("-k * y^1.5 * exp(-y) * (2 + cos(t)) * exp(-t)", "taylor"),
        ("-k * y * (t < 0.5) * max(t, 0.2) * (y > 0.9)", "taylor"),
        ("-k * min(y, 0.9)", "dopri5"),
        ("-k * y * exp(-(t - 0.5)^2)", "dopri5"),
        (" + ".join(f"y * (y + {i})" for i in range(50)), "dop853"),
    ],
)
def test_auto_takes_taylor_for_rates_that_are_small_and_smooth(rate, first):
    assert make_plan({**decay(), "model": scalar_model(rate, 1, k=1)}).problem.method == first
