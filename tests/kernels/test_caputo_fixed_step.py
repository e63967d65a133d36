import math
import re

import mpmath
import numpy as np
import pytest

import sweepcube as sc
from sweepcube.solve.methods import METHODS
from sweepcube_kernels.caputo.modes import BOUND, fit_modes
from sweepcube_kernels.caputo.weights import distant_weights, series_terms
from tests.support.caputo_problems import POLYNOMIAL
from tests.support.notices import notices
from tests.support.studies import flag, one_run, scalar_model

BOTH = pytest.mark.parametrize("method", ["abm", "abm-direct"])


def path(model, end, step, method, **parameters):
    return one_run(model, end, {"y": "y"}, parameters, step, method=method, step=step)["y"]


def mittag_leffler(a, x):
    return float(
        mpmath.nsum(lambda k: mpmath.mpf(x) ** k / mpmath.gamma(a * k + 1), [0, mpmath.inf])
    )


def textbook_pece(f, y0, orders, h, steps):
    """The formulas of Diethelm, Ford and Freed (2002), as printed."""
    a, slopes, ys = np.array(orders), [f(np.array(y0))], [np.array(y0)]
    gamma = np.vectorize(math.gamma)
    for n in range(steps):
        k = n - np.arange(n + 1)[:, None]
        predicted = y0 + h**a / gamma(a + 1) * (((k + 1) ** a - k**a) * slopes).sum(axis=0)
        weights = (k + 2) ** (a + 1) - 2 * (k + 1) ** (a + 1) + k ** (a + 1)
        weights[0] = n ** (a + 1) - (n - a) * (n + 1) ** a
        ys.append(y0 + h**a / gamma(a + 2) * (f(predicted) + (weights * slopes).sum(axis=0)))
        slopes.append(f(ys[-1]))
    return np.array(ys)


@pytest.mark.parametrize("order", [1e-6, 0.1, 0.5, 1.0])
@pytest.mark.parametrize("lag", [1, 2, 50, 10**7])
def test_weights_keep_full_precision(order, lag):
    with mpmath.workdps(60):
        a, k = mpmath.mpf(order), mpmath.mpf(lag)
        exact = [
            ((k + 1) ** a - k**a) / a,
            ((k + 2) ** (a + 1) - 2 * (k + 1) ** (a + 1) + k ** (a + 1)) / (a * (a + 1)),
            (k ** (a + 1) - (k - a) * (k + 1) ** a) / (a * (a + 1)),
        ]
    found = distant_weights(order, lag, series_terms(lag))
    assert found == pytest.approx([float(value) for value in exact], rel=1e-14, abs=0)


@pytest.mark.parametrize("steps", [3, 700, 20_000])
def test_modes_fit_every_lag_at_orders_they_were_not_checked_at(steps):
    modes, lags = fit_modes(steps), np.arange(1.0, steps + 1)
    for order in np.random.default_rng(0).uniform(0, 1, 10):
        coefficients = np.polynomial.chebyshev.chebval(2 * order - 1, modes.coefficients)
        fitted = coefficients @ np.exp(-np.outer(modes.rates, lags - 1))
        np.testing.assert_allclose(fitted, distant_weights(order, lags, 60), rtol=1.1 * BOUND)


@BOTH
def test_mixed_orders_follow_the_printed_formulas(method):
    model = {
        "order": {"u": 0.4, "v": 0.9},
        "initial": {"u": 1, "v": 0.5, "w": 0},
        "equations": {"u": "u * (1 - v)", "v": "v * (u - 1)", "w": "u - w"},
    }
    expected = textbook_pece(
        lambda y: np.array([y[0] * (1 - y[1]), y[1] * (y[0] - 1), y[0] - y[2]]),
        [1, 0.5, 0],
        [0.4, 0.9, 1.0],
        0.02,
        200,
    )
    found = sc.simulate(model, 4, save_every=0.02, method=method, step=0.02, check=False)
    np.testing.assert_allclose(found.to_dataarray().T, expected, atol=2e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("end", "step"), [(1, 0.1), (200, 0.1), (2000, 0.1), (200, 0.01)])
@pytest.mark.parametrize("mixed", [False, True])
def test_fast_history_equals_the_direct_sum(end, step, mixed):
    model = sc.Model.load("seitrv_caputo").to_dict()
    if mixed:
        model["order"] = {"S": 0.95, "E": "order", "I": 0.3, "T": 0.1, "V": "order"}
    fast, direct = (
        sc.run(
            {
                "model": model,
                "vary": {"order": {"values": [0.1, 0.23, 0.4, 0.55, 0.7, 0.85, 0.99, 1.0]}},
                "time": {"end": end, "save_every": end / 50},
                "solver": {"method": method, "step": step, "check": False},
                "outputs": {state: state for state in "SEITRV"},
            }
        )
        for method in ("abm", "abm-direct")
    )
    for state in "SEITRV":
        gap = abs(fast[state] - direct[state]).max("time") / abs(direct[state]).max("time")
        assert (gap < 1e-8).all()


@BOTH
@pytest.mark.parametrize(
    ("a", "exact"), [(0.3, 0.4565944083), (0.5, 0.4275835762), (0.85, 0.3812310030)]
)
def test_relaxation_reaches_the_mittag_leffler_value(method, a, exact):
    assert path(scalar_model("-y", 1, a), 1, 1 / 8192, method)[-1] == pytest.approx(exact, abs=1e-6)


