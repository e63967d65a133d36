"""Small studies and models that several test files use."""

import math
import sys
import time
from pathlib import Path

import numpy as np
import tomli_w

import sweepcube as sc

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "sweepcube"]

ISHIGAMI = {
    "parameters": {"x1": 0, "x2": 0, "x3": 0},
    "define": {"y": "sin(x1) + 7 * sin(x2)**2 + 0.1 * x3**4 * sin(x1)"},
}
ISHIGAMI_PROBLEM = {"num_vars": 3, "names": ["x1", "x2", "x3"], "bounds": [[-math.pi, math.pi]] * 3}
# Exact variances: Ishigami and Homma (1990), with a = 7 and b = 0.1.
_V1, _V2 = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2, 49 / 8
_V13 = 0.01 * math.pi**8 * (1 / 18 - 1 / 50)
_V = _V1 + _V2 + _V13
ISHIGAMI_S1 = [_V1 / _V, _V2 / _V, 0]
ISHIGAMI_ST = [(_V1 + _V13) / _V, _V2 / _V, _V13 / _V]


def ishigami(n, seed=1, kind="saltelli", **design):
    return {
        "model": ISHIGAMI,
        "vary": {name: [-math.pi, math.pi] for name in ISHIGAMI["parameters"]},
        "design": {"kind": kind, "n": n, "seed": seed, **design},
    }


def inputs(cube, names=ISHIGAMI_PROBLEM["names"]):
    """The parameters' values on (run, parameter), as SALib takes them."""
    return np.column_stack([cube[name] for name in names])


def function(outputs, vary, design):
    """A study of plain expressions of the varied parameters."""
    model = {"parameters": dict.fromkeys(vary, 1)}
    return {"model": model, "vary": vary, "design": design, "outputs": outputs}


def sir(n=64, kind="saltelli", **tables):
    return {
        "model": "sir",
        "vary": {"beta": [0.2, 0.5], "gamma": [0.05, 0.15]},
        "design": {"kind": kind, "n": n, "seed": 1},
        "time": {"end": 100, "save_every": 10},
        "outputs": {"peak_I": "peak(I)", "I": "I"},
        **tables,
    }


def one_run(model, end, outputs, parameters=None, save_every=None, **solver):
    """The outputs of a single run, with its status and method."""
    study = {
        "model": model,
        "parameters": parameters,
        "time": {"end": end, "save_every": save_every},
        "solver": {"check": False, **solver},
        "outputs": outputs,
    }
    return sc.run(study).isel(run=0)


def scalar_model(equation, start, order=None, /, **parameters):
    return {
        "order": order,
        "parameters": parameters,
        "initial": {"y": start},
        "equations": {"y": equation},
    }


def flag(variable):
    """The meaning of one run's status or method."""
    return variable.attrs["flag_meanings"].split()[int(variable)]


def save(table, name="study.toml"):
    Path(name).write_text(tomli_w.dumps(table), encoding="utf-8")
    return name


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def age_structured(groups, contacts):
    """An SEIR model of 4 states a group, in which each group meets `contacts` others."""
    parameters = {"sigma": 0.2, "gamma": 0.1}
    initial, equations = {}, {}
    for i in range(groups):
        parameters |= {f"q{i}": 0.3, f"w{i}": 0.01, f"v{i}": 0.001, f"m{i}": 0.002}
        force = " + ".join(f"I{(i + j) % groups} / {1 + j}" for j in range(contacts))
        initial |= {f"S{i}": 1, f"E{i}": 0, f"I{i}": 1e-3 * (i == 0), f"R_{i}": 0}
        equations |= {
            f"S{i}": f"w{i} * R_{i} - q{i} * S{i} * ({force}) - v{i} * S{i}",
            f"E{i}": f"q{i} * S{i} * ({force}) - sigma * E{i}",
            f"I{i}": f"sigma * E{i} - (gamma + m{i}) * I{i}",
            f"R_{i}": f"gamma * I{i} + v{i} * S{i} - w{i} * R_{i}",
        }
    return {"parameters": parameters, "initial": initial, "equations": equations}
