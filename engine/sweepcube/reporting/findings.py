"""What a report has found, in plain sentences. Each says no more than the tables below it."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from sweepcube.files.markup import in_digits
from sweepcube.model.naming import Naming, in_text
from sweepcube.sensitivity.results import labelled_dims

_NEGLIGIBLE = 0.01  # a total index below this hardly matters
_MINOR = 0.1  # a parameter with less than this share of the leading index is not named
_INTERACTING = 0.1  # the share of the variance, above which interactions are named
_MOST_NAMED = 4
_COUNTED_UNITS = ("second", "minute", "hour", "day", "week", "month", "year")


def amount(value: float, unit: str = "") -> str:
    """A number in a sentence, with its unit."""
    return with_unit(in_digits(float(value), 3), unit)


def with_unit(number: str, unit: str) -> str:
    """A number and its unit in words, such as "3 days" or "0.2 per day"."""
    plural = unit in _COUNTED_UNITS and number != "1"
    return f"{number} {unit + 's' if plural else re.sub('^1 ?/ ?', 'per ', unit)}".strip()


def spread(row: Mapping[str, float], unit: str = "") -> str:
    """The median and the middle 90% of a row of statistics."""
    ends = f"{amount(row['q05'])} to {amount(row['q95'])}"
    return f"{amount(row['median'], unit)} (90% of the runs: {ends})"


def phrase(naming: Naming, key: str) -> str:
    """A label inside a sentence. A name without one is quoted if it could be taken for a word."""
    if naming.meaning(key):
        return in_text(naming.name(key))
    return f"‘{key}’" if key.isalpha() and key.islower() else key


def listed(items: Sequence[str]) -> str:
    """Items joined as in "a, b and c". Of many, the last ones are only counted."""
    if len(items) > _MOST_NAMED:
        items = [*items[: _MOST_NAMED - 1], f"{len(items) - _MOST_NAMED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def of_grid(effects: Mapping[str, float], naming: Naming) -> str:
    """Along which axes of a grid an output changes. The axis that matters most is first."""
    (first, share), *others = effects.items()
    if not others or not share:
        return ""
    idle = [phrase(naming, axis) for axis, part in others if part < _NEGLIGIBLE]
    text = f"Over the grid it changes most with {phrase(naming, first)} (total index {share:.2f})"
    return text + (f", and hardly with {listed(idle)}." if idle else ".")


def of_sobol(result: xr.Dataset, naming: Naming) -> str:
    """What ranked Sobol indices say: the leading parameters, idle ones, and interactions."""
    total, low, high = (result[key].values for key in ("ST", "ST_low", "ST_high"))
    words = [phrase(naming, name) for name in result["parameter"].values.tolist()]
    text = f"depends most on {words[0]} (total index {total[0]:.2f})"
    if len(words) > 1 and total[1] >= _MINOR * total[0]:
        link = ", then on" if low[0] > high[1] else " and, about as much, on"
        text += f"{link} {words[1]} ({total[1]:.2f})"
    if idle := [word for word, top in zip(words, high, strict=True) if top < _NEGLIGIBLE]:
        text += f"; {listed(idle)} hardly {'matter' if len(idle) > 1 else 'matters'}"
    if 1 - result["S1_high"].sum() > 0 and (joint := float(1 - result["S1"].sum())) > _INTERACTING:
        text += f". About {joint:.0%} of its variance comes from parameters acting together"
    return text


def of_prcc(result: xr.Dataset, naming: Naming) -> str:
    """What ranked PRCCs say: the parameters with which the output clearly rises or falls."""
    clear = (result["prcc_low"] * result["prcc_high"] > 0) & (abs(result["prcc"]) > _MINOR)
    trends = [
        f"{'rises' if value > 0 else 'falls'} with {phrase(naming, name)} (PRCC {value:.2f})"
        for name, value in result["prcc"][clear][:3].to_series().items()
    ]
    return listed(trends) if trends else "neither rises nor falls steadily with any parameter"


def of_morris(result: xr.Dataset, naming: Naming) -> str:
    """What ranked Morris effects say: the parameters whose effects are largest."""
    names, sizes = result["parameter"].values.tolist(), result["mu_star"].values
    words = [
        f"{phrase(naming, name)} (μ* = {amount(size)})"
        for name, size in zip(names[:3], sizes, strict=False)
        if size >= _MINOR * sizes[0]
    ]
    return f"has its largest elementary effects from {listed(words)}"


def by_label(result: xr.Dataset, index: str, naming: Naming) -> str:
    """Which parameter has the largest index at most of an output's labels."""
    sizes = abs(result[index]).transpose("parameter", ...).fillna(0).values
    sizes = sizes.reshape(len(sizes), -1)
    leaders = sizes[:, sizes.any(axis=0)].argmax(axis=0)
    counts = np.bincount(leaders, minlength=len(sizes))
    name = phrase(naming, str(result["parameter"].values[counts.argmax()]))
    dims = " and ".join(phrase(naming, dim) for dim in labelled_dims(result))
    share = "all" if counts.max() == len(leaders) else f"{counts.max()} of the"
    return f"depends most on {name} for {share} {len(leaders)} values of {dims}"
