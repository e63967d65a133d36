import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from SALib.analyze import morris as salib_morris
from SALib.analyze import sobol as salib_sobol
from SALib.sample import morris as salib_paths
from SALib.sample import sobol as salib_points
from SALib.test_functions import Ishigami

import sweepcube as sc
from sweepcube.api.sample import sample_table
from sweepcube.files import results as reader
from tests.support.notices import notices
from tests.support.studies import ROOT, flag, ishigami, save, sir

NAMES = ["x1", "x2", "x3"]
PROBLEM = {"num_vars": 3, "names": NAMES, "bounds": [[-np.pi, np.pi]] * 3}
STUDY = {"vary": {"a": [0, 1], "b": [10, 20]}, "design": {"kind": "lhs", "n": 8, "seed": 1}}


def solved(study=STUDY):
    return sc.sample(study).assign(y=lambda rows: rows.a + rows.b)


def over_time(rows, times=(0.0, 0.5, 2.0)):
    return rows.merge(pd.DataFrame({"time": times}), how="cross").assign(
        z=lambda long: long.a * long.time
    )


def read_exactly(path, names):
    return pd.read_csv(path, converters=dict.fromkeys(names, float))


def test_sample_an_outside_function_and_collect_give_salibs_sobol_indices(cli):
    study = save({"vary": PROBLEM, "design": {"n": 256, "seed": 4, "second_order": True}})
    assert cli("sample", study, "-o", "X.csv").returncode == 0
    rows = read_exactly("X.csv", NAMES)
    rows["y"] = Ishigami.evaluate(rows[NAMES].to_numpy())
    rows[["run", "y"]].sample(frac=1, random_state=0).to_csv("Y.csv", index=False)
    done = cli("collect", study, "Y.csv", "-o", "cube.nc")
    assert done.returncode == 0 and "warning" not in done.stderr

    y = Ishigami.evaluate(salib_points.sample(dict(PROBLEM), 256, seed=4))
    expected, found = salib_sobol.analyze(dict(PROBLEM), y), sc.sobol("cube.nc", "y")
    np.testing.assert_allclose([found.S1, found.ST], [expected["S1"], expected["ST"]], atol=1e-12)
    assert found.S2[0, 2] == pytest.approx(expected["S2"][0, 2], abs=1e-12)


def test_an_array_gives_salibs_morris_effects():
    study = sc.Study(vary=PROBLEM, design={"kind": "morris", "n": 30, "seed": 4})
    cube = sc.collect(study, Ishigami.evaluate(sc.sample(study)[NAMES].to_numpy()))
    x = salib_paths.sample(dict(PROBLEM), 30, seed=4)
    expected = salib_morris.analyze(dict(PROBLEM), x, Ishigami.evaluate(x))
    np.testing.assert_allclose(sc.morris(cube, "y").mu_star, expected["mu_star"], rtol=1e-12)


@pytest.mark.parametrize("kind", ["lhs", "saltelli", "morris"])
def test_with_a_model_the_rows_are_those_that_run_solves(kind):
    study = ishigami(8, kind=kind)
    cube, rows = sc.run(study), sc.sample(study)
    assert rows.equals(cube.to_dataframe().reset_index()[["run", *NAMES]])
    collected = sc.collect(study, {"y": cube.y})
    assert collected.y.equals(cube.y) and flag(collected.method[0]) == "external"
    assert set(json.loads(collected.study)["model"]) == {"name", "parameters", "external"}
    assert sc.sample(collected).equals(rows)


def test_written_numbers_are_exact_and_whole_ones_are_integers(cli):
    vary = {
        "tiny": {"dist": "loguniform", "low": 1e-300, "high": 1},
        "near": {"relative": 1e-9},
        "doses": {"dist": "integer", "low": -1, "high": 3},
        "plan": {"choices": [0, 1]},
        "share": {"choices": [0.1, 1]},
    }
    study = save({"parameters": {"near": 7}, "vary": vary, "design": {"n": 16, "seed": 1}})
    Path("X.csv").write_text(cli("sample", study).stdout)
    assert read_exactly("X.csv", ["tiny", "near", "share"]).equals(sc.sample(study))
    assert [kind.kind for kind in sc.sample(study).dtypes] == list("iffiif")
    assert cli("sample", study, "-o", "X.txt").returncode == 2


