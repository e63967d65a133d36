"""Whether the runs of one study may stand in the cube of another.

Unfinished sweeps store their identity, so the digests of a study must never change. Every table
and key counts, unless it is exempted here.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from sweepcube.cube.stored_study import StoredStudy
from sweepcube.model.equation_form import INCLUDED
from sweepcube.solve.settings import LATEST_EDITION, SolverSection

_EXEMPT_TABLES = ("title", "labels", "fit", "cluster")
# The keys that change no stored number. These tables have a digest even where they are empty.
_EXEMPT_KEYS = {
    "model": ("name", "description", "labels", INCLUDED),
    "parameters": (),
    "vary": (),
    "design": ("estimator", "tolerance", "max_n"),
    "time": (),
    "solver": (),
    "outputs": (),
    "storage": ("compress",),
}
_EXEMPT_FROM_ORDER = ("parameters", "design", "time", "solver", "storage")
# A stored [solver] table has its defaults written out. The released digests count these ones.
_COUNTED_DEFAULTS = ("method", "rtol", "max_steps")
# The keys that a sweep chooses where its study leaves them open, each with its table.
_CHOICES = {"seed": "design", "ends": "design", "step": "solver", "check": "solver"}


class Deciding(NamedTuple):
    """The part of a table that decides the results of a run."""

    entries: dict[str, Any]
    order: list[str]  # the names whose order matters; for the model, its states


class Identity(NamedTuple):
    """A digest of each table that decides results, and the settings that a sweep may choose."""

    digests: dict[str, str]
    n: int | None
    seed: int | None
    ends: bool | None
    step: float | None
    check: str | None  # "all" if every run is checked
    edition: int | None  # of the rule by which "auto" chooses; the first was not noted

    @classmethod
    def of(cls, study: StoredStudy) -> Self:
        """The identity of a study."""
        digests = {
            name: hashlib.sha256(json.dumps(table, sort_keys=True).encode()).hexdigest()
            for name, table in deciding_tables(study).items()
        }
        design, solver = study.design, study.solver
        check = "all" if _checks_every_run(study) else None
        edition = solver.edition or LATEST_EDITION
        return cls(digests, design.n, design.seed, design.ends, solver.step, check, edition)

    @classmethod
    def noted_in(cls, header: Mapping[str, Any]) -> Self:
        """The identity that is noted beside some finished runs. Format 1 has fewer fields."""
        return cls._make(map(header["identity"].get, cls._fields))

    def differences(self, stored: "Identity") -> list[str]:
        """The tables that differ. This alone decides whether two studies give the same runs."""
        ours, theirs = self.digests, stored.digests
        return [f"[{name}]" for name in ours | theirs if ours.get(name) != theirs.get(name)]

    def matches(self, stored: "Identity") -> bool:
        """Whether runs of the stored identity may stand in a cube of this one."""
        return not self.differences(stored)


def deciding_tables(study: StoredStudy) -> dict[str, Deciding]:
    """The tables of a study, without all that is exempt."""
    tables = {}
    for name, table in {**{name: {} for name in _EXEMPT_KEYS}, **study.keys}.items():
        if name in _EXEMPT_TABLES or (table == {} and name not in _EXEMPT_KEYS):
            continue
        given = table if isinstance(table, Mapping) else {name: table}
        entries = {key: x for key, x in given.items() if not _is_exempt(study, name, key, x)}
        order = study.states if name == "model" else list(entries)
        tables[name] = Deciding(entries, [] if name in _EXEMPT_FROM_ORDER else order)
    return tables


def _is_exempt(study: StoredStudy, table: str, key: str, value: Any) -> bool:
    match table, key:
        case "design", "n":
            return study.kind.nests
        case "design", "ends":  # format 1 had no such key, and behaved as if it were true
            return bool(value)
        case "solver", "check":  # checking a sample changes no run
            return not _checks_every_run(study)
        case "solver", "edition":  # a sweep goes on with the one that it began with
            return True
        case "solver", _ if key in SolverSection.model_fields.keys() - _COUNTED_DEFAULTS:
            return bool(value == SolverSection.model_fields[key].default)
    return key in _EXEMPT_KEYS.get(table, ())


def _checks_every_run(study: StoredStudy) -> bool:
    return str(study.solver.check) == "all"


def continuing(study: StoredStudy, earlier: Identity) -> StoredStudy:
    """The study with the choices of an earlier sweep, wherever it leaves them open."""
    own = Identity.of(study)
    if "ends" in study.kind.keys and earlier.ends is None:  # as in format 1
        earlier = earlier._replace(ends=True)
    for key, table in _CHOICES.items():
        if getattr(own, key) is None and getattr(earlier, key) is not None:
            study = study.with_value(table, key, getattr(earlier, key))
    edition = earlier.edition or 1
    if edition != own.edition and study.has_equations and study.solver.method == "auto":
        study = study.with_value("solver", "edition", edition)
    return study
