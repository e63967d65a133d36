"""Choosing the terms of an expansion: forward selection, stopped by runs that are held out.

Each round scores every neighbour of the terms so far against the residual, and takes the best few
by orthogonal least squares. A neighbour is a parent times one polynomial of another input, so all
the scores are one matrix product. The constants were tuned with tests/support/chaos_coverage.py,
for the least error in the least time; they affect no estimate's expectation.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from sweepcube.sensitivity.estimators.chaos.basis import Basis, Term

_MOST_TERMS = 256
_RUNS_PER_TERM = 4
_MOST_PARENTS = 80
_DEGREES_AHEAD = 4  # of an input's highest so far; an even effect skips every other one
_GROWTH = 0.6  # the terms of a round, as a share of those before
_SHORTLIST = 1.5  # candidates that are tried exactly, for each that is taken
_DIRECTIONS = 3  # principal components of a trajectory's residual that are scored
_PATIENCE, _PROGRESS = 2, 0.95  # stop after so many rounds that do not cut the error to this share
_EXACT = 1e-6  # an unexplained share that leaves nothing to gain


class Sample(NamedTuple):
    """Runs to fit to, or to hold out."""

    basis: Basis
    whitener: np.ndarray  # on (place, place): it decorrelates the residuals within a block

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """Values on (anything, run), mixed within each block."""
        return (values.reshape(-1, len(self.whitener)) @ self.whitener.T).reshape(values.shape)


class Path:
    """Nested least-squares fits: that of the first `size` terms, for each of `sizes`."""

    def __init__(self, train: Sample, held: Sample) -> None:
        self.train, self.held = train, held
        self.most = max(min(_MOST_TERMS, train.basis.runs // _RUNS_PER_TERM), 1)
        self.terms: list[Term] = []
        self.sizes: list[int] = []
        self._x, self._held_x = (np.empty((self.most, s.basis.runs)) for s in (train, held))
        self._inverse = np.zeros((self.most, self.most))  # of the Gram matrix's Cholesky factor
        self.extend([()], np.ones((1, train.basis.runs)), 1)

    def extend(self, candidates: list[Term], residual: np.ndarray, count: int) -> bool:
        """Add up to `count` of the candidates, and say whether any was of use."""
        old = len(self.terms)
        x = self.train.whitened(self.train.basis.values(candidates))
        overlap = self._inverse[:old, :old] @ (self._x[:old] @ x.T)
        gram = x @ x.T
        least = 1e-8 * gram.diagonal()
        gram -= overlap.T @ overlap
        # A term that these runs hardly see has most of its variance where nothing checks it.
        taken = _greedy(gram, x @ residual.T, count, least, ridge=0.2 * self.train.basis.points)
        if not taken:
            return False
        new, terms = slice(old, old + len(taken)), [candidates[i] for i in taken]
        corner = linalg.inv(np.linalg.cholesky(gram[np.ix_(taken, taken)]))
        self._inverse[new, new] = corner
        self._inverse[new, :old] = -corner @ overlap[:, taken].T @ self._inverse[:old, :old]
        self._x[new] = x[taken]
        self._held_x[new] = self.held.whitened(self.held.basis.values(terms))
        self.terms += terms
        self.sizes.append(new.stop)
        return True

    def coefficients(self, y: np.ndarray, size: int) -> np.ndarray:
        """The fit on (column, term), to whitened values on (column, run)."""
        inverse = self._inverse[:size, :size]
        return np.asarray(y @ self._x[:size].T @ inverse.T @ inverse)

    def residual(self, y: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """What a fit leaves of the values that it was fitted to."""
        return np.asarray(y - coefficients @ self._x[: coefficients.shape[1]])

    def error(self, held_y: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """For each column, the mean square error that a fit is expected to have anywhere.

        The basis is orthonormal, so noise of variance s^2 gives the coefficients a squared error
        of s^2 trace(Gram^-1). That counts the tails which the held-out runs do not reach.
        """
        size = coefficients.shape[1]
        seen = np.square(held_y - coefficients @ self._held_x[:size]).mean(axis=1)
        return np.asarray(seen * (1 + np.square(self._inverse[:size, :size]).sum()))

    def best_fit(self, y: np.ndarray, held_y: np.ndarray) -> np.ndarray:
        """The coefficients on (column, term), each column at the size of its least error."""
        best, least = np.zeros((len(y), len(self.terms))), np.full(len(y), np.inf)
        for size in self.sizes:
            coefficients = self.coefficients(y, size)
            error = self.error(held_y, coefficients)
            best[error < least, :size] = coefficients[error < least]
            least = np.minimum(least, error)
        return best


def pursue(train: Sample, held: Sample, y: np.ndarray, held_y: np.ndarray) -> tuple[Path, float]:
    """One path for all columns, and its error. Values are whitened, from a variance of 1."""
    path, least = Path(train, held), np.full(len(y), np.inf)
    history: list[float] = []
    while True:
        size = len(path.terms)
        coefficients = path.coefficients(y, size)
        least = np.minimum(least, path.error(held_y, coefficients))
        history.append(float(np.sqrt(least).mean()))
        stalled = len(history) > _PATIENCE and history[-1] > _PROGRESS * history[-1 - _PATIENCE]
        if stalled or size == path.most or least.max() < _EXACT:
            break
        residual = path.residual(y, coefficients)
        count = min(max(math.ceil(_GROWTH * size), 5), path.most - size)
        parents = _parents(path, np.square(coefficients).sum(axis=0))
        shortlist = _shortlist(path, parents, residual, int(_SHORTLIST * count) + 8)
        if not shortlist or not path.extend(shortlist, residual, count):
            break
    return path, history[-1]


def _parents(path: Path, importance: np.ndarray) -> list[Term]:
    """The constant, the largest terms with and without each factor, and the inputs themselves."""

    def relatives() -> Iterator[Term]:
        yield ()
        for position in np.argsort(-importance, kind="stable"):
            term = path.terms[position]
            yield from (term[:i] + term[i + 1 :] for i in range(len(term)))
            yield term
        yield from (((which, 1),) for which in path.train.basis.polynomials)

    return list(dict.fromkeys(relatives()))[:_MOST_PARENTS]


def _shortlist(path: Path, parents: list[Term], residual: np.ndarray, count: int) -> list[Term]:
    """The new terms, each a parent times one factor, that are most like the residual."""
    basis, whitener = path.train
    highest = dict.fromkeys(basis.polynomials, 2)
    for which, degree in (factor for term in path.terms for factor in term):
        highest[which] = max(highest[which], degree)
    factors = [
        (which, degree)
        for which, family in basis.polynomials.items()
        for degree in range(1, min(highest[which] + _DEGREES_AHEAD, family.degree) + 1)
    ]
    directions = np.linalg.eigh(residual @ residual.T)[1][:, -_DIRECTIONS:].T @ residual
    directions = (directions.reshape(-1, len(whitener)) @ whitener).reshape(directions.shape)
    # Single precision is enough to rank them, and twice as fast.
    left = basis.values(parents, np.float32)
    right = basis.values([(factor,) for factor in factors], np.float32)
    scores = sum(np.square(left @ (right * d).T, dtype=float) for d in directions.astype("f4"))

    # Each input in a term adds about this much to its whitened square, for each block.
    precision, sides = whitener.T @ whitener, basis.from_b
    added = {i: -precision[sides[i][:, None] != sides[i]].sum() for i in basis.polynomials}
    norms = np.add.outer(
        [precision.sum() + sum(added[i] for i, _ in parent) for parent in parents],
        [added[i] for i, _ in factors],
    )
    # Among thousands of terms of high degree, some fit by chance: prefer the simple ones.
    complexity = np.outer(
        [math.prod(1 + d for _, d in parent) for parent in parents], [1 + d for _, d in factors]
    )
    scores = scores / (np.maximum(norms, precision.sum()) * np.cbrt(complexity))

    known, found = set(path.terms), []
    for position in np.argsort(-scores, axis=None).tolist():
        parent, factor = parents[position // len(factors)], factors[position % len(factors)]
        term = tuple(sorted((*parent, factor)))
        if term not in known and all(which != factor[0] for which, _ in parent):
            known.add(term)
            found.append(term)
            if len(found) == count:
                break
    return found


def _greedy(
    gram: np.ndarray, products: np.ndarray, count: int, least: np.ndarray, ridge: float
) -> list[int]:
    """The candidates that cut the residual most, one after another: a pivoted Cholesky sweep.

    `products` are with the residual, on (candidate, column). A candidate whose square falls to
    `least` is in the span of the others.
    """
    squares, rows, taken = gram.diagonal().copy(), np.empty((count, len(gram))), []
    for step in range(count):
        gains = np.einsum("ij,ij->i", products, products) / (squares + ridge) * (squares > least)
        best = int(gains.argmax())
        if not gains[best] > 0:
            break
        norm = math.sqrt(squares[best])
        rows[step] = (gram[best] - rows[:step, best] @ rows[:step]) / norm
        products = products - rows[step][:, None] * (products[best] / norm)
        squares -= rows[step] ** 2
        taken.append(best)
    return taken
