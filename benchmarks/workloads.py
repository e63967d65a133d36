"""The workloads, as studies. Most vary five parameters of seitrv_caputo by +-50%."""

from tests.references import LOCKDOWN, SEITRV_VARIED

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
