"""Each fault gets one message that names the file, the key and the remedy, before any solving."""

from pathlib import Path

import pytest

from tests.support.studies import save, scalar_model, sir


def model(**changes):
    keys = {key: value for key, value in scalar_model("-k * y", 1, k=1).items() if value}
    return {"model": {**keys, **changes}, "vary": {"k": [1, 2]}, "outputs": {"y": "y"}}


CASES = [
    ({"desing": {}}, "desing", "Did you mean 'design'?"),
    ({"design": {"sead": 1}}, "[design] sead = 1", "Did you mean 'seed'?"),
    ({"design": {"kind": "satelli"}}, "kind", "Did you mean 'saltelli'?"),
    ({"design": {"n": 0}}, "[design] n = 0", "1 or more"),
    ({"design": {"n": True}}, "n = true", "must be a number"),
    ({"design": {"seed": -1}}, "seed = -1", "0 or more"),
    ({"design": {"n": 2**40}}, "[design]", "limits"),
    ({"design": {"kind": "lhs", "second_order": True}}, "second_order", "saltelli"),
    ({"design": {"kind": "grid"}}, "[vary] beta", "needs values"),
    ({"design": {"tolerance": 0.1}}, "[design]", "max_n"),
    ({"model": "sirr"}, 'model = "sirr"', "Did you mean 'sir'?"),
    ({"vary": {"betta": [0, 1]}}, "[vary] betta", "Did you mean 'beta'?"),
    ({"vary": {"I": [1, 2]}}, "[vary] I", "I_init"),
    ({"vary": {"beta": 0.3}}, "beta = 0.3", "[parameters]"),
    ({"vary": {"beta": [0.5, 0.1]}}, "beta = [0.5, 0.1]", "reversed"),
    ({"vary": {"beta": [0.1, float("inf")]}}, "beta", "finite"),
    ({"vary": {"beta": {"dist": "normal", "mean": 1, "std": 1}}}, "std", "Did you mean 'sd'?"),
    ({"vary": {"beta": {"dist": "normal", "mean": 0.3, "sd": 0.2}}}, "beta", "truncnormal"),
    ({"vary": {"beta": {"dist": "lognormal", "mean": 1, "sigma": 1}}}, "beta", "logarithm"),
    ({"vary": {"beta": {"dist": "loguniform", "low": 0, "high": 1}}}, "beta", "above 0"),
    ({"vary": {"a": [0.5, 1.2]}}, "a = ", "(0, 1]"),
    ({"vary": {"order": [0, 1]}}, "order = ", "(0, 1]"),
    ({"vary": {"a": {"dist": "normal", "mean": 0.9, "sd": 0.1}}}, "a = ", "(0, 1]"),
    ({"parameters": {"a": 1.5}}, "a = 1.5", "(0, 1]"),
    ({"parameters": {"a": 0.5}, "solver": {"method": "dop853"}}, "method", 'Use "auto"'),
    ({"parameters": {"a": 0.5}, "solver": {"step": 1e-9}}, "step", "limit"),
    ({"solver": {"rtol": 0}}, "rtol = 0", "between"),
    ({"time": {"save_every": 1}}, "[time]", "'end' is missing"),
    ({"time": {"end": -1}}, "end = -1", "above 0"),
    ({"time": {"end": 1, "save_every": 1e-9}}, "save_every", "limit"),
    ({"outputs": {"x": "peak(J)"}}, 'x = "peak(J)"', "'J' is not known"),
    ({"outputs": {"x": "peek(I)"}}, "peek", "Did you mean 'peak'?"),
    ({"outputs": {"x": "max(I)"}}, "max(I)", "peak"),
    ({"outputs": {"I/N": "I / N"}}, "I/N", "I_N"),
    ({"outputs": {"time": "I"}}, "[outputs] time", "every cube"),
    ({"outputs": {"run": "I"}}, "[outputs] run", "every cube"),
    ({"outputs": {"beta": "I"}}, "[outputs] beta", "Rename"),
    ({"outputs": {"x": "I / peak(I)"}}, "x = ", "separate outputs"),
    ({"outputs": {"x": "at(I, peak_time(I))"}}, "x = ", "another reduction"),
    ({"outputs": {"x": "at(I, 101)"}}, "x = ", "between 0 and the end"),
    ({"outputs": {"x": "first_time(I == 3)"}}, "x = ", ">="),
    ({"outputs": {"x": "z", "z": "x"}}, "[outputs]", "cyclic"),
    ({"outputs": {"x": "2 I"}}, "character 3", "* to multiply"),
    ({"outputs": {"x": "(I"}}, "ends too soon", "brackets"),
    ({"outputs": {"x": "__import__('os').system('touch hacked')"}}, "x = ", "not Python code"),
    ({"outputs": {"x": "I.real"}}, "x = ", "not Python code"),
    ({"outputs": {"x": "1 if I else 0"}}, "'if'", "where("),
    ({"outputs": {"x": "9**9**9"}}, "9**9**9", "not a finite number"),
    ({"outputs": {"x": "(" * 5000 + "I" + ")" * 5000}}, "x = ", "nested at most"),
    ({"outputs": {"x": "-" * 5000 + "I"}}, "x = ", "nested at most"),
    ({"outputs": {"x": "I+" * 200_000 + "I"}}, "x = ", "at most 200,000"),
    (model(define={"u": "v + 1", "v": "2 * u"}), "[define]", "cyclic"),
    (model(parameters={"k": 1, "order": 0.5}, equations={"y": "-y**order"}), "order", "or not"),
    (model(order=0), "order = 0", "(0, 1]"),
    (model(order={"z": 0.5}), "[order] z", "not a state"),
    (model(initial={}), "y", "[initial]"),
    (model(initial={"y": "2 * y"}), "[initial] y", "y_init"),
    (model(define={"k": "2"}), "[define] k", "also defined"),
    (model(equatons={}), "equatons", "Did you mean 'equations'?"),
    (model(equations={f"y{i}": "0" for i in range(2001)}), "2,001", "at most 2,000 states"),
]


