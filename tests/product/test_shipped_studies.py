"""The studies in sweeps/, and those that `init` writes, run at their own n with no warning."""

import tomllib

import pytest

import sweepcube as sc
from tests.support.studies import ROOT, save, scalar_model

# test_cli.py runs the quick start.
STUDIES = sorted(path for path in (ROOT / "sweeps").glob("*.toml") if path.stem != "quickstart")


def sound_cube(cli, study):
    result = cli("run", study, "-o", "cube.nc")
    assert result.returncode == 0 and "warning" not in result.stderr, result.stderr
    cube = sc.open_cube("cube.nc")
    assert sc.info(cube)["warnings"] == []
    return cube


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES, ids=lambda path: path.stem)
def test_the_studies(cli, study):
    sound_cube(cli, study)


@pytest.mark.slow
@pytest.mark.parametrize("name", sc.models())
def test_init_for_the_built_in_models(cli, name):
    sound_cube(cli, sc.init(name))


def test_init_waits_for_a_late_peak(cli):
    model = {
        "parameters": {"a": 0.001, "b": 0.002},
        "initial": {"x": 1, "y": 0},
        "equations": {"x": "-a * x", "y": "a * x - b * y"},
    }
    cube = sound_cube(cli, sc.init(save(model, "chain.toml")))
    ratio = cube.b / cube.a  # y peaks at log(b / a) / (b - a), about day 700
    assert abs(cube.peak_y / ratio ** (ratio / (1 - ratio)) - 1).max() < 1e-5
    assert "peak_x" not in cube  # it is the initial value in every run


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        scalar_model("k * y", 1, 1, k=0.5),  # heavy tails over any long span
        scalar_model("k * y**2", 1, 1, k=0.1),  # blows up at t = 10
        scalar_model("k * (1 - y)", 0, 1, k=30),  # settles at once
        scalar_model("where(mode == 1, k, 0)", 0, 1, k=1, mode=1),  # never peaks; has a switch
    ],
)
def test_init_leaves_out_what_has_no_sound_answer(cli, model):
    study = sc.init(save(model, "model.toml"))
    keys = tomllib.loads(study.read_text(encoding="utf-8"))
    assert "peak_y" not in keys["outputs"] and list(keys["vary"]) == ["k"]
    sound_cube(cli, study)


def test_init_says_so_where_no_span_works():
    with pytest.warns(sc.SweepcubeWarning, match="No span was found"):
        assert sc.init(save(scalar_model("log(-k * y)", 1, 1, k=1), "model.toml")).exists()
