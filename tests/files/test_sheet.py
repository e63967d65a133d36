"""Files as people really save them: each gives the clean file's result, or says what is unclear."""

import codecs
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.calibration.observations import read_observations
from sweepcube.study.schema import FitSection

MODEL = """# Modèle à deux états
[parameters]
beta_1 = 0.5
mu = 2
[initial]
y = 1
[equations]
y = "beta_1 * y - mu * y^2"
"""
ENCODINGS = [
    lambda text: codecs.BOM_UTF8 + text.encode(),
    lambda text: text.encode("utf-16"),
    lambda text: text.encode("utf-16-be"),
    lambda text: text.encode("cp1252"),
    lambda text: text.replace("\n", "\r\n").encode(),
    lambda text: text.replace("\n", "\r").encode(),
]


def simulated(content):
    Path("model.toml").write_bytes(content)
    return sc.simulate("model.toml", 3)


@pytest.mark.parametrize(
    "saved",
    [
        *ENCODINGS,
        lambda text: text.replace('"beta_1 * y - mu * y^2"', '"β₁·y\u00a0−\u00a0μ × y²"').encode(),
        lambda text: text.replace("mu", "µ").replace("beta_1", "β1").encode(),
    ],
)
def test_toml(saved):
    xr.testing.assert_equal(simulated(saved(MODEL)), simulated(MODEL.encode()))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("0.5", "0,5", "line 3.*decimals with a point"),
        ("0.5", ".5", "digits on both sides"),
        ('"', "”", "curly quotes"),
        ('"', "", "in quotes"),
        ("mu = 2", "mu = 2\nmu = 3", "appears twice"),
        ("beta_1 * y", "β₁y", "is not known"),
        ("mu * y^2", "0,5 * y", "decimals with a point"),
    ],
)
def test_toml_mistakes(old, new, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        simulated(MODEL.replace(old, new).encode())


def test_a_file_over_the_limit_is_refused_unread():
    with pytest.raises(sc.SweepcubeError, match="limit of 8 MiB"):
        simulated(b"#" * (9 * 2**20))


CLEAN = "date,active cases\n2020-09-01,1234.5\n2020-09-02,\n2020-09-13,0.25\n"


def observed(content, **section):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    seen = read_observations("data.csv", ["active_cases"], FitSection(**section))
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


def test_a_table_design_from_a_file_beside_the_study():
    Path("studies").mkdir()
    Path("studies/draws.csv").write_text(
        "Posterior\nchain;Beta;γ;I_init\n1;0,3;0,1;1\n1;0,5;0,25;2\n", encoding="utf-8"
    )
    Path("studies/s.toml").write_text(
        'model = "sir"\n[design]\nkind = "table"\nfile = "draws.csv"\n[outputs]\nR0 = "R0"'
    )
    with pytest.warns(sc.SweepcubeWarning, match="no such parameters: chain"):
        cube = sc.run("studies/s.toml", "cube.nc")
    np.testing.assert_allclose([cube.R0, cube.I_init], [[3, 2], [1, 2]])
    Path("studies/draws.csv").write_text("beta,gamma\n0.3,0.1\n0.5,\n")
    xr.testing.assert_identical(sc.run("cube.nc"), cube)
    with pytest.raises(sc.SweepcubeError, match=r"draws\.csv: line 3 has no value under gamma"):
        sc.run("studies/s.toml")
