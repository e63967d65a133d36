"""The runs that the accuracy check must not miss: the extremes of each output and parameter."""

from typing import NamedTuple

import numpy as np

from sweepcube.solve.problem import Solution


class Extremes(NamedTuple):
    """The lowest, and minus the highest, of each quantity, with the first case that has it."""

    values: np.ndarray  # infinite where no case has a value
    cases: np.ndarray

    @classmethod
    def among(cls, start: int, rows: np.ndarray, solution: Solution) -> "Extremes":
        """The extremes of the runs from `start` on. A trajectory counts by its last value."""
        scenarios, values, cases = len(solution.status) // rows.shape[1], [], []
        last = solution.paths[:, :, -1] if len(solution.paths) else solution.scalars[:0]
        for table, stride in ((solution.scalars, 1), (last, 1), (rows, scenarios)):
            lows = highs = table
            if (gaps := np.isnan(table)).any():
                lows, highs = np.where(gaps, np.inf, table), np.where(gaps, -np.inf, table)
            each, low, high = np.arange(len(table)), lows.argmin(axis=1), highs.argmax(axis=1)
            values.append(np.column_stack([lows[each, low], -highs[each, high]]))
            cases.append(np.column_stack([low, high]) * stride + start * scenarios)
        return cls(np.concatenate(values).ravel(), np.concatenate(cases).ravel())

    def joined(self, other: "Extremes | None") -> "Extremes":
        """The extremes of both. Ties go to the first case, so the order does not matter."""
        if other is None:
            return self
        tied = (self.values == other.values) & (self.cases < other.cases)
        ours = (self.values < other.values) | tied
        return Extremes(*(np.where(ours, a, b) for a, b in zip(self, other, strict=True)))
