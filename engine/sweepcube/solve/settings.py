"""The [time] and [solver] tables."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WrapValidator

from sweepcube import limits
from sweepcube.errors import InputError, at_key
from sweepcube.files.sections import Count, Positive, Section, as_number

DEFAULT_MAX_STEPS = 100_000
# Raise it, and the format of cubes, whenever "auto" comes to choose otherwise. A stored sweep then
# goes on as it began.
LATEST_EDITION = 2
TIGHTEST_RTOL = 1e-13


def _as_rtol(value: Any) -> float:
    if not TIGHTEST_RTOL <= as_number(value) <= 0.1:
        raise InputError(f"rtol must be between {TIGHTEST_RTOL:g} and 0.1. 1e-6 suits most work.")
    return float(value)


def _as_atol(value: Any) -> float:
    if as_number(value) < 0:
        raise InputError("atol cannot be negative. Leave it out to have it chosen for each run.")
    return float(value)


def _as_check(value: Any, as_bool: Callable[[Any], bool]) -> Any:
    if value == "all":
        return value
    try:
        return as_bool(value)
    except ValueError:
        raise InputError('this must be true, false or "all".') from None


class SolverSection(Section):
    """The [solver] table."""

    method: str = "auto"  # a study checks it against the table of methods
    edition: Count = None  # of the rule by which "auto" chooses; None for the latest
    step: Positive = None
    rtol: Annotated[Any, PlainValidator(_as_rtol)] = 1e-6
    atol: Annotated[Any, PlainValidator(_as_atol)] = None
    max_step: Positive = None
    max_steps: Count = DEFAULT_MAX_STEPS
    check: Annotated[bool, WrapValidator(_as_check), PlainSerializer(lambda value: value)] = True


class TimeSection(Section):
    """The [time] table. Time starts at 0."""

    end: Positive
    save_every: Positive = None

    @property
    def interval(self) -> float:
        """The time between saved times."""
        return float(self.save_every or (1.0 if 20 <= self.end <= 2000 else self.end / 100))

    def saved_times(self) -> np.ndarray:
        """0, save_every, 2 save_every, ..., and the end."""
        with at_key("time", "save_every", self.interval):
            count = count_steps(self.end, self.interval, limits.SAVED_TIMES)
        # Rounded so that cube.sel(time=0.3) finds 3 * 0.1.
        times = [float(f"{k * self.interval:.15g}") for k in range(count)]
        return np.array([*times, self.end])


def count_steps(end: float, step: float, limit: float = math.inf) -> int:
    """The fewest equal steps, none longer than `step`, that reach `end`."""
    ratio = end / step * (1 - 1e-12)  # 0.07 / 0.01 is 7.000000000000001
    if ratio > limit:
        raise InputError(
            f"that makes {ratio:.3g} steps up to t = {end:g}, and the limit is {limit:,}. "
            "Make it larger."
        )
    return max(math.ceil(ratio), 1)
