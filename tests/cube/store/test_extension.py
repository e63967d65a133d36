"""Making a cube larger."""

import json
from pathlib import Path

import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.execution.job import Job
from tests.support.notices import notices
from tests.support.studies import ishigami, save, sir

pytestmark = pytest.mark.allow_notices("sampling-error", "cut-off")


@pytest.fixture
def solved(monkeypatch):
    """The runs that have been solved, in a list."""
    runs, solve = [], Job.solve_chunk
    monkeypatch.setattr(
        Job, "solve_chunk", lambda job, a, b: runs.extend(range(a, b)) or solve(job, a, b)
    )
    return runs


@pytest.mark.parametrize("kind", ["saltelli", "sobol", "morris"])
@pytest.mark.parametrize("order", [1, 0.9])
def test_only_new_rows_are_solved_and_the_cube_is_as_if_run_at_once(solved, kind, order):
    study = sir(512, kind, parameters={"a": order})
    del study["design"]["seed"]  # the drawn seed and the chosen step carry over
    old = sc.run(study, "cube.nc").sizes["run"]
    solved.clear()
    extended = sc.run(study, "cube.nc", n=1024)
    assert sorted(solved) == list(range(old, 2 * old))
    study["design"].update(n=1024, seed=json.loads(extended.attrs["study"])["design"]["seed"])
    xr.testing.assert_identical(extended, sc.run(study))


DECAY = {"parameters": {"k": 1, "c": 2}, "initial": {"A": 1, "B": 0}}


def decay(n, **tables):
    return {
        "model": {**DECAY, **tables},
        "vary": {"k": [1, 2]},
        "design": {"kind": "sobol", "n": n, "seed": 1},
        "time": {"end": 1},
        "outputs": {"left": "final(A)"},
    }


def test_another_text_of_the_model_goes_on_with_the_stored_one(solved):
    equations = {"A": "-(k + c) * A", "B": "k * A"}
    flows = {"move": "A -> B: A * k", "loss": "A -> : c * A"}
    sc.run(decay(8, equations=equations), "cube.nc")
    with pytest.raises(sc.SweepcubeError, match=r"differs from this study in \[model\]"):
        sc.run(decay(16, flows={**flows, "loss": "A -> B: c * A"}), "cube.nc")
    solved.clear()
    larger = sc.run(decay(16, flows=flows, name="new"), "cube.nc")
    assert sorted(solved) == list(range(8, 16))
    xr.testing.assert_identical(larger, sc.run(decay(16, equations=equations, name="new")))


def test_a_cube_alone_is_enough(cli):
    cli("run", save(sir(16)), "-o", "cube.nc")
    Path("study.toml").unlink()
    assert cli("run", "cube.nc", "--n", 32).returncode == 0
    xr.testing.assert_identical(sc.open_cube("cube.nc"), sc.run(sir(32)))


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (sir(16, "lhs"), sir(32, "lhs"), "a larger lhs design does not contain"),
        (sir(16), sir(8), "the file exists, and already holds this study with n = 16"),
        (sir(16), sir(16), "the file exists, and already holds this study"),
        (
            sir(16),
            sir(16, vary={"beta": [0.2, 0.6], "gamma": [0.05, 0.15]}),
            r"another study.* in \[vary\] beta.high \(0.5 in the cube, 0.6 now\)\. Choose",
        ),
        (sir(16), sir(8, parameters={"N": 50}), r"\[parameters\] N \(not set in the cube, 50"),
        (sir(16), sir(32, "lhs"), r'\[design\] kind \("saltelli" in the cube, "lhs" now'),
        (sir(16), sir(32, parameters={"N": 2000}), r"differs .* \[parameters\]"),
        (sir(16), sir(design={"n": 32, "seed": 2}), r"differs .* \[design\]"),
        (
            sir(16),
            sir(32, vary={"gamma": [0.05, 0.15], "beta": [0.2, 0.5]}),
            r"differs .* \[vary\]",
        ),
    ],
)
def test_refusals_leave_the_cube_whole(first, second, expected):
    sc.run(first, "cube.nc")
    before = Path("cube.nc").read_bytes()
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.run(second, "cube.nc")
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def test_a_selection_is_not_extended(cli):
    cli("run", save(sir(16)))
    cli("query", "study.nc", "--sort", "beta", "-o", "sorted.nc")
    cli("query", "study.nc", "--times", "10", "-o", "one_time.nc")
    cli("query", "study.nc", "--columns", "I", "-o", "one_output.nc")
    for part in ("sorted.nc", "one_time.nc", "one_output.nc"):
        assert "filtered or reordered" in cli("run", part, "--n", 32).stderr


def test_a_failed_extension_leaves_the_old_cube_whole_and_can_be_resumed(monkeypatch, solved):
    sc.run(sir(64), "cube.nc")
    before, solve = Path("cube.nc").read_bytes(), Job.solve_chunk
    with monkeypatch.context() as patch:
        patch.setattr(Job, "solve_chunk", lambda job, a, b: solve(job, a, b) if a == 256 else 1 / 0)
        with pytest.raises(ZeroDivisionError):
            sc.run(sir(256), "cube.nc", workers=1)
    assert Path("cube.nc").read_bytes() == before
    assert sc.info("cube.nc")["unfinished"]["runs_done"] == len(solved) > 256
    resumed = sc.run(sir(256), "cube.nc")
    assert sorted(solved) == list(range(1024))
    xr.testing.assert_identical(resumed, sc.run(sir(256)))


@pytest.mark.parametrize("path", [None, "cube.nc"])
def test_n_doubles_until_the_tolerance_is_met(solved, path):
    cube = sc.run(ishigami(64, tolerance=0.05, max_n=2**16), path)
    assert sorted(solved) == list(range(cube.sizes["run"]))
    by_n = sc.sobol(cube, convergence=True)
    widths = (
        xr.concat([by_n.S1_high - by_n.S1_low, by_n.ST_high - by_n.ST_low], "parameter").max(
            "parameter"
        )
        / 2
    )
    assert widths[-1] <= 0.05 < widths[-2]
    xr.testing.assert_equal(cube, sc.run(ishigami(int(by_n.n[-1]))))


def test_stopping_short_is_said_and_a_higher_max_n_goes_on(solved):
    with notices("tolerance-not-met") as texts:
        sc.run(ishigami(64, tolerance=0.05, max_n=300), "cube.nc")
    assert "n = 256" in texts["tolerance-not-met"]
    cube = sc.run(ishigami(64, tolerance=0.05, max_n=2**16), "cube.nc")
    assert sorted(solved) == list(range(cube.sizes["run"]))
    with pytest.raises(sc.SweepcubeError, match="add no run"):
        sc.run(ishigami(64, tolerance=0.05, max_n=2**16), "cube.nc")
