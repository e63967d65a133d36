"""R0, its warnings and its refusals follow from what a model computes."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweepcube as sc
from sweepcube.epidemic.assumptions import check_table
from sweepcube.epidemic.frozen import can_change, time_dependence
from sweepcube.epidemic.structure import Structure
from sweepcube.model.model import system_of
from tests.support.notices import notices


def model_of(initial, equations, infected=("I",), **keys):
    table = {"infected": list(infected), **keys.pop("epidemic", {})}
    return sc.Model(initial=initial, equations=equations, epidemic=table, **keys)


def r0_of(model, **tables):
    return sc.run({"model": model, "outputs": {"R0": "R0"}, **tables}, workers=1)["R0"].values


def by_age(*values):
    return {"dims": ["age"], "values": list(values)}


@pytest.mark.parametrize(("leak", "size"), [("(1 - ve)", "1"), ("0.2", "(S + V + E + I + R)")])
def test_coverage_with_a_leaky_vaccine_lowers_r0(leak, size):
    model = model_of(
        {"S": "1 - cover", "V": "cover", "E": 0, "I": 1e-9, "R": 0},
        {
            "S": "-force * S",
            "V": f"-{leak} * force * V",
            "E": f"force * (S + {leak} * V) - E / 3",
            "I": "E / 3 - 0.1 * I",
            "R": "0.1 * I",
        },
        "EI",
        parameters={"cover": 0.6, "ve": 0.8},
        define={"force": f"0.3 * I / {size}"},
    )
    found = r0_of(model, vary={"cover": {"values": [0, 0.3, 0.6, 0.9]}})
    np.testing.assert_allclose(found, [3, 2.28, 1.56, 0.84], rtol=1e-8)


def test_two_groups_keep_their_sizes():
    equations = {
        "S": "0.1 * I - force * S",
        "I": "force * S - 0.1 * I",
        "U": "0.1 * J - 0.5 * force * U",
        "J": "0.5 * force * U - 0.1 * J",
    }
    define = {"force": "0.3 * (I + J) / (S + I + U + J)"}
    model = model_of({"S": 799, "I": 1, "U": 200, "J": 0}, equations, "IJ", define=define)
    assert r0_of(model) == pytest.approx(2.7)


def test_predators_and_immune_cells_live_on_without_infection():
    prey = {
        "S": "S * (1 - S - I) - S * I - 0.5 * S * P",
        "I": "S * I - 0.2 * I - 0.8 * I * P",
        "P": "0.4 * (0.5 * S + 0.8 * I) * P - 0.1 * P",
    }
    cells = {
        "S": "0.1 * (1 - S) - S * I",
        "I": "S * I - 0.2 * I - I * P",
        "P": "0.1 * P * (1 - P) + 0.5 * I * P",
    }
    for equations, r0 in ((prey, 0.5 / (0.2 + 0.8)), (cells, 1 / (0.2 + 1))):
        table = {"new_infections": {"I": "S * I"}}
        model = model_of({"S": 0.5, "I": 0.1, "P": 0.1}, equations, epidemic=table)
        assert r0_of(model) == pytest.approx(r0)
        cube = sc.run({"model": model, "outputs": {"y": "endemic(I)"}})
        assert cube.y.item() == 0  # an unstable endemic state is not where runs end


def ageing(state):
    return f" + shift(a * {state}, age) - (a + m) * {state}"


def test_ageing_with_as_many_births_as_deaths():
    contacts, sizes = np.array([[8, 3, 0.5], [1, 6, 1], [0.5, 3, 3]]), np.array([2e6, 6e6, 2e6])
    leaving = np.array([1, 1 / 3, 1]) / 7300
    model = model_of(
        {"S": by_age(*sizes - 10), "I": by_age(10, 10, 10), "R": by_age(0, 0, 0)},
        {
            "S": "young * sum(m * N) - new" + ageing("S"),
            "I": "new - 0.2 * I" + ageing("I"),
            "R": "0.2 * I" + ageing("R"),
        },
        dimensions={"age": 3},
        parameters={
            "C": {"dims": ["age", "age"], "values": contacts.tolist()},
            "young": by_age(1, 0, 0),
            "a": by_age(*leaving[:2], 0),
            "m": by_age(0, 0, leaving[2]),
        },
        define={"N": "S + I + R", "new": "0.05 * S * (C @ (I / N))"},
    )
    v = np.diag(0.2 + leaving) - np.diag(leaving[:2], -1)
    k = 0.05 * contacts * sizes[:, None] / sizes @ np.linalg.inv(v)
    assert r0_of(model) == pytest.approx(np.abs(np.linalg.eigvals(k)).max(), rel=1e-10)


@pytest.mark.slow
def test_analyze_gives_up_a_formula_that_is_too_much_work():
    a, m, young = np.array([1 / 7300, 0]), np.array([1e-5, 1 / 3650]), np.array([1, 0])
    model = model_of(
        {"S": by_age(1e5, 1e5), "I": by_age(10, 10), "R": by_age(0, 0)},
        {
            "S": "born * (1 - p) + w * R - new" + ageing("S"),
            "I": "new - g * I" + ageing("I"),
            "R": "born * p - w * R + g * I" + ageing("R"),
        },
        dimensions={"age": 2},
        parameters={"g": 0.2, "p": 0.5, "w": 1e-4, "a": by_age(*a), "m": by_age(*m)}
        | {"young": by_age(*young.tolist())},
        define={
            "N": "S + I + R",
            "born": "young * sum(m * N)",
            "new": "0.5 * S * sum(I) / sum(N)",
        },
    )
    older = np.diag(a[:1], -1) - np.diag(a + m)

    def healthy(_, y):
        s, r = y.reshape(2, 2)
        born = young * (m @ (s + r)) / 2
        return [*(born + 1e-4 * r + older @ s), *(born - 1e-4 * r + older @ r)]

    s = solve_ivp(healthy, (0, 1e6), [0.5, 0.5, 0, 0], rtol=1e-10, atol=1e-13).y[:2, -1]
    with notices("far-start"):
        found = sc.analyze(model)["R0"]
    assert found == pytest.approx(0.5 * np.linalg.solve(0.2 * np.eye(2) - older, s).sum(), rel=1e-7)


def vaccine(susceptible, vaccinated, start, **keys):
    equations = {
        "S": f"{susceptible} - 0.5 * S * I",
        "V": f"{vaccinated} - 0.15 * V * I",
        "I": "0.5 * (S + 0.3 * V) * I - 0.2 * I",
    }
    return model_of({"S": start, "V": 1 - start, "I": 1e-6}, equations, **keys)


@pytest.mark.parametrize(
    ("model", "said"),
    [
        (vaccine("-S / 1000", "S / 1000", 1), "R0 is 0.75, .* about 2.5.*campaign"),
        (vaccine("V / 1000", "-V / 1000", 0.2), "R0 is 2.5, .* about 1.1.*waned"),
    ],
)
def test_r0_after_a_campaign_or_its_waning_gets_a_warning(model, said):
    for ask in (r0_of, sc.analyze):
        with pytest.warns(sc.SweepcubeWarning, match=said) as caught:
            ask(model)
        assert [one.message.code for one in caught] == ["far-start"]


@pytest.mark.parametrize(
    "start",
    [
        {"S": 0.5, "I": 1e-6, "R": 0.5},  # without infection
        {"S": 0.22, "I": 0.0255, "R": 0.7545},  # endemic
        {"S": 0.1, "I": 1e-6, "R": 0.1},  # a population that has yet to grow
    ],
)
def test_vaccination_at_birth_gets_none_at_its_equilibrium(start):
    equations = {
        "S": "0.01 - S * I - 0.02 * S",
        "I": "S * I - 0.22 * I",
        "R": "0.01 + 0.2 * I - 0.02 * R",
    }
    with notices():
        assert r0_of(model_of(start, equations)) == pytest.approx(0.5 / 0.22)


def in_units(new, day, person, **table):
    """SIS with births, in which a day and a person are so many units."""
    new = f"({new}) * {person} / {day}".replace("t", f"(t / {day})")
    new = new.replace("S", f"(S / {person})").replace("I", f"(I / {person})")
    rates = {"S": f"({person} - S) / 100 / {day} - {new}", "I": f"{new} - I / 5 / {day}"}
    return system_of(model_of({"S": person, "I": person / 1000}, rates, epidemic=table))


@pytest.mark.parametrize(
    ("spellings", "verdict"),
    [
        (["S * I", "S * I + 0 * sin(t) * I", "S * I * (sin(t)^2 + cos(t)^2)"], None),
        (
            ["S * I * where(t < 0.3, 1, 0.5)", "S * I - floor(min(abs(t) / 0.3, 1)) * I * S / 2"],
            (0, 1),
        ),
        (
            [
                "S * I * (1 - (30 < t < 60) / 2)",
                "S * I * (1 + 0 * cos(t) - (abs(t - 45) < 15) / 2)",
            ],
            (0, 0),
        ),
        (
            ["S * I * (1 + (t > 50) * sin(t) / 2)", "S * I + where(t > 50, sin(t), 0) * S * I / 2"],
            (1, 1),
        ),
        (["S * I * exp(-t^2 / 100)", "(S * I * exp(-t^2 / 100) + 9 * I) - 9 * I"], (1, 1)),
        (["S * I / (1 + exp(t - 50))"], (0, 1)),
    ],
)
def test_changes_in_time_are_judged_alike_in_any_spelling_and_unit(spellings, verdict):
    for new in spellings:
        for day, person in ((1, 1), (1 / 365, 1e7), (86400, 1e-3)):
            system = in_units(new, day, person)
            assert can_change(system) == (verdict is not None), (new, day)
            assert time_dependence(system, system.parameters)[:2] == (verdict or (0, 0)), (new, day)


@pytest.mark.parametrize(
    ("declared", "refusal"),
    [
        ("S * (I + A / 2) / N", None),
        ("0.3 * I * S / N + 0.7 * S * N^-1 * I + A / N * S * 0.5 + 0", None),
        ("S * (I + A) / N", "not a term"),
        ("2 * S * (I + A / 2) / N", "not a term"),
        ("S + 0 * I", "0 when nobody is infected"),
    ],
)
def test_new_infections_are_checked_by_their_values(declared, refusal):
    equations = {
        "S": "1 - S * (I + A / 2) / N - N * S / 100",
        "I": "S * (I + A / 2) / N - I - N * I / 100",
        "A": "I - A",
    }
    table, define = {"new_infections": {"I": declared}}, {"N": "S + I + A"}
    model = model_of({"S": 9, "I": 1, "A": 0}, equations, "IA", epidemic=table, define=define)
    structure = Structure(system_of(model), model.parameters)
    if refusal:
        with pytest.raises(sc.SweepcubeError, match=refusal):
            check_table(structure)
    else:
        check_table(structure)
        assert sc.analyze(model)["R0"] == pytest.approx(1.5 / 1.1)


def test_a_forgotten_infected_state_is_refused_and_an_import_costs_only_its_runs():
    rates = {"S": "-S * (I + W)", "I": "S * (I + W) - I / 2", "W": "I - W"}
    model = model_of({"S": 1, "I": 0.01, "W": 0}, rates)
    with pytest.raises(sc.SweepcubeError, match="Add the state that feeds it"):
        sc.run({"model": model, "outputs": {"x": "Rt"}, "time": {"end": 1}})
    rates = {"S": "-S * (I + c)", "I": "S * (I + c) - I / 2"}
    model = model_of({"S": 0.99, "I": 0.01}, rates, parameters={"c": 0})
    with notices("missing-values"):
        found = r0_of(model, vary={"c": {"values": [0, 0.1, 0.2]}})
    np.testing.assert_allclose(found, [2, np.nan, np.nan])


@pytest.mark.parametrize(
    ("vectors", "exact"),
    [
        ("0.3 * Ih * (1 - Iv) - 0.1 * Iv", 45**0.5),
        ("0.3 * Ih - Iv * (0.1 + 0.3 * Ih)", 45**0.5),
        ("0.3 * Ih / (Sh + Ih) * (1 - Iv) - 0.1 * Iv", 45**0.5),
        ("(0.3 * Ih + 0.05 * Iv) * (1 - Iv) - 0.1 * Iv", 0.25 + (0.25**2 + 45) ** 0.5),
        ("0.3 * Ih - 0.1 * Iv", 45),  # shedding, which is no generation of its own
        ("0.3 * Ih - 0.1 * Iv - Iv^2", 45),
    ],
)
def test_vectors_whose_susceptibles_are_no_state_are_a_generation(vectors, exact):
    hosts = {"Sh": "0.05 * Ih - 0.75 * Iv * Sh", "Ih": "0.75 * Iv * Sh - 0.05 * Ih"}
    model = model_of({"Sh": 0.99, "Ih": 0.01, "Iv": 0}, {**hosts, "Iv": vectors}, ("Ih", "Iv"))
    assert r0_of(model) == pytest.approx(exact)
