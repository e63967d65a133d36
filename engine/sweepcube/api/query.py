"""`query`: the runs of a cube that answer a question."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from sweepcube.cube.query import Question, answer
from sweepcube.cube.reader import CubeLike, as_cube
from sweepcube.errors import reading
from sweepcube.execution.analysis import workers_for
from sweepcube.files.text import FilePath


def query(
    cube: CubeLike,
    where: str | None = None,
    *,
    columns: str | Sequence[str] | None = None,
    times: float | Sequence[float] | None = None,
    sort: str | None = None,
    descending: bool = False,
    limit: int | None = None,
    summary: bool = False,
    by: str | None = None,
    workers: int | None = None,
    client: Any = None,
    scheduler: FilePath | None = None,
) -> xr.Dataset:
    """Some runs of a cube, or their summary.

    Args:
        cube: a cube or its path.
        where: a condition on parameters, outputs, `status` and `run`, such as "R0 > 1".
        columns: names or expressions, such as "peak_I, at(I, 30)". The varied parameters stay
            as coordinates.
        times: the saved times to keep.
        sort: a name or an expression. Missing values come last.
        descending: sort from the highest value down.
        limit: the most runs to return.
        summary: replace `run` by `statistic`: the count of runs with a value, their share of
            all runs, mean, sd, min, q05, q25, median, q75, q95 and max.
        by: a summary for each value of this parameter or expression, or for each quarter of its
            values if it has many. Scenarios and other labels always have a summary each.
        workers: the number of threads. The default is every core.
        client: a `distributed.Client`, whose workers then read the cube.
        scheduler: the address or file of a Dask scheduler, in place of `client`.

    Returns:
        A cube in which `run` keeps the runs' numbers; or the summary. That has `runs` and `share`
        of those that meet the condition, and its 95% interval `share_low` and `share_high`: as
        attributes, and as coordinates where they differ by group or by scenario.

    Examples:
        >>> import sweepcube as sc
        >>> study = sc.Study(
        ...     model="sir",
        ...     vary={"beta": [0.05, 0.25]},
        ...     design={"kind": "lhs", "n": 1000, "seed": 1},
        ...     outputs={"R0": "R0"},
        ... )
        >>> sc.query(sc.run(study), "R0 > 1", summary=True, by="beta")["share"].values.round(2)
        array([0., 1., 1., 1.])
    """
    cube = as_cube(cube)
    question = Question(where, columns, times, sort, descending, limit, summary, by)
    with (
        workers_for(cube, workers, client, scheduler) as pool,
        reading(cube.encoding.get("source")),
    ):
        return answer(cube, question, pool)[0]
