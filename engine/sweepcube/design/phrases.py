"""An entry of [vary], in words."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sweepcube.design.distributions import read_distribution
from sweepcube.files.markup import in_digits

_PHRASES = {
    "uniform": "evenly from {low} to {high}",
    "loguniform": "from {low} to {high}, evenly on a logarithmic scale",
    "normal": "normal, with mean {mean} and standard deviation {sd}",
    "truncnormal": "normal with mean {mean} and standard deviation {sd}, cut off{ends}",
    "lognormal": "log-normal, with median {median}; 95% lies from {least} to {most}",
    "triangular": "triangular from {low} to {high}, most likely {mode}",
    "pert": "PERT from {low} to {high}, most likely {mode}",
    "beta": "beta with shapes {a} and {b}, from {low} to {high}",
    "gamma": "gamma with shape {shape} and scale {scale}; 95% lies from {least} to {most}",
    "weibull": "Weibull with shape {shape} and scale {scale}; 95% lies from {least} to {most}",
    "integer": "a whole number from {low} to {high}",
}
_MOST_LISTED = 8


def in_words(entry: Mapping[str, Any]) -> str:
    """A phrase for an entry of [vary], as a cube stores it."""
    group = f", in the group {entry['group']}" if "group" in entry else ""
    if "values" in entry:
        values = entry["values"]
        if len(values) <= _MOST_LISTED:
            return _listed(values)
        return f"{len(values):,} values from {in_digits(min(values))} to {in_digits(max(values))}"
    if "choices" in entry:
        weights = f"with the weights {_listed(entry['weights'])}" if "weights" in entry else ""
        return f"one of {_listed(entry['choices'])}, {weights or 'equally likely'}{group}"
    given = {key: value for key, value in entry.items() if key not in ("dist", "group")}
    distribution = read_distribution(entry["dist"], given)
    quantiles = distribution.quantile(np.array([0.025, 0.5, 0.975])).tolist()
    numbers = distribution.arguments | dict(
        zip(("least", "median", "most"), quantiles, strict=True)
    )
    ends = [
        f" {word} {in_digits(end)}"
        for word, end in zip(("below", "above"), distribution.bounds, strict=True)
        if math.isfinite(end)
    ]
    texts = {key: in_digits(value) for key, value in numbers.items()}
    return _PHRASES[entry["dist"]].format(**texts, ends=" and".join(ends) or " nowhere") + group


def _listed(values: list[float]) -> str:
    shown = ", ".join(f"{value:.6g}" for value in values[:_MOST_LISTED])
    return shown + (", ..." if len(values) > _MOST_LISTED else "")
