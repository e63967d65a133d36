"""The entries under [vary]."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepcube.design.choices import Categorical, read_choices
from sweepcube.design.distributions import Distribution, is_whole, read_distribution
from sweepcube.errors import InputError
from sweepcube.files.sections import as_count, as_number, as_positive

_LONGEST_AXIS = 10_000_000


@dataclass(frozen=True)
class Sampled:
    """A parameter that is drawn from a distribution."""

    name: str
    distribution: Distribution | Categorical
    group: str  # its own name, unless it was given one

    @property
    def discrete(self) -> bool:
        """Whether it takes only separate values: choices, or whole numbers."""
        return self.distribution.family in ("choices", "integer")

    def reach(self, draws: int) -> tuple[float, float]:
        """The lowest and highest value to expect."""
        return self.distribution.reach(draws)

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        """The values below which these shares of the runs lie."""
        return self.distribution.quantile(shares)

    def to_table(self) -> dict[str, Any]:
        """Its entry under [vary]."""
        group = {} if self.group == self.name else {"group": self.group}
        return {**self.distribution.to_table(), **group}


@dataclass(frozen=True)
class Listed:
    """A parameter whose values are given: an axis of a grid, or a column of a table."""

    name: str
    values: np.ndarray

    def reach(self, draws: int) -> tuple[float, float]:
        """The lowest and highest value."""
        return float(self.values.min()), float(self.values.max())

    def quantile(self, shares: np.ndarray) -> np.ndarray:
        """The values below which these shares of the runs lie."""
        return np.asarray(np.quantile(self.values, shares, method="inverted_cdf"))

    def to_table(self) -> dict[str, Any]:
        """Its entry under [vary]."""
        return {"values": self.values.tolist()}


Factor = Sampled | Listed


def read_factor(name: str, entry: Any, centre: float) -> Factor:
    """Check one entry. `centre` is the parameter's value, for a relative range."""
    if isinstance(entry, list | tuple | np.ndarray) and len(entry) == 2:
        entry = {"low": entry[0], "high": entry[1]}
    if not isinstance(entry, Mapping):
        raise InputError(
            "write a range [low, high], a distribution { dist = ... }, { choices = [...] }, or "
            "{ values = [...] } for a grid. A fixed value belongs under [parameters]."
        )
    keys = dict(entry)
    if "values" in keys:
        if len(keys) > 1:
            raise InputError("'values' stands alone. Remove the other keys.")
        return Listed(name, _numbers(keys["values"]))

    group = keys.pop("group", name)
    if not isinstance(group, str) or not group.strip():
        raise InputError('a group is a name in "quotes".')
    if "choices" in keys:
        return Sampled(name, read_choices(keys), group)
    family, count = keys.pop("dist", "uniform"), keys.pop("num", None)
    if "relative" in keys:
        if "low" in keys or "high" in keys or centre == 0:
            raise InputError(
                "'relative' needs a parameter that is not 0, and no low or high. "
                "Give [low, high] instead."
            )
        half_width = abs(centre) * as_positive(keys.pop("relative"))
        keys.update(low=centre - half_width, high=centre + half_width)
    distribution = read_distribution(family, keys)
    if count is None:
        return Sampled(name, distribution, group)
    if family not in ("uniform", "loguniform") or as_count(count) > _LONGEST_AXIS:
        raise InputError(
            f"'num' needs a uniform or loguniform range, and at most {_LONGEST_AXIS:,}."
        )
    spacing = np.linspace if family == "uniform" else np.geomspace
    return Listed(name, spacing(*distribution.bounds, as_count(count)))


def as_axis(factor: Sampled) -> Listed:
    """Every value of a discrete factor, as an axis of a grid."""
    distribution = factor.distribution
    if isinstance(distribution, Categorical):
        if distribution.weights:
            raise InputError(
                "a grid runs each choice equally often, so it has no use for weights. Remove "
                'them, or set [design] kind = "lhs".'
            )
        return Listed(factor.name, np.array(distribution.choices))
    low, high = distribution.bounds
    if high - low >= _LONGEST_AXIS:
        raise InputError(f"an axis may have at most {_LONGEST_AXIS:,} values. Narrow the range.")
    return Listed(factor.name, low + np.arange(high - low + 1))


def groups_of(factors: Sequence[Sampled]) -> dict[str, list[int]]:
    """The positions of each group's members, in first-seen order."""
    groups: dict[str, list[int]] = {}
    for position, factor in enumerate(factors):
        groups.setdefault(factor.group, []).append(position)
    return groups


def _numbers(values: Any) -> np.ndarray:
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values):
        raise InputError("'values' must be a list of one or more numbers.")
    numeric = getattr(values, "dtype", np.dtype(object)).kind in "fiu"
    array = np.array(values if numeric else [as_number(value) for value in values], dtype=float)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError("'values' must be a flat list of finite numbers.")
    return array


def always_whole(factor: Factor) -> bool:
    """Whether another program should get 2 and not 2.0, which it may refuse as an integer."""
    if isinstance(factor, Listed):
        return bool(is_whole(factor.values).all())
    choices = factor.to_table().get("choices", [])
    return factor.discrete and bool(is_whole(np.array(choices)).all())
