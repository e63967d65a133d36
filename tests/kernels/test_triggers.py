"""Events with `when`, against SciPy's events and exact solutions."""

import re
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import sweepcube as sc
from sweepcube import limits
from tests.support.notices import notices
from tests.support.references import mittag_leffler
from tests.support.studies import ROOT, flag, one_run, scalar_model

HOSPITAL = tomllib.loads((ROOT / "sweeps" / "hospital_trigger.toml").read_text("utf-8"))["model"]
OUTPUTS = {"H": "H", "top": "peak(H)", "days": "integral(closed)", "count": "final(lockdowns)"}


def clock(*events, rate="1", **parameters):
    """y = t, with the parameters n and m for events to set."""
    return {**scalar_model(rate, 0, None, n=0, m=0, **parameters), "events": list(events)}


def counting(when, **keys):
    return {"when": when, "set": {"n": "n + 1"}, **keys}


def final(model, end, name="n", **solver):
    return float(one_run(model, end, {"x": f"final({name})"}, **solver).x)


def hospital_by_scipy(times, lag):
    """The beds at these times, their peak, the days in lockdown, and the number of lockdowns."""

    def rates(_, y, closed):
        s, e, i, h = y
        infection = 0.4 * (1 - 0.75 * closed) * s * i / 1e6
        return [-infection, infection - e / 4, e / 4 - i / 5, 0.004 * i - h / 10]

    t, y, parts = 0.0, [1e6 - 100, 100, 0, 0], []
    while t < times[-1]:
        for closed, level in ((0, 400), (0, None), (1, 100)):

            def crossing(_, y, closed, level=level):
                return y[3] - level if level else 1

            crossing.terminal = True
            stop = times[-1] if level else min(t + lag, times[-1])
            if stop > t:
                part = solve_ivp(
                    rates,
                    (t, stop),
                    y,
                    "DOP853",
                    events=[crossing, lambda *point: rates(*point)[3]],
                    args=(closed,),
                    dense_output=True,
                    rtol=1e-13,
                    atol=1e-13,
                )
                t, y = part.t[-1], part.y[:, -1]
                parts.append((closed, part))
    beds = [next(p.sol(x)[3] for _, p in parts if x <= p.t[-1]) for x in times]
    top = max(state[3] for _, part in parts for state in part.y_events[1])
    spans = [part.t[-1] - part.t[0] for closed, part in parts if closed]
    return beds, top, sum(spans), len(spans)


@pytest.mark.parametrize("method", ["taylor", "dopri5", "dop853", "rodas4", "radau", "collocation"])
@pytest.mark.parametrize(("lag", "rtol"), [(0, 1e-6), (5, 1e-9)])
def test_a_hospital_trigger_equals_scipys_events(method, lag, rtol):
    run = one_run(HOSPITAL, 400, OUTPUTS, {"lag": lag}, method=method, rtol=rtol)
    beds, top, days, count = hospital_by_scipy(run.time.values, lag)
    assert run["count"] == count >= 3
    np.testing.assert_allclose(run.H, beds, rtol=0, atol=rtol * top)
    np.testing.assert_allclose([run.top, run.days], [top, days], rtol=rtol)


@pytest.mark.parametrize(("order", "delay"), [(0.5, 0), (0.8, 0), (0.8, 0.2)])
def test_a_caputo_thermostat_equals_its_mittag_leffler_solution(order, delay):
    """D^a y = u - y is linear, so each switch of u at s adds +-(1 - E_a(-(t - s)^a))."""
    switches = [0.0]

    def exact(t):
        rises = (1 - mittag_leffler(order, np.maximum(t - s, 0) ** order) for s in switches)
        return sum((-1) ** k * rise for k, rise in enumerate(rises))

    while switches[-1] < 4:
        level, grid = (0.3, 0.6)[len(switches) % 2], switches[-1] + np.linspace(0, 3, 31)
        past = np.flatnonzero(np.diff(exact(grid) > level))[0]
        root = brentq(
            lambda t, y=level: exact(np.array([t]))[0] - y, *grid[past : past + 2], xtol=1e-14
        )
        switches.append(root + delay)
    events = [
        {"when": "y > 0.6", "delay": delay, "set": {"u": 0, "last": "t"}},
        {"when": "y < 0.3", "delay": delay, "set": {"u": 1, "last": "t"}},
    ]
    model = {**scalar_model("u - y", 0, order, u=1, last=0), "events": events}
    run = one_run(model, 4, {"y": "y", "last": "final(last)"}, rtol=1e-8)
    assert flag(run.method) == "collocation" and len(switches) > 4
    np.testing.assert_allclose(run.y, exact(run.time.values), rtol=0, atol=1e-8)
    np.testing.assert_allclose(run["last"], switches[-2], rtol=1e-8)


