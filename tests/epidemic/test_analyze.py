"""R0, equilibria, stability and bifurcation of models that are not built in."""

import json
import math

import numpy as np
import pytest
import xarray as xr

import sweepcube as sc
from tests.support.studies import flag, save


def epidemic(
    equations, start, new_infections, infected=None, define=None, order=None, **parameters
):
    return {
        "order": order,
        "parameters": parameters,
        "initial": {state: start.get(state, 0) for state in equations},
        "define": define,
        "equations": equations,
        "epidemic": {
            "infected": infected or list(new_infections),
            "new_infections": new_infections,
        },
    }


def sirs(order=None, **changes):
    equations = {
        "S": "mu * N - beta * S * I / N + omega * R - mu * S",
        "I": "beta * S * I / N - (gamma + mu) * I",
        "R": "gamma * I - (omega + mu) * R",
    }
    values = {"beta": 0.3, "gamma": 0.1, "omega": 0.01, "mu": 0, "N": 1000, **changes}
    return epidemic(
        equations,
        {"S": "0.89 * N", "I": "0.01 * N", "R": "0.1 * N"},
        {"I": "beta * S * I / N"},
        order=order,
        **values,
    )


BACKWARD = epidemic(
    {"I": "beta * I * (1 - I) - 0.1 * I - 0.4 * I / (1 + 10 * I)"},
    {"I": 0.01},
    {"I": "beta * I * (1 - I)"},
    beta=0.45,
)
ROSS_MACDONALD = epidemic(
    {"x": "m * a * b * (1 - x) * z - r * x", "z": "a * c * x * (1 - z) - g * z"},
    {"x": 0.01},
    {"x": "m * a * b * (1 - x) * z", "z": "a * c * x * (1 - z)"},
    **{"m": 10, "a": 0.3, "b": 0.2, "c": 0.5, "r": 0.02, "g": 0.1},
)


def age_groups(contacts, sizes):
    count, equations, inflows = len(sizes), {}, {}
    for i in range(count):
        force = " + ".join(f"{contacts[i, j]} * I{j} / {sizes[j]}" for j in range(count))
        inflows[f"E{i}"] = f"q * S{i} * ({force})"
        equations[f"S{i}"] = f"-{inflows[f'E{i}']}"
        equations[f"E{i}"] = f"{inflows[f'E{i}']} - sigma * E{i}"
        equations[f"I{i}"] = f"sigma * E{i} - gamma * I{i}"
        equations[f"R_{i}"] = f"gamma * I{i}"
    start = {
        f"{s}{i}": share * sizes[i]
        for i in range(count)
        for s, share in (("S", 0.9), ("I", 0.04), ("R_", 0.06))
    }
    infected = [f"{s}{i}" for i in range(count) for s in "EI"]
    return epidemic(equations, start, inflows, infected, q=0.05, sigma=0.2, gamma=0.1)


def sweep(model, vary, outputs, **design):
    return sc.run({"model": model, "vary": vary, "outputs": outputs, "design": design})


def formula_value(model, result, **values):
    changed = {"model": model, "parameters": values, "outputs": {"y": result["R0_formula"]["text"]}}
    return sc.run(changed).y.item()


@pytest.mark.parametrize("given", [True, False])
def test_closed_sir(given):
    model = sc.Model.load("sir").to_dict()
    if not given:
        del model["epidemic"]["disease_free"]
    result = sc.analyze(model)
    assert result["R0"] == pytest.approx(3, rel=1e-14)
    assert formula_value(model, result, gamma=0.05) == pytest.approx(6)
    if given:
        assert result["R0_formula"] == {"text": "beta/gamma", "latex": r"\frac{\beta}{\gamma}"}
    assert {k: v for k, v in result["elasticity"].items() if v} == pytest.approx(
        {"beta": 1, "gamma": -1}
    )
    assert [(e["kind"], e["stable"]) for e in result["equilibria"]] == [("disease_free", False)]
    assert "not unique" in result["notes"][0]
    (below,) = sc.analyze(model, parameters={"beta": 0.05})["equilibria"]
    assert below["stable"] is None and "zero" in below["reason"]
    assert sc.analyze(model, bifurcation="beta")["bifurcation"]["direction"] is None


