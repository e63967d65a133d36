"""How a right-hand side is called: the order of time and states, and its parameters."""

import inspect
import numbers
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, Literal, NamedTuple

from sweepcube.errors import InputError, listing

_TIMES = {"t", "tt", "ts", "time", "times", "tspan", "t_span", "day", "days", "tiempo", "tempo"}
_STATES = {"y", "y0", "ys", "state", "states", "variables", "vars", "compartments"}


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


class Signature(NamedTuple):
    """The arguments of a right-hand side, and how its parameters are passed."""

    leading: tuple[str, str]  # the names of its first two arguments
    style: Literal["names", "bundle", "sequence"]
    given: dict[str, Any]  # every parameter, with those that have a numeric default
    outside: list[str]  # the parameters that are no arguments, such as globals and attributes

    def call(self, function: Callable[..., Any], leading: Any, values: Mapping[str, Any]) -> Any:
        """Call it with the time and the states, in its own order, and these parameters."""
        own = {name: value for name, value in values.items() if name not in self.outside}
        if self.style == "names":
            return function(*leading, **own)
        return function(*leading, *([_Bundle(own)] if self.style == "bundle" else own.values()))

    def time_scores(self, states: Collection[str]) -> list[int]:
        """For the first two arguments, how much the name looks like time: 2 for certain."""

        def score(name: str) -> int:
            bare = name.strip("_")
            if name in states or bare.lower() in _STATES:
                return -1
            return 2 if bare in _TIMES else int(bare.lower() in _TIMES or not bare)

        return list(map(score, self.leading))


def signature_of(function: Callable[..., Any], parameters: Mapping[str, Any]) -> Signature:
    """The way to pass these parameters to a function."""
    arguments = list(inspect.signature(function).parameters.values())
    if len(arguments) < 2:
        raise InputError("the function must take the time and the states: f(t, y, ...).")
    leading, extra = (arguments[0].name, arguments[1].name), arguments[2:]
    named = {p.name: p for p in extra if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    kinds = {p.kind for p in extra}
    needed = [name for name, p in named.items() if p.default is p.empty and name not in parameters]
    defaults = {
        name: p.default
        for name, p in named.items()
        if isinstance(p.default, numbers.Real) and not isinstance(p.default, bool)
    }
    given = {**defaults, **parameters}
    if not needed and (set(given) <= set(named) or inspect.Parameter.VAR_KEYWORD in kinds):
        return Signature(leading, "names", given, [])
    if len(needed) == len(named) == 1 and parameters:
        return Signature(leading, "bundle", given, [])
    if not named and inspect.Parameter.VAR_POSITIONAL in kinds:
        return Signature(leading, "sequence", given, [])
    if not needed:
        return Signature(leading, "names", given, [name for name in given if name not in named])
    raise InputError(
        f"after the time and the states the function takes ({listing(named)}), and the parameters "
        f"given are ({listing(parameters)}). Give a value for each, by its name."
    )
