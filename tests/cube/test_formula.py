"""Expressions of stored outputs, scenarios and labelled dimensions, in every analysis."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import sweepcube as sc
from tests.support.figures import Parsed, drawn, labels
from tests.support.labelled_cubes import (
    AGES,
    CUT,
    RISK,
    correlated,
    discrete,
    epidemic,
    linear,
    stored,
)
from tests.support.notices import notices
from tests.support.studies import function, sir

pytestmark = pytest.mark.allow_notices("sampling-error")
CUTS = xr.DataArray(list(CUT.values()), {"scenario": list(CUT)})
RISKS = xr.DataArray(list(RISK.values()), {"age": AGES})


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def outbreak():
    return epidemic()


@pytest.fixture(scope="module")
def sums():
    return linear(n=1024)


def pick(array, *given):
    dims = {**dict.fromkeys(CUT, "scenario"), **dict.fromkeys(AGES, "age")}
    return array.sel({dims[label]: label for label in given}, drop=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("at(R, 31)", lambda c: c.R.interp(time=31)),
        ("log(deaths)", lambda c: np.log(c.deaths)),
        ("I[65+]", lambda c: pick(c.I, "65+")),
        ("I[lockdown, 18 to 64]", lambda c: pick(c.I, "lockdown", "18 to 64")),
        ("I[0-17][baseline]", lambda c: pick(c.I, "baseline", "0-17")),
        ("I[baseline] − I[lockdown]", lambda c: pick(c.I, "baseline") - pick(c.I, "lockdown")),
        ("deaths[baseline] - deaths", lambda c: pick(c.deaths, "baseline") - c.deaths),
        ("sum(I)", lambda c: c.I.sum("age")),
        ("sum(I * R, scenario)", lambda c: (c.I * c.R).sum("scenario")),
        ("I / sum(I, age)", lambda c: c.I / c.I.sum("age")),
        ("sum(I / sum(I)) + max(beta, 0.5)", lambda c: 0 * c.R + 1 + c.beta.clip(0.5)),
        (
            "peak(sum(I)) - sum(peak(I))",
            lambda c: c.I.sum("age").max("time") - c.I.max("time").sum("age"),
        ),
        ("R / final(R) + t", lambda c: c.R / c.R.isel(time=-1) + c.time),
        ("beta * (1 - cut)", lambda c: c.beta * (1 - CUTS)),
        ("any(peak(I) > 0.45)", lambda c: (c.I > 0.45).any(["scenario", "age", "time"])),
        ("all(deaths > 0.8, scenario)", lambda c: (c.deaths > 0.8).all("scenario")),
    ],
)
def test_expressions_equal_plain_xarray(outbreak, text, expected):
    found, expected = sc.query(outbreak, columns=[text])[text], expected(outbreak)
    assert found.dims == tuple(d for d in ("run", "scenario", "age", "time") if d in expected.dims)
    np.testing.assert_allclose(found, expected.transpose(*found.dims), rtol=1e-12, atol=1e-15)
    for dim in found.dims:
        np.testing.assert_array_equal(found[dim], outbreak[dim])


SHARED = [
    "sum(I, age, region)",
    "sum(I, region) / sum(I)",
    "(I + R)[old]",
    "(I + R)[old][north]",
    "(I * w)[0–4, south]",
    "I[0-4] + I['old'] + I[≥65]",
    "I[:, south] * w",
    "I[:, south][old]",
    "sum(I[old] * I, age)[north]",
    "sum(w * sum(I, region), age)",
    "final(I + R)[≥65] − at(I, 1)[old]",
    "where(I > R, tanh(I), k²)[south]",
    "max(w, k, 1.5)[old] * gammafn(k)",
]


@pytest.fixture(scope="module")
def with_outputs():
    start = {"dims": ["age", "region"], "values": [[1, 2], [3, 4], [5, 7]]}
    model = {
        "dimensions": {"age": ["0–4", "old", "≥65"], "region": ["north", "south"]},
        "parameters": {"k": 1, "w": {"dims": ["age"], "values": [1, 2, 4]}},
        "initial": {"I": start, "R": "0 * I_init"},
        "equations": {"I": "-k * I", "R": "k * I"},
    }
    outputs = {"I": "I", "R": "R", **{f"y{i}": text for i, text in enumerate(SHARED)}}
    vary, time = {"k": {"values": [0.3, 0.9]}}, {"end": 2, "save_every": 1}
    return sc.run({"model": model, "vary": vary, "time": time, "outputs": outputs})


@pytest.mark.parametrize("text", SHARED)
def test_an_expression_gives_the_same_numbers_as_an_output_and_as_a_query(with_outputs, text):
    found = sc.query(with_outputs, columns=[text])[text]
    xr.testing.assert_allclose(found, with_outputs[f"y{SHARED.index(text)}"], rtol=1e-12, atol=0)


def test_a_scenario_is_picked_by_any_name():
    names = ["R₀ × ½", "m²", "a–b", "a-b", ":", "sum(x)", "it's (1", "'a-b'", "k = 2", "and"]
    scenarios = {name: {"k": place} for place, name in enumerate(names)}
    model = {"parameters": {"k": 0}}
    cube = sc.run({"model": model, "scenarios": scenarios, "outputs": {"y": "k"}})
    for place, name in enumerate(names):
        found = sc.query(cube, columns=f"y[{name}], (2 * y)[ {name} ]")
        assert [x.item() for x in found.values()] == [place, 2 * place]


def test_a_varied_entry_an_array_parameter_and_a_matrix(sums):
    found = sc.query(sums, "N[65+] > 0.9", columns="2 * N[ 65+ ]", sort="N[65+]")
    np.testing.assert_array_equal(
        found["2 * N[ 65+ ]"], 2 * np.sort(sums["N[65+]"])[-len(found.run) :]
    )
    assert found["N[65+]"].min() > 0.9

    study = json.loads(sums.attrs["study"])
    study["model"] |= {"dimensions": {"age": AGES}}
    study["model"]["parameters"]["N"] = {"dims": ["age"], "values": [1, 1, 1]}
    study["parameters"], study["scenarios"]["lockdown"] = {"N": [2, 4, 8]}, {"N[0-17]": 5}
    rates = sc.query(sums.assign_attrs(study=json.dumps(study)), columns="deaths / N")["deaths / N"]
    np.testing.assert_allclose(rates[:, :, :2], sums.deaths[:, :, :2] / [[2, 4], [5, 4]])
    np.testing.assert_allclose(pick(rates, "65+"), pick(sums.deaths, "65+") / sums["N[65+]"])

    pairs = sums.assign(C=sums.deaths * (2 + RISKS.rename(age="age_2")))
    found = sc.query(pairs, columns="C[0-17, 65+]")["C[0-17, 65+]"]
    np.testing.assert_allclose(found, 5 * pick(sums.deaths, "0-17"))
    with pytest.raises(sc.SweepcubeError, match="a label of age and of age_2"):
        sc.query(pairs, columns="C[65+]")


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--columns", "deaths[lockdwn]"], "Did you mean 'lockdown'?"),
        (["--columns", "deaths[baseline,65+]"], "deaths is on scenario, and is given 2 labels"),
        (["--columns", "beta[65+]"], "beta has no labels"),
        (["--columns", "peak(I)[65]"], "Did you mean '65+'?"),
        (["--columns", "sum(I)[65+]"], "has no label '65+'"),
        (["--columns", "I @ I"], "Write sum(a * b, dimension)"),
        (["--columns", "shift(I, age)"], "add this under [outputs]"),
        (["--columns", "any(I, 2)"], "any(x) or any(x, dimension)"),
        (["--columns", "sum(deaths)"], "there are none here"),
        (["--columns", "sum(I, ages)"], "Did you mean 'age'?"),
        (["--columns", "I[65+] + $"], "'$' at character 10"),
        (["--columns", "sum(I"], "brackets match"),
        (["--columns", "at(R, beta)"], "a number from 0 to 120"),
        (["--where", "deaths > 0.9"], "for each scenario. Choose one, as in x[baseline]"),
        (["--sort", "deaths"], "for each scenario"),
        (["--by", "beta"], "Add --summary"),
        (["--summary", "--by", "age"], "no column has this dimension"),
        (["--summary", "--by", "R[baseline]"], "Reduce it"),
        (["--workers", 2, "--scheduler", "nowhere.json"], "Give only one"),
    ],
)
def test_refusals(cli, outbreak, arguments, expected):
    result = cli("query", stored(outbreak), *arguments)
    assert result.returncode == 2 and expected in result.stderr


def test_indices_of_each_scenario_and_label_equal_the_exact_values(sums):
    share = RISKS**2 / (RISKS**2 + (1 - CUTS) ** 2)
    found = sc.sobol(sums, "deaths")
    assert found.ST.dims == ("scenario", "age", "parameter") and found.output == "deaths"
    assert abs(found.ST.sel(parameter="a") - share).max() < 0.005
    averted = sc.sobol(sums, "deaths[baseline] - deaths[lockdown]")
    np.testing.assert_allclose(averted.ST, [[0, 1, 0]] * 3, atol=0.005)
    assert list(averted.parameter) == ["a", "b", "N[65+]"]

    given = sc.given_data(sums, "deaths", methods="rbd-fast", resamples=2)
    assert abs(given.S1.sel(parameter="a") - share).max() < 0.04
    effects = sc.morris(linear("morris", 8), "deaths").mu
    assert abs(effects.sel(parameter="a") - RISKS).max() < 1e-12
    assert abs(effects.sel(parameter="b") - (1 - CUTS)).max() < 1e-12

    every = sc.prcc(sums)
    assert every.prcc.dims == ("output", "scenario", "parameter")
    assert sorted(every.output.values) == ["cases", *(f"deaths[{age}]" for age in AGES), "over"]
    alone = sc.prcc(sums.sel(scenario="lockdown", age="65+"), "deaths")
    np.testing.assert_array_equal(every.prcc.sel(output="deaths[65+]")[1], alone.prcc)


def test_a_run_that_fails_in_one_scenario_costs_only_that_one(sums):
    cube = sums.copy(deep=True)
    cube["cases"][7, 1], cube["status"][7, 1] = np.nan, 1
    assert sc.info(cube)["failed"] == 1
    assert sc.info(cube)["scenarios"] == {"baseline": {}, "lockdown": {"cut": 0.5}}
    assert sc.info(cube)["labels"] == {"scenario": list(CUT), "age": AGES}
    with pytest.warns(sc.SweepcubeWarning, match=r"1 of 5,120 runs of cases\[lockdown\] failed"):
        partly = sc.sobol(cube, "cases")
    assert partly.ST[1].isnull().all() and partly.ST[0].equals(sc.sobol(sums, "cases").ST[0])
    found = sc.sobol(cube, "cases", drop_failed=True)
    np.testing.assert_array_equal(found.ST[0], sc.sobol(sums, "cases").ST[0])
    assert found.dropped_blocks == 1
    assert list(sc.query(cube, "any(status != 0)").run) == [7]


def test_the_commands_show_labels_and_keep_commas_inside_brackets(cli, outbreak):
    path, texts = stored(outbreak), ["at(I[baseline,65+], 30)", "deaths", "beta / gamma"]
    options = ["--columns", ",".join(texts), "--limit", 2]
    table = pd.read_csv(io.StringIO(cli("query", path, *options, "--format", "csv").stdout))
    assert list(table) == ["run", "scenario", *texts] and list(table.scenario) == [*CUT, *CUT]
    np.testing.assert_allclose(table.deaths, outbreak.deaths[:2].values.ravel())
    np.testing.assert_allclose(table[texts[0]][::2], outbreak.I[:2, 0, 2, 10])
    assert cli("query", path, *options, "-o", "part.nc").returncode == 0
    np.testing.assert_allclose(sc.open_cube("part.nc")["beta ∕ gamma"], table[texts[2]][::2])

    printed = cli("sobol", path).stdout
    assert "Sobol indices of deaths[lockdown]" in printed and "18 to 64" in printed
    options = ["--output", "I / peak(I)", "--times", "9,30", "--format", "json"]
    records = json.loads(cli("sobol", path, *options).stdout)
    assert list(records[-1].values())[:5] == ["I / peak(I)", "lockdown", "65+", "gamma", 30]
    expected = sc.sobol(outbreak, "I / peak(I)").ST.sel(time=[9, 30])
    np.testing.assert_allclose([record["ST"] for record in records], expected.values.ravel())
    summary = cli("query", path, "--where", "deaths > 0.9", "--summary", "--by", "scenario").stdout
    assert summary.split()[:5] == ["scenario", "runs", "share", "share_low", "share_high"]


def test_large_selections_with_labels_are_exported_lazily(cli, monkeypatch, outbreak):
    monkeypatch.setattr("sweepcube.cube.gather._EAGER_BYTES", 0)
    monkeypatch.setattr("sweepcube.cube.reader._BLOCK_BYTES", 20_000)
    cli("query", stored(outbreak), "--where", "deaths[lockdown] > 0.8", "-o", "part.nc")
    expected = outbreak.isel(run=pick(outbreak.deaths, "lockdown") > 0.8)
    xr.testing.assert_equal(xr.load_dataset("part.nc"), expected)


def test_a_summary_for_each_scenario_of_the_runs_that_meet_the_condition_there():
    cube = linear("lhs", 1000)
    found, meets = sc.query(cube, "cases > 2", summary=True), cube.cases > 2
    assert found.deaths.dims == ("statistic", "scenario", "age")
    for name in ("a", "deaths"):
        expected = cube[name].where(meets).median("run").transpose("scenario", ...)
        np.testing.assert_allclose(found[name].sel(statistic="median"), expected)
    for scenario, count in enumerate(meets.sum("run").values):
        wilson = stats.binomtest(count, 1000).proportion_ci(method="wilson")
        one = found.isel(scenario=scenario)
        np.testing.assert_allclose(
            [one.runs, one.share, one.share_low, one.share_high], [count, count / 1000, *wilson]
        )


@pytest.mark.parametrize("kind", ["saltelli", "morris"])
def test_a_block_of_related_runs_is_not_taken_for_many_runs(kind):
    """Of 20 parameters one matters, and its Sobol' points are hashed to make them random."""
    vary = {f"x{i}": [0, 1] for i in range(20)}
    design = {"kind": kind, "n": 128, "seed": 1}
    cube = sc.run(function({"y": "sin(1e5 * x0 + 1)"}, vary, design))
    blocks = (cube.y > 0).values.reshape(128, -1).mean(axis=1)
    margin = 1.96 * blocks.std(ddof=1) / np.sqrt(128)
    for part in (cube, cube.sortby("x3")):
        found = sc.query(part, "y > 0", columns="y", summary=True).attrs
        assert (found["share_high"] - found["share_low"]) / 2 == pytest.approx(margin, rel=0.03)
    never = sc.query(cube, "y > 2", columns="y", summary=True).attrs
    assert never["share_high"] == pytest.approx(1.96**2 / (128 + 1.96**2), rel=1e-3)


