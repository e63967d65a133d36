"""Checking the tables of a file against pydantic classes, with a plain message for each fault."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, model_validator

from sweepcube.errors import InputError, place_of, suggest

_PLAIN_WORDS = {
    "dict_type": "this must be a table",
    "model_type": "this must be a table",
    "list_type": "this must be a list, in [brackets]",
    "string_type": 'this must be text, in "quotes"',
    "bool_type": "this must be true or false",
}


def _unwrapped(value: Any) -> Any:
    """The number in an array of no dimensions, such as `cube.beta[0]`."""
    return value.item() if getattr(value, "shape", None) == () else value


def as_names(value: Any) -> list[str]:
    """Names from a list, or from text that separates them by commas."""
    names = value.split(",") if isinstance(value, str) else value
    names = list(names) if isinstance(names, Iterable) else [None]
    if not all(isinstance(name, str) for name in names):
        raise InputError("give a name, or a list of names.")
    return [name.strip() for name in names]


def as_table(value: Any) -> dict[str, Any]:
    """A dict from anything that has `items`. None gives an empty one."""
    if value is not None and not hasattr(value, "items"):
        raise InputError('give the parameters by name, as in {"beta": 0.3}.')
    return {} if value is None else {str(key): item for key, item in value.items()}


def as_number(value: Any, *, finite: bool = True) -> float:
    """A float from any real number, NumPy's too, but not from text or a truth value."""
    value = _unwrapped(value)
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        raise InputError("this must be a number, with no quotes.")
    try:
        number = float(value)
    except OverflowError:
        number = math.nan
    if math.isnan(number) or (finite and math.isinf(number)):
        raise InputError("this must be a finite number.")
    return number


def as_positive(value: Any) -> float:
    """A number above 0."""
    if as_number(value) <= 0:
        raise InputError("this must be above 0.")
    return float(value)


def as_count(value: Any, least: int = 1) -> int:
    """A whole number, which may be written as 1e6."""
    value = _unwrapped(value)
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole or as_number(value).is_integer()) or value < least:
        raise InputError(f"this must be a whole number, {least} or more.")
    return int(value)


def as_formula(value: Any) -> float | str:
    """A number, or the text of an expression."""
    if isinstance(value := _unwrapped(value), str):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError('this must be a number, or an expression in "quotes".')
    return as_number(value)


def keyword(value: Any, choices: Sequence[str]) -> str:
    """One of the choices, in any letter case."""
    if not isinstance(value, str) or value.strip().lower() not in choices:
        raise InputError(f"this is not one of the choices. {suggest(value, choices)}")
    return value.strip().lower()


def one_of(*choices: str) -> PlainValidator:
    """A validator for a keyword."""
    return PlainValidator(lambda value: keyword(value, choices))


Number = Annotated[Any, PlainValidator(lambda value: as_number(value))]
Positive = Annotated[Any, PlainValidator(as_positive)]
Count = Annotated[Any, PlainValidator(lambda value: as_count(value))]
Formula = Annotated[Any, PlainValidator(as_formula)]


class _UnknownKeyError(ValueError):
    def __init__(self, key: str, value: Any, known: list[str]) -> None:
        super().__init__(f"this key is not known. {suggest(key, known)}")
        self.key = key
        self.value = value


class Section(BaseModel):
    """A table with a fixed set of keys."""

    model_config = ConfigDict(frozen=True, defer_build=True, protected_namespaces=())

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        for key, value in table.items():
            if key not in cls.model_fields:
                raise _UnknownKeyError(key, value, list(cls.model_fields))
        return {key: value for key, value in table.items() if value is not None}

    @classmethod
    def checked(cls, table: Any) -> Self:
        """The section, or an `InputError` for the first fault in the table."""
        try:
            return cls.model_validate(table)
        except ValidationError as errors:
            raise _plain_error(errors.errors()[0]) from None

    @classmethod
    def checked_within(cls, table: Any) -> Self:
        """Check a table that is the value of a key. The error leaves its place to the caller."""
        try:
            return cls.checked(table)
        except InputError as error:
            raise InputError(str(error)) from None

    def to_table(self) -> dict[str, Any]:
        """The keys that differ from their defaults, as plain data."""
        return self.model_dump(exclude_defaults=True)


def _plain_error(error: Any) -> InputError:
    path = [str(part) for part in error["loc"] if not isinstance(part, int)]
    value, cause = error["input"], error.get("ctx", {}).get("error")
    if error["type"] == "missing":
        table = f"[{'.'.join(path[:-1])}]" if path[:-1] else ""
        return InputError(f"the key '{path[-1]}' is missing. Add it.", place=table)
    if isinstance(cause, _UnknownKeyError):
        path, value = [*path, cause.key], cause.value
    if isinstance(cause, InputError) and cause.place.startswith(f"[{'.'.join(path)}]"):
        return cause  # it names a key of this table already
    problem = str(cause) if cause else _PLAIN_WORDS.get(error["type"], error["msg"].lower()) + "."
    return InputError(problem, place=place_of(".".join(path[:-1]), path[-1], value) if path else "")
