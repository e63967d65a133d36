"""Posteriors, against quadrature, SciPy's densities and ArviZ."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import sweepcube as sc
from sweepcube.calibration.convergence import effective_size, r_hat
from tests.support.figures import Parsed, drawn
from tests.support.likelihoods import DECAY, FAMILIES, TIMES, log_likelihood, noisy
from tests.support.notices import notices
from tests.support.posteriors import (
    CAPUTO_STUDY,
    SEIR,
    SEIR_STUDY,
    caputo_outbreak,
    seir_outbreak,
    trial,
    weekly_cases,
)
from tests.support.studies import save, scalar_model


def posterior(vary, data, likelihood="normal", model=DECAY, draws=4000, **tables):
    fit = {"likelihood": likelihood, "draws": draws}
    return sc.fit({"model": model, "vary": vary, "fit": fit, **tables}, data)


def assert_marginal(result, name, grid, masses):
    """Five standard errors of sampling, for the mean and for the share below each quantile."""
    one, masses = result.sel(parameter=name), masses / masses.sum()
    mean, effective = masses @ grid, float(one.ess)
    assert effective > 0.4 * one.posterior.size and one.r_hat < 1.01
    assert abs(one.posterior.mean() - mean) < 5 * np.sqrt(masses @ (grid - mean) ** 2 / effective)
    for value, share in [(one.low, 0.025), (one.posterior.median(), 0.5), (one.high, 0.975)]:
        below = np.interp(value, grid, masses.cumsum() - masses / 2)
        assert abs(below - share) < 5 * np.sqrt(share * (1 - share) / effective)


def cells(low, high, count=400):
    return low + (high - low) * (np.arange(count) + 0.5) / count


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "entry", "prior", "span"),
    [
        ("normal", {"dist": "loguniform", "low": 1, "high": 20}, stats.loguniform(1, 20), (1, 20)),
        ("lognormal", [0.05, 1.5], stats.uniform(0.05, 1.45), (0.05, 1.5)),
        (
            "negative_binomial",
            {"dist": "gamma", "shape": 2, "scale": 5},
            stats.gamma(2, scale=5),
            (0, 90),
        ),
        ("poisson", {"dist": "normal", "mean": 70, "sd": 6}, stats.norm(70, 6), (45, 110)),
    ],
)
def test_two_parameters_agree_with_quadrature(kind, entry, prior, span):
    name, rates, others = FAMILIES[kind][1], cells(0.1, 0.35), cells(*span)
    vary = {"k": {"dist": "lognormal", "mu": np.log(0.25), "sigma": 0.2}, name: entry}
    result = posterior(vary, {"t": TIMES, "y": noisy(kind)}, kind, draws=20_000)
    logs = log_likelihood(kind, rates[:, None], others) + prior.logpdf(others)
    masses = np.exp(logs - logs.max()) * stats.lognorm(0.2, scale=0.25).pdf(rates)[:, None]
    assert result.posterior.dims == ("chain", "draw", "parameter")
    assert result.posterior.shape == (4, 5000, 2)
    assert_marginal(result, "k", rates, masses.sum(axis=1))
    assert_marginal(result, name, others, masses.sum(axis=0))


def test_a_correlated_prior_and_a_whole_number_agree_with_quadrature():
    rates, starts, data = cells(0.1, 0.35), cells(45, 110), {"t": TIMES, "y": noisy("poisson")}
    vary = {
        "k": {"dist": "normal", "mean": 0.22, "sd": 0.01},
        "y_init": {"dist": "normal", "mean": 70, "sd": 6},
    }
    design = {"kind": "lhs", "correlation": [["k", "y_init", -0.8]]}
    result = posterior(vary, data, "poisson", design=design)
    shared = 2 * np.sin(-0.8 * np.pi / 6) * 0.01 * 6
    prior = stats.multivariate_normal([0.22, 70], [[1e-4, shared], [shared, 36]])
    masses = np.exp(log_likelihood("poisson", rates[:, None], starts))
    masses *= prior.pdf(np.stack(np.meshgrid(rates, starts, indexing="ij"), axis=-1))
    assert_marginal(result, "k", rates, masses.sum(axis=1))
    assert_marginal(result, "y_init", starts, masses.sum(axis=0))

    choices, weights = np.array([70, 80, 90]), np.array([0.2, 0.3, 0.5])
    vary = {"k": [0.1, 0.35], "y_init": {"choices": list(choices), "weights": list(weights)}}
    drawn_ = posterior(vary, data, "poisson").posterior.sel(parameter="y_init").values.ravel()
    masses = np.exp(log_likelihood("poisson", rates[:, None], choices)).sum(axis=0) * weights
    np.testing.assert_allclose(
        (drawn_[:, None] == choices).mean(0), masses / masses.sum(), atol=0.04
    )


def test_each_series_has_its_own_likelihood_and_noise():
    data = {"t": TIMES, "y": noisy("poisson"), "big": 1e6 * noisy("normal")}
    data["big"][3] = np.nan
    vary, outputs = {"k": [0.01, 1]}, {"y": "y", "big": "1e6 * y"}
    result = posterior(vary, data, {"y": "Poisson"}, outputs=outputs, draws=1000)
    assert list(result.parameter) == ["k", "big_sd"]
    assert list(result.likelihood) == ["poisson", "normal"]
    assert result.low[1] < 4e6 < result.high[1] and result.low[0] < 0.2 < result.high[0]


def test_the_draws_follow_from_the_seed_and_not_from_the_threads(monkeypatch):
    monkeypatch.setattr("sweepcube.execution.batches._LEAST_SECONDS", 1e-9)
    study = {"model": DECAY, "vary": {"k": [0.01, 1]}, "fit": {"draws": 200}}
    data = {"t": TIMES, "y": noisy("normal")}
    first = sc.fit(study, data, workers=1)
    xr.testing.assert_identical(sc.fit(study, data, workers=3), first)
    other = sc.fit({**study, "design": {"seed": 5}}, data)
    assert not np.isin(other.posterior, first.posterior).any()


@pytest.mark.slow
def test_intervals_hold_the_truth_as_often_as_they_should():
    """The short form of posteriors.py. Sound intervals fail this one time in 500."""
    shares = np.array([trial(SEIR_STUDY, seir_outbreak, seed)[0] for seed in range(8)])
    assert (np.abs(shares - 0.5) <= 0.475).sum() >= 33
    assert 0.12 < np.abs(shares - 0.5).mean() < 0.38  # neither too wide nor too narrow


@pytest.mark.slow
def test_the_order_and_the_lockdown_date_of_a_caputo_model_are_recovered():
    widths = []
    for seed in range(2):
        shares, result = trial(CAPUTO_STUDY, caputo_outbreak, seed)
        assert (np.abs(shares - 0.5) < 0.495).all() and result.warnings == ""
        widths.append(result.high - result.low)
    assert (np.mean(widths, axis=0) < np.array([0.15, 10, 0.1]) / 2).all()  # half of the priors


def test_two_modes_get_their_weights_and_a_warning():
    model, rates = scalar_model("-k**2 * y", 80, k=0.4), cells(-0.7, 0.7, 4000)
    vary = {"k": {"dist": "normal", "mean": 0.3, "sd": 0.5}}
    with notices("several-modes") as said:
        result = posterior(vary, {"t": TIMES, "y": noisy("poisson")}, "poisson", model)
    assert re.search(r"2 separate.*near k = 0\.4.*near k = -0\.4", said["several-modes"])
    masses = np.exp(log_likelihood("poisson", rates**2, 80)) * stats.norm(0.3, 0.5).pdf(rates)
    assert (result.posterior < 0).mean() == pytest.approx(
        masses[:2000].sum() / masses.sum(), abs=0.04
    )


def test_a_thin_curved_ridge_is_one_mode():
    model, data = scalar_model("-a * b * y", 80, a=1, b=1), {"t": TIMES, "y": noisy("poisson")}
    result = posterior({"a": [0.05, 2], "b": [0.05, 2]}, data, "poisson", model)
    grid = cells(0.05, 2, 700)
    products = np.geomspace(0.1, 0.4, 2000)
    along = np.exp(log_likelihood("poisson", products, 80))
    masses = np.interp(np.outer(grid, grid), products, along, 0, 0)
    assert_marginal(result, "a", grid, masses.sum(axis=1))


@pytest.mark.slow
def test_a_rate_that_is_tiny_for_its_range_is_found():
    model, rates = scalar_model("-4e8 * k * y", 80, k=0.01), cells(0.1, 0.35) / 4e8
    result = posterior({"k": [0, 0.1]}, {"t": TIMES, "y": noisy("poisson")}, "poisson", model)
    assert_marginal(result, "k", rates, np.exp(log_likelihood("poisson", 4e8 * rates, 80)))


def test_a_vague_prior_is_not_contradicted_where_it_is_highest():
    vary = {"k": {"dist": "gamma", "shape": 1, "scale": 1000}}
    result = posterior(vary, {"t": TIMES, "y": noisy("poisson")}, "poisson", draws=400)
    assert result.low < 0.2 < result.high and result.warnings == ""


def test_precise_data_tighten_the_solver():
    exact = 80 * np.exp(-0.2 * TIMES) + 1e-6 * np.random.default_rng(0).normal(size=12)
    result = posterior({"k": [0.1, 1]}, {"t": TIMES, "y": exact}, parameters={"y_sd": 1e-6})
    slopes = 80 * TIMES * np.exp(-0.2 * TIMES)
    assert result.rtol < 1e-6 and result.low < 0.2 < result.high
    assert result.standard_error.item() == pytest.approx(1e-6 / np.linalg.norm(slopes), rel=0.1)


def test_a_sampler_that_has_not_converged_says_so(monkeypatch):
    monkeypatch.setattr("sweepcube.calibration.sampler._MOVES", ("difference",))
    monkeypatch.setattr("sweepcube.calibration.sampler._THINNING", (1, 1))
    with notices("sampler-not-converged"):
        posterior({"k": [0.01, 1]}, {"t": TIMES, "y": noisy("poisson")}, "poisson")


def test_failed_solves_matter_only_among_the_draws():
    data, vary = {"t": TIMES, "y": noisy("poisson")}, {"k": [0.01, 1]}
    middle = float(
        posterior(
            vary, data, "poisson", scalar_model("-k * y + 0 * sqrt(0.5 - k)", 80, k=0.2)
        ).estimate[0]
    )
    with notices("failures-in-posterior"):
        posterior(
            vary, data, "poisson", scalar_model(f"-k * y + 0 * sqrt({middle} - k)", 80, k=0.1)
        )


@pytest.mark.parametrize(
    ("vary", "likelihood", "values", "expected"),
    [
        ([0.23, 1], "poisson", noisy("poisson"), "draws-at-bound"),
        (
            {"dist": "normal", "mean": 0.3, "sd": 0.015},
            "poisson",
            noisy("poisson"),
            "prior-conflict",
        ),
        (
            {"dist": "normal", "mean": 0.5, "sd": 0.008},
            "poisson",
            noisy("poisson"),
            "prior-cut-off",
        ),
        ([0.01, 1], "poisson", noisy("negative_binomial"), "overdispersion"),
        ([0.01, 1], "poisson", noisy("poisson") + 0.5, "counts-not-whole"),
        ([0.01, 1], "normal", 80 * np.exp(-0.05 * np.arange(48)) + 30, "correlated-residuals"),
    ],
)
def test_other_notices(vary, likelihood, values, expected):
    times = 12 * np.arange(1, len(values) + 1) / len(values)
    with notices(expected, also=["overdispersion", "correlated-residuals"]) as said:
        result = posterior({"k": vary}, {"t": times, "y": values}, likelihood, draws=100)
    assert result.warnings.splitlines() == list(said.values())


@pytest.mark.parametrize(
    ("tables", "value", "expected"),
    [
        ({"fit": {"likelihood": "poison"}}, 1, "Did you mean 'poisson'"),
        ({"fit": {"likelihood": {"x": "poisson"}}}, 1, "no such series"),
        ({"fit": {"likelihood": "poisson"}}, -2, "cannot give the value -2.* t = 2.*NA"),
        ({"fit": {"likelihood": "lognormal"}}, 0, "cannot give the value 0"),
        ({"fit": {"draws": 10}}, 1, "from 100"),
        ({"fit": {"draws": 100, "weights": {"y": 2}}}, 1, "Remove the weights.*y_sd"),
        ({"fit": {"draws": 100}, "parameters": {"y_dispersion": 2}}, 1, "Did you mean|y_sd"),
        ({"fit": {"draws": 100}, "parameters": {"y_sd": 0}}, 1, "above 0"),
        ({"fit": {"draws": 100}, "vary": {"k": [0, 1], "y_sd": [-1, 1]}}, 1, "no negative values"),
        ({"vary": {"k": {"dist": "normal", "mean": 1, "sd": 1}}}, 1, r"set \[fit\] draws"),
    ],
)
def test_refusals(tables, value, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.fit(
            {"model": DECAY, "vary": {"k": [0, 1]}, **tables}, {"t": [1, 2, 3], "y": [9, value, 3]}
        )


@pytest.fixture
def arviz(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))  # it leaves a note of the day there
    with warnings.catch_warnings(action="ignore"):
        return pytest.importorskip("arviz")


@pytest.mark.parametrize(
    ("memory", "apart", "wider"), [(0, 0, 1), (0.9, 0, 1), (0.5, 0.2, 1), (0, 0, 2)]
)
def test_r_hat_and_the_effective_size_are_arvizs(arviz, memory, apart, wider):
    draws = np.random.default_rng(1).normal(size=(4, 2000))
    for step in range(1, 2000):
        draws[:, step] += memory * draws[:, step - 1]
    draws[0] = wider * draws[0] + apart
    assert r_hat(draws) == pytest.approx(arviz.rhat(draws), rel=1e-9)
    assert effective_size(draws) == pytest.approx(arviz.ess(draws), rel=0.02)


@pytest.mark.slow
def test_from_counts_to_a_file_a_report_and_scenarios(cli, arviz):
    _, data = seir_outbreak(1)
    pd.DataFrame(data).to_csv("cases.csv", index=False)
    study = save({**SEIR_STUDY, "labels": {"beta": "Transmission rate"}})
    printed = cli("fit", study, "cases.csv", "-o", "posterior.nc")
    assert "r_hat" in printed.stdout and "Sampling" in printed.stderr
    assert "warning" not in printed.stderr
    result = xr.load_dataset("posterior.nc")
    draws = result.posterior.to_dataset("parameter")
    np.testing.assert_allclose(arviz.rhat(draws).to_array(), result.r_hat, rtol=1e-9)

    # The band of a new count, from other random numbers and SciPy's solutions.
    rows = result.posterior.sel(parameter=list(SEIR_STUDY["vary"])).values.reshape(-1, 5)[::20]
    means = np.array([weekly_cases(*row[:4], "LSODA", 1e-8)[:12] for row in rows])
    law = stats.nbinom(rows[:, 4:], rows[:, 4:] / (rows[:, 4:] + means))
    assert law.cdf(result.predictive_high[0, :12]).mean() == pytest.approx(0.975, abs=0.008)
    assert law.cdf(result.predictive_low[0, :12] - 1).mean() == pytest.approx(0.025, abs=0.008)

    axes = drawn("posterior.nc", "pairs")
    assert (
        len(axes.child_axes) == 15 and axes.child_axes[0].patches[0].get_data().values.sum() == 4000
    )
    assert (
        drawn(result).collections[0].get_paths()[0].vertices[:, 1].max()
        == result.predictive_high.max()
    )
    pyplot.close("all")
    text = Parsed(cli("report", "posterior.nc").stdout.strip()).text
    for phrase in ("credible intervals", "Transmission rate (beta)", "Vehtari", "Figure 2."):
        assert phrase in text
    assert "result of a fit" in cli("sobol", "posterior.nc").stderr

    sweep = {
        "model": SEIR,
        "scenarios": {"baseline": {}, "masks": {"beta": "0.8 * beta"}},
        "time": {"end": 182},
        "outputs": {"cases": "reported * cumulative(sigma * E)"},
    }
    cube = sc.run(save({**sweep, "design": {"kind": "table", "file": "posterior.nc"}}))
    np.testing.assert_array_equal(cube.beta, draws.beta.values.ravel())
    expected = weekly_cases(*rows[3, :4] * [0.8, 1, 1, 1]).sum()
    assert cube.cases.sel(run=60, scenario="masks") == pytest.approx(expected, rel=1e-5)
    draws.drop_vars("cases_dispersion").to_netcdf("other.nc", group="posterior")
    for design in (result, {"file": result}, {"file": "other.nc"}):
        xr.testing.assert_equal(sc.run({**sweep, "design": design}), cube)
    with pytest.warns(sc.SweepcubeWarning, match=r"other fixed values: N was 1e\+06 and is 5"):
        sc.Study(model={**SEIR, "parameters": {**SEIR["parameters"], "N": 50}}, design=result)
    sc.Study(model=SEIR, parameters={"N": 50}, design=result)
    with pytest.warns(sc.SweepcubeWarning, match=r"no effect on beta.*\[scenarios\]"):
        sc.Study(model=SEIR, parameters={"beta": 0}, design=result)


def test_a_fit_without_draws_has_a_report_and_json_but_is_no_design(cli):
    pd.DataFrame({"t": TIMES, "y": noisy("poisson")}).to_csv("y.csv", index=False)
    for keys, phrase in [({}, "squared residuals"), ({"likelihood": "poisson"}, "Fisher")]:
        study = save({"model": DECAY, "vary": {"k": [0.01, 1]}, "fit": keys})
        result = sc.fit(study, "y.csv")
        assert phrase in Parsed(sc.report(result, "fit.html", overwrite=True)).text
        document = json.loads(cli("fit", study, "y.csv", "--format", "json").stdout)
        assert document["estimate"] == {"k": result.estimate.item()}
    with pytest.raises(sc.SweepcubeError, match=r"no draws. Set \[fit\] draws"):
        sc.Study(model=DECAY, design=result)


@pytest.mark.slow
def test_the_band_covers_indias_daily_cases(public_data):
    table = pd.read_csv(public_data / "india_2020_09.csv")
    data = {"date": table.date, "cases": (table.active + table.recovered).diff()}
    vary = {"beta": [1e-11, 3e-10], "E_init": [3e5, 2e6]}
    outputs = {"cases": "incidence(k * E - mu_I * I, 1)"}  # the file has no column of the dead
    result = posterior(vary, data, "negative_binomial", "seir_saturated", outputs=outputs)
    assert result.observations == 22 and result.origin.startswith("2020-09-01")
    assert 19 <= 22 * result.covered.item() <= 22
    assert ((result.predictive_high - result.predictive_low) / result.observed).mean() < 0.45
