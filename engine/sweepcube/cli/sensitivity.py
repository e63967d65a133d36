"""The commands that compute sensitivity indices."""

from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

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
from sweepcube.errors import InputError
from sweepcube.files.tables import TextTable

if TYPE_CHECKING:
    import xarray as xr

CubeArgument = Annotated[Path, typer.Argument(help="A cube.")]
OutputOption = Annotated[
    list[str] | None,
    typer.Option("--output", help="An output or an expression; may be repeated. Default: all."),
]
WorkersOption = Annotated[int | None, typer.Option(help="Threads. Default: every core.")]
SchedulerOption = Annotated[str | None, typer.Option(help="A Dask address or scheduler file.")]
DropOption = Annotated[bool, typer.Option("--drop-failed", help="Leave out runs with no value.")]
ConfidenceOption = Annotated[float, typer.Option(help="The level of the intervals.")]
ResamplesOption = Annotated[int, typer.Option(help="Bootstrap resamples.")]
SeedOption = Annotated[int, typer.Option(help="The seed of the bootstrap.")]
TimesOption = Annotated[str | None, typer.Option(help="Saved times, separated by commas.")]


def read_times(text: str | None) -> list[float] | None:
    """The numbers in a --times option."""
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"'{text}' is not a list of times. Write it like --times 0,30,60."
        ) from None


def _open(path: Path, outputs: list[str] | None, times: str | None, **where: Any) -> "xr.Dataset":
    """The cube at some times. An expression is computed first, so a reduction sees them all."""
    cube = sc.open_cube(path)
    if times is None:
        return cube
    columns = [*outputs, *(["status"] if "status" in cube else [])] if outputs else None
    return sc.query(cube, columns=columns, times=read_times(times), **where)


