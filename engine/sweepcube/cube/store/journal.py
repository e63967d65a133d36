"""Finished chunks on disk, from which a stopped sweep goes on.

A chunk file is a CRC-32 of the rest, one line of JSON, then the raw arrays. Each says which
study it belongs to, so there is no index to lose. Files are never changed, and need no flush:
one that a crash has damaged fails its checksum, and is solved again.
"""

import json
import math
import secrets
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sweepcube.cube.schema import Chunk
from sweepcube.cube.store.base import Rows
from sweepcube.cube.store.identity import Identity

_CHECKSUM_BYTES = 4


class Entry(NamedTuple):
    """An intact chunk file. The parameters are left out, as the design gives them again."""

    header: dict[str, Any]
    arrays: list[np.ndarray]

    def belongs_to(self, identity: Identity) -> bool:
        """Whether its runs may stand in a cube of this identity."""
        return identity.matches(Identity.noted_in(self.header))

    def chunk(self, rows: Rows, runs: int) -> Chunk:
        """Its runs with their parameters, as far as they lie within a design of so many runs."""
        start, stop = self.header["start"], min(self.header["stop"], runs)
        scalars, paths, status, method = self.arrays
        cases = slice(len(status) // (self.header["stop"] - start) * (stop - start))
        tables = (rows(start, stop), scalars[:, cases], paths[:, cases])
        raised = [(run, text) for run, text in self.header.get("exceptions", ()) if run < stop]
        return Chunk(start, *tables, status[cases], method[cases], raised)


def folder_for(cube: Path) -> Path:
    """Where the unfinished sweep of a cube is kept."""
    return cube.with_name(cube.name + ".partial")


def save_chunk(folder: Path, chunk: Chunk, about: Mapping[str, Any]) -> Path:
    """Write a chunk, with `about` in its header, and return its file."""
    arrays = [np.ascontiguousarray(array) for array in chunk.arrays]
    shapes = [(array.dtype.str, array.shape) for array in arrays]
    header = {**about, "start": chunk.start, "stop": chunk.stop, "arrays": shapes}
    if chunk.exceptions:
        header["exceptions"] = chunk.exceptions
    line = json.dumps(header).encode()
    line += b" " * (-(_CHECKSUM_BYTES + len(line) + 1) % 8) + b"\n"  # aligns the arrays
    parts: list[Any] = [line, *(array.reshape(-1).view(np.uint8) for array in arrays)]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    temporary = folder / f"{secrets.token_hex(8)}.tmp"
    with temporary.open("wb") as file:
        file.writelines([checksum.to_bytes(_CHECKSUM_BYTES, "little"), *parts])
    return temporary.replace(folder / f"{chunk.start:010d}-{chunk.stop:010d}.chunk")


def read_entry(path: Path) -> Entry | None:
    """A chunk file; None if it is not there, or fails its checksum."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum = int.from_bytes(content[:_CHECKSUM_BYTES], "little")
    offset = content.find(b"\n", _CHECKSUM_BYTES) + 1
    if not offset or checksum != zlib.crc32(memoryview(content)[_CHECKSUM_BYTES:]):
        return None
    header, arrays = json.loads(content[_CHECKSUM_BYTES:offset]), []
    for dtype, shape in header["arrays"]:
        arrays.append(np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape))
        offset += arrays[-1].nbytes
    return Entry(header, arrays)


def intact_entries(folder: Path) -> Iterator[Entry]:
    """The chunks that pass their checksum, in order, one in memory at a time."""
    return filter(None, map(read_entry, sorted(folder.glob("*.chunk"))))


def describe_progress(folder: Path) -> dict[str, Any]:
    """How far an unfinished sweep is."""
    facts: dict[str, Any] = {"finished": False, "runs": None, "runs_done": 0, "failed": 0}
    reached = 0
    for header, (_, _, status, _) in intact_entries(folder):
        new = status.reshape(header["stop"] - header["start"], -1)
        new = new[max(reached - header["start"], 0) :]
        reached = max(reached, header["stop"])
        facts["runs_done"] += len(new)
        facts["failed"] += int(np.count_nonzero(new))
        if header["runs"] >= (facts["runs"] or 0):
            facts.update(runs=header["runs"], title=header["title"], inherited=header["inherited"])
    facts["runs_done"] += facts.pop("inherited", 0)
    return facts
