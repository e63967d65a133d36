import itertools

import numpy as np
import pytest
from scipy import stats

import sweepcube as sc
from sweepcube.design import latin
from tests.support.designs import design_of, rows_of
from tests.support.notices import notices
from tests.support.studies import function, sir

NORMAL = {"dist": "normal", "mean": 0, "sd": 1}
COIN = {"choices": [0, 1]}
STRATEGY = {"choices": [2, 0, 1], "weights": [2, 5, 3]}
DOSES = {"dist": "integer", "low": 1, "high": 3}


@pytest.mark.parametrize(
    ("entry", "reference"),
    [
        ({"dist": "integer", "low": -2, "high": 4}, stats.randint(-2, 5)),
        (STRATEGY, stats.rv_discrete(values=([0, 1, 2], [0.5, 0.3, 0.2]))),
        ({"dist": "pert", "low": 1, "mode": 3, "high": 9}, stats.beta(2, 4, 1, 8)),
    ],
)
def test_distributions_equal_scipy(entry, reference):
    rows = rows_of({"x": entry}, kind="sobol", n=256, seed=1)
    unit = stats.qmc.Sobol(1, seed=1).random(256)
    np.testing.assert_allclose(rows, reference.ppf(unit), rtol=1e-12)


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_a_mean_and_sd_are_those_of_the_values(family):
    rows = rows_of({"x": {"dist": family, "mean": 5, "sd": 2}}, kind="sobol", n=2**16, seed=1)
    assert (rows.mean(), rows.std()) == pytest.approx((5, 2), rel=1e-3)


def test_a_latin_hypercube_has_each_choice_in_exact_proportion():
    rows = rows_of({"s": STRATEGY, "d": DOSES}, kind="lhs", n=300, seed=1).astype(int)
    assert np.bincount(rows[:, 0]).tolist() == [150, 90, 60]
    assert np.bincount(rows[:, 1]).tolist() == [0, 100, 100, 100]


def test_choices_and_integers_are_axes_of_a_grid():
    vary = {"s": {"choices": [2, 0.5]}, "d": DOSES, "x": {"values": [7, 8]}}
    np.testing.assert_array_equal(
        rows_of(vary), list(itertools.product([2, 0.5], [1, 2, 3], [7, 8]))
    )
    cube = sc.run(function({"y": "s * d + x"}, vary, {}))
    assert sc.as_grid(cube).y.sel(s=0.5, d=3, x=8) == 9.5
    assert sc.run(cube).equals(cube)


def test_sobol_indices_of_discrete_inputs_equal_those_by_enumeration():
    vary = {"s": STRATEGY, "d": DOSES, "c": COIN}
    formula = "where(s == 1, 3 * d, s) + c * d"
    cube = sc.run(function({"y": formula}, vary, {"n": 2**14, "seed": 1}))
    s, d, c = np.ix_([0, 1, 2], [1, 2, 3], [0, 1])
    y = np.where(s == 1, 3 * d, s) + c * d
    chance = np.broadcast_to(np.array([0.5, 0.3, 0.2])[s] / 6, y.shape)

    def variance_of_mean_over(axes):
        means = (chance * y).sum(axes, keepdims=True) / chance.sum(axes, keepdims=True)
        return (chance * (means - (chance * y).sum()) ** 2).sum()

    total, found = variance_of_mean_over(()), sc.sobol(cube, "y")
    first = [variance_of_mean_over(others) / total for others in [(1, 2), (0, 2), (0, 1)]]
    np.testing.assert_allclose(found.S1, first, atol=0.003)
    np.testing.assert_allclose(
        found.ST, [1 - variance_of_mean_over(axis) / total for axis in range(3)], atol=0.003
    )


@pytest.mark.parametrize("levels", [2, 4, 8])
def test_morris_effects_of_discrete_inputs_are_changes_across_their_range(levels):
    vary = {
        "x": [0, 2],
        "d": DOSES,
        "k": {"dist": "integer", "low": 0, "high": 1},
        "m": {"dist": "integer", "low": -7, "high": 93},
        "rare": {"choices": [5, 3], "weights": [1, 99]},
    }
    design = {"kind": "morris", "n": 20, "seed": 1, "levels": levels}
    found = sc.morris(sc.run(function({"y": "x + 3 * d - 7 * k + m + 2 * rare"}, vary, design)))
    np.testing.assert_allclose([found.mu, found.sigma], [[2, 6, -7, 100, 4], [0] * 5], atol=1e-12)


