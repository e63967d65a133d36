"""Kill a sweep at random moments, damage its chunks, resume it, and compare the cube.

    python tests/faults.py [KILLS] [SEED]        # needs fork, so not on Windows

Each round starts a sweep whose seed is drawn, and resumes it with 1 or 2 workers until it is
whole. Half of the kills come at a random time, the others at a random file operation of the
final write.
"""

import json
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import xarray as xr

import sweepcube as sc
from studies import sir
from sweepcube.cube.store.writers import FileWriter
from sweepcube.execution import chunking
from sweepcube.execution.job import Job

STUDY = sir(design={"n": 2048}, parameters={"a": 0.9}, solver={"step": 0.05})
FILE_OPERATIONS = ("open", "os.link", "os.rename", "os.remove", "os.rmdir")


def drive(cube, log, workers, operations_left):
    """One command, which logs the ranges that it starts to solve."""
    solve, finish, left = Job.solve_chunk, FileWriter.finish, [operations_left]

    def logged(job, start, stop):
        os.write(log, f"{start} {stop}\n".encode())
        return solve(job, start, stop)

    def count_down(event, arguments):
        if event in FILE_OPERATIONS and str(cube.parent) in str(arguments[0]):
            left[0] -= 1
            if left[0] == 0:
                os.kill(os.getpid(), signal.SIGKILL)

    Job.solve_chunk = logged
    FileWriter.finish = lambda *arguments: (sys.addaudithook(count_down), finish(*arguments))[1]
    sc.run(STUDY, cube, workers=workers)


def damage(chunk, generator):
    content = bytearray(chunk.read_bytes())
    kind = generator.choice(["truncated", "flipped", "zeroed", "emptied", "deleted"])
    place = generator.randrange(len(content)) if content else 0
    if kind == "flipped" and content:
        content[place] ^= 1 << generator.randrange(8)
    changed = {"truncated": content[:place], "zeroed": bytes(len(content)), "emptied": b""}
    chunk.write_bytes(changed.get(kind, content))
    if kind == "deleted":
        chunk.unlink()
    return kind


def runs_in(ranges):
    return {run for start, stop in ranges for run in range(int(start), int(stop))}


def one_round(folder, generator, duration, tally):
    cube, partial = folder / "cube.nc", folder / "cube.nc.partial"
    damaged = {}  # the content of each file that was damaged, as it may be written anew
    while not cube.exists() or (partial / "published").exists():
        chunks = [c for c in partial.glob("*.chunk") if damaged.get(c) != c.read_bytes()]
        good = runs_in(chunk.stem.split("-") for chunk in chunks)
        final = generator.random() < 0.5
        with tempfile.TemporaryFile("a+") as log:
            arguments = (
                cube,
                log.fileno(),
                generator.choice([1, 2]),
                generator.randint(1, 9) * final,
            )
            driver = multiprocessing.get_context("fork").Process(target=drive, args=arguments)
            driver.start()
            driver.join(60 if final else generator.uniform(0, duration))
            driver.kill()
            driver.join()
            log.seek(0)
            assert not good & runs_in(line.split() for line in log), "a good chunk was solved twice"
        assert driver.exitcode in (0, -signal.SIGKILL)
        if driver.exitcode:
            tally["kills"] += 1
            tally["in the final write"] += final
            tally["after the cube was in place"] += cube.exists()
        chunks = sorted(partial.glob("*.chunk"))
        for chunk in generator.sample(chunks, min(len(chunks), generator.randrange(4))):
            tally[damage(chunk, generator)] += 1
            damaged[chunk] = chunk.read_bytes() if chunk.exists() else None
    with sc.open_cube(cube) as resumed:
        xr.testing.assert_identical(resumed, sc.run(json.loads(resumed.attrs["study"])))
    assert not list(partial.glob("*.chunk"))
    tally["identical cubes"] += 1


def main(kills=50, seed=0):
    chunking.TARGET_BYTES = 2**15
    generator, tally = random.Random(seed), Counter()
    for _ in range(2):  # the first compiles
        with tempfile.TemporaryDirectory() as folder:
            began = time.monotonic()
            sc.run(STUDY, Path(folder) / "cube.nc", workers=1).close()
            duration = time.monotonic() - began
    while tally["kills"] < kills:
        with tempfile.TemporaryDirectory() as folder:
            one_round(Path(folder), generator, duration, tally)
    print(json.dumps(tally))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
