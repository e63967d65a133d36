"""What counts as a multiple of a flow does not depend on how either is written."""

import pytest

import sweepcube as sc
from sweepcube.expr.scope import Scope
from sweepcube.model.flow_multiples import multiples_of_flows
from sweepcube.model.model import system_of

FORMS = [
    {"flows": {"a": "S -> I: b * S * I / N", "c": "I -> R: g * I", "d": "R -> : R / 4"}},
    {"equations": {"S": "-I * b / N * S", "I": "(b * S / N - g) * I", "R": "g * I - 0.25 * R"}},
    {
        "equations": {
            "S": "-b * S * I / N",
            "I": "b * S * I / N - g * I",
            "R": "(4 * g * I - R) / 4",
        }
    },
]
FLOWS = [
    "g * I",
    "I * g / N",
    "b * I * (S / N)",
    "(t > 9) * g * I",
    "R / 4",
    "0.25 * R",
    "I + g * I",
]
OTHERS = ["I", "I / N", "R", "R / N", "b * I", "g * I / g", "g * I > 1", "g * S", "g * I^2"]


@pytest.mark.parametrize("form", FORMS)
def test_multiples_of_flows_are_told_from_prevalences(form):
    keys = {"parameters": {"b": 0.3, "g": 0.1, "N": 100}, "initial": {"S": 99, "I": 1, "R": 0}}
    system = system_of(sc.Model(**keys, **form))
    roots = {text: Scope(system.meanings).read(text) for text in FLOWS + OTHERS}
    found = multiples_of_flows(list(roots.values()), system.flows, system)
    assert [text for text, root in roots.items() if root in found] == FLOWS
