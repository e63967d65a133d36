"""The distributions, each as a map from (0, 1) to values: its quantile function."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy  # its submodules load on first use, and reading a cube needs none of them

from sweepcube.design.conventions import BY_MOMENTS, conversion
from sweepcube.errors import InputError, listing, suggest
from sweepcube.files.sections import as_number

# A Sobol point can be exactly 0, where an unbounded distribution has no finite value.
EDGE = 2.0**-32
_LARGEST_WHOLE = 2**53  # up to which a double holds every whole number


def _normal(u: np.ndarray, mean: float, sd: float) -> np.ndarray:
    return scipy.special.ndtri(np.clip(u, EDGE, 1 - EDGE)) * sd + mean


def _truncnormal(u: np.ndarray, mean: float, sd: float, low: float, high: float) -> np.ndarray:
    u = np.clip(u, EDGE * math.isinf(low), 1 - EDGE * math.isinf(high))
    return scipy.stats.truncnorm.ppf(u, (low - mean) / sd, (high - mean) / sd, loc=mean, scale=sd)


def _loguniform(u: np.ndarray, low: float, high: float) -> np.ndarray:
    return np.exp(np.log(low) + u * (np.log(high) - np.log(low)))


def _triangular(u: np.ndarray, low: float, mode: float, high: float) -> np.ndarray:
    peak = (mode - low) / (high - low)
    share = np.where(u < peak, np.sqrt(peak * u), 1 - np.sqrt((1 - peak) * (1 - u)))
    return share * (high - low) + low


def _pert(u: np.ndarray, low: float, mode: float, high: float) -> np.ndarray:
    """The beta distribution with this mode and the mean (low + 4 mode + high) / 6."""
    peak = (mode - low) / (high - low)
    return scipy.special.betaincinv(1 + 4 * peak, 5 - 4 * peak, u) * (high - low) + low


class _Family(NamedTuple):
    required: tuple[str, ...]
    optional: dict[str, float]
    quantile: Callable[..., np.ndarray]


FAMILIES = {
    "uniform": _Family(("low", "high"), {}, lambda u, low, high: u * (high - low) + low),
    "loguniform": _Family(("low", "high"), {}, _loguniform),
    "normal": _Family(("mean", "sd"), {}, _normal),
    "truncnormal": _Family(("mean", "sd"), {"low": -math.inf, "high": math.inf}, _truncnormal),
    "lognormal": _Family(("mu", "sigma"), {}, lambda u, mu, sigma: np.exp(_normal(u, mu, sigma))),
    "triangular": _Family(("low", "mode", "high"), {}, _triangular),
    "pert": _Family(("low", "mode", "high"), {}, _pert),
    "beta": _Family(
        ("a", "b"),
        {"low": 0.0, "high": 1.0},
        lambda u, a, b, low, high: scipy.special.betaincinv(a, b, u) * (high - low) + low,
    ),
    "gamma": _Family(
        ("shape", "scale"), {}, lambda u, shape, scale: scipy.special.gammaincinv(shape, u) * scale
    ),
    "weibull": _Family(
        ("shape", "scale"),
        {"low": 0.0},
        lambda u, shape, scale, low: (-scipy.special.log1p(-u)) ** (1 / shape) * scale + low,
    ),
    "integer": _Family(
        ("low", "high"), {}, lambda u, low, high: np.floor(u * (high - low + 1)) + low
    ),
}
_POSITIVE = ("sd", "sigma", "a", "b", "shape", "scale")
_CHOICES_NAMES = ("choice", "choices", "categorical", "discrete", "bernoulli")


@dataclass(frozen=True)
class Distribution:
    """A family, and a value for each of its arguments."""

    family: str
    arguments: dict[str, float]

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the range, which may be infinite."""
        least = 0.0 if self.family in ("lognormal", "gamma") else -math.inf
        return self.arguments.get("low", least), self.arguments.get("high", math.inf)

    def quantile(self, u: np.ndarray) -> np.ndarray:
        """The values below which the shares `u` lie. Round-off never leaves the bounds."""
        values = FAMILIES[self.family].quantile(u, **self.arguments)
        return np.clip(values, *self.bounds, out=values)

    def reach(self, draws: int) -> tuple[float, float]:
        """The bounds or, for an open end, a value that `draws` draws pass one time in 100."""
        share = 0.01 / draws
        likely = self.quantile(np.array([share, 1 - share]))
        low, high = self.arguments.get("low", -math.inf), self.arguments.get("high", math.inf)
        return (low if low > -math.inf else likely[0]), (high if high < math.inf else likely[1])

    def to_table(self) -> dict[str, Any]:
        """Its entry under [vary]."""
        finite = {key: value for key, value in self.arguments.items() if math.isfinite(value)}
        return {"dist": self.family, **finite}


