"""Putting a finished file in place, so that no reader sees half of it and none is lost."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweepcube.errors import InputError, SweepcubeError
from sweepcube.files.text import FilePath

Stamp = tuple[int, int, int]


def check_destination(path: Path, overwrite: bool) -> None:
    """Refuse a destination that cannot be written, before the work is done."""
    if path.is_dir():
        raise InputError("this is a folder. Give the name of a file.", source=str(path))
    if path.exists() and not path.is_file():
        raise InputError("this is not a regular file. Name one.", source=str(path))
    if path.exists() and not overwrite:
        raise file_exists(path=path)
    check_parent(path)


def check_parent(path: Path) -> None:
    """Refuse a destination whose folder cannot be written."""
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}. Create it first.", source=str(path))
    if not os.access(path.parent, os.W_OK):
        raise InputError("the folder is not writable. Choose another.", source=str(path))


def stamp_of(path: FilePath) -> Stamp | None:
    """The inode, size and time of a file, or None if there is no file.

    They tell it from a later file of the same name, and a rename does not change them.
    """
    try:
        status = Path(path).stat()
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def through_link(path: Path) -> Path:
    """The file that a symbolic link stands for, as a rename would replace the link itself."""
    return path.resolve() if path.is_symlink() else path


def check_distinct(destination: FilePath | None, source: FilePath) -> None:
    """Refuse to replace the file that a result comes from, even on request."""
    both_exist = destination and source and Path(destination).exists() and Path(source).exists()
    if both_exist and Path(str(destination)).samefile(source):
        raise InputError("the result would replace its own source. Name another file.")


def put_in_place(finished: Path, path: Path, overwrite: bool) -> None:
    """Flush `finished` to the disk and rename it to `path`."""
    with finished.open("rb+") as file:
        os.fsync(file.fileno())
    if not overwrite:
        try:
            os.link(finished, path)  # unlike a rename, this fails if the name is taken
        except OSError:
            if path.exists():
                raise file_exists(path=path) from None
        else:
            finished.unlink()
            return
    try:
        finished.replace(path)
    except PermissionError as error:
        raise SweepcubeError(
            f"{path} cannot be replaced: {error.strerror}. "
            "Close any program that has it open, and run the command again."
        ) from None


@contextmanager
def writing(path: FilePath, overwrite: bool) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place if the block succeeds."""
    destination = Path(path)
    check_destination(destination, overwrite)
    destination = through_link(destination)
    temporary = destination.with_name(f".{secrets.token_hex(6)}.tmp{destination.suffix}")
    try:
        yield temporary
        put_in_place(temporary, destination, overwrite)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: FilePath, text: str, overwrite: bool) -> None:
    """Write a whole text file in UTF-8."""
    with writing(path, overwrite) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def file_exists(detail: str = "", path: Path | None = None) -> InputError:
    """The refusal to replace a file."""
    return InputError(
        f"the file exists{detail}. Choose another name, or replace it with --overwrite "
        "(overwrite=True).",
        source=str(path or ""),
    )
