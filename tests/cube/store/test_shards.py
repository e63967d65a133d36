"""The Zarr store keeps the promises of the netCDF cube. tests/execution has real workers."""

import itertools
import json
import pickle
import random
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.cube import zarr_format
from sweepcube.cube.store import shards
from sweepcube.execution import chunking, sharding
from sweepcube.execution.job import Job
from sweepcube.study.cube_schema import schema_of
from sweepcube.study.study import plan_of
from tests.support.studies import ROOT, ishigami, save, sir

STUDY = sir(100, "lhs", outputs={"z": "peak(I)", "a": "first_time(I > 1e6)", "I": "I", "S": "S"})


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(zarr_format, "SHARD_BYTES", 2**13)


@pytest.fixture
def solved(monkeypatch):
    """The runs that are solved."""
    runs, solve = [], Job.solve_chunk
    monkeypatch.setattr(
        Job, "solve_chunk", lambda job, a, b: runs.extend(range(a, b)) or solve(job, a, b)
    )
    return runs


def interrupted(monkeypatch, study, after, **options):
    solve = Job.solve_chunk
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(
            Job, "solve_chunk", lambda job, a, b: solve(job, a, b) if a < after else 1 / 0
        )
        sc.run(study, "cube.zarr", workers=1, **options)


def contents(folder):
    return {p.relative_to(folder): p.read_bytes() for p in Path(folder).rglob("*") if p.is_file()}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("storage", [{}, {"dtype": "float32", "compress": True}])
def test_it_is_the_same_cube_also_to_plain_xarray(storage):
    study = {**STUDY, "storage": storage}
    expected, cube = sc.run(study), sc.run(study, "cube.zarr")
    xr.testing.assert_identical(cube, expected)
    assert list(cube) == list(expected) and list(sc.open_cube("cube.zarr")) == list(expected)
    assert sc.info("cube.zarr")["status"] == sc.info(expected)["status"]
    xr.testing.assert_equal(xr.open_zarr("cube.zarr"), expected)
    assert [path.name for path in Path().iterdir()] == ["cube.zarr"]
    json.loads(Path("cube.zarr/zarr.json").read_text(), parse_constant=pytest.fail)


def test_its_files_do_not_depend_on_the_workers_or_the_chunks(monkeypatch):
    sc.run(sir(), "one.zarr", workers=1)
    monkeypatch.setattr(chunking, "TARGET_BYTES", 900)
    monkeypatch.setattr("sweepcube.solve.evaluator.FIRST_ROWS", 1)
    monkeypatch.setattr(chunking, "TARGET_SECONDS", 1e-4)
    sc.run(sir(), "three.zarr", workers=3)
    assert contents("one.zarr") == contents("three.zarr")
    assert len(list(Path("one.zarr/I").glob("c.*"))) == 4


def test_a_shard_too_large_for_memory_is_gathered_on_disk(monkeypatch):
    monkeypatch.setattr(zarr_format, "SHARD_BYTES", 100)
    monkeypatch.setattr(zarr_format, "_MOST_FILES", 30)
    xr.testing.assert_identical(sc.run(STUDY, "cube.zarr"), sc.run(STUDY))


@pytest.mark.parametrize("outputs", [{"y": "final(I)"}, {name: name for name in "SIR"}])
def test_a_billion_runs_make_far_fewer_than_a_million_files(monkeypatch, outputs):
    monkeypatch.setattr(zarr_format, "SHARD_BYTES", 2**26)
    study = sir(10**9, "lhs", outputs=outputs, time={"end": 365, "save_every": 1})
    outline = schema_of(plan_of(sc.Study(**study))).outline
    assert zarr_format.ZarrFormat.for_outline(outline).shards * len(outline.variables) < 530_000


@pytest.mark.slow
def test_every_command_reads_it(cli):
    study = save(sir(128))
    for cube in ("cube.nc", "cube.zarr"):
        assert cli("run", study, "-o", cube).returncode == 0
    for command, *options in [
        ["info"],
        ["sobol", "--format", "csv"],
        ["prcc"],
        ["given-data", "--output", "peak_I"],
        ["query", "--where", "at(I, 30) > 100", "--sort", "beta", "--times", "20,10"],
        ["query", "--summary", "--columns", "I"],
        ["simulate", "--run", "70"],
    ]:
        ours, theirs = (cli(command, cube, *options) for cube in ("cube.zarr/", "cube.nc"))
        assert (ours.returncode, ours.stdout) == (0, theirs.stdout)
    assert cli("report", "cube.zarr").returncode == 0 and Path("cube.html").exists()
    assert cli("query", "cube.zarr", "--limit", 9, "-o", "few.nc").returncode == 0
    xr.testing.assert_equal(sc.open_cube("few.nc"), sc.query("cube.nc", limit=9))
    assert sc.Study.load("cube.zarr").runs == 512
    assert cli("run", "cube.zarr", "--n", 256).returncode == 0
    assert sc.info("cube.zarr")["runs"] == 1024


