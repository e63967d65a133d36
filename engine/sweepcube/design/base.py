"""What every design offers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import PurePath
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, PlainValidator

from sweepcube.design.correlation import as_pairs, read_copula
from sweepcube.design.factors import Sampled
from sweepcube.errors import at_key
from sweepcube.files.sections import Count, Positive, Section, as_count, one_of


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
    """Rows of parameter values. Making one is cheap: rows are made when they are asked for."""

    keys: ClassVar[tuple[str, ...]] = ()  # those of [design] that apply, besides `kind`
    random: ClassVar[bool] = False  # it draws from distributions, with a seed
    nests: ClassVar[bool] = False  # a larger n keeps the rows of a smaller one

    def __init__(self, factors: Sequence[Any], section: DesignSection) -> None:
        self.factors = list(factors)
        self.section = section
        with at_key("design", "correlation", section.correlation):
            self.copula = read_copula(section.correlation or (), [f.name for f in factors])

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of runs."""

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
