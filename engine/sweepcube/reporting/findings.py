"""What a report has found, in plain sentences. Each says no more than the tables below it."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from sweepcube.cube.labels import SCENARIO
from sweepcube.files.markup import in_digits
from sweepcube.model.naming import Naming, in_text
from sweepcube.reporting.ranking import ranked, style_of
from sweepcube.sensitivity.responses import labelled_dims

_NEGLIGIBLE = 0.01  # a total index
_MINOR = 0.1  # of the leading index: a second parameter below this is not named
_INTERACTING = 0.1  # the share of the variance, above which interactions are named
_VAGUE = 0.5  # the width of an interval of a total index
_MOST_NAMED = 4
_COUNTED_UNITS = ("second", "minute", "hour", "day", "week", "month", "year")


def amount(value: float, unit: str = "") -> str:
    """A number in a sentence, with its unit."""
    return with_unit(in_digits(float(value), 3), unit)


def with_unit(number: str, unit: str) -> str:
    """Such as "3 days" and "0.2 per day"."""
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
    """Such as "a, b and c"."""
    if len(items) > _MOST_NAMED:
        items = [*items[: _MOST_NAMED - 1], f"{len(items) - _MOST_NAMED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def of_indices(result: xr.Dataset, naming: Naming, whole_trajectory: bool) -> str:
    """Which parameters matter, in the first scenario. Empty if the indices are in doubt."""
    opening = "Over the whole trajectory it" if whole_trajectory else "It"
    if SCENARIO in result.dims:
        first = phrase(naming, str(result[SCENARIO].values[0]))
        opening, result = (
            f"In {first}, {opening[0].lower()}{opening[1:]}",
            result.isel({SCENARIO: 0}),
        )
    if "time" in result.dims or (result["reason"] != "").all() or result.attrs["warnings"]:
        return ""
    if "ST" in result and (result["ST_high"] - result["ST_low"]).max() > _VAGUE:
        return "There are too few runs to rank its parameters."
    if labelled_dims(result):
        return f"{opening} {_by_label(result, naming)}."
    tell = {"sobol": _of_sobol, "prcc": _of_prcc, "morris": _of_morris}[result.attrs["kind"]]
    return f"{opening} {tell(result, naming)}."


def of_grid(effects: Mapping[str, float], naming: Naming) -> str:
    """Along which axes of a grid an output changes. The axis that matters most is first."""
    (first, share), *others = effects.items()
    if not others or not share:
        return ""
    idle = [phrase(naming, axis) for axis, part in others if part < _NEGLIGIBLE]
    text = f"Over the grid it changes most with {phrase(naming, first)} (total index {share:.2f})"
    return text + (f", and hardly with {listed(idle)}." if idle else ".")


def _of_sobol(result: xr.Dataset, naming: Naming) -> str:
    names = ranked(result)
    total, low, high = (result[k].sel(parameter=names).values for k in ("ST", "ST_low", "ST_high"))
    words = [phrase(naming, name) for name in names]
    text = f"depends most on {words[0]} (total index {total[0]:.2f})"
    if len(names) > 1 and total[1] >= _MINOR * total[0]:
        link = ", then on" if low[0] > high[1] else " and, about as much, on"
        text += f"{link} {words[1]} ({total[1]:.2f})"
    if idle := [word for word, top in zip(words, high, strict=True) if top < _NEGLIGIBLE]:
        text += f"; {listed(idle)} hardly {'matter' if len(idle) > 1 else 'matters'}"
    if 1 - result["S1_high"].sum() > 0 and (joint := float(1 - result["S1"].sum())) > _INTERACTING:
        text += f". About {joint:.0%} of its variance comes from parameters acting together"
    return text


def _of_prcc(result: xr.Dataset, naming: Naming) -> str:
    clear = [
        (name, float(one["prcc"]))
        for name in ranked(result)
        if (one := result.sel(parameter=name))["prcc_low"] * one["prcc_high"] > 0
        and abs(one["prcc"]) > _MINOR
    ]
    trends = [
        f"{'rises' if value > 0 else 'falls'} with {phrase(naming, name)} (PRCC {value:.2f})"
        for name, value in clear[:3]
    ]
    return listed(trends) if trends else "neither rises nor falls steadily with any parameter"


def _of_morris(result: xr.Dataset, naming: Naming) -> str:
    names = ranked(result)
    sizes = result["mu_star"].sel(parameter=names).values
    words = [
        f"{phrase(naming, name)} (μ* = {amount(size)})"
        for name, size in zip(names[:3], sizes, strict=False)
        if size >= _MINOR * sizes[0]
    ]
    return f"has its largest elementary effects from {listed(words)}"


def _by_label(result: xr.Dataset, naming: Naming) -> str:
    sizes = abs(result[style_of(result).columns[0]]).transpose("parameter", ...).fillna(0).values
    sizes = sizes.reshape(len(sizes), -1)
    leaders = sizes[:, sizes.any(axis=0)].argmax(axis=0)
    counts = np.bincount(leaders, minlength=len(sizes))
    name = phrase(naming, str(result["parameter"].values[counts.argmax()]))
    dims = " and ".join(phrase(naming, dim) for dim in labelled_dims(result))
    share = "all" if counts.max() == len(leaders) else f"{counts.max()} of the"
    return f"depends most on {name} for {share} {len(leaders)} values of {dims}"
