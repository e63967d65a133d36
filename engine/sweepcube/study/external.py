"""Studies whose runs another simulator computes: their model has parameters and nothing else."""

from collections.abc import Mapping
from typing import Any

from sweepcube.cube.stored_study import SIMULATOR
from sweepcube.errors import InputError, at_key
from sweepcube.files.spelling import checked_name
from sweepcube.model.model import Model, black_box_of, external_of
from sweepcube.study.schema import StudyFile

_NEEDS_MODEL = ("time", "solver", "outputs", "fit", "cluster")


def simulator_for(file: StudyFile) -> Model:
    """The model of a study that names none. Its parameters are those that the study names."""
    if file.design.file is not None and not file.vary:
        raise InputError(
            "the key 'model' is missing. Add it; or, for another simulator, add the results to "
            "the table and use `collect` with --inputs (inputs=)."
        )
    if not file.vary:
        raise InputError("the key 'model' is missing. Add it, or [vary] for another simulator.")
    if table := next((name for name in _NEEDS_MODEL if name in file.model_fields_set), None):
        raise InputError(
            f"the key 'model' is missing, and [{table}] needs one. Add it; or, if the study is "
            f"for another simulator, remove [{table}]."
        )
    parameters: dict[str, Any] = {}
    for key, formula in file.parameters.items():
        with at_key("parameters", key, formula):
            parameters[checked_name(key)] = formula
    for key, entry in file.vary.items():
        with at_key("vary", key, entry):
            name = checked_name(key)
            if isinstance(entry, Mapping) and "relative" in entry and name not in parameters:
                raise InputError(
                    "with no model, 'relative' needs the value under [parameters]. Add it there."
                )
        parameters.setdefault(name, 0)  # every run replaces it
    return Model(name=SIMULATOR, parameters=parameters, external=SIMULATOR)


def is_external(model: Model) -> bool:
    """Whether the model has no equations, as another simulator or a function stands for it."""
    return bool(external_of(model))


def is_simulator(model: Model) -> bool:
    """Whether the model only stands for another simulator."""
    return external_of(model) == SIMULATOR


def check_has_equations(model: Model, verb: str) -> None:
    """Refuse a model that is a Python function, or that stands for another simulator."""
    if black_box_of(model):
        raise InputError(
            f"{verb} needs equations, and this model is a Python function. Use run; or "
            "Model.from_function, if the function is a right-hand side."
        )
    check_solvable(model)


def check_solvable(model: Model) -> None:
    """Refuse to solve a model that only stands for another simulator, or for a function."""
    if is_external(model) and not is_simulator(model) and not black_box_of(model):
        raise InputError(
            f"the model is the Python {external_of(model)}, whose code no cube or file holds. "
            "Give the study again, with Model.from_callable."
        )
    if is_simulator(model):
        raise InputError(
            "there is no model to solve: the study names none, or its results came from another "
            "simulator. Add the key 'model'; or get the rows with `sample`, run them there, and "
            "bring the results back with `collect`."
        )


def collected_study(
    study: Mapping[str, Any], values: Mapping[str, float], outputs: Mapping[str, str]
) -> dict[str, Any]:
    """What a collected cube stores of a study: nothing that claims how its runs were solved.

    `values` are those of every parameter, and `outputs` the header of each output's column.
    """
    kept = {key: table for key, table in study.items() if key not in (*_NEEDS_MODEL, "parameters")}
    design = {k: v for k, v in study["design"].items() if k not in ("tolerance", "max_n")}
    scalars = {name: value for name, value in values.items() if "[" not in name}
    model = {"name": study["model"]["name"], "parameters": scalars, "external": SIMULATOR}
    labels = study["model"].get("labels", {}) | study.get("labels", {})
    kept |= {"labels": labels} if labels else {}
    return {**kept, "model": model, "design": design, "outputs": dict(outputs)}