def test_morris_compares_every_pair_of_choices_by_their_weights_and_nests():
    weights = np.array([1, 2, 3, 4])
    vary = {"s": {"choices": [0, 1, 2, 3], "weights": weights}, "x": [0, 1]}
    rows = rows_of(vary, kind="morris", n=2000, seed=1)
    paths = rows[:, 0].reshape(-1, 3)
    pairs = list(itertools.combinations(range(4), 2))
    counts = [np.sum((paths.min(axis=1) == i) & (paths.max(axis=1) == j)) for i, j in pairs]
    expected = np.array([weights[i] * weights[j] for i, j in pairs]) * 2000 / 35
    assert stats.chisquare(counts, expected).pvalue > 0.01
    smaller = design_of(vary, kind="morris", n=50, seed=1)
    np.testing.assert_array_equal(smaller.rows(7, 101).T, rows[7:101])


SHAPES = {
    "a": {"dist": "gamma", "shape": 2, "scale": 1},
    "x": [0, 1],
    "b": {"dist": "lognormal", "mu": 0, "sigma": 1},
    "c": [0, 1],
}
PAIRS = [["b", "a", 0.6], ["c", "a", -0.3], ["b", "c", 0.2]]
SPEARMAN = [[1, 0, 0.6, -0.3], [0, 1, 0, 0], [0.6, 0, 1, 0.2], [-0.3, 0, 0.2, 1]]


@pytest.mark.parametrize(
    ("kind", "ranked", "error"), [("sobol", 0, 0.001), ("lhs", 0, 0.01), ("lhs", 2**22, 0.01)]
)
def test_rank_correlations_and_distributions_are_those_asked_for(kind, ranked, error, monkeypatch):
    monkeypatch.setattr(latin, "_MOST_RANKED", ranked)
    rows = rows_of(SHAPES, kind=kind, n=2**17, seed=1, correlation=PAIRS)
    np.testing.assert_allclose(stats.spearmanr(rows).statistic, SPEARMAN, atol=error)
    assert stats.kstest(rows[:, 2], stats.lognorm(1).cdf).pvalue > 0.01


def test_a_correlated_latin_hypercube_keeps_its_strata():
    rows = rows_of({name: [0, 1] for name in "abc"}, kind="lhs", n=257, seed=0, correlation=PAIRS)
    np.testing.assert_array_equal(np.sort(np.floor(rows.T * 257)), [np.arange(257)] * 3)


@pytest.mark.parametrize(
    ("kind", "ranked"), [("sobol", 0), ("saltelli", 0), ("lhs", 0), ("lhs", 2**22)]
)
def test_correlated_rows_depend_on_neither_the_slice_nor_n(kind, ranked, monkeypatch):
    monkeypatch.setattr(latin, "_MOST_RANKED", ranked)
    vary = {"x": [0, 1], **{name: {**NORMAL, "group": "g"} for name in "abc"}}
    keys = {"kind": kind, "seed": 2, "correlation": PAIRS}
    whole = rows_of(vary, n=2048, **keys).T
    for start, stop in [(0, 1), (5, 6), (7, 10), (1000, 1033), (500, 2048)]:
        part = design_of(vary, n=2048, **keys).rows(start, stop)
        np.testing.assert_array_equal(part, whole[:, start:stop])
    if kind != "lhs":
        smaller = rows_of(vary, n=64, **keys).T
        np.testing.assert_array_equal(smaller, whole[:, : smaller.shape[1]])


def test_ties_weaken_a_rank_correlation_as_the_manual_says():
    vary = {"a": {"choices": [1, 0]}, "b": [0, 1], "c": COIN, "d": COIN}
    rows = rows_of(
        vary, kind="sobol", n=2**14, seed=1, correlation=[["a", "b", 0.6], ["c", "d", 0.6]]
    )
    found = stats.spearmanr(rows).statistic
    assert (found[0, 1], found[2, 3]) == pytest.approx((0.50, 0.42), abs=0.007)


