"""Whether a sweep fits, on the disk or in memory."""

import shutil
from pathlib import Path

import psutil

from sweepcube.cube.schema import Schema
from sweepcube.errors import InputError
from sweepcube.files.tables import size_text


def check_disk(path: Path, needed: int) -> None:
    """Refuse a sweep that needs more disk space than is left beside `path`."""
    free = shutil.disk_usage(path.parent).free
    if needed > free:
        raise InputError(
            f"the sweep needs {size_text(needed)} of disk while it runs, and {size_text(free)} is "
            'free. Choose another disk, save less, or set [storage] dtype = "float32".',
            source=str(path),
        )


def check_memory(schema: Schema) -> None:
    """Refuse a cube that cannot be held in memory."""
    needed, free = schema.runs * schema.bytes_per_run, psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"the cube needs {size_text(needed)} of memory, and {size_text(free)} is free. "
            "Give a path, so that it is written to disk."
        )
