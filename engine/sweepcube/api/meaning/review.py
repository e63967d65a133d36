"""The warnings about meaning that a sweep stores in its cube.

None may depend on the order in which chunks arrive, or equal sweeps would give unequal cubes.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sweepcube.api.meaning.outputs import doubts_about_outputs, outputs_using
from sweepcube.cube.schema import Chunk
from sweepcube.cube.store.base import Notes
from sweepcube.design.blocks import block_size
from sweepcube.design.factors import groups_of
from sweepcube.epidemic.frozen import changing_terms
from sweepcube.sensitivity.doubts import dependent_inputs, few_runs_decide
from sweepcube.sensitivity.estimators.survey import survey
from sweepcube.sensitivity.estimators.tails import variance_support
from sweepcube.study.plan import Plan

# Past this many scalars, heavy tails are found only when indices are computed.
_MOST_HELD = 2**21


class Review:
    """Watches the chunks of one sweep, and then says what its results do not mean."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        shape = (len(plan.problem.outputs.scalars), plan.design.size)
        held = plan.design.section.kind == "saltelli" and shape[0] * shape[1] <= _MOST_HELD
        self._scalars = np.empty(shape) if held else None

    def observe(self, chunk: Chunk) -> None:
        """Take in a chunk, from any thread."""
        if self._scalars is not None:
            self._scalars[:, chunk.start : chunk.stop] = chunk.scalars

    def added_to(self, notes: Notes, extreme_runs: Sequence[int]) -> Notes:
        """The notes, with `warnings` for the cube and for each output that has any."""
        plan = self._plan
        added: dict[str, dict[str, Any]] = {name: dict(note) for name, note in notes.items()}
        doubts = doubts_about_outputs(plan, extreme_runs)
        for name in [*plan.problem.outputs.scalars, *plan.problem.outputs.paths]:
            if own := [doubt.text for doubt in doubts if name in doubt.outputs]:
                added.setdefault(name, {})["warnings"] = "\n".join(own)
        leaves = plan.problem.outputs.epidemic_leaves
        if leaves and changing_terms(plan.problem.system):
            for name in outputs_using(plan, leaves):
                added.setdefault(name, {})["rates_frozen_at"] = 0.0
        lines = [*(doubt.text for doubt in doubts), *filter(None, self._doubts_about_indices())]
        added.setdefault("", {})["warnings"] = "\n".join(lines)
        return added

    def _doubts_about_indices(self) -> Iterator[str]:
        """These belong to no output: each analysis finds them anew, for the runs that it uses."""
        design = self._plan.design
        if design.section.kind == "table":
            columns = {factor.name: factor.values for factor in design.factors}
            yield dependent_inputs(columns, design.size)
        if self._scalars is not None:
            groups = len(groups_of(design.factors))
            block = block_size("saltelli", groups, design.section.second_order)
            for name, values in zip(self._plan.problem.outputs.scalars, self._scalars, strict=True):
                table = values[:, None]
                support = variance_support([table], block, survey([table], block))
                yield few_runs_decide(name, support)
