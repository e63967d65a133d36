"""The expression language over the runs of a cube.

A comparison with a missing value is unknown, as in SQL. So neither `x > 1` nor `not x > 1`
picks a failed run, and `missing(x) or x > 1` does.

Numbers that differ only by round-off are equal: the third of ten values from 0.1 to 1 is
0.30000000000000004, and `beta == 0.3` and `beta <= 0.3` must both pick it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.reader import blocks, read, stored_study
from sweepcube.errors import InputError
from sweepcube.model.expression import COMPARISONS, TIME, Expr, fold, names_in, number, symbol, walk
from sweepcube.model.model import as_model
from sweepcube.model.numeric import OPERATIONS
from sweepcube.model.outputs import REDUCTIONS
from sweepcube.model.parser import FUNCTIONS
from sweepcube.model.scope import BUILT_IN, Scope, constant

_ROUND_OFF = 1e-12


def evaluate_on_runs(cube: xr.Dataset, formula: str) -> np.ndarray:
    """One value for each run. Reductions see the saved times of a stored trajectory."""
    if not isinstance(formula, str):
        raise InputError('this must be an expression in "quotes", such as "R0 > 1".')
    study = stored_study(cube)
    fixed = {**as_model(study["model"]).parameters, **study.get("parameters", {})}
    meanings = {name: number(constant(x)) for name, x in fixed.items() if name not in study["vary"]}
    stored = {
        str(name): symbol(str(name))
        for name in ("run", *cube.variables)
        if "run" in cube[name].dims
    }
    root = Scope(
        {**BUILT_IN, **meanings, **stored}, {**FUNCTIONS, **REDUCTIONS, "missing": 1}
    ).read(formula)

    names = names_in([root])
    paths = {symbol(name) for name in names if "time" in cube[name].dims}
    for node in walk([root], stop=lambda node: node.op in REDUCTIONS):
        if node is TIME or node in paths:
            name = "t" if node is TIME else node.value
            raise InputError(
                f"{name} has many values in each run. Reduce it, as in peak({name}) or at({name}, "
                f"30)."
            )
    times = cube["time"].values if "time" in cube.dims else np.empty(0)
    axes = {name: study["vary"].get(name, {}).get("values", [0]) for name in names}
    zeros = {name: _noise_at_zero(axis) for name, axis in axes.items() if min(axis) < 0 < max(axis)}
    result = np.empty(cube.sizes["run"])
    for rows in blocks(len(result), 32 * (len(names) + len(times) * (len(paths) + 1))):
        values = {name: read(cube[name].transpose("run", ...), rows) for name in names}
        for name, noise in zeros.items():
            values[name] = np.where(np.abs(values[name]) <= noise, 0.0, values[name])
        with np.errstate(all="ignore"):
            result[rows] = np.ravel(fold([root], _rule(values, times))[0])
    return result


def _noise_at_zero(axis: list[float]) -> float:
    """How far from 0 round-off can put the value of an evenly spaced axis that is meant as 0."""
    return float(4 * np.spacing(max(-min(axis), max(axis))))


def _rule(values: dict[str, np.ndarray], times: np.ndarray) -> Callable[[Expr, list[Any]], Any]:
    def rule(node: Expr, args: list[Any]) -> Any:
        if node.op == "symbol":
            return values[node.value].reshape(len(values[node.value]), -1).astype(float)
        if not node.args:
            return times[None] if node is TIME else np.array([[node.value]])
        if node.op in REDUCTIONS:
            return _reduce(node.op, args, times)[:, None]
        if node.op == "missing":
            return 1.0 - np.isfinite(args[0])
        result = OPERATIONS[node.op](*args)
        if node.op in COMPARISONS:
            result = np.where(np.isclose(args[0], args[1], _ROUND_OFF, 0), node.op != "lt", result)
        if node.op in ("and", "or"):  # one side can settle it
            known = [~np.isnan(x) & ((x != 0) == (node.op == "or")) for x in args]
            return np.where(~(known[0] | known[1]) & np.isnan(args[0] + args[1]), np.nan, result)
        if node.op in (*COMPARISONS, "not", "where"):
            judged = args[:1] if node.op == "where" else args
            return np.where(sum(map(np.isnan, judged)), np.nan, result)
        return result

    return rule


def _reduce(op: str, args: list[np.ndarray], times: np.ndarray) -> np.ndarray:
    if args[0].shape[1] != len(times):
        raise InputError(f"{op} needs a stored trajectory. Use a scalar output as it is.")
    if op == "cumulative":
        raise InputError(
            "cumulative is computed as the model is solved. Add it under [outputs]; or, at order "
            "1, use integral."
        )
    y = args[0]
    if op == "at":
        if args[1].size > 1 or not times[0] <= args[1].item() <= times[-1]:
            raise InputError(
                f"the time in at(x, time) must be a number from {times[0]:g} to {times[-1]:g}."
            )
        position = np.interp(args[1].item(), times, np.arange(len(times)))
        share = position % 1
        return np.asarray((1 - share) * y[:, int(position)] + share * y[:, int(np.ceil(position))])
    if op in ("peak_time", "first_time"):
        found = times[np.argmax(y if op == "peak_time" else y != 0, axis=1)]
        never = (op == "first_time") & ~y.any(axis=1)  # later than any time, as in an output
        return np.where(np.isnan(y).any(axis=1), np.nan, np.where(never, np.inf, found))
    if op == "integral":
        return np.asarray(np.trapezoid(y, times))
    return y[:, -1] if op == "final" else y.max(axis=1) if op == "peak" else y.min(axis=1)