def test_an_unfinished_store_is_no_cube_and_is_resumed(monkeypatch, solved):
    study = sir(design={"n": 64})  # with a seed that is drawn
    interrupted(monkeypatch, study, after=128)
    facts = sc.info("cube.zarr")
    assert not facts["finished"] and 128 <= facts["runs_done"] == len(solved) < 256
    for folder in [Path("cube.zarr"), *Path().glob("cube.zarr.partial/**")]:
        with pytest.raises((FileNotFoundError, ValueError)):
            xr.open_zarr(folder)
    with pytest.raises(sc.SweepcubeError, match="not finished"):
        sc.open_cube("cube.zarr")
    with pytest.raises(sc.SweepcubeError, match=r"differs in \[time\]"):
        sc.run({**study, "time": {"end": 90}}, "cube.zarr")
    cube = sc.run(study, "cube.zarr", n=128)  # a larger n takes up the same runs
    assert sorted(solved) == list(range(512))
    xr.testing.assert_identical(cube, sc.run(cube))


def test_the_old_cube_is_whole_until_the_larger_one_is(monkeypatch, solved):
    old = sc.run(sir(20, "lhs"), "other.zarr").load()
    with pytest.raises(sc.SweepcubeError, match="holds another study"):
        sc.run(sir(20, "lhs", time={"end": 9}), "other.zarr")
    xr.testing.assert_identical(sc.open_cube("other.zarr"), old)
    solved.clear()
    lazy, before = sc.run(sir(16), "cube.zarr"), contents("cube.zarr")
    interrupted(monkeypatch, sir(128), after=200)
    assert contents("cube.zarr") == before and sc.info("cube.zarr")["unfinished"]["runs"] == 512
    assert pickle.loads(pickle.dumps(lazy)).I.values.shape == (64, 11)
    cube = sc.run(sir(128), "cube.zarr")
    assert sorted(solved) == list(range(512))
    xr.testing.assert_identical(cube, sc.run(sir(128)))
    with pytest.raises(sc.SweepcubeError, match="was replaced"):
        lazy.I.load()


@pytest.mark.slow
def test_it_grows_to_a_tolerance(solved):
    study = ishigami(16, tolerance=0.2, max_n=4096)
    cube = sc.run(study, "cube.zarr")
    assert sorted(solved) == list(range(cube.sizes["run"])) and len(solved) > 4 * 16 * 5
    xr.testing.assert_identical(cube, sc.run(study))


@pytest.mark.slow
@pytest.mark.parametrize("swaps", [True, False])
def test_a_publication_that_is_cut_short_loses_neither_cube(monkeypatch, solved, swaps):
    if not swaps:
        monkeypatch.setattr(shards, "exchange", lambda *_: False)
    rename, larger = Path.rename, sc.run(sir(32))
    for failing in itertools.count():
        sc.run(sir(16), "cube.zarr", overwrite=True)
        solved.clear()
        left = [failing]

        def renamed(path, target, left=left):
            left[0] -= bool({path.name, Path(target).name} & {"new", "old"}) or left[0] < 0
            if left[0] < 0:
                raise KeyboardInterrupt  # also in all that would tidy up, as after a kill
            return rename(path, target)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", renamed)
            try:
                sc.run(sir(32), "cube.zarr")
                break
            except KeyboardInterrupt:
                assert not swaps or sc.info("cube.zarr")["runs"] in (64, 128)
        xr.testing.assert_identical(sc.run(sir(32), "cube.zarr"), larger)
        assert sorted(solved) == list(range(64, 128))
    assert failing >= 2


def test_a_task_that_runs_twice_or_late_damages_nothing(monkeypatch):
    calls = []
    for original in (sharding.solve_shards, sharding.assemble_shard):

        def twice(*arguments, task=original):
            calls.append((task, arguments))
            task(*arguments)
            return task(*arguments)

        monkeypatch.setattr(sharding, original.__name__, twice)
    xr.testing.assert_identical(sc.run(sir(), "cube.zarr"), sc.run(sir()))
    late, before = calls.copy(), contents(".")
    assert len({task for task, _ in late}) == 2

    def come_back():
        for task, arguments in late:
            try:
                assert isinstance(task(*arguments), list)  # the runs that it finds missing
            except FileNotFoundError:
                continue

    come_back()
    assert contents(".") == before and len(list(Path().iterdir())) == 1
    other = sir(parameters={"N": 2000})  # and in the middle of another study of the same name
    interrupted(monkeypatch, other, after=100, overwrite=True)
    come_back()
    xr.testing.assert_identical(sc.run(other, "cube.zarr", overwrite=True), sc.run(other))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["flipped", "truncated", "emptied", "zeroed", "deleted"])
