"""What a sweep must know of its runs, besides storing them."""

import threading
from typing import NamedTuple

import numpy as np

from sweepcube.cube.exceptions import Raised, first_of_each
from sweepcube.cube.schema import Chunk, Schema
from sweepcube.solve.accuracy.extremes import Extremes
from sweepcube.solve.problem import Solution
from sweepcube_kernels.status import NAMES

# Past this many scalars, heavy tails are found only when indices are computed.
_MOST_HELD = 2**21


class Receipt(NamedTuple):
    """What is left of a chunk once it is stored."""

    first_case: int
    extremes: Extremes
    failures: np.ndarray  # how many cases have each status other than 0
    scalars: np.ndarray | None  # They are kept only for a small Saltelli sweep.
    exceptions: list[Raised]

    @classmethod
    def of(cls, chunk: Chunk, schema: Schema) -> "Receipt":
        """The receipt for a chunk."""
        small = len(chunk.scalars) * schema.runs * schema.scenarios <= _MOST_HELD
        return cls(
            chunk.start * schema.scenarios,
            Extremes.among(chunk.start, chunk.parameters, Solution(*chunk.arrays)),
            np.bincount(chunk.status[chunk.status != 0], minlength=len(NAMES)),
            chunk.scalars if small and schema.study.kind.analysis == "sobol" else None,
            first_of_each(chunk.exceptions),
        )


class Tally:
    """The sum of a sweep's receipts, which does not depend on their order."""

    def __init__(self, schema: Schema) -> None:
        self._cases = schema.runs * schema.scenarios
        self._failures = np.zeros(len(NAMES), dtype=int)
        self._extremes: Extremes | None = None
        self._lock = threading.Lock()
        self.exceptions: list[Raised] = []
        self.scalars: np.ndarray | None = None  # (entry, case), where the receipts have them

    def add(self, receipt: Receipt) -> None:
        """Count a receipt, from any thread."""
        with self._lock:
            self._failures += receipt.failures
            self.exceptions = first_of_each([*self.exceptions, *receipt.exceptions])
            self._extremes = receipt.extremes.joined(self._extremes)
            if receipt.scalars is not None:
                entries, cases = receipt.scalars.shape
                if self.scalars is None:
                    self.scalars = np.empty((entries, self._cases))
                self.scalars[:, receipt.first_case : receipt.first_case + cases] = receipt.scalars

    def extreme_cases(self) -> list[int]:
        """The cases with the lowest and highest value of each output, then of each parameter."""
        return [] if self._extremes is None else list(dict.fromkeys(self._extremes.cases.tolist()))

    def failures(self) -> dict[str, int]:
        """How many cases failed in each way."""
        return {NAMES[code]: int(self._failures[code]) for code in np.flatnonzero(self._failures)}
