"""The notes that a sweep stores in its cube: its accuracy, and warnings about meaning.

None may depend on the order in which chunks arrive, or equal sweeps would give unequal cubes.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from sweepcube.api.meaning.outputs import outputs_using
from sweepcube.cube.exceptions import as_lines
from sweepcube.cube.outline import Notes
from sweepcube.epidemic.frozen import changing_terms
from sweepcube.execution.tally import Tally
from sweepcube.expr.dimensions import array_name
from sweepcube.notices import Notice
from sweepcube.sensitivity.doubts import dependent_inputs, few_runs_decide
from sweepcube.sensitivity.estimators.survey import survey
from sweepcube.sensitivity.estimators.tails import variance_support
from sweepcube.solve.accuracy.check import Findings
from sweepcube.study.plan import Plan


def notes_for(plan: Plan, findings: Findings | None, doubts: list[Notice], tally: Tally) -> Notes:
    """The attributes of the cube and of its outputs."""
    notes: dict[str, dict[str, Any]] = defaultdict(dict)
    if findings:
        notes[""] = {"accuracy_runs": findings.runs, "accuracy_warning": findings.warning}
        for entry, error in findings.errors.items():
            note = notes[array_name(entry)]
            note["estimated_error"] = float(np.fmax(error, note.get("estimated_error", np.nan)))
    for name in dict.fromkeys(array_name(entry) for doubt in doubts for entry in doubt.outputs):
        own = (doubt.text for doubt in doubts if name in map(array_name, doubt.outputs))
        notes[name]["warnings"] = "\n".join(own)
    leaves = plan.problem.outputs.epidemic_leaves
    if leaves and changing_terms(plan.problem.system):
        for entry in outputs_using(plan, leaves):
            notes[array_name(entry)]["rates_frozen_at"] = 0.0
    lines = [*(doubt.text for doubt in doubts), *filter(None, _about_indices(plan, tally.scalars))]
    notes[""]["warnings"] = "\n".join(lines)
    if tally.exceptions:
        notes[""]["exceptions"] = as_lines(tally.exceptions)
    return notes


def _about_indices(plan: Plan, scalars: np.ndarray | None) -> Iterator[str]:
    """These belong to no output: each analysis finds them anew, for the runs that it uses."""
    design = plan.design
    if design.is_given:
        yield dependent_inputs({f.name: f.values for f in design.factors}, design.size)
    if scalars is not None and plan.problem.outputs.scalars:  # a function has no expressions
        block = design.runs_per_block
        for entry, values in zip(plan.problem.outputs.scalars, scalars, strict=True):
            table = values.reshape(design.size, -1)  # the scenarios are judged together
            yield few_runs_decide(entry, variance_support([table], block, survey([table], block)))
