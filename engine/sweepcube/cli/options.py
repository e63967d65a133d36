"""The arguments and options that several commands share, and how their text is read."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from sweepcube.cli.printing import Format
from sweepcube.errors import InputError

Cube = Annotated[Path, Argument(help="A cube.")]
Model = Annotated[str, Argument(help="A built-in name, a model file or an SBML file.")]
Set = Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help="Set a parameter.")]
# This lets `--set a=1 b=2` work as well as `--set a=1 --set b=2`.
MoreSettings = Annotated[list[str] | None, Argument(hidden=True, metavar="")]
Outputs = Annotated[
    list[str] | None, Option(help="An output or an expression; may be repeated. Default: all.")
]
Times = Annotated[str | None, Option(help="Saved times, separated by commas.")]
DropFailed = Annotated[bool, Option("--drop-failed", help="Leave out runs with no value.")]
Confidence = Annotated[float, Option(help="The level of the intervals.")]
Workers = Annotated[int | None, Option(help="Threads. Default: every core.")]
Scheduler = Annotated[str | None, Option(help="A Dask address or scheduler file.")]
Form = Annotated[
    Format | None, Option("--format", help="Default: table, or what the file name says.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing file.")]


def out(text: str) -> Any:
    """The option that names the file to write, with this help."""
    return Option("-o", "--out", help=text)


ResultFile = Annotated[Path | None, out("Write to a .csv, .json, .nc or .txt file.")]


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


def read_times(text: str | None) -> list[float] | None:
    """The numbers in a --times option."""
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"'{text}' is not a list of times. Write it like --times 0,30,60."
        ) from None
