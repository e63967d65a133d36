"""The adaptive Caputo method, against exact solutions and a slow solver of another kind."""

import dataclasses
import math

import mpmath
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq, minimize_scalar

import sweepcube as sc
from sweepcube.solve.evaluator import evaluator_for
from sweepcube.solve.methods import METHODS
from sweepcube.study.study import plan_of
from sweepcube_kernels.caputo.collocation import history, memory
from sweepcube_kernels.sparse import pattern_of
from tests.support import caputo_problems as problems
from tests.support import references
from tests.support.notices import notices
from tests.support.references import LOCKDOWN, mittag_leffler
from tests.support.studies import flag, one_run, scalar_model
from tests.support.volterra import Volterra

TOLERANCES = pytest.mark.parametrize("rtol", [1e-3, 1e-5, 1e-6, 1e-8, 1e-10])


def states_at(model, times, rtol, **columns):
    """The states on (state, run, time). The times need not be evenly spaced."""
    plan = plan_of(
        sc.Study(
            model=model,
            vary={name: {"values": values} for name, values in columns.items()},
            design={"kind": "table"} if columns else {},
            time={"end": times[-1]},
            solver={"method": "collocation", "rtol": rtol},
            outputs={state: state for state in model["equations"]},
        )
    )
    problem = dataclasses.replace(plan.problem, saved_times=times)
    return evaluator_for(problem).solve(plan.design.rows(0, plan.design.size)).paths


def times_up_to(end, *more):
    """Evenly spaced, and down to the very first moments."""
    return np.unique([*np.linspace(0, end, 401), *end * np.geomspace(1e-30, 1, 121), *more])


def test_the_references_agree_with_published_values():
    series = mpmath.nsum(lambda k: (-2) ** k / mpmath.gamma(0.6 * k + 1), [0, mpmath.inf])
    assert mittag_leffler(0.6, 2) == pytest.approx(float(series), abs=1e-13)
    slow = Volterra(lambda t, y, side: [-2 * y[0]], [1], 0.6, [1], intervals=4)
    assert slow(1)[0] == pytest.approx(float(series), abs=1e-11)


@TOLERANCES
@pytest.mark.parametrize("name", problems.EXACT)
def test_whole_trajectories_are_within_the_tolerance(name, rtol):
    model, end, solution = problems.EXACT[name]
    times = times_up_to(end)
    exact = np.array(list(solution(times).values()))
    errors = np.abs(states_at(model, times, rtol)[:, 0] - exact).max(axis=1)
    assert (errors <= rtol * np.abs(exact).max(axis=1)).all()


@TOLERANCES
def test_the_switched_decay_at_every_order_and_stiffness(rtol):
    a, k = np.reshape(
        np.meshgrid([0.05, 0.1, 0.3, 0.6, 0.9, 0.999, 1], [0.01, 1, 400, 1e6]), (2, -1)
    )
    times = times_up_to(4, 1.3, *1.3 + np.geomspace(1e-5, 1, 20))
    found = states_at(problems.SWITCHED_DECAY, times, rtol, a=a, k=k)[0]
    assert np.abs(found - problems.switched_decay(times, a[:, None], k[:, None])).max() <= rtol


@pytest.fixture(scope="module")
def lockdown():
    return Volterra(references.lockdown(17.3, 30.6), [999, 1], 0.9, [17.3, 17.3 + 30.6, 200], 80)


@TOLERANCES
def test_the_lockdown(lockdown, rtol):
    times = np.array([0.001, 5, 17.3, 17.31, 30, 47.91, 60, 200])
    exact = np.array([lockdown(t) for t in times]).T
    np.testing.assert_allclose(exact[:, -1], [130.437967, 6.0255968], rtol=1e-8)
    np.testing.assert_allclose(states_at(LOCKDOWN, times, rtol)[:, 0], exact, rtol=rtol)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-8])
