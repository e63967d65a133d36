"""`sobol`: the Sobol indices of a cube, on this machine's cores or on a cluster."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr

from sweepcube.cube.reader import CubeLike, as_cube
from sweepcube.cube.scan import Scan
from sweepcube.errors import reading
from sweepcube.execution.analysis import workers_for
from sweepcube.files.text import FilePath
from sweepcube.sensitivity.responses import (
    OutputChoice,
    as_asked,
    checked_bootstrap,
    chosen_outputs,
    output_quantity,
)
from sweepcube.sensitivity.sobol import SobolAnalysis, SobolOptions, check_design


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
        seed: of the bootstrap.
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
    with sobol_of_each(
        cube,
        output,
        estimator=estimator,
        aggregate=aggregate,
        convergence=convergence,
        drop_failed=drop_failed,
        resamples=resamples,
        confidence=confidence,
        seed=seed,
        workers=workers,
        client=client,
        scheduler=scheduler,
    ) as results:
        return as_asked({name: result() for name, result in results.items()}, output)


@contextmanager
def sobol_of_each(
    cube: xr.Dataset,
    output: OutputChoice,
    *,
    resamples: int = 500,
    confidence: float = 0.95,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    scheduler: FilePath | None = None,
    **options: Any,
) -> Iterator[dict[str, Callable[[], xr.Dataset]]]:
    """After one reading for all outputs: what gives the indices of each, or refuses that one."""
    settings = SobolOptions(checked_bootstrap(confidence, resamples, seed), **options)
    with (
        workers_for(cube, workers, client, scheduler) as pool,
        reading(cube.encoding.get("source")),
    ):
        check_design(cube, pool)
        scan = Scan(pool)
        quantities = [output_quantity(cube, name) for name in chosen_outputs(cube, output)]
        analyses = {q.name: SobolAnalysis(scan, q, settings) for q in quantities}
        scan.run()
        yield {name: analysis.result for name, analysis in analyses.items()}