def test_a_huge_design_is_written_a_part_at_a_time():
    study = sc.Study(vary={f"x{i}": [0, 1] for i in range(20)}, design={"n": 2**26, "seed": 1})
    tracemalloc.start()
    first = next(iter(sample_table(study).rows))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(first) == 21 and peak < 32 * 2**20
    with pytest.raises(sc.SweepcubeError, match="a part at a time"):
        sc.sample(study)


def test_every_form_of_results_gives_the_same_cube(monkeypatch):
    rows = solved()
    expected, shuffled = sc.collect(STUDY, rows), rows.sample(frac=1, random_state=0)
    np.testing.assert_array_equal([expected.a, expected.y], [rows.a, rows.y])
    shuffled.to_csv("index.csv")
    shuffled.to_csv("european.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    rows.drop(columns="run").to_csv("in_order.csv", index=False)
    forms = ["index.csv", Path("european.csv"), "in_order.csv", shuffled.set_index("run")]
    forms += [rows.y, rows.y.tolist(), rows[["y"]].to_numpy(), shuffled.astype(str)]
    forms += [shuffled.to_dict("list"), shuffled.to_dict("records"), shuffled.to_records(False)]
    for form in forms:
        assert sc.collect(STUDY, form).identical(expected)
    shuffled.to_excel("book.xlsx", index=False)  # with 16 digits
    np.testing.assert_allclose(sc.collect(STUDY, "book.xlsx").y, rows.y, rtol=1e-15)
    monkeypatch.setattr(reader, "_LARGE_FILE", 0)
    for form in forms[:3]:
        assert sc.collect(STUDY, form).identical(expected)


@pytest.mark.parametrize("large", [2**20, 0])
def test_missing_empty_and_repeated_rows_are_named(large, monkeypatch):
    monkeypatch.setattr(reader, "_LARGE_FILE", large)
    if not large:
        monkeypatch.delattr(reader, "read_sheet")  # so that only the fast reader can pass
    Path("Y.csv").write_text("run,y,peak I\n7,7,1\n0,,1\n1,-Inf,1\n2,NA,\n6,6,1\n7,7,1\n2,2,0\n")
    with notices("repeated-rows", "failed-runs", "missing-values") as texts:
        cube = sc.collect(STUDY, "Y.csv")
    assert list(texts.values()) == [
        "Y.csv: rows that repeat others were used once, for runs 2, 7.",
        "Y.csv: 3 of 8 runs failed, and their outputs are NaN: there is no row for runs 3 to 5.",
        "Y.csv: a result under y is empty or not finite in runs 0 to 1, and is NaN in the cube. "
        "Any other results of those runs are kept.",
    ]
    assert cube.y.fillna(-1).values.tolist() == [-1, -1, 2, -1, -1, -1, 6, 7]
    assert cube.y.isnull().equals(cube.status != 0) and sc.info(cube)["failed"] == 5
    assert cube.peak_I.fillna(-1).values.tolist() == [1, 1, 0, -1, -1, -1, 1, 1]
    with Path("Y.csv").open("a") as file:
        file.write("6,6.5,1\n")
    with pytest.raises(sc.SweepcubeError, match="line 6 and line 9 are both of run 6"):
        sc.collect(STUDY, "Y.csv")


def test_notes_summaries_truths_and_codes_for_gaps():
    lines = [f"{run},{run or -999},{run > 3},node{run}" for run in range(8)]
    Path("Y.csv").write_text("\n".join(["Run,A,died,host,blank", *lines, "SD,350,,"]))
    with notices("unused-column", "summary-row", "possible-gap-code") as texts:
        cube = sc.collect(STUDY, "Y.csv")
    said = " ".join(texts.values())
    assert "column host" in said and "line 10 (SD)" in said and "A is -999 in run 0" in said
    assert "column blank" in said
    assert cube.died.values.tolist() == [0] * 4 + [1] * 4 and cube.A[7] == 7
    assert "-999" in cube.warnings


@pytest.mark.parametrize("form", ["%.15g", "%.2E", "%.3f", "%g"])
def test_rounded_parameters_are_accepted_and_stored_exactly(form):
    study = {"vary": {"a": [0, 1], "b": [1e5, 1e9]}, "design": {"n": 64, "seed": 1}}
    rows = solved(study)
    rows.to_csv("Y.csv", index=False, float_format=form)
    np.testing.assert_array_equal(sc.collect(study, "Y.csv").a, rows.a)


def test_coarse_rounding_gets_a_warning():
    with notices("rounded-inputs") as texts:
        sc.collect(STUDY, solved().round(1))
    assert "a (by up to 0.0" in texts["rounded-inputs"]


def test_a_column_of_times_makes_trajectories():
    rows, times = solved(), np.array([0, 0.5, 2])
    long = over_time(rows)
    cube = sc.collect(STUDY, long.sample(frac=1, random_state=0))
    assert cube.y.dims == ("run",) and cube.time.values.tolist() == [0, 0.5, 2]
    np.testing.assert_array_equal(cube.z, np.outer(rows.a, times))
    wide = {"y": rows.y, "time": times, "z": np.outer(rows.a, times)}
    assert sc.collect(STUDY, wide).identical(cube)
    assert sc.collect(STUDY, long.assign(y=long.y.where(long.time == 2))).identical(cube)
    assert sc.collect(long.drop(columns="run"), inputs="a,b").equals(cube)
    long.loc[0, "y"] = np.nan
    with notices("missing-values") as texts:
        assert sc.collect(STUDY, long[:-1]).z[7].isnull().values.tolist() == [0, 0, 1]
    assert "runs 0, 7" in texts["missing-values"]


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda r: r.assign(run=r.run + 1).drop(columns=["a", "b"]), "Count them from 0"),
        (lambda r: r.assign(run=r.run / 2), "row 1 has run 0.5"),
        (lambda r: r.assign(run=r.run.where(r.run != 3)), "row 3 has no value under run"),
        (lambda r: r.assign(run=r.run.values[::-1]), "but run 0 of this study has"),
        (lambda r: r.assign(b=r.b * 1.001), "row 0 has b = "),
        (lambda r: solved({**STUDY, "design": {**STUDY["design"], "seed": 2}}), "with its seed"),
        (lambda r: r.y.sort_values(), "no column run"),
        (lambda r: {"y": r.y.sort_values()}, "no column run"),
        (lambda r: r.y.values[1:], "7 rows cannot be matched to the study's 8"),
        (lambda r: {"time": [0, 1], "y": np.ones((7, 2))}, "7 rows cannot be matched"),
        (lambda r: {"y": np.ones((8, 2))}, "its times under the key 'time'"),
        (lambda r: {"run": r.run, "y": [1, 2]}, "columns of one length"),
        (lambda r: np.ones((8, 2)), "Name each, with outputs"),
        (lambda r: 3, "results are a file"),
        (lambda r: r[:0], "no rows"),
        (lambda r: r.drop(columns="y"), "no column holds results"),
        (lambda r: r.assign(y=[*"1234567", "crashed"]), "'crashed' under y"),
        (lambda r: r.assign(status=0), "every cube uses this name"),
        (lambda r: r.assign(**{"y 1": 0, "y.1": 1}), "two columns stand for 'y_1'"),
        (lambda r: r.assign(time=r.a), "do not have the same times"),
        (lambda r: over_time(r).rename(columns={"time": "t"}), "call the column of its times"),
    ],
)
def test_results_that_are_refused(change, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.collect(STUDY, change(solved()))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("run,y,y\n0,1,2\n", "two columns stand for 'y'"),
        ("run;y\n0;1,234\n", r"could be 1234 or 1.234.*--decimal"),
        ("y\n" + "1\n" * 8, "no row is a header with any of the names run"),
        ("a,y\n" + "0,1\n" * 8, "no column run"),
    ],
)
def test_files_that_are_refused(text, expected):
    Path("Y.csv").write_text(text)
    with pytest.raises(sc.SweepcubeError, match=f"Y.csv: .*{expected}"):
        sc.collect(STUDY, "Y.csv")