def test_a_summary_by_choice_whole_number_grid_value_and_band(cli):
    cube = discrete()
    frame = cube.to_dataframe()
    for name in ("strategy", "doses"):
        found = sc.query(cube, "y > 4", summary=True, by=name)
        np.testing.assert_allclose(
            found.y.sel(statistic="sd"), frame[frame.y > 4].groupby(name).y.std()
        )
        np.testing.assert_allclose(found.share, (frame.y > 4).groupby(frame[name]).mean())
        assert list(found[name]) == sorted(set(frame[name]))
    bands = sc.query(cube, summary=True, by="delay")
    expected = frame.groupby(pd.qcut(frame.delay, 4), observed=True).y.mean()
    np.testing.assert_allclose(bands.y.sel(statistic="mean"), expected)
    assert bands.delay[1] == "{:.3g} to {:.3g}".format(*frame.delay.quantile([0.25, 0.5]))
    rows = json.loads(
        cli("query", stored(cube), "--summary", "--by", "y > 4", "--format", "json").stdout
    )
    assert rows[11]["y > 4"] == 1 and rows[11]["y"] == (frame.y > 4).sum()

    grid = linear("grid", 15)
    found = sc.query(grid, "cases > 2", summary=True, by="a")
    assert found.deaths.dims == ("statistic", "a", "scenario", "age") and found.sizes["a"] == 15
    assert found.share_low.isnull().all()  # a grid is no random sample


