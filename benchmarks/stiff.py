"""Workload stiff beside libroadrunner and a compiled LSODA, and the cost of a larger model.

    uv run --group bench python -m benchmarks.stiff [FILE.xml:END ...]

The BioModels entries are read from the folder sbml-stiff in SWEEPCUBE_TEST_DATA; other SBML files
may be named with their end times. Five rates vary by +-50%, and every state is saved at 101 times.
An error is the largest in the first runs, as a share of that state's largest value. The reference
is libroadrunner at 1e-12.
"""

import importlib.util
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np

import sweepcube as sc
from benchmarks import inner_loops, workloads
from benchmarks.duels import Point, duel, rows_of
from benchmarks.measure import run_timer, seconds, side_by_side, use_cores, verdict
from sweepcube.expr.expression import names_in
from sweepcube.model.model import system_of

GOAL, CHECKED, TIMES = 1e-6, 8, 101
BIOMODELS = {"BIOMD0000000028": 500, "BIOMD0000000032": 30, "BIOMD0000000175": 1800}


def error_of(found, reference):
    """Both are on (run, state, time). A state below 1e-9 of the largest is only noise."""
    sizes = np.abs(reference).max(axis=2, keepdims=True)
    sizes = np.maximum(sizes, 1e-9 * sizes.max(axis=1, keepdims=True))
    return float(np.nan_to_num(np.abs(found - reference) / sizes, nan=np.inf).max())


def sbml_study(path, end, runs=256):
    import libsbml

    model, sbml = sc.Model.load(path), (document := libsbml.readSBML(str(path))).getModel()
    system, sizes = system_of(model), {one.getId() for one in sbml.getListOfCompartments()}
    fixed = sizes | set(names_in(system.initial.values())) | set(system.event_parameters)
    fixed |= {one.getId() for one in document.getModel().getListOfSpecies()}
    rates = [
        n for n in names_in(system.rates.values()) if model.parameters.get(n) and n not in fixed
    ]
    return {
        "model": model,
        "vary": {name: {"relative": 0.5} for name in rates[:5]},
        "design": workloads.design(runs),
        "time": {"end": end, "save_every": end / (TIMES - 1)},
        "outputs": {state: state for state in model.states},
    }


def roadrunner(sbml, study):
    """From rtol and atol to a function of rows."""
    import libsbml
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    runner = roadrunner.RoadRunner(roadrunner.RoadRunner.getParamPromotedSBML(sbml))
    species = (document := libsbml.readSBMLFromString(sbml)).getModel().getListOfSpecies()
    by_volume = {s.getId() for s in species if not s.getHasOnlySubstanceUnits()}
    del document
    runner.timeCourseSelections = [f"[{s}]" if s in by_volume else s for s in study["outputs"]]
    runner.integrator.maximum_num_steps = 10**6

    def solve(rtol, atol, rows):
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, atol
        found = []
        for values in rows.T.tolist():
            runner.reset()
            for name, value in zip(study["vary"], values, strict=True):
                runner[name] = value
            found.append(np.transpose(runner.simulate(0, study["time"]["end"], TIMES)))
        return np.array(found)

    return solve


def numbalsoda():
    import numba
    from numbalsoda import lsoda, lsoda_sig

    @numba.cfunc(lsoda_sig)
    def rates(t, y, out, k):
        slow, fast = k[0] * y[0] - k[1] * y[1] * y[2], k[2] * y[1] ** 2
        out[0], out[1], out[2] = -slow, slow - fast, fast

    address, times = rates.address, np.linspace(0, 1e5, TIMES)

    @numba.njit
    def solve(rtol, atol, rows):
        found = np.empty((rows.shape[1], 3, TIMES))
        for run in range(rows.shape[1]):
            start, k = np.array([1.0, 0.0, 0.0]), rows[:, run].copy()
            found[run] = lsoda(address, start, times, k, rtol, atol)[0].T
        return found

    return solve