def test_sobol_indices_of_a_correlated_group_equal_the_exact_ones():
    vary = {"a": {**NORMAL, "group": "g"}, "c": NORMAL, "b": {**NORMAL, "group": "g"}}
    design = {"n": 2**14, "seed": 1, "second_order": True, "correlation": [["a", "b", -0.7]]}
    cube = sc.run(function({"y": "a + 2 * b + c + a * c"}, vary, design))
    of_group = 5 + 4 * 2 * np.sin(-0.7 * np.pi / 6)  # c and a * c each add 1
    total, found = of_group + 2, sc.sobol(cube, "y")
    np.testing.assert_allclose(found.S1, np.array([of_group, 1]) / total, atol=0.004)
    np.testing.assert_allclose(found.ST, np.array([of_group + 1, 2]) / total, atol=0.004)
    assert sc.run(cube).identical(cube)


def test_indices_of_single_correlated_inputs_get_a_warning():
    design = {"kind": "lhs", "n": 500, "seed": 1, "correlation": [["a", "b", 0.8]]}
    cube = sc.run(function({"y": "a"}, {"a": [0, 1], "b": [0, 1]}, design))
    with notices("dependent-inputs"):
        sc.given_data(cube, methods="rbd-fast")


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ({"correlation": ["a", "b", 0.5]}, r"list of \[name, name"),
        ({"correlation": [["a", "b", "0.5"]]}, "must be a number"),
        ({"correlation": [["a", "b", 1]]}, "above -1 and below 1"),
        ({"correlation": [["a", "a", 0.5]]}, "paired with itself"),
        ({"correlation": [["a", "b", 0.5], ["b", "a", 0.5]]}, "paired twice"),
        ({"correlation": [["a", "bb", 0.5]]}, "not a parameter under .*Did you mean 'b'"),
        ({"correlation": [["a", "b", 0.8], ["b", "c", 0.8]]}, "a, b, c contradict each other"),
        ({"correlation": [["a", "b", 0.7], ["b", "c", 0.7]]}, "no Gaussian copula"),
        ({"correlation": PAIRS, "kind": "saltelli"}, "a and b are not in one group.*independent"),
        ({"correlation": PAIRS, "kind": "morris"}, "no 'correlation'.*lhs, sobol, saltelli"),
    ],
)
def test_correlations_that_are_refused(design, expected):
    with pytest.raises(sc.SweepcubeError, match=rf"\[design\] correlation = .*{expected}"):
        design_of(SHAPES, **{"kind": "lhs", **design})


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ({"choices": ["low", "high"]}, "Number the alternatives"),
        ({"choices": 3}, "list of numbers"),
        ({"choices": [1]}, "two choices or more"),
        ({"choices": [1, 2, 1]}, "appears twice"),
        ({**COIN, "weights": [1]}, "each of the 2 choices"),
        ({**COIN, "weights": [1, 0]}, "above 0"),
        ({**COIN, "weight": [1, 2]}, "Did you mean 'weights'"),
        ({"choice": [0, 1]}, "Did you mean 'choices'"),
        ({"dist": "bernoulli", "p": 0.3}, "Write { choices"),
        (STRATEGY, "no use for weights"),
        ({**DOSES, "high": 2.5}, "whole numbers"),
        ({**DOSES, "high": 1e12}, "at most 10,000,000 values"),
        ({"dist": "pert", "low": 1, "mode": 5, "high": 3}, "mode must lie"),
        ({"dist": "pert", "min": 1, "mode": 2, "max": 3}, "Did you mean 'low'"),
        ({"dist": "gamma", "mean": 1, "shape": 2}, "either mean and sd"),
        ({"dist": "lognormal", "mean": -1, "sd": 2}, "above 0.*logarithm"),
        ({"dist": "gamma", "mean": 1e200, "sd": 1e-100}, "too far apart"),
    ],
)
def test_entries_that_are_refused(entry, expected):
    with pytest.raises(sc.SweepcubeError, match=rf"\[vary\] x = .*{expected}"):
        design_of({"x": entry}, kind="grid")


def test_each_choice_of_an_order_is_checked():
    with pytest.raises(sc.SweepcubeError, match=r"order must be in \(0, 1\], and 1.5"):
        sc.Study(**sir(vary={"order": {"choices": [0.5, 1.5, 1], "weights": [1, 1e-9, 1]}}))


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"vary": {"beta": [0, 1], "I_init": DOSES}}, "I_init = .*whole numbers"),
        ({"vary": {"beta": {"choices": [0.2, 0.3]}}}, "beta = .*choices"),
        ({"design": {"kind": "lhs", "correlation": [["beta", "gamma", 0.5]]}}, "the correlation"),
    ],
)
def test_a_fit_refuses_by_name(tables, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.fit(sir(**tables), {"time": [1, 2, 3], "I": [1, 2, 3]})
