"""The column of times, and what its cells are in the model's time."""

import pytest

import sweepcube as sc
from tests.support.observations import codes, ones, read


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


@pytest.mark.allow_notices("unused-column")
@pytest.mark.parametrize(
    ("columns", "said", "days"),
    [
        ({"reported": DATES, "day": [22, 29, 5]}, ["time-column"], [0, 7, 14]),
        ({"reported": DATES, "day": [7, 7, 7]}, ["time-column"], [0, 7, 14]),
        ({"reported": DATES, "T": [11, 8, 15]}, ["time-column"], [0, 7, 14]),
        ({"reported": DATES, "day": [82, 89, 96]}, ["time-column"], [82, 89, 96]),
        ({"day": [22, 29, 5, 12]}, ["time-column"], [5, 12, 22, 29]),
        ({"time": [2001, 2002, 2003]}, ["calendar-times"], [2001, 2002, 2003]),
        ({"reported": DATES, "day": [3, 10, 17]}, [], [3, 10, 17]),
        ({"day": [10, 20, 30], "month": [3, 3, 4], "year": [2020] * 3}, [], [10, 20, 30]),
    ],
)
def test_numbers_that_may_not_be_times(columns, said, days):
    found = read(ones(**columns))
    assert (found.times.tolist(), codes(found)) == (days, said)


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


@pytest.mark.parametrize(
    ("columns", "section", "rival"),
    [
        ({"date": DATES, "day": [4, 11, 18]}, {}, "day"),
        ({"date": DATES, "time": [0, 168, 336]}, {}, "time"),
        ({"date": DATES, "time": ["6:00", "9:00", "6:00"]}, {"date_format": "%Y-%m-%d"}, "time"),
        ({"time": [0, 24, 48], "day": [0, 1, 2]}, {}, "day"),
        ({"day": [0, 1, 2], "Time (h)": [0, 24, 48]}, {}, "Time (h)"),
        ({"date": DATES, "day": [0, None, 14]}, {}, None),
        ({"date": DATES, "day": [4, 11, 18]}, {"origin": "2020-03-18"}, None),
        ({"date": DATES, "day": [0, 7, 14]}, {"date_format": "%Y-%m-%d"}, None),
        ({"date": DATES, "day": ["Sun"] * 3}, {}, None),
    ],
)
def test_two_columns_of_times(columns, section, rival):
    found = read(ones(**columns), **section)
    assert codes(found) == ["time-column"] * bool(rival)
    assert found.time_header == next(iter(columns))
    assert all(f'or time = "{rival}"' in notice.text for notice in found.notices)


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