def test_a_scenario_may_have_the_name_of_an_age_group():
    cube = linear("grid", 3)[["deaths"]].assign_coords(age=["young", "lockdown", "old"])
    with pytest.raises(sc.SweepcubeError, match=r"Say which, as in deaths\[scenario=lockdown\]"):
        sc.query(cube, columns="deaths[lockdown]")
    (found,) = sc.query(cube, columns="deaths[age = lockdown]").values()
    np.testing.assert_array_equal(found, cube.deaths[:, :, 1])
    assert "lockdown old 27 0.25 " in Parsed(sc.report(cube)).text  # the mean of b / 2
    assert "2 * deaths" in Parsed(sc.report(sc.query(cube, columns="2 * deaths"), "2.html")).text


def test_a_parameter_may_be_called_scenario():
    vary = {"scenario": {"values": [0, 1]}, "sum": {"low": 0, "high": 1, "num": 5}}
    cube = sc.run(function({"y": "scenario + sum"}, vary, {}))
    assert sc.query(cube, "scenario == 1 and sum > 0.5").sizes["run"] == 2
    by = sc.query(cube, summary=True, by="scenario")
    assert list(by.y.sel(statistic="mean")) == [0.5, 1.5]
    assert "scenarios" not in sc.info(cube) and "Paired" not in Parsed(sc.report(cube)).text


