"""Each kernel once, against a closed form: the quick test of another kind of processor."""

import numpy as np
import pytest
from scipy import special

import sweepcube as sc
from sweepcube.solve.methods import METHODS
from tests.support.studies import function, scalar_model

RATES = np.linspace(0.5, 2, 37)  # more than the widest lanes hold, and no multiple of them


@pytest.mark.parametrize("method", METHODS)
def test_every_method_solves_a_decay(method):
    facts = METHODS[method]
    adaptive = facts.loop.setting == "rtol"
    study = {
        "model": scalar_model("-k * y", 1, 0.5 if facts.dynamics.has_memory else 1, k=1),
        "vary": {"k": {"values": RATES}},
        "time": {"end": 1, "save_every": 0.25},
        "solver": {"method": method, "check": False, "step": None if adaptive else 2e-4},
        "outputs": {"y": "y", "falls": "first_time(y < 0.7)"},
    }
    cube, error = sc.run(study), 1e-6 if adaptive else 1e-3

    def exact(t):
        return special.erfcx(cube.k * t**0.5) if facts.dynamics.has_memory else np.exp(-cube.k * t)

    np.testing.assert_allclose(cube.y, exact(cube.time), rtol=error)
    np.testing.assert_allclose(exact(cube.falls), 0.7, rtol=error)


def test_the_elementary_functions_and_a_latin_hypercube():
    names = {"exp": np.exp, "log": np.log, "sin": np.sin, "tanh": np.tanh, "gammafn": special.gamma}
    outputs = {f"of_{name}": f"{name}(x)" for name in names} | {"power": "x**1.7"}
    cube = sc.run(function(outputs, {"x": [0, 37]}, {"kind": "lhs", "n": 37, "seed": 1}))
    assert sorted(cube.x.values.astype(int)) == list(range(37))
    for name, exact in names.items():
        np.testing.assert_allclose(cube[f"of_{name}"], exact(cube.x), rtol=1e-13)
    np.testing.assert_allclose(cube.power, cube.x**1.7, rtol=1e-13)


def test_r0_and_an_equilibrium():
    model = {
        "parameters": {"k": 1},
        "initial": {"S": 0.9, "E": 0, "I": 0.1},
        "equations": {"S": "0.4 * I - k * S * I", "E": "k * S * I - E", "I": "E - 0.4 * I"},
        "epidemic": {"infected": ["E", "I"], "new_infections": {"E": "k * S * I"}},
    }
    outputs = {"R0": "R0", "S": "endemic(S)"}
    cube = sc.run({"model": model, "vary": {"k": {"values": RATES}}, "outputs": outputs})
    np.testing.assert_allclose([cube.R0, cube.S], [RATES / 0.4, 0.4 / RATES], rtol=1e-10)
