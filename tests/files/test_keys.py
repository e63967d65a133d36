"""A message names a key as the user has to write it, whichever reader finds the fault."""

from pathlib import Path

import pytest

import sweepcube as sc
from tests.support.observations import read

ARRAY = {"dims": ["age"], "file": "data.csv", "column": "beta"}


@pytest.mark.parametrize(
    ("reader", "key"),
    [
        (lambda: read("data.csv"), "[fit] decimal"),
        (lambda: sc.Study(model="sir", design={"file": "data.csv"}), "[design] decimal"),
        (lambda: sc.Model(series={"beta": {"file": "data.csv"}}), "decimal"),
        (lambda: sc.Model(dimensions={"age": 2}, parameters={"c": ARRAY}), "decimal"),
        (lambda: sc.collect("data.csv", inputs=["beta"]), "--decimal (decimal=)"),
    ],
)
def test_each_caller_spells_its_keys(reader, key):
    Path("data.csv").write_text("t;beta;active\n1;1,234;1,234\n2;2,500;2,500\n")
    with pytest.raises(sc.SweepcubeError) as caught:
        reader()
    assert f'set {key} to "." or ","' in str(caught.value)