def test_as_grid_and_the_heat_map_keep_labels():
    cube = linear("grid", 3)
    grid = sc.as_grid(cube)
    assert grid.deaths.dims == ("a", "b", "N[65+]", "scenario", "age")
    assert abs(grid.deaths - (RISKS * grid.a + (1 - CUTS) * grid.b)).max() < 1e-15
    axes = drawn(cube, output="deaths[65+]", at={"scenario": "lockdown"})
    assert axes.get_title("left") == "deaths[65+], N[65+] = 0.5, lockdown"
    assert axes.collections[0].get_array().max() == 3.5


def test_plots_compare_scenarios_and_labels(outbreak, sums):
    axes = drawn(outbreak, output="sum(I)")
    assert labels(axes.get_legend().get_texts()) == [*CUT, "5% to 95%", "single runs"]
    medians = outbreak.I.sum("age").median("run")
    thick = [line.get_ydata() for line in axes.lines if line.get_linewidth() > 1]
    np.testing.assert_allclose(thick, medians)
    axes = drawn(sums, output="cases")
    heights, edges, _ = axes.patches[-1].get_data()
    np.testing.assert_array_equal(heights, np.histogram(sums.cases[:, 1], edges)[0])
    assert len(drawn(sums, output="deaths[lockdown]", x="a + b").get_legend().get_texts()) == 3

    found = sc.sobol(sums, "deaths")
    axes = drawn(found, output="deaths[65+]")
    assert labels(axes.get_legend().get_texts()) == list(CUT)
    widths = [bar.get_width() for bar in axes.patches]
    np.testing.assert_allclose(widths, pick(found.ST, "65+").values.ravel())
    np.testing.assert_allclose(
        drawn(found, "matrix").images[0].get_array()[0], found.ST[..., 0].values.ravel()
    )
    assert labels(drawn(sc.sobol(outbreak, "R")).get_legend().get_texts())[2:] == list(CUT)


