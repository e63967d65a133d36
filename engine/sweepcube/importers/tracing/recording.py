"""What one tracing of a function gathers besides its rates."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from contextvars import ContextVar
from types import FrameType
from typing import Any

import numpy as np

from sweepcube.expr.expression import TIME, Expr, fold, less, names_in, walk, where
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.series import Series
from sweepcube.importers.tracing.paths import Path

# A table of up to this many values is written into the equations. A longer one becomes a series.
MOST_WRITTEN_OUT = 32


class Recording:
    """The series that a function reads, and the parameters that turn out to be sizes or data."""

    def __init__(
        self,
        values: Mapping[str, float],
        whole: Collection[str],
        states: Collection[str],
        literal: bool,
    ) -> None:
        self.values, self.whole, self.states = values, whole, states
        self.literal = literal  # see `Attempt`
        self.path = Path({})
        self.frames: set[FrameType] = set()  # the frames that did traced arithmetic
        self.constants: set[str] = set()
        self.tables: dict[str, dict[str, Any]] = {}  # the entries of [series]
        self._series: dict[tuple[Any, ...], Series] = {}

    def changes(self, *nodes: Expr) -> bool:
        """Whether any of these expressions uses the time or a state."""
        return TIME in walk(nodes) or self.uses_states(*nodes)

    def uses_states(self, *nodes: Expr) -> bool:
        """Whether any of these expressions uses a state."""
        return any(name in self.states for name in names_in(nodes))

    def freeze(self, nodes: Sequence[Expr]) -> list[float]:
        """The values of expressions of parameters. Those parameters then become constants."""
        self.constants.update(names_in(nodes))
        return list(map(float, evaluate(nodes, self.values)))

    def index(self, node: Expr) -> int:
        """The value of an expression in a place where Python needs a whole number."""
        return self.path.index(node) if self.changes(node) else int(self.freeze([node])[0])

    def series(self, name: str, times: Any, values: Any, interpolation: str) -> Series:
        """The series with these data, under this name if it is a free one."""
        times, values = np.asarray(times, dtype=float), np.asarray(values, dtype=float)
        key = (times.tobytes(), values.tobytes(), interpolation)
        if key not in self._series:
            if not np.isfinite([times, values]).all():
                raise TypeError("its data hold NaN or infinity")
            names = itertools.chain([f"{name}_series"], (f"series_{i}" for i in itertools.count(1)))
            taken = {*self.tables, *self.values, *self.states}
            name = next(n for n in names if n not in taken and re.fullmatch(r"[A-Za-z]\w{,60}", n))
            self._series[key] = Series.through(name, times, values, interpolation)
            self.tables[name] = {"times": times, "values": values, "interpolation": interpolation}
        return self._series[key]

    def entry_at(self, name: str, entries: Sequence[Expr], index: Expr) -> Expr:
        """`entries[index]`, for a whole number that changes with time or the states."""
        if not is_never_negative(index):
            index = where(less(index, 0), index + len(entries), index)  # from the end, as in Python
        # Data are numbers, or a long array given as a parameter. In k * data, k stays a parameter.
        is_data = all(entry.op == "number" for entry in entries) or (
            all(entry.op == "symbol" for entry in entries) and len(set(entries)) > MOST_WRITTEN_OUT
        )
        if is_data and entries and not self.uses_states(index, *entries):
            values = self.freeze(entries)
            series = self.series(name, range(len(values) + 1), [*values, values[-1]], "step")
            return series(index.args[0] if index.op == "floor" else index)
        result = entries[-1]
        for place in range(len(entries) - 1, 0, -1):
            result = where(less(index, place), entries[place - 1], result)
        return result


RECORDING: ContextVar[Recording] = ContextVar("recording")


def is_never_negative(root: Expr) -> bool:
    """Whether the form of an expression shows that it is 0 or more."""

    def rule(node: Expr, args: list[bool]) -> bool:
        if node.op in ("add", "mul", "div", "floor", "min"):
            return all(args)
        if node.op == "max":
            return any(args)
        return node is TIME or node.op == "abs" or (node.op == "number" and node.value >= 0)

    return fold([root], rule)[0]
