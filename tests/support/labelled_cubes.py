"""Cubes with scenarios, age groups, and discrete or correlated inputs."""

import sweepcube as sc
from tests.support.studies import function

AGES = ["0-17", "18 to 64", "65+"]
RISK = dict(zip(AGES, [0.5, 1, 3], strict=True))
CUT = {"baseline": 0.0, "lockdown": 0.5}
SCENARIOS = {"baseline": {}, "lockdown": {"cut": CUT["lockdown"]}}


def by_age(values):
    return {"dims": ["age"], "values": list(values)}


def linear(kind="saltelli", n=256, **design):
    """a, b and N[65+] are uniform on [0, 1], and each scenario sets `cut`:

    deaths[age] = RISK[age] a + (1 - cut) b,  cases = a + 2 (1 - cut) b + N[65+],  over = cases > 2
    """
    parameters = {"a": 1, "b": 1, "cut": 0, "risk": by_age(RISK.values()), "N": by_age([1, 1, 1])}
    entry = {"low": 0, "high": 1, "num": n} if kind == "grid" else [0, 1]
    drawn = {} if kind == "grid" else {"kind": kind, "n": n, "seed": 1}
    study = {
        "model": {"dimensions": {"age": AGES}, "parameters": parameters},
        "vary": dict.fromkeys(["a", "b", "N[65+]"], entry),
        "design": drawn | design,
        "scenarios": SCENARIOS,
        "outputs": {
            "cases": "a + 2 * (1 - cut) * b + N[65+]",
            "over": "cases > 2",
            "deaths": "risk * a + (1 - cut) * b",
        },
    }
    return sc.run(study)


def epidemic(kind="saltelli", n=64):
    """An SIR model with `I` on (scenario, age, time), `R` on (scenario, time) and `deaths`."""
    infection = "beta * (1 - cut) * S * Y"
    model = {
        "dimensions": {"age": AGES},
        "parameters": {"beta": 0.4, "gamma": 0.1, "cut": 0, "power": by_age([1, 1.25, 1.5])},
        "initial": {"S": 0.99, "Y": 0.01, "R": 0},
        "equations": {"S": f"-{infection}", "Y": f"{infection} - gamma * Y", "R": "gamma * Y"},
    }
    study = {
        "model": model,
        "vary": {"beta": [0.4, 0.7], "gamma": [0.08, 0.15]},
        "design": {"kind": kind, "n": n, "seed": 1},
        "scenarios": SCENARIOS,
        "time": {"end": 120, "save_every": 3},
        "outputs": {"deaths": "final(R)", "R": "R", "I": "Y ** power"},
    }
    return sc.run(study)


def discrete(n=3000):
    """y = (0, 2, 1)[strategy] + doses + delay, with choices, whole numbers and a PERT input."""
    vary = {
        "strategy": {"choices": [0, 1, 2], "weights": [0.5, 0.3, 0.2]},
        "doses": {"dist": "integer", "low": 1, "high": 3},
        "delay": {"dist": "pert", "low": 0, "mode": 1, "high": 2},
    }
    outputs = {"y": "2 * (strategy == 1) + (strategy == 2) + doses + delay"}
    return sc.run(function(outputs, vary, {"kind": "lhs", "n": n, "seed": 1}))


def correlated(rho, n=2000):
    """y = a + c, with b unused and rank-correlated with a."""
    vary = {name: {"dist": "normal", "mean": 0, "sd": 1} for name in "abc"}
    design = {"kind": "lhs", "n": n, "seed": 1, "correlation": [["a", "b", rho]]}
    return sc.run(function({"y": "a + c"}, vary, design))


def stored(cube, path="cube.nc"):
    """The path of the cube, once it is stored."""
    return str(sc.convert(cube, path, overwrite=True))
