import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweepcube as sc
from sweepcube.solve.methods import METHODS
from tests.support import references
from tests.support.notices import notices
from tests.support.studies import flag, one_run, scalar_model

EXPLICIT = ["dopri5", "dop853"]
ADAPTIVE = pytest.mark.parametrize("method", [*EXPLICIT, "taylor", "rodas4", "radau"])
EXACT = {"method": "DOP853", "rtol": 1e-13, "atol": 1e-14}


@ADAPTIVE
@pytest.mark.parametrize("rtol", [1e-4, 1e-6, 1e-9])
def test_sweep_agrees_with_scipy_to_the_tolerance(method, rtol):
    cube = sc.run(
        {
            "model": "seitrv_caputo",
            "parameters": {"order": 1},
            "vary": {name: {"relative": 0.5} for name in references.SEITRV_VARIED},
            "design": {"kind": "lhs", "n": 5, "seed": 0},
            "time": {"end": 365},
            "solver": {"method": method, "rtol": rtol},
            "outputs": {state: state for state in "SEITRV"},
        }
    )
    for run in range(5):
        row = cube.isel(run=run)
        p = [row[name].item() for name in references.SEITRV_VARIED]
        exact = solve_ivp(
            lambda t, y, p=p: references.seitrv(y, p),
            (0, 365),
            references.SEITRV_START,
            t_eval=cube.time,
            max_step=0.5,
            **EXACT,
        )
        np.testing.assert_allclose([row[state] for state in "SEITRV"], exact.y, rtol=rtol)


@pytest.mark.slow
@pytest.mark.parametrize("method", EXPLICIT)
@pytest.mark.parametrize("size", [2, 12, 13])
def test_small_and_large_models_are_solved_alike(method, size):
    """Up to 12 states, each stage is one program. A chain of decays has Poisson's terms."""
    names = [f"x{i}" for i in range(size)]
    model = {
        "initial": {name: int(name == "x0") for name in names},
        "equations": {
            name: f"2 * t * ({source} - {name})"
            for source, name in zip(["0", *names], names, strict=False)
        },
    }
    for outputs in (names, [f"final({name})" for name in names]):
        named = {f"out{i}": output for i, output in enumerate(outputs)}
        run = one_run(model, 3, named, method=method, rtol=1e-8)
        mean = run.time.values**2 if "time" in run.dims else 9.0
        for i, name in enumerate(named):
            exact = mean**i * np.exp(-mean) / math.factorial(i)
            np.testing.assert_allclose(run[name], exact, rtol=1e-8, atol=1e-14)


@ADAPTIVE
def test_reductions_are_found_between_steps(method):
    outputs = {
        "peak_I": "peak(I)",
        "when": "peak_time(I)",
        "dip": "trough(1000 - I)",
        "cases": "integral(infection)",
        "day_30": "at(I, 30.5)",
        "crossing": "first_time(I > 100)",
        "both": "first_time(I < 100 and t >= 40)",
        "attack": "1 - final(S) / S_init",
        "percent": "100 * attack",
    }
    run = one_run("sir", 200, outputs, method=method, rtol=1e-9)
    events = [lambda t, y: y[0] - 1000 / 3, lambda t, y: y[1] - 100]
    exact = solve_ivp(
        references.sir, (0, 200), [999, 1, 0], events=events, dense_output=True, **EXACT
    )
    peak = 1000 - 1000 / 3 * (1 + math.log(0.999 * 3))  # Kermack and McKendrick
    expected = {
        "peak_I": peak,
        "when": exact.t_events[0][0],
        "dip": 1000 - peak,
        "cases": 999 - exact.y[0, -1],
        "day_30": exact.sol(30.5)[1],
        "crossing": exact.t_events[1][0],
        "both": exact.t_events[1][1],
        "attack": 1 - exact.y[0, -1] / 999,
        "percent": 100 * (1 - exact.y[0, -1] / 999),
    }
    assert {name: run[name].item() for name in outputs} == pytest.approx(expected, rel=1e-9)


def test_a_threshold_that_is_passed_only_inside_one_step():
    peak = one_run("sir", 200, {"I": "peak(I)", "when": "peak_time(I)"})
    run = one_run("sir", 200, {"t_hit": f"first_time(I > {peak.I.item() - 1e-3})"})
    assert 0 < peak.when - run.t_hit < 0.1


