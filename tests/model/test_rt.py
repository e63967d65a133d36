"""Rt along a run, against eigenvalues from NumPy along solutions from SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import sweepcube as sc
from sweepcube.expr.numeric import evaluate
from sweepcube.model.model import system_of
from sweepcube.model.outputs import read_outputs

TIGHT = {"rtol": 1e-11, "atol": 1e-12, "method": "DOP853", "dense_output": True}
SIR = {
    "parameters": {"b": 0.5, "g": 0.2},
    "initial": {"S": 990, "I": 10, "R": 0},
    "flows": {"new": "S -> I: b * S * I / (S + I + R)", "out": "I -> R: g * I"},
    "epidemic": {"infected": ["I"]},
}
STATE = {"S": 500.0, "E": 60.0, "I": 90.0, "A": 50.0, "R": 300.0}


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def rt_at(state, new, removal="0.2 * I", **define):
    """Rt of a model with two infectious states, without solving it."""
    model = sc.Model(
        initial=STATE,
        define=define,
        equations={
            "S": f"-({new})",
            "E": f"{new} - E / 4",
            "I": f"0.7 * E / 4 - ({removal})",
            "A": "0.3 * E / 4 - 0.1 * A",
            "R": f"{removal} + 0.1 * A",
        },
        epidemic={"infected": ["E", "I", "A"], "new_infections": {"E": new}},
    )
    outputs = read_outputs({"Rt": "Rt"}, system_of(model))
    return float(evaluate([outputs.paths["Rt"]], state | model.parameters)[0])


@pytest.mark.parametrize(
    "new",
    [
        "0.5 * S * (I + 0.4 * A) / 1000",
        "0.5 * S * (I + 0.4 * A) / N",
        "S * I / N / 2 + 0.2 * A * N^-1 * S + 0 * E",
        "0.5 * (1000 - E - I - A - R) * (I + 0.4 * A) / 1000",
        "0.5 * (1 - (E + I + A + R) / N) * (I + 0.4 * A)",
        "0.5 * S * (1 - (S + E + R + 0.6 * A) / N)",
    ],
)
def test_it_does_not_depend_on_the_spelling(new):
    found = rt_at(STATE, new, N="S + E + I + A + R")
    assert found == pytest.approx(0.25 * (0.7 / 0.2 + 0.4 * 0.3 / 0.1), rel=1e-10)


@pytest.mark.parametrize(
    ("new", "removal", "by_i", "by_a", "leaves"),
    [
        ("S * (I / (50 + I) + A / (9 + A))", "0.2 * I", 500 / 140, 500 / 59, 0.2),
        ("S * (1 - 50 / (50 + I))", "min(0.2 * I, 9)", 500 / 140, 0, 0.1),
        ("S * (1 - exp(-I / 90))", "I * (0.2 + (I + A) / 1400)", 500 / 90 * (1 - 1 / np.e), 0, 0.3),
        ("where(I > 80, 1, 2) * (I + A)", "I / 5 + 14 * I / (I + A)", 1, 1, 0.3),
        ("S * I^0.5", "9 * (I > 0)", 500 / 90**0.5, 0, 0.1),
    ],
)
def test_rates_are_those_for_each_infected_individual(new, removal, by_i, by_a, leaves):
    assert rt_at(STATE, new, removal) == pytest.approx(0.7 * by_i / leaves + 3 * by_a, rel=1e-9)


def test_without_infection_it_is_r0_and_without_a_way_out_it_has_no_value():
    healthy = STATE | {"E": 0.0, "I": 0.0, "A": 0.0}
    assert rt_at(healthy, "S * (1 - exp(-I / 900))") == pytest.approx(0.7 / 0.2 * 5 / 9, rel=1e-6)
    assert np.isnan(rt_at(STATE, "S * I", "-0.1 * I"))


def test_with_saturation_it_passes_one_where_prevalence_peaks():
    flows = SIR["flows"] | {"new": "S -> I: b * S * I / (1000 + 5 * I)"}
    outputs = {"turn": "first_time(Rt < 1)", "top": "peak_time(I)", "first": "at(Rt, 0)"}
    cube = sc.run({"model": SIR | {"flows": flows}, "time": {"end": 99}, "outputs": outputs})
    assert cube["turn"].item() == pytest.approx(cube["top"].item(), rel=1e-5)
    assert cube["first"].item() == pytest.approx(2.5 * 990 / 1050, rel=1e-13)


@pytest.mark.parametrize(
    ("order", "method"),
    [(1, "auto"), (1, "nsfd"), (1, "rodas4"), (0.8, "auto"), (0.8, "abm")],
)
def test_it_follows_the_state_a_lockdown_and_an_event(order, method):
    flows = SIR["flows"] | {"new": "S -> I: where(t < 5, b, b / 2) * S * I / (S + I + R)"}
    events = [{"at": 10.5, "set": {"g": 0.4}}] * (method == "auto")
    model = SIR | {"flows": flows, "events": events, "order": order}
    run = sc.simulate(model, 20, save_every=1, outputs=["Rt"], method=method)
    b, g = np.where(run.time < 5, 0.5, 0.25), np.where(run.time < 10.5, 0.2, 0.4 if events else 0.2)
    np.testing.assert_allclose(run["Rt"], b / g * run["S"] / (run.S + run.I + run.R), rtol=1e-13)


def test_the_models_own_rt_wins_and_so_does_the_studys():
    own = system_of(sc.Model(**SIR, define={"Rt": "7 * S"}))
    assert read_outputs({"x": "Rt"}, own).paths["x"] is own.definitions["Rt"]
    outputs = read_outputs({"x": "Rt", "Rt": "7 * S"}, system_of(sc.Model(**SIR)))
    assert outputs.paths["x"] is outputs.paths["Rt"] is own.definitions["Rt"]
    with pytest.raises(sc.SweepcubeError, match=r"need an \[epidemic\] table"):
        sc.simulate(SIR | {"epidemic": None}, 1, outputs=["Rt"])


@pytest.mark.parametrize("cross", ["host and vector", "two strains"])
def test_periodic_and_reducible_matrices(cross):
    a, b = ("J", "I") if cross == "host and vector" else ("I", "J")
    model = sc.Model(
        initial={"S": 1, "I": 0.01, "U": 1, "J": 1e-4},
        flows={
            "first": f"S -> I: 0.6 * S * {a}",
            "second": f"U -> J: 0.2 * U * {b}",
            "out": "I -> : 0.2 * I",
            "gone": "J -> : 0.1 * J",
        },
        epidemic={"infected": ["I", "J"]},
    )
    run = sc.simulate(model, 60, outputs=["Rt"])
    s, u = run["S"].values, run["U"].values
    expected = np.sqrt(6 * s * u) if cross == "host and vector" else np.maximum(3 * s, 2 * u)
    np.testing.assert_allclose(run["Rt"], expected, rtol=1e-12)


@pytest.mark.slow
def test_sixteen_ages_with_ageing_and_a_season():
    n, generator = 16, np.random.default_rng(0)
    contacts, sizes = generator.uniform(0, 1, (n, n)) ** 4, generator.uniform(1e3, 1e4, n)
    ageing = np.append(np.full(n - 1, 0.01), 0)
    older, one = np.diag(ageing[:-1], -1) - np.diag(ageing), np.eye(n)

    def force(t, y):
        s, e, i, r = y.reshape(4, n)
        return 0.1 * (1 + 0.5 * np.sin(t / 9)) * s[:, None] * contacts / (s + e + i + r)

    def rates(t, y):
        (_, e, i, _), new = y.reshape(4, n), force(t, y) @ y[2 * n : 3 * n]
        return np.ravel([-new, new - e / 3, e / 3 - i / 5, i / 5] + y.reshape(4, n) @ older.T)

    start = np.ravel([sizes, 0 * sizes, 0 * sizes + 20, 0 * sizes])
    exact = solve_ivp(rates, (0, 60), start, **TIGHT).sol
    stay = np.linalg.inv(one / 5 - older) @ np.linalg.inv(one / 3 - older) / 3

    def rt(t):
        return radius(force(t, exact(t)) @ stay)

    def by_age(values):
        return {"dims": ["age"] * max(np.ndim(values), 1), "values": np.array(values).tolist()}

    changes = {"S": "-new", "E": "new - E / 3", "I": "E / 3 - I / 5", "R": "I / 5"}
    model = sc.Model(
        dimensions={"age": n},
        parameters={"C": by_age(contacts), "a": by_age(ageing)},
        initial={"S": by_age(sizes), "E": by_age(0), "I": by_age(20), "R": by_age(0)},
        define={"new": "0.1 * (1 + 0.5 * sin(t / 9)) * S * (C @ (I / (S + E + I + R)))"},
        equations={x: f"{own} + shift(a * {x}, age) - a * {x}" for x, own in changes.items()},
        epidemic={"infected": ["E", "I"]},
    )
    outputs = {"Rt": "Rt", "top": "peak(Rt)", "when": "peak_time(Rt)", "one": "first_time(Rt < 1)"}
    time, solver = {"end": 60, "save_every": 5}, {"rtol": 1e-9}
    cube = sc.run({"model": model, "time": time, "outputs": outputs, "solver": solver})
    top = minimize_scalar(lambda t: -rt(t), bounds=(0, 25), options={"xatol": 1e-8})
    np.testing.assert_allclose(cube["Rt"][0], [rt(t) for t in cube.time.values], rtol=1e-7)
    assert cube["top"].item() == pytest.approx(-top.fun, rel=1e-8)
    assert cube["when"].item() == pytest.approx(top.x, rel=1e-5)
    assert rt(cube["one"].item()) == pytest.approx(1, rel=1e-7)


def test_it_can_be_fitted():
    exact = solve_ivp(
        lambda _, y: [-0.45e-3 * y[0] * y[1], 0.45e-3 * y[0] * y[1] - 0.2 * y[1]],
        (0, 30),
        [990, 10],
        **TIGHT,
    )
    times = np.arange(1.0, 31)
    data = {"time": times, "Rt": 2.25e-3 * exact.sol(times)[0] + 1e-4 * (-1) ** times}
    study = {"model": SIR, "vary": {"b": [0.3, 0.8]}, "outputs": {"Rt": "Rt"}}
    assert sc.fit(study, data)["estimate"].item() == pytest.approx(0.45, rel=1e-4)


def test_it_follows_a_series_in_each_scenario():
    flows = SIR["flows"] | {"new": "S -> I: b * m(t) * S * I / 1000"}
    series = {"m": {"times": [0, 10, 20], "values": [1, 0.2, 0.6], "interpolation": "linear"}}
    study = {
        "model": SIR | {"flows": flows, "series": series},
        "scenarios": {"usual": {}, "treated": {"g": 0.4}},
        "time": {"end": 20},
        "outputs": {"Rt": "Rt", "S": "S"},
    }
    run = sc.run(study).isel(run=0)
    contact = 0.5 * np.interp(run.time, [0, 10, 20], [1, 0.2, 0.6])
    np.testing.assert_allclose(run["Rt"], contact * run["S"] / [[200], [400]], rtol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["seir_saturated", "sir_beddington", "sire_environment"])
def test_it_is_r0_at_the_disease_free_state_and_one_at_the_endemic_one(name):
    system, found = system_of(sc.Model.load(name)), sc.analyze(name)
    rt = read_outputs({"Rt": "Rt"}, system).paths["Rt"]
    values = [evaluate([rt], system.parameters | one["state"])[0] for one in found["equilibria"]]
    np.testing.assert_allclose(values, [found["R0"], 1], rtol=1e-10)
