"""Text files in the encodings that editors and spreadsheets save."""

import codecs
import os
from pathlib import Path

from sweepcube.errors import InputError, suggest

FilePath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def path_in(folder: Path | None, file: object) -> Path:
    """The path that a key `file` names. Without a folder, no file may be named."""
    if not isinstance(file, str | os.PathLike):
        raise InputError('`file` is a path, in "quotes". Give data in memory as `values`.')
    if folder is None:
        raise InputError("no file can be named here. Give the values themselves.")
    return folder / str(os.fspath(file)).replace("\\", "/")


def read_bytes(path: FilePath, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(data) > limit:
        raise InputError(
            f"the file is over the limit of {limit // 2**20} MiB for its kind. "
            "Check that it is the file you meant.",
            source=str(path),
        )
    return data


def unreadable(path: FilePath, error: OSError) -> InputError:
    """The message for a file that cannot be opened."""
    file = Path(path)
    if file.is_dir():
        return InputError("this is a folder. Give the path of a file.", source=str(path))
    if not isinstance(error, FileNotFoundError):
        return InputError(f"cannot read the file: {error.strerror}.", source=str(path))
    if Path(f"{file}.partial").is_dir():
        return InputError(
            "its sweep is not finished. Repeat the `run` command that began it.", source=str(path)
        )
    others = sorted(other.name for other in file.parent.glob("*") if other.suffix == file.suffix)
    remedy = suggest(file.name, others) if others else "Check the path."
    return InputError(f"there is no such file. {remedy}", source=str(path))


def decode(data: bytes) -> tuple[str, bool]:
    """The text with "\\n" line ends, and whether its encoding had to be guessed.

    The guess is Windows-1252. Callers must not let a guessed character decide a result.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    head = data[:400]
    if encoding == "utf-8" and head.count(0) > len(head) // 4:  # UTF-16 with no mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        text, guessed = data.decode("cp1252", errors="replace"), True
    if "\0" in text:
        raise InputError("this is not a text file. Save it as plain text in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a"), guessed