def test_virus_in_the_environment_and_running_totals_are_not_people():
    equations = {
        "S": "-f",
        "I": "f - gamma * I",
        "R": "gamma * I",
        "W": "alpha * I - xi * W",
        "C": "f",
    }
    start, define = {"S": 90, "I": 10, "W": 1e6, "C": 10}, {"f": "beta * S * W"}
    model = epidemic(
        equations, start, {"I": "f"}, ["I", "W"], define, beta=0.01, gamma=0.5, alpha=2, xi=1
    )
    result = sc.analyze(model)
    assert result["R0"] == pytest.approx(0.01 * 100 * 2 / 0.5)
    assert result["elasticity"]["S_init"] == pytest.approx(0.9)


def test_a_conserved_population_with_waning_immunity():
    result = sc.analyze(sirs())
    healthy, endemic = result["equilibria"]
    infected = (1000 - 1000 / 3) * 0.01 / 0.11
    assert healthy["state"] == pytest.approx({"S": 1000, "I": 0, "R": 0})
    assert endemic["state"] == pytest.approx(
        {"S": 1000 / 3, "I": infected, "R": 10 * infected}, rel=1e-12
    )
    assert endemic["stable"] is True
    force = 0.3 * infected / 1000
    expected = np.linalg.eigvals([[-force, -0.1, 0.01], [force, 0, 0], [0, 0.1, -0.01]])
    np.testing.assert_allclose(np.sort(endemic["eigenvalues"]), np.sort(expected), atol=1e-14)
    assert sc.analyze(sirs(beta=0.05))["equilibria"][0]["stable"] is True
    assert sc.analyze(sirs(beta=0.1))["equilibria"][0]["stable"] is None  # R0 = 1


def test_a_sweep_in_which_some_runs_are_closed():
    vary = {
        "mu": {"values": [0, 1e-6, 0.01]},
        "omega": {"values": [0, 0.01]},
        "beta": {"values": [0.05, 0.3, 1e4]},
    }
    outputs = {"R0": "R0", "I": "endemic(I)", "stable": "stable_endemic", "count": "endemic_count"}
    cube = sweep(sirs(), vary, outputs)
    r0, renewal = cube.beta / (0.1 + cube.mu), cube.omega + cube.mu
    exact = np.maximum(1000 * (1 - 1 / r0) * renewal / (renewal + 0.1), 0)
    assert not cube.status.any()
    np.testing.assert_allclose(cube.R0, r0, rtol=1e-9)
    np.testing.assert_allclose(cube.I, exact, rtol=1e-9)
    np.testing.assert_array_equal(cube["count"], exact > 0)
    np.testing.assert_array_equal(cube.stable, np.where(exact > 0, 1, np.nan))


def test_births_in_proportion_to_the_living():
    equations = {"S": "mu * N - f - mu * S", "I": "f - (g + mu) * I", "R": "g * I - mu * R"}
    define = {"N": "S + I + R", "f": "b * S * I / N"}
    model = epidemic(
        equations, {"S": 890, "I": 10, "R": 100}, {"I": "f"}, None, define, b=0.5, g=0.1, mu=0.01
    )
    cube = sweep(
        model,
        {"mu": [1e-5, 0.2]},
        {"R0": "R0", "S": "endemic(S)", "stable": "stable_endemic"},
        kind="lhs",
        n=200,
        seed=0,
    )
    np.testing.assert_allclose([cube.R0, 1000 / cube.S], [0.5 / (0.1 + cube.mu)] * 2, rtol=1e-11)
    assert (cube.stable == 1).all()
    assert sc.analyze(model)["elasticity"]["mu"] == pytest.approx(-0.01 / 0.11)


@pytest.mark.parametrize(
    ("equations", "inflow"),
    [
        ({"I": "b * (1 - I - R) * I - g * I", "R": "g * I"}, "b * (1 - I - R) * I"),
        ({"I": "b * (1 - I - R) * I - g * I", "R": "g * I - 0.01 * R"}, "b * (1 - I - R) * I"),
        (
            {
                "S": "-b * S * I",
                "I": "b * (S + 0.3 * R) * I - g * I",
                "R": "g * I - 0.3 * b * R * I",
            },
            "b * (S + 0.3 * R) * I",
        ),
    ],
)
def test_r0_is_for_a_population_with_nobody_immune(equations, inflow):
    model = epidemic(equations, {"S": 0.79, "I": 0.01, "R": 0.2}, {"I": inflow}, b=0.5, g=0.1)
    assert sc.analyze(model)["R0"] == pytest.approx(5)


