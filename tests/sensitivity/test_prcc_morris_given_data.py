"""PRCC, Morris and the given-data indices."""

import json
import warnings

import numpy as np
import pytest
from SALib.analyze import morris as salib_morris
from SALib.analyze import pawn, rbd_fast
from SALib.sample import morris as salib_sample
from scipy import stats

import sweepcube as sc
from tests.support.studies import ISHIGAMI_S1, function, ishigami, save, sir

NAMES = ["x1", "x2", "x3"]
PROBLEM = {"num_vars": 3, "names": NAMES, "bounds": [[-np.pi, np.pi]] * 3}


def inputs(cube, names=NAMES):
    return np.column_stack([cube[name] for name in names])


def rank_regression(x, y):
    """The definition: correlate what is left of both after regressing on the other ranks."""
    x, y, found = stats.rankdata(x, axis=0), stats.rankdata(y), []
    for j in range(x.shape[1]):
        others = np.column_stack([np.ones(len(y)), np.delete(x, j, axis=1)])
        left = [v - others @ np.linalg.lstsq(others, v)[0] for v in (x[:, j], y)]
        found.append(np.corrcoef(*left)[0, 1])
    return np.array(found)


def test_prcc_equals_a_rank_regression_with_ties_and_correlated_inputs():
    generator = np.random.default_rng(0)
    a = generator.integers(5, size=80)
    columns = {"a": a, "b": a + generator.integers(4, size=80), "c": generator.normal(size=80)}
    vary = {name: {"values": values} for name, values in columns.items()}
    cube = sc.run(function({"y": "floor(a - b / 2 + sin(9 * c))"}, vary, {"kind": "table"}))
    found, expected = sc.prcc(cube), rank_regression(inputs(cube, "abc"), cube.y)
    np.testing.assert_allclose(found.prcc, expected, atol=1e-13)
    # The distribution of r under the null, for 80 runs and 2 variables held fixed.
    np.testing.assert_allclose(
        found.p_value, 2 * stats.beta(38, 38, -1, 2).sf(abs(expected)), rtol=1e-8
    )


def test_prcc_intervals_and_p_values_are_calibrated():
    vary = {name: [0, 1] for name in "abc"}
    results = []
    for seed in range(200):
        cube = sc.run(
            function({"y": "a + sin(1000 * b)"}, vary, {"kind": "lhs", "n": 40, "seed": seed})
        )
        results.append(sc.prcc(cube).sel(parameter="c"))
    assert 0.91 <= np.mean([r.prcc_low < 0 < r.prcc_high for r in results]) <= 0.99
    assert stats.kstest([r.p_value.item() for r in results], "uniform").pvalue > 0.01


def test_prcc_over_time_and_of_a_selection():
    cube = sc.query(sc.run(sir(200, "lhs")), "beta > 0.3")
    found = sc.prcc(cube, "I")
    assert np.isnan(found.prcc.sel(time=0)).all() and "constant" in found.reason[0].item()
    expected = rank_regression(inputs(cube, ["beta", "gamma"]), cube.I.sel(time=50))
    np.testing.assert_allclose(found.prcc.sel(time=50), expected, atol=1e-13)


def test_prcc_where_one_parameter_explains_everything():
    cube = sc.run(
        function({"y": "-exp(a)"}, {"a": [0, 1], "b": [0, 1]}, {"kind": "lhs", "n": 30, "seed": 0})
    )
    np.testing.assert_allclose(sc.prcc(cube).prcc, [-1, 0], atol=1e-12)


@pytest.mark.parametrize("groups", [None, ["b", "a", "b"]])
@pytest.mark.parametrize("levels", [4, 8])
def test_morris_rows_and_effects_equal_salib(groups, levels):
    study, problem = (
        ishigami(1100, seed=0, kind="morris", levels=levels),
        {**PROBLEM, "groups": groups},
    )
    for name, group in zip(NAMES, groups or (), strict=False):
        study["vary"][name] = {"low": -np.pi, "high": np.pi, "group": group}
    cube = sc.run(study)
    np.testing.assert_allclose(
        inputs(cube), salib_sample.sample(dict(problem), 1100, levels, seed=0), atol=1e-14
    )
    expected = salib_morris.analyze(dict(problem), inputs(cube), cube.y.values, num_levels=levels)
    found = sc.morris(cube)
    np.testing.assert_allclose(found.mu_star, expected["mu_star"], rtol=1e-13)
    np.testing.assert_allclose(found.sigma, expected["sigma"], rtol=1e-13)
    with pytest.raises(sc.SweepcubeError, match="filtered or reordered"):
        sc.morris(cube.sortby("y"))


