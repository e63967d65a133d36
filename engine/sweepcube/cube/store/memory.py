"""The store of a cube that is returned and not saved."""

import xarray as xr

from sweepcube.cube.schema import Chunk, Schema
from sweepcube.cube.store.base import GatheringStore
from sweepcube.cube.store.space import check_memory
from sweepcube.cube.store.writers import MemoryWriter


class MemoryStore(GatheringStore):
    """A cube in memory. Nothing of it outlasts the command."""

    def check_space(self, schema: Schema) -> None:
        check_memory(schema)

    def open_draft(self, schema: Schema) -> MemoryWriter:
        return MemoryWriter(schema)

    def keep(self, chunk: Chunk) -> None:
        pass

    def forget_runs(self) -> None:
        pass

    def grow_from(self, cube: xr.Dataset) -> None:
        self.earlier = cube

    def publish(self, cube: xr.Dataset) -> xr.Dataset:
        return cube
