"""Models that are plain Python functions."""

import functools
import math
import os
import pickle
import threading
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.api.prepare import plan_to_run
from sweepcube.cube import zarr_format
from sweepcube.execution import chunking
from sweepcube.model.fingerprint import fingerprint
from sweepcube.model.model import black_box_of
from sweepcube.solve.evaluator import evaluator_for
from tests.support.clusters import in_process
from tests.support.notices import notices
from tests.support.studies import ISHIGAMI_ST, ishigami

GENERATOR = np.random.default_rng(0)
PARAMETERS = {"x1": 0.0, "x2": 0.0, "x3": 0.0}


def wave(x1, x2, x3):
    return {"y": np.sin(x1) + 7 * np.sin(x2) ** 2 + 0.1 * x3**4 * np.sin(x1)}


def study_of(function, n=16, vectorized=False, **tables):
    model = sc.Model.from_callable(function, {"k": 1.0, "doses": 2}, vectorized)
    design = {"kind": "sobol", "n": n, "seed": 1}
    return {"model": model, "vary": {"k": [0, 1]}, "design": design, **tables}


@pytest.mark.parametrize("vectorized", [False, True])
def test_indices_are_exact_and_those_of_the_same_equations(vectorized):
    study = {
        **ishigami(256, estimator="chaos"),
        "model": sc.Model.from_callable(wave, PARAMETERS, vectorized),
    }
    cube = sc.run(pickle.loads(pickle.dumps(sc.Study(**study))), workers=1)
    np.testing.assert_allclose(cube.y, sc.run(ishigami(256)).y, atol=1e-12)
    np.testing.assert_allclose(sc.sobol(cube, "y").ST, ISHIGAMI_ST, atol=0.005)
    assert cube.attrs["title"] == "wave" and "sin" not in cube.attrs["study"]
    assert "solver" not in sc.report(cube, "page.html").read_text().split("Methods")[-1]


def test_plain_python_gets_processes_and_a_crash_fails_one_run():
    def where(k, doses):
        time.sleep(0.01)
        if 0.5 <= k < 0.5 + 1 / 64 and os.getpid() != here:
            os._exit(3)
        return {"process": os.getpid(), "twice": k * len(range(doses))}

    here = os.getpid()
    with notices("failed-runs"):
        cube = sc.run(study_of(where, 64), workers=2)
    assert np.count_nonzero(cube.status) == 1 and "ended its process" in cube.attrs["exceptions"]
    good = cube.isel(run=cube.status == 0)
    assert here not in good.process and len(np.unique(good.process)) >= 2
    np.testing.assert_array_equal(good.twice, 2 * good.k)


def picky(k, doses):
    if np.any(k > 0.75):
        raise ValueError(f"k is above {0.9 if np.all(k > 0.9) else 0.75}\nso no")
    return {"y": np.where(k < 0.1, math.inf, k)}


def test_a_function_is_an_evaluator_like_any_other():
    def decay(k, doses):
        return {**picky(k, doses), "time": [0, 1, 2], "both": [[1, k, k**2], [0, 0, doses]]}

    plan = plan_to_run(study_of(decay), None)
    evaluator, raised = evaluator_for(plan.problem, black_box_of(plan.model)), {}
    solution = evaluator.solve(np.array([[0.5, 0.8, 0.05]]), raised=raised)
    assert solution.status.tolist() == [0, 11, 7]
    assert raised == {1: "ValueError: k is above 0.75 so no"}
    np.testing.assert_array_equal(solution.scalars, [[0.5, np.nan, np.nan]])
    np.testing.assert_array_equal(solution.paths[:, 0], [[1, 0.5, 0.25], [0, 0, 2]])
    assert np.isnan(solution.paths[:, 1]).all()
    np.testing.assert_array_equal(solution.paths[:, 2], [[1, 0.05, 0.05**2], [0, 0, 2]])
    assert evaluator.solve(np.empty((1, 0))).paths.shape == (2, 0, 3)


@pytest.mark.allow_notices("missing-values")
def test_a_value_too_large_for_single_precision_flags_its_run():
    study = study_of(lambda k, doses: {"y": [1, 10.0 ** (76 * k)]}, storage={"dtype": "float32"})
    cube = sc.run(study, workers=1)
    too_large = 10.0 ** (76 * cube.k.values) > np.finfo(np.float32).max
    assert too_large.any() and cube.y.dtype == np.float32
    np.testing.assert_array_equal(cube.status, 7 * too_large)
    np.testing.assert_array_equal(cube.y.isnull(), np.outer(too_large, [False, True]))


