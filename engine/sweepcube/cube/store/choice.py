"""Which store a path stands for."""

from pathlib import Path

from sweepcube.cube.reader import is_zarr
from sweepcube.cube.store.disk import DiskStore
from sweepcube.cube.store.file import FileStore
from sweepcube.files.text import FilePath


def store_at(path: FilePath, overwrite: bool) -> DiskStore:
    """Zarr for a name that ends in .zarr, and else netCDF. A cube that is there keeps its kind."""
    path = Path(path)
    stays_a_file = path.is_file() and not overwrite
    if is_zarr(path) or (path.suffix.lower() == ".zarr" and not stays_a_file):
        from sweepcube.cube.store.shards import ShardStore  # zarr is slow to import

        return ShardStore(path, overwrite)
    return FileStore(path, overwrite)
