"""The manual's recipe for fractal-fractional models, and the kinds that are refused."""

import re
import tomllib

import numpy as np
import pytest
from scipy.special import poch

import sweepcube as sc
from tests.support.studies import ROOT, scalar_model


@pytest.mark.parametrize(("a", "d"), [(0.9, 0.8), (0.7, 0.7), (0.6, 0.6)])
def test_the_fractal_fractional_recipe_equals_its_power_series(a, d):
    page = (ROOT / "docs" / "fractal-fractional.md").read_text(encoding="utf-8")
    model = tomllib.loads(re.search("```toml\n(.*?)```", page, re.DOTALL)[1])
    found = sc.simulate(model, 10, parameters={"a": a, "d": d})
    powers = (a + d - 1) * np.arange(100)
    coefficients = np.cumprod([1, *(-0.3 * d / poch(powers[:-1] + d, a))])
    np.testing.assert_allclose(found.y, found.time.values[:, None] ** powers @ coefficients, 1e-7)


@pytest.mark.parametrize(
    ("equation", "keys", "expected"),
    [
        ("-y(t - 2)", {}, "delays are not supported"),
        ("-y", {"delays": {"y": 2}}, "delays are not supported"),
        ("-y + normal(0, 1)", {}, "noise is not supported"),
        ("-y + 0.1 * dW", {}, "noise is not supported"),
        ("-y", {"noise": {"y": 0.1}}, "noise is not supported"),
        ("-y", {"operator": "Caputo–Fabrizio"}, "Caputo-Fabrizio operator is not supported"),
        ("-y", {"derivative": "ABC"}, "Atangana-Baleanu operator is not supported"),
        ("-y", {"order": "atangana-baleanu"}, "Atangana-Baleanu operator is not supported"),
        ("-y", {"fractal_dimension": 0.9}, "multiply each equation"),
    ],
)
def test_refusals_name_the_kind(equation, keys, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.Model(**{**scalar_model(equation, 1), **keys})


def test_a_models_own_names_are_not_refused():
    model = sc.Model(**scalar_model("-noise * delay * y", 1, "cf", cf=0.9, noise=1, delay=2))
    assert list(model.parameters) == ["cf", "noise", "delay", "y_init"]
