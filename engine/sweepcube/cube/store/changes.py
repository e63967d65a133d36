"""What differs between two studies, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from sweepcube.cube.store.identity import StudyKeys, deciding_tables
from sweepcube.errors import place_of

_MOST_NAMED = 4


def changes(study: StudyKeys, stored: StudyKeys) -> str:
    """The keys that decide results and differ, each with its value in the cube and in the study."""
    ours, theirs = deciding_tables(study), deciding_tables(stored)
    found = []
    for tables in (ours, theirs):
        tables.setdefault("scenarios", {})
    for name in ours:
        keys = list(_changed_keys(ours[name], theirs[name], ""))
        found += [f"[{name}] {key}" for key in keys]
        new, old = (
            t[name].get("equations", {}) if name == "model" else t[name] for t in (ours, theirs)
        )
        if (
            not keys
            and name in ("model", "vary", "outputs", "scenarios")
            and list(new) != list(old)
        ):
            found.append(f"the order of {'[equations]' if name == 'model' else f'[{name}]'}")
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
