"""What counts towards a study's identity, and what does not."""

import json

import pytest
from pydantic.fields import FieldInfo

import sweepcube as sc
from sweepcube.cube.store.changes import changes
from sweepcube.cube.store.identity import Identity, continuing
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.solve.settings import SolverSection
from tests.support.release_fixtures import STUDIES
from tests.support.studies import ROOT, sir


def stored(study=None, **tables):
    return StoredStudy({**sc.Study(**study or sir()).to_dict(), **tables})


def differences(one, other):
    return Identity.of(one).differences(Identity.of(other))


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_matches_the_identity_that_0_2_0_stored(name):
    folder = ROOT / "tests" / "fixtures" / "0.2.0" / f"{name}_unfinished.zarr.partial"
    (about,) = folder.glob("*.draft/about.json")
    released = Identity.noted_in(json.loads(about.read_bytes()))
    assert Identity.of(stored(STUDIES[name])).matches(released)


@pytest.mark.parametrize("table", [{"a": 1}, [{"a": 1}], "text"])
def test_a_new_table_counts(table):
    assert differences(stored(new=table), stored()) == ["[new]"]
    assert differences(stored(), stored(new=table)) == ["[new]"]
    assert changes(stored(new=table), stored()).startswith("[new] ")


def test_the_order_of_a_new_table_counts_and_an_empty_one_does_not():
    one, other = stored(new={"a": 1, "b": 2}), stored(new={"b": 2, "a": 1})
    assert (differences(one, other), changes(one, other)) == (["[new]"], "the order of [new]")
    assert differences(stored(new={}), stored()) == []


def test_the_order_of_the_states_counts():
    study = stored()
    other = study.with_value("model", "equations", dict(reversed(study.model["equations"].items())))
    assert differences(other, study) == ["[model]"]
    assert changes(other, study) == "the order of [equations]"


def test_what_changes_no_run_is_exempt():
    study = stored(title="t", labels={"beta": "b"}, fit={"starts": 8}, storage={"compress": True})
    study = study.with_value("solver", "check", False).with_value("design", "n", 128)
    assert differences(study.with_value("model", "name", "other"), stored()) == []
    assert differences(study.with_value("solver", "check", "all"), stored()) == ["[solver]"]
    assert differences(stored(sir(8, "lhs")), stored(sir(16, "lhs"))) == ["[design]"]


def test_a_new_solver_key_counts_only_away_from_its_default(monkeypatch):
    study = stored()
    monkeypatch.setitem(SolverSection.model_fields, "noise", FieldInfo(default="none"))
    assert differences(study.with_value("solver", "noise", "none"), study) == []
    assert differences(study.with_value("solver", "noise", "poisson"), study) == ["[solver]"]


def test_only_open_choices_are_taken_from_an_earlier_sweep():
    earlier = Identity.of(stored().with_value("design", "seed", 7).with_value("solver", "step", 2))
    assert continuing(stored(), earlier).design.seed == 1
    open_seed = continuing(stored(sir(design={"n": 64})), earlier)
    assert (open_seed.design.seed, open_seed.solver.step) == (7, 2)
    assert Identity.of(open_seed).matches(earlier)
