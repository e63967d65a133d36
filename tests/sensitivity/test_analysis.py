"""What all analyses share."""

import numpy as np
import pytest

import sweepcube as sc
from sweepcube.cube.quantity import Quantity
from sweepcube.cube.scan import Workers
from sweepcube.reporting.index_kinds import INDEX_KINDS
from tests.support.notices import notices
from tests.support.studies import function


@pytest.mark.parametrize(
    ("method", "kind"), [(sc.prcc, "lhs"), (sc.morris, "morris"), (sc.given_data, "sobol")]
)
def test_failed_runs_are_refused_unless_dropped(method, kind):
    with notices("missing-values"):
        cube = sc.run(
            function(
                {"y": "a + sqrt(0.9 - b)"},
                {"a": [0, 1], "b": [0, 1]},
                {"kind": kind, "n": 128, "seed": 1},
            )
        )
    with pytest.raises(sc.SweepcubeError, match=r"no value.*b in \["):
        method(cube)
    found = method(cube, drop_failed=True)
    assert found.attrs.get("dropped_runs") or found.attrs["dropped_blocks"]
    assert np.isfinite(found.drop_vars("reason").to_dataarray()).all()


@pytest.mark.parametrize(
    ("kind", "design"),
    [("sobol", "saltelli"), ("prcc", "lhs"), ("morris", "morris"), ("given_data", "lhs")],
)
def test_an_analysis_returns_its_notices_and_the_verb_emits_them(kind, design):
    design = {"kind": design, "n": 64, "seed": 1}
    cube = sc.run(function({"y": "0 * a"}, {"a": [0, 1], "b": [0, 1]}, design))
    with notices():
        result, found = INDEX_KINDS[kind].analysis().of(Quantity(cube, "y"), Workers())
    assert [(notice.code, notice.outputs) for notice in found] == [("constant-output", ("y",))]
    assert (result.attrs["kind"], result.attrs["warnings"]) == (kind, "")
    with notices("constant-output"):
        assert getattr(sc, kind)(cube).identical(result)
