"""The notes that a sweep stores in its cube: its accuracy, and warnings about meaning.

None may depend on the order in which chunks arrive, or equal sweeps would give unequal cubes.
"""

from collections.abc import Iterator

import numpy as np

from sweepcube.api.meaning.outputs import outputs_using
from sweepcube.cube.outline import Notes
from sweepcube.cube.schema import closing_notes
from sweepcube.epidemic.frozen import can_change
from sweepcube.execution.tally import Tally
from sweepcube.notices import Notice
from sweepcube.sensitivity.doubts import dependence_notice, tails_notice
from sweepcube.sensitivity.estimators.survey import survey
from sweepcube.sensitivity.estimators.tails import variance_support
from sweepcube.solve.accuracy.check import Findings
from sweepcube.study.plan import Plan


def notes_for(plan: Plan, findings: Findings | None, doubts: list[Notice], tally: Tally) -> Notes:
    """The attributes of the cube and of its outputs."""
    leaves = plan.problem.outputs.epidemic_leaves
    frozen = outputs_using(plan, leaves) if leaves and can_change(plan.problem.system) else []
    # These belong to no output: each analysis finds them anew, for the runs that it uses.
    general = [one._replace(outputs=()) for one in _about_indices(plan, tally.scalars) if one]
    return closing_notes([*doubts, *general], findings, frozen, tally.exceptions)


def _about_indices(plan: Plan, scalars: np.ndarray | None) -> Iterator[Notice | None]:
    design, block = plan.design, plan.design.runs_per_block
    if design.is_given:
        yield dependence_notice({f.name: f.values for f in design.factors}, design.size)
    if scalars is not None and plan.problem.outputs.scalars:  # a function has no expressions
        for entry, values in zip(plan.problem.outputs.scalars, scalars, strict=True):
            table = values.reshape(design.size, -1)  # the scenarios are judged together
            yield tails_notice(entry, variance_support([table], block, survey([table], block)))
