import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit
from scipy.special import erfcx

import sweepcube as sc
from studies import save, scalar_model

TIMES = np.arange(0.0, 20)
NOISY = 5 * np.exp(-0.3 * TIMES) + np.random.default_rng(0).normal(0, 0.05, 20)
DECAY = {"model": scalar_model("-k * y", 1, k=1), "vary": {"k": [0.01, 2], "y_init": [1, 10]}}


@pytest.fixture(scope="module")
def clean():
    return sc.fit(DECAY, {"time": TIMES, "y": NOISY})


def test_estimates_and_errors_equal_curve_fit(clean):
    best, covariance = curve_fit(
        lambda t, k, y0: y0 * np.exp(-k * t), TIMES, NOISY, [0.3, 5], xtol=1e-14, ftol=1e-14
    )
    errors = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(clean.estimate, best, rtol=1e-7)
    np.testing.assert_allclose(clean.standard_error, errors, rtol=1e-5)
    np.testing.assert_allclose(clean.correlation, covariance / np.outer(errors, errors), rtol=1e-5)
    np.testing.assert_allclose(
        clean.residual[0], NOISY - best[1] * np.exp(-best[0] * TIMES), atol=1e-7
    )
    assert clean.attrs["warnings"] == ""


def test_the_order_is_recovered_from_noisy_caputo_data():
    times = np.geomspace(0.05, 20, 60)
    data = {
        "t": times,
        "y": erfcx(0.8 * np.sqrt(times)) + np.random.default_rng(1).normal(0, 0.003, 60),
    }
    result = sc.fit({**DECAY, "vary": {"order": [0.3, 1], "k": [0.1, 2]}}, data)
    assert (abs(result.estimate - [0.5, 0.8]) < 3 * result.standard_error).all()
    assert (result.standard_error < 0.003).all()


def test_many_starts_find_the_global_minimum():
    model = {
        "parameters": {"w": 0.5},
        "initial": {"x": 1, "v": 0},
        "equations": {"x": "v", "v": "-w**2 * x"},
    }
    times = np.sort(np.random.default_rng(0).uniform(0, 30, 80))
    result = sc.fit(
        {"model": model, "vary": {"w": [0.2, 8]}}, {"t": times, "x": np.cos(5.3 * times)}
    )
    assert result.estimate.item() == pytest.approx(5.3, rel=1e-8)


def test_parameters_that_the_data_cannot_tell_apart():
    study = {
        "model": scalar_model("-a * b * y", 1, a=1, b=1),
        "vary": {"a": [0.1, 2], "b": [0.1, 2], "y_init": [1, 9]},
    }
    with pytest.warns(sc.SweepcubeWarning, match="cannot tell these parameters apart.*: a, b[.]"):
        result = sc.fit(study, {"time": TIMES, "y": NOISY})
    assert np.isinf(result.standard_error[:2]).all() and np.isfinite(result.standard_error[2])


def test_an_estimate_at_its_bound():
    with pytest.warns(sc.SweepcubeWarning, match="At a bound: k"):
        sc.fit({**DECAY, "vary": {"k": [0.5, 2], "y_init": [1, 10]}}, {"time": TIMES, "y": NOISY})


def test_gaps_repeats_and_weights():
    study = {**DECAY, "outputs": {"twice": "2 * y"}, "fit": {"weights": {"twice": 0.5}}}
    both = {
        "time": [*TIMES, *TIMES],
        "y": [*NOISY[:9], *[None] * 31],
        "twice": [*[np.nan] * 29, *2 * NOISY[9:]],
    }
    expected = sc.fit(DECAY, {"time": TIMES, "y": NOISY})
    np.testing.assert_allclose(sc.fit(study, both).estimate, expected.estimate, rtol=1e-7)


def test_dates_from_a_frame_with_an_origin(clean):
    frame = pd.DataFrame({"y": NOISY}, pd.date_range("2020-09-03", periods=20))
    result = sc.fit(
        {**DECAY, "vary": {"k": [0.01, 2], "y_init": [1, 20]}, "fit": {"origin": "2020-09-01"}},
        frame,
    )
    k, start = clean.estimate.values
    np.testing.assert_allclose(result.estimate, [k, start * np.exp(2 * k)], rtol=1e-6)


def test_the_command(cli, clean):
    Path("data.csv").write_text(
        "date,y\n" + "".join(f"2020-09-{day + 1:02},{y}\n" for day, y in enumerate(NOISY))
    )
    study = save({**DECAY, "model": {k: v for k, v in DECAY["model"].items() if v}})
    found = json.loads(cli("fit", study, "data.csv", "--format", "json").stdout)
    assert list(found["estimate"].values()) == pytest.approx(clean.estimate.values)
    assert found["residual"]["y"] == pytest.approx(clean.residual[0].values)
    assert "RMSE" in cli("fit", study, "data.csv").stdout


@pytest.mark.parametrize(
    ("changes", "data", "expected"),
    [
        ({}, {"time": [1, 2], "cases": [1, 2]}, r"under \[outputs\]"),
        ({}, {"week": [1, 2], "y": [1, 2]}, r"\[fit\] time"),
        ({}, {"time": [1], "y": [1]}, "cannot decide 2 parameters"),
        ({}, {"time": [-1, 2], "y": [1, 2]}, "before the model starts"),
        ({"vary": {"k": {"dist": "normal", "mean": 1, "sd": 0.1}}}, {}, "needs bounds"),
        ({"outputs": {"top": "peak(y)"}}, {"time": [1, 2], "top": [1, 2]}, "no reduction"),
    ],
)
def test_refusals(changes, data, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.fit({**DECAY, **changes}, data)


def test_an_order_that_ends_at_one():
    with pytest.warns(sc.SweepcubeWarning, match="At a bound: order"):
        result = sc.fit(
            {**DECAY, "vary": {"k": [0.01, 2], "order": [0.5, 1]}},
            {"t": TIMES, "y": np.exp(-((0.3 * TIMES) ** 1.2))},
        )
    assert result.estimate[1] == pytest.approx(1)