def test_first_time_at_the_edges():
    outputs = {
        "never": "first_time(I > 1e6)",
        "capped": "min(first_time(I > 1e6), 200)",
        "at_once": "first_time(I >= 1)",
        "flat_before": "first_time(max(t - 7, 0) > 0)",
        "flat_after": "first_time(min(t, 9) >= 9)",
    }
    run = one_run("sir", 200, outputs)
    assert flag(run.status) == "success"
    np.testing.assert_allclose([run[name] for name in outputs], [np.nan, 200, 0, 7, 9], atol=1e-9)


def test_a_watch_that_oscillates_faster_than_the_states():
    run = one_run(scalar_model("1", 0), 50, {"top": "peak(sin(y) * exp(-(y - 20.4)**2 / 900))"})
    y = np.linspace(20, 21, 200_001)
    assert run.top == pytest.approx((np.sin(y) * np.exp(-((y - 20.4) ** 2) / 900)).max(), rel=1e-8)


@ADAPTIVE
def test_lockdown_peaks(method):
    cube = sc.run(
        {
            "model": "sire_environment",
            "vary": {"lockdown_days": {"values": [0, 21, 54]}},
            "time": {"end": 365},
            "solver": {"method": method},
            "outputs": {"peak_I": "peak(I)", "day": "peak_time(I)"},
        }
    )
    np.testing.assert_allclose(cube.peak_I, [0.0287257, 0.0197206, 0.0162985], atol=5e-8)
    assert cube.day[2] == 30


@ADAPTIVE
@pytest.mark.parametrize(
    "rate",
    [
        "where(t >= start and t < start + days, 1, 0)",
        "start < t <= start + days",
        "where(abs(2 * (t - start) / days - 1) < 1, 1, 0)",
        "where(t / 7 > start / 7, 1, 0) - where(not t < start + days, 1, 0)",
    ],
)
def test_steps_land_on_swept_switch_times(method, rate):
    cube = sc.run(
        {
            "model": scalar_model(rate, 1, start=1, days=1),
            "vary": {"start": [1, 900], "days": {"dist": "loguniform", "low": 1e-4, "high": 1}},
            "design": {"kind": "lhs", "n": 50, "seed": 0},
            "time": {"end": 1000},
            "solver": {"method": method},
            "outputs": {"gain": "final(y) - 1"},
        }
    )
    np.testing.assert_allclose(cube.gain, cube.days, rtol=0, atol=1e-11)


def test_a_narrow_ramp_is_not_stepped_over():
    model = scalar_model("max(0, 1 - abs(t - 613) / 0.01)", 1)
    assert one_run(model, 1000, {"y": "final(y)"}).y == pytest.approx(1.01, rel=1e-6)


def test_a_smooth_pulse_is_not_stepped_over():
    run = one_run(scalar_model("exp(-(t - 613)**2)", 1), 1000, {"y": "final(y)"})
    assert run.y == pytest.approx(1 + math.sqrt(math.pi), rel=1e-6)


def test_a_jump_that_depends_on_the_state():
    model = scalar_model("where(y < 2, y, 1e6)", 1)
    run = one_run(model, 50, {"y": "final(y)", "above": "integral(1e5 * (y > 2))"})
    assert run.y == pytest.approx(2 + 1e6 * (50 - math.log(2)), rel=1e-6)
    assert run.above == pytest.approx(1e5 * (50 - math.log(2)), rel=1e-6)


@pytest.mark.parametrize("size", [1e-12, 1e-3, 1e9])
def test_default_tolerances_suit_any_scale(size):
    found = sc.simulate("sir", 300, parameters={"N": size, "I_init": size * 1e-9})
    exact = solve_ivp(
        lambda t, y: references.sir(t, y, N=1),
        (0, 300),
        [1 - 1e-9, 1e-9, 0],
        t_eval=found.time,
        **{**EXACT, "atol": 1e-25},
    )
    np.testing.assert_allclose(found.to_dataarray() / size, exact.y, rtol=3e-6)