def test_a_population_that_only_a_parameter_gives():
    inflow = "0.07 * (1 + 5 * I / N) * (N - I) * I / N"
    model = epidemic({"I": f"{inflow} - 0.1 * I"}, {"I": 1}, {"I": inflow}, N=1)
    cube = sweep(
        model,
        {"N": {"values": [1, 1e6, 1e12]}},
        {"count": "endemic_count", "share": "endemic(I) / N"},
    )
    assert (cube["count"] == 2).all()
    np.testing.assert_allclose(cube.share, max(np.roots([-5, 4, 1 - 1 / 0.7])))


def test_host_and_vector():
    result = sc.analyze(ROSS_MACDONALD, bifurcation="m")
    square = 10 * 0.3**2 * 0.2 * 0.5 / (0.02 * 0.1)
    assert result["R0"] == pytest.approx(math.sqrt(square), rel=1e-14)
    assert formula_value(ROSS_MACDONALD, result, a=0.6) == pytest.approx(2 * math.sqrt(square))
    halves = {"m": 0.5, "a": 1, "b": 0.5, "c": 0.5, "r": -0.5, "g": -0.5, "x_init": 0, "z_init": 0}
    assert result["elasticity"] == pytest.approx(halves, rel=1e-12)
    assert sum(result["R0_parts"]["by_state"].values()) == pytest.approx(result["R0"])
    assert result["equilibria"][1]["state"]["x"] == pytest.approx(
        (square - 1) / (square + 0.3 * 0.5 / 0.1)
    )
    assert result["bifurcation"]["value"] == pytest.approx(10 / square, rel=1e-12)


@pytest.mark.parametrize("count", [3, 15])
def test_age_groups(count):
    generator = np.random.default_rng(count)
    contacts, sizes = generator.uniform(0, 5, (count, count)), generator.uniform(1e3, 1e6, count)
    model, radius = age_groups(contacts, sizes), np.abs(np.linalg.eigvals(contacts)).max()
    result = sc.analyze(model)
    assert result["R0"] == pytest.approx(0.5 * radius, rel=1e-12)
    assert [result["elasticity"][name] for name in ("q", "sigma", "gamma")] == pytest.approx(
        [1, 0, -1]
    )
    assert result["R0_formula"] is None
    cube = sweep(model, {"q": [0.01, 0.1]}, {"R0": "R0"}, kind="lhs", n=50, seed=0)
    np.testing.assert_allclose(cube.R0, 10 * cube.q * radius, rtol=1e-12)


def test_spectral_radius_of_awkward_matrices():
    from sweepcube.compile.algebra import spectral_radius

    generator = np.random.default_rng(0)
    matrices = 10 ** generator.uniform(-3, 3, (300, 4, 4)) * (
        generator.uniform(size=(300, 4, 4)) < 0.4
    )
    matrices[:4] = [
        np.zeros((4, 4)),
        np.eye(4, k=1),
        2 * np.roll(np.eye(4), 1, 0),
        np.eye(4) + np.eye(4, k=1),
    ]
    found = spectral_radius(matrices.reshape(300, 16).T)
    np.testing.assert_allclose(found, np.abs(np.linalg.eigvals(matrices)).max(axis=1), rtol=1e-10)
    assert spectral_radius(matrices[7].reshape(16, 1)) == found[7]


@pytest.mark.parametrize(("size", "down", "up"), [(12, 0.1, 0), (60, 1, 0), (90, 1, 1e-4)])
def test_spectral_radius_where_infection_runs_one_way(size, down, up):
    from sweepcube.compile.algebra import spectral_radius

    order = np.random.default_rng(0).permutation(size)
    row = np.eye(size) + down * np.eye(size, k=-1) + up * np.eye(size, k=1)
    matrices = np.array([row, 3 * row[np.ix_(order, order)], np.eye(size, k=-1)])
    exact = 1 + 2 * np.sqrt(down * up) * np.cos(np.pi / (size + 1))
    found = spectral_radius(matrices.reshape(3, -1).T)
    np.testing.assert_allclose(found, [exact, 3 * exact, 0], rtol=1e-13)


