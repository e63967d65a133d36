"""The commands for another simulator: `sample` and `collect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import sweepcube as sc
from sweepcube.cli import options
from sweepcube.cli.printing import Destination, Format, say
from sweepcube.cli.sweeps import info
from sweepcube.errors import InputError, counted


def sample(
    study: Annotated[Path, Argument(help="A study file. It needs no model.")],
    out: Annotated[Path | None, options.out("A .csv or .json file. Default: print CSV.")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write the rows of a study, for another simulator to run."""
    from sweepcube.api.sample import sample_table

    if out and out.suffix.lower() not in (".csv", ".json"):  # a table for reading is rounded
        raise InputError("end the name in .csv or .json.", source=str(out))
    Destination(None if out else Format.csv, out, overwrite, study).write(sample_table(study))
    if out:
        say(f"Wrote {out}. Keep its column run beside the results, for `sweepcube collect`.")


def collect(
    study: Annotated[Path, Argument(help="The study; or, with --inputs, the table.")],
    results: Annotated[
        Path | None, Argument(help="A CSV file or a workbook, with a column run.")
    ] = None,
    out: Annotated[Path | None, options.out("Default: STUDY.nc, here.")] = None,
    inputs: Annotated[str | None, Option(help="The table's parameters, as a,b.")] = None,
    outputs: Annotated[str | None, Option(help="Columns to collect. Default: all.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, if unclear.")] = None,
    sheet: Annotated[str | None, Option(help="The workbook's sheet, if unclear.")] = None,
    overwrite: options.Overwrite = False,
    form: options.Form = None,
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
