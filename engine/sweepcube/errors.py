"""Errors and warnings, and the pieces that their messages are made of."""

import difflib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

_LONGEST_QUOTE = 120
_MOST_LISTED = 20


class SweepcubeError(Exception):
    """The base of every error that sweepcube raises on purpose. Its text names the remedy.

    Examples:
        >>> import sweepcube as sc
        >>> try:
        ...     sc.Model.load("sirr")
        ... except sc.SweepcubeError as error:
        ...     print(error)
        'sirr' is neither a built-in model nor a file. Did you mean 'sir'?
    """


class InputError(SweepcubeError, ValueError):
    """Something that the user gave cannot be used. The message names it and the remedy."""

    def __init__(self, problem: str, *, place: str = "", source: str = "") -> None:
        super().__init__(problem)
        self.problem = problem
        self.place = place
        self.source = source

    def __str__(self) -> str:
        return ": ".join(part for part in (self.source, self.place, self.problem) if part)


class SweepcubeWarning(UserWarning):
    """A result that needs a second look. It is the category of every warning.

    Attributes:
        code: The kind of warning, such as "cut-off". A code stays the same when its text changes.

    Examples:
        >>> import warnings
        >>> import sweepcube as sc
        >>> with warnings.catch_warnings(action="error", category=sc.SweepcubeWarning):
        ...     sc.simulate("sir", 10, step=0.1)
        Traceback (most recent call last):
        sweepcube.errors.SweepcubeWarning: step = 0.1 is not used, as taylor is adaptive. ...
    """

    code: str = ""


@contextmanager
def reading(source: object) -> Iterator[None]:
    """Name the file in any input error that does not name one yet."""
    try:
        yield
    except InputError as error:
        error.source = error.source or str(source or "")
        raise


@contextmanager
def at_key(table: str, key: str, value: Any) -> Iterator[None]:
    """Name the key and its value in any input error that does not name one yet."""
    try:
        yield
    except InputError as error:
        if not error.source:
            error.place = error.place or place_of(table, key, value)
        raise


def place_of(table: str, key: str, value: Any) -> str:
    """An entry as it would stand in a TOML file."""
    entry = f"{shorten(str(key))} = {shorten(_as_toml(value))}"
    return f"[{table}] {entry}" if table else entry


def shorten(text: str) -> str:
    """The text, cut to a length that suits a message."""
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 run" or "2,048 runs"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listing(names: Iterable[str]) -> str:
    """Names separated by commas, cut to a length that suits a message."""
    items = list(names)
    return ", ".join(items[:_MOST_LISTED]) + (", ..." if len(items) > _MOST_LISTED else "")


def suggest(name: object, choices: Iterable[str]) -> str:
    """A sentence that offers the closest choice, or lists them all."""
    known = list(choices)
    text = shorten(str(name))
    by_lower = {choice.lower(): choice for choice in reversed(known)}
    close = difflib.get_close_matches(text.lower(), by_lower, n=1)
    if close:
        return f"Did you mean '{by_lower[close[0]]}'?"
    return f"Choose from: {listing(known)}." if known else "There are none to choose from."


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{k} = {_as_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_as_toml, value[:_MOST_LISTED])) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