def test_patches_that_do_not_touch_are_each_endemic():
    inflows = {f"I{i}": f"b{i} * (1 - I{i}) * I{i}" for i in range(4)}
    rates = {state: f"{inflow} - 0.1 * {state}" for state, inflow in inflows.items()}
    vary = {f"b{i}": [0.05, 0.3] for i in range(4)}
    model = epidemic(rates, dict.fromkeys(rates, 0.01), inflows, **dict.fromkeys(vary, 0.2))
    cube = sweep(model, vary, {s: f"endemic({s})" for s in rates}, kind="lhs", n=200, seed=1)
    for i in range(4):
        exact = np.maximum(1 - 0.1 / cube[f"b{i}"], 0)
        np.testing.assert_allclose(cube[f"I{i}"], exact, atol=1e-9)


def test_elasticities_pass_through_a_disease_free_state_with_vaccination_and_logistic_hosts():
    equations = {
        "S": "r * S * (1 - S / K) - nu * S - beta * S * I",
        "I": "beta * S * I - gamma * I",
    }
    model = epidemic(
        equations,
        {"S": 1, "I": 1},
        {"I": "beta * S * I"},
        r=0.5,
        K=1e6,
        nu=0.1,
        beta=1e-6,
        gamma=0.2,
    )
    result = sc.analyze(model)
    assert result["R0"] == pytest.approx(4, rel=1e-12)
    expected = {"r": 0.25, "K": 1, "nu": -0.25, "beta": 1, "gamma": -1, "S_init": 0, "I_init": 0}
    assert result["elasticity"] == pytest.approx(expected, rel=1e-10)
    assert result["R0_formula"]["text"] == "S_dfe*beta/gamma"


@pytest.mark.parametrize(
    "name", ["sire_environment", "sir_beddington", "seitrv_caputo", "seir_saturated"]
)
def test_the_formula_holds_at_other_values(name):
    values = {
        key: 1.1**i * (v or 0.3)
        for i, (key, v) in enumerate(sc.Model.load(name).parameters.items())
    }
    values = {key: value for key, value in values.items() if not key.startswith("lockdown")}
    expected = sc.analyze(name, parameters=values)["R0"]
    assert formula_value(name, sc.analyze(name), **values) == pytest.approx(expected, rel=1e-12)


def test_backward_bifurcation():
    result = sc.analyze(BACKWARD, bifurcation="beta")
    assert result["R0"] == pytest.approx(0.9)
    found = [(e["state"]["I"], e["stable"]) for e in result["equilibria"]]
    assert found == [
        (0, True),
        (pytest.approx(0.660967, abs=5e-7), True),
        (pytest.approx(0.016810, abs=5e-7), False),
    ]
    facts = result["bifurcation"]
    assert facts["direction"] == "backward"
    assert [facts["value"], facts["a"], facts["b"]] == pytest.approx([0.5, 2 * (4 - 0.5), 1])

    branches = facts["branches"]
    beta = branches.beta.values
    with np.errstate(invalid="ignore"):  # 10 beta I^2 - (9 beta - 1) I + 0.5 - beta = 0
        root = np.sqrt((9 * beta - 1) ** 2 - 40 * beta * (0.5 - beta))
    for label, sign, stable in (("endemic_1", 1, 1), ("endemic_2", -1, 0)):
        exact = (9 * beta - 1 + sign * root) / (20 * beta)
        exact[exact <= 0] = np.nan
        np.testing.assert_allclose(branches.I.sel(branch=label), exact, rtol=1e-9)
        np.testing.assert_array_equal(
            branches.stable.sel(branch=label), np.where(exact > 0, stable, np.nan)
        )


def test_two_equilibria_close_to_their_fold_are_both_found():
    fold = (38 + math.sqrt(38**2 - 4 * 121)) / 242
    vary = {
        "beta": {
            "values": [fold * (1 - 1e-7), fold * (1 + 1e-7), fold * 1.01, 0.5 - 1e-9, 0.5 + 1e-9]
        }
    }
    cube = sweep(
        BACKWARD,
        vary,
        {"count": "endemic_count", "healthy": "stable_disease_free", "I": "endemic(I)"},
    )
    assert list(cube["count"]) == [0, 2, 2, 2, 1]
    assert list(cube.healthy) == [1, 1, 1, 1, 0]
    assert cube.I[0] == 0 and (cube.I[1:] > (9 * fold - 1) / (20 * fold)).all()


