"""One tool against another: the error of a setting, and times taken side by side."""

from typing import NamedTuple

import numpy as np

import sweepcube as sc
from benchmarks.measure import lasting, seconds, side_by_side, verdict

CHECKED = 32


class Point(NamedTuple):
    setting: str
    error: float
    timer: object
    seconds: float


def rows_of(study, runs):
    cube = sc.run({**study, "outputs": {"none": "0"}}, n=runs)
    return np.array([cube[name] for name in study["vary"]])


def own_results(study, runs):
    cube = sc.run(study, n=runs)
    return np.hstack([cube[name].values.reshape(runs, -1) for name in study["outputs"]])


def error_of(results, reference):
    return float(np.abs(results[: len(reference), : reference.shape[1]] / reference - 1).max())


def peer_point(setting, solve, rows, reference):
    def timer():
        return seconds(lambda: solve(rows)) / rows.shape[1]

    return Point(
        setting, error_of(solve(rows), reference[: rows.shape[1]]), timer, min(timer(), timer())
    )


def duel(name, ours, theirs, target, rounds=7, least=3.0):
    own, other = side_by_side([lasting(ours.timer, least), lasting(theirs.timer, least)], rounds)
    for who, point, times in (("sweepcube", ours, own), (name, theirs, other)):
        print(
            f"  {who:<13}{point.setting:<28}{np.median(times) * 1e6:>12,.2f} us   error "
            f"{point.error:.1e}"
        )
    verdict(f"  against {name}", other / own, least=target)
    return np.median(other / own)
