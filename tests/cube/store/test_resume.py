"""Sweeps that are stopped, and what they leave."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.execution import chunking
from sweepcube.execution.job import Job
from tests.support.studies import COMMAND, ROOT, save, sir, wait_until

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
SLOW = sir(design={"n": 4096}, parameters={"a": 0.9}, solver={"step": 0.004})


def interrupted(monkeypatch, study, after=64):
    solve = Job.solve_chunk
    with monkeypatch.context() as patch:
        patch.setattr(chunking, "TARGET_BYTES", 4096)
        patch.setattr(
            Job, "solve_chunk", lambda job, a, b: solve(job, a, b) if a < after else 1 / 0
        )
        with pytest.raises(ZeroDivisionError):
            sc.run(study, "cube.nc", workers=1)


@posix_only
@pytest.mark.slow
def test_random_kills_and_damage():
    script = [sys.executable, "-m", "tests.support.faults", "5"]
    for tally in json.loads(subprocess.check_output(script, cwd=ROOT, timeout=600)).values():
        assert tally["commands killed"] >= 5 and tally["workers killed"] >= 5
        assert tally["identical cubes"] >= 2


@posix_only
@pytest.mark.slow
def test_signals_stop_it_with_advice_and_a_second_command_is_kept_out(cli):
    command, done = [*COMMAND, "run", save(SLOW), "-o", "cube.nc", "--workers", "1"], 0
    for stop in (signal.SIGINT, signal.SIGTERM):
        with subprocess.Popen(
            command,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as driver:
            wait_until(
                lambda done=done: (
                    Path("cube.nc.partial").is_dir() and sc.info("cube.nc")["runs_done"] > done
                )
            )
            second = cli("run", "study.toml", "-o", "cube.nc", "--overwrite")
            assert second.returncode == 2 and "another command is writing" in second.stderr
            driver.send_signal(stop)
            assert "run the same command to resume" in driver.communicate(timeout=60)[1]
        assert driver.returncode == 128 + stop
        done = sc.info("cube.nc")["runs_done"]
        assert f"{done:,} of 16,384 runs" in cli("info", "cube.nc").stdout
    cube = sc.run("study.toml", "cube.nc", workers=2)
    xr.testing.assert_identical(cube, sc.run(cube))
    assert not Path("cube.nc.partial").exists()


def test_a_changed_study_is_not_mixed_in(monkeypatch):
    interrupted(monkeypatch, sir())
    for changed, expected in [(sir(time={"end": 90}), r"differs in \[time\]"), (sir(32), "n = 64")]:
        with pytest.raises(sc.SweepcubeError, match=expected):
            sc.run(changed, "cube.nc")
    assert sc.info("cube.nc")["runs_done"] == 64
    changed = sir(parameters={"N": 2000})
    xr.testing.assert_identical(sc.run(changed, "cube.nc", overwrite=True), sc.run(changed))


def test_a_chunk_copied_from_another_sweep_is_not_used(monkeypatch):
    interrupted(monkeypatch, sir(parameters={"N": 2000}), after=128)
    shutil.move("cube.nc.partial", "other")
    interrupted(monkeypatch, sir())
    shutil.copy(max(Path("other").glob("*.chunk")), "cube.nc.partial")
    xr.testing.assert_identical(
        sc.run(sir(title="a new title is fine"), "cube.nc").peak_I, sc.run(sir()).peak_I
    )


@posix_only
@pytest.mark.parametrize("room", [3000, 300_000])
@pytest.mark.slow
def test_a_full_disk(room):
    import resource

    study = save(sir(4096))
    sc.run(sir(4))  # so that the kernel is in the cache
    result = subprocess.run(
        [*COMMAND, "run", study],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1
    assert (
        "make room, then run the same command" in result.stderr and "Traceback" not in result.stderr
    )
    assert not Path("study.nc").exists()
    xr.testing.assert_identical(sc.run(study, "study.nc"), sc.run(study))


def test_a_sweep_that_cannot_fit_is_refused_before_it_starts(cli, monkeypatch):
    monkeypatch.setattr("sweepcube.solve.solver.Solver.__init__", lambda *_: pytest.fail("solving"))
    huge = sir(2**28, time={"end": 1000, "save_every": 0.01})
    for options in ([], ["--dry-run"]):
        result = cli("run", save(huge), *options)
        assert result.returncode == 2 and "of disk" in result.stderr
    assert [path.name for path in Path().iterdir()] == ["study.toml"]
    with pytest.raises(sc.SweepcubeError, match="Give a path"):
        sc.run(huge)


def test_dry_run(cli):
    study = save(sir(4096, time={"end": 200}))
    facts = json.loads(cli("run", study, "--dry-run", "--format", "json").stdout)
    assert "16,384" in cli("run", study, "--dry-run").stdout
    assert [path.name for path in Path().iterdir()] == ["study.toml"]
    assert facts["runs"] == sc.run(study, "cube.nc").sizes["run"] and facts["seconds"] > 0
    assert facts["cube_bytes"] == pytest.approx(Path("cube.nc").stat().st_size, rel=0.05)


@pytest.mark.parametrize(
    ("seconds_per_run", "bytes_per_run"), [(1e-6, 50), (1e-3, 50), (1e-5, 10**5)]
)
def test_chunks_are_sized_by_time_and_by_bytes(seconds_per_run, bytes_per_run):
    total = int(100 / seconds_per_run)
    most = chunking.rows_in_memory(bytes_per_run)
    chunker, ranges = chunking.Chunker([(0, 5), (77, total)], 32, most), []
    while chunker.remaining:
        ranges.append(chunker.take(chunking.Pace.local(4)))
        rows = ranges[-1][1] - ranges[-1][0]
        chunker.observe(rows, rows * seconds_per_run)
    assert [a for a, _ in ranges[2:]] == [b for _, b in ranges[1:-1]] and ranges[-1][1] == total
    sizes = sorted(stop - start for start, stop in ranges)
    assert sizes[-1] * bytes_per_run <= chunking.TARGET_BYTES and sizes[-1] * seconds_per_run < 0.5
    typical = sizes[len(sizes) // 2]
    assert typical * seconds_per_run >= 0.1 or 2 * typical * bytes_per_run > chunking.TARGET_BYTES


@pytest.mark.parametrize(("threads", "seconds"), [(2, 5), (100, 5), (1000, 40)])
def test_a_large_cluster_gets_longer_tasks(threads, seconds):
    chunker = chunking.Chunker([(0, 10**9)], 32)
    chunker.observe(32, 32e-3)
    start, stop = chunker.take(chunking.Pace.on_cluster(threads))
    assert 0.7 * seconds <= (stop - start) * 1e-3 <= 1.4 * seconds
