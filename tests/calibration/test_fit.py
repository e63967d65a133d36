import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit
from scipy.special import erfcx

import sweepcube as sc
from tests.support.notices import notices
from tests.support.studies import save, scalar_model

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


@pytest.mark.slow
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
    with notices("not-identifiable") as said:
        result = sc.fit(study, {"time": TIMES, "y": NOISY})
    assert ": a, b." in said["not-identifiable"]
    assert np.isinf(result.standard_error[:2]).all() and np.isfinite(result.standard_error[2])


def test_an_estimate_at_its_bound():
    with notices("at-bound") as said:
        result = sc.fit(
            {**DECAY, "vary": {"k": [0.5, 2], "y_init": [1, 10]}}, {"time": TIMES, "y": NOISY}
        )
    assert result.estimate[0] == pytest.approx(0.5) and result.attrs["warnings"] == said["at-bound"]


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
        ({"fit": {"weights": {"x": 2}}}, {"time": [1, 2], "y": [1, 2]}, "no such series"),
        ({"scenarios": {"a": {}}}, {}, r"takes no \[scenarios\]"),
        ({"outputs": {"top": "peak(y)"}}, {"time": [1, 2], "top": [1, 2]}, "no reduction"),
    ],
)
def test_refusals(changes, data, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.fit({**DECAY, **changes}, data)


def test_an_order_that_ends_at_one():
    with notices("order-at-one"):
        result = sc.fit(
            {**DECAY, "vary": {"k": [0.01, 2], "order": [0.5, 1]}},
            {"t": TIMES, "y": np.exp(-((0.3 * TIMES) ** 1.2))},
        )
    assert result.estimate[1] == pytest.approx(1)


def test_a_prior_is_not_dropped_in_silence(clean):
    prior = {"dist": "truncnormal", "mean": 1, "sd": 0.01, "low": 0.01, "high": 2}
    vary = {"k": prior, "y_init": {"dist": "loguniform", "low": 1, "high": 10}}
    with notices("prior-ignored") as said:
        result = sc.fit({**DECAY, "vary": vary}, {"time": TIMES, "y": NOISY})
    assert "of k (truncnormal)." in said["prior-ignored"]
    np.testing.assert_allclose(result.estimate, clean.estimate, rtol=1e-7)


@pytest.mark.parametrize("bounds", [[0, 0.1], [-0.1, 0.1], [0, 1e4]])
@pytest.mark.slow
def test_a_rate_many_decades_below_its_range(bounds):
    def exact(t, k, start):
        return start * np.exp(-k * 6e8 * t)

    best, covariance = curve_fit(exact, TIMES, NOISY, [5e-10, 5], xtol=1e-14, ftol=1e-14)
    model = scalar_model("-k * 6e8 * y", 1, k=0.05)
    study = {"model": model, "vary": {"k": bounds, "y_init": [0, 10]}, "fit": {"starts": 16}}
    result = sc.fit(study, {"time": TIMES, "y": NOISY})
    np.testing.assert_allclose(result.estimate, best, rtol=1e-6)
    np.testing.assert_allclose(result.standard_error, np.sqrt(np.diag(covariance)), rtol=1e-4)


@pytest.mark.slow
def test_a_mass_action_rate_in_a_large_population():
    def rates(t, y):
        return [-5e-10 * y[0] * y[1], 5e-10 * y[0] * y[1] - 0.1 * y[1]]

    times = np.arange(0.0, 80, 4)
    infected = solve_ivp(rates, (0, 80), [1e9, 1e3], "DOP853", times, rtol=1e-11).y[1]
    model = {
        "parameters": {"b": 0.01, "g": 0.5},
        "initial": {"S": 1e9, "I": 1e3},
        "equations": {"S": "-b * S * I", "I": "b * S * I - g * I"},
    }
    study = {"model": model, "vary": {"b": [0, 0.1], "g": [0, 1]}, "fit": {"starts": 64}}
    result = sc.fit(study, {"t": times, "I": infected})
    np.testing.assert_allclose(result.estimate, [5e-10, 0.1], rtol=1e-6)


def test_a_rate_that_is_truly_zero_is_at_its_bound():
    with notices("at-bound"):
        result = sc.fit({**DECAY, "vary": {"k": [0, 2]}}, {"t": TIMES, "y": 1 + 0.01 * TIMES})
    assert result.estimate.item() < 1e-9


def two_decays(size, **section):
    model = {
        "parameters": {"a": 1, "b": 1},
        "initial": {"x": 5 * size, "y": 5},
        "equations": {"x": "-a * x", "y": "-b * y"},
    }
    large = size * (5 * np.exp(-0.2 * TIMES) + np.random.default_rng(1).normal(0, 0.05, 20))
    study = {"model": model, "vary": {"a": [0.1, 2], "b": [0.1, 2]}, "fit": section}
    return study, {"t": TIMES, "x": large, "y": NOISY}


def assert_as_if_fitted_apart(result, data, size):
    for i, values in enumerate([data["x"] / size, data["y"]]):
        best, variance = curve_fit(lambda t, k: 5 * np.exp(-k * t), TIMES, values, [0.3])
        assert result.estimate[i] == pytest.approx(best[0], rel=1e-4)
        assert result.standard_error[i] == pytest.approx(np.sqrt(variance[0, 0]), rel=1e-3)


def test_each_series_has_its_own_noise_level():
    study, data = two_decays(1e4)
    assert_as_if_fitted_apart(sc.fit(study, data), data, 1e4)


def test_a_series_too_small_to_count_asks_for_weights_that_work():
    with notices("small-series", also=["not-identifiable", "wide-estimate", "at-bound"]) as said:
        sc.fit(*two_decays(1e9))
    assert "weights = { x = 2e-10, y = 0.2 }" in said["small-series"]
    study, data = two_decays(1e9, weights={"x": 2e-10, "y": 0.2})
    assert_as_if_fitted_apart(sc.fit(study, data), data, 1e9)


def test_the_error_of_a_shared_parameter_is_that_of_the_estimate():
    # Lines through 0 make the estimate linear in the data, so that its variance is known.
    times, noise = np.linspace(0.1, 10, 2000), np.random.default_rng(2).normal(size=(2, 2000))
    data = {"t": times, "y": 2 * times + noise[0], "tenth": 0.2 * times + 0.01 * noise[1]}
    study = {
        "model": scalar_model("k", 0, k=1),
        "vary": {"k": [1, 3]},
        "outputs": {"tenth": "y / 10"},
        "fit": {"starts": 4},
    }
    exact = np.sqrt(1 + 0.1**2 * 0.01**2) / (1.01 * np.linalg.norm(times))
    assert sc.fit(study, data).standard_error.item() == pytest.approx(exact, rel=0.04)


def test_a_series_of_one_point_cannot_show_its_noise():
    study, data = two_decays(100)
    with notices("short-series") as said:
        sc.fit(study, {**data, "y": np.where(TIMES == 3, NOISY, np.nan)})
    assert "noise: y." in said["short-series"]


def test_one_column_for_a_whole_array_is_refused():
    model = {**DECAY["model"], "dimensions": {"age": ["young", "old"]}}
    model["initial"] = {"y": {"dims": "age", "values": [1, 2]}}
    with pytest.raises(sc.SweepcubeError, match=r"y is an array.*such as y\[young\].*sum\(y\)"):
        sc.fit({"model": model, "vary": {"k": [0, 1]}}, {"t": TIMES, "y": NOISY})


def test_a_black_box_is_refused_by_name():
    model = sc.Model.from_callable(lambda k: {"y": k}, {"k": 1})
    with pytest.raises(sc.SweepcubeError, match=r"fit needs equations.*Python function"):
        sc.fit({"model": model, "vary": {"k": [0, 1]}}, {"t": TIMES, "y": NOISY})


@pytest.mark.parametrize("section", [{}, {"likelihood": "normal"}])
@pytest.mark.slow
def test_a_step_for_the_whole_range_gives_way_to_one_for_the_estimate(section):
    study = {**DECAY, "vary": {"k": [0.1, 1], "order": [0.3, 1]}, "solver": {"method": "abm"}}
    data = {"t": TIMES, "y": erfcx(0.8 * np.sqrt(TIMES)) + 1e-4 * (-1) ** TIMES}
    study["fit"] = {**section, "starts": 4}
    result = sc.fit(study, data)
    np.testing.assert_allclose(result.estimate[:2], [0.8, 0.5], rtol=2e-3)
    again = sc.fit({**study, "solver": {"method": "abm", "step": result.step}}, data)
    np.testing.assert_allclose(result.estimate, again.estimate, rtol=1e-6)
