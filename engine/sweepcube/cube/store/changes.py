"""What differs between two studies, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from sweepcube.cube.store.identity import Deciding, deciding_tables
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.errors import place_of

_MOST_NAMED = 4


def changes(study: StoredStudy, stored: StoredStudy) -> str:
    """The keys that decide results and differ, each with its value in the cube and in the study."""
    ours, theirs = deciding_tables(study), deciding_tables(stored)
    found = []
    for name in ours | theirs:
        new, old = (tables.get(name, Deciding({}, [])) for tables in (ours, theirs))
        keys = list(_changed_keys(new.entries, old.entries, ""))
        found += [f"[{name}] {key}" for key in keys]
        if not keys and new.order != old.order:
            states = "initial" if study.model.get("flows") else "equations"
            found.append(f"the order of [{states if name == 'model' else name}]")
    more = f"; and {len(found) - _MOST_NAMED} more" if len(found) > _MOST_NAMED else ""
    return "; ".join(found[:_MOST_NAMED]) + more


def _changed_keys(new: Mapping[str, Any], old: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key in {**old, **new}:
        here, there = new.get(key), old.get(key)
        if isinstance(here, Mapping) and isinstance(there, Mapping):
            yield from _changed_keys(here, there, f"{prefix}{key}.")
        elif here != there:
            was, now = _shown(there), _shown(here)
            # Long lists may differ only in a part that is not shown.
            yield f"{prefix}{key}" + (f" ({was} in the cube, {now} now)" if was != now else "")


def _shown(value: Any) -> str:
    return "not set" if value is None else place_of("", "", value).removeprefix(" = ")
