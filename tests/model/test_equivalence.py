"""Which changes to a model's text leave it the same model."""

import pytest

import sweepcube as sc
from sweepcube.model.equivalence import computes_the_same
from sweepcube.model.model import system_of

KEYS = {
    "parameters": {"k": 1, "c": 2},
    "initial": {"A": "2 * c", "B": 0},
    "define": {"total": "A + B"},
    "equations": {"A": "-k * A", "B": "k * A"},
    "events": [{"when": "A < 1", "set": {"A": "A + c"}}],
}
OUTPUTS = {"last": "final(total)", "twice": "2 * last"}


@pytest.mark.parametrize(
    ("changes", "same"),
    [
        ({"equations": {}, "flows": {"decay": "A -> B: A * k"}}, True),
        ({"initial": {"A": "c + c", "B": 0}, "define": {"total": "B + A", "spare": "k"}}, True),
        ({"equations": {"B": "k * A", "A": "-k * A"}}, False),
        ({"equations": {"A": "-k * A", "B": "k * B"}}, False),
        ({"parameters": {"k": 1, "c": 3}}, False),
        ({"initial": {"A": "c * c", "B": 0}}, False),
        ({"define": {"total": "A"}}, False),
        ({"define": {"total": "A + B", "last": "k"}}, False),
        ({"events": [{"when": "A < 1", "set": {"A": "A + c"}, "once": True}]}, False),
        ({"events": [{"when": "A < 1", "set": {"B": "A + c"}}]}, False),
        ({"order": 0.9}, False),
    ],
)
def test_a_model_is_the_same_only_if_all_that_it_computes_is(changes, same):
    new, old = (system_of(sc.Model(**keys)) for keys in (KEYS | changes, KEYS))
    assert computes_the_same(new, old, OUTPUTS) == same
