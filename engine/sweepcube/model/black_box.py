"""A Python function as a model: calling it, and what it returns.

Processes that only call the function import no more of sweepcube than this.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

Exceptions = dict[int, str]  # the text of each, by the position of its run

_LONGEST_TEXT = 500


class Results(NamedTuple):
    """What some calls gave."""

    values: dict[str, np.ndarray]  # on (run, ...); NaN for a run that raised an exception
    exceptions: Exceptions


@dataclass(frozen=True)
class BlackBox:
    """A function of named parameters that returns a dict of numbers or arrays."""

    function: Callable[..., Any]
    vectorized: bool
    integers: frozenset[str]  # parameters that it gets as an int, where their value is whole
    # A trial call shows the rest.
    outputs: tuple[str, ...] = ()  # the key of each output's result
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)  # by key
    times: tuple[float, ...] = ()

    def is_path(self, key: str) -> bool:
        """Whether a result is a trajectory, as its last axis is as long as the times."""
        return self.shapes[key][-1:] == (len(self.times),)

    @property
    def saved_times(self) -> np.ndarray:
        """The times of the trajectories, or none if there is no trajectory."""
        return np.array(self.times if any(map(self.is_path, self.outputs)) else ())

    def call(self, fixed: Mapping[str, float], varied: Mapping[str, np.ndarray]) -> dict[str, Any]:
        """The results of one call, on (run, ...). Only a vectorized function has several runs."""
        runs = len(next(iter(varied.values()), [0]))
        numbers = {**fixed, **{name: float(values[0]) for name, values in varied.items()}}
        arguments: dict[str, Any] = {
            name: int(value) if name in self.integers and float(value).is_integer() else value
            for name, value in numbers.items()
        }
        if self.vectorized:  # It gets copies, as it may change them.
            arguments |= {name: values.copy() for name, values in varied.items()}
        result = self.function(**arguments)
        if not hasattr(result, "items"):
            raise TypeError(
                f'the function returned {type(result).__name__}. Return a dict, as in {{"y": y}}'
            )
        arrays = {}
        for key, value in result.items():
            if isinstance(value, float):  # A shortcut, as a cheap function is called often.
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
        count = rows.shape[1]
        results = self.no_results(count)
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
        return Results({k: np.full((runs, *shape), np.nan) for k, shape in self.shapes.items()}, {})

    def tables(self, results: Results) -> tuple[np.ndarray, np.ndarray]:
        """The outputs' scalars on (entry, run), and their trajectories on (entry, run, time)."""
        runs, times = len(results.values[self.outputs[0]]), len(self.saved_times)
        scalars, paths = [np.empty((0, runs))], [np.empty((0, runs, times))]
        for key in self.outputs:
            values, size = results.values[key], math.prod(self.shapes[key])
            if self.is_path(key):
                paths.append(values.reshape(runs, size // times, times).swapaxes(0, 1))
            else:
                scalars.append(values.reshape(runs, size).T)
        return np.ascontiguousarray(np.vstack(scalars)), np.ascontiguousarray(np.vstack(paths))

    def _check(self, found: dict[str, np.ndarray]) -> None:
        for key, shape in self.shapes.items():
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