def test_a_start_that_is_not_lipschitz(rtol):
    t = times_up_to(5)
    exact = np.array([t + 1, t**1.2 + 0.5, t**1.8 + 0.3])
    errors = np.abs(states_at(problems.NOT_LIPSCHITZ, t, rtol)[:, 0] - exact).max(axis=1)
    assert (errors <= rtol * exact[:, -1]).all()


def test_a_brusselator_over_many_cycles():
    x, _, y = states_at(problems.BRUSSELATOR, np.array([220.0]), 1e-9).ravel()
    np.testing.assert_allclose([x, y], [1.0097684171, 2.1581264031], rtol=1e-8)


@pytest.mark.parametrize("a", [0.3, 0.8])
def test_order_of_convergence(a):
    """For y = t^7. f is free of y, as the loose tolerance would stop Newton's method early."""
    model = scalar_model("gammafn(8) / gammafn(8 - a) * t**(7 - a)", 0, "a", a=a)
    loose = {"method": "collocation", "rtol": 1e-6, "atol": 1e3}
    errors = [
        abs(
            one_run(model, 1, {"y": "y"}, None, 0.01, max_step=h, **loose).y
            - np.linspace(0, 1, 101) ** 7
        ).max()
        for h in (0.16, 0.08)
    ]
    assert math.log2(errors[0] / errors[1]) > METHODS["collocation"].order(a) - 0.5


def test_an_early_peak_and_first_time_with_default_settings():
    outputs = {
        "top": "peak(C)",
        "when": "peak_time(C)",
        "low": "trough(A)",
        "half": "first_time(C > 50)",
        "early": "at(C, 1e-4)",
        "area": "integral(A)",
    }
    cube = sc.run({"model": problems.STIFF, "time": {"end": 24}, "outputs": outputs})

    def exact(t):
        return problems.stiff(t)["C"]

    top = minimize_scalar(lambda t: -exact(t), bracket=(0.01, 0.02, 0.03), tol=1e-10)
    # The integral of E_a(-k t^a) is t E_(a,2)(-k t^a), whose asymptotic series converges at once.
    area = 2400 * sum(-((-400 * 24**0.9) ** -n) / math.gamma(2 - 0.9 * n) for n in range(1, 5))
    half = brentq(lambda t: exact(t) - 50, 1e-5, 0.01, xtol=1e-15)
    expected = [-top.fun, top.x, problems.stiff(24)["A"], half, exact(1e-4), area]
    np.testing.assert_allclose([cube[name].item() for name in outputs], expected, rtol=3e-6)
    assert (round(cube.top.item(), 3), flag(cube.method[0])) == (97.563, "collocation")
    assert 0 < cube.top.estimated_error < 1e-4


@pytest.mark.parametrize("k", [0.2, 1, 50, 1e4])
def test_half_lives_at_low_orders(k):
    orders = [0.1, 0.2, 0.3, 0.5]
    study = {
        "model": scalar_model("-k * y", 1, "a", a=0.5, k=k),
        "vary": {"a": {"values": orders}},
        "time": {"end": 1e7},
        "outputs": {"half": "first_time(y < 0.5)"},
    }
    roots = [brentq(lambda x, a=a: mittag_leffler(a, x) - 0.5, 0.1, 2, xtol=1e-14) for a in orders]
    np.testing.assert_allclose(
        sc.run(study).half, (np.array(roots) / k) ** np.reciprocal(orders), rtol=2e-6
    )


def test_a_peak_that_is_over_before_any_ordinary_step():
    model = {
        "order": 0.5,
        "initial": {"A": 1, "B": 0},
        "equations": {"A": "-2e6 * A", "B": "2e6 * A - 1e6 * B"},
    }
    x = np.geomspace(0.1, 2, 100_001)
    exact = 2 * (mittag_leffler(0.5, x) - mittag_leffler(0.5, 2 * x)).max()
    assert one_run(model, 1000, {"top": "peak(B)"}).top == pytest.approx(exact, rel=1e-6)


