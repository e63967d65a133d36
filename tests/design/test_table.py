"""Which rows and columns of a file become runs."""

import re
from pathlib import Path

import pytest

import sweepcube as sc
from tests.support.notices import notices
from tests.support.studies import ROOT

FILES = ROOT / "tests" / "fixtures" / "tables"
RUNS = {"beta": [0.3, 0.4], "gamma": [0.1, 0.2]}


def columns(file):
    if isinstance(file, str):
        Path("table.csv").write_text(file, encoding="utf-8")
        file = "table.csv"
    study = sc.Study(model="sir", design={"file": str(file)}, outputs={"R0": "R0"})
    return {name: entry["values"] for name, entry in study.to_dict()["vary"].items()}


def test_the_default_table_of_r():
    assert columns(FILES / "r_table.txt") == RUNS
    with notices("unnamed-column"):
        assert columns("beta gamma\n1 0.3 0.1\n2 0.4 0.2\n") == RUNS


@pytest.mark.allow_notices("unused-column")
@pytest.mark.parametrize(
    ("file", "count", "named"),
    [
        (FILES / "mean_row.csv", 2, r"line 4 \(Mean\), line 5 \(SD\)"),
        ("id,beta\nMedian,0.35\n1,0.3\n2,0.4\n97.5%,#NUM!\n", 2, r"2 \(Median\), line 5"),
        ("id,beta\n1,0.3\n2,0.4\nMittelwert,0.35\n", 2, "Mittelwert"),
        ("id,beta\n1,0.3\n2,0.4\n,0.7\n", 2, "line 4"),
        ("beta,\n0.3,\n0.4,\n0.35,mean\n", 2, "line 4"),
        ("site,beta\nA,0.3\nB,0.4\nAverage,0.35\nStd. dev.,0.07\n", 2, "Average.*Std"),
        ("site,beta\nA,0.3\nB,0.4\nC,0.8\nmax,0.8\n", 3, "max"),
        ("beta\n0.3\n0.4\n0.5\n\n0.4\n", 3, "line 6"),
        ("beta,gamma\n0.3,0.1\n0.4,0.2\n0.4,0.1\n0.9,0.8\n0.5,0.3\n", 4, "line 6"),
    ],
)
def test_summary_rows_are_left_out(file, count, named):
    with notices("summary-row", also=["unused-column"]) as texts:
        beta = columns(file)["beta"]
    assert re.search(named, texts["summary-row"])
    assert len(beta) == count and beta[:2] == [0.3, 0.4]


@pytest.mark.allow_notices("unused-column")
@pytest.mark.parametrize(
    "text",
    [
        "scenario,beta\nmin,0.2\nmean,0.3\nmax,0.4\n",
        "scenario,beta\nlow,0.2\nhigh,0.4\nmean,0.3\n",
        "scenario,beta\nbase,0.3\nlow,0.2\nhigh,0.4\nmax,0.9\n",
        "cover,beta\n0,0.2\n0,0.4\n50%,0.3\n",
        "beta,gamma\n" + "0.2,0.1\n" * 6,
        "state,beta\nND,0.2\nMN,0.4\nSD,0.31\n",
        "beta,gamma\n0.2,0.1\n0.2,0.3\n0.4,0.1\n0.4,0.3\n0.3,0.2\n",
    ],
)
def test_scenarios_and_centre_points_stay(text):
    assert len(columns(text)["beta"]) == text.count("\n") - 1


@pytest.mark.allow_notices("unused-column")
def test_doubtful_rows_and_columns_are_named():
    with notices("unnumbered-row", also=["unused-column"]) as texts:
        assert columns("id,beta\n1,0.3\n2,0.4\nbest,0.33\n") == {"beta": [0.3, 0.4, 0.33]}
    assert "line 4 (best)" in texts["unnumbered-row"]
    with notices("unused-column") as texts:
        assert list(columns("n,beta\n1,0.3\n2,0.4\n3,0.5\n")) == ["beta"]
    assert "parameters: n" in texts["unused-column"]
    with notices("column-case"):
        assert columns("n\n500\n800\n") == {"N": [500, 800]}
    with notices("possible-gap-code") as texts:
        columns("beta\n0.3\n-999\n")
    assert "line 3 has -999 under beta" in texts["possible-gap-code"]


@pytest.mark.parametrize("error", ["#DIV/0!", "#¡VALOR!", "#NAME?"])
def test_the_remedy_for_a_spreadsheets_error_works(error):
    with pytest.raises(sc.SweepcubeError, match=r"line 3.*spreadsheet's error.*remove the row\.$"):
        columns(f"beta,gamma\n0.3,0.1\n{error},0.5\n0.4,0.2\n")
    assert columns("beta,gamma\n0.3,0.1\n0.4,0.2\n") == RUNS


@pytest.mark.allow_notices("unused-column")
def test_rows_of_data_are_not_skipped_in_silence():
    with notices("commented-data", also=["unused-column"]) as texts:
        assert columns("scenario,beta\n#1,0.1\n#2,0.2\nbase,0.3\n") == {"beta": [0.3]}
    assert "lines 2, 3" in texts["commented-data"]
    with notices("commented-data") as texts:
        assert columns("beta gamma\n0.3 0.1\n# 0.5 0.1\n0.4 0.2\n") == RUNS
    assert "line 3" in texts["commented-data"]
    assert columns("beta,gamma\n0.3,0.1\n# 2 from Smith, 2020\n0.4,0.2\n") == RUNS


def test_too_long_a_table_is_refused_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr("sweepcube.limits.TABLE_VALUES", 20)
    study = {"model": "sir", "design": {"file": "rows.csv"}}
    Path("rows.csv").write_text("Draws 1\nbeta,gamma\n" + "0.3,0.1\n\n# 2\n" * 10)
    assert sc.Study(**study).runs == 10
    Path("rows.csv").write_text("beta,gamma\n" + "0.3,0.1\n" * 11)
    monkeypatch.delattr("sweepcube.files.sheet._split")
    with pytest.raises(sc.SweepcubeError, match="at most 20 values, which for 2 parameters is 10"):
        sc.Study(**study)
