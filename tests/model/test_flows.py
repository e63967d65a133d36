"""[flows]: what they add to each state, and how their mistakes are named."""

import numpy as np
import pytest

import sweepcube as sc
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.printer import write_formulas
from sweepcube.model.model import system_of
from tests.support.notices import notices


def rates(model, **states):
    system = system_of(model)
    found = evaluate(list(system.rates.values()), {**system.parameters, **states})
    return dict(zip(system.states, map(float, found), strict=True))


def by_age(values, dims=("age",)):
    return {"dims": list(dims), "values": values}


@pytest.mark.parametrize(
    ("flow", "expected"),
    [
        ("A -> B: 7", [-7, 7, 0]),
        ("A→B:7", [-7, 7, 0]),
        ("A --> 2·B: 7", [-7, 14, 0]),
        ("A \u2013> (A / 4) B: 7", [-7, 3.5, 0]),
        ("-> B: 7", [0, 7, 0]),
        ("A -> : 7", [-7, 0, 0]),
        ("∅ -> B: 7", [0, 7, 0]),
        ("2 A + B -> C: k * A^2 * B", [-12, -6, 6]),
        ("2A + B -> 0.5*C: 6", [-12, -6, 3]),
        ("A + A -> C: 1", [-2, 0, 1]),
        ("A + B -> 2 B: 3", [-3, 3, 0]),
        ("A + B -> B + C: 3", [-3, 0, 3]),
        ("A -> k B + (1 - k + 1) * C: 4", [-4, 2, 6]),
    ],
)
def test_a_flow_takes_from_its_left_and_adds_to_its_right(flow, expected):
    model = sc.Model(
        parameters={"k": 0.5},
        initial={"A": 2, "B": 3, "C": 0},
        flows={"f": flow},
        equations=dict.fromkeys("CBA", 0),
    )
    assert rates(model, A=2, B=3, C=0) == dict(zip("ABC", expected, strict=True))
    assert model.states == ["A", "B", "C"]


def test_flows_and_equations_add_up_and_a_flow_is_a_definition():
    model = sc.Model(
        parameters={"k": 0.5},
        initial={"x": 1, "y": 0},
        define={"double": "2 * decay"},
        flows={"decay": "x -> y: k * x"},
        equations={"x": "-0.25 * x"},
    )
    outputs = {"y": "final(y)", "passed": "cumulative(double)"}
    cube = sc.run({"model": model, "time": {"end": 2}, "outputs": outputs})
    exact = 2 / 3 * (1 - np.exp(-1.5))
    np.testing.assert_allclose([cube.y[0], cube.passed[0]], [exact, 2 * exact], rtol=1e-6)
    assert sc.Model(**model.to_dict()).to_dict() == model.to_dict()


def test_arrays_broadcast_and_age():
    model = sc.Model(
        dimensions={"age": ["0-4", "5:64", "65+"]},
        parameters={"a": by_age([1, 2, 3])},
        initial={"S": by_age(1), "D": 0},
        flows={
            "births": "-> S[0-4]: 1000",
            "ageing": "S -> shift(S, age): a * S",
            "deaths": "S -> D: 0.1 * S",
            "special": "S[5:64] -> S[65+]: 0.01",
        },
    )
    found = rates(model, **{"S[0-4]": 10, "S[5:64]": 20, "S[65+]": 30})
    assert list(found.values()) == pytest.approx([989, 10 - 42.01, 40 - 93 + 0.01, 6])


def test_a_rate_with_a_dimension_that_its_states_lack_is_refused():
    keys = {"dimensions": {"age": 2}, "initial": {"S": by_age(1)}}
    with pytest.raises(sc.SweepcubeError, match="none of the flow's states is on age"):
        sc.Model(**keys, flows={"f": "S[0] -> S[1]: 0.1 * S"})


def test_a_state_on_both_sides_is_a_source_if_it_loses_more():
    flows = {"f": "(2 / V) A + (1 / V) B -> (1 / V) A + (3 / V) B: 6"}
    model = sc.Model(parameters={"V": 3}, initial={"A": 1, "B": 1}, flows=flows)
    (flow,) = system_of(model).flows
    assert (flow.sources, flow.targets, rates(model)) == (["A"], ["B"], {"A": -2, "B": 4})


def test_losses_per_head_share_one_product():
    flows = {"death": "I -> : mu * I", "recovery": "I -> R: I / days"}
    model = sc.Model(parameters={"mu": 0.5, "days": 4}, initial={"I": 1, "R": 0}, flows=flows)
    assert rates(model, I=8) == {"I": -6, "R": 2}
    assert write_formulas([system_of(model).rates["I"]], ())[0] == ["-((mu + 1 / days) * I)"]


def test_ageing_goes_along_the_named_dimension():
    both = ("age", "town")
    model = sc.Model(
        dimensions={"age": 2, "town": 2},
        parameters={"a": by_age([[1, 2], [3, 4]], both)},
        initial={"S": by_age(1, both)},
        flows={"ageing": "S -> shift(S, age): a"},
    )
    assert list(rates(model).values()) == [-1, -2, 1 - 3, 2 - 4]


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ("k * A", "one arrow"),
        ("A -> B", "its rate"),
        ("A -> B -> A: k", "one arrow"),
        ("A <-> B: k", "each direction"),
        ("-> : k", "changes no state"),
        ("A -> b: k", "Did you mean 'B'"),
        ("A -> k: k", "no initial value"),
        ("A -> B +: k", "is no state"),
        ("A -> B: kk * A", "Did you mean 'k'"),
        ("A -> B: f", "cyclic"),
        ("A -> shift(B, age): k", "no dimension 'age'"),
        ("A B -> : k", "between A and B"),
        ("A, B -> : k", "between A and B"),
        ("-> 2 * A * B: k", "between A and B"),
        ("A ⇌ B: k", "each direction"),
    ],
)
def test_a_mistake_names_its_flow(flow, message):
    with pytest.raises(sc.SweepcubeError, match=message) as raised:
        sc.Model(parameters={"k": 1}, initial={"A": 1, "B": 0}, flows={"f": flow, "g": "A -> B: 1"})
    assert "[flows] f" in str(raised.value)


def test_an_equation_that_repeats_a_flow_is_named():
    keys = {"initial": {"A": 1, "B": 0}, "flows": {"decay": "A -> B: 0.5 * A"}}
    with notices("repeated-flow"):
        sc.Model(**keys, equations={"A": "1 - A / 2"})
    sc.Model(**keys, equations={"A": "decay", "B": "-decay"})


def test_a_flow_cannot_take_the_name_of_a_state():
    with pytest.raises(sc.SweepcubeError, match="also defined"):
        sc.Model(initial={"A": 1}, flows={"A": "A -> : A"})


def test_new_infections_are_the_flows_from_uninfected_states():
    model = sc.Model(
        initial={"S": 99, "E": 0, "I": 1, "W": 500, "R": 0},
        flows={
            "infection": "S -> E: S * (0.002 * I + 0.001 * W)",
            "onset": "E -> I: E / 4",
            "shedding": "-> W: 0.05 * I",
            "decay": "W -> : W / 2",
            "recovery": "I -> R: I / 10",
        },
        epidemic={"infected": ["E", "I", "W"]},
    )
    result = sc.analyze(model)
    assert result["R0"] == pytest.approx(100 * (0.002 + 0.001 * 0.05 * 2) * 10, rel=1e-12)
    assert result["R0_parts"]["by_term"] == {"infection": pytest.approx(result["R0"])}
    assert "→" in model._repr_html_()
