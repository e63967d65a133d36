"""The store of a cube that is returned and not saved."""

import psutil

from sweepcube.cube.schema import Schema
from sweepcube.cube.store.base import GatheringStore
from sweepcube.cube.store.writers import MemoryWriter
from sweepcube.errors import InputError
from sweepcube.files.tables import size_text


class MemoryStore(GatheringStore):
    """A cube in memory. Nothing of it outlasts the command."""

    def check_space(self, schema: Schema) -> None:
        needed, free = schema.runs * schema.bytes_per_run, psutil.virtual_memory().available
        if needed > free:
            raise InputError(
                f"the cube needs {size_text(needed)} of memory, and {size_text(free)} is free. "
                "Give a path, so that it is written to disk."
            )

    def open_draft(self, schema: Schema) -> MemoryWriter:
        return MemoryWriter(schema)
