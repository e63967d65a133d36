"""Surveillance data as they are published: the right columns, or a word on the cause."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import sweepcube as sc
from tests.support.notices import notices
from tests.support.observations import codes, read
from tests.support.studies import ROOT

FILES = ROOT / "tests" / "fixtures" / "tables"
STUDY = FILES / "fit.toml"
CLEAN = pd.read_csv(FILES / "clean.csv")[["date", "active"]]


def sir(times, beta, gamma):
    def rates(t, y):
        infection = beta * y[0] * y[1] / 1e6
        return [-infection, infection - gamma * y[1], gamma * y[1]]

    return solve_ivp(rates, (0, 49), [999e3, 1e3, 0], "DOP853", times, rtol=1e-11).y


@pytest.fixture(scope="module")
def expected():
    return curve_fit(lambda *a: sir(*a)[1], np.arange(0, 50, 7), CLEAN.active, [0.3, 0.1])[0]


@pytest.mark.parametrize(
    ("file", "said", "time"),
    [
        ("index_i.csv", ["row-numbers"], "date"),
        ("ecdc.csv", ["unused-column"], "year + month + day"),
        ("epiweek.csv", [], "date"),
    ],
)
def test_each_file_gives_the_fit_of_the_clean_one(expected, file, said, time):
    with notices(*said):
        result = sc.fit(STUDY, FILES / file)
    np.testing.assert_allclose(result.estimate, expected, rtol=1e-5)
    assert result.attrs["columns"] == f"{time} as time; active as I"


def test_the_command_says_which_columns_it_used(cli):
    assert "Columns: date as time; active as I" in cli("fit", STUDY, FILES / "epiweek.csv").stdout


def test_a_namesake_of_a_state(expected):
    numbers = [2.9, 2.8, 2.5, 2.0, 1.3, 0.8, 0.5, 0.4]
    with notices("column-case"):
        result = sc.fit(STUDY, CLEAN.assign(r=numbers))
    np.testing.assert_allclose(result.estimate, expected, rtol=1e-5)
    with notices("namesake-column", also=["at-bound", "small-series"]) as said:
        sc.fit(STUDY, CLEAN.assign(R=numbers))
    assert 'R = "R"' in said["namesake-column"]
    true = sc.fit(STUDY, CLEAN.assign(R=sir(np.arange(0, 50, 7), *expected)[2]))
    assert true.attrs["columns"].endswith("R as R")


def test_a_state_in_another_case_or_as_row_numbers():
    found = read({"t": [1, 2, 3], "i": [4, 9, 20]})
    assert (found.names, codes(found)) == (["I"], ["column-case"])
    found = read({"X": [1, 2, 3], "t": [1, 2, 3], "I": [4, 9, 20]})
    assert (found.names, codes(found)) == (["I"], ["row-numbers"])


@pytest.mark.allow_notices("unused-column")
def test_groups_are_not_pooled_in_silence():
    with pytest.raises(sc.SweepcubeError, match=r"each region \(North, South\)"):
        sc.fit(STUDY, FILES / "long_regions.csv")
    long = pd.read_csv(FILES / "long_regions.csv")
    for frame in (long.sort_values("date"), long.set_index(["region", "date"])):
        with pytest.raises(sc.SweepcubeError, match="each region"):
            read(frame)
    alike = {"t": [1, 1, 2, 2], "active": [5, 6, 9, 8], "sex": list("fmfm")}
    staggered = {"t": [1, 3, 2, 4], "active": [5, 9, 70, 90], "site": ["a", "", "b", ""]}
    for columns in (alike, staggered):
        assert codes(read(columns)) == ["pooled-groups"]
    assert read(long.rename(columns={"region": "replicate"})).notices == []
    twice = {"t": [1, 1, 2, 2, 3, 3, 4, 4], "active": [1, 4, 2, 9, 9, 30, 20, 70]}
    assert read({**twice, "deaths": [0, 1, 0, 1, 1, 2, 2, 3]}).notices == []
    with pytest.raises(sc.SweepcubeError, match=r"each fips \(6, 36\)"):
        read({**twice, "fips": [6, 36] * 4})
    assert read(CLEAN.assign(phase=list("aaabbbaa"))).notices == []


def test_codes_for_gaps():
    found = read({"t": [1, 2, 3], "active": [5, -999, -0.2]})
    np.testing.assert_equal(found.values[0], [5, np.nan, -0.2])
    assert codes(found) == ["gap-code"] and "-999 in 1 row, from line 2" in found.notices[0].text
    found = read({"t": [1, 2, 3, 4], "active": [5, 9999, 7, 8]})
    assert codes(found) == ["possible-gap-code"] and found.values[0, 1] == 9999
    assert read({"t": [1, 2, 3], "active": [-70, -99, -85]}).notices == []
