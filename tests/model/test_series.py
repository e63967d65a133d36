"""Data series, against exact solutions and SciPy restarted at every knot."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.special import gamma

import sweepcube as sc
from sweepcube.compile import code
from tests.support.notices import notices
from tests.support.studies import one_run, scalar_model

GENERATOR = np.random.default_rng(1)
TIMES = np.r_[-6, np.sort(GENERATOR.uniform(0, 10, 14)), 16]
VALUES = GENERATOR.uniform(0.2, 2, len(TIMES))


def driven(equation, interpolation, order=None, times=TIMES, values=VALUES, **parameters):
    series = {"u": {"times": times, "values": values, "interpolation": interpolation}}
    return {**scalar_model(equation, 1, order, **parameters), "series": series}


def by_numpy(x, interpolation, times=TIMES, values=VALUES):
    if interpolation == "linear":
        return np.interp(x, times, values)
    return values[np.maximum(np.searchsorted(times, x, "right") - 1, 0)]


def fractional_integral(order, end, interpolation, lag=0.0):
    """Of u(t - lag), as a sum of steps or ramps."""
    starts = np.maximum(TIMES + lag, 0)
    power = order + (interpolation == "linear")
    slopes = np.r_[0, np.diff(VALUES) / np.diff(TIMES), 0]
    sizes = np.diff(slopes) if interpolation == "linear" else np.diff(VALUES, prepend=0)
    first = by_numpy(-lag, "linear") * end**order / gamma(1 + order) * (interpolation == "linear")
    return first + sizes @ np.maximum(end - starts, 0) ** power / gamma(1 + power)


@pytest.mark.parametrize("interpolation", ["linear", "step"])
@pytest.mark.parametrize("method", ["taylor", "dopri5", "dop853", "rodas4", "radau", "collocation"])
def test_a_swept_lag_costs_no_accuracy(method, interpolation):
    cube = sc.run(
        {
            "model": driven("u(t - lag)", interpolation, lag=0),
            "vary": {"lag": [-3, 5]},
            "design": {"kind": "lhs", "n": 21, "seed": 1},
            "time": {"end": 10},
            # Each piece is a polynomial, so a step that ends on every knot is exact at any rtol.
            "solver": {"method": method, "rtol": 1e-3, "check": False},
        }
    )
    exact = [1 + fractional_integral(1, 10, interpolation, lag) for lag in cube.lag.values]
    np.testing.assert_allclose(cube.final_y, exact, 1e-12)


@pytest.mark.parametrize("interpolation", ["linear", "step"])
def test_a_caputo_model(interpolation):
    found = one_run(driven("u(t)", interpolation, 0.6), 10, {"y": "y"}, save_every=1, rtol=1e-7)
    exact = [1 + fractional_integral(0.6, t, interpolation) for t in found.time.values]
    np.testing.assert_allclose(found.y, exact, 1e-7)


@pytest.mark.parametrize("interpolation", ["linear", "step"])
@pytest.mark.parametrize("method", ["abm", pytest.param("abm-implicit", marks=pytest.mark.slow)])
def test_fixed_steps_keep_order_two(method, interpolation):
    exact = np.exp(-0.2 * fractional_integral(1, 10, interpolation))
    model = driven("-0.2 * u(t) * y", interpolation)
    # Beside the smooth error, the trapezoid rule errs by up to h^2 / 8 of each change of slope.
    kinks = np.abs(np.diff(np.diff(VALUES) / np.diff(TIMES))).sum() * (interpolation == "linear")
    for step in (0.02, 0.002, 0.0002):
        found = one_run(model, 10, {"y": "final(y)"}, method=method, step=step)
        assert abs(found.y / exact - 1) < 0.2 * (1 + kinks / 8) * step**2


@pytest.mark.parametrize(
    ("argument", "inverse"),
    [
        ("10 - t", lambda x: 10 - x),
        ("t / 3 + 0.1", lambda x: 3 * (x - 0.1)),
        ("t - 4 * floor(t / 4)", lambda x: np.r_[4, 8, x, x + 4, x + 8]),
    ],
)
def test_other_arguments(argument, inverse):
    found = one_run(driven(f"u({argument})", "step"), 10, {"y": "final(y)"}, rtol=1e-3)
    ends = np.unique(np.clip(np.r_[0, 10, inverse(TIMES)], 0, 10))
    middles = eval(argument, {"t": (ends[1:] + ends[:-1]) / 2, "floor": np.floor})
    assert found.y == pytest.approx(1 + np.diff(ends) @ by_numpy(middles, "step"), 1e-12)


def test_a_lag_that_an_event_sets():
    model = {**driven("u(t - lag)", "step", lag=0), "events": [{"at": 4, "set": {"lag": 3}}]}
    first, before, after = (fractional_integral(1, end, "step") for end in (4, 1, 7))
    found = one_run(model, 10, {"y": "final(y)"}, rtol=1e-3)
    assert found.y == pytest.approx(1 + first + after - before, 1e-12)


@pytest.mark.slow
def test_ages_a_series_and_outputs_equal_scipy():
    C, N = np.array([[8.0, 3.0], [1.0, 6.0]]), np.array([2e5, 6e5])
    model = {
        "dimensions": {"age": 2},
        "parameters": {"N": {"dims": "age", "values": N}, "C": {"dims": "age,age", "values": C}},
        "series": {"u": {"times": 6 * TIMES, "values": VALUES}},
        "initial": {"S": "N - 10", "I": "N - S_init"},
        "define": {"infection": "0.06 * max(u(t), 0.5) * S * (C @ (I / N))"},
        "equations": {"S": "-infection", "I": "infection - I / 5"},
        "epidemic": {"infected": ["I"], "new_infections": {"I": "infection"}},
    }

    def rates(t, y):
        infection = 0.06 * max(np.interp(t / 6, TIMES, VALUES), 0.5) * y[:2] * (C @ (y[2:] / N))
        return np.r_[-infection, infection - y[2:] / 5]

    y = np.r_[N - 10, 10, 10]
    for span in pairwise(np.clip(6 * TIMES, 0, 60)):
        y = solve_ivp(rates, span, y, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
    found = one_run(model, 60, {"I": "final(I)", "u": "u(t)", "top": "peak(u(t))"})
    np.testing.assert_allclose(found.I, y[2:], 1e-6)
    np.testing.assert_allclose(found.u, by_numpy(found.time / 6, "linear"), 1e-13)
    assert found.top == pytest.approx(by_numpy(np.clip(TIMES, 0, 10), "linear").max(), 1e-13)
    r0 = 0.3 * max(by_numpy(2.5, "linear"), 0.5) * np.linalg.eigvals(C).max()
    analysis = sc.analyze(model, time=15)
    assert analysis["R0"] == pytest.approx(r0, 1e-12) and analysis["R0_formula"]


@pytest.mark.allow_notices("series-overrun")
@pytest.mark.parametrize("interpolation", ["linear", "step"])
def test_the_look_up_on_uneven_knots_and_new_data_compile_nothing(interpolation):
    compiled = []
    for length in (1, 2, 50, 20_000):
        times = np.sort(GENERATOR.lognormal(0, 3, length))
        values = GENERATOR.integers(3, size=length).astype(float)
        x = np.r_[-1, 1e300, times[:40], np.nextafter(times[:40], 0), GENERATOR.lognormal(0, 3, 99)]
        series = {"u": {"times": times, "values": values, "interpolation": interpolation}}
        model = {"parameters": {"x": 0}, "series": series}
        cube = sc.run({"model": model, "vary": {"x": {"values": x}}, "outputs": {"y": "u(x)"}})
        expected = by_numpy(cube.x.values, interpolation, times, values)
        np.testing.assert_allclose(cube.y, expected, atol=1e-13)
        one_run(
            driven("u(t - 7)", interpolation, None, times, values),
            1,
            {"y": "final(y)"},
            method="dopri5",
        )
        compiled.append(len(code._programs))
    assert len(set(compiled)) == 1


def test_a_warning_past_the_ends():
    model = driven("u(t - lag)", "step", lag=0)
    with notices("series-overrun") as said:
        stored = sc.simulate(model, 20).attrs["warnings"]
    assert stored == said["series-overrun"] and "from -6 to 16, but is read up to 20" in stored
    guarded = driven("where(t > 15, 0, u(t)) + (t < 8) * u(2 * t)", "step")
    assert sc.simulate(guarded, 20).attrs["warnings"] == ""
    with notices("series-overrun") as said:
        sc.run({"model": model, "vary": {"lag": {"values": [0, 8]}}, "time": {"end": 5}})
    assert "is read back to -8" in said["series-overrun"]


def read(**series):
    return sc.Model(series=series).to_dict()["series"]


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("t,u\n0,1\n2,0.5\n14,3\n", {}),
        ("Mobility\n\nday;home;work\n14;9;3\n0;9;1\n2;9;0,5\n", {"column": "work"}),
        (",date,level\n0,2020-03-01,1\n1,2020-03-03,0.5\n2,2020-03-15,3\n", {}),
        ("when,u\n03/01/2020,1\n03/03/2020,50%\n03/15/2020,3\n03/16/2020,\n", {}),
    ],
)
def test_files(text, keys):
    Path("u.csv").write_text(text)
    found = read(u={"file": "u.csv", **keys})["u"]
    assert (found["times"], found["values"]) == ([0, 2, 14], [1, 0.5, 3])
    assert read(u=found)["u"] == found


def test_gaps_are_bridged_with_a_warning():
    with notices("series-gap") as said:
        assert read(u={"times": [0, 1, 2], "values": [1, np.nan, 3]})["u"]["times"] == [0, 2]
    assert said["series-gap"].startswith("[series] u: There is no value in 1 row, from line 2")


def test_dates_count_from_one_day_for_every_series_and_for_a_fit():
    early = pd.Series([1.0, 1.0, 3.0], pd.to_datetime(["2020-03-01", "2020-03-05", "2020-03-25"]))
    late = {"times": ["2020-03-11", "2020-03-12"], "values": [1, 2]}
    assert read(u=early, v=late)["v"]["times"] == [10, 11]
    assert read(u=early, v={**late, "origin": "2020-03-05"})["u"]["times"] == [-4, 0, 20]
    study = {
        "model": {**scalar_model("k * u(t)", 0, k=1), "series": {"u": early}},
        "vary": {"k": [0, 5]},
    }
    data = {"date": ["2020-03-05", "2020-03-15", "2020-03-25"], "y": [8, 38, 88]}
    assert sc.fit(study, data).estimate.item() == pytest.approx(2)
    with pytest.raises(sc.SweepcubeError, match="t = 0 on 2020-03-01"):
        sc.fit({**study, "fit": {"origin": "2020-03-05"}}, data)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("t,a,b\n0,1,2\n1,3,4\n", "with `column`. The file has a, b"),
        ("t,region,u\n0,x,1\n0,y,2\n", "line 3: the time '0' has a value already"),
        ("date,u\n01/02/2020,1\n02/02/2020,1\n", 'or set date_format = "%d/%m/%Y"'),
        ("t,u\n0,1\n1,#DIV/0!\n", "spreadsheet's error"),
        ({"times": [0, 1], "values": [1]}, "2 times and 1 value"),
        ({"times": [0, 2, 1], "values": [1, 2, 3]}, "1 follows 2"),
        ({"times": [0], "values": [1], "interpolation": "cubic"}, "linear, step"),
        ({"values": [1, 2]}, "two lists"),
        ({"times": range(10**9), "values": range(10**9)}, "200,000 points"),
    ],
)
def test_faults_of_the_data(given, expected):
    if isinstance(given, str):
        Path("u.csv").write_text(given)
    with pytest.raises(sc.SweepcubeError, match=re.escape(expected)):
        read(u={"file": "u.csv"} if isinstance(given, str) else given)


@pytest.mark.parametrize(
    ("equation", "expected"), [("u", "as in u(t)"), ("u(y)", "state y"), ("u(t, 1)", "1 argument")]
)
def test_faults_of_a_call(equation, expected):
    with pytest.raises(sc.SweepcubeError, match=re.escape(expected)):
        sc.Model(**driven(equation, "step"))
