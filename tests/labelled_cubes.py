"""Cubes with scenarios, age groups and the newer kinds of input, put together from plain sweeps.

Tests use only the functions without an underscore, each of which stands for one `run`.
"""

import json

import numpy as np
import pandas as pd
import xarray as xr

import sweepcube as sc
from studies import function

AGES = ["0-17", "18 to 64", "65+"]
RISK = dict(zip(AGES, [0.5, 1, 3], strict=True))
CUT = {"baseline": 0.0, "lockdown": 0.5}


def linear(kind="saltelli", n=256, **design):
    """a, b and N[65+] are uniform on [0, 1], and each scenario sets `cut`:

    deaths[age] = RISK[age] a + (1 - cut) b,  cases = a + 2 (1 - cut) b + N[65+],  over = cases > 2
    """
    outputs = {f"deaths_{i}": f"{risk} * a + (1 - cut) * b" for i, risk in enumerate(RISK.values())}
    outputs |= {"cases": "a + 2 * (1 - cut) * b + N_old", "over": "cases > 2"}
    vary = {name: [0, 1] for name in ("a", "b", "N_old")}
    if kind == "grid":
        vary = {name: {"low": 0, "high": 1, "num": n} for name in vary}
    study = function(outputs, vary, {} if kind == "grid" else {"kind": kind, "n": n, "seed": 1})
    study["model"]["parameters"]["cut"] = 0
    study["design"] |= design
    cube = _stacked(_with_scenarios(study), "deaths").rename(N_old="N[65+]")
    stored = json.loads(cube.attrs["study"])
    stored["vary"]["N[65+]"] = stored["vary"].pop("N_old")
    return cube.assign_attrs(study=json.dumps(stored))


def epidemic(kind="saltelli", n=64):
    """An SIR model with `I` on (scenario, age, time), `R` on (scenario, time) and `deaths`."""
    infection = "beta * (1 - cut) * S * Y"
    model = {
        "parameters": {"beta": 0.4, "gamma": 0.1, "cut": 0},
        "initial": {"S": 0.99, "Y": 0.01, "R": 0},
        "equations": {"S": f"-{infection}", "Y": f"{infection} - gamma * Y", "R": "gamma * Y"},
    }
    outputs = {"deaths": "final(R)", "R": "R"}
    outputs |= {f"I_{i}": f"Y ** {1 + i / 4}" for i in range(len(AGES))}
    study = {
        "model": model,
        "vary": {"beta": [0.4, 0.7], "gamma": [0.08, 0.15]},
        "design": {"kind": kind, "n": n, "seed": 1},
        "time": {"end": 120, "save_every": 3},
        "outputs": outputs,
    }
    return _stacked(_with_scenarios(study), "I")


def discrete(n=3000):
    """y = (0, 2, 1)[strategy] + doses + delay, with choices, whole numbers and a PERT input."""
    generator = np.random.default_rng(1)
    vary = {
        "strategy": {"choices": [0, 1, 2], "weights": [0.5, 0.3, 0.2]},
        "doses": {"dist": "integer", "low": 1, "high": 3},
        "delay": {"dist": "pert", "low": 0, "mode": 1, "high": 2},
    }
    columns = {
        "strategy": generator.choice(3, n, p=[0.5, 0.3, 0.2]),
        "doses": generator.integers(1, 4, n),
        "delay": 2 * generator.beta(3, 3, n),
    }
    return _drawn(columns, "2 * (strategy == 1) + (strategy == 2) + doses + delay", vary)


def correlated(rho, n=2000):
    """y = a + c, with b unused and rank-correlated with a."""
    r = 2 * np.sin(np.pi * rho / 6)
    a, other, c = np.random.default_rng(1).normal(size=(3, n))
    columns = {"a": a, "b": r * a + np.sqrt(1 - r**2) * other, "c": c}
    vary = {name: {"dist": "normal", "mean": 0, "sd": 1} for name in columns}
    return _drawn(columns, "a + c", vary, correlation=[["a", "b", rho]])


def _drawn(columns, formula, vary, **design):
    table = {name: {"values": values} for name, values in columns.items()}
    cube = sc.run(function({"y": formula}, table, {"kind": "table"}))
    design = {"kind": "lhs", "n": cube.sizes["run"], "seed": 1, **design}
    study = {**json.loads(cube.attrs["study"]), "vary": vary, "design": design}
    return cube.assign_attrs(study=json.dumps(study), warnings="")


def _with_scenarios(study):
    cubes = [sc.run({**study, "parameters": {"cut": cut}}) for cut in CUT.values()]
    cube = xr.concat(cubes, pd.Index(list(CUT), name="scenario", dtype=object), coords="minimal")
    stored = json.loads(cube.attrs["study"])
    del stored["parameters"]
    stored["scenarios"] = {"baseline": {}, "lockdown": {"cut": CUT["lockdown"]}}
    return cube.transpose("run", "scenario", ...).assign_attrs(study=json.dumps(stored))


def _stacked(cube, name):
    flat = [f"{name}_{i}" for i in range(len(AGES))]
    ages = pd.Index(AGES, name="age", dtype=object)
    joined = xr.concat([cube[key] for key in flat], ages, coords="minimal")
    joined = joined.transpose("run", "scenario", "age", ...).assign_attrs(expression=name)
    return cube.drop_vars(flat).assign({name: joined})


def stored(cube, path="cube.nc"):
    """The path of the cube, once it is stored."""
    cube.to_netcdf(path)
    return path
