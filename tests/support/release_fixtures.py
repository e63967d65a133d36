"""The studies of the cubes and unfinished sweeps that release 0.2.0 wrote for the tests.

As a script, run by the Python of an installed release, it writes them into a new folder:

    python tests/support/release_fixtures.py FOLDER

tests/fixtures/0.2.0 was written by commit 631917a. Never write a release's folder again.
"""

import contextlib
import sys
from pathlib import Path
from unittest import mock

import sweepcube as sc
from sweepcube.execution.job import Job

STUDIES = {
    "sir": {
        "model": "sir",
        "vary": {"beta": [0.2, 0.5], "gamma": [0.05, 0.15]},
        "design": {"kind": "saltelli", "n": 16, "seed": 1},
        "scenarios": {"open": {}, "closed": {"beta": "0.8 * beta"}},
        "time": {"end": 100, "save_every": 25},  # too short for some peaks, so there is a warning
        "outputs": {"R0": "R0", "peak_I": "peak(I)", "I": "I"},
    },
    "seitrv_caputo": {
        "model": "seitrv_caputo",
        "vary": {"order": [0.8, 0.95], "f0": {"relative": 0.2}},
        "design": {"kind": "sobol", "n": 64, "seed": 1},
        "time": {"end": 100, "save_every": 25},
        "outputs": {"final_I": "final(I)", "E": "E"},
    },
}
RUNS, RUNS_DONE = 64, 32  # in each cube, and in each unfinished sweep


def write(folder):
    solve = Job.solve_chunk

    def interrupted(job, start, stop):
        if start >= RUNS_DONE:
            raise KeyboardInterrupt
        return solve(job, start, stop)

    folder.mkdir()
    for name, study in STUDIES.items():
        for suffix in ("nc", "zarr"):
            sc.run(study, folder / f"{name}.{suffix}", workers=1).close()
            with (
                mock.patch.object(Job, "solve_chunk", interrupted),
                contextlib.suppress(KeyboardInterrupt),
            ):
                sc.run(study, folder / f"{name}_unfinished.{suffix}", workers=1)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
