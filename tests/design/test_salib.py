from pathlib import Path

import numpy as np
import openpyxl
import pytest
from SALib import ProblemSpec
from SALib.sample import sobol as salib_sobol
from SALib.util import read_param_file

import sweepcube as sc

NAMES = list("abcdefg")
PROBLEM = {
    "num_vars": 7,
    "names": NAMES,
    "bounds": [[0, 2], [1, 100], [5, 0.5], [0, 3, 1, 2], [0.1, 0.4], [1, 5, 0.25], [2, 3, 1]],
    "dists": ["unif", "logunif", "norm", "truncnorm", "lognorm", "triang", "weibull"],
    "groups": ["a", "h", "a", "k", "h", "k", "k"],
}


def study(vary):
    model = {"parameters": dict.fromkeys(NAMES, 1)}
    return sc.Study(model=model, vary=vary, design={"n": 8, "seed": 3}, outputs={"y": "a"})


def assert_samples_as(vary, problem):
    cube = sc.run(study(vary))
    expected = salib_sobol.sample(dict(problem), 8, calc_second_order=False, seed=3)
    np.testing.assert_allclose(
        np.column_stack([cube[name] for name in problem["names"]]), expected, rtol=1e-13
    )


def test_a_problem_there_and_back():
    assert_samples_as(PROBLEM, PROBLEM)
    assert_samples_as(ProblemSpec(PROBLEM), PROBLEM)
    assert study(PROBLEM).to_salib() == PROBLEM


@pytest.mark.parametrize(
    "text",
    [
        "a 0 1\nb -2 5e0\n",
        "a,0,1,x,unif\nb,5,2,y,norm\nc,1,9,x,logunif\n",
        "a\t0\t1\tNA\tunif\nb\t2\t3\tNA\tweibull\n",
    ],
)
def test_a_parameter_file_there_and_back(text):
    Path("clean.txt").write_text(text)
    Path("saved.txt").write_text(
        "# name, bounds\n\n" + text.replace("\n", "\r\n"), encoding="utf-16"
    )
    problem = read_param_file("clean.txt")
    assert_samples_as("saved.txt", problem)
    study("clean.txt").to_salib("written.txt")
    assert_samples_as("clean.txt", read_param_file("written.txt"))


@pytest.mark.parametrize(
    ("vary", "expected"),
    [
        ({**PROBLEM, "num_vars": 6}, "as many bounds"),
        ({**PROBLEM, "dists": ["normal"] * 7}, "Did you mean 'norm'"),
        ({**PROBLEM, "dists": ["unif"] * 7}, "bounds of unif are low, high"),
        ({**PROBLEM, "group": []}, "Did you mean 'groups'"),
    ],
)
def test_refusals(vary, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        study(vary)


def test_what_salib_cannot_hold():
    with pytest.raises(sc.SweepcubeError, match="SALib has no form"):
        study({"a": {"dist": "gamma", "shape": 1, "scale": 1}}).to_salib()
    with pytest.raises(sc.SweepcubeError, match="no room for the bounds or group of d"):
        study(PROBLEM).to_salib("file.txt")


@pytest.mark.parametrize(
    "entry",
    [
        {"choices": [0, 1]},
        {"dist": "integer", "low": 0, "high": 3},
        {"dist": "pert", "low": 0, "mode": 1, "high": 3},
    ],
)
def test_what_salib_lacks_is_refused_by_name(entry):
    with pytest.raises(sc.SweepcubeError, match=r"\[vary\] b = .*SALib has no form"):
        study({"a": [0, 1], "b": entry}).to_salib()


def test_a_correlation_is_not_dropped_silently():
    design = {"kind": "lhs", "correlation": [["a", "b", 0.5]]}
    with pytest.raises(sc.SweepcubeError, match="has no correlations"):
        sc.Study(vary={"a": [0, 1], "b": [0, 1]}, design=design).to_salib()


def test_a_lognormal_by_its_mean_and_sd_is_exported_by_its_logarithm():
    vary = {"a": {"dist": "lognormal", "mean": 5, "sd": 2}}
    assert_samples_as(vary, study(vary).to_salib())


def test_names_and_groups_with_spaces_between_tabs():
    Path("tabs.txt").write_text("birth rate\t0\t2\tvital rates\ndeath rate\t1\t3\tother\n")
    model = {"parameters": {"birth_rate": 1, "death_rate": 1}}
    found = sc.Study(model=model, vary="tabs.txt", outputs={"y": "birth_rate"}).to_salib()
    expected = read_param_file("tabs.txt", delimiter="\t")
    assert (found["bounds"], found["groups"]) == (expected["bounds"], expected["groups"])
    assert found["names"] == ["birth_rate", "death_rate"]


def test_a_parameter_file_as_a_workbook():
    book = openpyxl.Workbook()
    for row in (["# name", "low", "high"], ["a", 0, 1.234], [], ["b", "-2,5", 5]):
        book.active.append(row)
    book.save("problem.xlsx")
    assert study("problem.xlsx").to_salib()["bounds"] == [[0, 1.234], [-2.5, 5]]
