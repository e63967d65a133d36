"""Targets that need no peer, on one core.

uv run python -m benchmarks.internals
"""

import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from unittest import mock

import numpy as np
import tomli_w

import sweepcube as sc
from benchmarks import inner_loops, workloads
from benchmarks.measure import ALL_CORES, run_timer, seconds, side_by_side, use_cores, verdict
from sweepcube.api import sweep
from sweepcube.compile import code
from sweepcube.solve import integrator
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.host import register_width


def share_of(module, name, study):
    """The percentage of whole `run` calls that is spent in one function."""
    original, inside = getattr(module, name), []

    def timed(*arguments):
        result = []
        inside.append(seconds(lambda: result.append(original(*arguments))))
        return result[0]

    def timer():
        inside.clear()
        whole = run_timer(study)() * study["design"]["n"]
        return 100 * sum(inside) / whole

    with mock.patch.object(module, name, timed):
        return side_by_side([timer], 5)


def history_against_peak():
    method, frame = inner_loops.method_and_frame(workloads.caputo(32))
    work = 3 * method.history.running.data.size * 2000 * 20

    def history_timer():
        return seconds(lambda: inner_loops.history_steps(method.history, frame, 2000, 20)) / work

    def peak_timer(chains):
        lanes = LaneArray.zeros(3, chains * register_width())
        lanes[:] = 0.5
        return seconds(lambda: inner_loops.multiply_adds(lanes, 10**6)) / (1e6 * lanes.data[0].size)

    # Enough chains hide the latency, but they must fit the registers.
    history, *peaks = side_by_side(
        [history_timer, lambda: peak_timer(8), lambda: peak_timer(16)], 101
    )
    peak = np.min(peaks, axis=0)
    assert np.median(peak / history) < 1, "nothing is faster than the peak: it is mismeasured"
    verdict("peak multiply-adds", 1e-9 / peak, unit="G/s")
    verdict(
        f"history loop with {len(method.history.rates)} modes, of that peak",
        100 * peak / history,
        least=70,
        unit="%",
    )


def start(name, study, most=None):
    with tempfile.TemporaryDirectory() as folder:
        with (Path(folder) / "tiny.toml").open("wb") as file:
            tomli_w.dump(
                {**study, "design": {**study["design"], "kind": "saltelli", "n": 16}}, file
            )

        def timer(*arguments, cache=None):
            with tempfile.TemporaryDirectory() as empty:
                environment = {**os.environ, "SWEEPCUBE_CACHE_DIR": cache or empty}
                command = [sys.executable, *arguments]
                return seconds(
                    lambda: subprocess.run(
                        command, cwd=folder, env=environment, check=True, capture_output=True
                    )
                )

        run = ["-m", "sweepcube", "run", "tiny.toml", "--overwrite"]
        imports, warm, cold = side_by_side(
            [
                lambda: timer("-c", "import numba, xarray, distributed, netCDF4, scipy.stats"),
                lambda: timer(*run, cache=f"{folder}/cache"),
                lambda: timer(*run),
            ],
            5,
        )
    verdict("importing the libraries", imports, unit="s")
    verdict(f"{name}, n = 16, with a warm cache, against that", warm / imports, most=1.5)
    verdict("with an empty cache", cold / imports, most=most)


def starts():
    """On every core, as a newcomer has them."""
    use_cores(len(ALL_CORES))
    quick = tomllib.loads((Path(__file__).parent.parent / "sweeps/quickstart.toml").read_text())
    start("quick start", quick, most=3)
    start("ODE", workloads.ode(8))
    use_cores(1)


def compile_time():
    def timer(states):
        study = workloads.stiff_chain(states, 8) | {"solver": {"method": "radau"}}
        with (
            tempfile.TemporaryDirectory() as empty,
            mock.patch.dict(os.environ, SWEEPCUBE_CACHE_DIR=empty),
        ):
            code._programs.clear()
            return seconds(lambda: sc.run(study))

    sizes = [60, 240, 960]
    for states, times in zip(
        sizes, side_by_side([lambda g=g: timer(g) for g in sizes], 3), strict=True
    ):
        verdict(f"first run of a new stiff model with {states} states", times, unit="s")


def main():
    use_cores(1)
    short, long = side_by_side(
        [run_timer(workloads.caputo(2**13, steps)) for steps in (2000, 20_000)]
    )
    verdict("ten times the Caputo steps", long / short, most=16)
    study = workloads.ode(2**20)
    r0, ode = side_by_side([run_timer({**study, "outputs": {"R0": "R0"}}), run_timer(study)])
    verdict("a million runs of R0, against workload ode", r0 / ode, most=1)
    (endemic,) = side_by_side(
        [run_timer({**workloads.ode(2**15), "outputs": {"I": "endemic(I)"}})], 3
    )
    verdict("endemic(I)", 1e6 * endemic, unit="us a run")
    for name, large in (("ode", workloads.ode(2**21)), ("caputo", workloads.caputo(2**17))):
        verdict(
            f"{name}: time in the kernel",
            share_of(integrator, "run_kernel", large),
            least=85,
            unit="%",
        )
        verdict(
            f"{name}: time in the accuracy check",
            share_of(sweep, "check_sweep", large),
            most=3,
            unit="%",
        )
    history_against_peak()
    starts()
    compile_time()


if __name__ == "__main__":
    main()
