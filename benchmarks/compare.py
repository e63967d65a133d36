"""Every workload beside its peers, on one core.

    uv run --group bench python -m benchmarks.compare [WORKLOAD ...] [--figure FILE.png]

sweepcube is timed as a whole `run` call with its sampling, accuracy check and writing; a peer
only as it solves into memory. An error is the largest relative one over the first runs, against
a reference, and a result that is wrong stops the benchmark. Each peer runs at the
loosest tolerance that meets the workload's error, in its fastest variant, and sweepcube at the
loosest whose error is no larger than the peer's.
"""

import argparse
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from SALib.analyze import sobol as salib_sobol

import sweepcube as sc
from benchmarks import ages, caputo, many_models, peers, stiff, wide, workloads
from benchmarks.duels import CHECKED, Point, duel, error_of, own_results, peer_point, rows_of
from benchmarks.measure import run_timer, seconds, side_by_side, use_cores
from sweepcube.reporting.style import COLOURS


def ode(goal, daily, targets):
    runs = 2**15 if daily else 2**20
    rows = rows_of(workloads.ode(runs), 2**15)
    reference = peers.solve_ivp(1e-13, daily, "DOP853", max_step=0.5)(rows[:, :CHECKED])
    points = {"sweepcube": []}
    for rtol in goal * np.geomspace(100, 0.1, 13):
        study = workloads.ode(runs, rtol, daily)
        error = error_of(own_results(study, CHECKED), reference)
        assert error <= rtol, "sweepcube misses the tolerance that it was asked for"
        timer = run_timer(study, stored=not daily)
        shorter = run_timer(study, stored=not daily, n=runs // 4)
        points["sweepcube"].append(Point(f"rtol {rtol:.1e}", error, timer, shorter()))

    ladder = goal * np.geomspace(1, 0.001, 7)
    variants = {
        "heyoka": [
            (f"{r} registers", partial(peers.heyoka, registers=r), 2**15) for r in (1, 2, 4)
        ],
        "diffrax": [(s, partial(peers.diffrax, solver=s), 2048) for s in ("Tsit5", "Dopri8")],
        # The default method of solve_ivp, and its fastest.
        "solve_ivp": [("RK45", peers.solve_ivp, CHECKED)],
        "SciPy LSODA": [("LSODA", partial(peers.solve_ivp, method="LSODA"), CHECKED)],
    }
    for name, target in targets.items():
        lines = [
            [
                peer_point(f"{tol:.0e}, {variant}", make(tol, daily), rows[:, :count], reference)
                for tol in ladder
            ]
            for variant, make, count in variants[name]
        ]
        points[name] = [point for line in lines for point in line]
        loosest = [next(p for p in line if p.error <= goal) for line in lines]
        theirs = loosest[np.median(side_by_side([p.timer for p in loosest]), axis=1).argmin()]
        ours = next((p for p in points["sweepcube"] if p.error <= theirs.error), None)
        assert ours, f"no setting of sweepcube is as accurate as {name}"
        duel(name, ours, theirs, target)
    return points


def indices():
    cube, some = sc.run(workloads.indices()), [1, 100, 199]
    problem = {"num_vars": 8, "names": list(workloads.indices()["vary"])}

    def theirs():
        return [salib_sobol.analyze(problem, cube.I.values[:, t], False, 100, seed=1) for t in some]

    def ours():
        return sc.sobol(cube, "I", resamples=100)

    found = ours()
    gap = max(
        np.abs(found[k][:, t] - one[k]).max()
        for t, one in zip(some, theirs(), strict=True)
        for k in ("S1", "ST")
    )
    assert gap < 1e-12, "the indices differ from SALib's"
    timers = lambda: seconds(ours) / 200, lambda: seconds(theirs) / len(some)
    duel(
        "SALib",
        Point("per output", float(gap), timers[0], 0),
        Point("per output", 0, timers[1], 0),
        200,
    )


WORKLOADS = {
    "caputo": caputo.caputo,
    "caputo-long": lambda: caputo.abm(20_000, 2**13, {"direct sum": 300}),
    "caputo-tight": caputo.tight,
    "caputo-lockdown": caputo.lockdown,
    "caputo-span": caputo.span,
    "ode": lambda: ode(
        1e-6, False, {"heyoka": 1.7, "diffrax": 10, "solve_ivp": 1000, "SciPy LSODA": None}
    ),
    "ode-tight": lambda: ode(1e-9, False, {"heyoka": 1.3, "diffrax": None, "SciPy LSODA": None}),
    "ode-daily": lambda: ode(1e-6, True, {"heyoka": 1.5, "SciPy LSODA": None}),
    "ode-many": many_models.many_models,
    "wide": wide.wide,
    "stiff": stiff.stiff,
    "ages": lambda: ages.ages(rounds=3, quick=True),
    "indices": indices,
}


def draw(results, path):
    figure = Figure((3.1 * len(results), 3.6), layout="constrained")
    tools = list(dict.fromkeys(tool for points in results.values() for tool in points))
    panels, handles = figure.subplots(1, len(results), sharey=True, squeeze=False)[0], {}
    for axes, (workload, contenders) in zip(panels, results.items(), strict=True):
        for tool, points in contenders.items():
            look = {
                "color": [*COLOURS, "black", "grey", "saddlebrown"][tools.index(tool)],
                "marker": "os^Dv*xP<"[tools.index(tool)],
                "linestyle": "",
            }
            (handles[tool],) = axes.loglog(
                [p.error for p in points], [p.seconds * 1e6 for p in points], markersize=4, **look
            )
        low, high = axes.get_xlim()
        axes.set(title=workload, xlabel="relative error", xlim=(low / 10, high * 10))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("microseconds a run, on one core")
    figure.legend(handles.values(), handles, loc="outside right upper", frameon=False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", metavar=f"{{{','.join(WORKLOADS)}}}")
    parser.add_argument("--figure", default="time_against_error.png")
    arguments = parser.parse_args()
    use_cores(1)
    results = {}
    for name in arguments.workloads or WORKLOADS:
        print(name, flush=True)
        results[name] = WORKLOADS[name]()
    if results := {name: points for name, points in results.items() if points}:
        draw(results, arguments.figure)


if __name__ == "__main__":
    main()
