"""Results on standard output or in a file; messages on standard error."""

import contextlib
import itertools
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from sweepcube.errors import InputError
from sweepcube.files.atomic import check_destination, check_distinct, writing
from sweepcube.files.tables import TextTable, plain, printable, shown, write_csv, write_json
from sweepcube.files.text import FilePath
from sweepcube.notices import Notice

if TYPE_CHECKING:
    import xarray as xr

_ROWS_MEASURED = 1000


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def say(message: str) -> None:
    """Write a message to standard error."""
    print(*map(printable, message.split("\n")), sep="\n", file=sys.stderr, flush=True)


class Destination:
    """Where a command's result goes, checked before the work is done."""

    def __init__(
        self,
        form: Format | None,
        path: Path | None = None,
        overwrite: bool = False,
        *sources: FilePath,
    ) -> None:
        self.path, self.overwrite = path, overwrite
        suffix = path.suffix.lower().lstrip(".") if path else "txt"
        self.form = str(form or ("table" if suffix == "txt" else suffix))
        if self.form not in (*Format, "nc") or (form and suffix == "nc"):
            raise InputError(
                "end the name in .csv, .json, .nc or .txt, or give --format with another ending.",
                source=str(path),
            )
        if path:
            for source in sources:
                check_distinct(path, source)
            check_destination(path, overwrite)

    @contextlib.contextmanager
    def stream(self) -> Iterator[TextIO]:
        """The text stream to write to."""
        if self.path is None:
            try:
                yield sys.stdout
                sys.stdout.flush()
            except BrokenPipeError:  # the reader, such as `head`, has all that it wants
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return
        with writing(self.path, self.overwrite) as path, path.open("w", encoding="utf-8") as file:
            yield file

    def write(
        self,
        table: TextTable,
        *,
        dataset: "xr.Dataset | None" = None,
        document: Mapping[str, Any] | None = None,
        text: Callable[[TextIO], None] | None = None,
    ) -> None:
        """Write a table, or the richer form of the result that suits the format."""
        if self.form == "nc":
            from sweepcube.cube.export import save_dataset

            if dataset is None or self.path is None:
                raise InputError("this result has no netCDF form. Use .csv or .json.")
            save_dataset(dataset, self.path, self.overwrite)
            return
        with self.stream() as stream:
            if self.form == "json" and document is not None:
                print(json.dumps(plain(document), indent=2), file=stream)
            elif self.form == "table" and text is not None:
                text(stream)
            else:
                writers = {"csv": write_csv, "json": write_json, "table": write_aligned}
                writers[self.form](table, stream)


def write_aligned(table: TextTable, stream: TextIO) -> None:
    """Write columns for a person: text to the left, numbers to the right."""
    rows = iter(table.rows)
    head = list(itertools.islice(rows, _ROWS_MEASURED))
    columns = list(zip(table.columns, *head, strict=True))
    widths = [max(len(shown(value)) for value in column) for column in columns]
    textual = [any(isinstance(value, str) for value in column[1:]) for column in columns]
    for row in itertools.chain([table.columns], head, rows):
        cells = (
            shown(value).ljust(width) if left else shown(value).rjust(width)
            for value, width, left in zip(row, widths, textual, strict=True)
        )
        print("  ".join(cells).rstrip(), file=stream)


def warning_line(text: object, code: str) -> str:
    """A warning as the command line prints it. One from a library has no code."""
    return f"warning: {text} [{code}]" if code else f"warning: {text}"


def write_notices(notices: Iterable[Notice], stream: TextIO) -> None:
    """Write a result's notices under its table, so that a saved table keeps them."""
    for notice in notices:
        print(printable(warning_line(notice.text, notice.code)), file=stream)


def facts_table(facts: Mapping[str, Any], prefix: str = "") -> TextTable:
    """Nested facts as rows of a dotted key and a value."""
    rows: list[Any] = []
    for key, value in plain(facts).items():
        if isinstance(value, Mapping):
            rows += facts_table(value, f"{prefix}{key}.").rows
        else:
            rows.append([prefix + key, json.dumps(value) if isinstance(value, list) else value])
    return TextTable(["key", "value"], rows)


def dataset_table(dataset: "xr.Dataset", order: list[str] | None = None) -> TextTable:
    """A small Dataset with one row for each combination of its dimensions, in some order."""
    if not dataset.dims:
        return TextTable(list(map(str, dataset)), [[dataset[name].item() for name in dataset]])
    frame = dataset.to_dataframe(order).reset_index()
    return TextTable(list(map(str, frame.columns)), frame.itertuples(index=False, name=None))
