import csv
import io
import json

import pytest
import xarray as xr

import sweepcube as sc
from tests.support.studies import (
    function,
    ishigami,
    save,
    sir,
)


@pytest.mark.parametrize(
    ("command", "kind", "key"),
    [
        ("prcc", "lhs", "prcc"),
        ("morris", "morris", "mu_star"),
        pytest.param("given-data", "saltelli", "delta", marks=pytest.mark.slow),
    ],
)
def test_the_commands(cli, command, kind, key):
    cli("run", save(sir(64, kind)))
    records = json.loads(
        cli(command, "study.nc", "--output", "I", "--times", "10,20", "--format", "json").stdout
    )
    assert [(r["parameter"], r["time"]) for r in records] == [
        (p, t) for p in ("beta", "gamma") for t in (10, 20)
    ]
    assert records[0][key] > 0.2
    assert "peak_I (n = " in cli(command, "study.nc").stdout


def test_given_data_leaves_out_trajectories_unless_they_are_asked_for(cli):
    cli("run", save(sir(64, "lhs")))
    result = cli("given-data", "study.nc", "--methods", "pawn", "--format", "json")
    expected = sc.given_data("study.nc", "peak_I", methods="pawn").pawn.values.tolist()
    assert [record["pawn"] for record in json.loads(result.stdout)] == expected
    assert "Trajectories are slow" in result.stderr


def test_a_warning_is_printed_once_with_its_code_and_kept_under_its_table(cli):
    study = function({"y": "exp(40 * a * b)"}, {"a": [0, 1], "b": [0, 1]}, {"n": 512, "seed": 1})
    result = cli("run", save(study))
    (text,) = sc.info("study.nc")["warnings"]
    line = f"warning: {text} [heavy-tails]"
    assert result.stderr.splitlines().count(line) == 1
    assert result.stdout.splitlines()[-1] == cli("info", "study.nc").stdout.splitlines()[-1] == line


def test_an_output_without_indices_hides_the_others_only_if_it_was_asked_for(cli):
    cli("run", save(sir(32, "lhs", outputs={"y": "peak(I)", "never": "first_time(I > 300)"})))
    result = cli("prcc", "study.nc")
    assert result.returncode == 0 and "correlations of y" in result.stdout
    assert "of never have no value" in result.stderr and "[no-indices]" in result.stderr
    assert cli("prcc", "study.nc", "--output", "y", "--output", "never").returncode == 2


@pytest.mark.allow_notices("sampling-error")
def test_every_format_holds_the_same_indices(cli):
    cli("run", save(ishigami(64, second_order=True)))
    expected = sc.sobol("study.nc")
    records = json.loads(cli("sobol", "study.nc", "--format", "json").stdout)
    rows = list(csv.DictReader(io.StringIO(cli("sobol", "study.nc", "--format", "csv").stdout)))
    assert [r["S1"] for r in records[:3]] == [float(r["S1"]) for r in rows[:3]] == list(expected.S1)
    assert [(r["parameter"], r["other"]) for r in rows[3:]] == [
        ("x1", "x2"),
        ("x1", "x3"),
        ("x2", "x3"),
    ]
    assert records[4]["S2"] == expected.S2[0, 2]
    assert cli("sobol", "study.nc", "-o", "indices.nc").returncode == 0
    xr.testing.assert_identical(xr.load_dataset("indices.nc"), expected)
    assert "--overwrite" in cli("sobol", "study.nc", "-o", "indices.nc").stderr


def test_trajectory_indices_and_convergence_for_a_person(cli):
    cli("run", save(sir(256)))
    assert "whole trajectory" in cli("sobol", "study.nc").stdout
    over_time = cli("sobol", "study.nc", "--output", "I").stdout.splitlines()
    assert [line.split()[0] for line in over_time[2:4]] == ["0", "10"]
    by_n = cli("sobol", "study.nc", "--output", "peak_I", "--convergence").stdout.splitlines()
    assert [line.split()[0] for line in by_n[2:7]] == ["16", "32", "64", "128", "256"]