@BOTH
def test_errors_equal_those_recorded_by_fdesolver(method):
    recorded = [
        0.2146537796,
        0.08226791486,
        0.03431276515,
        0.01519493354,
        0.006995695275,
        0.003304722254,
    ]
    for power, expected in enumerate(recorded, start=3):
        y = path(POLYNOMIAL, 1, 2.0**-power, method)
        exact = y.time**8 - 3 * y.time**4.25 + 2.25 * y.time**0.5
        assert np.linalg.norm(y - exact) == pytest.approx(expected, rel=1e-7)


@BOTH
@pytest.mark.parametrize("a", [0.3, 0.6, 1.0])
@pytest.mark.parametrize("smooth", [True, False])
def test_order_of_convergence_is_one_plus_a(method, a, smooth):
    errors = []
    for steps in (512, 1024):
        if smooth:
            y = path(POLYNOMIAL, 1, 1 / steps, method, a=a)
            errors.append(abs(y - (y.time**8 - 3 * y.time ** (4 + a / 2) + 2.25 * y.time**a)).max())
        else:
            y = path(scalar_model("-y", 1, a), 1, 1 / steps, method)
            errors.append(abs(y[-1] - mittag_leffler(a, -1)))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(METHODS[method].order(a), abs=0.15)


@BOTH
def test_an_intervention_keeps_the_history(method):
    rate = "t**0.3 / gammafn(1.3) - where(t > 1, 2 * (t - 1)**1.3 / gammafn(2.3), 0)"
    for step in (1 / 256, 1 / 2048):
        y = path(scalar_model(rate, 0, 0.7), 2, step, method)
        error = abs(y - (y.time - np.maximum(y.time - 1, 0) ** 2))
        # The largest error is the first step's, where a line stands in for t^0.3.
        first_step = step * (1 - 1 / (math.gamma(1.3) * math.gamma(2.7)))
        assert error.max() == pytest.approx(first_step, rel=1e-9)


@BOTH
def test_seitrv_equals_pycaputo(method):
    final = sc.simulate("seitrv_caputo", 200, method=method, step=0.1).isel(time=-1)
    pycaputo = [8.77704000e6, 1.67718743e4, 1.31356670e5, 0.682008257, 20.6712470, 3.85160092e4]
    np.testing.assert_allclose(final.to_dataarray(), pycaputo, rtol=1e-8)


@pytest.mark.parametrize(("end", "step", "steps"), [(0.07, 0.01, 7), (0.3, 0.1, 3), (1, 0.3, 4)])
def test_the_end_is_reached_in_the_fewest_steps(end, step, steps):
    y = path(scalar_model("-y", 1), end, step, "abm")
    h = end / steps  # at order 1 the first step is Heun's
    assert y.time[-1] == end
    assert y[-1] == pytest.approx(
        textbook_pece(lambda y: -y, [1.0], [1.0], h, steps)[-1, 0], rel=1e-9
    )


@BOTH
def test_a_blow_up_that_stays_finite_is_flagged(method):
    with notices("failed-runs") as said:
        run = one_run(
            scalar_model("-10 * y", 1, 0.8), 5, {"y": "final(y)"}, method=method, step=1 / 8
        )
    assert re.search("1 unstable", said["failed-runs"])
    assert flag(run.status) == "unstable"
    assert np.isnan(run.y)


@pytest.mark.parametrize("a", [0.2, 0.5, 0.8, 1.0])
@pytest.mark.filterwarnings("ignore:.*run failed")
def test_the_flag_marks_the_true_edge_of_stability(a):
    edge = math.gamma(a + 2) / 0.1**a
    for share, status in [(0.9, "success"), (1.1, "unstable")]:
        k = share * edge
        unguarded = textbook_pece(lambda y, k=k: -k * y, [1.0], [a], 0.1, 300)
        assert (abs(unguarded).max() > 10) == (status == "unstable")
        run = one_run(
            scalar_model("-k * y", 1, a, k=k), 30, {"y": "final(y)"}, method="abm", step=0.1
        )
        assert flag(run.status) == status


def test_a_front_that_runs_into_empty_cells_is_no_instability():
    rates = {f"u{i}": f"u{max(i - 1, 0)} - u{i}" for i in range(40)}
    model = {"order": 0.5, "initial": {u: float(u == "u0") for u in rates}, "equations": rates}
    run = one_run(model, 1, {"y": "final(u1)"}, method="abm", step=0.002)
    assert run.y == pytest.approx(1 - math.e * math.erfc(1), rel=1e-4)


def test_reductions_see_every_step():
    outputs = {
        "I": "I",
        "peak_I": "peak(I)",
        "when": "peak_time(I)",
        "least": "trough(S + I)",
        "total": "integral(I)",
        "between": "at(I, 30.05)",
        "crossing": "first_time(I > 100)",
    }
    every = one_run("sir", 200, outputs, {"a": 0.9}, 0.1, step=0.1)
    coarse = one_run("sir", 200, outputs, {"a": 0.9}, 200, step=0.1)
    t, infected = every.time.values, every.I.values
    rising = slice(infected.argmax())
    assert coarse.peak_I == pytest.approx(infected.max(), rel=1e-13)
    assert coarse.when == pytest.approx(t[infected.argmax()])
    assert coarse.total == pytest.approx(np.trapezoid(infected, t), rel=1e-12)
    assert coarse.between == pytest.approx(np.interp(30.05, t, infected), rel=1e-12)
    assert coarse.crossing == pytest.approx(np.interp(100, infected[rising], t[rising]), rel=1e-10)
    assert coarse.least == every.least