def read_distribution(family: Any, given: Mapping[str, Any]) -> Distribution:
    """Check a family's name and arguments."""
    if not isinstance(family, str) or family not in FAMILIES:
        remedy = suggest(family, FAMILIES)
        if family in _CHOICES_NAMES:
            remedy = "Write { choices = [0, 1], weights = [0.7, 0.3] }, with no dist."
        raise InputError(f"there is no distribution '{family}'. {remedy}")
    if family in BY_MOMENTS and ("mean" in given or "sd" in given):
        given = _from_moments(family, given)
    required, optional, _ = FAMILIES[family]
    known = [*required, *optional]
    note = " These are the mean and sd of the logarithm." if family == "lognormal" else ""
    arguments = dict(optional)
    for key, value in given.items():
        if key not in known:
            # Only a slip of the pen stands for one of the keys that every entry may have.
            common = difflib.get_close_matches(
                key, ["dist", "group", "relative", "values", "choices"], 1, 0.75
            )
            remedy = conversion(family, key, given) or note.strip() or suggest(key, common or known)
            raise InputError(f"{family} takes {listing(known)}, not '{key}'. {remedy}")
        try:
            arguments[key] = as_number(value, finite=math.isfinite(optional.get(key, 0)))
        except InputError as error:
            raise InputError(error.problem.replace("this", key, 1)) from None
        if key in _POSITIVE and arguments[key] <= 0:
            raise InputError(f"{key} must be above 0.")
    missing = [key for key in required if key not in arguments]
    if missing:
        raise InputError(f"{family} needs {listing(missing)} too.{note}")

    distribution = Distribution(family, {key: arguments[key] for key in known})
    low, high = distribution.bounds
    if low > high:
        raise InputError(f"the range is reversed. Put the lower end first: [{high:g}, {low:g}].")
    if low == high:
        raise InputError("the range is empty. Widen it, or fix the value under [parameters].")
    if family == "integer" and not all(is_whole(np.array([low, high]))):
        raise InputError("low and high must be whole numbers. Both are among the values.")
    if family == "loguniform" and low <= 0:
        raise InputError("loguniform needs low above 0. Raise it, or use uniform.")
    if not low <= arguments.get("mode", low) <= high:
        raise InputError("mode must lie between low and high.")
    with np.errstate(all="ignore"):
        if not np.isfinite(distribution.quantile(np.array([EDGE, 1 - EDGE]))).all():
            raise InputError(f"its values overflow. Narrow the distribution.{note}")
    return distribution


def is_whole(values: np.ndarray) -> np.ndarray:
    """Whether each value is a whole number, and small enough to be exact."""
    return np.asarray((values == np.rint(values)) & (np.abs(values) <= _LARGEST_WHOLE))


def _from_moments(family: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The keys, with the family's own arguments in place of the mean and sd of its values."""
    own = FAMILIES[family].required
    of_what = ", those of the logarithm" if family == "lognormal" else ""
    forms = (
        f"{family} takes either mean and sd, those of its values, or {' and '.join(own)}{of_what}."
    )
    if not {"mean", "sd"} <= set(given) or set(own) & set(given):
        raise InputError(f"{forms} Give one of these pairs.")
    others = dict(given)
    mean, sd = as_number(others.pop("mean")), as_number(others.pop("sd"))
    if min(mean, sd) <= 0:
        raise InputError(f"mean and sd must be above 0: {forms}")
    try:
        return {**BY_MOMENTS[family](mean, sd), **others}
    except OverflowError:
        raise InputError("mean and sd are too far apart. Check them.") from None
