"""The commands for another simulator: `sample` and `collect`."""

from pathlib import Path
from typing import Annotated

import typer

import sweepcube as sc
from sweepcube.cli.printing import Destination, Format, FormatOption, OverwriteOption, say
from sweepcube.cli.sweeps import info
from sweepcube.errors import InputError, counted


def sample(
    study: Annotated[Path, typer.Argument(help="A study file. It needs no model.")],
    out: Annotated[
        Path | None, typer.Option("-o", "--out", help="A .csv or .json file. Default: print CSV.")
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Write the rows of a study, for another simulator to run."""
    from sweepcube.api.sample import sample_table

    if out and out.suffix.lower() not in (".csv", ".json"):  # a table for reading is rounded
        raise InputError("end the name in .csv or .json.", source=str(out))
    Destination(None if out else Format.csv, out, overwrite, study).write(sample_table(study))
    if out:
        say(f"Wrote {out}. Keep its column run beside the results, for `sweepcube collect`.")


def collect(
    study: Annotated[Path, typer.Argument(help="The study; or, with --inputs, the table.")],
    results: Annotated[
        Path | None, typer.Argument(help="A CSV file or a workbook, with a column run.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("-o", "--out", help="Default: STUDY.nc, here.")
    ] = None,
    inputs: Annotated[str | None, typer.Option(help="The table's parameters, as a,b.")] = None,
    outputs: Annotated[str | None, typer.Option(help="Columns to collect. Default: all.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, if unclear.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet, if unclear.")] = None,
    overwrite: OverwriteOption = False,
    form: FormatOption = None,
) -> None:
    """Make a cube of another simulator's results."""
    path = out or Path(f"{study.stem}.nc")
    with sc.collect(
        study,
        results,
        path,
        inputs=inputs,
        outputs=outputs,
        decimal=decimal,
        sheet=sheet,
        overwrite=overwrite,
    ) as cube:
        say(f"Wrote {path}: {counted(cube.sizes['run'], 'run')}.")
    info(path, form)