@pytest.mark.parametrize("order", [1, 0.9])
def test_a_run_does_not_depend_on_its_neighbours(order):
    def sweep(lags):
        study = {"model": {**HOSPITAL, "order": order}, "vary": {"lag": {"values": lags}}}
        return sc.run(
            {**study, "time": {"end": 400}, "outputs": OUTPUTS, "solver": {"check": False}}
        )

    lags = np.linspace(0, 20, 41).tolist()
    together = sweep(lags)
    assert len(np.unique(together["count"])) > 1
    for chosen in ([3], [40], [17, 18, 29]):
        alone = sweep([lags[i] for i in chosen])
        for name in OUTPUTS:
            np.testing.assert_array_equal(alone[name], together[name][chosen])


@pytest.mark.parametrize(
    ("when", "count", "last"),
    [
        ("y >= 0", 1, 0),
        ("y > 0", 1, 0),
        ("y < 0", 0, 0),
        ("5 < y < 5.000001", 1, 5),
        ("y * (12 - y) > 36 - 1e-8", 1, 6 - 1e-4),
        ("abs(y - 7) < 1e-6", 1, 7 - 1e-6),
        ("max(1e-6 - (y - 7)^2, y / 100 - 1) > 0", 1, 7 - 1e-3),
        ("sin(20 * y) > 0.9999", 32, (np.arcsin(0.9999) + 62 * np.pi) / 20),
        ("sin(20 * t) > 0.9999", 32, (np.arcsin(0.9999) + 62 * np.pi) / 20),
        ("exp(-((t - 3) / 1e-3)^2) > exp(-1)", 1, 3 - 1e-3),
        ("floor(y / 3) == n + 1", 3, 9),
        ("t - 3 * floor(t / 3) < 1", 4, 9),
        ("t - 3 * floor(t / 3) == 0", 4, 9),
        ("t == 0.1 * 3", 1, 0.3),
        ("t >= 10", 1, 10),
        ("t > 10", 0, 0),
        ("t > m + 0.75", 13, 9.75),
        ("n < 4 and t >= 2 * n and y > 1", 4, 6),
    ],
)
def test_each_turn_to_true_is_found(when, count, last):
    model = clock({"when": when, "set": {"n": "n + 1", "m": "t"}})
    run = one_run(model, 10, {"n": "final(n)", "m": "final(m)"})
    assert run.n == count and abs(run.m - last) < 1e-8


def test_a_time_saved_at_a_bound_tells_strict_from_not():
    model = clock(counting("t >= 1"), {"when": "t > 1", "set": {"m": 1}})
    run = one_run(model, 2, {"n": "n", "m": "m"}, save_every=1)
    assert (list(run.n), list(run.m)) == ([0, 1, 1], [0, 0, 1])


PULSES = "sin(2 * pi * y) > 0"  # from each whole number, for half a unit


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, 10),
        ({"once": True}, 1),
        ({"delay": 3.2}, 7),
        ({"delay": 3.2, "once": True}, 1),
        ({"delay": "20 - 2 * t"}, 0),
        ({"delay": 0.4, "persistent": False}, 10),
        ({"delay": 0.6, "persistent": False}, 0),
        ({"delay": "0.75 - t / 10", "persistent": False, "once": True, "set": {"n": "t"}}, 3.45),
        ({"delay": 3.2, "set": {"n": "n + y"}}, 21 + 7 * 3.2),
        ({"delay": 3.2, "remember": {"then": "y"}, "set": {"n": "n + then"}}, 21),
        ({"when": "y >= 0", "at_start": False}, 0),
        ({"when": "t > 0", "at_start": False}, 1),
    ],
)
def test_the_keys_of_a_trigger(keys, expected):
    assert final(clock({**counting(PULSES), **keys}), 9.9) == pytest.approx(expected, abs=1e-7)


