"""The commands that compute sensitivity indices."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

import sweepcube as sc
from sweepcube.cli.index_tables import write_indices
from sweepcube.cli.printing import (
    Destination,
    FileOption,
    FormatOption,
    OverwriteOption,
    dataset_table,
    say,
)
from sweepcube.errors import InputError
from sweepcube.files.tables import Table

if TYPE_CHECKING:
    import xarray as xr

CubeArgument = Annotated[Path, typer.Argument(help="A cube.")]
OutputOption = Annotated[
    list[str] | None, typer.Option("--output", help="An output; may be repeated. Default: all.")
]
DropOption = Annotated[bool, typer.Option("--drop-failed", help="Leave out runs with no value.")]
ConfidenceOption = Annotated[float, typer.Option(help="The level of the intervals.")]
ResamplesOption = Annotated[int, typer.Option(help="Bootstrap resamples.")]
SeedOption = Annotated[int, typer.Option(help="The seed of the bootstrap.")]


def sobol(
    cube: CubeArgument,
    output: OutputOption = None,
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
    form: FormatOption = None,
    out: FileOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Sobol indices of a saltelli cube, with intervals."""
    destination = Destination(form, out, overwrite)
    # For a person, a trajectory that was not asked for by name is summed up in one table.
    aggregate = aggregate or (destination.form == "table" and not output)
    write_sobol(
        sc.open_cube(cube),
        output,
        destination,
        aggregate=aggregate,
        convergence=convergence,
        drop_failed=drop_failed,
        resamples=resamples,
        confidence=confidence,
        seed=seed,
    )


def write_sobol(
    cube: "xr.Dataset", outputs: list[str] | None, destination: Destination, **options: Any
) -> None:
    """Compute and write the Sobol indices of some outputs."""
    _write(cube, outputs, destination, lambda name: sc.sobol(cube, name, **options))


def _write(
    cube: "xr.Dataset",
    outputs: list[str] | None,
    destination: Destination,
    analyse: Callable[[Any], "xr.Dataset"],
) -> None:
    from sweepcube.cube.reader import output_names

    if destination.form == "nc":
        chosen = outputs[0] if outputs and len(outputs) == 1 else outputs
        destination.write(Table([], []), dataset=analyse(chosen))
        return
    results, refusals = {}, []
    for name in outputs or output_names(cube):
        try:
            results[name] = analyse(name)
        except InputError as error:
            refusals.append(error)
    # One output with gaps must not hide the others, unless it was asked for by name.
    if refusals and (outputs or not results):
        raise refusals[0]
    for refusal in refusals:
        say(f"warning: {refusal.problem}")

    def text(stream: TextIO) -> None:
        for count, (name, result) in enumerate(results.items()):
            stream.write("\n" * (count > 0))
            write_indices(result, "time" in cube[name].dims and "time" not in result.dims, stream)

    destination.write(_long_table(results), text=text)


def _long_table(results: dict[str, "xr.Dataset"]) -> Table:
    """A row for each output, parameter and time; then one for each pair, if there are pairs."""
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
    leading = [key for key in ("output", "parameter", "other", "time", "n") if key in keys]
    columns = [*leading, *(key for key in keys if key not in leading)]
    return Table(columns, ([record.get(key) for key in columns] for record in records))
