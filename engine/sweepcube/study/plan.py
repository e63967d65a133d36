"""A study file, checked and resolved into a design and a problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweepcube import limits
from sweepcube.cube.reader import is_netcdf
from sweepcube.cube.results import load_result
from sweepcube.design.base import Design
from sweepcube.design.factors import Factor, read_factor
from sweepcube.design.kinds import kind_named, make_design
from sweepcube.design.salib import is_problem, read_parameter_file, vary_from_problem
from sweepcube.design.scenarios import Cases
from sweepcube.design.table import TableDesign, read_columns
from sweepcube.errors import InputError, at_key, listing, reading
from sweepcube.expr.dimensions import array_name, suffixed
from sweepcube.expr.expression import Expr
from sweepcube.files.spelling import tidy_entry
from sweepcube.model.model import (
    Model,
    as_model,
    parameter_named,
    read_overrides,
    system_of,
    with_arrays_set,
    with_settable,
)
from sweepcube.model.naming import spelled
from sweepcube.model.outputs import Outputs, read_outputs
from sweepcube.model.scenarios import read_scenarios
from sweepcube.model.system import System
from sweepcube.notices import Notice
from sweepcube.solve.problem import Problem
from sweepcube.study.checks import check_names, check_ranges, check_sample_times
from sweepcube.study.draws import columns_of, warn_of_other_values, without_dataset
from sweepcube.study.external import is_external, is_simulator, simulator_for
from sweepcube.study.scenarios import scenario_keys, standing_alone
from sweepcube.study.schema import NOISE_ENDINGS, StudyFile


@dataclass(frozen=True)
class Plan:
    """A checked study, with all that a sweep needs: its design and its problem."""

    file: StudyFile
    model: Model
    values: dict[str, float]  # the value of every parameter, before any varies
    design: Design
    scenarios: list[dict[str, Expr]]  # the new values that each one gives some parameters
    cases: Design  # each run under each scenario: the rows that the problem takes
    problem: Problem

    @property
    def varied(self) -> list[str]:
        """The names of the varied parameters."""
        return [factor.name for factor in self.design.factors]

    def to_table(self) -> dict[str, Any]:
        """The keys of a study file that refers to no other file and leaves no range relative."""
        return {
            **self.file.model_copy(update={"model": None}).to_table(),
            "model": self.model.to_dict(),
            "vary": {factor.name: factor.to_table() for factor in self.design.factors},
            "design": self.design.section.to_table(),
            # The defaults are written out, so that a cube says how it was solved.
            "solver": self.file.solver.model_dump(exclude_none=True),
        }

    def with_design(self, **keys: Any) -> "Plan":
        """The plan with other values for some keys of [design]."""
        table = self.design.section.to_table()
        if keys.items() <= table.items():
            return self
        section = StudyFile.checked({"design": table | keys}).design
        design = make_design(self.design.factors, section)
        cases = Cases(design, self.scenarios, self.values) if self.scenarios else design
        check_ranges(cases, self.problem.system, self.values)
        file = self.file.model_copy(update={"design": section})
        return _with_span_checked(replace(self, file=file, design=design, cases=cases))

    def with_solver(self, **keys: Any) -> "Plan":
        """The plan with other values for some keys of [solver]."""
        table = self.file.solver.model_dump()
        if keys.items() <= table.items():
            return self
        solver = StudyFile.checked({"solver": table | keys}).solver
        file = self.file.model_copy(update={"solver": solver})
        problem = replace(self.problem, settings=solver)
        return _with_span_checked(replace(self, file=file, problem=problem))

    def replaced(self, **tables: Any) -> "Plan":
        """A new plan, of the study with other tables."""
        own = {**dict(self.file), "model": self.model, "design": self.design.section}
        return make_plan(own | tables)


def make_plan(keys: Any, folder: Path = Path()) -> Plan:
    """Check the keys of a study. Paths in them are relative to `folder`."""
    keys, draws = without_dataset(keys)
    file = StudyFile.checked(keys)
    vary = _vary_table(file.vary, folder)
    file = file.model_copy(update={"vary": vary, "labels": spelled(file.labels)})
    if file.model is None:
        model = simulator_for(file)
    elif isinstance(file.model, dict):
        model = as_model(file.model, folder)
    else:
        with at_key("", "model", file.model):
            model = as_model(file.model, folder)
    file = _with_noise_apart(file, model)
    model, scalars = with_arrays_set(model, file.parameters, folder)
    file = file.model_copy(update={"parameters": scalars})
    has_rows = file.design.file is not None or draws is not None
    if has_rows and (not file.design.kind or kind_named(file.design.kind.lower()).is_given):
        file = _with_table(file, model, folder, draws)
    model = with_settable(model, [*file.parameters, *file.vary, *scenario_keys(file.scenarios)])
    system = system_of(model)
    values = {**model.parameters, **read_overrides(model, file.parameters)}
    design = make_design(_factors(file, model, values), file.design)
    file = file.model_copy(update={"scenarios": standing_alone(file.scenarios, model, folder)})
    scenarios = read_scenarios(file.scenarios, model)
    cases = Cases(design, scenarios, values) if scenarios else design
    varied = [factor.name for factor in cases.factors]
    fixed = {name: value for name, value in values.items() if name not in varied}
    system.check_values(fixed)
    check_ranges(cases, system, values)

    if is_external(model):  # its outputs are no expressions
        formulas, outputs = {} if is_simulator(model) else file.outputs, Outputs({}, {})
    else:
        formulas = file.outputs or _default_outputs(system)
        outputs = read_outputs(formulas, system)
    file = file.model_copy(update={"outputs": formulas})
    check_names(design, outputs, file)
    problem = Problem(
        system=system,
        outputs=outputs,
        varied=varied,
        fixed=fixed,
        end=file.time.end if file.time else 0.0,
        saved_times=file.time.saved_times() if file.time and outputs.paths else np.empty(0),
        settings=file.solver,
    )
    return _with_span_checked(Plan(file, model, values, design, scenarios, cases, problem))


def _with_span_checked(plan: Plan) -> Plan:
    """The plan, unless its solver or its outputs do not suit its time span."""
    if plan.problem.outputs.need_time and plan.file.time:  # a fit takes its span from the data
        plan.problem.check()
        check_sample_times(plan.problem, plan.cases, plan.file.outputs)
    return plan


def _vary_table(vary: Any, folder: Path) -> dict[str, Any]:
    """[vary] as a table, also where it is a SALib problem or names a parameter file."""
    if isinstance(vary, str | Path):
        vary = read_parameter_file(folder / str(vary).replace("\\", "/"))
    if not isinstance(vary, Mapping):
        with at_key("", "vary", vary):
            raise InputError("this must be a table, or the path of a SALib parameter file.")
    return vary_from_problem(vary) if is_problem(vary) else {str(k): v for k, v in vary.items()}


def _with_noise_apart(file: StudyFile, model: Model) -> StudyFile:
    """The study with its likelihood's noise parameters under [fit], as the model lacks them."""
    if file.fit is None or not (file.fit.likelihood or file.fit.draws):
        return file
    own = set(map(array_name, model.parameters))
    noise = {
        key: entry
        for key, entry in {**file.parameters, **file.vary}.items()
        if array_name(key).endswith(NOISE_ENDINGS) and array_name(key) not in own
    }
    tables = {
        name: {key: entry for key, entry in getattr(file, name).items() if key not in noise}
        for name in ("parameters", "vary")
    }
    fit = file.fit.model_copy(update={"noise": file.fit.noise | noise})
    return file.model_copy(update={**tables, "fit": fit})


