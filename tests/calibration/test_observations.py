"""Surveillance data as they are published: the right columns and times, or a word on the cause."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

import sweepcube as sc
from sweepcube.calibration.observations import read_observations
from sweepcube.study.schema import FitSection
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


def read(columns, **section):
    found = read_observations(columns, ["active"], FitSection(**section), ["I", "X"])
    for notice in found.notices:
        notice.emit()
    return found


def ones(**columns):
    return {**columns, "active": [1.5] * len(next(iter(columns.values())))}


@pytest.mark.parametrize(
    ("file", "warning", "time"),
    [
        ("index_i.csv", "Not fitted, as it numbers the rows: i", "date"),
        ("ecdc.csv", "Not fitted.*: dateRep[.]", "year + month + day"),
        ("epiweek.csv", None, "date"),
    ],
)
def test_each_file_gives_the_fit_of_the_clean_one(expected, file, warning, time):
    if warning:
        with pytest.warns(sc.SweepcubeWarning, match=warning):
            result = sc.fit(STUDY, FILES / file)
    else:
        result = sc.fit(STUDY, FILES / file)
    np.testing.assert_allclose(result.estimate, expected, rtol=1e-5)
    assert result.attrs["columns"] == f"{time} as time; active as I"


def test_the_command_says_which_columns_it_used(cli):
    assert "Columns: date as time; active as I" in cli("fit", STUDY, FILES / "epiweek.csv").stdout


def test_a_namesake_of_a_state(expected):
    numbers = [2.9, 2.8, 2.5, 2.0, 1.3, 0.8, 0.5, 0.4]
    with pytest.warns(sc.SweepcubeWarning, match="R only in another letter case: r"):
        result = sc.fit(STUDY, CLEAN.assign(r=numbers))
    np.testing.assert_allclose(result.estimate, expected, rtol=1e-5)
    with pytest.warns(sc.SweepcubeWarning) as caught:
        sc.fit(STUDY, CLEAN.assign(R=numbers))
    assert any("though [outputs] has not: R" in str(one.message) for one in caught)
    true = sc.fit(STUDY, CLEAN.assign(R=sir(np.arange(0, 50, 7), *expected)[2]))
    assert true.attrs["columns"].endswith("R as R")


def test_a_state_in_another_case_or_as_row_numbers():
    with pytest.warns(sc.SweepcubeWarning, match="column i was fitted as I"):
        assert read({"t": [1, 2, 3], "i": [4, 9, 20]}).names == ["I"]
    with pytest.warns(sc.SweepcubeWarning, match="numbers the rows: X"):
        assert read({"X": [1, 2, 3], "t": [1, 2, 3], "I": [4, 9, 20]}).names == ["I"]


@pytest.mark.parametrize(
    ("columns", "section", "days"),
    [
        ({"date": ["2020-W52", "2020-W53", "2021-W01"]}, {}, [0, 7, 14]),
        ({"week": ["2020W9", "2020W10", "2020W12"]}, {"origin": "2020-02-23"}, [1, 8, 22]),
        ({"date": ["2020-W10-1", "2020-W10-7"]}, {}, [0, 6]),
        ({"year_week": ["2020-10", "2020-11"]}, {}, [0, 7]),
        ({"epiweek": [201452, 201453, 201501]}, {}, [0, 7, 14]),  # ISO has no 2014-W53
        ({"date": [201551, 201552, 201601]}, {}, [0, 7, 14]),  # the CDC has no 2015-W53
        ({"date": [202010, 202011]}, {"date_format": "%G%V"}, [0, 7]),
        ({"date": [202010, 202011]}, {"date_format": "%Y%m"}, [0, 31]),
        ({"date": [200301, 200329, 200405]}, {"date_format": "%y%m%d"}, [0, 28, 35]),
        ({"date": ["2020-01", "2020-02", "2020-03"]}, {}, [0, 31, 60]),
        ({"date": [201912, 202001]}, {}, [0, 31]),
        ({"month": ["Jan 2020", "March 2020"]}, {}, [0, 60]),
        ({"": ["2020-03-01", "2020-03-04"]}, {}, [0, 3]),
        (
            {"Day": [30, 2], "Month": ["Mar", "Apr"], "Year": [20, 20]},
            {"origin": "2020-03-29"},
            [1, 4],
        ),
        ({"date": ["2020-03-01", "2020-03-01"], "time": ["6:00", "18:00"]}, {}, [0, 0.5]),
        ({"day": [*range(1, 31)] * 2}, {}, sorted([*range(1, 31)] * 2)),
    ],
)
def test_times(columns, section, days):
    assert read(ones(**columns), **section).times.tolist() == days


DATES = ["2020-03-22", "2020-03-29", "2020-04-05"]


@pytest.mark.filterwarnings("ignore:Not fitted")
@pytest.mark.parametrize(
    ("columns", "warning", "days"),
    [
        ({"reported": DATES, "day": [22, 29, 5]}, "dates, which were used instead", [0, 7, 14]),
        ({"reported": DATES, "day": [7, 7, 7]}, "dates, which were used instead", [0, 7, 14]),
        ({"reported": DATES, "T": [11, 8, 15]}, "dates, which were used instead", [0, 7, 14]),
        ({"reported": DATES, "day": [82, 89, 96]}, "starts 82 days before", [82, 89, 96]),
        ({"day": [22, 29, 5, 12]}, "looks like the day of the month", [5, 12, 22, 29]),
        ({"time": [2001, 2002, 2003]}, "years or dates", [2001, 2002, 2003]),
        ({"reported": DATES, "day": [3, 10, 17]}, None, [3, 10, 17]),
        ({"day": [10, 20, 30], "month": [3, 3, 4], "year": [2020] * 3}, None, [10, 20, 30]),
    ],
)
def test_numbers_that_may_not_be_times(columns, warning, days):
    if warning:
        with pytest.warns(sc.SweepcubeWarning, match=warning):
            found = read(ones(**columns))
    else:
        found = read(ones(**columns))
    assert found.times.tolist() == days and len(found.notices) == bool(warning)


@pytest.mark.parametrize(
    ("columns", "section", "cause"),
    [
        ({"date": [202010, 202011]}, {}, "could be a week or a month"),
        ({"date": [200301, 200329]}, {}, "%y%m%d"),
        ({"date": ["2021-W52", "2021-W53"]}, {}, "week 53"),
        ({"day": [22, 29, 5], "month": [3, 3, 4]}, {}, "starts again with each month"),
        ({"week": [51, 52, 1], "year": [2019, 2019, 2020]}, {"time": "week"}, "each year"),
    ],
)
def test_times_that_are_refused(columns, section, cause):
    with pytest.raises(sc.SweepcubeError, match=cause):
        read(ones(**columns), **section)


@pytest.mark.filterwarnings("ignore:Not fitted")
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
        with pytest.warns(sc.SweepcubeWarning, match="they were pooled"):
            read(columns)
    assert read(long.rename(columns={"region": "replicate"})).notices == []
    twice = {"t": [1, 1, 2, 2, 3, 3, 4, 4], "active": [1, 4, 2, 9, 9, 30, 20, 70]}
    assert read({**twice, "deaths": [0, 1, 0, 1, 1, 2, 2, 3]}).notices == []
    with pytest.raises(sc.SweepcubeError, match=r"each fips \(6, 36\)"):
        read({**twice, "fips": [6, 36] * 4})
    assert read(CLEAN.assign(phase=list("aaabbbaa"))).notices == []


def test_codes_for_gaps():
    with pytest.warns(sc.SweepcubeWarning, match="-999 in 1 row, from line 2.*taken for a gap"):
        found = read({"t": [1, 2, 3], "active": [5, -999, -0.2]})
    np.testing.assert_equal(found.values[0], [5, np.nan, -0.2])
    with pytest.warns(sc.SweepcubeWarning, match="9999 in 1 row.*was fitted so"):
        read({"t": [1, 2, 3, 4], "active": [5, 9999, 7, 8]})
    assert read({"t": [1, 2, 3], "active": [-70, -99, -85]}).notices == []


@pytest.mark.parametrize(
    "text",
    [
        '"date" "active"\n"1" "2020-03-01" 5\n"2" "2020-03-03" 1e+05\n',
        '"t"\t"active"\n"4"\t0\t5\n"9"\t2\t1e+05\n',
        '"","t","active"\n"1",0,5\n"2",2,1e+05\n',
        "# t active\n0 5\n2 1e5\n",
    ],
)
def test_tables_of_r_and_numpy(text):
    Path("data.txt").write_text(text)
    found = read("data.txt")
    assert (found.times.tolist(), found.values.tolist()) == ([0, 2], [[5, 1e5]])


def test_decimal_commas_are_not_taken_for_row_names():
    Path("data.csv").write_text("t,active\n1,2,5\n2,3,5\n")
    with pytest.raises(sc.SweepcubeError, match="line 2 has 3 cells"):
        read("data.csv")


@pytest.mark.parametrize(
    ("dates", "days"),
    [
        (["21-03-22", "21-03-29", "21-04-05"], [0, 7, 14]),
        (["20/11/01", "20/12/01", "21/01/01"], [0, 30, 61]),
        (["99-12-30 12:00", "00-01-02 00:00"], [0, 2.5]),
        (["13/09/20", "14/09/20", "16/09/20"], [0, 1, 3]),
        (["22-03-21", "29-03-21", "05-04-21"], [0, 7, 14]),
        (["31.12.18", "31.12.19", "31.12.20"], [0, 365, 731]),
    ],
)
def test_years_of_two_digits(dates, days):
    assert read(ones(date=dates)).times.tolist() == days


def test_a_year_that_could_be_first_or_last():
    data = ones(date=["21-03-05", "21-03-07", "21-03-09"])
    with pytest.raises(sc.SweepcubeError, match='date_format = "%y-%m-%d"'):
        read(data)
    assert read(data, date_format="%y-%m-%d").times.tolist() == [0, 2, 4]


@pytest.mark.parametrize(
    ("columns", "section", "rival"),
    [
        ({"date": DATES, "day": [4, 11, 18]}, {}, "day"),
        ({"date": DATES, "time": [0, 168, 336]}, {}, "time"),
        ({"date": DATES, "time": ["6:00", "9:00", "6:00"]}, {"date_format": "%Y-%m-%d"}, "time"),
        ({"time": [0, 24, 48], "day": [0, 1, 2]}, {}, "day"),
        ({"day": [0, 1, 2], "Time (h)": [0, 24, 48]}, {}, r"Time \(h\)"),
        ({"date": DATES, "day": [0, None, 14]}, {}, None),
        ({"date": DATES, "day": [4, 11, 18]}, {"origin": "2020-03-18"}, None),
        ({"date": DATES, "day": [0, 7, 14]}, {"date_format": "%Y-%m-%d"}, None),
        ({"date": DATES, "day": ["Sun"] * 3}, {}, None),
    ],
)
def test_two_columns_of_times(columns, section, rival):
    if rival:
        said = f"{next(iter(columns))} was used as the time, and {rival} gives other"
        with pytest.warns(sc.SweepcubeWarning, match=said):
            read(ones(**columns), **section)
    else:
        assert read(ones(**columns), **section).notices == []


@pytest.mark.parametrize(
    "text",
    [
        "Time (h),I (mg/L)\n0,5\n2,3\n",
        "t [min];I [µmol L-1]\n0;5\n2;3\n",
        "Time (days) I(mM)\n0 5\n2 3\n",
    ],
)
def test_units_in_the_header(text):
    Path("data.csv").write_text(text, encoding="utf-8")
    found = read("data.csv")
    assert (found.times.tolist(), found.values.tolist()) == ([0, 2], [[5, 3]])


def test_a_remark_is_no_unit():
    with pytest.warns(sc.SweepcubeWarning, match=r"Not fitted.*I \(mM\), X \(SD\)"):
        assert read({"t": [1, 2], "I": [4, 9], "I (mM)": [1, 3], "X (SD)": [1, 1]}).names == ["I"]
    Path("data.csv").write_text("Time of sample,Level of drug\n0,5\n2,3\n")
    with pytest.raises(sc.SweepcubeError, match="no row is a header"):
        read("data.csv")
