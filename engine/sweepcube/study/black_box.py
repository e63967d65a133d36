"""The outputs of a model that is a Python function, which only a trial call can show."""

from dataclasses import replace

import numpy as np

from sweepcube.cube.schema import RESERVED_NAMES
from sweepcube.design.factors import always_whole
from sweepcube.errors import InputError, at_key, suggest
from sweepcube.files.spelling import checked_name
from sweepcube.model.black_box import BlackBox, exception_text
from sweepcube.model.model import black_box_of, with_black_box
from sweepcube.solve.settings import SolverSection
from sweepcube.study.plan import Plan

_TRIAL_SHARES = (0.5, 0.25, 0.75, 0.1, 0.9)


def with_outputs_found(plan: Plan) -> Plan:
    """The plan with the function's results as its outputs, if its model is a function."""
    box = black_box_of(plan.model)
    if box is None:
        return plan
    if plan.file.solver.model_dump() != SolverSection.model_construct().model_dump():
        raise InputError("the model is a function, which no solver here solves. Remove [solver].")
    whole = {factor.name: always_whole(factor) for factor in plan.cases.factors}
    integers = {name for name in [*box.integers, *whole] if whole.get(name, True)}
    box = replace(box, integers=frozenset(integers))
    found = _trial(plan, box)
    outputs = dict(plan.file.outputs) or {key: key for key in found if key != "time"}
    if not outputs:
        raise InputError("the function returned no result. Return a dict of numbers or arrays.")
    for name, key in outputs.items():
        with at_key("outputs", name, key):
            if key not in found:
                raise InputError(
                    "an output is one of the function's results; indices and queries take "
                    f"expressions of those. {suggest(key, found)}"
                )
            if checked_name(name) != name or name in (*RESERVED_NAMES, *plan.varied, "scenario"):
                raise InputError(
                    "a parameter or every cube has this name. Give the result another, or rename "
                    f'it under [outputs], as in {name}_out = "{key}".'
                )
    keys = tuple(map(str, outputs.values()))
    shapes = {key: found[key].shape for key in keys}
    times = tuple(_times(plan, found, shapes).tolist())
    model = with_black_box(plan.model, replace(box, outputs=keys, shapes=shapes, times=times))
    return replace(plan, model=model, file=plan.file.model_copy(update={"outputs": outputs}))


def _trial(plan: Plan, box: BlackBox) -> dict[str, np.ndarray]:
    """The results in the middle of the ranges, or else at the first place that gives any."""
    errors: list[BaseException] = []
    for share in _TRIAL_SHARES:
        varied = {
            f.name: np.array(f.quantile(np.array([share])), float) for f in plan.cases.factors
        }
        try:
            return {key: value[0] for key, value in box.call(plan.problem.fixed, varied).items()}
        except (Exception, SystemExit) as error:
            errors.append(error)
    raise InputError(
        f"the function failed in each of {len(errors)} trial calls, which were to show its "
        f"outputs: {exception_text(errors[0])}. Correct the function, or give ranges in which "
        "it works."
    ) from errors[0]


def _times(
    plan: Plan, found: dict[str, np.ndarray], shapes: dict[str, tuple[int, ...]]
) -> np.ndarray:
    """The result `time`, or else the saved times, or else a count along the first list."""
    lengths = [shape[-1] for shape in shapes.values() if shape]
    if not all(size for shape in shapes.values() for size in shape):
        raise InputError("the function returned an empty array. Leave that result out.")
    if "time" in found:
        times, source = found["time"], "the result 'time' has"
        if times.ndim != 1 or not (np.diff(times) > 0).all():
            raise InputError("the result 'time' must be a list of rising times. Or rename it.")
    elif plan.file.time:
        times, source = plan.file.time.saved_times(), "[time] gives"
    else:
        return np.arange(float(lengths[0] if lengths else 0))
    if lengths and len(times) not in lengths:
        raise InputError(
            f"{source} {len(times):,} times, and the function's arrays have {lengths[0]:,} values "
            "along their last axis. Make them agree."
        )
    return np.asarray(times)
