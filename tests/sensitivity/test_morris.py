import numpy as np
import pytest
from SALib.analyze import morris as salib_morris
from SALib.sample import morris as salib_sample
from scipy import stats

import sweepcube as sc
from tests.support.studies import ISHIGAMI_PROBLEM, function, inputs, ishigami


@pytest.mark.parametrize("groups", [None, ["b", "a", "b"]])
@pytest.mark.parametrize("levels", [4, 8])
def test_morris_rows_and_effects_equal_salib(groups, levels):
    study, problem = (
        ishigami(1100, seed=0, kind="morris", levels=levels),
        {**ISHIGAMI_PROBLEM, "groups": groups},
    )
    for name, group in zip(study["vary"], groups or (), strict=False):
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
