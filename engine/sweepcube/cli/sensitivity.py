"""The commands that compute sensitivity indices."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import sweepcube as sc
from sweepcube.cli.printing import (
    Destination,
    FileOption,
    FormatOption,
    OverwriteOption,
    say,
)
from sweepcube.errors import InputError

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
    from sweepcube.cli.indices import write_sobol
    from sweepcube.sensitivity.sobol import Sobol

    destination = Destination(form, out, overwrite, cube)
    # For a person, a trajectory that was not asked for by name is summed up in one table.
    aggregate = aggregate or (destination.form == "table" and not output and not times)
    opened = _open(cube, output, times, workers=workers, scheduler=scheduler)
    analysis = Sobol(drop_failed, resamples, confidence, seed, aggregate, convergence, estimator)
    write_sobol(analysis, opened, output, destination, workers, scheduler)


def _plain_command(kind: str, summary: str) -> Callable[..., None]:
    """The command for an analysis that has no options of its own."""

    def command(
        cube: CubeArgument,
        output: OutputOption = None,
        times: TimesOption = None,
        drop_failed: DropOption = False,
        confidence: ConfidenceOption = 0.95,
        form: FormatOption = None,
        out: FileOption = None,
        overwrite: OverwriteOption = False,
    ) -> None:
        from sweepcube.cli.indices import write_indices
        from sweepcube.reporting.index_kinds import INDEX_KINDS

        destination = Destination(form, out, overwrite, cube)
        analysis = INDEX_KINDS[kind].analysis(drop_failed, confidence=confidence)
        write_indices(analysis, _open(cube, output, times), output, destination)

    command.__name__, command.__doc__ = kind, summary
    return command


prcc = _plain_command("prcc", "Partial rank correlations of any cube, with p-values and intervals.")
morris = _plain_command("morris", "Elementary effects of a morris cube.")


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
    from sweepcube.cli.indices import write_indices
    from sweepcube.cube.reader import output_names
    from sweepcube.sensitivity.given_data import GivenData

    destination = Destination(form, out, overwrite, cube)
    opened = _open(cube, output, times)
    paths = output_names(opened, paths=True)
    if not output and not times and paths and paths != output_names(opened):
        say("Trajectories are slow for these indices: choose them with --output and --times.")
        opened = opened.drop_vars(paths)
    write_indices(GivenData(drop_failed, methods=methods), opened, output, destination)
