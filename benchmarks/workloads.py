"""The workloads, as studies. Most vary five parameters of seitrv_caputo by +-50%."""

from pathlib import Path

import numpy as np

import sweepcube as sc
from tests.support.references import LOCKDOWN, SEITRV_VARIED

STATES = "SEITRV"
VARY = {name: {"relative": 0.5} for name in SEITRV_VARIED}
FINAL = {f"final_{state}": f"final({state})" for state in STATES}


def design(runs):
    return {"kind": "sobol", "n": runs, "seed": 1}


def caputo(runs, steps=2000, method="abm"):
    return {
        "model": "seitrv_caputo",
        "vary": {**VARY, "order": [0.7, 1.0]},
        "design": design(runs),
        "time": {"end": 200},
        "solver": {"method": method, "step": 200 / steps},
        "outputs": {**FINAL, "peak_I": "peak(I)", "peak_day": "peak_time(I)"},
    }


def ode(runs, rtol=1e-6, daily=False):
    return {
        "model": "seitrv_caputo",
        "parameters": {"order": 1},
        "vary": VARY,
        "design": design(runs),
        "time": {"end": 365, "save_every": 1},
        "solver": {"rtol": rtol},
        "outputs": {state: state for state in STATES} if daily else FINAL,
    }


def indices(n=8192, outputs=200):
    """8 parameters; each saved time of a trajectory is one output."""
    more = {name: {"relative": 0.5} for name in ("alpha", "eta", "I_init")}
    return {
        **ode(n),
        "vary": {**VARY, **more},
        "design": {"kind": "saltelli", "n": n, "seed": 1},
        "time": {"end": outputs - 1, "save_every": 1},
        "outputs": {"I": "I"},
    }


def collocation(study, rtol):
    """A Caputo workload for the adaptive method."""
    return {**study, "solver": {"method": "collocation", "rtol": rtol}}


def caputo_lockdown(runs, steps=2000):
    return {
        "model": LOCKDOWN,
        "vary": {"start": [10, 30], "days": [14, 56], "a": [0.7, 1.0]},
        "design": design(runs),
        "time": {"end": 200},
        "solver": {"method": "abm", "step": 200 / steps},
        "outputs": {"S": "final(S)", "I": "final(I)", "top": "peak(I)", "day": "peak_time(I)"},
    }


def ages(runs, rtol=1e-6):
    return {
        "model": sc.Study.load(Path(__file__).parents[1] / "sweeps" / "ages.toml").model.to_dict(),
        "vary": {name: {"relative": 0.25} for name in ("beta", "sigma", "gamma")},
        "design": design(runs),
        "time": {"end": 365},
        "solver": {"rtol": rtol},
        "outputs": {"R": "final(R)"},
    }


ROBERTSON = {
    "parameters": {"k1": 0.04, "k2": 1e4, "k3": 3e7},
    "initial": {"a": 1, "b": 0, "c": 0},
    "equations": {
        "a": "-k1 * a + k2 * b * c",
        "b": "k1 * a - k2 * b * c - k3 * b**2",
        "c": "k3 * b**2",
    },
}


def robertson(runs):
    return {
        "model": ROBERTSON,
        "vary": {name: {"relative": 0.5} for name in ROBERTSON["parameters"]},
        "design": design(runs),
        "time": {"end": 1e5, "save_every": 1e3},
        "outputs": {state: state for state in "abc"},
    }


def stiff_chain(states, runs=32):
    """Reactions in a row, with rates over five decades, and a loss where neighbours meet."""
    rates = 10.0 ** (np.arange(states) % 6 - 1)
    model = {
        "dimensions": {"site": states},
        "parameters": {"c": 1, "k": {"dims": ["site"], "values": rates.tolist()}},
        "initial": {"x": {"dims": ["site"], "values": 1}},
        "equations": {"x": "shift(k * x, site) - k * x - c * x * shift(x, site)"},
    }
    return {
        "model": model,
        "vary": {"c": [0.5, 1.5]},
        "design": design(runs),
        "time": {"end": 100},
        "solver": {"method": "radau"},
        "outputs": {"total": "final(sum(x))"},
    }