def _with_table(file: StudyFile, model: Model, folder: Path, draws: xr.Dataset | None) -> StudyFile:
    """The study with its rows under [vary], so that it stands alone."""
    if file.vary:
        raise InputError("a table's parameters are the columns of its file. Remove [vary].")
    names = dict.fromkeys(
        [*model.parameters, "order", *(suffixed(state, "_init") for state in model.states)]
    )
    path = folder / str(file.design.file).replace("\\", "/")
    if draws is None and is_netcdf(path):
        draws = load_result(path, "posterior")
    if draws is None:
        columns = read_columns(path, names, file.design)
    else:
        with reading(draws.encoding.get("source")):
            columns = columns_of(draws, names)
            warn_of_other_values(draws, model, [*columns, *map(tidy_entry, file.parameters)])
    if overridden := [name for name in map(tidy_entry, file.parameters) if name in columns]:
        Notice(
            "overridden-parameters",
            f"[parameters] has no effect on {listing(overridden)}, whose values come from the "
            "table. To put another value in their place, use [scenarios].",
        ).emit()
    inline = {"kind": file.design.kind or "table", **dict.fromkeys(TableDesign.keys)}
    design = file.design.model_copy(update=inline)
    vary = {name: {"values": values} for name, values in columns.items()}
    return file.model_copy(update={"vary": vary, "design": design})


def _factors(file: StudyFile, model: Model, values: dict[str, float]) -> list[Factor]:
    if len(file.vary) > limits.VARIED:
        raise InputError(f"at most {limits.VARIED:,} parameters may vary. Fix some of them.")
    factors: dict[str, Factor] = {}
    for key, entry in file.vary.items():
        with at_key("vary", key, entry):
            name = parameter_named(key, model)
            if name in factors:
                raise InputError(f"{name} is varied twice. Remove one entry.")
            factors[name] = read_factor(name, entry, values[name])
    return list(factors.values())


def _default_outputs(system: System) -> dict[str, str]:
    outputs = {f"final_{state}": f"final({state})" for state in map(array_name, system.states)}
    if not outputs and not system.definitions:
        raise InputError("there is nothing to compute. Add an [outputs] table.")
    return outputs or {name: name for name in map(array_name, system.definitions)}
