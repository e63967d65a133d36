"""Whether runs of one study may stand in the cube of another."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from sweepcube.design.kinds import KINDS
from sweepcube.study.plan import Plan

# Keys that change no stored number of a run.
_IGNORED = {
    "model": ("name", "description"),
    "parameters": (),
    "vary": (),
    "design": ("tolerance", "max_n"),
    "time": (),
    "solver": ("check",),
    "outputs": (),
    "storage": ("compress",),
}


def identity_of(study: Mapping[str, Any]) -> dict[str, Any]:
    """A digest of each table that decides results, and the settings that a sweep may choose."""
    design = study["design"]
    nests = design["kind"] in KINDS and KINDS[design["kind"]].nests
    digests = {}
    for name, ignored in _IGNORED.items():
        ignored += ("n",) * (nests and name == "design")
        table = {key: value for key, value in study.get(name, {}).items() if key not in ignored}
        ordered = {"vary": table, "outputs": table, "model": table.get("equations")}.get(name)
        text = json.dumps([table, list(ordered or ())], sort_keys=True)
        digests[name] = hashlib.sha256(text.encode()).hexdigest()
    step = study.get("solver", {}).get("step")
    return {"digests": digests, "n": design.get("n"), "seed": design.get("seed"), "step": step}


def adopt_choices(plan: Plan, earlier: Mapping[str, Any]) -> Plan:
    """The plan with the seed and step of an earlier sweep, where it leaves them open."""
    if plan.design.section.seed is None and earlier["seed"] is not None:
        plan = plan.changed("design", seed=earlier["seed"])
    if plan.file.solver.step is None and earlier["step"] is not None:
        plan = plan.changed("solver", step=earlier["step"])
    return plan


def differences(plan: Plan, earlier: Mapping[str, Any]) -> str:
    """The tables in which the plan differs from an earlier identity; empty if none."""
    ours = identity_of(plan.to_table())["digests"]
    return ", ".join(f"[{name}]" for name in ours if ours[name] != earlier["digests"].get(name))