@pytest.mark.allow_notices("failed-runs", "missing-values")
@pytest.mark.parametrize(("name", "vectorized"), [("cube.nc", False), ("cube.zarr", True)])
def test_an_exception_fails_its_run_and_its_text_outlasts_an_extension(
    monkeypatch, name, vectorized
):
    monkeypatch.setattr(zarr_format, "SHARD_BYTES", 256)
    sc.run(study_of(picky, 16, vectorized), name, workers=1).close()
    cube = sc.run(study_of(picky, 32, vectorized), name, workers=1)
    k = cube.k.values
    np.testing.assert_array_equal(cube.status, np.select([k > 0.75, k < 0.1], [11, 7]))
    np.testing.assert_array_equal(cube.y, np.where(cube.status, np.nan, k))
    firsts = {0.9: np.argmax(k > 0.9), 0.75: np.argmax((k > 0.75) & (k <= 0.9))}
    expected = {f"run {run}: ValueError: k is above {x} so no" for x, run in firsts.items()}
    assert set(cube.attrs["exceptions"].splitlines()) == expected
    xr.testing.assert_identical(cube, sc.run(study_of(picky, 32, vectorized), workers=1))


def test_it_resumes_but_not_with_a_changed_function(monkeypatch):
    def scaled(scale):
        def function(k, doses):
            calls.append(k)
            if len(calls) == 10:
                raise KeyboardInterrupt
            return {"y": scale * k}

        return function

    calls = []
    monkeypatch.setattr(chunking, "TARGET_BYTES", 100)
    with pytest.raises(KeyboardInterrupt):
        sc.run(study_of(scaled(2)), "cube.nc", workers=1)
    done = sc.info("cube.nc")["runs_done"]
    with pytest.raises(sc.SweepcubeError, match=r"differs in \[model\]"):
        sc.run(study_of(scaled(3)), "cube.nc", workers=1)
    before = len(calls)
    cube = sc.run(study_of(scaled(2)), "cube.nc", workers=1)
    assert done and len(calls) - before == 16 - done + 1  # with the trial call
    np.testing.assert_array_equal(cube.y, 2 * cube.k)
    for refused in (lambda: sc.run("cube.nc", "other.nc"), lambda: sc.simulate(cube, run=0)):
        with pytest.raises(sc.SweepcubeError, match="code no cube or file holds"):
            refused()


def test_the_digest_follows_code_constants_helpers_and_objects():
    source = (
        "RATE = 1\ndef helper(k): return k + 1\ndef f(k, a=1): return {'y': RATE * helper(k)}\n"
    )
    source += (
        "class C:\n  n = 0\n  def __init__(s): s.a = 5\n  def __call__(s, k): return f(k * s.a)"
    )

    def digests(text):
        exec(text, space := {"__name__": "made"})
        kinds = (space["f"], space["C"](), functools.partial(space["f"], a=2))
        return [fingerprint(kind) for kind in kinds]

    assert digests(source) == digests(f"# a comment\n{source}")
    for old, new in [("RATE = 1", "RATE = 2"), ("k + 1", "k - 1"), ("a=1", "a=3"), ("'y'", "'z'")]:
        assert set(digests(source)).isdisjoint(digests(source.replace(old, new)))
    assert digests(source)[1] != digests(source.replace("s.a = 5", "s.a = 6"))[1]


def test_arrays_become_trajectories_and_labels_under_scenarios_on_a_cluster():
    def decay(k, doses):
        t = np.linspace(0, 2, 5)
        return {"time": t, "y": doses * np.exp(-k * t), "parts": [k, 1 - k], "both": [t, k * t]}

    study = study_of(decay, scenarios={"two": {}, "three": {"doses": 3}})
    with in_process(1) as client:
        cube = sc.run(study, "cube.zarr", client=client)
    assert cube.both.dims == ("run", "scenario", "both_0", "time")
    np.testing.assert_allclose(cube.y.sel(scenario="three"), 3 * np.exp(-cube.k * cube.time))
    np.testing.assert_allclose(cube.both[:, 0, 1], cube.k * cube.time)
    np.testing.assert_allclose(cube.parts[:, 1, 0], cube.k)
    xr.testing.assert_identical(cube, sc.run(study, workers=1))
    assert sc.dry_run(study)["runs"] == 16


@pytest.mark.parametrize(
    ("function", "tables", "expected"),
    [
        (lambda k, doses: k, {}, "returned float. Return a dict"),
        (lambda k: {"y": k}, {}, "unexpected keyword argument 'doses'"),
        (lambda k, doses: {"y": "high"}, {}, "neither a real number"),
        (lambda k, doses: {"status": 1}, {}, "rename it under"),
        (lambda k, doses: {"y": k}, {"outputs": {"z": "2 * y"}}, "one of the function's results"),
        (lambda k, doses: {"y": k}, {"solver": {"rtol": 1e-3}}, r"Remove \[solver\]"),
        (lambda k, doses: {"y": [k, k]}, {"time": {"end": 2, "save_every": 1}}, "3 times"),
        (lambda k, doses, lock=threading.Lock(): {"y": k}, {}, "workers=1"),  # noqa: B008
        (lambda k, doses: {"y": k + GENERATOR.random()}, {}, "repeat the same numbers"),
    ],
)
def test_what_cannot_work_is_refused_before_the_sweep(function, tables, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.run(study_of(function, **tables), "cube.nc", workers=2)
    assert not list(Path().iterdir())
