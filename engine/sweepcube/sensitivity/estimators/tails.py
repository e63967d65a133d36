"""How many runs carry an output's variance.

With w_i the squared deviations from the mean, summed over block i of n, the effective number is

    n_eff = (sum of w_i)^2 / sum of w_i^2.

For single runs that is n over the kurtosis: n / 3 for a normal output, and the number of events
for a rare one. The variance has a relative error of about 1 / sqrt(n_eff), as has every index
that is a share of it, and a bootstrap cannot see the part of a tail that was never drawn.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sweepcube.sensitivity.estimators.survey import Survey

_ENOUGH = 40  # effective blocks: an error of 16% in the variance
_LIGHT_KURTOSIS = 10  # up to here the trouble is a small n, which the intervals do show
_MOST_COLUMNS = 16


class Support(NamedTuple):
    """The blocks on which an output's variance rests."""

    effective: float  # infinite for a constant output
    blocks: int
    rare_event: bool  # most runs have one and the same value

    @property
    def too_few(self) -> bool:
        """Whether so few blocks carry the variance that no index of it can be trusted."""
        return self.effective < min(_ENOUGH, self.blocks / _LIGHT_KURTOSIS)


def variance_support(pieces: Iterable[np.ndarray], block: int, survey: Survey) -> Support:
    """The support of an output that comes in pieces on (run, column), each of whole blocks.

    A trajectory is judged as a whole, at a few times: its tails are nearly always heavy at some
    time when it is close to 0, which adds nothing to its variance.
    """
    columns = np.flatnonzero(~survey.constant)
    count = int(survey.kept.sum())
    if not len(columns) or not count:
        return Support(np.inf, count, rare_event=False)
    columns = columns[:: -(-len(columns) // _MOST_COLUMNS)]
    mean, unit = survey.mean[columns], survey.extent[columns].max()
    total = squares = 0.0
    done, rare_event = 0, False
    for values in pieces:
        deviations = ((values[:, columns] - mean) / unit).reshape(-1, block * len(columns))
        weights = np.einsum("ij,ij->i", deviations, deviations)
        weights = weights[survey.kept[done : done + len(weights)]]
        if not done:
            first = values[::block, columns[-1]][:1024]
            rare_event = 2 * np.unique(first, return_counts=True)[1].max() > len(first)
        total, squares = total + weights.sum(), squares + np.square(weights).sum()
        done += len(deviations)
    return Support(total**2 / squares if squares else np.inf, count, bool(rare_event))
