"""Runs that an earlier release solved, which a sweep may go on from only if their rows are its own.

Release 0.1.0 put Morris levels on the ends of every bounded distribution. A journal does not keep
its rows, so the test is whether this design's rows give the stored outputs.
"""

import numpy as np

from sweepcube.cube.schema import Chunk
from sweepcube.design.morris import Morris
from sweepcube.errors import InputError
from sweepcube.execution.job import Job

_COMPARED_RUNS = 32


def check_inherited(job: Job, chunk: Chunk) -> None:
    """Refuse finished runs of a Morris design that had other levels."""
    design = job.plan.design
    if not isinstance(design, Morris):
        return
    bounded = [np.isfinite(factor.distribution.bounds).all() for factor in design.factors]
    if np.array_equal(bounded, design.reaches_ends):
        return
    stored = chunk.part(chunk.start, min(chunk.stop, chunk.start + _COMPARED_RUNS, design.size))
    rows = design.rows(stored.start, stored.stop)
    solved = job.evaluator.solve(rows)
    pairs = zip(
        [rows, *solved.scalars, *solved.paths],
        [stored.parameters, *stored.scalars, *stored.paths],
        strict=True,
    )
    for new, old in pairs:
        # Loose enough for another processor or solver; other levels change far more.
        if not np.allclose(new, old, 0, 1e-3 * np.abs(np.nan_to_num(old)).max(), equal_nan=True):
            raise InputError(
                "the finished runs have other Morris levels: an earlier release put them on the "
                "far ends of a distribution. Remove the cube and its .partial folder, and "
                "run again."
            )
