"""The peak memory of each command on a trajectory cube of 4 GB. It needs 9 GB of disk.

uv run python -m benchmarks.large_cube
"""

import tempfile
import time
from pathlib import Path

import sweepcube as sc
from benchmarks import workloads
from benchmarks.measure import in_new_process, verdict

COMMANDS = [
    ["sobol", "--output", "I", "-o", "indices.csv"],
    ["query", "--where", "peak(I) > 3e5", "--sort", "f0", "--limit", "100", "--times", "30,60"],
    ["query", "--where", "f0 > 2e-8", "-o", "most.nc"],
    ["query", "--columns", "I", "--summary", "-o", "summary.csv"],
    ["report"],
]


def main():
    with tempfile.TemporaryDirectory() as folder:
        cube = Path(folder) / "cube.nc"
        sc.run(workloads.indices(2**17, 380), cube).close()
        print(f"the cube has {cube.stat().st_size / 1e9:.2f} GB")
        for command, *options in COMMANDS:
            began = time.perf_counter()
            memory, _ = in_new_process(
                f"import os; from sweepcube.cli.app import app; os.chdir({folder!r})\n"
                f"app({[command, 'cube.nc', *options]}, standalone_mode=False)"
            )
            label = f"{command} {' '.join(options)} ({time.perf_counter() - began:.0f} s)"
            verdict(label, memory, most=1000, unit="MB")


if __name__ == "__main__":
    main()
