"""A mixture of Student's t distributions that resembles some points: the sampler's proposals.

It is fitted as a Gaussian mixture by expectation-maximisation (Dempster, Laird and Rubin 1977). The
heavier tails then reach what the points have missed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MOST_COMPONENTS = 16
_ITERATIONS = 12
_HINT_WEIGHT = 0.05  # of all hints together


class Component(NamedTuple):
    """A centre, and a square root of the covariance about it: root @ root.T."""

    centre: np.ndarray
    root: np.ndarray


class Mixture:
    """A mixture of Student's t distributions. Its points are on (point, dimension)."""

    def __init__(self, components: Sequence[Component], weights: np.ndarray) -> None:
        self._centres, self.roots = (np.array(field) for field in zip(*components, strict=True))
        self._weights = weights / weights.sum()
        self._whitening = np.linalg.inv(self.roots).transpose(0, 2, 1)
        self._log_scales = np.log(self._weights) - np.linalg.slogdet(self.roots)[1]
        self._freedom = 5 + self._centres.shape[1]

    def draw(self, generator: np.random.Generator, count: int) -> np.ndarray:
        """Draw so many independent points."""
        chosen = generator.choice(len(self._weights), count, p=self._weights)
        stretch = np.sqrt(self._freedom / generator.chisquare(self._freedom, (count, 1)))
        return np.asarray(self._centres[chosen] + stretch * self.steps(generator, chosen))

    def steps(self, generator: np.random.Generator, chosen: np.ndarray) -> np.ndarray:
        """A Gaussian step in the shape of each chosen component."""
        normal = generator.standard_normal((len(chosen), self._centres.shape[1]))
        return np.asarray(np.einsum("pij,pj->pi", self.roots[chosen], normal))

    def density(self, points: np.ndarray, gaussian: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The log density, up to a constant; and each component's share, on (component, point)."""
        whitened = (points - self._centres[:, None]) @ self._whitening
        squares = np.einsum("cpi,cpi->cp", whitened, whitened)
        power = self._freedom + points.shape[1]
        logs = self._log_scales[:, None] - 0.5 * (
            squares if gaussian else power * np.log1p(squares / self._freedom)
        )
        top = logs.max(axis=0)
        parts = np.exp(logs - top)
        total = parts.sum(axis=0)
        return top + np.log(total), parts / total


def fit_mixture(
    points: np.ndarray, generator: np.random.Generator, hints: Sequence[Component] = ()
) -> Mixture:
    """The mixture for these points, with a little weight on the hints."""
    count, size = points.shape
    whole = _component(points, np.ones(count), np.zeros((size, size)))
    whitened = np.linalg.solve(whole.root, (points - whole.centre).T).T
    # Each first centre is drawn by its squared distance from those before, as in k-means++.
    distances = [np.square(whitened - whitened[generator.integers(count)]).sum(axis=1)]
    while len(distances) < min(count // (16 * (size + 2)), _MOST_COMPONENTS):
        nearest = np.min(distances, axis=0) + 1e-12
        centre = whitened[generator.choice(count, p=nearest / nearest.sum())]
        distances.append(np.square(whitened - centre).sum(axis=1))
    shares = np.eye(len(distances))[:, np.argmin(distances, axis=0)]
    # Walkers may be copies of each other. This keeps a component from collapsing onto a few.
    least = whole.root @ whole.root.T * 1e-6
    for _ in range(_ITERATIONS):
        shares = shares[shares.sum(axis=1) >= min(2 * size + 2, shares.sum(axis=1).max())]
        components, weights = [_component(points, row, least) for row in shares], shares.sum(axis=1)
        shares = Mixture(components, weights).density(points, gaussian=True)[1]
    extra = np.full(len(hints), _HINT_WEIGHT * weights.sum() / max(len(hints), 1))
    return Mixture([*components, *hints], np.concatenate([weights, extra]))


def _component(points: np.ndarray, weights: np.ndarray, least: np.ndarray) -> Component:
    centre = weights @ points / weights.sum()
    offsets = points - centre
    covariance = ((offsets.T * weights) @ offsets + least) / weights.sum()
    covariance += np.diag(1e-12 * covariance.diagonal() + 1e-28)  # so that it stays definite
    return Component(centre, np.linalg.cholesky(covariance))
