"""A plan is built once. Later choices change only its design or its solver."""

from unittest import mock

import numpy as np
import pytest

import sweepcube as sc
from sweepcube.study.checks import check_names
from sweepcube.study.plan import make_plan
from tests.support.studies import function, sir

SCENARIOS = {"open": {}, "closed": {"beta": "beta / 2"}}


def test_a_changed_plan_is_the_plan_of_the_changed_study():
    changed = make_plan(sir(8, scenarios=SCENARIOS)).with_design(n=16).with_solver(rtol=1e-8)
    built = make_plan(sir(16, scenarios=SCENARIOS, solver={"rtol": 1e-8}))
    assert list(changed.to_table().items()) == list(built.to_table().items())
    assert changed.problem.settings.rtol == 1e-8
    np.testing.assert_array_equal(changed.cases.rows(0, 128), built.cases.rows(0, 128))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda plan: plan.with_design(seed="x"), r"\[design\] seed"),
        (lambda plan: plan.with_design(n=2**31), "the limits are"),
        (lambda plan: plan.with_solver(rtol=1), r"\[solver\] rtol"),
        (lambda plan: plan.with_solver(method="abm", step=1e-12), r"\[solver\] step"),
    ],
)
def test_a_change_is_checked(change, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        change(make_plan(sir()))


def test_a_run_builds_its_plan_once(monkeypatch):
    checked = mock.Mock(wraps=check_names)  # each build of a plan calls it once
    monkeypatch.setattr("sweepcube.study.plan.check_names", checked)
    design = {"tolerance": 0.02, "max_n": 2**16}  # with no seed, so that one is chosen
    study = sc.Study(**function({"y": "a + 2 * b"}, {"a": [0, 1], "b": [0, 1]}, design))
    assert sc.info(sc.run(study, "cube.nc", n=64))["design"]["n"] > 64
    assert checked.call_count == 1
