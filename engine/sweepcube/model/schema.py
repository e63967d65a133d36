"""The keys of a model file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from sweepcube import limits
from sweepcube.errors import InputError, at_key, place_of
from sweepcube.expr.dimensions import as_dimension, labels_of
from sweepcube.expr.unsupported import refusal_of
from sweepcube.files.sections import Formula, Section, as_formula
from sweepcube.files.spelling import normal_name
from sweepcube.model.array_table import as_formula_or_array, is_array, read_array_table
from sweepcube.model.event_table import EventSection
from sweepcube.model.flows import states_of_flows
from sweepcube.model.naming import Label, of_known_names
from sweepcube.model.series_table import read_series_tables

FormulaOrArray = Annotated[Any, PlainValidator(as_formula_or_array)]


def _as_order(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(state): as_formula(order) for state, order in value.items()}
    return as_formula(value)


class EpidemicSection(Section):
    """The [epidemic] table."""

    infected: list[str]
    new_infections: dict[str, Formula] | None = None
    disease_free: dict[str, Formula] | None = None


class ModelFile(Section):
    """A whole model file."""

    name: str = "model"
    description: str = ""
    order: Annotated[Any, PlainValidator(_as_order)] = None
    dimensions: dict[str, Annotated[Any, PlainValidator(as_dimension)]] = Field(default={})
    parameters: dict[str, FormulaOrArray] = Field(default={})
    series: dict[str, Any] = Field(default={})
    initial: dict[str, FormulaOrArray] = Field(default={})
    define: dict[str, Formula] = Field(default={})
    flows: dict[str, str] = Field(default={})
    equations: dict[str, Formula] = Field(default={})
    flows_in_equations: dict[str, str] = Field(default={})  # see equation_form.py
    events: list[EventSection] = Field(default=[])
    epidemic: EpidemicSection | None = None
    labels: dict[str, Label] = Field(default={})
    external: str | None = None  # what computes the outputs, in place of equations

    @property
    def states(self) -> list[str]:
        """The whole states: in the order of [initial] if there are flows, else of [equations]."""
        states = dict.fromkeys(map(normal_name, self.equations))
        if not self.flows:
            return list(states)
        named = states_of_flows(self.flows, self.initial).union(states)
        return [s for s in dict.fromkeys(map(normal_name, self.initial)) | states if s in named]


def read_model_file(keys: Mapping[str, Any], folder: Path) -> ModelFile:
    """The checked keys, with every array and series inline. Files are relative to `folder`."""
    for key, value in keys.items():
        if key not in ModelFile.model_fields and (refusal := refusal_of(value, key)):
            raise InputError(refusal, place=place_of("", key, value))
    file = ModelFile.checked(keys)
    dimensions = {normal_name(name): labels_of(given) for name, given in file.dimensions.items()}
    tables, count = {"parameters": dict(file.parameters), "initial": dict(file.initial)}, 0
    for title, table in tables.items():
        for key in (key for key in table if is_array(table[key])):
            with at_key(title, key, table[key]):
                table[key] = read_array_table(key, table[key], dimensions, folder)
                if (count := count + np.size(table[key]["values"])) > limits.ARRAY_VALUES:
                    raise InputError(
                        f"the arrays of a model may have at most {limits.ARRAY_VALUES:,} values in "
                        "all. Merge some groups."
                    )
    states = file.states
    own = (file.dimensions, file.parameters, file.series, file.define, file.flows, states)
    known = {normal_name(name) for table in (*own, file.flows_in_equations) for name in table}
    known |= {"time", "order", "R0"}
    known |= {f"{state}_init" for state in states}
    known |= {str(label) for labels in dimensions.values() for label in labels}
    series, labels = read_series_tables(file.series, folder), of_known_names(file.labels, known)
    return file.model_copy(update={**tables, "series": series, "labels": labels})


def names_a_file(*tables: Any) -> bool:
    """Whether an array or a series in these tables would be read from a file."""
    values = [value for table in tables if isinstance(table, Mapping) for value in table.values()]
    return any(isinstance(value, Mapping) and "file" in value for value in values)