def test_forward_coefficients_of_sis():
    equations = {"S": "-beta * S * I + gamma * I", "I": "beta * S * I - gamma * I"}
    model = epidemic(equations, {"S": 99, "I": 1}, {"I": "beta * S * I"}, beta=0.01, gamma=0.2)
    facts = sc.analyze(model, bifurcation="gamma", span=(0.5, 3))["bifurcation"]
    assert facts["direction"] == "forward"
    assert [facts["value"], facts["a"], facts["b"]] == pytest.approx([1, -0.02, -1])
    with pytest.raises(sc.SweepcubeError, match="R0 does not pass 1"):
        sc.analyze("sir", bifurcation="N")


def test_equilibria_over_many_orders_of_magnitude():
    vary = {
        name: {"dist": "loguniform", "low": low, "high": high}
        for name, low, high in [
            ("r", 1e-6, 1e9),
            ("beta_i", 1e-12, 10),
            ("mu", 1e-6, 1),
            ("alpha", 1e-6, 1e9),
            ("tau", 1e-3, 1e3),
        ]
    }
    cube = sweep(
        "sire_environment",
        vary,
        {"R0": "R0", "I": "endemic(I)", "E": "endemic(E)"},
        kind="lhs",
        n=2000,
        seed=0,
    )
    c = cube.tau * cube.beta_i + cube.alpha * 0.5
    r0 = cube.r / cube.mu * c / (cube.tau * (cube.mu + 0.0539))
    assert (r0 < 1).any() and (r0 > 1e12).any()
    np.testing.assert_allclose(cube.R0, r0, rtol=1e-9)
    np.testing.assert_allclose(cube.I, cube.mu * cube.tau * np.maximum(r0 - 1, 0) / c, rtol=1e-9)
    np.testing.assert_allclose(cube.E, cube.alpha / cube.tau * cube.I, rtol=1e-9)


def test_competing_strains():
    equations = {
        "S": "1 - S * (b1 * I + b2 * J) - S",
        "I": "b1 * S * I - 2 * I",
        "J": "b2 * S * J - 2 * J",
    }
    model = epidemic(
        equations, {"S": 1, "I": 0.1, "J": 0.1}, {"I": "b1 * S * I", "J": "b2 * S * J"}, b1=8, b2=4
    )
    result = sc.analyze(model)
    assert result["R0"] == pytest.approx(4)
    found = [(*np.round(list(e["state"].values()), 12), e["stable"]) for e in result["equilibria"]]
    assert found == [(1, 0, 0, False), (0.25, 0.375, 0, True), (0.5, 0, 0.25, False)]


def test_deaths_that_accumulate_do_not_hide_the_equilibrium():
    model = sirs(mu=0.01)
    model["equations"]["D"], model["initial"]["D"] = "mu * I", 0
    endemic = sc.analyze(model)["equilibria"][1]
    assert endemic["stable"] is True and math.isnan(endemic["state"]["D"])
    assert endemic["state"]["S"] == pytest.approx(1000 * 0.11 / 0.3)


def test_matignon():
    """Rosenzweig and MacArthur's cycle, with the predator as the infection."""
    equations = {"S": "S * (1 - S / 4) - f", "I": "f - 0.5 * I"}
    model = epidemic(
        equations, {"S": 1, "I": 1}, {"I": "f"}, None, {"f": "S * I / (1 + S)"}, "a", a=1
    )
    angle = abs(np.angle(np.linalg.eigvals([[0.125, -0.5], [0.375, 0]])[0]))
    edge = 2 * angle / np.pi
    cube = sweep(
        model, {"a": {"values": [0.5, edge - 1e-6, edge + 1e-6, 1]}}, {"stable": "stable_endemic"}
    )
    assert list(cube.stable) == [1, 1, 0, 0]
    unequal = sc.analyze({**model, "order": {"S": 0.5}})["equilibria"]
    assert [e["stable"] for e in unequal] == [None, None] and "unequal" in unequal[0]["reason"]


def test_rates_are_frozen_at_a_time():
    locked = sc.analyze("sire_environment", parameters={"lockdown_days": 21}, time=40)
    assert locked["R0"] == pytest.approx(0.3 * 3.0000204)
    assert "t = 40" in locked["notes"][0]


