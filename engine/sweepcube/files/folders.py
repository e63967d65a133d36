"""Replacing and removing whole folders, so that no reader sees half of one."""

import contextlib
import ctypes
import os
import secrets
import shutil
import sys
from pathlib import Path


def remove(path: Path) -> None:
    """Remove a file or a folder, if that can be done.

    A folder first loses its name, so that nobody finds it half empty, or writes into it.
    """
    with contextlib.suppress(OSError):
        if not path.is_dir() or path.is_symlink():
            path.unlink()
            return
        shutil.rmtree(
            path.rename(path.with_name(f"{secrets.token_hex(8)}.tmp")), ignore_errors=True
        )


def exchange(one: Path, other: Path) -> bool:
    """Swap the names of two folders in one step. False where the system cannot, as on NFS."""
    if sys.platform not in ("linux", "darwin"):
        return False
    library, names = ctypes.CDLL(None), (os.fsencode(one), os.fsencode(other))
    swap, here = 2, -100  # RENAME_EXCHANGE or RENAME_SWAP, and AT_FDCWD
    if hasattr(library, "renameat2"):
        return bool(library.renameat2(here, names[0], here, names[1], swap) == 0)
    return hasattr(library, "renamex_np") and library.renamex_np(*names, swap) == 0
