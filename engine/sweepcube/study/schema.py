"""The keys of a study file."""

from typing import Any

from pydantic import Field

from sweepcube.design.base import DesignSection
from sweepcube.files.sections import Formula, Section
from sweepcube.solve.settings import SolverSection, TimeSection


class StudyFile(Section):
    """A whole study file."""

    title: str = ""
    model: Any
    parameters: dict[str, Formula] = Field(default={})
    vary: dict[str, Any] = Field(default={})
    design: DesignSection = Field(default=DesignSection.model_construct())
    time: TimeSection | None = None
    solver: SolverSection = Field(default=SolverSection.model_construct())
    outputs: dict[str, Formula] = Field(default={})
