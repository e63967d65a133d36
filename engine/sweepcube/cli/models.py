"""The commands that take a model."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import sweepcube as sc
from sweepcube.cli import options
from sweepcube.cli.printing import Destination, dataset_table, say
from sweepcube.errors import InputError, suggest
from sweepcube.files.tables import TextTable
from sweepcube.model.catalog import built_in_files


def models(
    name: Annotated[str | None, Argument(help="Print this model's file, to copy.")] = None,
    form: options.Form = None,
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
    model: options.Model,
    out: Annotated[Path | None, options.out("Default: MODEL_study.toml")] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a first study file for a model, and print its name."""
    path = sc.init(model, out, overwrite=overwrite)
    print(path)
    say(f"Edit the ranges and outputs, then: sweepcube run {path}")


def convert(
    model: Annotated[str, Argument(help="A cube, or a model such as an SBML file.")],
    out: Annotated[Path | None, options.out("Default: NAME.zarr, NAME.nc or NAME.toml")] = None,
    order: Annotated[float | None, Option(help="Give it this Caputo order.")] = None,
    overwrite: options.Overwrite = False,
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
    model: Annotated[str, Argument(help="A model; or, with --run, a cube.")],
    more: options.MoreSettings = None,
    end: Annotated[float | None, Option(help="The last time.")] = None,
    settings: options.Set = None,
    save_every: Annotated[float | None, Option(help="The time between rows.")] = None,
    output: Annotated[list[str] | None, Option(help="Also print this definition.")] = None,
    method: Annotated[str | None, Option(help="The solver. Default: auto.")] = None,
    step: Annotated[float | None, Option(help="For fixed-step methods.")] = None,
    rtol: Annotated[float | None, Option(help="For adaptive methods.")] = None,
    run: Annotated[int | None, Option(help="The run of the cube to solve again.")] = None,
    form: options.Form = None,
    out: options.ResultFile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Solve a model once, and print its states over time."""
    destination = Destination(form, out, overwrite, model)
    result = sc.simulate(
        model,
        end,
        parameters=options.read_settings(settings, more),
        save_every=save_every,
        outputs=output or (),
        run=run,
        method=method,
        step=step,
        rtol=rtol,
    )
    from sweepcube.expr.dimensions import flat_variables

    destination.write(dataset_table(flat_variables(result)), dataset=result)