@pytest.mark.parametrize(("changes", "place", "remedy"), CASES, ids=range(len(CASES)))
def test_a_bad_study(cli, monkeypatch, changes, place, remedy):
    monkeypatch.setattr("sweepcube.solve.solver.Solver.__init__", lambda *_: pytest.fail("solving"))
    result = cli("run", save(sir(**changes)))
    assert result.returncode == 2
    assert result.stdout == ""
    (line,) = result.stderr.splitlines()
    assert line.startswith("error: study.toml: ") and len(line) < 500
    assert place in line
    assert remedy in line
    assert [path.name for path in Path().iterdir()] == ["study.toml"]


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "studdy.toml"], "Did you mean 'study.toml'?"),
        (["run", "."], "folder"),
        (["run", "study.toml", "-o", "missing/cube.nc"], "no folder"),
        (["run", "study.toml", "-o", "study.toml", "--overwrite"], "its own source"),
        (["run", "study.toml", "--workers", "0"], "1 or more"),
        (["run", "study.toml", "--n", "-4"], "1 or more"),
        (["run", "study.toml", "--workers", "2", "--scheduler", "s.json"], "only one"),
        (["run", "study.toml", "--cluster"], "[cluster]"),
        (["sobol", "study.toml"], "not a netCDF file"),
        (["info", "nothing.nc"], "no such file"),
        (["run", "study.toml", "-o", "."], "folder"),
        (["run", "study.toml", "-o", "cube.csv"], "netCDF"),
        (["convert", "sir", "-o", "sir.xml"], ".toml"),
        (
            ["analyze", "study.toml", "-o", "study.toml", "--overwrite", "--format", "csv"],
            "own source",
        ),
        (
            ["simulate", "study.toml", "-o", "study.toml", "--overwrite", "--format", "csv"],
            "own source",
        ),
        (["simulate", "sir"], "--end"),
        (["simulate", "study.toml", "--end", "1"], "a study, not a model"),
        (["simulate", "sir", "--end", "1", "--set", "beta"], "NAME=VALUE"),
        (["simulate", "sir", "--end", "1", "--set", "bet=1"], "Did you mean 'beta'?"),
        (["simulate", "sir", "--end", "1", "-o", "x.xlsx"], ".csv"),
    ],
)
def test_a_bad_command(cli, arguments, expected):
    save(sir())
    result = cli(*arguments)
    assert result.returncode == 2
    assert expected in result.stderr


def test_a_fault_in_a_model_file_names_that_file(cli):
    Path("models").mkdir()
    save({"initial": {"y": 1}, "equations": {"y": "-k * y"}}, "models/decay.toml")
    result = cli("run", save({"model": "decay.toml"}, "models/study.toml"))
    assert "decay.toml: [equations] y = \"-k * y\": the name 'k'" in result.stderr
