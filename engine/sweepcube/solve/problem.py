"""What is to be solved, and what comes back."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from sweepcube.errors import InputError, at_key
from sweepcube.expr.expression import Expr, fold
from sweepcube.model.outputs import Outputs
from sweepcube.notices import Notice
from sweepcube.solve.methods import METHODS, Method
from sweepcube.solve.settings import LATEST_EDITION, SolverSection
from sweepcube.solve.statement import Statement
from sweepcube_kernels.status import FINISHED


class Problem(Statement):
    """A statement, with the methods that solve it."""

    @cached_property
    def method(self) -> str:
        """The method that tries each run first."""
        if self.settings.method != "auto":
            return self.settings.method
        return next(name for name, method in self._own_methods() if method.first_if(self))

    @property
    def stiff_method(self) -> str:
        """The method with which "auto" solves again the runs that its first one fails."""
        return next(name for name, method in self._own_methods() if method.stiff_if(self))

    def general(self) -> "Problem":
        """The problem with the next best method, if its own needs a solution that is smooth."""
        if not METHODS[self.method].needs_smoothness:
            return self
        return replace(self, barred=(self.method,)).with_settings(method="auto")

    def _own_methods(self) -> list[tuple[str, Method]]:
        """The methods that "auto" may take for its dynamics, from the last in the table."""
        dynamics, edition = self.dynamics, self.settings.edition or LATEST_EDITION
        return [
            (name, method)
            for name, method in reversed(METHODS.items())
            if method.dynamics == dynamics and method.edition <= edition and name not in self.barred
        ]

    @property
    def fixed_step(self) -> bool:
        """Whether it is solved on a grid of equal steps."""
        return METHODS[self.method].loop.setting == "step"

    def with_settings(self, **settings: Any) -> "Problem":
        """The problem with other solver settings, which are not checked."""
        return replace(self, settings=self.settings.model_copy(update=settings))

    def check(self) -> None:
        """Refuse a method, a step or a window that does not suit the model."""
        method, system, _ = METHODS[self.method], self.system, self.windows
        self.dynamics.check(system, self.method, method.dynamics)
        method.loop.check(self, self.method)
        with at_key("solver", "method", self.method):
            ignored = system.events and not method.takes_events
            if ignored or method.dynamics.barred_targets(system):
                raise InputError(
                    'these [[events]] need an adaptive method for ordinary equations. Use "auto".'
                )
            if method.check is not None:
                method.check(system, {**system.parameters, **self.fixed})

    def setting_notices(self) -> list[Notice]:
        """A notice of a `step` or an `rtol` that was given, and that the method ignores."""
        settings, name = self.settings, self.method
        if not self.outputs.need_time:
            return []
        if settings.step and not self.fixed_step:
            text = f"step = {settings.step:g} is not used, as {name} is adaptive. Set rtol instead"
        elif self.fixed_step and settings.rtol != SolverSection.model_fields["rtol"].default:
            text = f"rtol = {settings.rtol:g} is not used by {name}, which has a fixed step. "
            automatic = settings.method == "auto"
            text += "Remove the step, or the rtol" if automatic else "Set step instead"
        else:
            return []
        return [Notice("unused-setting", f"{text}.")]


class Solution(NamedTuple):
    """The outputs of some runs."""

    scalars: np.ndarray  # (output, run)
    paths: np.ndarray  # (output, run, time)
    status: np.ndarray
    method: np.ndarray  # positions in `method_names()`

    def put(self, runs: np.ndarray, other: "Solution") -> None:
        """Replace some runs by those of another solution."""
        self.scalars[:, runs], self.paths[:, runs] = other.scalars, other.paths
        self.status[runs], self.method[runs] = other.status, other.method

    def select(self, runs: np.ndarray) -> "Solution":
        """A copy of some runs."""
        return Solution(
            self.scalars[:, runs], self.paths[:, runs], self.status[runs], self.method[runs]
        )

    def finished(self) -> np.ndarray:
        """Which runs were solved to the end, though some output may have no value."""
        return np.isin(self.status, FINISHED)

    def blank_failures(self) -> "Solution":
        """Make NaN of whatever was left for failed runs, and of the infinities in flagged ones."""
        if len(flagged := np.flatnonzero(self.status)):
            part = self.select(flagged)
            for table in (part.scalars, part.paths):
                table[:, ~part.finished()] = table[np.isinf(table)] = np.nan
            self.put(flagged, part)
        return self

    def blank_users(self, outputs: Outputs, missing: Mapping[Expr, np.ndarray]) -> None:
        """Make NaN of each output that holds one of these nodes, in the runs of its mask."""
        missing = {node: mask for node, mask in missing.items() if mask.any()}
        if not missing:
            return

        def rule(node: Expr, inner: list[frozenset[Expr]]) -> frozenset[Expr]:
            return frozenset({node} & missing.keys()).union(*inner)

        held = fold([*outputs.scalars.values(), *outputs.paths.values()], rule)
        for row, nodes in zip([*self.scalars, *self.paths], held, strict=True):
            for node in nodes:
                row[missing[node]] = np.nan


class Solves(Protocol):
    """All that the accuracy check needs of an evaluator."""

    def solve(self, rows: np.ndarray) -> Solution:
        """The outputs of runs with these values, on (parameter, run)."""


def empty_solution(problem: Problem, runs: int, paths: np.ndarray | None = None) -> Solution:
    """Arrays for the outputs of some runs. The trajectories go into `paths`, if that is given."""
    shape = (len(problem.outputs.paths), runs, len(problem.saved_times))
    return Solution(
        np.empty((len(problem.outputs.scalars), runs)),
        np.empty(shape) if paths is None else paths,
        np.zeros(runs, dtype=np.int8),
        np.zeros(runs, dtype=np.int8),
    )
