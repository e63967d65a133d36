"""The commands that compute sensitivity indices."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import sweepcube as sc
from sweepcube.cli import options
from sweepcube.cli.printing import Destination, say

if TYPE_CHECKING:
    import xarray as xr


def _open(path: Path, outputs: list[str] | None, times: str | None, **where: Any) -> "xr.Dataset":
    """The cube at some times. An expression is computed first, so a reduction sees them all."""
    cube = sc.open_cube(path)
    if times is None:
        return cube
    columns = [*outputs, *(["status"] if "status" in cube else [])] if outputs else None
    return sc.query(cube, columns=columns, times=options.read_times(times), **where)


def sobol(
    cube: options.Cube,
    output: options.Outputs = None,
    times: options.Times = None,
    estimator: Annotated[
        str | None, Option(help="saltelli or chaos. Default: the study's, or saltelli.")
    ] = None,
    aggregate: Annotated[
        bool, Option("--aggregate", help="One index for a whole trajectory.")
    ] = False,
    convergence: Annotated[
        bool, Option("--convergence", help="The indices at n, n/2, n/4, ...")
    ] = False,
    drop_failed: options.DropFailed = False,
    resamples: Annotated[int, Option(help="Bootstrap resamples.")] = 500,
    confidence: options.Confidence = 0.95,
    seed: Annotated[int, Option(help="The seed of the bootstrap.")] = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    form: options.Form = None,
    out: options.ResultFile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Sobol indices of a saltelli cube, with intervals."""
    from sweepcube.cli.indices import write_indices
    from sweepcube.execution.analysis import workers_for
    from sweepcube.sensitivity.sobol import Sobol

    destination = Destination(form, out, overwrite, cube)
    # For a person, a trajectory that was not asked for by name is summed up in one table.
    aggregate = aggregate or (destination.form == "table" and not output and not times)
    opened = _open(cube, output, times, workers=workers, scheduler=scheduler)
    analysis = Sobol(drop_failed, resamples, confidence, seed, aggregate, convergence, estimator)
    with workers_for(opened, workers, None, scheduler) as pool:
        write_indices(analysis, opened, output, destination, pool)


def _plain_command(kind: str, summary: str) -> Callable[..., None]:
    """The command for an analysis that has no options of its own."""

    def command(
        cube: options.Cube,
        output: options.Outputs = None,
        times: options.Times = None,
        drop_failed: options.DropFailed = False,
        confidence: options.Confidence = 0.95,
        form: options.Form = None,
        out: options.ResultFile = None,
        overwrite: options.Overwrite = False,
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
    cube: options.Cube,
    output: options.Outputs = None,
    times: options.Times = None,
    methods: Annotated[str, Option(help="Separated by commas.")] = "delta,pawn,rbd-fast",
    drop_failed: options.DropFailed = False,
    form: options.Form = None,
    out: options.ResultFile = None,
    overwrite: options.Overwrite = False,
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
