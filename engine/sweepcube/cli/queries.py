"""The commands that read a cube: `query` and `report`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

from typer import Option

import sweepcube as sc
from sweepcube.cli import options
from sweepcube.cli.printing import Destination, dataset_table, say, write_aligned
from sweepcube.errors import counted, reading
from sweepcube.files.tables import Row, TextTable

if TYPE_CHECKING:
    import xarray as xr

_RUNS_SHOWN = 50


def query(
    cube: options.Cube,
    where: Annotated[str | None, Option(help='A condition, such as "R0 > 1".')] = None,
    columns: Annotated[
        str | None, Option(help="Names or expressions, separated by commas.")
    ] = None,
    times: options.Times = None,
    sort: Annotated[str | None, Option(help="A name or an expression.")] = None,
    descending: Annotated[bool, Option("--descending", help="Highest first.")] = False,
    limit: Annotated[int | None, Option(help="The most runs to give.")] = None,
    summary: Annotated[bool, Option("--summary", help="Share, mean and quantiles.")] = False,
    by: Annotated[str | None, Option(help="A summary for each value or band of this.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    form: options.Form = None,
    out: options.ResultFile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Filter, sort, summarise and export the runs of a cube."""
    from sweepcube.cube.labels import as_expressions
    from sweepcube.cube.query import Question, answer
    from sweepcube.execution.analysis import workers_for

    destination = Destination(form, out, overwrite, cube)
    opened = sc.open_cube(cube)
    names = list(filter(None, as_expressions(columns or "")))
    if not names and destination.form != "nc":  # a trajectory is many rows: only on request
        every = [str(name) for name in (*opened.coords, *opened) if "run" in opened[name].dims]
        hidden = ("method", "status") if summary else ("method",)
        names = [n for n in every if n not in hidden and (times or "time" not in opened[n].dims)]
    on_screen = destination.form == "table" and out is None and not summary
    most = _RUNS_SHOWN if on_screen and limit is None else limit
    question = Question(
        where, names or None, options.read_times(times), sort, descending, most, summary, by
    )
    with workers_for(opened, workers, None, scheduler) as pool, reading(opened.encoding["source"]):
        result, matching = answer(opened, question, pool)

    if matching is not None:
        say(_count_text(result, matching, opened.sizes["run"], limit))
    if undecided := result.attrs.get("undecided"):
        say(f"The condition is unknown for {undecided:,} missing values, which count as no match.")
    if summary:
        _write_summary(result, destination)
        return
    if on_screen and limit is None and (matching or 0) > _RUNS_SHOWN:
        say(f"The first {_RUNS_SHOWN} follow. --limit, --format csv or -o FILE gives more.")
    dims = ["run", *(str(dim) for dim in result.dims if dim not in ("run", "time")), "time"]
    dims = [dim for dim in dims if dim in result.dims]
    names = [name for name in dict.fromkeys([*dims, *names]) if name in result.variables]
    # A parameter that is asked for has, in each scenario's row, the value that it had there.
    keys = [f"({name})" if columns and f"({name})" in result else name for name in names]
    destination.write(TextTable(names, _rows(result, dims, keys)), dataset=result)


def _count_text(result: "xr.Dataset", matching: int, total: int, limit: int | None) -> str:
    text = f"{matching:,} of {counted(total, 'run')} ({matching / max(total, 1):.2%})"
    if limit is not None and limit < matching:
        return f"{text}; the first {counted(limit, 'run')} only."
    low, high = (result.attrs.get(key, math.nan) for key in ("share_low", "share_high"))
    return f"{text}." if math.isnan(low) else f"{text}; 95% interval {low:.2%} to {high:.2%}."


def _write_summary(result: "xr.Dataset", destination: Destination) -> None:
    """A group's rows stand together. For a person, the shares have a table of their own."""
    parts = [str(dim) for dim in result.dims if dim not in ("statistic", "time")]
    order = [*parts, "statistic", *(["time"] if "time" in result.dims else [])]
    shares = [name for name in result.coords if name not in result.dims]

    def text(stream: TextIO) -> None:
        if shares:
            write_aligned(dataset_table(result.reset_coords()[shares]), stream)
            stream.write("\n")
        write_aligned(dataset_table(result.drop_vars(shares), order), stream)

    destination.write(dataset_table(result, order), dataset=result, text=text)


def _rows(result: "xr.Dataset", dims: list[str], names: list[str]) -> Iterator[Row]:
    """One row for each run, label and time, from a block of runs at a time."""
    import numpy as np

    from sweepcube.cube.reader import blocks, read

    per_run = math.prod(result.sizes[dim] for dim in dims[1:])
    for part in blocks(result.sizes["run"], 16 * len(names) * per_run):
        columns = []
        for array in (result[name].transpose(*dims, missing_dims="ignore") for name in names):
            values = read(array, part) if "run" in array.dims else array.values
            absent = [axis for axis, dim in enumerate(dims) if dim not in array.dims]
            columns.append(np.expand_dims(values, absent))
        yield from zip(
            *(column.ravel().tolist() for column in np.broadcast_arrays(*columns)), strict=True
        )


def report(
    cube: options.Cube,
    out: Annotated[Path | None, options.out("Default: CUBE.html")] = None,
    drop_failed: options.DropFailed = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write one self-contained HTML page about a cube or a fit, and print its name."""
    page = sc.report(
        cube,
        out,
        drop_failed=drop_failed,
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
    )
    print(page)