def digit(value, when="y > 1", **keys):
    """An event that writes its number at the end of n."""
    return {"when": when, "set": {"n": f"10 * n + {value}"}, **keys}


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([digit(1), digit(2), digit(3)], 123),
        ([digit(1), digit(2, priority=-5), digit(3, priority=1)], 321),
        ([digit(1, priority=9), digit(2, priority=0.5), digit(3, priority="n")], 132),
        ([digit(1, priority=9), digit(2, priority=1), digit(3, "n > 0", priority=2)], 132),
        (
            [
                digit(1),
                digit(2, "y > 1 and n == 0"),
                digit(3, "y > 1 and n == 0", persistent=False),
            ],
            12,
        ),
        ([digit(1, "t >= 0.3", priority=1), digit(2, "t >= 0.1", delay=0.2, priority=2)], 21),
        ([digit(1, "t > 1.5", priority=2), digit(2, "t > 0.5", delay=1, priority=1)], 12),
        ([digit(1, "t >= 1"), {"at": 1, "set": {"n": 2}}, digit(3, "n == 2")], 213),
    ],
)
def test_the_order_of_events_at_one_time(events, expected):
    assert final(clock(*events), 2) == expected


def test_equal_priorities_are_drawn_by_lot_and_alike_in_every_run():
    rivals = [
        {"when": "y > 1", "priority": 1, "persistent": False, "set": {"y": 0, name: f"{name} + 1"}}
        for name in ("n", "m", "k")
    ]
    study = {"model": clock(*rivals, k=0, idle=0), "vary": {"idle": {"values": list(range(40))}}}
    outputs = {f"{name}_wins": f"final({name})" for name in ("n", "m", "k")}
    cube = sc.run({**study, "time": {"end": 3000.5}, "outputs": outputs})
    wins = np.array([cube[name] for name in outputs])
    assert (wins == wins[:, :1]).all() and wins[:, 0].sum() == 3000
    assert abs(wins - 1000).max() < 3 * np.sqrt(3000 * 2 / 9)


def ball(restitution):
    return {
        "initial": {"y": 1, "v": 0},
        "equations": {"y": "v", "v": "-2"},
        "events": [{"name": "bounce", "when": "y < 0", "set": {"v": f"-{restitution} * v"}}],
    }


def test_a_bouncing_ball_is_exact_until_its_bounces_pile_up():
    # It lands at 1, 2, 2.5 and 2.75, and comes to rest at 3.
    assert final(ball(0.5), 2.8, "y") == pytest.approx(0.05 * (0.125 - 0.05), rel=1e-6)


THERMOSTAT = [{"when": "y > 1", "set": {"n": 2}}, {"when": "y < 1", "set": {"n": 0}}]


@pytest.mark.parametrize(
    ("model", "solver", "expected"),
    [
        (ball(0.5), {}, "near t = 3, .* the event 'bounce' fired without end"),
        (ball(0.1), {"rtol": 1e-3}, "the event 'bounce' fired without end"),
        (ball(0.7), {"method": "rodas4"}, "the event 'bounce' fired without end"),
        (
            clock(*THERMOSTAT, {"when": "t > 0.5", "set": {"m": 1}}, rate="1 - n"),
            {},
            'near t = 1, .* the events when = "y > 1", when = "y < 1" fired without end',
        ),
        (
            {**clock(*THERMOSTAT, rate="1 - n"), "order": 0.8},
            {},
            'the events when = "y > 1", when = "y < 1" fired without end',
        ),
        (
            clock(counting("n == m and t > 1"), {"when": "n > m", "set": {"m": "n"}}),
            {},
            'the events when = "n == m and t > 1", when = "n > m" fired over 1,000 times',
        ),
        (
            clock(counting("sin(2000 * t) > 0", delay=8), counting("sin(2001 * t) > 0", delay=8)),
            {},
            "would make more than 2,000 firings wait",
        ),
        (
            clock({"when": "t >= m + 1e-4", "set": {"m": "t"}}),
            {},
            "fired over 1,000 times within a hundredth of the span",
        ),
    ],
)
def test_endless_switching_fails_and_names_the_event(model, solver, expected):
    with pytest.raises(sc.SweepcubeError, match=expected) as error:
        sc.simulate(model, 20, **solver)
    assert "with status endless_switching" in str(error.value)


def test_other_failures_that_an_event_causes_name_it_too():
    with pytest.raises(sc.SweepcubeError, match=r"step_limit: the event 'tick' fired \d+ times"):
        sc.simulate(clock({"name": "tick", "when": "y > 1", "set": {"y": 0}}), 1000, max_steps=99)
    with pytest.raises(sc.SweepcubeError, match="invalid_input: the delay of the event 'late'"):
        sc.simulate(clock(counting("y > 2", name="late", delay="1 - y")), 3)


def test_one_threshold_for_on_and_off_fails_also_where_the_response_lags():
    events = [{"when": f"I {sign} on", "set": {"closed": int(sign == ">")}} for sign in "><"]
    with notices("failed-runs") as said:
        run = one_run({**HOSPITAL, "events": events}, 300, {"top": "peak(H)"})
    assert re.search('when = "I > on", when = "I < on" fired over', said["failed-runs"])
    assert flag(run.status) == "endless_switching"