def test_a_stiff_state_follows_its_forcing_between_the_steps():
    model = {
        "order": {"y": 0.6},
        "initial": {"y": 2, "s": 0},
        "equations": {"y": "-1e10 * (y - 2 - sin(s))", "s": "1"},
    }
    found = sc.simulate(model, 20, save_every=0.01)
    np.testing.assert_allclose(found.y, 2 + np.sin(found.time), rtol=1e-6)


def test_a_run_does_not_depend_on_its_neighbours():
    generator = np.random.default_rng(0)
    columns = {
        "a": generator.choice([0.07, 0.4, 0.8, 1], 40),
        "k": 10 ** generator.uniform(-2, 6, 40),
        "s": generator.uniform(0, 5, 40),
    }
    outputs = {"y": "y", "top": "trough(y)", "half": "first_time(y < 0.5)", "sum": "cumulative(y)"}

    def sweep(runs):
        vary = {name: {"values": values[runs]} for name, values in columns.items()}
        study = {"model": problems.SWITCHED_DECAY, "vary": vary, "design": {"kind": "table"}}
        study |= {"time": {"end": 4}, "outputs": outputs, "solver": {"check": False}}
        return sc.run(study, workers=1).drop_vars("run")

    whole = sweep(np.arange(40))
    for runs in (generator.permutation(40), [7], [38, 2, 11]):
        xr.testing.assert_equal(sweep(runs), whole.isel(run=runs))


def test_a_large_model_is_solved_in_loops_to_the_same_result(monkeypatch):
    times = np.linspace(0, 2, 11)
    unrolled = states_at(problems.MIXED_ORDERS, times, 1e-6)
    monkeypatch.setattr(memory, "is_small", lambda *_: False)
    np.testing.assert_allclose(states_at(problems.MIXED_ORDERS, times, 1e-6), unrolled, rtol=1e-11)


def test_a_ring_of_many_states_whose_factors_fill_in():
    size, a = 60, 0.7
    model = {
        "order": a,
        "initial": {f"x{i}": float(i == 0) for i in range(size)},
        "equations": {
            f"x{i}": f"100 * (x{(i - 1) % size} + x{(i + 1) % size} - 2 * x{i})"
            for i in range(size)
        },
    }
    waves = 2 * np.pi * np.arange(size) / size
    exact = np.fft.ifft(mittag_leffler(a, 200 * (1 - np.cos(waves)) * 3**a)).real
    np.testing.assert_allclose(states_at(model, np.array([3.0]), 1e-6).ravel(), exact, rtol=1e-6)


def test_the_order_of_elimination_avoids_fill():
    arrow = np.zeros((30, 30), dtype=bool)
    arrow[0], arrow[:, 0] = True, True
    assert len(pattern_of(np.argwhere(arrow), 30).columns) == 3 * 30 - 2


@pytest.mark.parametrize(("tolerance", "bound"), [(1e-4, 1e-5), (1e-7, 1e-7), (1e-11, 3e-11)])
@pytest.mark.parametrize("a", [0.05, 0.3, 0.7, 0.999])
def test_the_modes_add_up_to_the_kernel(tolerance, bound, a):
    """The weights as the manual derives them, with no cut-off at the fast end."""
    ladders = history.choose_ladders(tolerance)
    spacing, t = math.log(2) / ladders.per_octave, np.geomspace(1e-9, 1, 500)
    rates = np.append(0, ladders.slowest * np.exp(spacing * np.arange(55 * ladders.per_octave)))
    weights = spacing * math.sin(math.pi * a) / math.pi * rates ** (1 - a)
    weights[:5] += ladders.lumping @ (weights[1] / np.expm1(spacing * (1 - a + np.arange(5))))
    kernel = np.exp(-np.outer(t, rates)) @ weights
    np.testing.assert_allclose(kernel, t ** (a - 1) / math.gamma(a), rtol=bound)


@pytest.mark.parametrize("solver", [{}, {"step": 0.01}])
def test_nobody_infected_stays_nobody(solver):
    run = one_run("sir", 500, {"I": "peak(I)"}, {"a": 0.8, "I_init": 0, "beta": 5}, **solver)
    assert run.I == 0


