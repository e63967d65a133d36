"""Workload ages beside its peers on one core, and the first sweep of a model with 100 groups.

    uv run --group bench python -m benchmarks.ages [--rounds 7] [--quick] [--only ages|groups]

The model is that of sweeps/ages.toml: an SEIR with 16 age groups, a contact matrix and a daily
series, for a year. A result is the final size in each group, with an error of at most 1e-6. The
rules are those of compare.py. Each peer is tried with and without being told of the series' knots;
--quick tries only the first way, which is the faster.
"""

import argparse
import os
import tempfile
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import integrate

from benchmarks.duels import Point, duel, error_of, own_results, peer_point, rows_of
from benchmarks.measure import in_new_process, run_timer, use_cores, verdict
from benchmarks.workloads import ages as study

MODEL = study(1)["model"]
C, N = (np.array(MODEL["parameters"][name]["values"]) for name in "CN")
DAYS, MOBILITY = (np.array(MODEL["series"]["mobility"][key]) for key in ("times", "values"))
START = np.concatenate([N - 1e-5 * N, 0 * N, 1e-5 * N, 0 * N])
GOAL, CHECKED = 1e-6, 8


def rates_with(xp):
    """The right-hand side in whole arrays, for NumPy or JAX."""
    per_person, days, mobility = xp.asarray(C / N), xp.asarray(DAYS), xp.asarray(MOBILITY)

    def rates(t, y, p):
        infection = p[0] * xp.interp(t, days, mobility) * y[:16] * (per_person @ y[32:48])
        onset, recovery = p[1] * y[16:32], p[2] * y[32:48]
        return xp.concatenate([-infection, infection - onset, onset - recovery, recovery])

    return rates


def solve_ivp(rtol, method, by_day):
    rates = rates_with(np)

    def one(p):
        y = START
        for span in pairwise(DAYS if by_day else DAYS[[0, -1]]):
            first = 1.0 if by_day else None
            y = integrate.solve_ivp(
                rates, span, y, method, args=(p,), rtol=rtol, atol=1e-3 * rtol, first_step=first
            ).y[:, -1]
        return y[48:]

    return lambda rows: np.array([one(p) for p in rows.T.tolist()])


def diffrax(rtol, by_day):
    import diffrax
    import jax

    jax.config.update("jax_enable_x64", True)
    control = diffrax.PIDController(rtol=rtol, atol=1e-3 * rtol)
    if by_day:
        control = diffrax.ClipStepSizeController(control, step_ts=jax.numpy.asarray(DAYS))
    term, start = diffrax.ODETerm(rates_with(jax.numpy)), jax.numpy.asarray(START)

    def one(p):
        keys = {"stepsize_controller": control, "throw": False, "max_steps": 100_000}
        return diffrax.diffeqsolve(term, diffrax.Tsit5(), 0.0, 365.0, None, start, p, **keys).ys[
            0, 48:
        ]

    batched = jax.jit(jax.vmap(one))
    size = 64  # keeps a batch in the cache
    return lambda rows: np.vstack(
        [batched(rows.T[i : i + size]) for i in range(0, rows.shape[1], size)]
    )


def loosest(name, make, rows, reference):
    """The peer at the loosest tolerance that meets the goal."""
    for rtol in GOAL * np.geomspace(1000, 1e-4, 8):
        solve = make(rtol)
        if error_of(solve(rows), reference[: rows.shape[1]]) <= GOAL:
            point = peer_point(f"{rtol:.0e}, {name}", solve, rows, reference)
            print(f"  {point.setting}: {point.seconds * 1e6:,.0f} us, error {point.error:.1e}")
            return point
    raise AssertionError(f"{name} does not reach the goal")


def ages(rounds, quick):
    rows = rows_of(study(64), 64)
    reference = solve_ivp(1e-13, "DOP853", True)(rows[:, :CHECKED])
    by_scipy = {
        "RK45, by day": partial(solve_ivp, method="RK45", by_day=True),
        "DOP853, by day": partial(solve_ivp, method="DOP853", by_day=True),
        "RK45": partial(solve_ivp, method="RK45", by_day=False),
        "LSODA": partial(solve_ivp, method="LSODA", by_day=False),
    }
    by_diffrax = {
        "Tsit5, by day": partial(diffrax, by_day=True),
        "Tsit5": partial(diffrax, by_day=False),
    }
    peers = (("solve_ivp", by_scipy, CHECKED, 100), ("diffrax", by_diffrax, 64, 1))
    for name, variants, runs, target in peers:
        points = [
            loosest(variant, make, rows[:, :runs], reference)
            for variant, make in variants.items()
            if variant.endswith("by day") or not quick
        ]
        theirs = min(points, key=lambda point: point.seconds)
        for rtol in GOAL * np.geomspace(1000, 1e-3, 13):
            error = error_of(own_results(study(CHECKED, rtol), CHECKED), reference)
            if error <= theirs.error:
                break
        assert error <= theirs.error, f"no setting of sweepcube is as accurate as {name}"
        ours = Point(f"rtol {rtol:.1e}", error, run_timer(study(4096, rtol)), 0.0)
        duel(name, ours, theirs, target, rounds)


FIRST_SWEEP = """
import time, numpy as np, sweepcube as sc
def first_sweep(groups):
    began = time.perf_counter()
    C = np.random.default_rng(0).uniform(0, 20 / groups, (groups, groups))
    model = {{**{model}, "dimensions": {{"age": groups}}}}
    model["parameters"]["N"]["values"], model["parameters"]["C"]["values"] = 1e5, C
    sc.run({{**{study}, "model": model}}, workers=1)
    return time.perf_counter() - began
first_sweep(4)  # compiles the solver, which serves every model
result = first_sweep(100)
"""


def hundred_groups():
    """From the keys to the cube of 16 runs, with none of this model's code in the cache."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["SWEEPCUBE_CACHE_DIR"] = cache
        code = FIRST_SWEEP.format(model=MODEL, study={**study(16), "model": None})
        megabytes, seconds = in_new_process(code)
    verdict(f"first sweep of 100 groups, in {megabytes:.0f} MB", seconds, most=10, unit="s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", choices=["ages", "groups"])
    arguments = parser.parse_args()
    use_cores(1)
    if arguments.only != "groups":
        ages(arguments.rounds, arguments.quick)
    if arguments.only != "ages":
        hundred_groups()