@ADAPTIVE
def test_order_of_convergence(method):
    order = METHODS[method].order(1)
    model = {"initial": {"x": 1, "v": 1}, "equations": {"x": "v", "v": "-x"}}
    errors = []
    # Between its steps, Radau's polynomial has a lower order than they have.
    saved = 400 if method == "radau" else 0.37
    for step in np.array([1, 0.5]) * (0.8 if order >= 8 else 0.1):
        run = one_run(
            model, 400, {"x": "x"}, None, saved, method=method, rtol=0.1, atol=1, max_step=step
        )
        errors.append(abs(run.x - np.cos(run.time) - np.sin(run.time)).max())
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize(
    ("rate", "solver", "statuses"),
    [
        ("y**2", {}, ["step_too_small", "not_finite"]),
        ("1 / (1.1 - t)", {}, ["step_too_small", "not_finite"]),
        ("sqrt(1 - t)", {}, ["not_finite"]),
        ("sqrt(1 - t)", {"method": "abm", "step": 0.1}, ["not_finite"]),
        ("cos(1000 * t)", {"max_steps": 300}, ["step_limit"]),
    ],
)
def test_failures_are_flagged(rate, solver, statuses):
    with notices("failed-runs"):
        run = one_run(scalar_model(rate, 1), 5, {"y": "y", "top": "peak(y)"}, **solver)
    assert flag(run.status) in statuses
    assert np.isnan(run.top)
    assert np.isnan(run.y).all()


@pytest.mark.parametrize(
    "output", ["log(y)", "peak(sqrt(y))", "final(sqrt(y))", "1 / (0 * final(y))"]
)
def test_an_output_that_is_not_a_number_is_flagged(output):
    with notices("missing-values"):
        run = one_run(scalar_model("-1", 1), 2, {"out": output})
    assert flag(run.status) == "invalid_output" and np.isnan(run.out.values.flat[-1])


def test_saved_times_end_at_the_end():
    times = sc.simulate("sir", 0.35, save_every=0.1).time
    assert times.values.tolist() == [0, 0.1, 0.2, 0.3, 0.35]


@ADAPTIVE
def test_an_infection_that_falls_to_almost_nothing_comes_back_on_time(method):
    model = {
        "initial": {"S": 0.999, "E": 0, "I": 0.001},
        "define": {"infection": "where(t < 400, 0.05, 1.5) * S * I"},
        "equations": {"S": "-infection", "E": "infection - E", "I": "E - 0.5 * I"},
    }
    run = one_run(model, 1000, {"day": "peak_time(I)", "low": "trough(I)"}, method=method)
    y = [0.999, 0, 0.001]
    for span, beta in (((0, 400), 0.05), ((400, 1000), 1.5)):
        part = solve_ivp(
            lambda t, y, b=beta: [-b * y[0] * y[2], b * y[0] * y[2] - y[1], y[1] - 0.5 * y[2]],
            span,
            y,
            events=lambda t, y: y[1] - 0.5 * y[2],
            **{**EXACT, "atol": 1e-120},
            first_step=1e-3,
        )
        y = part.y[:, -1]
    assert run.low < 1e-70
    assert run.day == pytest.approx(part.t_events[0][-1], rel=1e-6)


def test_a_long_chain_that_starts_empty_or_is_emptied():
    stages = {f"x{i}": f"x{i - 1} - x{i}" for i in range(1, 12)}
    model = {
        "initial": {"x0": 1, **dict.fromkeys(stages, 0)},
        "equations": {"x0": "x11 - x0", **stages},
    }
    refill = [{"at": 20, "set": model["initial"]}]
    found = sc.simulate({**model, "events": refill}, 23, save_every=1)
    exact = sum(3.0**n / math.factorial(n) for n in (11, 23)) * math.exp(-3)
    np.testing.assert_allclose(found.x11.sel(time=[3, 23]), exact, rtol=1e-6)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("t - 7 * floor(t / 7) < 1", 520),
        ("floor(t) - 7 * floor(floor(t) / 7) == 3", 520),
        ("floor(-t / 364)", -20020),
    ],
)
def test_a_weekly_schedule_over_ten_years(rate, total):
    assert one_run(scalar_model(rate, 0), 3640, {"y": "final(y)"}).y == pytest.approx(
        total, rel=1e-10
    )
