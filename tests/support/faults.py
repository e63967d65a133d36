"""Kill sweeps and their workers at random moments, damage what they keep, and compare the cubes.

    python -m tests.support.faults [KILLS] [SEED]        # needs fork, so not on Windows

For each store, netCDF and Zarr, there are KILLS kills of the command and as many of workers.

A round of the first kind starts a sweep whose seed is drawn, and resumes it with 1 or 2 threads
until it is whole. Half of the kills come at a random time, the others at a random file operation
of the final write. In a round of the second kind, real Dask workers on 127.0.0.1 die at a random
time in a task, or at a random file operation, while the command goes on.
"""

import asyncio
import json
import logging
import multiprocessing
import os
import random
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from pathlib import Path

import xarray as xr
from distributed import Client, LocalCluster, Worker

import sweepcube as sc
from sweepcube.api import sweep
from sweepcube.cube import zarr_format
from sweepcube.execution import chunking, distributed, remote, roster, sharding, window
from sweepcube.execution.job import Job
from tests.support.studies import sir

STUDY = sir(design={"n": 1024}, parameters={"a": 0.9}, solver={"step": 0.05})
FILE_OPERATIONS = ("open", "os.link", "os.rename", "os.remove", "os.rmdir", "os.mkdir")
DAMAGE = ["truncated", "flipped", "zeroed", "emptied", "deleted"]
FORK = multiprocessing.get_context("fork")


def die_at_operation(count, folder):
    """Kill this process at its count-th file operation in a folder."""
    left = [count]

    def count_down(event, arguments):
        if event in FILE_OPERATIONS and str(folder) in str(arguments[0]):
            left[0] -= 1
            if left[0] == 0:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(count_down)


def drive(cube, log, workers, operations_left):
    """One command, which logs the ranges that it starts to solve."""
    solve, notes_for = Job.solve_chunk, sweep.notes_for

    def logged(job, start, stop):
        os.write(log, f"{start} {stop}\n".encode())
        return solve(job, start, stop)

    Job.solve_chunk = logged
    sweep.notes_for = lambda *a: (die_at_operation(operations_left, cube.parent), notes_for(*a))[1]
    sc.run(STUDY, cube, workers=workers)


def damage(file, generator, kind):
    content = bytearray(file.read_bytes())
    place = generator.randrange(len(content)) if content else 0
    if kind == "flipped" and content:
        content[place] ^= 1 << generator.randrange(8)
    changed = {"truncated": content[:place], "zeroed": bytes(len(content)), "emptied": b""}
    file.write_bytes(changed.get(kind, content))
    if kind == "deleted":
        file.unlink()


def runs_in(ranges):
    return {run for start, stop in ranges for run in range(int(start), int(stop))}


def kept_runs(partial, damaged):
    """The runs in chunks and shards that are whole."""
    hurt = {file for file, content in damaged.items() if content_of(file) == content}
    ranges = [c.stem.split("-") for c in partial.rglob("*.chunk") if c not in hurt and is_kept(c)]
    for mark in partial.glob("*.draft/shards/[0-9]*"):
        if mark.name.isdigit() and mark.name not in {file.name.split(".")[1] for file in hurt}:
            size = json.loads((mark.parents[1] / "about.json").read_text())["shard_runs"]
            ranges.append((int(mark.name) * size, (int(mark.name) + 1) * size))
    return runs_in(ranges)


def content_of(file):
    return file.read_bytes() if file.exists() else None


def is_kept(file):
    return not any(part.endswith(".tmp") for part in file.parts)


def compare(cube, tally):
    with sc.open_cube(cube) as resumed:
        xr.testing.assert_identical(resumed, sc.run(resumed))
    assert not list(Path(f"{cube}.partial").glob("*.[cd][hr]*"))  # no chunk and no draft
    tally["identical cubes"] += 1


def kill_commands(cube, generator, duration, tally):
    partial, damaged = Path(f"{cube}.partial"), {}  # by file, as it may be written anew
    while not cube.exists() or (partial / "published").exists():
        good, final = kept_runs(partial, damaged), generator.random() < 0.5
        operation = generator.randint(1, 9 if cube.suffix == ".nc" else 50) * final
        with tempfile.TemporaryFile("a+") as log:
            arguments = (cube, log.fileno(), generator.choice([1, 2]), operation)
            driver = FORK.Process(target=drive, args=arguments)
            driver.start()
            driver.join(120 if final else generator.uniform(0, duration))
            driver.kill()
            driver.join()
            log.seek(0)
            assert not good & runs_in(line.split() for line in log), "a good run was solved twice"
        assert driver.exitcode in (0, -signal.SIGKILL)
        if driver.exitcode:
            tally["commands killed"] += 1
            tally["in the final write"] += final
            tally["after the cube was in place"] += cube.exists()
        files = [*partial.rglob("*.chunk"), *partial.glob("*.draft/cube/*/c.*")]
        files = sorted(file for file in files if is_kept(file) and file.parent.name != "time")
        for file in generator.sample(files, min(len(files), generator.randrange(4))):
            damage(file, generator, kind := generator.choice(DAMAGE))
            tally[kind] += 1
            damaged[file] = content_of(file)
    compare(cube, tally)


