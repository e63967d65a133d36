"""Whether runs of one study may stand in the cube of another."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from sweepcube.design.kinds import KINDS

StudyKeys = Mapping[str, Any]  # a study as a cube stores it

# Keys that change no stored number of a run.
_IGNORED = {
    "model": ("name", "description", "labels"),
    "parameters": (),
    "vary": (),
    "design": ("estimator", "tolerance", "max_n"),
    "time": (),
    "solver": ("check",),
    "outputs": (),
    "storage": ("compress",),
}


class Choices(NamedTuple):
    """What a study takes over from an earlier sweep. None leaves the study's own value."""

    seed: int | None = None
    step: float | None = None
    n: int | None = None
    ends: bool | None = None
    check: str | None = None  # "all", where a gross error had every run checked

    def and_else(self, other: "Choices") -> "Choices":
        """These choices, with the other's where these have none."""
        return other._replace(**{k: v for k, v in self._asdict().items() if v is not None})

    def by_table(self) -> dict[str, dict[str, Any]]:
        """The keys to change, under their tables."""
        tables: dict[str, dict[str, Any]] = {
            "design": {"seed": self.seed, "n": self.n, "ends": self.ends},
            "solver": {"step": self.step, "check": self.check},
        }
        return {
            name: changes
            for name, keys in tables.items()
            if (changes := {key: value for key, value in keys.items() if value is not None})
        }


def deciding_tables(study: StudyKeys) -> dict[str, dict[str, Any]]:
    """The tables of a study, with only the keys that decide the results of a run."""
    kind = study["design"]["kind"]
    tables = {
        name: {key: value for key, value in study.get(name, {}).items() if key not in ignored}
        for name, ignored in _IGNORED.items()
    }
    if study.get("scenarios"):
        tables["scenarios"] = dict(study["scenarios"])
    if kind in KINDS and KINDS[kind].nests:
        tables["design"].pop("n", None)
    if tables["design"].get("ends"):  # as all Morris sweeps of format 1 had it, without the key
        del tables["design"]["ends"]
    if study.get("solver", {}).get("check") == "all":  # which, unlike a sample, can change a run
        tables["solver"]["check"] = "all"
    return tables


def identity_of(study: StudyKeys) -> dict[str, Any]:
    """A digest of each table that decides results, and the settings that a sweep may choose.

    Unfinished sweeps store it, so a study's identity must never change.
    """
    design = study["design"]
    digests = {}
    for name, table in deciding_tables(study).items():
        ordered = {"vary": table, "outputs": table, "scenarios": table}.get(name)
        ordered = table.get("equations") if name == "model" else ordered
        text = json.dumps([table, list(ordered or ())], sort_keys=True)
        digests[name] = hashlib.sha256(text.encode()).hexdigest()
    solver = study.get("solver", {})
    chosen = {key: design.get(key) for key in ("n", "seed", "ends")} | {"step": solver.get("step")}
    return {"digests": digests, **chosen, "check": "all" if solver.get("check") == "all" else None}


def open_choices(study: StudyKeys, earlier: Mapping[str, Any]) -> Choices:
    """What an earlier identity chose, where the study leaves it open."""
    own, chosen = identity_of(study), dict(earlier)
    if study["design"]["kind"] == "morris" and chosen.get("ends") is None:
        chosen["ends"] = True
    keys = ("seed", "ends", "step", "check")
    return Choices(**{key: chosen.get(key) for key in keys if own[key] is None})


def with_choices(study: StudyKeys, choices: Choices) -> StudyKeys:
    """The study with the choices filled in."""
    changed = {name: {**study.get(name, {}), **keys} for name, keys in choices.by_table().items()}
    return {**study, **changed}


def differences(study: StudyKeys, earlier: Mapping[str, Any]) -> str:
    """The tables in which a study, with its open choices made alike, differs from an identity."""
    ours = identity_of(with_choices(study, open_choices(study, earlier)))["digests"]
    theirs = earlier["digests"]
    return ", ".join(f"[{name}]" for name in ours | theirs if ours.get(name) != theirs.get(name))


def largest_n(study: StudyKeys) -> int:
    """The n that the design may grow to; 0 for one that has no n."""
    return int(study["design"].get("max_n") or study["design"].get("n") or 0)
