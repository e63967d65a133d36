"""The keys of a study file."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator

from sweepcube import limits
from sweepcube.cube.stored_study import StorageSection
from sweepcube.design.base import DesignSection
from sweepcube.errors import InputError, at_key, suggest
from sweepcube.files.dates import as_date
from sweepcube.files.sections import Count, Formula, Positive, Section, as_count, keyword, one_of
from sweepcube.files.spelling import tidy_entry
from sweepcube.model.naming import Label
from sweepcube.model.schema import FormulaOrArray
from sweepcube.solve.methods import METHODS
from sweepcube.solve.settings import SolverSection, TimeSection

LIKELIHOODS = ("normal", "lognormal", "poisson", "negative_binomial")
NOISE_ENDINGS = ("_sd", "_dispersion")


def _as_word(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"\w[\w.,:@/+-]*|/[\w./+-]*", value):
        raise InputError(
            "this goes into a job script, so it must be text with only letters, digits and "
            "._,:@/+- in it. Only python and local_directory may use variables such as $TMPDIR. "
            "Shell commands belong in job_script_prologue."
        )
    return value


def _as_memory(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[\d.]+ ?[kKMGT]i?B", value):
        raise InputError('write the memory of one job with its unit, such as "16GB".')
    return value


def _as_path_on_node(value: Any) -> str:
    """A word in which the job's shell may expand variables, such as $TMPDIR."""
    _as_word(re.sub(r"\$(\w+|\{\w+\})|^~", "x", value) if isinstance(value, str) else value)
    return str(value)


Word = Annotated[Any, PlainValidator(_as_word)]
PathOnNode = Annotated[Any, PlainValidator(_as_path_on_node)]


class ClusterSection(Section):
    """The [cluster] table. Apart from the first three, the keys are dask-jobqueue's."""

    kind: Annotated[str, one_of("slurm", "pbs")]
    jobs: Count = 1
    host: Word = None
    cores: Count
    memory: Annotated[Any, PlainValidator(_as_memory)]
    processes: Count = 1
    queue: Word = None
    account: Word = None
    walltime: Word = None
    interface: Word = None
    python: PathOnNode = None
    local_directory: PathOnNode = None
    log_directory: Word = None
    job_extra_directives: list[str] | None = None
    job_script_prologue: list[str] | None = None


def _as_likelihood(value: Any) -> str | dict[str, str]:
    def checked(name: Any) -> str:
        spelled = re.sub("[ -]", "_", name.strip().lower()) if isinstance(name, str) else name
        if spelled not in LIKELIHOODS:
            raise InputError(f"there is no likelihood '{name}'. {suggest(name, LIKELIHOODS)}")
        return str(spelled)

    if isinstance(value, Mapping):
        return {tidy_entry(str(series)): checked(name) for series, name in value.items()}
    return checked(value)


def _as_draws(value: Any) -> int:
    if not 100 <= as_count(value) <= limits.DRAWS:
        raise InputError(f"this must be from 100 to {limits.DRAWS:,}. 4000 suits most work.")
    return int(value)


class FitSection(Section):
    """The [fit] table."""

    sheet: str | None = None
    time: str | None = None
    origin: Annotated[Any, PlainValidator(as_date), PlainSerializer(str)] = None
    date_format: str | None = None
    decimal: Annotated[Any, one_of(".", ",")] = None
    weights: dict[str, Positive] = Field(default={})
    starts: Count = 1024
    likelihood: Annotated[Any, PlainValidator(_as_likelihood)] = None
    draws: Annotated[Any, PlainValidator(_as_draws)] = None
    noise: dict[str, Any] = Field(default={})  # what [vary] and [parameters] say of the noise


def _with_known_method(solver: SolverSection) -> SolverSection:
    with at_key("solver", "method", solver.method):
        return solver.model_copy(update={"method": keyword(solver.method, ("auto", *METHODS))})


Solver = Annotated[SolverSection, AfterValidator(_with_known_method)]


class StudyFile(Section):
    """A whole study file."""

    title: str = ""
    model: Any = None
    parameters: dict[str, FormulaOrArray] = Field(default={})
    vary: Any = Field(default={})
    design: DesignSection = Field(default=DesignSection.model_construct())
    scenarios: dict[str, Any] = Field(default={})
    time: TimeSection | None = None
    solver: Solver = Field(default=SolverSection.model_construct())
    outputs: dict[str, Formula] = Field(default={})
    labels: dict[str, Label] = Field(default={})
    fit: FitSection | None = None
    storage: StorageSection | None = None
    cluster: ClusterSection | None = None
