"""A choice among listed numbers, each with a weight."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sweepcube.errors import InputError, suggest
from sweepcube.files.sections import as_number


@dataclass(frozen=True)
class Categorical:
    """The distribution of `{ choices = [...], weights = [...] }`."""

    choices: tuple[float, ...]  # as they were written, which is their order on a grid
    weights: tuple[float, ...] | None
    family: ClassVar[str] = "choices"

    @property
    def bounds(self) -> tuple[float, float]:
        """The lowest and the highest choice."""
        return min(self.choices), max(self.choices)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """The values below which the shares `u` lie."""
        values, chances = self._ascending
        return values[_pick(chances, u)]

    def reach(self, draws: int) -> tuple[float, float]:
        """The bounds, however few the draws."""
        return self.bounds

    def pairs(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Two draws, given that they differ, on (lower or higher, draw), from points of [0, 1).

        The pair (i, j) has a chance in proportion to p_i p_j. So i is drawn by p_i (1 - p_i),
        and then j by p_j among the others.
        """
        values, chances = self._ascending
        first = _pick(chances * (1 - chances), u)
        second = np.empty_like(first)
        for index in np.unique(first):
            among_others = _pick(np.delete(chances, index), v[first == index])
            second[first == index] = among_others + (among_others >= index)
        return values[np.sort([first, second], axis=0)]

    def to_table(self) -> dict[str, Any]:
        """Its entry under [vary]."""
        weights = {"weights": list(self.weights)} if self.weights else {}
        return {"choices": list(self.choices), **weights}

    @cached_property
    def _ascending(self) -> tuple[np.ndarray, np.ndarray]:
        """The choices and their chances. A quantile must rise, or a correlation loses its sign."""
        order = np.argsort(self.choices)
        weights = np.array(self.weights or [1.0] * len(order))
        weights /= weights.max()  # so that their sum cannot overflow
        return np.array(self.choices)[order], weights[order] / weights.sum()


def _pick(weights: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The part in which each u lies, when [0, 1] is cut in proportion to the weights."""
    ends = np.cumsum(weights)
    return np.searchsorted(ends[:-1] / ends[-1], u, side="right")


def read_choices(given: Mapping[str, Any]) -> Categorical:
    """Check an entry that has `choices`, less its group."""
    for key in given:
        if key not in ("choices", "weights"):
            known = suggest(key, ["weights", "group"])
            raise InputError(f"'{key}' cannot stand beside choices. {known}")
    choices = _numbers(
        given["choices"],
        "choices must be a list of numbers. Number the alternatives, as in choices = [0, 1, 2].",
    )
    if len(choices) < 2:
        raise InputError("give two choices or more, or fix the value under [parameters].")
    if len(set(choices)) < len(choices):
        raise InputError("a choice appears twice. To make it likelier, use weights = [...].")
    if given.get("weights") is None:
        return Categorical(choices, None)
    weights = _numbers(given["weights"], "weights must be a list of numbers, such as [0.7, 0.3].")
    if len(weights) != len(choices) or min(weights) <= 0:
        raise InputError(f"give a weight above 0 for each of the {len(choices)} choices.")
    return Categorical(choices, weights)


def _numbers(values: Any, refusal: str) -> tuple[float, ...]:
    if isinstance(values, Mapping | set):  # neither has an order that weights could follow
        raise InputError(refusal)
    try:
        return tuple(as_number(value) for value in values)
    except (InputError, TypeError):
        raise InputError(refusal) from None