def test_outputs_chooses_columns_and_names_those_of_an_array():
    rows = solved()
    cube = sc.collect(STUDY, rows.assign(status="ok", z=rows.a, seed=1), outputs="y, z")
    assert list(sc.info(cube)["outputs"]) == ["y", "z"]
    assert sc.collect(STUDY, rows[["y", "a"]].to_numpy(), outputs=["y", "z"]).identical(cube)


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        ({**STUDY, "design": {"kind": "lhs"}}, "needs a seed"),
        ({**STUDY, "vary": {"a": {"relative": 0.1}}}, r"needs the value under \[parameters\]"),
        ({**STUDY, "outputs": {"y": "a"}}, r"'model' is missing, and \[outputs\] needs one"),
        ({"design": {"file": "rows.csv"}}, "--inputs"),
        ({}, "'model' is missing"),
    ],
)
def test_studies_that_are_refused(study, expected):
    for call in (sc.sample, lambda keys: sc.collect(keys, [1.0])):
        with pytest.raises(sc.SweepcubeError, match=expected):
            call(study)


def test_any_table_becomes_a_cube(cli):
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.random((200, 2)), columns=["birth rate", "b"])
    table.assign(y=-(table["birth rate"] ** 3), run=np.arange(200, 0, -1)).to_csv("XY.csv")
    done = cli("collect", "XY.csv", "--inputs", "birth rate,b")
    assert done.returncode == 0 and "from 1 to 200, are numbered 0 to 199" in done.stderr
    with sc.open_cube("XY.nc") as cube:
        np.testing.assert_array_equal(cube.birth_rate, table["birth rate"][::-1])
        assert sc.prcc(cube).prcc[0] == pytest.approx(-1)
    assert "need a saltelli design" in cli("sobol", "XY.nc").stderr
    assert "no column 'c'" in cli("collect", "XY.csv", "--inputs", "b,c", "-o", "c.nc").stderr
    assert "either a study and its results" in cli("collect", "XY.csv", "-o", "c.nc").stderr
    assert sc.collect(table.to_numpy(), inputs="a").y[5] == table.b[5]
    with notices("dependent-inputs"):
        sc.collect(table.assign(c=1 - table.b, y=1), inputs=["b", "c"])


