"""Memory and time as sweeps grow, and a second core.

uv run python -m benchmarks.scaling
"""

import tempfile

import numpy as np
from distributed import Client, LocalCluster

from benchmarks import workloads
from benchmarks.measure import in_new_process, run_timer, side_by_side, use_cores, verdict


def ten_times_the_runs():
    def measure(runs):
        study = {**workloads.ode(runs), "design": {"kind": "lhs", "n": runs, "seed": 1}}
        with tempfile.TemporaryDirectory() as folder:
            return in_new_process(
                f"import time, sweepcube as sc; sc.run({study}, n=64); began = "
                f"time.perf_counter()\n"
                f"sc.run({study}, {folder!r} + '/cube.nc'); result = (time.perf_counter() - began) "
                f"/ {runs}"
            )

    measure(10**6)
    rounds = np.array([[measure(10**6), measure(10**7)] for _ in range(3)])
    (small, short), (large, long) = rounds.transpose(1, 2, 0)
    verdict("10 million runs: peak memory", large, most=1000, unit="MB")
    verdict("  against 1 million", large / small, most=1.25)
    verdict("  time per run against 1 million", long / short, most=1.1)


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


def second_core():
    """On one core, the driver and the scheduler share it with the worker."""

    def on_cores(count, timer, workers=()):
        def confined():
            for process in (0, *workers):
                use_cores(count, process)
            return timer()

        return confined

    studies = {"ode": workloads.ode(2**21), "caputo": workloads.caputo(2**17)}
    for name, study in studies.items():
        one, two = side_by_side([on_cores(n, run_timer(study, workers=n)) for n in (1, 2)])
        verdict(f"{name}: 2 cores against 1, threads", one / two, least=1.8)
    with local_cluster(1) as small, local_cluster(2) as large:
        clients = [Client(cluster, set_as_default=False) for cluster in (small, large)]
        for name, study in studies.items():
            timers = [
                on_cores(
                    n,
                    run_timer(study, client=client),
                    [w.pid for w in client.cluster.workers.values()],
                )
                for n, client in enumerate(clients, 1)
            ]
            one, two = side_by_side(timers)
            verdict(f"{name}: 2 cores against 1, worker processes", one / two, least=1.8)
        for client in clients:
            client.close()


if __name__ == "__main__":
    ten_times_the_runs()
    second_core()
