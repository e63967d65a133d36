import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweepcube as sc
from tests.support import references
from tests.support.studies import one_run, scalar_model


def counter(*events, **parameters):
    return {**scalar_model("0", 0, None, **parameters), "events": list(events)}


@pytest.mark.parametrize("method", ["taylor", "dopri5", "dop853", "rodas4", "radau"])
def test_pulse_vaccination_and_a_changed_rate_equal_scipy_restarted_by_hand(method):
    events = [
        {"at": 20, "every": 25, "until": 70, "set": {"S": "0.8 * S", "R": "R + 0.2 * S"}},
        {"at": 32.5, "set": {"beta": "2 * beta"}},
    ]
    outputs = {
        "S": "S",
        "I": "I",
        "rate": "beta",
        "cases": "integral(infection)",
        "low": "trough(S)",
    }
    run = one_run(
        sc.Model.load("sir").replace(events=events), 100, outputs, method=method, rtol=1e-9
    )
    y, beta, expected, cases = np.array([999.0, 1, 0]), 0.3, [], 0
    for start, stop in [(0, 20), (20, 32.5), (32.5, 45), (45, 70), (70, 100)]:
        beta *= 2 if start == 32.5 else 1
        y = y + np.array([-0.2, 0, 0.2]) * y[0] * (start in (20, 45, 70))
        part = solve_ivp(
            references.sir,
            (start, stop),
            y,
            "DOP853",
            dense_output=True,
            args=(beta,),
            rtol=1e-13,
            atol=1e-13,
        )
        expected += [part.sol(t) for t in run.time.values if start <= t < stop or t == stop == 100]
        cases, y = cases + y[0] - part.y[0, -1], part.y[:, -1]
    np.testing.assert_allclose([run.S, run.I], np.array(expected).T[:2], rtol=1e-8)
    np.testing.assert_allclose([run.cases, run.low], [cases, y[0]], rtol=1e-8)
    np.testing.assert_array_equal(run.rate, np.where(run.time < 32.5, 0.3, 0.6))


def test_swept_repeats_each_happen_exactly_once():
    model = counter(
        {"at": "first", "every": "gap", "set": {"y": "y + 1"}},
        {"at": "first + gap", "set": {"y": "y + 1000"}},
        first=1,
        gap=1,
    )
    study = {
        "model": model,
        "vary": {"first": [0, 5], "gap": [0.05, 3]},
        "design": {"kind": "lhs", "n": 5000, "seed": 0},
        "time": {"end": 20},
    }
    cube = sc.run(study)
    np.testing.assert_array_equal(cube.final_y, 1001 + np.floor((20 - cube["first"]) / cube.gap))


def test_events_at_the_start_at_the_end_outside_and_together():
    events = [(-1, "y + 100"), (0, "y + 1"), (1, "y + 2"), (1, "3 * y"), (2, "-y"), (3, "y + 100")]
    model = counter(*({"at": at, "set": {"y": value}} for at, value in events))
    run = one_run(
        model,
        2,
        {"y": "y", "top": "peak(y)", "low": "trough(y)", "when": "first_time(y > 5)"},
        save_every=0.5,
    )
    assert list(run.y) == [1, 1, 9, 9, -9]
    assert (run.top, run.low, run.when) == (9, -9, 1)


@pytest.mark.parametrize(
    ("event", "solver", "expected"),
    [
        ({"at": 1, "set": {"z": 1}}, {}, "sets a state"),
        ({"at": "y", "set": {"y": 1}}, {}, "y is a state"),
        ({"at": 1, "every": 0, "set": {"y": 1}}, {}, "above 0"),
        ({"time": 1, "set": {"y": 1}}, {}, "not known"),
        ({"at": 1, "set": {"y": 1}}, {"method": "abm"}, "adaptive method"),
    ],
)
def test_refusals(event, solver, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        one_run(counter(event), 2, {"y": "y"}, **solver)


def test_a_time_saved_at_a_repeat_shows_the_state_after_it():
    model = counter({"at": 0, "every": 0.1, "set": {"y": "y + 1"}})
    assert list(sc.simulate(model, 2.3, save_every=0.1).y) == list(range(1, 25))


@pytest.mark.allow_notices("first-value")
def test_a_scalar_with_a_greek_name_is_not_the_array_that_spells_it_out():
    model = {
        "dimensions": {"age": 2},
        "parameters": {"β": 1, "beta": {"dims": ["age"], "values": [10, 20]}},
        "initial": {"y": 0},
        "equations": {"y": "β + sum(beta)"},
        "events": [{"at": 1, "set": {"β": "2 * β"}}],
    }
    keys = {"parameters": {"β": 2}, "scenarios": {"own": {}, "more": {"β": 3}}, "time": {"end": 2}}
    cube = sc.run({"model": model, **keys, "outputs": {"total": "final(y)"}})
    assert cube["total"].values.ravel() == pytest.approx([66, 69])
    assert sc.query(cube, columns="total - β")["total - β"][0].values == pytest.approx([64, 66])
