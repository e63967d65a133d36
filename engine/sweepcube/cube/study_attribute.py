"""The study as a cube keeps it: JSON, with its tables, series and matrices in arrays beside it.

In the JSON, each of those is {"array": NAME, "shape": [...], "crc32": ...}. In a Dataset the
array is the attribute NAME, so that it stays with any selection of the cube.
"""

import json
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweepcube.design.kinds import kind_named

ARRAY_PREFIX = "study_array_"


def study_attributes(study: Mapping[str, Any]) -> dict[str, Any]:
    """The attribute `study`, and one for each of its arrays."""
    slim, arrays = _copy_of_tables(study), dict[str, np.ndarray]()
    for holder, key in _array_places(slim):
        values = np.array(holder[key], dtype="<f8")
        name = f"{ARRAY_PREFIX}{len(arrays)}"
        arrays[name] = values.ravel()
        holder[key] = {"array": name, "shape": values.shape, "crc32": zlib.crc32(arrays[name].data)}
    return {"study": json.dumps(slim), **arrays}


def study_in(attributes: Mapping[Any, Any]) -> Any:
    """The study, with its arrays as lists again. Damage raises a ValueError or a KeyError."""

    def restored(table: dict[str, Any]) -> Any:
        if table.keys() != {"array", "shape", "crc32"}:
            return table
        values = np.ascontiguousarray(attributes[table["array"]], dtype="<f8")
        if zlib.crc32(values.data) != table["crc32"]:
            raise ValueError("an array of the study fails its checksum")
        return values.reshape(table["shape"]).tolist()

    return json.loads(attributes["study"], object_hook=restored)


def data_tables(study: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The tables of a study whose entries may be arrays or series."""
    tables = [study["model"].get(name, {}) for name in ("parameters", "initial", "series")]
    return [*tables, study.get("parameters", {}), *dict(study.get("scenarios", {})).values()]


def _copy_of_tables(value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    return {key: _copy_of_tables(inner) for key, inner in value.items()}


def _array_places(study: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """Each table that holds a list of data, with its key."""
    tables = data_tables(study)
    if kind_named(study["design"]["kind"]).is_given:
        tables.append(study["vary"])
    for table in tables:
        for name, entry in table.items():
            holder = entry if isinstance(entry, dict) else table
            for key in ("times", "values") if holder is entry else (name,):
                if isinstance(holder.get(key), list) and np.array(holder[key]).dtype.kind in "if":
                    yield holder, key
