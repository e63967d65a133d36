"""What every design offers."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from pathlib import PurePath
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from sweepcube.design.correlation import as_pairs, read_copula
from sweepcube.design.factors import Factor, Sampled, groups_of
from sweepcube.errors import at_key
from sweepcube.files.sections import Count, Positive, Section, as_count, one_of
from sweepcube.notices import Notice

Analysis = Literal["sobol", "morris", "grid", "prcc"]


def _as_text(path: Any) -> Any:
    return str(path) if isinstance(path, PurePath) else path


class DesignSection(Section):
    """The [design] table."""

    kind: str | None = None
    n: Count = None
    seed: Annotated[Any, PlainValidator(lambda value: as_count(value, least=0))] = None
    second_order: bool = False
    correlation: Annotated[Any, PlainValidator(as_pairs)] = None
    levels: Count = None
    ends: bool | None = None
    file: Annotated[str | None, BeforeValidator(_as_text)] = None
    sheet: str | None = None
    decimal: Annotated[Any, one_of(".", ",")] = None
    estimator: Annotated[Any, one_of("saltelli", "chaos")] = None
    tolerance: Positive = None
    max_n: Count = None


class Design(ABC):
    """A rule that gives the factors' values in each run. Rows are made when they are asked for.

    The class attributes and class methods say all that the rest of the program may know of a kind
    of design. Their defaults describe a plain sample of independent runs, so they also stand for
    a kind that a cube names and this version lacks.
    """

    keys: ClassVar[tuple[str, ...]] = ()  # the keys of [design] that apply, besides `kind`
    random: ClassVar[bool] = False  # it draws n points from distributions, with a seed
    is_grid: ClassVar[bool] = False  # its rows are every combination of the listed values
    is_given: ClassVar[bool] = False  # the user gave its rows, so the inputs may be dependent
    nests: ClassVar[bool] = False  # a larger n keeps the rows of a smaller one
    analysis: ClassVar[Analysis] = "prcc"  # the analysis that suits it best
    applies: ClassVar[str] = "prcc and given-data"  # all analyses that suit it, for messages
    phrase: ClassVar[str] = "a design"  # how a report names it, with {n} and [reference] keys

    def __init__(self, factors: Sequence[Any], section: DesignSection) -> None:
        self.factors = list(factors)
        self.section = section
        with at_key("design", "correlation", section.correlation):
            self.copula = read_copula(section.correlation or (), [f.name for f in factors])

    @classmethod
    def block_size(cls, groups: int, section: DesignSection) -> int:
        """The number of consecutive runs that belong together, for this many groups of factors."""
        return 1

    @classmethod
    def independent(cls, runs: np.ndarray, groups: int, section: DesignSection) -> np.ndarray:
        """Whether an analysis that assumes a plain sample may use each of these run numbers."""
        return np.ones(len(runs), dtype=bool)

    @classmethod
    def suited(cls, factor: Factor) -> Factor:
        """The factor in the form that this kind of design takes."""
        return factor

    def check(self) -> None:  # noqa: B027
        """Refuse settings that this kind of design cannot use."""

    def notices(self) -> list[Notice]:
        """Warnings about settings that are allowed, but unwise."""
        return []

    def open_choices(self) -> dict[str, Any]:
        """A value for each key that the study left open, and that its cube must record."""
        return {"seed": secrets.randbits(32)} if self.random and self.section.seed is None else {}

    @cached_property
    def runs_per_block(self) -> int:
        """The number of consecutive runs that belong together."""
        return self.block_size(len(groups_of(self.factors)), self.section) if self.random else 1

    @property
    def size(self) -> int:
        """The number of runs. By default there is one block for each of n points."""
        return int(self.section.n * self.runs_per_block)

    @abstractmethod
    def rows(self, start: int, stop: int) -> np.ndarray:
        """The runs from `start` up to `stop`, on (parameter, run)."""

    def values_at(self, unit: np.ndarray) -> np.ndarray:
        """Turn independent points of the unit cube into values with the design's correlations.

        Both are on (parameter, run), and the change is made in place.
        """
        if self.copula:
            unit[self.copula.members] = self.copula.correlate(unit[self.copula.members])
        return to_values(self.factors, unit)


def to_values(factors: Sequence[Sampled], unit: np.ndarray) -> np.ndarray:
    """Turn points of the unit cube, on (parameter, run), into parameter values, in place."""
    for factor, row in zip(factors, unit, strict=True):
        row[:] = factor.quantile(row)
    return unit
