import itertools
import json

import numpy as np
import pytest
from SALib.sample import sobol as salib_sobol
from scipy import stats
from scipy.stats import qmc

import sweepcube as sc
from tests.support.designs import design_of, rows_of
from tests.support.notices import notices
from tests.support.studies import function, ishigami


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("groups", [None, ["g", "h", "g", "k", "h", "k", "g"]])
@pytest.mark.parametrize("seed", [0, 7, 2**70])
def test_saltelli_rows_equal_salib(second_order, groups, seed):
    pairs = [
        ("unif", [-1, 3], {"low": -1, "high": 3}),
        ("logunif", [1e-8, 1e-3], {"dist": "loguniform", "low": 1e-8, "high": 1e-3}),
        ("norm", [20, 3], {"dist": "normal", "mean": 20, "sd": 3}),
        (
            "truncnorm",
            [0, 2, 1, 3],
            {"dist": "truncnormal", "low": 0, "high": 2, "mean": 1, "sd": 3},
        ),
        ("lognorm", [1, 0.5], {"dist": "lognormal", "mu": 1, "sigma": 0.5}),
        ("triang", [1, 5, 0.25], {"dist": "triangular", "low": 1, "mode": 2, "high": 5}),
        ("weibull", [2, 3], {"dist": "weibull", "shape": 2, "scale": 3}),
    ]
    dists, bounds, entries = zip(*pairs, strict=True)
    names = list("abcdefz")
    problem = {"num_vars": 7, "names": names, "bounds": bounds, "dists": dists, "groups": groups}
    vary = {
        name: {**entry, "group": group}
        for name, entry, group in zip(names, entries, groups or names, strict=True)
    }
    np.testing.assert_allclose(
        rows_of(
            vary, kind="saltelli", n=2048 if seed == 7 else 8, seed=seed, second_order=second_order
        ),
        salib_sobol.sample(
            problem, 2048 if seed == 7 else 8, calc_second_order=second_order, seed=seed
        ),
        rtol=1e-13,
    )


@pytest.mark.parametrize("n", [1, 2, 4096])
def test_sobol_points_equal_scipy(n):
    rows = rows_of({"a": [0, 1], "b": [0, 1]}, kind="sobol", n=n, seed=3)
    np.testing.assert_array_equal(rows, qmc.Sobol(2, seed=3).random(n))


@pytest.mark.parametrize(
    ("entry", "reference"),
    [
        ({"dist": "beta", "a": 2, "b": 5, "low": 1, "high": 3}, stats.beta(2, 5, 1, 2)),
        ({"dist": "gamma", "shape": 3, "scale": 2}, stats.gamma(3, scale=2)),
        (
            {"dist": "truncnormal", "mean": 1, "sd": 2, "low": 0},
            stats.truncnorm(-0.5, np.inf, 1, 2),
        ),
        ({"dist": "triangular", "low": 0, "mode": 2, "high": 2}, stats.triang(1, 0, 2)),
        ({"relative": 0.25}, stats.uniform(0.75, 0.5)),
    ],
)
def test_distributions_equal_scipy(entry, reference):
    rows = rows_of({"x": entry}, kind="sobol", n=256, seed=1)
    np.testing.assert_allclose(rows, reference.ppf(qmc.Sobol(1, seed=1).random(256)), rtol=1e-12)


@pytest.mark.parametrize("n", [1, 2, 7, 257, 10_000])
def test_latin_hypercube_has_one_run_in_each_stratum(n):
    rows = rows_of({name: [0, 1] for name in "abc"}, kind="lhs", n=n, seed=0)
    for column in rows.T:
        np.testing.assert_array_equal(np.sort(np.floor(column * n)), np.arange(n))


def test_latin_hypercube_columns_are_as_independent_as_random_ones():
    rows = rows_of({f"x{i}": [0, 1] for i in range(40)}, kind="lhs", n=3000, seed=5)
    columns = np.column_stack([rows, np.arange(3000), np.roll(rows[:, 0], 1)])
    scores = np.corrcoef(columns.T)[np.triu_indices(42, 1)] * np.sqrt(3000)
    assert stats.kstest(scores, "norm").pvalue > 0.01
    cells = np.histogram2d(rows[:, 0], rows[:, 1], bins=10)[0]
    assert stats.chisquare(cells.ravel(), ddof=18).pvalue > 0.01


def test_grid_is_every_combination():
    vary = {
        "a": {"values": [3, 1]},
        "b": {"low": 0, "high": 1, "num": 3},
        "c": {"dist": "loguniform", "low": 1, "high": 100, "num": 3},
    }
    expected = list(itertools.product([3, 1], [0, 0.5, 1], [1, 10, 100]))
    np.testing.assert_allclose(rows_of(vary), expected)
    assert sc.run(function({"out": "1 + 1"}, {}, {"kind": "grid"})).out.values.tolist() == [2]


@pytest.mark.parametrize("kind", ["lhs", "sobol", "saltelli"])
def test_any_slice_is_the_slice_of_the_whole(kind):
    vary = {"a": {"dist": "lognormal", "mu": 0, "sigma": 1}, "b": [0, 1], "c": [0, 1]}
    design = design_of(vary, kind=kind, n=4096, seed=2)
    whole, generator = design.rows(0, design.size), np.random.default_rng(0)
    for length in (1, 2, 3, 5, 1024, 1500):
        start = int(generator.integers(design.size - length))
        np.testing.assert_array_equal(
            design.rows(start, start + length), whole[:, start : start + length]
        )


def test_rows_of_a_huge_design_are_made_on_demand():
    design = design_of({f"x{i}": [0, 1] for i in range(20)}, kind="saltelli", n=2**20, seed=1)
    engine = qmc.Sobol(40, seed=1).fast_forward(2**20 - 1)
    last = design.rows(design.size - 22, design.size)  # the whole would be 3.7 GB
    np.testing.assert_array_equal(np.concatenate([last[:, 0], last[:, -1]]), engine.random(1)[0])


def test_zero_is_a_seed_and_a_drawn_seed_is_recorded():
    assert sc.run(ishigami(8, seed=0)).identical(sc.run(ishigami(8, seed=0)))
    first, second = (sc.run(ishigami(8, seed=None)) for _ in range(2))
    assert not first.equals(second)
    assert sc.run(json.loads(first.attrs["study"])).identical(first)


def test_n_that_is_no_power_of_two_gets_a_suggestion():
    with notices("unbalanced-n") as texts:
        assert sc.run(ishigami(1000)).sizes["run"] == 5000
    assert "use n = 1024" in texts["unbalanced-n"]
