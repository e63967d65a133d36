"""The keys of a model file."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from sweepcube.files.sections import Formula, Section, as_formula
from sweepcube.model.event_table import EventSection


def _as_order(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(state): as_formula(order) for state, order in value.items()}
    return as_formula(value)


class EpidemicSection(Section):
    """The [epidemic] table."""

    infected: list[str]
    new_infections: dict[str, Formula]
    disease_free: dict[str, Formula] | None = None


class ModelFile(Section):
    """A whole model file."""

    name: str = "model"
    description: str = ""
    order: Annotated[Any, PlainValidator(_as_order)] = None
    parameters: dict[str, Formula] = Field(default={})
    initial: dict[str, Formula] = Field(default={})
    define: dict[str, Formula] = Field(default={})
    equations: dict[str, Formula] = Field(default={})
    events: list[EventSection] = Field(default=[])
    epidemic: EpidemicSection | None = None
    external: str | None = None  # what computes the outputs, in place of equations