def work(address, folder, seed, seconds):
    """A worker that dies some time after its first task begins, or at a file operation."""
    generator, perform, armed = random.Random(seed), remote.perform, threading.Lock()

    def doomed(*arguments):
        if armed.acquire(blocking=False):
            if generator.random() < 0.5:
                die_at_operation(generator.randint(3, 60), f"{folder}/cube")
            arguments_of_kill = (os.getpid(), signal.SIGKILL)
            threading.Timer(generator.uniform(0, seconds), os.kill, arguments_of_kill).start()
        return perform(*arguments)

    async def serve():
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
        async with Worker(address, nthreads=2, local_directory=folder, **options) as worker:
            await worker.finished()

    remote.perform = doomed
    asyncio.run(serve())


def keep_workers(pipe, folder, seed, seconds, kills, earlier):
    """Replace each of two workers as it dies. A fork from here starts with the kernels loaded.

    `earlier` counts the kills before the present cube. With each since then the workers live
    longer, or else a machine that has slowed down would hardly ever finish its longest task.
    """
    address, generator, workers = pipe.recv(), random.Random(seed), []
    while not pipe.poll(0.02):
        dead = [worker for worker in workers if worker.exitcode is not None]
        kills.value += sum(worker.exitcode == -signal.SIGKILL for worker in dead)
        workers = [worker for worker in workers if worker not in dead]
        while len(workers) < 2:
            lifetime = seconds * (1 + (kills.value - earlier.value) / 4)
            arguments = (address, folder, generator.random(), lifetime)
            workers.append(FORK.Process(target=work, args=arguments))
            workers[-1].start()
    for worker in workers:
        worker.kill()


def kill_workers(wanted, seed, duration, tallies):
    kills, earlier, (ours, theirs) = FORK.Value("i", 0), FORK.Value("i", 0), FORK.Pipe()
    with tempfile.TemporaryDirectory() as folder:
        arguments = (theirs, folder, seed, duration / 2, kills, earlier)
        keeper = FORK.Process(target=keep_workers, args=arguments)
        keeper.start()
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        try:
            with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
                ours.send(cluster.scheduler_address)
                for suffix, tally in tallies.items():
                    first = kills.value
                    while kills.value - first < wanted:
                        cube = Path(folder) / f"cube{kills.value}-{tally.total()}{suffix}"
                        earlier.value = kills.value
                        sc.run(STUDY, cube, client=client).close()
                        compare(cube, tally)
                    tally["workers killed"] = kills.value - first
        finally:
            ours.send("")
            ours.send("")
            keeper.join()


def main(kills=200, seed=0):
    chunking.TARGET_BYTES, zarr_format.SHARD_BYTES = 2**14, 2**16
    chunking.TARGET_SECONDS = chunking._CLUSTER_SECONDS = 0.02  # so both parts and whole shards
    roster.POLL_SECONDS = distributed.POLL_SECONDS = window.POLL_SECONDS = 0.05
    window._MOST_TRIES = sharding._MOST_ASSEMBLIES = 1000
    logging.disable(logging.CRITICAL)
    warnings.filterwarnings("ignore", "The cluster has no workers|The peak in")
    remote.build_id()
    generator, tallies = random.Random(seed), {".nc": Counter(), ".zarr": Counter()}
    for suffix, tally in tallies.items():
        for _ in range(2):  # the first compiles
            with tempfile.TemporaryDirectory() as folder:
                began = time.monotonic()
                sc.run(STUDY, Path(folder) / f"cube{suffix}", workers=1).close()
                duration = time.monotonic() - began
        while tally["commands killed"] < kills:
            with tempfile.TemporaryDirectory() as folder:
                kill_commands(Path(folder) / f"cube{suffix}", generator, duration, tally)
    kill_workers(kills, seed, duration, tallies)
    print(json.dumps(tallies))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
