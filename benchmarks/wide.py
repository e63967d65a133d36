"""Workload wide: sweeps whose runs are unlike, against the time that their runs need.

That is the time of a sweep from the same ranges in which each set of lanes holds equal runs. Both
are whole `run` calls, and take turns.
"""

from pathlib import Path
from unittest import mock

import numpy as np

import sweepcube as sc
from benchmarks.measure import run_timer, side_by_side, verdict
from benchmarks.workloads import design
from sweepcube.design.sobol import SobolPoints

_EQUAL = 32  # fills the widest lanes


def _wide(low, high):
    return {"dist": "loguniform", "low": low, "high": high}


def sir(runs, **more):
    return {
        "model": "sir",
        "vary": {"beta": _wide(0.05, 2), "gamma": _wide(0.03, 0.5), **more},
        "design": design(runs),
        "time": {"end": 365},
        "outputs": {"peak": "peak(I)", "size": "final(R)"},
    }


def oscillator(runs):
    return {
        "model": {
            "parameters": {"mu": 1},
            "initial": {"x": 2, "v": 0},
            "equations": {"x": "v", "v": "mu * (1 - x^2) * v - x"},
        },
        "vary": {"mu": _wide(0.1, 100)},
        "design": design(runs),
        "time": {"end": 50},
        "outputs": {"last": "final(x)"},
    }


def trigger(runs):
    study = sc.Study.load(Path(__file__).parents[1] / "sweeps" / "hospital_trigger.toml")
    return {**study.to_dict(), "design": design(runs)}


# Each sweep, with its runs and the most time that it should take.
SWEEPS = {
    "SIR": (sir, 2**18, 1.3),
    "Caputo SIR": (lambda runs: sir(runs, order=[0.5, 1]), 2**15, 1.3),
    "Van der Pol": (oscillator, 2**17, 1.3),
    "hospital trigger": (trigger, 2**15, None),
}


def _with_equal_runs(timer):
    drawn = SobolPoints.rows

    def repeated(self, start, stop):
        rows = drawn(self, start // _EQUAL, -(-stop // _EQUAL))
        return np.repeat(rows, _EQUAL, axis=1)[:, start % _EQUAL :][:, : stop - start].copy()

    return mock.patch.object(SobolPoints, "rows", repeated)(timer)


def wide(rounds=7):
    for name, (study, runs, target) in SWEEPS.items():
        timer = run_timer(study(runs))
        own, equal = side_by_side([timer, _with_equal_runs(timer)], rounds)
        print(f"  {name}: {np.median(own) * 1e6:.2f} us, equal runs {np.median(equal) * 1e6:.2f}")
        verdict("    against equal runs", own / equal, most=target)
