"""What a sweep says of runs that failed, and of outputs that have no value."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import xarray as xr

from sweepcube.cube.describe import PARTIAL_STATUSES, failure_summary, gap_summary, gaps_in
from sweepcube.epidemic.faults import REMEDIES, Fault
from sweepcube.epidemic.screening import faults_in
from sweepcube.notices import Notice
from sweepcube.solve.remedies import remedy_for
from sweepcube.study.plan import Plan
from sweepcube_kernels.status import NAMES

_RUNS_EXPLAINED = 16


def failure_notices(plan: Plan, cube: xr.Dataset, counts: Mapping[str, int]) -> Iterator[Notice]:
    """The notices for a cube in which so many runs have each status other than success."""

    def rows_with(status: str, most: int = 1) -> np.ndarray:
        cases = np.flatnonzero(cube["status"].values == NAMES.index(status))
        chosen = cases[:: -(-len(cases) // most)].tolist()
        return np.hstack([plan.cases.rows(case, case + 1) for case in chosen])

    if failed := {name: count for name, count in counts.items() if name not in PARTIAL_STATUSES}:
        causes = "; ".join(
            f"{count:,} {name} ({remedy_for(name, plan.problem, partial(rows_with, name))})"
            for name, count in failed.items()
        )
        if raised := cube.attrs.get("exceptions"):
            causes += f". The first is in {raised.splitlines()[0]}"
        summary = failure_summary(sum(failed.values()), plan.cases.size)
        yield Notice("failed-runs", f"{summary}: {causes}. The variable 'status' says which.")
    for status in filter(counts.__contains__, PARTIAL_STATUSES):
        gaps = gaps_in(cube, [status])
        if status == "no_equilibrium":
            cause = _why_no_equilibrium(plan, rows_with(status, _RUNS_EXPLAINED))
        else:
            cause = f"{remedy_for(status, plan.problem)}."
        text = (
            f"{gap_summary(gaps, plan.cases.size)}: {cause} Any other outputs of those runs are "
            f"kept, and their status is {status}."
        )
        yield Notice("missing-values", text, tuple(gaps))


def _why_no_equilibrium(plan: Plan, rows: np.ndarray) -> str:
    problem = plan.problem
    varied, leaves = dict(zip(problem.varied, rows, strict=True)), problem.outputs.epidemic_leaves
    faults = faults_in(problem.system, problem.fixed, leaves, varied, rows.shape[1])
    found = np.unique(list(faults.values()))
    reasons = " In other runs, ".join(REMEDIES[Fault(fault)] for fault in found if fault)
    return reasons or f"{remedy_for('no_equilibrium', problem)}."
