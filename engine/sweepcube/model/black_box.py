"""A Python function as a model: calling it, and what it returns.

Processes that only call the function import no more of sweepcube than this.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_LONGEST_TEXT = 500


class Results(NamedTuple):
    """What some calls gave."""

    values: dict[str, np.ndarray]  # on (call, ...); NaN for a call that raised an exception
    exceptions: dict[int, str]  # by call


@dataclass(frozen=True)
class BlackBox:
    """A function of named parameters that returns a dict of numbers or arrays."""

    function: Callable[..., Any]
    vectorized: bool
    integers: frozenset[str]  # parameters that it gets as an int, where their value is whole
    shapes: dict[str, tuple[int, ...]] | None = None  # of the results, once a trial has shown them
    times: tuple[float, ...] = ()

    def call(self, fixed: Mapping[str, float], varied: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """The results of one call, on (run, ...). Unless it is vectorized, that is one run."""
        runs = len(next(iter(varied.values()), [0]))
        numbers = {**fixed, **{name: float(values[0]) for name, values in varied.items()}}
        arguments: dict[str, Any] = {
            name: int(value) if name in self.integers and float(value).is_integer() else value
            for name, value in numbers.items()
        }
        if self.vectorized:  # copies, as it may change them
            arguments |= {name: values.copy() for name, values in varied.items()}
        result = self.function(**arguments)
        if not hasattr(result, "items"):
            raise TypeError(
                f'the function returned {type(result).__name__}. Return a dict, as in {{"y": y}}'
            )
        arrays = {}
        for key, value in result.items():
            if isinstance(value, float):  # the usual case, and a cheap function is called often
                arrays[str(key)] = np.full(runs, value)
                continue
            if np.asarray(value).dtype.kind not in "biuf":
                raise TypeError(f"the result '{key}' is neither a real number nor an array of them")
            array: np.ndarray = np.ma.asarray(value, dtype=float).filled(np.nan)
            if not self.vectorized or not array.ndim or (key == "time" and array.ndim == 1):
                array = np.broadcast_to(array, (runs, *array.shape))
            elif len(array) != runs:
                raise ValueError(f"the first axis of the result '{key}' must be the runs")
            arrays[str(key)] = array
        return arrays

    def call_each(self, fixed: Mapping[str, float], names: list[str], rows: np.ndarray) -> Results:
        """The results for rows on (parameter, run). An exception fails its own run alone."""
        results = self.no_results(rows.shape[1])
        count = rows.shape[1]
        todo = [(0, count)] if self.vectorized else [(run, run + 1) for run in range(count)]
        for start, stop in todo if count else ():
            try:
                found = self.call(fixed, dict(zip(names, rows[:, start:stop], strict=True)))
                self._check(found)
            except (Exception, SystemExit) as error:
                if stop - start > 1:
                    todo += [(start, middle := (start + stop) // 2), (middle, stop)]
                else:
                    results.exceptions[start] = exception_text(error)
                continue
            for key, values in results.values.items():
                values[start:stop] = found[key]
        return results

    def no_results(self, runs: int) -> Results:
        """Results that are all NaN."""
        shapes = (self.shapes or {}).items()
        return Results({key: np.full((runs, *shape), np.nan) for key, shape in shapes}, {})

    def _check(self, found: dict[str, np.ndarray]) -> None:
        for key, shape in (self.shapes or {}).items():
            if key not in found:
                raise ValueError(f"the result lacks '{key}', which the first call had")
            if found[key].shape[1:] != shape:
                raise ValueError(
                    f"the result '{key}' has the shape {found[key].shape[1:]}, and had {shape} in "
                    "the first call"
                )
        if "time" in found and found["time"][0].tolist() != list(self.times):
            raise ValueError("the result 'time' differs from that of the first call")


def exception_text(error: BaseException) -> str:
    """An exception as one line of printable text."""
    text = " ".join(f"{type(error).__name__}: {error}".split())
    return "".join(c if c.isprintable() else "?" for c in text[:_LONGEST_TEXT])
