"""The Caputo workloads: abm against its peers, and collocation against abm and pycaputo.

Collocation runs at the loosest tolerance whose error is no larger than its rival's. The reference
is tests/support/volterra.py, which is of another kind than any contender.
"""

import tracemalloc
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

import sweepcube as sc
from benchmarks import peers, workloads
from benchmarks.duels import CHECKED, Point, duel, error_of, own_results, peer_point, rows_of
from benchmarks.measure import run_timer, side_by_side, verdict
from tests.support import references
from tests.support.volterra import Volterra

_TOLERANCES = np.geomspace(1e-2, 1e-10, 33)


def abm(steps, runs, targets):
    study = workloads.caputo(runs, steps)
    rows, few = rows_of(study, CHECKED), 4
    same_step, half_step = (peers.direct_sum(n)(rows[:, :few]) for n in (steps, 2 * steps))
    reference, results = half_step[:, :7], own_results(study, CHECKED)
    timer = run_timer(study)
    points = {"abm": [Point(f"{steps} steps", error_of(results, reference), timer, timer())]}
    assert error_of(results, same_step) < 1e-8, "sweepcube differs from the direct sum"
    for name, target in targets.items():
        solve = {"pycaputo": peers.pycaputo, "direct sum": peers.direct_sum}[name](steps)
        assert error_of(solve(rows[:, :few]), same_step) < 1e-8, f"{name} differs"
        count = CHECKED if name == "direct sum" and steps == 2000 else few
        points[name] = [peer_point(f"{steps} steps", solve, rows[:, :count], reference)]
        duel(name, points["abm"][0], points[name][0], target)
    return points


@cache
def _seitrv_reference():
    """The final states of the first runs."""
    return np.array(
        [
            Volterra(lambda t, y, _, p=p: references.seitrv(y, p), peers.START, p[5], [200], 80)(
                200
            )
            for p in rows_of(workloads.caputo(CHECKED), CHECKED).T
        ]
    )


def _lockdown_reference():
    """The final states, the peak and its time."""
    results, days = [], np.arange(0.5, 200)
    for start, length, order in rows_of(workloads.caputo_lockdown(CHECKED), CHECKED).T:
        stops = [start, start + length, 200]
        solution = Volterra(references.lockdown(start, length), [999, 1], order, stops, 80)
        near = days[np.argmax([solution(t)[1] for t in days])]
        smooth = minimize_scalar(
            lambda t, y=solution: -y(t)[1],
            bounds=(near - 1, min(near + 1, 200)),
            options={"xatol": 1e-7},
        )
        top, day = max((solution(t)[1], t) for t in (smooth.x, *stops))
        results.append([*solution(200), top, day])
    return np.array(results)


def _own_point(setting, study, reference):
    timer = run_timer(study)
    return Point(setting, error_of(own_results(study, CHECKED), reference), timer, timer())


def _collocation(study, reference, error):
    """The loosest setting that reaches the error, as all tighter ones do too."""
    settings = [workloads.collocation(study, rtol) for rtol in _TOLERANCES]
    errors = [error_of(own_results(setting, CHECKED), reference) for setting in settings]
    place = int(np.argmax(np.maximum.accumulate(errors[::-1])[::-1] <= error))
    assert errors[place] <= error, "no tolerance is accurate enough"
    return _own_point(f"collocation, rtol {_TOLERANCES[place]:.1e}", settings[place], reference)


def caputo():
    points = abm(2000, 2**16, {"pycaputo": None, "direct sum": 35})
    study, reference = workloads.caputo(2**16), _seitrv_reference()
    fixed = _own_point("2,000 steps", study, reference)
    ours = _collocation(study, reference, fixed.error)
    duel("abm", ours, fixed, 8)
    duel("pycaputo", ours, points["pycaputo"][0], 75_000)

    # pycaputo at its best: each variant at the fewest steps that reach abm's error on four runs.
    rows, variants = rows_of(study, CHECKED)[:, :4], []
    for mesh in ("uniform", "graded", "adaptive"):
        for implicit in (False, True):
            for steps in (125, 177, 250, 354, 500, 707, 1000, 1414, 2000, 2828):
                solve = peers.pycaputo(steps, mesh, implicit)
                with np.errstate(all="ignore"):
                    error = error_of(solve(rows), reference[:4])
                if error <= fixed.error:
                    break
            name = f"{mesh} {'trapezoid' if implicit else 'PECE'}, {steps}"
            variants.append(peer_point(name, solve, rows, reference))
            print(f"    pycaputo, {name}: {variants[-1].seconds:.3g} s, error {error:.1e}")
    best = min((p for p in variants if p.error <= fixed.error), key=lambda p: p.seconds)
    duel("its best", _collocation(study, reference, best.error), best, None)
    points["pycaputo"] += [point for point in variants if point.error < 1e-3]
    return {**points, "collocation": [ours]}


def tight():
    study, reference = workloads.caputo(2**14), _seitrv_reference()
    ours, fixed = _collocation(study, reference, 1e-9), _own_point("2,000 steps", study, reference)
    duel("abm", ours, fixed, 1)
    return {"collocation": [ours], "abm": [fixed]}


def lockdown():
    reference = _lockdown_reference()
    for steps in 2000 * 2 ** np.arange(6, 13):
        study = workloads.caputo_lockdown(CHECKED, steps)
        # A check of 16 runs would be most of so short a sweep, and little of a long one.
        study["solver"]["check"] = False
        if error_of(own_results(study, CHECKED), reference) <= 1e-5:
            break
    fixed = _own_point(f"{steps:,} steps", study, reference)
    ours = _collocation(workloads.caputo_lockdown(2**15), reference, min(fixed.error, 1e-5))
    duel("abm", ours, fixed, 100, rounds=3)
    return {"collocation": [ours], "abm": [fixed]}


def span():
    study = workloads.collocation(workloads.caputo(2**14), 1e-6)
    studies = [{**study, "time": {"end": end}} for end in (200, 2000, 20_000)]
    times, peaks = side_by_side([run_timer(one) for one in studies], 5), []
    for one in studies:
        tracemalloc.start()
        sc.run(one, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    for i, end in enumerate((200, 2000)):
        verdict(f"  ten times a span of {end:,} days", times[i + 1] / times[i], most=10)
        verdict("  its memory", peaks[i + 1] / peaks[i], most=1.05)
