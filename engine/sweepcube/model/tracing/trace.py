"""From f(t, y, ...) to equations. Both sides of each `if` are traced, and joined by where()."""

import inspect
import numbers
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sweepcube.errors import InputError, listing
from sweepcube.model.expression import TIME, Expr, symbol, where
from sweepcube.model.numeric import evaluate
from sweepcube.model.printer import write_formulas
from sweepcube.model.tracing.rebinding import Rebinder
from sweepcube.model.tracing.tracer import DECIDE, Tracer, expression_of

_MOST_PATHS = 512
_CHECKED_TIMES = (0.0, 0.731, 17.3, 193.7)
_REMEDY = (
    "Use arithmetic, `if`, and the elementary functions of NumPy or math; or write a model file."
)
Call = Callable[[Callable[..., Any], Any, Any, Mapping[str, Any]], Any]


class _Bundle(Mapping[Any, Any]):
    """All parameters as one argument: p["beta"], p.beta, p[0] and `beta, gamma = p` all work."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values)

    def __getitem__(self, key: Any) -> Any:
        return vars(self)[key] if isinstance(key, str) else list(vars(self).values())[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(vars(self).values())

    def __len__(self) -> int:
        return len(vars(self))

    def keys(self) -> Any:
        return vars(self).keys()

    def values(self) -> Any:
        return vars(self).values()

    def items(self) -> Any:
        return vars(self).items()


def trace_function(
    function: Callable[..., Any], initial: Mapping[str, Any], parameters: Mapping[str, Any]
) -> dict[str, Any]:
    """The keys of a model file for a right-hand side in the style of solve_ivp."""
    if (
        not callable(function)
        or not isinstance(initial, Mapping)
        or not isinstance(parameters, Mapping)
    ):
        raise InputError(
            'give f(t, y, ...), then its states and parameters by name, as in {"S": 999, "I": 1}.'
        )
    call, given = _convention(function, parameters)
    scalars, traced = {}, {}
    for name, value in given.items():  # an array becomes one parameter for each entry
        array, entries = np.asarray(value), np.empty(np.shape(value), dtype=object)
        if array.dtype.kind not in "fiu":
            raise InputError(f"the parameter {name} must be a number or an array of numbers.")
        for index in np.ndindex(array.shape):
            own = "_".join([name, *map(str, index)])
            scalars[own], entries[index] = float(array[index]), Tracer(symbol(own))
        traced[name] = entries[()]
    if "t" in {*scalars, *initial}:
        raise InputError("t is the time. Give the state or parameter another name.")

    is_instance = (
        not hasattr(function, "py_func")
        and inspect.isfunction(type(function).__call__)
        and not hasattr(function, "func")
    )
    copy = Rebinder()(function.__call__ if is_instance else function)  # type: ignore[operator]

    def once() -> list[Expr]:
        states = np.array([Tracer(symbol(state)) for state in initial], dtype=object)
        result = call(copy, Tracer(TIME), states, traced)
        return [expression_of(rate) for rate in np.asarray(result, dtype=object).ravel()]

    try:
        rates = _every_path(once, len(initial))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"the function cannot be traced{_place(error)}: {error}. {_REMEDY}"
        ) from error
    _check(rates, lambda t, y: call(function, t, y, given), initial, scalars)
    texts, parts = write_formulas(rates, {*scalars, *initial})
    return {
        "parameters": scalars,
        "initial": dict(initial),
        "define": parts,
        "equations": dict(zip(initial, texts, strict=True)),
    }


def _convention(
    function: Callable[..., Any], parameters: Mapping[str, Any]
) -> tuple[Call, dict[str, Any]]:
    """How to call the function, and its parameters, with those that have a numeric default."""
    first, *extra = [None, *inspect.signature(function).parameters.values()][2:] or [None]
    if first is None:
        raise InputError("the function must take the time and the states: f(t, y, ...).")
    named = {p.name: p for p in extra if p and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    kinds = {p.kind for p in extra if p}
    needed = [name for name, p in named.items() if p.default is p.empty and name not in parameters]
    defaults = {
        n: p.default
        for n, p in named.items()
        if isinstance(p.default, numbers.Real) and not isinstance(p.default, bool)
    }
    given = {**defaults, **parameters}
    if not needed and (set(given) <= set(named) or inspect.Parameter.VAR_KEYWORD in kinds):
        return lambda f, t, y, p: f(t, y, **p), given
    if len(needed) == len(named) == 1 and parameters:
        return lambda f, t, y, p: f(t, y, _Bundle(p)), given
    if not named and inspect.Parameter.VAR_POSITIONAL in kinds:
        return lambda f, t, y, p: f(t, y, *p.values()), given
    raise InputError(
        f"after t and y the function takes ({listing(named)}), and the parameters given are "
        f"({listing(parameters)}). Give a value for each, by its name."
    )


def _every_path(once: Callable[[], list[Expr]], size: int) -> list[Expr]:
    paths = 0

    def follow(decided: dict[Expr, bool]) -> list[Expr]:
        """Take `True` at each new branch; then go back and take the other side of each."""
        nonlocal paths
        paths += 1
        if paths > _MOST_PATHS:
            raise InputError(
                f"the function has more than {_MOST_PATHS} ways through its branches. Use np.where."
            )
        taken = dict(decided)

        def decide(condition: Expr) -> bool:
            if len(taken) > _MOST_PATHS:
                raise TypeError("a loop runs for as long as a state or parameter says")
            if condition.op == "number":
                return bool(condition.value)
            return taken.setdefault(condition, True)

        token = DECIDE.set(decide)
        try:
            rates = once()
        finally:
            DECIDE.reset(token)
        if len(rates) != size:
            raise InputError(
                f"the function returns {len(rates)} rates for {size} states. Name each state in "
                f"`initial`."
            )
        while len(taken) > len(decided):
            condition, _ = taken.popitem()
            others = follow({**taken, condition: False})
            rates = [where(condition, *pair) for pair in zip(rates, others, strict=True)]
        return rates

    return follow({})


def _place(error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    outside = [
        f
        for f in frames
        if not f.filename.startswith(str(Path(__file__).parent))
        and "site-packages" not in f.filename
    ]
    return f" at line {outside[-1].lineno}, `{outside[-1].line}`" if outside else ""


def _check(
    rates: list[Expr],
    original: Callable[..., Any],
    initial: Mapping[str, Any],
    scalars: Mapping[str, float],
) -> None:
    """A function with memory or randomness traces without an error, and to something else."""
    generator = np.random.default_rng(0)
    start = np.array(
        [x if isinstance(x, numbers.Real) else 1.0 for x in initial.values()], dtype=float
    )
    for time in _CHECKED_TIMES:
        y = (start + 0.01 * (np.abs(start).max() or 1)) * generator.uniform(0.5, 1, len(start))
        try:
            with np.errstate(all="ignore"):
                expected = np.asarray(original(time, y.copy()), dtype=float).ravel()
        except (ArithmeticError, ValueError):
            continue  # outside the function's domain
        found = evaluate(rates, {**scalars, **dict(zip(initial, y, strict=True))}, time)
        if not np.allclose(
            found, expected, 1e-8, 1e-13 * np.abs(np.nan_to_num(expected)).max(), True
        ):
            raise InputError(
                "the traced equations give other values than the function does. Remove anything "
                "random, and any memory of earlier calls."
            )
