"""Rank correlations between parameters, by a Gaussian copula.

Independent points u of the unit cube become Phi(L Phi^-1(u)), where L L' is the correlation matrix
of the normal scores. Each coordinate is still uniform, so each parameter keeps its distribution.
Normal variables of correlation r have Spearman's rho = (6 / pi) asin(r / 2), so the matrix holds
r = 2 sin(pi rho / 6). Kruskal, Ordinal measures of association, JASA 53 (1958) 814-861.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy  # its submodules load on first use, and reading a cube needs none of them

from sweepcube.design.distributions import EDGE
from sweepcube.errors import InputError, listing, suggest
from sweepcube.files.sections import as_number
from sweepcube.files.spelling import find_name

_SINGULAR = 1e-12  # an eigenvalue below this is 0, to round-off


def as_pairs(value: Any) -> list[list[Any]] | None:
    """The entries of [design] correlation, each as [name, name, rho]; None if there are none."""
    if not isinstance(value, list | tuple) or not all(map(_is_pair, value)):
        raise InputError(
            'write a list of [name, name, rank correlation], such as [["beta", "gamma", 0.6]].'
        )
    pairs = [[first, second, as_number(rho)] for first, second, rho in value]
    if any(abs(rho) >= 1 for *_, rho in pairs):
        raise InputError(
            "a correlation must be above -1 and below 1. If one parameter decides the other, "
            "vary only that one, and compute the other from it."
        )
    return pairs or None


def _is_pair(entry: Any) -> bool:
    is_triple = isinstance(entry, list | tuple) and len(entry) == 3
    return is_triple and all(isinstance(name, str) for name in entry[:2])


class Copula(NamedTuple):
    """What turns independent points of the unit cube into correlated ones."""

    pairs: list[tuple[int, int]]  # the positions of the factors in each correlated pair
    members: list[int]  # those in any pair, ascending
    cholesky: np.ndarray  # L, on (member, member)

    def correlate(self, unit: np.ndarray) -> np.ndarray:
        """Correlated points from independent ones, both on (member, run)."""
        scores = scipy.special.ndtri(np.clip(unit, EDGE, 1 - EDGE))
        result = unit.copy()
        for member, weights in enumerate(self.cholesky):
            if weights[:member].any():
                # Term by term: a matrix product rounds differently for different numbers of runs.
                mixed = sum(weights[other] * scores[other] for other in np.flatnonzero(weights))
                result[member] = np.clip(scipy.special.ndtr(mixed), EDGE, 1 - EDGE)
        return result


def read_copula(entries: Sequence[Sequence[Any]], names: list[str]) -> Copula | None:
    """The copula for these correlations among the varied parameters; None if all are 0."""
    given: dict[tuple[int, int], float] = {}
    for *keys, rho in entries:
        i, j = sorted(_position(key, names) for key in keys)
        if i == j:
            raise InputError(f"{names[i]} is paired with itself. Name two parameters.")
        if (i, j) in given:
            raise InputError(f"{names[i]} and {names[j]} are paired twice. Remove one entry.")
        given[i, j] = rho
    pairs = [pair for pair, rho in given.items() if rho]
    if not pairs:
        return None
    members = sorted({position for pair in pairs for position in pair})
    spearman = np.eye(len(names))
    for i, j in pairs:
        spearman[i, j] = spearman[j, i] = given[i, j]
    spearman = spearman[np.ix_(members, members)]
    pearson = 2 * np.sin(np.pi * spearman / 6)
    np.fill_diagonal(pearson, 1)
    _check_possible(spearman, pearson, [names[member] for member in members])
    return Copula(pairs, members, np.linalg.cholesky(pearson))


def _position(key: str, names: list[str]) -> int:
    name = find_name(key, names)
    if name is None:
        raise InputError(f"'{key}' is not a parameter under [vary]. {suggest(key, names)}")
    return names.index(name)


def _check_possible(spearman: np.ndarray, pearson: np.ndarray, names: list[str]) -> None:
    """Refuse a matrix that is not positive definite, and name the parameters at fault."""
    count, labels = scipy.sparse.csgraph.connected_components(spearman != 0)
    for linked in (np.flatnonzero(labels == label) for label in range(count)):
        of_ranks, of_scores = (
            np.linalg.eigvalsh(matrix[np.ix_(linked, linked)])[0] for matrix in (spearman, pearson)
        )
        if of_scores > _SINGULAR:
            continue
        cause = (
            "contradict each other: they form no correlation matrix"
            if of_ranks < -_SINGULAR
            else "are so near to contradicting each other that no Gaussian copula has them"
        )
        raise InputError(
            f"the correlations among {listing(names[i] for i in linked)} {cause}. A pair that is "
            "not listed has the correlation 0: list it too, or weaken the others."
        )