def test_morris_effects_of_a_linear_function_are_its_slopes():
    vary = {"a": [0, 2], "b": [5, 6], "c": {"dist": "normal", "mean": 9, "sd": 1}}
    cube = sc.run(function({"y": "3 * a - 7 * b"}, vary, {"kind": "morris", "n": 20, "seed": 1}))
    found = sc.morris(cube)
    np.testing.assert_allclose(
        [found.mu, found.mu_star, found.sigma], [[6, -7, 0], [6, 7, 0], [0, 0, 0]], atol=1e-13
    )
    np.testing.assert_allclose(np.unique(cube.c), stats.norm.ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8], 9))


def test_pawn_and_rbd_fast_equal_salib():
    cube = sc.run(ishigami(4000, kind="lhs"))
    found = sc.given_data(cube, methods=["pawn", "rbd-fast"])
    np.testing.assert_allclose(
        found.pawn, pawn.analyze(PROBLEM, inputs(cube), cube.y.values)["median"], atol=1e-12
    )
    np.testing.assert_allclose(
        found.S1,
        rbd_fast.analyze(PROBLEM, inputs(cube), cube.y.values, num_resamples=2)["S1"],
        atol=1e-12,
    )
    np.testing.assert_allclose(found.S1, ISHIGAMI_S1, atol=0.04)


def test_delta_is_near_the_exact_value_for_normal_inputs_whatever_the_tails():
    vary = {name: {"dist": "normal", "mean": 0, "sd": 1} for name in "abc"}
    outputs = {"y": "2 * a + b", "wild": "exp(4 * a + 2 * b)"}
    cube = sc.run(function(outputs, vary, {"kind": "lhs", "n": 3000, "seed": 0}))
    x, y = stats.norm.ppf((np.arange(400) + 0.5) / 400)[:, None], np.linspace(-12, 12, 2001)
    exact = [
        np.trapezoid(
            abs(stats.norm.pdf(y, 0, 5**0.5) - stats.norm.pdf(y, slope * x, rest)), y
        ).mean()
        / 2
        for slope, rest in ((2, 1), (1, 2), (0, 5**0.5))
    ]
    state, filters = np.random.get_state()[1].copy(), list(warnings.filters)  # noqa: NPY002
    found = sc.given_data(cube, methods="delta", resamples=5)
    np.testing.assert_allclose(found.delta, [exact, exact], atol=0.045)
    assert (np.random.get_state()[1] == state).all() and warnings.filters == filters  # noqa: NPY002


def test_given_data_on_a_grid_is_not_fooled_by_its_order():
    vary = {name: {"low": 0, "high": 1, "num": num} for name, num in (("a", 3), ("b", 400))}
    found = sc.given_data(sc.run(function({"y": "b"}, vary, {})), methods="rbd-fast")
    np.testing.assert_allclose(found.S1, [0, 1], atol=0.03)


@pytest.mark.parametrize(
    ("method", "kind"), [(sc.prcc, "lhs"), (sc.morris, "morris"), (sc.given_data, "sobol")]
)
def test_failed_runs_are_refused_unless_dropped(method, kind):
    with pytest.warns(sc.SweepcubeWarning, match="runs failed"):
        cube = sc.run(
            function(
                {"y": "a + sqrt(0.9 - b)"},
                {"a": [0, 1], "b": [0, 1]},
                {"kind": kind, "n": 128, "seed": 1},
            )
        )
    with pytest.raises(sc.SweepcubeError, match=r"failed.*b in \["):
        method(cube)
    found = method(cube, drop_failed=True)
    assert found.attrs.get("dropped_runs") or found.attrs["dropped_blocks"]
    assert np.isfinite(found.drop_vars("reason").to_dataarray()).all()


@pytest.mark.parametrize(
    ("command", "kind", "key"),
    [("prcc", "lhs", "prcc"), ("morris", "morris", "mu_star"), ("given-data", "saltelli", "delta")],
)
def test_the_commands(cli, command, kind, key):
    cli("run", save(sir(64, kind)))
    records = json.loads(
        cli(command, "study.nc", "--output", "I", "--times", "10,20", "--format", "json").stdout
    )
    assert [(r["parameter"], r["time"]) for r in records] == [
        (p, t) for p in ("beta", "gamma") for t in (10, 20)
    ]
    assert records[0][key] > 0.2
    assert "peak_I (n = " in cli(command, "study.nc").stdout
