"""The arguments that other books and libraries give to the distributions, and how to convert."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

_ENDS = {
    **dict.fromkeys(("min", "minimum", "lower", "left"), "low"),
    **dict.fromkeys(("max", "maximum", "upper", "right"), "high"),
}
_NORMAL = {"mu": "mean", "loc": "mean", "sigma": "sd", "scale": "sd", "std": "sd", "stdev": "sd"}
_RENAMED = {
    "uniform": {"a": "low", "b": "high"},
    "loguniform": {"a": "low", "b": "high"},
    "normal": _NORMAL,
    "truncnormal": _NORMAL,
    "lognormal": {"meanlog": "mu", "sdlog": "sigma", "s": "sigma"},
    "triangular": {"peak": "mode"},
    "pert": {"peak": "mode", "likely": "mode", "most_likely": "mode"},
    "integer": {"a": "low", "b": "high"},
    "beta": {"alpha": "a", "beta": "b", "shape1": "a", "shape2": "b"},
    "gamma": {"alpha": "shape", "a": "shape", "k": "shape", "theta": "scale"},
    "weibull": {"k": "shape", "c": "shape", "loc": "low"},
}


class _Conversion(NamedTuple):
    families: tuple[str, ...]
    keys: tuple[str, ...]
    formula: str
    convert: Callable[..., dict[str, float]]


def _lognormal(mean: float, sd: float) -> dict[str, float]:
    variance = math.log1p((sd / mean) ** 2)
    return {"mu": math.log(mean) - variance / 2, "sigma": math.sqrt(variance)}


def _gamma(mean: float, sd: float) -> dict[str, float]:
    return {"shape": (mean / sd) ** 2, "scale": sd**2 / mean}


# The families that may be given by the mean and sd of their values, in place of their arguments.
BY_MOMENTS = {"gamma": _gamma, "lognormal": _lognormal}


def _beta(mean: float, sd: float) -> dict[str, float]:
    size = mean * (1 - mean) / sd**2 - 1
    return {"a": mean * size, "b": (1 - mean) * size} if size > 0 else {}


def _root(variance: float) -> dict[str, float]:
    return {"sd": math.sqrt(variance)}


_NORMALS = ("normal", "truncnormal")
_CONVERSIONS = [
    _Conversion(("gamma", "weibull"), ("rate",), "scale is 1 / rate", lambda x: {"scale": 1 / x}),
    _Conversion(("lognormal",), ("median",), "mu is log(median)", lambda x: {"mu": math.log(x)}),
    _Conversion(("lognormal",), ("scale",), "mu is log(scale)", lambda x: {"mu": math.log(x)}),
    _Conversion(("lognormal",), ("gsd",), "sigma is log(gsd)", lambda x: {"sigma": math.log(x)}),
    _Conversion(
        ("beta",),
        ("mean", "sd"),
        "on [0, 1], a is mean n and b is (1 - mean) n, where n is mean (1 - mean) / sd^2 - 1",
        _beta,
    ),
    _Conversion(_NORMALS, ("var",), "sd is sqrt(var)", _root),
    _Conversion(_NORMALS, ("variance",), "sd is sqrt(variance)", _root),
    _Conversion(_NORMALS, ("tau",), "sd is 1 / sqrt(tau)", lambda x: _root(1 / x)),
    _Conversion(_NORMALS, ("precision",), "sd is 1 / sqrt(precision)", lambda x: _root(1 / x)),
    _Conversion(
        ("uniform",),
        ("loc", "scale"),
        "low is loc, and high is loc + scale",
        lambda loc, scale: {"low": loc, "high": loc + scale},
    ),
]


def conversion(family: str, key: str, given: Mapping[str, Any]) -> str | None:
    """How to say what a foreign argument says, or None if it is not a known one."""
    if family in ("gamma", "weibull") and key in ("beta", "b", "lambda"):
        return f"Books differ on {key}: it is either scale, or a rate, and then scale is 1 / {key}."
    ours = _RENAMED[family].get(key) or _ENDS.get(key, key)
    if ours in ("low", "high") and family == "normal":
        return 'For bounds, use dist = "truncnormal", with low and high.'
    unbounded = family in ("lognormal", "gamma") or (family, ours) == ("weibull", "high")
    if ours in ("low", "high") and unbounded:
        return "It cannot be cut off. Remove the bound, or use beta, which has low and high."
    if ours != key:
        return f"Did you mean '{ours}'?"
    for rule in _CONVERSIONS:
        if family in rule.families and key in rule.keys:
            try:
                values = rule.convert(*(given[name] for name in rule.keys))
            except (KeyError, TypeError, ValueError, ArithmeticError):
                values = {}
            entries = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
            return f"Here {rule.formula}" + (f": write {entries}." if entries else ".")
    return None
