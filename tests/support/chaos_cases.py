"""Functions whose Sobol indices are known, and both estimators on plain arrays."""

import itertools
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from sweepcube.design.blocks import SaltelliBlock
from sweepcube.design.sobol_sequence import SobolSequence
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.estimators.chaos.basis import Inputs
from sweepcube.sensitivity.estimators.chaos.indices import chaos_indices
from sweepcube.sensitivity.estimators.chaos.polynomials import Marginal
from sweepcube.sensitivity.estimators.sobol import sobol_indices
from sweepcube.sensitivity.estimators.survey import survey
from tests.support.studies import ISHIGAMI_S1, ISHIGAMI_ST


def uniform(u):
    return u


def normal(u):
    return special.ndtri(np.clip(u, 2.0**-32, 1 - 2.0**-32))


def lognormal(sigma):
    return lambda u: np.exp(sigma * normal(u))


def choices(values, weights):
    return lambda u: np.array(values, float)[np.searchsorted(np.cumsum(weights)[:-1], u, "right")]


marginal = cache(Marginal)


class Case(NamedTuple):
    quantiles: list
    function: Callable  # of values on (input, ...)
    closed: Callable  # the variance of the output's mean given a set of inputs, in any unit
    second_order: bool = False

    def exact(self):
        """S1, ST, and any S2 in the order of np.triu_indices."""
        every = frozenset(range(len(self.quantiles)))
        first = [self.closed({i}) for i in every]
        total = [self.closed(every) - self.closed(every - {i}) for i in every]
        pairs = itertools.combinations(every, 2) if self.second_order else ()
        second = [self.closed({i, j}) - first[i] - first[j] for i, j in pairs]
        return np.array(first + total + second) / self.closed(every)

    def estimates(self, n, seed):
        """The plain and the chaos results, as the estimators return them."""
        k = len(self.quantiles)
        block, points = SaltelliBlock(k, self.second_order), SobolSequence(2 * k, seed, n).points
        base = np.array([q(u) for q, u in zip(self.quantiles * 2, points(0, n), strict=True)])
        x = np.where(block.from_b()[:, None], base[k:, :, None], base[:k, :, None])
        y = self.function(x).reshape(-1, 1).astype(float)
        given = (y, block, survey([y], block.size), Bootstrap(500))
        inputs = Inputs([marginal(q) for q in self.quantiles], list(range(k)), points)
        return sobol_indices(*given), chaos_indices(*given, inputs)


def flat(result, suffix=""):
    """The indices of a scalar, or their bounds, in the order of `Case.exact`."""
    parts = [result[name + suffix][:, 0] for name in ("S1", "ST")]
    if "S2" in result:
        parts.append(result["S2" + suffix][..., 0][np.triu_indices(len(parts[0]), 1)])
    return np.concatenate(parts)


def product(quantiles, factor, means, squares, second_order=False):
    """A product of factor(i, x_i), from the mean and the mean square of each factor."""
    ratios = np.divide(squares, np.square(means))
    return Case(
        quantiles,
        lambda x: np.prod([factor(i, row) for i, row in enumerate(x)], axis=0),
        lambda inputs: np.prod(ratios[list(inputs)]) - 1,
        second_order,
    )


def ridge(quantiles, scores, weights, shape, smoothed):
    """shape(w . z) for normal scores z, where smoothed(m, s) is the mean of shape(m + s Z)."""
    weights = np.divide(weights, np.linalg.norm(weights))
    z = np.linspace(-9, 9, 400_001)
    density = stats.norm.pdf(z) * (z[1] - z[0])

    @cache
    def variance(share):
        mean = smoothed(np.sqrt(share) * z, np.sqrt(max(1 - share, 1e-12)))
        return density @ mean**2 - (density @ mean) ** 2

    return Case(
        quantiles,
        lambda x: shape(np.tensordot(weights, scores(x), 1)),
        lambda inputs: variance(np.square(weights[list(inputs)]).sum()),
    )


