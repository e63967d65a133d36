"""The commands that read a cube: `query` and `report`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import sweepcube as sc
from sweepcube.cli.printing import (
    Destination,
    FileOption,
    FormatOption,
    OverwriteOption,
    dataset_table,
    say,
)
from sweepcube.cli.sensitivity import CubeArgument, DropOption, TimesOption, read_times
from sweepcube.errors import counted
from sweepcube.files.tables import Row, Table

if TYPE_CHECKING:
    import xarray as xr

_RUNS_SHOWN = 50


def query(
    cube: CubeArgument,
    where: Annotated[str | None, typer.Option(help='A condition, such as "R0 > 1".')] = None,
    columns: Annotated[str | None, typer.Option(help="Names, separated by commas.")] = None,
    times: TimesOption = None,
    sort: Annotated[str | None, typer.Option(help="A name or an expression.")] = None,
    descending: Annotated[bool, typer.Option("--descending", help="Highest first.")] = False,
    limit: Annotated[int | None, typer.Option(help="The most runs to give.")] = None,
    summary: Annotated[bool, typer.Option("--summary", help="Share, mean and quantiles.")] = False,
    form: FormatOption = None,
    out: FileOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Filter, sort, summarise and export the runs of a cube."""
    destination = Destination(form, out, overwrite, cube)
    opened = sc.open_cube(cube)
    names = [name.strip() for name in (columns or "").split(",") if name.strip()]
    if not names and destination.form != "nc":  # a trajectory is many rows: only on request
        every = [name for name in (*opened.coords, *opened) if "run" in opened[name].dims]
        hidden = ("method", "status") if summary else ("method",)
        names = [
            str(n) for n in every if n not in hidden and (times or "time" not in opened[n].dims)
        ]
    result = sc.query(
        opened,
        where,
        columns=names or None,
        times=read_times(times),
        sort=sort,
        descending=descending,
        limit=limit,
        summary=summary,
    )
    count = result.attrs["runs"] if summary else result.sizes["run"]
    total = opened.sizes["run"]
    matching = count if limit is None else sc.query(opened, where, columns="run").sizes["run"]
    limited = f"; the first {counted(count, 'run')} only" if count < matching else ""
    say(f"{matching:,} of {counted(total, 'run')} ({matching / max(total, 1):.2%}){limited}.")
    if summary:
        destination.write(dataset_table(result), dataset=result)
        return
    if destination.form == "table" and out is None and limit is None and count > _RUNS_SHOWN:
        say(f"The first {_RUNS_SHOWN} follow. --limit, --format csv or -o FILE gives more.")
        result = result.isel(run=slice(_RUNS_SHOWN))
    names = list(dict.fromkeys(["run", "time", *names]))
    names = [name for name in names if name in result.variables]
    destination.write(Table(names, _rows(result, names)), dataset=result)


def _rows(result: "xr.Dataset", names: list[str]) -> Iterator[Row]:
    """One row for each run, or each run and time, from a block of runs at a time."""
    import numpy as np

    from sweepcube.cube.reader import blocks, read

    for part in blocks(result.sizes["run"], 16 * len(names) * result.sizes.get("time", 1)):
        columns = [
            result[name].values[None]
            if name == "time"
            else read(result[name], part).reshape(part.stop - part.start, -1)
            for name in names
        ]
        yield from zip(
            *(column.ravel().tolist() for column in np.broadcast_arrays(*columns)), strict=True
        )


def report(
    cube: CubeArgument,
    out: Annotated[Path | None, typer.Option("-o", "--out", help="Default: CUBE.html")] = None,
    drop_failed: DropOption = False,
    overwrite: OverwriteOption = False,
) -> None:
    """Write one self-contained HTML page about a cube, and print its name."""
    print(sc.report(cube, out, drop_failed=drop_failed, overwrite=overwrite))