@pytest.mark.slow
def test_every_command_works_on_a_collected_cube_or_refuses(cli):
    study = {"parameters": {"c": 15}, "vary": STUDY["vary"], "design": {"n": 256, "seed": 1}}
    rows = solved(study)
    sc.collect(study, over_time(rows), "cube.nc").close()
    assert "external 1024" in cli("info", "cube.nc").stdout
    assert sc.query("cube.nc", "y > c and peak(z) < 1").sizes["run"] == sum(
        (rows.y > 15) & (rows.a < 0.5)
    )
    for command in ("sobol", "prcc", "given-data --methods pawn", "report"):
        assert cli(*command.split(), "cube.nc").returncode == 0
    assert "outside sweepcube" in Path("cube.html").read_text(encoding="utf-8")
    assert sc.plot("cube.nc").get_xlabel() == "time"
    pyplot.close("all")
    assert "need a morris design" in cli("morris", "cube.nc").stderr
    for command in (
        "run cube.nc",
        "run cube.nc --n 512 --overwrite",
        "run cube.nc --dry-run",
        f"run {save(study)}",
        "simulate cube.nc --run 0",
        "fit cube.nc data.csv",
    ):
        done = cli(*command.split())
        assert done.returncode == 2 and "there is no model to solve" in done.stderr


def test_nothing_is_replaced_unasked(cli):
    study = save(STUDY)
    solved().to_csv("Y.csv", index=False)
    assert cli("collect", study, "Y.csv").returncode == 0
    assert "the file exists" in cli("collect", study, "Y.csv").stderr
    assert cli("collect", study, "Y.csv", "--overwrite").returncode == 0
    assert "its own source" in cli("collect", "study.nc", "Y.csv", "--overwrite").stderr
    with pytest.raises(sc.SweepcubeError, match="the file exists"):
        sc.run(sir(), "study.nc")
    shutil.copytree(ROOT / "tests/fixtures/format_1_unfinished.nc.partial", "part.nc.partial")
    assert "unfinished sweep" in cli("collect", study, "Y.csv", "-o", "part.nc").stderr
    assert len(list(Path("part.nc.partial").glob("*.chunk"))) == 2


def test_series_in_a_dict_are_matched_by_their_index():
    study = {"vary": {"a": [0, 1]}, "design": {"kind": "lhs", "n": 9, "seed": 1}}
    rows = sc.sample(study)
    cube = sc.collect(study, {"run": rows.run, "y": 2 * rows.a.sort_values()})
    np.testing.assert_array_equal(cube.y, 2 * cube.a)
