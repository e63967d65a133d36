"""Files as people really save them: each gives the clean file's result, or says what is unclear."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.calibration.observations import Observables, read_observations
from sweepcube.study.schema import FitSection
from tests.support.encodings import ENCODINGS
from tests.support.notices import notices
from tests.support.observations import read

CLEAN = "date,active cases\n2020-09-01,1234.5\n2020-09-02,\n2020-09-13,0.25\n"


def observed(content, **section):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    seen = read_observations("data.csv", Observables(["active_cases"]), FitSection(**section))
    return seen.times.tolist(), np.nan_to_num(seen.values[0], nan=-1).tolist()


def with_dates(*dates):
    return "date,active_cases\n" + "".join(
        f'"{d}",{v}\n' for d, v in zip(dates, (1234.5, "NA", 0.25), strict=True)
    )


@pytest.mark.parametrize(
    "content",
    [
        *(saved("Données\n" + CLEAN) for saved in ENCODINGS),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace("1234.5", "1.234,5").replace("0.25", "0,25"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("1234.5", '"1,234.5"').replace("0.25", "25%"),
        CLEAN.replace("1234.5", "1\u202f234.5").replace("0.25", "2.5E-01"),
        "Active cases by date,\n,\n" + CLEAN.replace("\n", "\n\n") + ",\n",
        "# a comment\n"
        + CLEAN.replace("date,active cases", " DATE , Active Cases ").replace("\n", ",\n"),
        with_dates("01/09/2020", "02/09/2020", "13/09/2020"),
        with_dates("9/1/20", "9/2/20", "9/13/20"),
        with_dates("1.9.2020", "2.9.2020", "13.9.2020"),
        with_dates("1 Sep 2020", "September 2, 2020", "13-Sep-20"),
        with_dates("2020/09/01", "2020-09-02T00:00:00Z", "2020-09-13 02:00+02:00"),
        with_dates("20200901", "20200902", "20200913"),
        with_dates("44075", "44076", "44087"),
        "day active_cases\n12  0.25\n0   1234.5\n1   NaN\n",
    ],
)
def test_csv(content):
    assert observed(content) == ([0, 1, 12], [1234.5, -1, 0.25])


@pytest.mark.parametrize(
    ("content", "expected", "remedy", "result"),
    [
        (
            with_dates("01/09/2020", "02/09/2020", "03/09/2020"),
            "line 2.*day could be",
            {"date_format": "%d/%m/%Y"},
            [0, 1, 2],
        ),
        ('t,active_cases\n0,"1,234"\n1,"2,500"\n', "1234 or 1.234", {"decimal": "."}, [0, 1]),
        ("t;active_cases\n0;1.234\n1;2.500\n", "1.234 or 1234", {"decimal": ","}, [0, 1]),
        (CLEAN + "Total,1234.75\n", "line 5: 'Total' is not a date", None, None),
        (CLEAN.replace("0.25", "0,25"), "line 4 has 3 cells", None, None),
        ("active_cases,t\n#DIV/0!,1\n3,2\n", "line 2: '#DIV/0!'", None, None),
        (CLEAN.replace("0.25", "<5"), "line 4: '<5'", None, None),
        (CLEAN.replace("2020-09-13", "13 Sep"), "a day, a month and a year", None, None),
        (b"PK\x03\x04\x14\x00\x06\x00" + bytes(range(256)), "not a text file", None, None),
    ],
)
def test_what_is_unclear_in_a_csv_is_named(content, expected, remedy, result):
    with pytest.raises(sc.SweepcubeError, match=f"data.csv.*{expected}"):
        observed(content)
    if remedy:
        assert observed(content, **remedy)[0] == result


@pytest.mark.slow
def test_a_table_design_from_a_file_beside_the_study():
    Path("studies").mkdir()
    Path("studies/draws.csv").write_text(
        "Posterior\nchain;Beta;γ;I_init\n1;0,3;0,1;1\n1;0,5;0,25;2\n", encoding="utf-8"
    )
    Path("studies/s.toml").write_text(
        'model = "sir"\n[design]\nkind = "table"\nfile = "draws.csv"\n[outputs]\nR0 = "R0"'
    )
    with notices("unused-column"):
        cube = sc.run("studies/s.toml", "cube.nc")
    np.testing.assert_allclose([cube.R0, cube.I_init], [[3, 2], [1, 2]])
    Path("studies/draws.csv").write_text("beta,gamma\n0.3,0.1\n0.5,\n")
    xr.testing.assert_identical(sc.run("cube.nc"), cube)
    with pytest.raises(sc.SweepcubeError, match=r"draws\.csv: line 3 has no value under gamma"):
        sc.run("studies/s.toml")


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
    with notices("unused-column") as said:
        assert read({"t": [1, 2], "I": [4, 9], "I (mM)": [1, 3], "X (SD)": [1, 1]}).names == ["I"]
    assert "I (mM), X (SD)" in said["unused-column"]
    Path("data.csv").write_text("Time of sample,Level of drug\n0,5\n2,3\n")
    with pytest.raises(sc.SweepcubeError, match="no row is a header"):
        read("data.csv")


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("t active\n1 0 5\n2 2 7\n", "unnamed-column"),
        ("t,active\n0,5\n#1,6\n2,7\n", "commented-data"),
    ],
)
def test_a_guess_at_the_layout_gets_a_notice(text, code):
    Path("data.txt").write_text(text)
    with notices(code):
        found = read("data.txt")
    assert (found.times.tolist(), found.values.tolist()) == ([0, 2], [[5, 7]])
