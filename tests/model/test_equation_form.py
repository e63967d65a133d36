"""A built-in or SBML model has flows, and programs can still read and edit its equations."""

import pickle

import numpy as np
import pytest

import sweepcube as sc
from sweepcube.cube.store.identity import Identity
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.files.toml import read_toml
from sweepcube.model.catalog import built_in_files
from sweepcube.model.equivalence import computes_the_same
from sweepcube.model.model import system_of
from tests.model.test_flows import rates

AT = {"S": 500, "I": 100, "R": 400}  # where sir has 15 infections and 10 recoveries a day
# How releases 0.1.0 and 0.2.0 know each model in an unfinished sweep.
RELEASED_DIGESTS = {
    "seir_saturated": "53de5fbc8a36e8ea",
    "seitrv_caputo": "c22c76a9e9e55771",
    "sir": "ba8fff64145b6826",
    "sir_beddington": "211e790daeafc607",
    "sire_environment": "f0d20c5f2c5d3050",
}


@pytest.mark.parametrize("name", RELEASED_DIGESTS)
def test_a_built_in_model_is_its_file_and_has_its_released_digest(name):
    model, keys = sc.Model.load(name), read_toml(built_in_files()[name])
    assert "equations" not in keys and not system_of(model).equations
    assert computes_the_same(system_of(model), system_of(sc.Model(**keys)), {})
    digests = Identity.of(StoredStudy(sc.Study(model=name).to_dict())).digests
    assert digests["model"].startswith(RELEASED_DIGESTS[name])
    model.save("saved.toml")
    assert read_toml("saved.toml")["flows"] == keys["flows"]
    assert read_toml("saved.toml")["epidemic"] == keys["epidemic"]


def test_copies_keep_the_flows():
    sir = sc.Model.load("sir")
    for copy in (sc.Model(**sir.to_dict()), pickle.loads(pickle.dumps(sir)), sir.replace(order=1)):
        assert len(system_of(copy).declared_flows) == 2
        assert rates(copy, **AT) == pytest.approx({"S": -15, "I": 5, "R": 10})


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"equations": {"S": "-infection", "I": "infection", "R": "0"}}, [-15, 15, 0]),
        ({"equations": {"R": "gamma * I", "I": "infection - gamma * I", "S": "1"}}, [10, 5, 1]),
        ({"define": {"infection": "7"}}, [-7, -3, 10]),
        (
            {"parameters": {"beta": 0.3, "gamma": 0.2, "a": 1, "N": 1e3, "recovery": 1}},
            [-15, -5, 20],
        ),
        ({"initial": {"R": 0, "I": 1, "S": 9}}, [-15, 5, 10]),
    ],
)
def test_an_edit_of_the_equations_counts_no_flow_twice(changes, expected):
    sir = sc.Model.load("sir")
    for model in (sir.replace(**changes), sc.Model(**sir.to_dict() | changes)):
        assert list(rates(model, **AT).values()) == pytest.approx(expected)
        model.save("saved.toml", overwrite=True)
        assert list(rates(sc.Model.load("saved.toml"), **AT).values()) == pytest.approx(expected)


def test_flows_that_the_equations_hold_no_longer_do_not_decide_r0():
    keys = sc.Model.load("sir").to_dict()
    keys["equations"]["I"] += " - 0.05 * I"
    model = sc.Model(**keys)
    assert "flows_in_equations" not in model.to_dict()
    assert sc.analyze(model)["R0"] == pytest.approx(2)


def test_flows_are_replaced_or_added():
    sir = sc.Model.load("sir")
    replaced = sir.replace(flows={"catch": "S -> I: 3 * I", "recovery": "I -> R: I"})
    assert rates(replaced, **AT) == {"S": -300, "I": 200, "R": 100}
    added = sc.Model(**sir.to_dict(), flows={"waning": "R -> S: R / 100"})
    assert rates(added, **AT) == pytest.approx({"S": -11, "I": 5, "R": 6})
    assert "net" in system_of(sir.replace(define={"net": "infection - recovery"})).definitions


def test_an_output_may_use_a_flow_and_may_have_its_name():
    outputs = {"recovery": "cumulative(recovery)", "last": "final(R)"}
    cube = sc.run({"model": "sir", "time": {"end": 300}, "outputs": outputs})
    np.testing.assert_allclose(cube.recovery, cube["last"], rtol=1e-6)
    cube = sc.run({"model": "sir", "outputs": {"recovery": "1 / gamma", "weeks": "recovery / 7"}})
    np.testing.assert_allclose(cube.weeks, 10 / 7)