def test_a_sweep_of_r0_solves_nothing_in_time_and_mixes_with_reductions(monkeypatch):
    study = {
        "model": "sir",
        "vary": {"beta": [0.2, 0.5]},
        "design": {"kind": "lhs", "n": 99, "seed": 0},
    }
    mixed = sc.run(
        {
            **study,
            "time": {"end": 400},
            "outputs": {"R0": "R0", "turn": "first_time(R0 * S < N)", "top": "peak_time(I)"},
        }
    )
    np.testing.assert_allclose(mixed.turn, mixed.top, rtol=1e-6)
    monkeypatch.setattr("sweepcube.solve.solver.Integrator", None)
    monkeypatch.setattr("sweepcube.execution.chunking.TARGET_BYTES", 100)
    cube = sc.run({**study, "outputs": {"R0": "R0"}})
    xr.testing.assert_equal(cube.R0, mixed.R0)
    assert flag(cube.method[0]) == "none"


def test_a_run_to_which_the_method_does_not_apply_is_flagged():
    with pytest.warns(sc.SweepcubeWarning, match="R0 has no value in 1 of 3 runs.*must die out"):
        cube = sweep("sir", {"gamma": {"values": [0, 0.1, 0.3]}}, {"R0": "R0"})
    np.testing.assert_allclose(cube.R0, [np.nan, 3, 1])


def broken(table=None, **equations):
    model = sirs(mu=0.01)
    return {
        **model,
        "equations": {**model["equations"], **equations},
        "epidemic": {**model["epidemic"], **(table or {})},
    }


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ({**sirs(), "epidemic": None}, "need an [epidemic] table"),
        (broken({"infected": ["J"]}), "not a state"),
        (broken({"new_infections": {"S": "beta * S * I / N"}}), "listed in 'infected'"),
        (broken({"new_infections": {"I": "beta * S * I"}}), "not a term of the equation"),
        (broken({"new_infections": {"I": "-beta * S * I / N"}}), "not a term of the equation"),
        (broken({"new_infections": {"I": "beta * S"}}), "0 when nobody is infected"),
        (broken({"new_infections": {"I": "beta * S * I / N - (gamma + mu) * I"}}), "must die out"),
        (broken({"infected": ["I", "S"]}), "S changes even when nobody is infected"),
        (broken(I="beta * S * I / N - gamma * I + 0.5"), "imports"),
        (broken(I="beta * S * I / N"), "must die out"),
        (broken(S="mu * N + mu * S - beta * S * I / N"), "no disease-free state"),
        (broken({"new_infections": {"I": "sqrt(I) * S"}}, I="sqrt(I) * S - I"), "finite slope"),
        (broken({"infected": ["I", "R"]}, R="-gamma * I - R"), "makes another fall"),
        (
            broken(
                {"disease_free": {"S": 10, "R": 5}},
                S="omega * R - beta * S * I / N",
                R="gamma * I - omega * R",
                I="beta * S * I / N - I",
            ),
            "not an equilibrium",
        ),
    ],
)
def test_a_broken_table_says_what_to_change(cli, model, expected):
    model = {key: value for key, value in model.items() if value is not None}
    study = {"model": "model.toml", "outputs": {"R0": "R0"}}
    for result in (cli("analyze", save(model, "model.toml")), cli("run", save(study))):
        assert result.returncode == 2
        assert expected in result.stderr


def test_the_command(cli):
    model = save({key: value for key, value in BACKWARD.items() if value}, "model.toml")
    found = json.loads(
        cli(
            "analyze", model, "--set", "beta=0.4", "--bifurcation", "beta", "--format", "json"
        ).stdout
    )
    assert found["R0"] == pytest.approx(0.8) == sum(found["R0_parts"]["by_state"].values())
    assert found["elasticity"]["beta"] == pytest.approx(1)
    assert found["equilibria"][0] == {
        "kind": "disease_free",
        "state": {"I": 0},
        "eigenvalues": [[pytest.approx(-0.1), 0]],
        "stable": True,
        "reason": "",
    }
    assert "a backward bifurcation" in cli("analyze", model, "--bifurcation", "beta").stdout
    assert "equilibria.1.stable,True" in cli("analyze", model, "--format", "csv").stdout
    cli("analyze", model, "--bifurcation", "beta", "-o", "branches.nc")
    assert xr.load_dataset("branches.nc").I.dims == ("branch", "beta")
