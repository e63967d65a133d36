"""Indices that need no special design, from SALib's estimators.

SALib is slow to import, so each estimator imports it only when it is called.
"""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from scipy import stats

from sweepcube.sensitivity.estimators.bootstrap import Bootstrap

_FEW_VALUES = 8  # an output with no more is counted value by value, and not smoothed
_HARMONICS = 10  # SALib's default
_MISSED = 0.02  # the share of the variance that further harmonics may hold


def given_data_indices(
    x: np.ndarray, y: np.ndarray, methods: Sequence[str], bootstrap: Bootstrap
) -> np.ndarray:
    """The rows that ESTIMATORS names for these methods, on (row, parameter).

    The runs must be in random order, in which ties of an input are broken.
    """
    with warnings.catch_warnings(action="ignore"):  # SALib's and SciPy's remarks on ties
        return np.vstack([ESTIMATORS[method][0](x, y, bootstrap) for method in methods])


def _problem(x: np.ndarray) -> dict:
    return {"num_vars": x.shape[1], "names": [f"x{i}" for i in range(x.shape[1])]}


def _delta(x: np.ndarray, y: np.ndarray, bootstrap: Bootstrap) -> np.ndarray:
    """With the bootstrap's bias correction: Plischke, Borgonovo and Smith, EJOR 226 (2013).

    SALib's own driver changes NumPy's global seed and the warning filters, so this calls its
    estimator. delta is the same for any monotone function of y, and normal scores, with ties
    broken at random, suit the kernel density where long tails and point masses do not. That
    order must be the output's own: one shared with an input's ties would look like an effect.
    """
    from SALib.analyze import delta

    count, generator = len(y), np.random.default_rng(bootstrap.seed)
    scores = np.empty(count)
    shuffled = generator.spawn(1)[0].permutation(count)
    scores[shuffled] = stats.norm.ppf(stats.rankdata(y[shuffled], "ordinal") / (count + 1))
    levels, codes = np.unique(y, return_inverse=True)
    grid = np.linspace(scores.min(), scores.max(), 100)
    classes = min(int(np.ceil(count ** (2 / (7 + np.tanh((1500 - count) / 500))))), 48)

    def of_sample(column: np.ndarray, runs: np.ndarray) -> float:
        edges = _class_edges(column[runs], classes)
        if len(levels) <= _FEW_VALUES:
            return _discrete_delta(codes[runs][np.argsort(column[runs])], edges)
        return float(delta.calc_delta(scores[runs], grid, column[runs], edges))

    samples = [np.arange(count), *generator.integers(count, size=(bootstrap.resamples, count))]
    values = np.array([[of_sample(column, runs) for column in x.T] for runs in samples])
    estimate = 2 * values[0] - values[1:].mean(axis=0)
    margin = stats.norm.ppf(0.5 + bootstrap.confidence / 2) * values[1:].std(axis=0, ddof=1)
    return np.array([estimate, estimate - margin, estimate + margin])


def _class_edges(column: np.ndarray, classes: int) -> np.ndarray:
    """The ranks at which classes of about equal size end. Equal values share a class."""
    ordered = np.sort(column)
    ends = ordered[np.linspace(0, len(column), classes + 1)[1:].astype(int) - 1]
    # A value that fills a class is a class of its own, even if a rare one comes before it.
    repeated = ends[1:][ends[1:] == ends[:-1]]
    edges = [[0], ordered.searchsorted(ends, "right"), ordered.searchsorted(repeated, "left")]
    return np.unique(np.concatenate(edges))


def _discrete_delta(codes: np.ndarray, edges: np.ndarray) -> float:
    """Half the sum of |P(class, y) - P(class) P(y)|, for codes of y in the order of the input."""
    parts = np.split(codes, edges[1:-1])
    joint = np.array([np.bincount(part, minlength=_FEW_VALUES) for part in parts]) / len(codes)
    return float(np.abs(joint - np.outer(joint.sum(axis=1), joint.sum(axis=0))).sum() / 2)


def _ranks(x: np.ndarray) -> np.ndarray:
    return np.asarray(stats.rankdata(x, "ordinal", axis=0), dtype=float)


def _pawn(x: np.ndarray, y: np.ndarray, bootstrap: Bootstrap) -> np.ndarray:
    """Pianosi and Wagener, Environmental Modelling and Software 108 (2018)."""
    from SALib.analyze import pawn

    result = pawn.analyze(_problem(x), _ranks(x), y)
    return np.array([result["median"], result["maximum"]])


def _rbd_fast(x: np.ndarray, y: np.ndarray, bootstrap: Bootstrap) -> np.ndarray:
    """Plischke, Reliability Engineering and System Safety 95 (2010)."""
    from SALib.analyze import rbd_fast

    ranks, found = _ranks(x), []
    generator = np.random.default_rng(bootstrap.seed)
    for column in ranks.T:
        result = rbd_fast.analyze(
            _problem(column[:, None]),
            column[:, None],
            y,
            M=_harmonics(rbd_fast.permute_outputs(column, y)),
            num_resamples=bootstrap.resamples,
            conf_level=bootstrap.confidence,
            seed=generator,
        )
        found.append(result["S1"][0] + result["S1_conf"][0] * np.array([0, -1, 1]))
    return np.array(found).T


def _harmonics(wave: np.ndarray) -> int:
    """The fewest of 10, 20, 40, ... harmonics to which more would add little but noise.

    Ten miss much of an effect that is steep somewhere, as in the tail of a skewed input. Of n
    runs, M harmonics take 2 M / n of the unexplained variance by chance, give or take
    2 sqrt(M) / n.
    """
    count = len(wave)
    power = np.square(np.abs(np.fft.rfft(wave - wave.mean())))[1:]
    choices = _HARMONICS << np.arange(max((count // (8 * _HARMONICS)).bit_length(), 1))
    unexplained = (1 - power.cumsum()[choices - 1] / power.sum()) / (1 - 2 * choices / count)
    noise = 2 * np.sqrt(choices) / count
    for harmonics, left in zip(choices, unexplained, strict=True):
        if not np.any((choices > harmonics) & (left - unexplained > _MISSED + 5 * noise * left)):
            break
    return int(harmonics)


# Each takes inputs on (run, parameter), and gives the named rows on (row, parameter).
ESTIMATORS: dict[str, tuple[Callable[..., np.ndarray], tuple[str, ...]]] = {
    "delta": (_delta, ("delta", "delta_low", "delta_high")),
    "pawn": (_pawn, ("pawn", "pawn_max")),
    "rbd-fast": (_rbd_fast, ("S1", "S1_low", "S1_high")),
}