def test_the_report_compares_scenarios():
    cube = linear("lhs", 400)
    text = Parsed(sc.report(cube.drop_vars("deaths"))).text
    averted = (cube.cases[:, 0] - cube.cases[:, 1]).values
    margin = stats.norm.ppf(0.975) * stats.sem(averted)
    assert "{:.4g} [{:.4g}, {:.4g}]".format(*averted.mean() + margin * np.array([0, -1, 1])) in text
    share = stats.binomtest(int(cube.over[:, 1].sum()), 400)
    assert (
        "{:.1%} [{:.1%}, {:.1%}]".format(share.statistic, *share.proportion_ci(method="wilson"))
        in text
    )
    for phrase in (
        "Paired differences from baseline",
        "cut  becomes  0.5",
        "rank correlations: lockdown",
    ):
        assert phrase in text
    assert "solver" not in text.split("The whole study")[0] and "accuracy" not in text


@pytest.mark.slow
def test_the_report_of_labelled_trajectories(outbreak):
    page = Parsed(sc.report(stored(outbreak.drop_vars("R"))))
    figures = [found["alt"] for tag, found in page.tags if tag == "img"]
    assert {"I[lockdown] in the runs", "I[baseline] - I[lockdown]"} <= set(figures)
    whole = sc.sobol(outbreak, "I[lockdown, 65+]", aggregate=True).sel(parameter="beta")
    assert f"{whole.ST:.3f} [{whole.ST_low:.3f}, {whole.ST_high:.3f}]" in page.text
    assert "No indices" not in page.text


