"""How many runs carry an output's variance.

With w_i the squared deviations from the mean, summed over block i of n, the effective number is

    n_eff = (sum of w_i)^2 / sum of w_i^2.

For single runs that is n over the kurtosis: n / 3 for a normal output, and the number of events
for a rare one. The variance has a relative error of about 1 / sqrt(n_eff), as has every index
that is a share of it, and a bootstrap cannot see the part of a tail that was never drawn.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweepcube.sensitivity.estimators.survey import Survey

_ENOUGH = 40  # so many effective blocks leave an error of 16% in the variance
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


class Weights(NamedTuple):
    """What some columns of a trajectory add to each w_i."""

    unit: float
    values: np.ndarray  # for each kept block, in units of `unit` squared
    rare_event: bool


def variance_support(pieces: Iterable[np.ndarray], block: int, survey: Survey) -> Support:
    """The support of an output that comes in pieces on (run, column), each of whole blocks."""
    columns = judged_columns(survey, slice(0, len(survey.mean)), len(survey.mean))
    return _support(_weights(pieces, block, survey, columns), int(survey.kept.sum()))


def judged_columns(survey: Survey, part: slice, count: int) -> np.ndarray:
    """The surveyed columns that count, where they are a part of a trajectory's `count` times.

    A trajectory is judged as a whole, at a few times: its tails are nearly always heavy at some
    time when it is close to 0, which adds nothing to its variance.
    """
    before_end = count - 1 - np.arange(part.start, part.stop)
    return np.flatnonzero(~survey.constant & (before_end % -(-count // _MOST_COLUMNS) == 0))


def weights_of(
    pieces: Iterable[np.ndarray], block: int, survey: Survey, columns: np.ndarray
) -> Weights | None:
    """The weights of one part of a trajectory; None if it has no column that counts."""
    found = list(_weights(pieces, block, survey, columns))
    values = [part.values.astype(np.float32) for part in found]
    return found[0]._replace(values=np.concatenate(values)) if found else None


def joint_support(parts: Sequence[Weights | None], count: int) -> Support:
    """The support of a trajectory of `count` kept blocks, from the weights of its parts."""
    found = [part for part in parts if part is not None]
    if not found:
        return _support([], count)
    unit = max(part.unit for part in found)
    values = sum((part.values * (part.unit / unit) ** 2 for part in found), np.zeros(count))
    return _support([Weights(unit, values, found[-1].rare_event)], count)


def _weights(
    pieces: Iterable[np.ndarray], block: int, survey: Survey, columns: np.ndarray
) -> Iterator[Weights]:
    if not len(columns) or not survey.kept.any():
        return
    mean, unit = survey.mean[columns], float(survey.extent[columns].max())
    done, rare_event = 0, False
    for values in pieces:
        deviations = ((values[:, columns] - mean) / unit).reshape(-1, block * len(columns))
        weights = np.einsum("ij,ij->i", deviations, deviations)
        if not done:
            first = values[::block, columns[-1]][:1024]
            rare_event = bool(2 * np.unique(first, return_counts=True)[1].max() > len(first))
        yield Weights(unit, weights[survey.kept[done : done + len(weights)]], rare_event)
        done += len(weights)


def _support(pieces: Iterable[Weights], count: int) -> Support:
    total = squares = 0.0
    rare_event = False
    for piece in pieces:
        total, squares = total + piece.values.sum(), squares + np.square(piece.values).sum()
        rare_event = piece.rare_event
    return Support(total**2 / squares if squares else np.inf, count, rare_event)
