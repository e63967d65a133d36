import numpy as np
import pytest
from scipy import stats

import sweepcube as sc
from tests.support.studies import function, inputs, sir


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


@pytest.mark.slow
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
