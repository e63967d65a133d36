"""Whether R0 will be misread as the reproduction number at the start.

R0 belongs to the state in which the population settles without infection. A vaccination campaign,
or immunity that wanes, can make that far more or less susceptible than the start. The start counts
with and without its immunity from infection, and also with each group at its settled size, since a
population that only grows towards its equilibrium surprises nobody.
"""

import numpy as np

from sweepcube.compile.function import Values
from sweepcube.epidemic.next_generation import NextGeneration, Threshold
from sweepcube.notices import Notice

_FAR = 1.2  # the factor by which R0 must lie outside the numbers of all those starts


def start_if_far(generation: NextGeneration, values: Values, found: Threshold) -> np.ndarray:
    """The reproduction number at the start, in each run whose R0 is far from it; else NaN."""
    structure, runs = generation.structure, len(found.r0)
    if structure.declared:  # the user has said which state is meant
        return np.full(runs, np.nan)
    starts = generation.disease_free.starts(values, runs)
    resized = [start.copy() for start in starts]
    for group in structure.population.groups:
        rows = [structure.system.states.index(state) for state in group]
        for start in resized:
            size, settled = start[rows].sum(axis=0), found.disease_free[rows].sum(axis=0)
            shares = start[rows] / np.where(size > 0, size, 1)
            start[rows] = np.where(size > 0, shares * settled, found.disease_free[rows])
    numbers = [generation.threshold_at(values, start).r0 for start in (*starts, *resized)]
    far = (found.r0 * _FAR < np.fmin.reduce(numbers)) | (found.r0 > _FAR * np.fmax.reduce(numbers))
    return np.where(far, numbers[1], np.nan)


def far_start_notice(r0: float, at_start: float, opening: str = "R0 is") -> Notice:
    """The warning, with the two numbers of one run."""
    cause = "less susceptible, as after a vaccination campaign"
    if r0 > at_start:
        cause = "more susceptible, as once a vaccine has waned"
    return Notice(
        "far-start",
        f"{opening} {r0:.3g}, but the reproduction number at the start is about {at_start:.3g}. R0 "
        f"is of the state in which the population settles without infection, which is {cause}. "
        "For an outbreak from the start, use the output at(Rt, 0).",
    )
