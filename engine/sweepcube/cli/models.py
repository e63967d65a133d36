"""The commands that take a model."""

import re
from pathlib import Path
from typing import Annotated, Any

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
from sweepcube.errors import InputError, suggest
from sweepcube.files.tables import TextTable
from sweepcube.model.catalog import built_in_files

ModelArgument = Annotated[
    str, typer.Argument(help="A built-in name, a model file or an SBML file.")
]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter.")
]
# Lets `--set a=1 b=2` work as well as `--set a=1 --set b=2`.
MoreSettings = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")]


def read_settings(*given: list[str] | None) -> dict[str, Any]:
    """Parameter values from NAME=VALUE arguments. The value of an array may be a file."""
    settings: dict[str, Any] = {}
    for text in (text for texts in given for text in texts or ()):
        found = re.fullmatch(r"([^[=]*(?:\[.*?\])?)\s*=(.*)", text, re.DOTALL)  # a label may hold =
        if not found:
            raise InputError(f"'{text}' is not NAME=VALUE. Write it like --set beta=0.3.")
        is_file = found[2].strip().lower().endswith((".csv", ".tsv", ".txt", ".xlsx"))
        settings[found[1].strip()] = {"file": found[2].strip()} if is_file else found[2]
    return settings


def models(
    name: Annotated[str | None, typer.Argument(help="Print this model's file, to copy.")] = None,
    form: FormatOption = None,
) -> None:
    """List the built-in models, or print one."""
    files = built_in_files()
    if name is None:
        Destination(form).write(TextTable(["name", "description"], sc.models().items()))
    elif name in files:
        print(files[name].read_text(encoding="utf-8"), end="")
    else:
        raise InputError(f"there is no built-in model '{name}'. {suggest(name, files)}")


def init(
    model: ModelArgument,
    out: Annotated[
        Path | None, typer.Option("-o", "--out", help="Default: MODEL_study.toml")
    ] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Write a first study file for a model, and print its name."""
    path = sc.init(model, out, overwrite=overwrite)
    print(path)
    say(f"Edit the ranges and outputs, then: sweepcube run {path}")


def convert(
    model: Annotated[str, typer.Argument(help="A cube, or a model such as an SBML file.")],
    out: Annotated[
        Path | None, typer.Option("-o", "--out", help="Default: NAME.zarr, NAME.nc or NAME.toml")
    ] = None,
    order: Annotated[float | None, typer.Option(help="Give it this Caputo order.")] = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Copy a cube between netCDF and Zarr, or save a model as a model file. Prints the name."""
    from sweepcube.cube.reader import is_cube, is_zarr

    if is_cube(model) or Path(model).suffix.lower() in (".nc", ".zarr"):
        if order is not None:
            raise InputError("--order applies to a model, and this is a cube. Remove it.")
        path = out or Path(Path(model).stem + (".nc" if is_zarr(model) else ".zarr"))
        print(sc.convert(model, path, overwrite=overwrite))
        return
    loaded, path = sc.Model.load(model), out or Path(f"{Path(model).stem}.toml")
    (loaded if order is None else loaded.replace(order=order)).save(path, overwrite=overwrite)
    print(path)


def simulate(
    model: Annotated[str, typer.Argument(help="A model; or, with --run, a cube.")],
    more: MoreSettings = None,
    end: Annotated[float | None, typer.Option(help="The last time.")] = None,
    settings: SetOption = None,
    save_every: Annotated[float | None, typer.Option(help="The time between rows.")] = None,
    output: Annotated[list[str] | None, typer.Option(help="Also print this definition.")] = None,
    method: Annotated[str | None, typer.Option(help="The solver. Default: auto.")] = None,
    step: Annotated[float | None, typer.Option(help="For fixed-step methods.")] = None,
    rtol: Annotated[float | None, typer.Option(help="For adaptive methods.")] = None,
    run: Annotated[int | None, typer.Option(help="The run of the cube to solve again.")] = None,
    form: FormatOption = None,
    out: FileOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Solve a model once, and print its states over time."""
    destination = Destination(form, out, overwrite, model)
    result = sc.simulate(
        model,
        end,
        parameters=read_settings(settings, more),
        save_every=save_every,
        outputs=output or (),
        run=run,
        method=method,
        step=step,
        rtol=rtol,
    )
    from sweepcube.expr.dimensions import flat_variables

    destination.write(dataset_table(flat_variables(result)), dataset=result)
