"""The checks of the disease-free state that was found."""

import numpy as np
import pytest

import sweepcube as sc


@pytest.mark.parametrize(("dead", "idle"), [(0, "0"), (30, "0"), (0, "0 * D")])
def test_deaths_do_not_keep_the_recovered_from_being_made_susceptible(dead, idle):
    """S + I + 1.25 R is conserved here, but it is the size of no group."""
    model = {
        "initial": {"S": 899, "I": 1, "R": 100, "D": dead},
        "flows": {
            "infection": "S -> I: 0.5 * S * I / (S + I + R)",
            "recovery": f"I -> R: 0.2 * I + {idle}",
            "death": "I -> D: 0.05 * I",
        },
        "epidemic": {"infected": ["I"]},
    }
    cube = sc.run({"model": model, "outputs": {"R0": "R0"}})
    assert cube["R0"].item() == pytest.approx(2, rel=1e-12)


def test_an_age_group_whose_births_seem_to_come_from_the_infected():
    """The young are born as the old die, and R0 is that of ages in the ratio 1 to 2."""
    model = {
        "initial": {"Y": 499, "O": 499, "IY": 1, "IO": 1},
        "define": {"force": "0.2 * IY / (Y + IY) + 0.1 * IO / (O + IO)"},
        "equations": {
            "Y": "0.01 * (O + IO) - force * Y - 0.02 * Y + 0.1 * IY",
            "O": "0.02 * Y - 2 * force * O - 0.01 * O + 0.1 * IO",
            "IY": "force * Y - 0.12 * IY",
            "IO": "2 * force * O + 0.02 * IY - 0.11 * IO",
        },
        "epidemic": {"infected": ["IY", "IO"]},
    }
    new = np.outer([1, 2 * 2], [0.2 / 1, 0.1 / 2])
    right = np.trace(new @ np.linalg.inv([[0.12, 0], [-0.02, 0.11]]))
    cube = sc.run({"model": model, "outputs": {"R0": "R0"}})
    assert cube["R0"].item() == pytest.approx(right, rel=1e-10)
