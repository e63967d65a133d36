"""`sobol`, `prcc`, `morris` and `given_data`: the sensitivity indices of a cube."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from sweepcube.cube.reader import CubeLike, as_cube
from sweepcube.cube.scan import Workers
from sweepcube.errors import reading
from sweepcube.execution.analysis import workers_for
from sweepcube.files.text import FilePath
from sweepcube.notices import Notice
from sweepcube.sensitivity.analysis import Analysis, OutputChoice
from sweepcube.sensitivity.given_data import GivenData
from sweepcube.sensitivity.morris import Morris
from sweepcube.sensitivity.prcc import Prcc
from sweepcube.sensitivity.responses import GapError
from sweepcube.sensitivity.results import combine_outputs
from sweepcube.sensitivity.sobol import Sobol


def sobol(
    cube: CubeLike,
    output: OutputChoice = None,
    *,
    estimator: str | None = None,
    aggregate: bool = False,
    convergence: bool = False,
    drop_failed: bool = False,
    resamples: int = 500,
    confidence: float = 0.95,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    scheduler: FilePath | None = None,
) -> xr.Dataset:
    """First-order (S1) and total (ST) indices on (parameter[, time]), each with _low and _high.

    A second-order design adds S2 on (parameter, other[, time]). Estimates are not clipped to
    [0, 1]. Where there is no variance they are NaN, and `reason` says why.

    Args:
        cube: a whole cube of a saltelli design, or its path.
        output: a name, or an expression such as "log(peak_I)". A list, or None for all scalars,
            adds the dimension `output`. Scenarios and other labels stay as dimensions.
        estimator: "saltelli", or "chaos", which is more precise and adds the variable
            `explained`. The default is the study's, or else "saltelli".
        aggregate: one index for a whole trajectory, each time weighted by its variance.
        convergence: add a dimension `n`, for the first n, n/2, n/4, ... base points.
        drop_failed: leave out every block with a run that has no value, instead of refusing.
        resamples: the number of bootstrap resamples.
        confidence: the level of the intervals.
        seed: the random seed of the bootstrap.
        workers: the number of threads. The default is every core.
        client: a `distributed.Client`, whose workers then read the cube.
        scheduler: the address or file of a Dask scheduler, in place of `client`.

    Returns:
        The indices and their bounds, with the output's `variance` and the `reason` for any NaN.
        The attribute `warnings` has the cube's warnings about the output, and any on heavy tails.

    Examples:
        >>> import sweepcube as sc
        >>> study = sc.Study(
        ...     model="sir",
        ...     vary={"beta": [0.2, 0.6], "gamma": [0.09, 0.11]},
        ...     design={"kind": "saltelli", "n": 1024, "seed": 1},
        ...     outputs={"R0": "R0"},
        ... )
        >>> sc.sobol(sc.run(study), "R0")["ST"].values.round(2)
        array([0.96, 0.04])
    """
    cube = as_cube(cube)
    analysis = Sobol(drop_failed, resamples, confidence, seed, aggregate, convergence, estimator)
    with workers_for(cube, workers, client, scheduler) as pool:
        return _analyse(analysis, cube, output, pool)


def prcc(
    cube: CubeLike,
    output: OutputChoice = None,
    *,
    drop_failed: bool = False,
    confidence: float = 0.95,
) -> xr.Dataset:
    """`prcc`, `prcc_low`, `prcc_high` and `p_value` on (parameter[, time]).

    They measure monotone effects only. Tied values share their mean rank.

    Args:
        cube: any cube or selection of its runs, or a path.
        output: a name, or an expression such as "log(peak_I)". A list, or None for all scalars,
            adds the dimension `output`. Scenarios and other labels stay as dimensions.
        drop_failed: leave out runs that have no value, instead of refusing.
        confidence: the level of the intervals.

    Returns:
        The coefficients, their bounds and p-values, and the `reason` for any NaN.

    Examples:
        >>> import sweepcube as sc
        >>> study = sc.Study(
        ...     model="sir",
        ...     vary={"beta": [0.2, 0.6], "gamma": [0.09, 0.11]},
        ...     design={"kind": "lhs", "n": 1000, "seed": 1},
        ...     outputs={"R0": "R0"},
        ... )
        >>> sc.prcc(sc.run(study), "R0")["prcc"].values.round(1)
        array([ 1. , -0.9])
    """
    return _analyse(Prcc(drop_failed, confidence=confidence), as_cube(cube), output, Workers())


def morris(
    cube: CubeLike,
    output: OutputChoice = None,
    *,
    drop_failed: bool = False,
    resamples: int = 500,
    confidence: float = 0.95,
    seed: int = 0,
) -> xr.Dataset:
    """`mu_star` with `_low` and `_high`, `mu` and `sigma` on (parameter[, time]).

    An effect is the change in the output for a change across a parameter's whole range. A group
    of several parameters has only `mu_star`, as its members move in different directions.

    Args:
        cube: a whole cube of a morris design, or its path.
        output: a name, or an expression such as "log(peak_I)". A list, or None for all scalars,
            adds the dimension `output`. Scenarios and other labels stay as dimensions.
        drop_failed: leave out every path with a run that has no value, instead of refusing.
        resamples: the number of bootstrap resamples.
        confidence: the level of the intervals.
        seed: the random seed of the bootstrap.

    Returns:
        The statistics of the effects, and the `reason` for any NaN.

    Examples:
        >>> import sweepcube as sc
        >>> study = sc.Study(
        ...     model="sir",
        ...     vary={"beta": [0.2, 0.6], "gamma": [0.09, 0.11]},
        ...     design={"kind": "morris", "n": 200, "seed": 1},
        ...     outputs={"R0": "R0"},
        ... )
        >>> sc.morris(sc.run(study), "R0")["mu"].values.round()
        array([ 4., -1.])
    """
    analysis = Morris(drop_failed, resamples, confidence, seed)
    return _analyse(analysis, as_cube(cube), output, Workers())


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
        output: a name, or an expression such as "log(peak_I)". A list, or None for all scalars,
            adds the dimension `output`. Scenarios and other labels stay as dimensions.
        methods: which of them to compute. delta is by far the slowest.
        drop_failed: leave out runs that have no value, instead of refusing.
        resamples: the number of bootstrap resamples.
        confidence: the level of the intervals.
        seed: the random seed of the bootstrap, the draw of runs, and the breaking of ties.

    Returns:
        The indices of the chosen methods, and the `reason` for any NaN.

    Examples:
        >>> import sweepcube as sc
        >>> study = sc.Study(
        ...     model="sir",
        ...     vary={"beta": [0.2, 0.6], "gamma": [0.09, 0.11]},
        ...     design={"kind": "lhs", "n": 1000, "seed": 1},
        ...     outputs={"R0": "R0"},
        ... )
        >>> sc.given_data(sc.run(study), "R0", methods="rbd-fast")["S1"].values.round(1)
        array([1., 0.])
    """
    analysis = GivenData(drop_failed, resamples, confidence, seed, methods)
    return _analyse(analysis, as_cube(cube), output, Workers())


def _analyse(
    analysis: Analysis, cube: xr.Dataset, output: OutputChoice, workers: Workers
) -> xr.Dataset:
    """Emit the notices, and return the indices of one output or of several along `output`."""
    results, refusals = {}, []
    with reading(cube.encoding.get("source")):
        chosen = analysis.of_outputs(cube, output, workers)
        for name, indices in chosen.items():
            try:
                results[name], notices = indices()
            except GapError as error:
                refusals.append(error)
                continue
            for notice in notices:
                notice.emit()
        # One output with gaps must not hide the others, unless it was asked for by name.
        if refusals and (output is not None or not results):
            raise refusals[0]
    for refusal in refusals:
        Notice("no-indices", refusal.problem).emit()
    alone = len(chosen) == 1 and (output is None or isinstance(output, str))
    return next(iter(results.values())) if alone else combine_outputs(results)
