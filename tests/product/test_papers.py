"""The figures of the four papers, exact and as printed. docs/models.md lists them."""

from decimal import Decimal

import numpy as np
import pytest

import sweepcube as sc
from tests.support.studies import ROOT

NAMES = ["Lambda", "beta_d", "beta_i", "alpha_1", "alpha_2", "mu", "d", "gamma"]
TABLE_2 = dict(zip(NAMES, [5, 0.003, 6e-5, 0.002, 0.001, 0.05, 0.06, 0.002], strict=True))
TABLE_4 = dict(zip(NAMES, [1.97, 0.05, 0.01, 0.001, 0.1, 0.2, 0.03, 0.03], strict=True))


def agree(values, figures, units=0.5):
    """Each value gives its figure, to the digits that are written."""
    for value, figure in zip(values, figures.split(), strict=True):
        last_digit = 10.0 ** Decimal(figure).as_tuple().exponent
        assert abs(float(value) - float(figure)) <= units * last_digit * (1 + 1e-9), (value, figure)


def endemic(result, states):
    healthy, only = result["equilibria"]
    assert (healthy["kind"], healthy["stable"]) == ("disease_free", False)
    assert (only["kind"], only["stable"]) == ("endemic", True)
    return [only["state"][state] for state in states]


def study(name):
    return sc.run(ROOT / "sweeps" / f"{name}.toml")


def test_maji():
    result, p = sc.analyze("sire_environment"), sc.Model.load("sire_environment").parameters
    agree([result["R0"]], "3.0000204")
    elasticities = [result["elasticity"][name] for name in ("beta_i", "beta_e", "r", "d", "gamma")]
    agree(elasticities, "0.871795 0.128205 1.000000000 -0.066214 -0.848896")
    agree(elasticities, "0.87 0.128 1 -0.06 -0.8488", units=1)  # the paper cuts digits off
    c = p["tau"] * p["beta_i"] + p["alpha"] * p["beta_e"]
    exit_rate = p["mu"] + p["d"] + p["gamma"]
    r0 = p["r"] / p["mu"] * c / (p["tau"] * exit_rate)
    others = (
        np.array([p["mu"] * p["tau"], p["gamma"] * p["tau"], p["mu"] * p["alpha"]]) * (r0 - 1) / c
    )
    np.testing.assert_allclose(
        endemic(result, "SIRE"), [exit_rate * p["tau"] / c, *others], rtol=1e-12
    )


def test_maji_lockdowns():
    cube = study("sire_lockdown")
    agree(cube.peak_I, "0.0287257 0.0197206 0.0162985")
    assert cube.peak_day[2] == 30


@pytest.mark.parametrize(
    ("values", "parts", "state"),
    [
        (TABLE_2, "2.2321429 0.0535714", "40.450150 26.584754"),
        ({}, "8.5784314 0.00048611", "277.821894 20.049474"),
        (TABLE_4, "1.8757546 0.3788462", "5.496501 3.348846"),
    ],
)
def test_boukabache(values, parts, state):
    result = sc.analyze("sir_beddington", parameters=values)
    terms = result["R0_parts"]["by_term"]
    agree([terms["direct"], terms["indirect"]], parts)
    assert result["R0"] == pytest.approx(sum(terms.values()))
    agree(endemic(result, "SI"), state)
    if not values:
        np.testing.assert_allclose(endemic(result, "SI"), [277.8749, 20.0348], rtol=1e-3)
    if values is TABLE_2:
        assert result["equilibria"][0]["state"]["S"] == pytest.approx(100)


@pytest.mark.parametrize("name", ["beddington_starts", "sire_starts"])
def test_many_starts_reach_one_equilibrium_inside_the_bounds(name):
    cube = study(name)
    assert cube.I.isel(time=0).max() > 10 * cube.I.isel(time=0).min()
    np.testing.assert_allclose(cube.final_I, cube.endemic_I, rtol=1e-5)
    assert (cube.share_of_bound <= 1).all()


def test_khuddush_and_prasad():
    result = sc.analyze("seitrv_caputo")
    agree([result["R0"]], "3.634887303")
    # The paper's routes carry its own rounding in their last digit.
    agree(
        result["R0_parts"]["by_state"].values(),
        "1.961273503 0.1796372041 3.305611e-6 1.493973290",
        units=1,
    )
    cube = study("seitrv_orders")
    agree(cube.R0, "3.634887303 " * 7)
    assert (cube.stable == 1).all() and (cube.share_of_bound <= 1).all()
    assert (cube.I.isel(time=-1).diff("run") > 0).all()


def test_tanvi_and_others():
    result = sc.analyze("seir_saturated", bifurcation="beta")
    agree([result["R0"]] * 2, "1.54 1.5416497")
    agree([sc.analyze("seir_saturated", parameters={"delta": "1/14"})["R0"]], "1.529867")
    agree([result["equilibria"][0]["state"]["S"]], "1.28205e9")
    names = ["beta", "Lambda", "k", "mu", "mu_E", "mu_I", "delta", "eta"]
    figures = "1.000000 1.000000 -0.358669 -1.00069 -0.00199523 -0.0971727 -0.541474 0.361054"
    agree([result["elasticity"][name] for name in names], figures)
    agree([result["bifurcation"]["value"]], "4.151397e-11")
    assert result["bifurcation"]["direction"] == "forward"
    day_90 = sc.simulate("seir_saturated", 90, rtol=1e-9).sel(time=90)
    agree([day_90.I, day_90.R] * 2, "846467 8529545 8.5e5 9e6")


DEFAULT = "1.01476e9 265443 319428 1.61834e8"
TABLES = {
    "beta": ["1.28205e9 0 0 0", "1.07454e9 206077 247989 1.2564e8", DEFAULT],
    "gamma_1": [
        "9.90076e8 289957 348927 1.76779e8",
        "1.00203e9 278088 334644 1.69543e8",
        "1.00738e9 272774 328249 1.66303e8",
        DEFAULT,
    ],
    "gamma_2": [
        "9.32243e8 347390 418041 2.11795e8",
        "9.51135e8 328628 395464 2.00356e8",
        "9.67540e8 312336 375858 1.90424e8",
        "9.81976e8 298001 358607 1.81683e8",
        DEFAULT,
    ],
}


@pytest.mark.parametrize("name", TABLES)
def test_tanvi_tables(name):
    cube = study(f"seir_{name}")
    for run, row in enumerate(TABLES[name]):
        agree([cube[f"endemic_{state}"][run] for state in "SEIR"], row)
    if name == "beta":
        agree(cube.R0, "0.963531 1.397 1.54")


def test_fit_to_india(public_data):
    data = public_data / "india_2020_09.csv"
    result = sc.fit(ROOT / "sweeps" / "india_fit.toml", data)
    agree([*result.estimate, result.rmse], "8.85480e-11 0.0893026 26712")
    defaults = sc.simulate("seir_saturated", 22, rtol=1e-9)[["I", "R"]].to_dataarray().values
    agree([np.sqrt(np.mean((defaults - result.observed.values) ** 2))], "146944")
