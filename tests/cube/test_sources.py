"""In a query, a parameter or a definition has the value that it has in an output."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import sweepcube as sc
from tests.support.figures import drawn
from tests.support.labelled_cubes import stored
from tests.support.notices import notices

MODEL = {
    "dimensions": {"age": ["young", "old"]},
    "series": {"m": {"times": [0, 2], "values": [1, 3]}},
    "parameters": {
        "beta": 0.4,
        "gamma": 0.1,
        "cut": 0,
        "size": 2,
        "N": {"dims": ["age"], "values": [3, 5]},
        "C": {"dims": ["age", "age"], "values": [[4, 1], [2, 3]]},
    },
    "define": {
        "period": "1 / gamma",
        "ratio": "beta * (1 - cut) * period",
        "contacts": "C @ N",
        "weighted": "beta * C",
        "level": "m(size / 2)",
        "flow": "beta * y",
    },
    "initial": {"y": "size * gamma"},
    "equations": {"y": "-flow"},
}
SCENARIOS = {
    "base": {},
    "lockdown": {"β": "0.2 * beta", "C": "C / 2"},
    "constant": {"beta": 0.25, "N": [1, 2], "N[young]": "size"},
    "swapped": {"beta": "cut + gamma", "cut": "beta", "size": "period / 4"},
}
EXPRESSIONS = [
    "beta / gamma",
    "beta / gamma < 1",
    "β * cut",
    "gamma + 0",
    "period",
    "ratio",
    "size",
    "y_init",
    "level",
    "N",
    "N[old]",
    "sum(N * beta)",
    "contacts",
    "contacts[old]",
    "C[young, old]",
    "C[old, old]",
    "weighted[old, young]",
    "final(y) * ratio",
    "final(beta * y)",
]


@pytest.fixture(scope="module")
def cube():
    outputs = {"y": "y", "b": "beta", **{f"out{i}": text for i, text in enumerate(EXPRESSIONS)}}
    study = {
        "model": MODEL,
        "parameters": {"size": 3},
        "vary": {"beta": [0.3, 0.6], "gamma": [0.08, 0.12], "N[old]": [4, 6], "C[old,old]": [1, 2]},
        "design": {"kind": "lhs", "n": 40, "seed": 1},
        "scenarios": SCENARIOS,
        "time": {"end": 1, "save_every": 0.5},
        "outputs": outputs,
    }
    return sc.run(study)


def output_of(cube, text):
    return cube[f"out{EXPRESSIONS.index(text)}"]


def column(cube, text):
    (found,) = sc.query(cube, columns=[text]).values()
    return found


@pytest.mark.parametrize("text", EXPRESSIONS)
@pytest.mark.parametrize("scenarios", [slice(None), "swapped", ["swapped", "lockdown"]])
def test_an_expression_equals_its_output_in_each_scenario(cube, text, scenarios):
    part = cube.sel(scenario=scenarios)
    expected = output_of(part, text)
    found = column(part, text).broadcast_like(expected).transpose(*expected.dims)
    np.testing.assert_allclose(found, expected, rtol=1e-13)


def test_only_what_a_scenario_changes_has_that_dimension(cube):
    assert column(cube, "period").dims == ("run",)
    assert column(cube, "contacts").dims == ("run", "scenario", "age")


@pytest.mark.parametrize(
    "text", ["C[old, old][lockdown]", "C[lockdown, old, old]", "(1 * C[old, old])[lockdown]"]
)
def test_an_entry_of_a_matrix_in_one_scenario(cube, text):
    np.testing.assert_array_equal(column(cube, text), cube["C[old,old]"] / 2)


def test_conditions_sorting_and_groups(cube):
    meets = output_of(cube, "beta / gamma < 1")
    summary = sc.query(cube, "beta / gamma < 1", summary=True)
    np.testing.assert_array_equal(summary.runs, meets.sum("run"))
    assert 0 < summary.runs.sel(scenario="lockdown") < 40
    found = sc.query(cube, "(beta / gamma)[lockdown] < 1")
    xr.testing.assert_identical(found, cube.isel(run=meets.sel(scenario="lockdown").values == 1))
    order = np.argsort(output_of(cube, "ratio").sel(scenario="swapped").values)
    np.testing.assert_array_equal(sc.query(cube, sort="ratio[swapped]").run, order)
    assert list(sc.query(cube, summary=True, by="beta[constant]")["beta[constant]"]) == [0.25]
    for question in ({"where": "beta > 0.4"}, {"sort": "beta"}, {"by": "beta", "summary": True}):
        with pytest.raises(sc.SweepcubeError, match="a value for each scenario"):
            sc.query(cube, **question)


def test_a_column_has_each_scenarios_value_and_the_coordinate_keeps_the_designs(cli, cube):
    found = sc.query(cube, columns="beta")
    np.testing.assert_array_equal(found["(beta)"], cube.b)
    np.testing.assert_array_equal(found["beta"], cube.beta)
    printed = cli("query", stored(cube), "--columns", "beta", "--format", "csv").stdout
    np.testing.assert_allclose(pd.read_csv(io.StringIO(printed)).beta, cube.b.values.ravel())
    summary = sc.query(cube, summary=True, workers=2)
    np.testing.assert_array_equal(summary.beta, summary.b)


def test_a_selection_without_the_scenarios_still_knows_them(cube):
    part = sc.query(cube, columns="b[lockdown]")
    assert "scenario" not in part.coords
    np.testing.assert_array_equal(column(part, "beta[lockdown]"), part["b[lockdown]"])
    assert list(column(part, "ratio").scenario) == list(SCENARIOS)


def test_indices_and_plots(cube):
    found, expected = (sc.prcc(cube.isel(scenario=[0, 3]), name) for name in ("beta", "b"))
    np.testing.assert_array_equal(found.prcc, expected.prcc)
    for x, values in (("beta", cube.beta), ("beta[lockdown]", 0.2 * cube.beta)):
        across = drawn(cube, "scatter", output="ratio", x=x).lines[0].get_xdata()
        np.testing.assert_array_equal(across, np.sort(values))
    pyplot.close("all")


def test_what_the_cube_cannot_tell_is_refused(cube):
    with pytest.raises(sc.SweepcubeError, match="flow changes during a run"):
        sc.query(cube, "flow > 1")
    with pytest.raises(sc.SweepcubeError, match="lacks the varied parameter gamma"):
        sc.query(cube.drop_vars("gamma"), "period > 1")


def test_a_grid_axis_in_one_scenario_keeps_its_lines_and_its_zero():
    study = {
        "model": {"parameters": {"a": 1}},
        "vary": {"a": {"low": -0.7, "high": 1.4, "num": 22}},
        "scenarios": {"base": {}, "twice": {"a": "2 * a"}},
        "outputs": {"y": "a"},
    }
    cube = sc.run(study)
    assert sc.query(cube, summary=True, by="a[base]").sizes["a[base]"] == 22
    assert list(sc.query(cube, "a[twice] == 0").run) == [7]


def test_a_definition_of_a_parameter_that_events_change_has_its_first_value():
    model = {
        "parameters": {"cut": 0.25},
        "define": {"kept": "1 - cut"},
        "initial": {"y": 1},
        "equations": {"y": "-kept * y"},
        "events": [{"at": 1, "set": {"cut": 0.5}}],
    }
    cube = sc.run({"model": model, "time": {"end": 2}, "outputs": {"y": "y"}})
    with notices("first-value"):
        assert column(cube, "kept") == 0.75
    with pytest.raises(sc.SweepcubeError, match="events change cut"):
        column(cube, "integral(kept * y)")


def test_an_order_that_only_a_scenario_sets():
    model = {"initial": {"y": 1}, "equations": {"y": "-y"}}
    scenarios = {"ordinary": {}, "memory": {"order": 0.8}}
    study = {"model": model, "scenarios": scenarios, "outputs": {"start": "y_init"}}
    assert column(sc.run(study), "order").values.tolist() == [[1, 0.8]]