def test_a_sweep_fails_only_the_runs_that_switch_without_end():
    events = [
        {"name": "off", "when": "y > 1", "set": {"n": 2}},
        {"name": "on", "when": "y < low", "set": {"n": 0}},
        {"name": "other", "when": "y > 0.1", "set": {"m": 1}},
    ]
    study = {"model": clock(*events, rate="1 - n", low=0), "vary": {"low": {"values": [0.5, 1]}}}
    with notices("failed-runs") as said:
        cube = sc.run({**study, "time": {"end": 3.25}, "outputs": {"y": "final(y)"}})
    assert re.search("1 endless_switching .the events 'off', 'on' f", said["failed-runs"])
    np.testing.assert_allclose(cube.y, [0.75, np.nan], rtol=1e-8)


@pytest.mark.parametrize(
    ("model", "solver", "expected"),
    [
        (clock({"set": {"n": 1}}), {}, "needs a time.*or a condition"),
        (clock(counting("y > 1", at=3)), {}, "at = 3.0: this key does not go with `when`"),
        (clock({"at": 1, "delay": 1, "set": {"n": 1}}), {}, "does not go with `at`"),
        (clock(counting("y == 1")), {}, "only for an instant"),
        (clock(counting("y")), {}, "Compare it with < or >"),
        (clock(counting("t^2 == 2 and n < 1")), {}, "only for an instant"),
        (clock(counting("z > 1")), {}, "'z' is not known"),
        (clock(counting("y > 1", delay="n - 1")), {}, "0 or more"),
        (clock(counting("y > 1", set={})), {}, "sets nothing"),
        (clock(counting("y > 1", remember={"m": "y"})), {}, "'m' has a meaning already"),
        (
            clock(counting("y > 1", remember={"a": "y"}), counting("y > 2", set={"n": "a"})),
            {},
            "'a' is not known",
        ),
        (clock(counting("y > 1")), {"method": "nsfd"}, 'nsfd has a fixed step.*when = "y > 1"'),
        (clock(counting("y > 1")), {"method": "abm-implicit"}, "abm-implicit has a fixed step"),
        ({**clock(counting("y > 1")), "order": 0.5}, {"step": 0.1}, r"Remove \[solver\] step"),
        ({**clock(counting("y > 1", set={"y": 0})), "order": 0.5}, {}, "cannot jump"),
        (clock(*[counting("y > 1")] * (limits.TRIGGERED_EVENTS + 1)), {}, "at most 1,000 events"),
    ],
)
def test_refusals(model, solver, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        one_run(model, 2, {"y": "y"}, **solver)


LOCK, UNLOCK = {"when": "I > 0.05", "set": {"c": 0.3}}, {"when": "I < 0.01", "set": {"c": 1}}


@pytest.mark.parametrize(
    ("events", "doubted"),
    [
        ([LOCK, UNLOCK], "level, though events can change them"),
        ([{"when": "I > 0.05", "set": {"flag": 1}}], None),
        ([{**LOCK, "when": "I > 0"}], "R0, level"),
        ([{**LOCK, "when": "I > 0", "delay": 5}], "level"),
        ([{**LOCK, "when": "I > 0", "at_start": False}], "level"),
        ([{**LOCK, "when": "flag == 1"}, {"when": "t > 0", "set": {"flag": 1}}], "R0, level"),
        ([{**LOCK, "when": "sin(t) < -0.5"}], "R0, level"),
        ([{"when": "S > 0.9995", "set": {"S": "S / 2"}}], "R0, level"),
    ],
)
def test_r0_is_that_before_any_event_and_warns_where_that_misleads(events, doubted):
    model = {
        "parameters": {"c": 1, "flag": 0},
        "initial": {"S": 0.999, "I": 0.001},
        "equations": {"S": "0.01 * (1 - S) - 0.6 * c * S * I", "I": "0.6 * c * S * I - 0.2 * I"},
        "epidemic": {"infected": ["I"], "new_infections": {"I": "0.6 * c * S * I"}},
        "events": events,
    }
    with notices(*["frozen-rates"] * bool(doubted)) as said:
        cube = sc.run({"model": model, "outputs": {"R0": "R0", "level": "endemic(I)"}})
    np.testing.assert_allclose([cube.R0[0], cube.level[0]], [3, 0.01 * (2 / 3) / 0.2])
    assert not doubted or f"frozen at t = 0 for {doubted}" in said["frozen-rates"]
