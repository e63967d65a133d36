"""`init`: a first study for a model, whose span and outputs a few trial runs have found sound."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweepcube.api.meaning.cut_off import cut_off
from sweepcube.api.prepare import with_choices_made
from sweepcube.errors import InputError
from sweepcube.expr.dimensions import array_name
from sweepcube.expr.expression import names_in
from sweepcube.files.atomic import check_destination, check_distinct, write_text
from sweepcube.files.text import FilePath
from sweepcube.model.catalog import built_in_files
from sweepcube.model.model import Model, system_of
from sweepcube.notices import Notice
from sweepcube.solve.evaluator import evaluator_for
from sweepcube.study.plan import Plan, make_plan
from sweepcube.study.starter import first_ranges, states_of_interest, study_text

_SPANS = (200, 500, 1000, 2000, 5000, 10_000, 20_000)  # tried in turn, until one holds the peaks
_SHORT_SPANS = (20, 2, 0.2, 0.02)  # for a model that has blown up, or settled, long before those
_TYPICAL_RUNS = 128
_CORNERS = 64
_LATEST_PEAK = 0.8  # this share of the span leaves room for the runs that were not tried
_MOST_KURTOSIS = 10  # above this, the indices need far more runs than a first study has
_LEAST_SPREAD = 1e-4  # as a share of the state's largest size; solver error shows below it


def init(model: FilePath, path: FilePath | None = None, *, overwrite: bool = False) -> Path:
    """Write a first study for a model, to edit and run.

    Up to eight parameters vary by 20%. A few hundred trial runs choose a span that holds the
    peaks, and leave out any output that is cut off, constant or has heavy tails.

    Args:
        model: a built-in name, a model file or an SBML file.
        path: where to write. The default is MODEL_study.toml, in the current folder.
        overwrite: replace an existing file.

    Returns:
        The path of the study file.

    Examples:
        >>> import sweepcube as sc
        >>> sc.Study.load(sc.init("sir")).runs
        5120
    """
    loaded = Model.load(model)
    system = system_of(loaded)
    target = Path(path or f"{Path(model).stem}_study.toml")
    check_distinct(target, model)
    check_destination(target, overwrite)
    vary = first_ranges(system)
    if not vary:
        raise InputError("the model has no parameter to vary. Add some under [parameters].")
    if system.rates:
        keys = {"model": loaded, "vary": vary}
        end, outputs = _span_and_outputs(keys, states_of_interest(system))
    else:
        varying = (name for name, x in system.definitions.items() if vary.keys() & names_in([x]))
        end, outputs = None, {name: name for name in map(array_name, varying)}
    reference = str(model) if str(model) in built_in_files() else _relative(Path(model), target)
    write_text(target, study_text(reference, system, vary, end, outputs), overwrite)
    return target


def _relative(model: Path, study: Path) -> str:
    try:
        relative = Path(os.path.relpath(model.resolve(), study.resolve().parent)).as_posix()
    except ValueError:  # on another drive
        return model.resolve().as_posix()
    return f"./{relative}" if relative in built_in_files() else relative


def _span_and_outputs(
    keys: Mapping[str, Any], states: dict[str, str]
) -> tuple[float, dict[str, str]]:
    """The shortest span that holds the most peaks, with its sound outputs."""
    trials: list[_Trial] = []
    for trial in _trials(keys, states, _SPANS):
        if trial.failed:
            break
        trials.append(trial)
        if not trial.still_rising:
            break
    if usable := [trial for trial in trials if trial.outputs]:
        best = max(usable, key=lambda trial: trial.peaks_held)
        return best.end, best.outputs
    for trial in _trials(keys, states, _SHORT_SPANS):
        if trial.outputs and not trial.failed:
            return trial.end, trial.outputs
    Notice(
        "no-sound-span",
        "No span was found in which every trial run succeeds and some output varies. Choose "
        "[time] end, the ranges and the outputs yourself; `sweepcube simulate` shows one run.",
    ).emit()
    return _SPANS[0], {f"final_{state}": f"final({states[state]})" for state in states}


def _trials(
    keys: Mapping[str, Any], states: dict[str, str], spans: tuple[float, ...]
) -> Iterator["_Trial"]:
    kinds = ("peak", "final", "integral", "trough", "peak_time")
    outputs = {f"{kind}_{state}": f"{kind}({states[state]})" for state in states for kind in kinds}
    design = {"kind": "sobol", "n": _TYPICAL_RUNS, "seed": 1}
    for end in spans:
        try:
            plan = make_plan({**keys, "design": design, "time": {"end": end}, "outputs": outputs})
        except InputError:  # `run` says why, of a file that the user can then edit
            return
        yield _Trial(with_choices_made(plan), states)


class _Trial:
    """Typical runs and far corners over one span, and the outputs that are sound in them."""

    def __init__(self, plan: Plan, states: dict[str, str]) -> None:
        problem, factors = plan.problem, plan.design.factors
        corners = np.random.default_rng(0).integers(2, size=(len(factors), _CORNERS))
        ends = [f.quantile(side.astype(float)) for f, side in zip(factors, corners, strict=True)]
        rows = np.hstack([plan.design.rows(0, _TYPICAL_RUNS), ends])
        solution = evaluator_for(problem).solve(rows)
        values = dict(zip(problem.outputs.scalars, solution.scalars, strict=True))
        self.end, self.failed = problem.end, bool(solution.status.any())
        self.still_rising, self.peaks_held = False, 0
        self.outputs: dict[str, str] = {}
        if self.failed:
            return
        cut = cut_off(problem, rows)
        for state in states:
            peak, final = values[f"peak_{state}"], values[f"final_{state}"]
            size = np.abs([peak, values[f"trough_{state}"]]).max()
            fell = peak - final > _LEAST_SPREAD * size  # else the peak is only the final value
            late = fell & (values[f"peak_time_{state}"] > _LATEST_PEAK * self.end)
            rising = late | (cut[problem.outputs.scalars[f"peak_{state}"]] == 1)
            self.still_rising |= bool(rising.any())
            if fell.any() and not rising.any() and _is_sound(peak, size):
                self.peaks_held += 1
                self.outputs[f"peak_{state}"] = f"peak({states[state]})"
            if _is_sound(final, size):
                self.outputs[f"final_{state}"] = f"final({states[state]})"
            elif _is_sound(values[f"integral_{state}"], _LEAST_SPREAD * size * self.end):
                self.outputs[f"integral_{state}"] = f"integral({states[state]})"


def _is_sound(values: np.ndarray, size: float) -> bool:
    """Whether an output varies by a clear share of `size` in the typical runs, with light tails."""
    typical = values[:_TYPICAL_RUNS] / (size or 1.0)
    spread = typical.std()
    if spread <= _LEAST_SPREAD * max(1.0, np.abs(typical).max()):
        return False
    return bool(np.mean(((typical - typical.mean()) / spread) ** 4) < _MOST_KURTOSIS)