@pytest.mark.parametrize("rate", ["y**2", "1 / (1.1 - t)", "sqrt(1 - t)", "-1 / y"])
def test_a_run_that_cannot_go_on_is_flagged(rate):
    with notices("failed-runs"):
        assert np.isnan(one_run(scalar_model(rate, 1, 0.7), 3, {"y": "final(y)"}).y)


@pytest.mark.parametrize(
    ("a", "solver", "accuracy"),
    [
        (0.9, {}, 1e-6),
        *((0.9, {"method": m, "step": 0.02}, 1e-4) for m in ("abm", "abm-direct", "abm-implicit")),
        *((1, {"method": m}, 1e-6) for m in ("auto", "dopri5", "rodas4", "collocation")),
        (1, {"method": "nsfd", "step": 0.002}, 1e-3),
    ],
)
def test_the_cumulative_infections_are_those_that_left_s(a, solver, accuracy):
    outputs = {
        "cases": "cumulative(infection)",
        "left": "N - I_init - final(S)",
        "span": "integral(1)",
    }
    outputs["clock"] = "cumulative(1)"
    run = one_run("sir", 100, outputs, {"a": a}, **solver)
    assert run.cases == pytest.approx(run.left.item(), rel=accuracy)
    assert run.clock == pytest.approx(100**a / math.gamma(1 + a), rel=1e-6)
    assert run.span == pytest.approx(100)


def test_cumulative_needs_one_order_and_yields_to_a_name_of_the_model():
    with pytest.raises(sc.SweepcubeError, match="states have different ones"):
        one_run(problems.MIXED_ORDERS, 1, {"sum": "cumulative(x)"})
    model = {**scalar_model("1", 0), "define": {"cumulative": "2 * y"}}
    run = one_run(model, 3, {"own": "final(cumulative)", "both": "cumulative(cumulative)"})
    np.testing.assert_allclose([run.own, run.both], [6, 9])


@pytest.mark.parametrize(
    ("solver", "accuracy"),
    [({}, 1e-6), ({"step": 2e-4}, 1e-3), ({"method": "abm-implicit", "step": 2e-4}, 1e-3)],
)
def test_swept_and_repeated_events_set_parameters(solver, accuracy):
    model = scalar_model("u - y", 0, 0.6, u=0, first=1)
    model["events"] = [{"at": "first", "every": 1, "set": {"u": "u + 1"}}]
    cube = sc.run(
        {
            "model": model,
            "vary": {"first": {"values": [0, 0.31, 1.77, 9]}},
            "time": {"end": 3.5, "save_every": 0.7},
            "solver": solver,
            "outputs": {"y": "y", "inflow": "u", "top": "peak(u)"},
        }
    )
    since = cube.time.values[:, None] - cube["first"].values[:, None, None] - np.arange(4)
    exact = 1 - mittag_leffler(0.6, np.maximum(since, 0) ** 0.6)
    np.testing.assert_allclose(cube.y, exact.sum(axis=2), atol=accuracy)
    np.testing.assert_array_equal(cube.inflow, (since >= 0).sum(axis=2))
    assert list(cube.top) == [4, 4, 2, 0]


def test_events_closer_than_a_fixed_step_all_happen():
    model = scalar_model("-y", 1, 0.6, count=0)
    model["events"] = [{"at": 0.005, "every": 0.01, "set": {"count": "count + 1"}}]
    assert one_run(model, 1, {"last": "final(count)"}, step=0.25)["last"] == 100


@pytest.mark.parametrize(
    ("target", "expected"),
    [("y", "state of a Caputo model cannot jump"), ("a", "order cannot change")],
)
def test_events_that_a_caputo_model_cannot_have(target, expected):
    model = {**scalar_model("-y", 1, "a", a=0.5), "events": [{"at": 1, "set": {target: 0.4}}]}
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.simulate(model, 2)


def test_auto_is_adaptive_unless_a_step_is_given():
    methods = [sc.simulate("seitrv_caputo", 20, **keys).method for keys in ({}, {"step": 0.01})]
    assert methods == ["collocation", "abm"]