def robertson_sbml():
    import libsbml

    document = libsbml.SBMLDocument(3, 1)
    model = document.createModel()
    for name, value in {
        **workloads.ROBERTSON["parameters"],
        **workloads.ROBERTSON["initial"],
    }.items():
        parameter = model.createParameter()
        parameter.setId(name), parameter.setValue(value), parameter.setConstant(name[0] == "k")
    for name, formula in workloads.ROBERTSON["equations"].items():
        rule = model.createRateRule()
        rule.setVariable(name), rule.setMath(libsbml.parseL3Formula(formula.replace("**", "^")))
    return libsbml.writeSBMLToString(document)


def fastest(solve, rows, reference):
    """Of the loosest settings that meet the goal, for each of three ratios of atol to rtol."""
    points = []
    for ratio in (1, 1e-3, 1e-6):
        for rtol in GOAL * np.geomspace(1, 1e-5, 11):
            call = partial(solve, rtol, rtol * ratio)
            if (error := error_of(call(rows[:, :CHECKED]), reference)) <= GOAL:

                def timer(call=call):
                    return seconds(lambda: call(rows)) / rows.shape[1]

                points.append(Point(f"{rtol:.0e}, atol {rtol * ratio:.0e}", error, timer, timer()))
                break
    return min(points, key=lambda point: point.seconds)


def own_point(study, reference, most):
    for rtol in GOAL * np.geomspace(100, 1e-3, 11):
        at_rtol = {**study, "solver": {"rtol": rtol}}
        cube = sc.run(at_rtol, n=CHECKED)
        error = error_of(np.stack([cube[name] for name in study["outputs"]], axis=1), reference)
        if error <= most:
            methods = ", ".join(sc.info(cube)["methods"])
            return Point(f"rtol {rtol:.1e}, {methods}", error, run_timer(at_rtol, False), 0)
    raise AssertionError("no setting of sweepcube is as accurate as the peer")


def compare(title, study, peers, runs, rounds=3):
    """`peers` has each one's solver and target. The first gives the reference."""
    print(f"{title}: {len(study['outputs'])} states", flush=True)
    rows = rows_of({**study, "time": None}, runs)
    reference = next(iter(peers.values()))[0](1e-12, 1e-20, rows[:, :CHECKED])
    for name, (solve, target) in peers.items():
        theirs = fastest(solve, rows, reference)
        duel(name, own_point(study, reference, theirs.error), theirs, target, rounds)


def chain():
    """The time of one attempted step, on the kernel's own working memory."""

    def timer(states):
        method, frame = inner_loops.method_and_frame(workloads.stiff_chain(states))
        repeats = 100_000 // states
        return lambda: (
            seconds(lambda: inner_loops.attempted_steps(method, frame, repeats)) / repeats
        )

    small, large = side_by_side([timer(50), timer(500)])
    verdict("a step of a stiff chain of 500 states, against 50", large / small, most=15)


def stiff(files=None):
    if files is None:
        study = workloads.robertson(2**14)
        peers = {"libroadrunner": (roadrunner(robertson_sbml(), study), 10)}
        if importlib.util.find_spec("numbalsoda"):  # it builds only with a Fortran compiler
            peers["numbalsoda"] = numbalsoda(), 1
        compare("Robertson", study, peers, 128)
        chain()
        folder = Path(os.environ.get("SWEEPCUBE_TEST_DATA", "")) / "sbml-stiff"
        files = {folder / f"{name}.xml": end for name, end in BIOMODELS.items()}
    for path, end in files.items():
        if not path.exists():
            print(f"{path.name} is not in {path.parent}.")
            continue
        study = sbml_study(path, end)
        compare(path.stem, study, {"libroadrunner": (roadrunner(path.read_text(), study), 3)}, 16)


if __name__ == "__main__":
    use_cores(1)
    named = (argument.rpartition(":") for argument in sys.argv[1:])
    stiff({Path(path): float(end) for path, _, end in named} or None)
