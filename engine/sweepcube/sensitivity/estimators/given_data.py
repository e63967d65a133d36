"""Indices that need no special design, from SALib's estimators."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
from SALib.analyze import delta, pawn, rbd_fast
from scipy import stats

from sweepcube.sensitivity.estimators.bootstrap import Bootstrap


def given_data_indices(
    ranks: np.ndarray, y: np.ndarray, methods: Sequence[str], bootstrap: Bootstrap
) -> np.ndarray:
    """The rows that ESTIMATORS names for these methods, on (row, parameter)."""
    with warnings.catch_warnings(action="ignore"):  # SALib's and SciPy's remarks on ties
        return np.vstack([ESTIMATORS[method][0](ranks, y, bootstrap) for method in methods])


def _problem(x: np.ndarray) -> dict:
    return {"num_vars": x.shape[1], "names": [f"x{i}" for i in range(x.shape[1])]}


def _delta(x: np.ndarray, y: np.ndarray, bootstrap: Bootstrap) -> np.ndarray:
    """With the bootstrap's bias correction: Plischke, Borgonovo and Smith, EJOR 226 (2013).

    SALib's own driver changes NumPy's global seed and the warning filters, so this calls its
    estimator. delta is the same for any monotone function of y, and normal scores, with ties
    broken at random, suit the kernel density where long tails and point masses do not.
    """
    count, generator = len(y), np.random.default_rng(bootstrap.seed)
    scores = stats.norm.ppf(stats.rankdata(y, "ordinal") / (count + 1))
    grid = np.linspace(scores.min(), scores.max(), 100)
    classes = min(int(np.ceil(count ** (2 / (7 + np.tanh((1500 - count) / 500))))), 48)
    edges = np.linspace(0, count, classes + 1)
    samples = [np.arange(count), *generator.integers(count, size=(bootstrap.resamples, count))]
    values = np.array(
        [[delta.calc_delta(scores[s], grid, column[s], edges) for column in x.T] for s in samples]
    )
    estimate = 2 * values[0] - values[1:].mean(axis=0)
    margin = stats.norm.ppf(0.5 + bootstrap.confidence / 2) * values[1:].std(axis=0, ddof=1)
    return np.array([estimate, estimate - margin, estimate + margin])


def _pawn(x: np.ndarray, y: np.ndarray, bootstrap: Bootstrap) -> np.ndarray:
    """Pianosi and Wagener, Environmental Modelling and Software 108 (2018)."""
    result = pawn.analyze(_problem(x), x, y)
    return np.array([result["median"], result["maximum"]])


def _rbd_fast(x: np.ndarray, y: np.ndarray, bootstrap: Bootstrap) -> np.ndarray:
    """Plischke, Reliability Engineering and System Safety 95 (2010)."""
    result = rbd_fast.analyze(
        _problem(x),
        x,
        y,
        num_resamples=bootstrap.resamples,
        conf_level=bootstrap.confidence,
        seed=bootstrap.seed,
    )
    return np.array(result["S1"]) + np.outer([0, -1, 1], result["S1_conf"])


# Each takes ranks on (run, parameter), and gives the named rows on (row, parameter).
ESTIMATORS: dict[str, tuple[Callable[..., np.ndarray], tuple[str, ...]]] = {
    "delta": (_delta, ("delta", "delta_low", "delta_high")),
    "pawn": (_pawn, ("pawn", "pawn_max")),
    "rbd-fast": (_rbd_fast, ("S1", "S1_low", "S1_high")),
}