def test_damage_is_an_error_in_a_cube_and_is_solved_again_in_a_draft(monkeypatch, solved, kind):
    from tests.support.faults import damage

    sc.run(sir(), "whole.zarr")
    for seed, name in enumerate(["I/c.1.0", "peak_I/c.3", "beta/c.0"]):
        damage(Path(shutil.copytree("whole.zarr", f"{seed}.zarr"), name), random.Random(seed), kind)
        with pytest.raises(sc.SweepcubeError, match=rf"{seed}\.zarr.*damaged"):
            sc.sobol(f"{seed}.zarr", ["peak_I", "I"])
    interrupted(monkeypatch, sir(), after=192)
    done = sc.info("cube.zarr")["runs_done"]
    damage(next(Path().glob("*.partial/*.draft/cube/I/c.1.0")), random.Random(0), kind)
    solved.clear()
    xr.testing.assert_identical(sc.run(sir(), "cube.zarr"), sc.open_cube("whole.zarr"))
    assert sorted(solved) == [*range(64, 128), *range(done, 256)]


def test_other_readers_see_no_success_where_a_file_is_lost():
    sc.run(sir(), "cube.zarr")
    Path("cube.zarr/status/c.0").unlink()
    assert (xr.open_zarr("cube.zarr").status[:64] != 0).all()


def test_what_is_not_ours_is_not_replaced(cli):
    Path("thesis.zarr").mkdir()
    Path("thesis.zarr/chapter.tex").touch()
    assert "never replaced" in cli("run", save(sir()), "-o", "thesis.zarr", "--overwrite").stderr
    assert "no Zarr store" in cli("info", "thesis.zarr").stderr
    xr.Dataset({"sst": ("lat", [1.0])}).to_zarr("sea.zarr", consolidated=False)
    assert "exists" in cli("run", "study.toml", "-o", "sea.zarr").stderr
    assert "not a sweepcube cube" in cli("info", "sea.zarr").stderr
    with shards.ShardStore(Path("cube.zarr"), False).held():
        assert "another command" in cli("run", "study.toml", "-o", "cube.zarr").stderr
        sc.run(sir(), "cube.nc")
        assert "another command" in cli("convert", "cube.nc").stderr


def test_a_netcdf_file_of_that_name_stays_one():
    shutil.copy(ROOT / "tests" / "fixtures" / "format_1.nc", "cube.zarr")
    assert sc.run("cube.zarr", "cube.zarr", n=32).sizes["run"] == 128
    assert Path("cube.zarr").is_file()


def test_convert_goes_both_ways_and_the_copy_extends(cli, solved):
    cube = sc.run(sir(), "cube.nc")
    assert cli("convert", "cube.nc").stdout.strip() == "cube.zarr"
    assert "exists" in cli("convert", "cube.zarr").stderr
    assert "its own source" in cli("convert", "cube.zarr", "-o", "cube.zarr", "--overwrite").stderr
    assert cli("convert", "cube.zarr", "-o", "back.nc").returncode == 0
    for name in ("cube.zarr", "back.nc"):
        xr.testing.assert_identical(sc.open_cube(name), cube)
        solved.clear()
        larger = sc.run(sir(128), name)
        assert min(solved) == 256
        xr.testing.assert_identical(larger, sc.run(sir(128)))
    for where in ("beta > 0.4", "beta > 9"):
        some = sc.query(cube, where, sort="gamma", times=[10, 30])
        for name in ("some.zarr", "some.nc"):
            xr.testing.assert_identical(sc.open_cube(sc.convert(some, name, overwrite=True)), some)
    with pytest.raises(sc.SweepcubeError, match="also has top"):
        sc.convert(cube.assign(top=cube.I.max()), "more.zarr")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_selection_that_xarray_saved_is_a_cube():
    some = sc.run(STUDY, "cube.zarr").isel(run=slice(5, 50))
    some.to_zarr("some.zarr")
    xr.testing.assert_equal(sc.open_cube("some.zarr"), some)


@pytest.mark.parametrize("name", ["cube.nc", "cube.zarr"])
def test_a_table_is_stored_as_arrays(name):
    values = np.random.default_rng(0).uniform(0.2, 0.5, 500)
    study = sir(vary={"beta": {"values": values}}, design={"kind": "table"})
    cube = sc.run(study, name)
    assert len(cube.attrs["study"]) < 2000
    assert len(Path("cube.zarr/zarr.json").read_bytes() if "z" in name else b"") < 25_000
    assert sc.Study.load(name).to_dict()["vary"]["beta"]["values"] == values.tolist()
    xr.testing.assert_identical(sc.run(sc.query(cube, "beta > 0.4")), cube)
    cube.attrs["study_array_0"] = values[::-1]
    with pytest.raises(sc.SweepcubeError, match="damaged"):
        sc.run(cube)


def test_a_netcdf_cube_has_no_attribute_that_r_cannot_read():
    sc.run(sir(), "cube.nc").close()
    with netCDF4.Dataset("cube.nc") as file:
        kinds = {np.asarray(value).dtype for value in file.__dict__.values()}
    assert np.dtype("int32") in kinds and np.dtype("int64") not in kinds