def on_a_grid(function, cells):
    """A function of a few uniform inputs, by the midpoint rule, to about 1e-5."""

    @cache
    def values():
        return function(np.ix_(*((np.arange(count) + 0.5) / count for count in cells)))

    def closed(inputs):
        return values().mean(axis=tuple(set(range(len(cells))) - inputs)).var()

    return Case([uniform] * len(cells), function, closed)


def _ishigami(u):
    x = np.pi * (2 * u - 1)
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


def _above(level):
    return lambda t: t > level, lambda m, s: special.ndtr((m - level) / s)


def _hinge(m, s):
    return m * special.ndtr(m / s) + s * stats.norm.pdf(m / s)


_G = np.array([0, 0.5, 3, 9, 99, 99])
_RATES = 1.5 * 0.8 ** np.arange(12)
_SIGMAS = np.array([0.5, 0.4, 0.3, 0.1])
_SIDES = np.array([0.55, 0.7, 0.9])
_LEVELS, _WEIGHTS = np.array([1, 2, 7]), np.array([0.5, 0.3, 0.2])

CASES = {
    "smooth: Ishigami, with pairs": Case(
        [uniform] * 3,
        _ishigami,
        lambda inputs: sum(ISHIGAMI_S1[i] for i in inputs) + ISHIGAMI_ST[2] * (inputs >= {0, 2}),
        second_order=True,
    ),
    "smooth: exponential of 12": product(
        [uniform] * 12,
        lambda i, x: np.exp(_RATES[i] * x),
        special.exprel(_RATES),
        special.exprel(2 * _RATES),
    ),
    "smooth: product of lognormals": product(
        [lognormal(s) for s in _SIGMAS],
        lambda i, x: x,
        np.exp(_SIGMAS**2 / 2),
        np.exp(2 * _SIGMAS**2),
    ),
    "smooth: S-curve of normals": ridge(
        [normal] * 4,
        lambda x: x,
        [4, 3, 2, 1],
        special.ndtr,
        lambda m, s: special.ndtr(m / np.hypot(1, s)),
    ),
    "smooth: choices and a gamma": product(
        [choices(_LEVELS, _WEIGHTS), stats.gamma(4).ppf, uniform],
        lambda i, x: 1 + x,
        [_WEIGHTS @ (1 + _LEVELS), 5, 1.5],
        [_WEIGHTS @ (1 + _LEVELS) ** 2, 29, 7 / 3],
    ),
    "kinked: Sobol's G, with pairs": product(
        [uniform] * 6,
        lambda i, x: (np.abs(4 * x - 2) + _G[i]) / (1 + _G[i]),
        np.ones(6),
        1 + 1 / (3 * (1 + _G) ** 2),
        second_order=True,
    ),
    "kinked: a sum of two": on_a_grid(lambda x: np.abs(x[0] - 0.3) + x[1] / 2, (2000, 2000)),
    "kinked: the larger of two": on_a_grid(
        lambda x: np.maximum(x[0], 0.9 * x[1] + 0.2 * x[2]), (211, 199, 101)
    ),
    "kinked: hinge of normals": ridge(
        [normal] * 4, lambda x: x, [4, 3, 2, 1], lambda t: np.maximum(t, 0), _hinge
    ),
    "kinked: hinge of lognormals": ridge(
        [lognormal(1)] * 3, np.log, [3, -2, 1], lambda t: np.maximum(t, 0), _hinge
    ),
    "yes or no: a ratio": on_a_grid(
        lambda x: (0.2 + 0.3 * x[0]) / (0.1 + 0.2 * x[1]) + 0.2 * x[2] > 2.2, (211, 199, 101)
    ),
    "yes or no: a box": product([uniform] * 3, lambda i, x: x < _SIDES[i], _SIDES, _SIDES),
    "yes or no: one input": product(
        [uniform] * 2, lambda i, x: x < (0.3, 1)[i], [0.3, 1], [0.3, 1]
    ),
    "yes or no: normals": ridge([normal] * 6, lambda x: x, [6, 5, 4, 3, 2, 1], *_above(0.5)),
    "yes or no: lognormals": ridge([lognormal(1)] * 3, np.log, [3, -2, 1], *_above(1)),
}
