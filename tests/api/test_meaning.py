"""Right arithmetic with the wrong meaning gets a warning that lasts; a sound study gets none."""

import html
import json
import pickle
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import sweepcube as sc
from tests.support.studies import ROOT, function, save, scalar_model, sir

pytestmark = pytest.mark.filterwarnings("error::sweepcube.SweepcubeWarning")


def run(study, *path, **options):
    """The cube and its warnings, which must be just those that were raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cube = sc.run(study, *path, **options)
    raised = [str(w.message) for w in caught if w.category is sc.SweepcubeWarning]
    assert sorted(raised) == sorted(sc.info(cube)["warnings"])
    return cube, "\n".join(raised)


def sir_grid(end, outputs, count=50):
    vary = {"beta": {"low": 0.2, "high": 0.5, "num": count}}
    return {"model": "sir", "vary": vary, "time": {"end": end}, "outputs": outputs}


def share_still_rising(end):
    """Of 50 values of beta: I rises for as long as beta S / N is above gamma."""
    beta = np.linspace(0.2, 0.5, 50)

    def rates(_, y):
        infection = beta * y[:50] * y[50:] / 1000
        return np.concatenate([-infection, infection - 0.1 * y[50:]])

    last = solve_ivp(rates, (0, end), np.repeat([999.0, 1.0], 50), rtol=1e-9).y[:50, -1]
    return np.mean(beta * last / 1000 > 0.1)


@pytest.mark.parametrize("output", ["peak(I)", "peak_time(I)", "trough(-I)", "peak(I) > 100"])
def test_the_share_of_cut_off_peaks(output):
    _, said = run(sir_grid(35, {"y": output, "sound": "final(I)"}))
    assert f"in y is cut off in {round(50 * share_still_rising(35))} of 50 runs" in said
    assert "sound" not in said and ("trough" in said) == ("trough" in output)


def test_the_share_in_a_large_sweep_is_from_a_sample_and_rare_cases_are_found():
    _, said = run(sir_grid(35, {"y": "peak(I)"}, 10_000))
    share = int(re.search(r"about (\d+)% of runs", said)[1]) / 100
    assert share == pytest.approx(share_still_rising(35), abs=0.1)
    assert share_still_rising(67) == 1 / 50
    assert "cut off" in run(sir_grid(67, {"y": "peak(I)"}, 10_000))[1]


def test_what_is_conserved_has_levelled_off_or_has_peaked_is_not_cut_off():
    outputs = ["peak(I)", "peak(R)", "trough(S)", "trough(I)", "peak(t > 299)", "peak(S)"]
    outputs += [f"{op}(S + I + R{less})" for op in ("peak", "trough") for less in ("", " - N")]
    cube, _ = run(sir_grid(300, {f"y{i}": y for i, y in enumerate(outputs)}))
    assert cube.attrs["warnings"] == ""


def test_the_time_of_a_peak_that_only_levels_off_is_the_end():
    study = {"model": scalar_model("1 - y", 0), "time": {"end": 10}}
    cube, said = run({**study, "outputs": {"top": "peak(y)", "when": "peak_time(y)"}})
    assert cube.when == 10 and "in when is cut off in 1 of 1 run " in said and "top" not in said


def test_warnings_are_kept_and_shown_again(cli):
    study = sir(256, time={"end": 40}, outputs={"top": "peak(I)", "last": "final(S)"})
    cube, said = run(study, "cube.nc")
    assert "cut off" in said and cube.attrs["warnings"] == said
    assert said in cli("info", "cube.nc").stdout
    assert json.loads(cli("info", "cube.nc", "--format", "json").stdout)["warnings"] == [said]
    assert said in cli("sobol", "cube.nc", "--output", "top").stdout
    assert cli("prcc", "cube.nc", "--format", "csv").stderr.count(said) == 1
    for method in (sc.sobol, sc.prcc):
        with pytest.warns(sc.SweepcubeWarning, match="cut off"):
            assert method(cube).attrs["warnings"] == said
        assert method(cube, "last").attrs["warnings"] == ""
    assert sc.query(cube, "beta > 0.3", summary=True).attrs["warnings"] == said
    assert said in html.unescape(sc.report(cube[["top"]], "top.html").read_text(encoding="utf-8"))
    with pytest.warns(sc.SweepcubeWarning, match="cut off"):
        sc.dry_run(study)


def test_warnings_do_not_depend_on_how_the_cube_was_made():
    study = sir(128, time={"end": 40}, outputs={"top": "peak(I)"})
    run(study, "grown.nc", n=32, workers=1)[0].close()
    xr.testing.assert_identical(run(study, "grown.nc", workers=2)[0].load(), run(study)[0])


def test_info_shows_the_accuracy_warning_and_needs_no_attribute(cli):
    study = sir(8, parameters={"a": 0.9}, solver={"step": 0.5}, outputs={"y": "I"})
    study["vary"] = {"beta": [0.3, 0.3001]}  # so little spread that a small error matters
    run(study, "coarse.nc")
    assert "[accuracy]" in cli("info", "coarse.nc").stdout
    with sc.open_cube(ROOT / "tests" / "fixtures" / "format_1.nc") as old:
        assert "warnings" not in old.attrs and sc.info(old)["warnings"] == []


@pytest.mark.parametrize(
    ("order", "flows"),
    [({"values": [0.9, 1]}, {"cases", "share", "recovered", "both"}), ({"values": [1]}, set())],
)
def test_the_integral_of_a_flow_in_a_caputo_model(order, flows):
    integrands = {
        "cases": "infection",
        "share": "I * S * beta / N**2",
        "recovered": "0.3 * gamma * I",
        "both": "I + infection",
        "days": "I",
        "prevalence": "I / N",
        "cost": "50 * I + R",
    }
    outputs = {name: f"integral({x})" for name, x in integrands.items()}
    outputs |= {"infected": "cumulative(infection)", "left": "S_init - final(S)"}
    study = {"model": "sir", "vary": {"a": order}, "time": {"end": 400}, "outputs": outputs}
    cube, said = run(study)
    assert set(re.findall(r"(\w+) takes the integral of a flow.*cumulative", said)) == flows
    assert (cube.cases > 1000).any() == bool(flows)  # more than there are people
    np.testing.assert_allclose(cube.infected, cube.left, rtol=1e-6)


def test_a_query_cannot_compute_cumulative_from_saved_times():
    cube = sc.run(sir(4, outputs={"I": "I"}))
    with pytest.raises(sc.SweepcubeError, match=r"Add it under \[outputs\]"):
        sc.query(cube, "cumulative(I) > 1")


def open_sir(contact="1", births="0.001", deaths=0, incidence="S * I / N", **keys):
    return {
        "parameters": {"b": 0.3, "c": 1, "size": 0.5},
        "initial": {"S": 0.999, "I": 0.001, "R": 0},
        "define": {"N": "S + I + R", "f": f"b * c * ({contact}) * {incidence}"},
        "equations": {
            "S": f"{births} - f - 0.001 * S",
            "I": f"f - (0.101 + {deaths}) * I",
            "R": "0.1 * I - 0.001 * R",
        },
        "epidemic": {"infected": ["I"], "new_infections": {"I": "f"}},
        **keys,
    }


def epidemic_run(model, b, outputs, **tables):
    return run({"model": model, "vary": {"b": {"values": b}}, "outputs": outputs, **tables})


def test_a_seasonal_r0_is_marked_as_frozen():
    model = open_sir("1 + size * cos(2 * pi * t / 365)")
    cube, said = epidemic_run(model, [0.08], {"R0": "R0"})
    # The true threshold is that of the mean rate, 0.08 / 0.101.
    assert pytest.approx(0.12 / 0.101) == cube.R0 and cube.R0.rates_frozen_at == 0
    assert "frozen at t = 0 for R0" in said
    assert epidemic_run(model, [0.08], {"R0": "R0"}, parameters={"size": 0})[1] == ""


def setting(*changes, **keys):
    return {"events": [{"at": at, "set": {"c": c}, **keys} for at, c in changes]}


@pytest.mark.parametrize(
    ("model", "doubted"),
    [
        (open_sir("where(30 <= t < 60, 0.3, 1)"), None),
        (open_sir(**setting((60, 1), (30, 0.3))), None),
        (open_sir("where(t < 30, 1, 0.3)"), "level"),
        (open_sir("1 - 0.7 / (1 + exp(30 - t))"), "level"),
        (open_sir(**setting((30, 0.3))), "level"),
        (open_sir("where(0 <= t < 60, 0.3, 1)"), "R0, level"),
        (open_sir("where(t - 7 * floor(t / 7) < 5, 1, 0.3)"), "R0, level"),
        (open_sir("exp(-0.01 * t)"), "R0, level"),
        (open_sir(**setting((0, 0.3))), "R0, level"),
        (open_sir(events=[{"at": 9, "every": 9, "set": {"S": "S / 2"}}]), "R0, level"),
    ],
)
def test_which_changes_in_time_make_r0_or_an_equilibrium_doubtful(model, doubted):
    cube, said = epidemic_run(model, [0.6], {"R0": "R0", "level": "endemic(I)"})
    assert f"for {doubted}, though" in said if doubted else said == ""
    assert cube.level.rates_frozen_at == 0


def test_endemic_shares_of_a_population_that_dies_out():
    model = open_sir(births="0.001 * N", deaths=0.01)

    def shares(_, y):
        s, i = y
        return [0.001 * (1 - s) - 0.29 * s * i, i * (0.3 * s - 0.111 + 0.01 * i)]

    exact = solve_ivp(shares, (0, 3e4), [0.999, 0.001], "LSODA", rtol=1e-11, atol=1e-30).y[1, -1]
    outputs = {"share": "endemic(I / N)", "stable": "stable_endemic"}
    cube, said = epidemic_run(model, [0.1, 0.3], outputs)
    np.testing.assert_allclose(cube.share, [0, exact], rtol=1e-7)
    assert said == "" and cube.stable[1] == 1
    assert f"I {exact:.4g}" in sc.analyze(model)["notes"][-1]
    cube, said = epidemic_run(model, [0.3], {"number": "endemic(I)"})
    assert cube.number < 1e-20 and "population dies out" in said


def test_mass_action_dies_out_before_its_population_does():
    model = open_sir(births="0.001 * N", deaths=0.01, incidence="S * I")
    cube, said = epidemic_run(model, [0.3], {"share": "endemic(I / N)", "number": "endemic(I)"})
    assert cube.share == 0 and said == ""


def test_a_population_that_infection_makes_grow_has_no_endemic_value():
    model = open_sir(births="0.001 * N + 0.01 * I")
    with pytest.warns(sc.SweepcubeWarning, match="y has no value in 1 of 1 run: R0 is above 1"):
        assert np.isnan(sc.run({"model": model, "outputs": {"y": "endemic(I)"}}).y)
    assert "grows" in sc.analyze(model)["notes"][-1]


@pytest.mark.parametrize("kind", ["parameter", "state"])
def test_a_models_own_r0(kind):
    model = open_sir()
    if kind == "state":
        model["initial"]["R0"], model["equations"]["R0"] = 7, "0"
    else:
        model["parameters"]["R0"] = 7
    cube, said = epidemic_run(model, [0.2, 0.3], {"R0": "R0"}, time={"end": 1})
    assert (cube.R0 == 7).all() and f"R0 is the model's own {kind}" in said
    assert "next-generation matrix" not in sc.report(cube, "own.html").read_text(encoding="utf-8")
    if kind == "state":
        assert epidemic_run(model, [0.3], {"y": "final(R0)"}, time={"end": 1})[1] == ""
        sc.simulate(model, 1)


@pytest.mark.parametrize(
    ("formula", "kind", "warned"),
    [
        ("where(s == 1, a, 2 * a)", "sobol", True),
        ("where(s == 0, a, where(s != 1, 2, 3)) + s", "sobol", True),
        ("where(s, a, 0)", "sobol", True),
        ("where(floor(s) == 1, a, 2 * a)", "sobol", False),
        ("where(s == 1, 1, log(s + 1) / (s - 1))", "sobol", False),
        ("where(s == 1, a, 2 * a)", "morris", False),  # its levels are 0, 1, 2 and 3
    ],
)
def test_a_continuous_range_that_is_tested_for_one_value(formula, kind, warned):
    design = {"kind": kind, "n": 64, "seed": 1}
    _, said = run(function({"y": formula}, {"s": [0, 3], "a": [0, 1]}, design))
    assert said.startswith("s is drawn from a continuous range") if warned else said == ""
    assert ("s = { choices = [0, 1, 2] }" in said) == warned


@pytest.mark.parametrize(
    "entry",
    [{"choices": [0, 1, 2], "weights": [1, 1e-6, 1]}, {"dist": "integer", "low": 0, "high": 10**6}],
)
def test_a_discrete_input_may_be_tested_for_one_value_however_rare(entry):
    design = {"kind": "sobol", "n": 64, "seed": 1}
    cube, said = run(function({"y": "where(s == 1, 0, a)"}, {"s": entry, "a": [0, 1]}, design))
    assert said == "" and not (cube.s == 1).any()


@pytest.mark.parametrize(
    ("axis", "value", "position"),
    [
        ({"low": 0.1, "high": 1, "num": 10}, 0.3, 2),
        ({"low": -0.3, "high": 0.7, "num": 11}, 0, 3),
        ({"low": -10, "high": 10, "num": 2001}, 0.01, 1001),
        ({"dist": "loguniform", "low": 1e-30, "high": 1, "num": 31}, 1e-25, 5),
    ],
)
def test_a_grid_line_is_found_by_the_number_that_was_meant(axis, value, position):
    cube = sc.run(function({"y": "x"}, {"x": axis}, {}))
    for test, picks in {"==": np.equal, "<=": np.less_equal, ">": np.greater}.items():
        expected = np.flatnonzero(picks(np.arange(axis["num"]), position))
        np.testing.assert_array_equal(sc.query(cube, f"x {test} {value}").run, expected)


@pytest.mark.parametrize("fate", ["replaced", "removed"])
def test_a_cube_never_reads_another_file_of_its_name(fate):
    cube = sc.run(function({"y": "x"}, {"x": {"values": [1, 2]}}, {}), "cube.nc")
    pickled = pickle.dumps(cube)
    with pickle.loads(pickled) as copy:
        assert copy.y.values.tolist() == [1, 2]
    cube.close()
    Path("cube.nc").unlink()
    if fate == "replaced":
        sc.run(function({"y": "-x"}, {"x": {"values": [1, 2]}}, {}), "cube.nc").close()
    for stale in (cube, pickle.loads(pickled)):
        for read in (lambda c: c.y.values, sc.query):
            with pytest.raises(sc.SweepcubeError, match="replaced, changed or removed"):
                read(stale)


def test_one_run_is_singular(cli):
    result = cli("run", save(function({"y": "x"}, {"x": {"values": [1]}}, {})))
    page = Path(cli("report", "study.nc").stdout.strip()).read_text(encoding="utf-8")
    text = result.stderr.splitlines()[-1] + cli("query", "study.nc").stderr + page
    assert "1 run in" in text and not re.search(r"\b1 (runs|parameter sets)", text)