def sobol(
    cube: CubeArgument,
    output: OutputOption = None,
    times: TimesOption = None,
    estimator: Annotated[
        str | None, typer.Option(help="saltelli or chaos. Default: the study's, or saltelli.")
    ] = None,
    aggregate: Annotated[
        bool, typer.Option("--aggregate", help="One index for a whole trajectory.")
    ] = False,
    convergence: Annotated[
        bool, typer.Option("--convergence", help="The indices at n, n/2, n/4, ...")
    ] = False,
    drop_failed: DropOption = False,
    resamples: ResamplesOption = 500,
    confidence: ConfidenceOption = 0.95,
    seed: SeedOption = 0,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    form: FormatOption = None,
    out: FileOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Sobol indices of a saltelli cube, with intervals."""
    destination = Destination(form, out, overwrite, cube)
    # For a person, a trajectory that was not asked for by name is summed up in one table.
    aggregate = aggregate or (destination.form == "table" and not output and not times)
    write_indices_of(
        sc.sobol,
        _open(cube, output, times, workers=workers, scheduler=scheduler),
        output,
        destination,
        estimator=estimator,
        aggregate=aggregate,
        convergence=convergence,
        drop_failed=drop_failed,
        resamples=resamples,
        confidence=confidence,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )


def prcc(
    cube: CubeArgument,
    output: OutputOption = None,
    times: TimesOption = None,
    drop_failed: DropOption = False,
    confidence: ConfidenceOption = 0.95,
    form: FormatOption = None,
    out: FileOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Partial rank correlations of any cube, with p-values and intervals."""
    destination = Destination(form, out, overwrite, cube)
    write_indices_of(
        sc.prcc,
        _open(cube, output, times),
        output,
        destination,
        drop_failed=drop_failed,
        confidence=confidence,
    )


def morris(
    cube: CubeArgument,
    output: OutputOption = None,
    times: TimesOption = None,
    drop_failed: DropOption = False,
    confidence: ConfidenceOption = 0.95,
    form: FormatOption = None,
    out: FileOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Elementary effects of a morris cube."""
    destination = Destination(form, out, overwrite, cube)
    write_indices_of(
        sc.morris,
        _open(cube, output, times),
        output,
        destination,
        drop_failed=drop_failed,
        confidence=confidence,
    )


def given_data(
    cube: CubeArgument,
    output: OutputOption = None,
    times: TimesOption = None,
    methods: Annotated[str, typer.Option(help="Separated by commas.")] = "delta,pawn,rbd-fast",
    drop_failed: DropOption = False,
    form: FormatOption = None,
    out: FileOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """delta, PAWN and RBD-FAST indices of any cube."""
    from sweepcube.cube.reader import output_names

    destination = Destination(form, out, overwrite, cube)
    opened = _open(cube, output, times)
    paths = output_names(opened, paths=True)
    if not output and not times and paths and paths != output_names(opened):
        say("Trajectories are slow for these indices: choose them with --output and --times.")
        opened = opened.drop_vars(paths)
    write_indices_of(
        sc.given_data,
        opened,
        output,
        destination,
        methods=methods,
        drop_failed=drop_failed,
    )


def write_indices_of(
    method: Callable[..., "xr.Dataset"],
    cube: "xr.Dataset",
    outputs: list[str] | None,
    destination: Destination,
    **options: Any,
) -> None:
    """Compute and write one method's indices of some outputs, or of all."""
    from sweepcube.api.sobol import sobol_of_each
    from sweepcube.cli.index_tables import write_indices
    from sweepcube.cube.quantity import Quantity
    from sweepcube.cube.reader import output_names
    from sweepcube.sensitivity.responses import combine_outputs

    results: dict[Any, xr.Dataset] = {}
    refusals = []
    names: list[Any] = [name.strip() for name in outputs or output_names(cube)]
    # With no output at all, the method says so.
    calls = {name: partial(method, cube, name, **options) for name in names or [None]}
    together = method is sc.sobol  # whose outputs share the workers
    with sobol_of_each(cube, names, **options) if together else nullcontext(calls) as analyses:
        for name, analyse in analyses.items():
            try:
                results[name] = analyse()
            except InputError as error:
                error.source = error.source or cube.encoding.get("source", "")
                refusals.append(error)
    # One output with gaps must not hide the others, unless it was asked for by name.
    if refusals and (outputs or not results):
        raise refusals[0]
    for refusal in refusals:
        say(f"warning: {refusal.problem}")

    if destination.form == "nc":
        alike = {n: r for n, r in results.items() if "time" not in r.dims} or results
        if len(alike) < len(results):
            say("warning: a .nc file holds scalars or trajectories. Choose these with --output.")
        dataset = combine_outputs(alike) if len(alike) > 1 else next(iter(alike.values()))
        destination.write(TextTable([], []), dataset=dataset)
        return

    def text(stream: TextIO) -> None:
        for count, (name, result) in enumerate(results.items()):
            if count:
                stream.write("\n")
            write_indices(
                result, Quantity(cube, name).is_path and "time" not in result.dims, stream
            )

    destination.write(_long_table(results), text=text)


def _long_table(results: dict[str, "xr.Dataset"]) -> TextTable:
    """A row for each output, parameter and time; then one for each pair, if there are pairs."""
    from sweepcube.sensitivity.responses import labelled_dims

    records = []
    for name, result in results.items():
        pairs = [key for key in result if "other" in result[key].dims]
        for part in (
            result.drop_dims("other", errors="ignore"),
            *([result[pairs]] if pairs else []),
        ):
            columns, rows = dataset_table(part)
            found = ({"output": name, **dict(zip(columns, row, strict=True))} for row in rows)
            order = result.get_index("parameter").get_loc
            records += [
                r for r in found if "other" not in r or order(r["parameter"]) < order(r["other"])
            ]
    keys = dict.fromkeys(key for record in records for key in record)
    labels = dict.fromkeys(dim for result in results.values() for dim in labelled_dims(result))
    leading = [k for k in ("output", *labels, "parameter", "other", "time", "n") if k in keys]
    columns = [*leading, *(key for key in keys if key not in leading)]
    return TextTable(columns, ([record.get(key) for key in columns] for record in records))
