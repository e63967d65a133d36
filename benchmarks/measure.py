"""Timing on a noisy machine: contenders take turns, and ratios are taken within a round."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import sweepcube as sc

ALL_CORES = sorted(os.sched_getaffinity(0))
# Some workloads ask poor questions, such as a peak that the span cuts off.
warnings.simplefilter("ignore", sc.SweepcubeWarning)


def use_cores(count, process=0):
    """Confine a process, with the threads that it already has."""
    threadpool_limits(count)
    for thread in Path(f"/proc/{process or 'self'}/task").iterdir():
        with contextlib.suppress(ProcessLookupError):  # the thread has ended
            os.sched_setaffinity(int(thread.name), ALL_CORES[:count])


def seconds(action):
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def side_by_side(timers, rounds=7):
    """Times on (timer, round), after one round that compiles. A timer returns its own time."""
    return np.array([[timer() for timer in timers] for _ in range(rounds + 1)])[1:].T


def lasting(timer, least=3.0):
    """The mean of a timer over some seconds, so that a quick one meets as much noise as a slow."""

    def repeated():
        times, until = [], time.perf_counter() + least
        while time.perf_counter() < until:
            times.append(timer())
        return np.mean(times)

    return repeated


def run_timer(study, stored=True, **options):
    """A timer of a whole `run` call, per run."""

    def timer():
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            with sc.run(study, Path(folder) / "cube.nc" if stored else None, **options) as cube:
                return (time.perf_counter() - began) / cube.sizes["run"]

    return timer


def in_new_process(code):
    """Run Python code, and return its peak memory in MB and the value it leaves in `result`."""
    report = (
        "import json, re; status = open('/proc/self/status').read()\n"
        r"print(json.dumps([int(re.search(r'VmHWM:\s*(\d+)', status)[1]) * 1.024e-3, result]))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", f"result = None\n{code}\n{report}"], text=True
    )
    return json.loads(output.splitlines()[-1])


def verdict(label, values, *, least=None, most=None, unit="x"):
    """Print the median of some figures, with their range, beside the target."""
    middle = float(np.median(values))
    met = (least is None or middle >= least) and (most is None or middle <= most)
    target = f"at least {least:,g}" if least else f"at most {most:,g}" if most else ""

    def text(value):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    spread = f" ({text(np.min(values))} to {text(np.max(values))})" * (np.size(values) > 1)
    outcome = f"   target {target}: {'met' if met else 'MISSED'}" * bool(target)
    print(f"{label}: {text(middle)} {unit}{spread}{outcome}", flush=True)