@pytest.mark.slow
def test_discrete_inputs_have_their_exact_first_order_indices():
    cube = discrete(12_000)
    parts = np.array([0.3 * 4 + 0.2 - 0.8**2, 2 / 3, 1 / 7])
    found = sc.given_data(cube, resamples=4)
    np.testing.assert_allclose(found.S1, parts / parts.sum(), atol=0.03)
    assert found.delta[0] > found.delta[2] and (sc.prcc(cube).prcc > 0.3).all()
    text = Parsed(sc.report(cube)).text
    for phrase in (
        "one of 0, 1, 2, with the weights 0.5",
        "whole number from 1 to 3",
        "most likely 1",
    ):
        assert phrase in text


@pytest.mark.slow
def test_a_correlated_design_has_dependent_inputs():
    with notices("dependent-inputs") as texts:
        sc.given_data(correlated(0.6), methods="rbd-fast", resamples=2)
    assert "a, b" in texts["dependent-inputs"]
    assert abs(sc.prcc(correlated(0.6)).prcc.sel(parameter="b")) < 0.06  # it allows for that much
    with notices("dependent-inputs"):
        sc.prcc(correlated(0.95))
    text = Parsed(sc.report(correlated(0.6))).text
    assert "rank correlations [2]: a and b, 0.6" in text and "inputs are dependent" in text


@pytest.mark.slow
def test_an_expression_keeps_the_warnings_and_the_precision_of_its_outputs():
    outputs = {"S": "S", "I": "I", "R": "R"}
    cube = sc.run(sir(outputs=outputs, storage={"dtype": "float32"}))
    with notices("constant-output"):
        sc.sobol(cube, "final(S + I + R)")
    cube.attrs["warnings"] = cube["I"].attrs["warnings"] = "Mind I."
    with notices("stored") as texts:
        sc.prcc(cube, "at(I, 30)")
    assert texts["stored"] == "Mind I."
