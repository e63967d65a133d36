"""Indices that need no special design, from SALib's estimators."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from SALib.analyze import delta, pawn, rbd_fast
from scipy import stats

from sweepcube.cube.reader import CubeLike, blocks, runs_per_block, stored_study
from sweepcube.errors import InputError, suggest
from sweepcube.files.sections import as_names
from sweepcube.sensitivity.responses import (
    CONSTANT,
    OutputChoice,
    Responses,
    check_interval,
    for_outputs,
    varying_parameters,
)

_MOST_RUNS = 20_000
_FEWEST_RUNS = 50  # RBD-FAST resamples half of them, and fits 20 coefficients


class _Settings(NamedTuple):
    resamples: int
    confidence: float
    seed: int


def given_data(
    cube: CubeLike,
    output: OutputChoice = None,
    *,
    methods: str | Sequence[str] = ("delta", "pawn", "rbd-fast"),
    drop_failed: bool = False,
    resamples: int = 30,
    confidence: float = 0.95,
    seed: int = 0,
) -> xr.Dataset:
    """Borgonovo's `delta`, `pawn` and `pawn_max`, and `S1` by RBD-FAST, on (parameter[, time]).

    `delta` and `S1` come with `_low` and `_high`. At most 20,000 runs are used, drawn at random.

    Args:
        cube: any cube or selection of its runs, or a path.
        output: a name. A list, or None for all scalars, adds the dimension `output`.
        methods: which of them to compute. delta is by far the slowest.
        drop_failed: leave out runs that have no value, instead of refusing.
        resamples: the number of bootstrap resamples.
        confidence: the level of the intervals.
        seed: of the bootstrap, the draw of runs, and the breaking of ties.
    """
    check_interval(confidence, resamples, seed)
    chosen = as_names(methods)
    for method in chosen or [""]:
        if method not in _METHODS:
            raise InputError(
                f"there is no given-data method '{method}'. {suggest(method, _METHODS)}"
            )
    settings = _Settings(int(resamples), confidence, int(seed))
    return for_outputs(cube, output, lambda found: _analyse(found, chosen, drop_failed, settings))


def _analyse(
    responses: Responses, methods: list[str], drop_failed: bool, settings: _Settings
) -> xr.Dataset:
    cube, survey = responses.cube, responses.survey(1, drop_failed)
    usable = survey.kept
    if stored_study(cube)["design"]["kind"] == "saltelli":  # only A and B are independent
        usable = usable & np.isin((cube.get_index("run") + 1) % runs_per_block(cube), (0, 1))
    # In random order, so that ties on a grid are not broken by the other axes.
    rows = np.random.default_rng(settings.seed).permutation(np.flatnonzero(usable))[:_MOST_RUNS]
    if len(rows) < _FEWEST_RUNS:
        raise InputError(
            f"given-data indices need {_FEWEST_RUNS} independent runs or more. Use more."
        )
    parameters = varying_parameters(cube, rows)
    x = stats.rankdata(np.column_stack(list(parameters.values())), "ordinal", axis=0).astype(float)

    names = [name for method in methods for name in _METHODS[method][1]]
    found = np.full((len(names), len(parameters), responses.columns), np.nan)
    constant = survey.constant.copy()
    for times in blocks(responses.columns, responses.runs):
        for column, y in enumerate(responses.read(columns=times)[rows].T, times.start):
            constant[column] |= np.ptp(y) == 0
            if not constant[column]:
                with warnings.catch_warnings(
                    action="ignore"
                ):  # SALib's and SciPy's remarks on ties
                    scaled = (y - survey.mean[column]) / survey.extent[column]
                    found[:, :, column] = np.vstack(
                        [_METHODS[m][0](x, scaled, settings) for m in methods]
                    )
    dropped = int(np.count_nonzero(~survey.kept))
    attributes = {
        "kind": "given_data",
        "n": len(rows),
        "confidence": settings.confidence,
        "dropped_runs": dropped,
    }
    variables = dict(zip(names, found, strict=True))
    return responses.labelled(
        variables, list(parameters), np.where(constant, CONSTANT, ""), attributes
    )


def _problem(x: np.ndarray) -> dict:
    return {"num_vars": x.shape[1], "names": [f"x{i}" for i in range(x.shape[1])]}


def _delta(x: np.ndarray, y: np.ndarray, settings: _Settings) -> np.ndarray:
    """With the bootstrap's bias correction: Plischke, Borgonovo and Smith, EJOR 226 (2013).

    SALib's own driver changes NumPy's global seed and the warning filters, so this calls its
    estimator. delta is the same for any monotone function of y, and normal scores, with ties
    broken at random, suit the kernel density where long tails and point masses do not.
    """
    count, generator = len(y), np.random.default_rng(settings.seed)
    scores = stats.norm.ppf(stats.rankdata(y, "ordinal") / (count + 1))
    grid = np.linspace(scores.min(), scores.max(), 100)
    classes = min(int(np.ceil(count ** (2 / (7 + np.tanh((1500 - count) / 500))))), 48)
    edges = np.linspace(0, count, classes + 1)
    samples = [np.arange(count), *generator.integers(count, size=(settings.resamples, count))]
    values = np.array(
        [[delta.calc_delta(scores[s], grid, column[s], edges) for column in x.T] for s in samples]
    )
    estimate = 2 * values[0] - values[1:].mean(axis=0)
    margin = stats.norm.ppf(0.5 + settings.confidence / 2) * values[1:].std(axis=0, ddof=1)
    return np.array([estimate, estimate - margin, estimate + margin])


def _pawn(x: np.ndarray, y: np.ndarray, settings: _Settings) -> np.ndarray:
    """Pianosi and Wagener, Environmental Modelling and Software 108 (2018)."""
    result = pawn.analyze(_problem(x), x, y)
    return np.array([result["median"], result["maximum"]])


def _rbd_fast(x: np.ndarray, y: np.ndarray, settings: _Settings) -> np.ndarray:
    """Plischke, Reliability Engineering and System Safety 95 (2010)."""
    result = rbd_fast.analyze(
        _problem(x),
        x,
        y,
        num_resamples=settings.resamples,
        conf_level=settings.confidence,
        seed=settings.seed,
    )
    return np.array(result["S1"]) + np.outer([0, -1, 1], result["S1_conf"])


_METHODS: dict[str, tuple[Callable[..., np.ndarray], tuple[str, ...]]] = {
    "delta": (_delta, ("delta", "delta_low", "delta_high")),
    "pawn": (_pawn, ("pawn", "pawn_max")),
    "rbd-fast": (_rbd_fast, ("S1", "S1_low", "S1_high")),
}
