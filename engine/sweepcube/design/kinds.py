"""The designs by name, and the checks that they share."""

from collections.abc import Sequence
from typing import Any

from sweepcube import limits
from sweepcube.design.base import Design, DesignSection
from sweepcube.design.factors import Factor, Listed, Sampled, groups_of
from sweepcube.design.grid import Grid
from sweepcube.design.latin import LatinHypercube
from sweepcube.design.morris import Morris
from sweepcube.design.sobol import Saltelli, SobolPoints
from sweepcube.design.sobol_sequence import BITS
from sweepcube.design.table import TableDesign
from sweepcube.errors import InputError, at_key, listing, suggest

KINDS: dict[str, type[Design]] = {
    "lhs": LatinHypercube,
    "sobol": SobolPoints,
    "saltelli": Saltelli,
    "morris": Morris,
    "grid": Grid,
    "table": TableDesign,
}
_DEFAULT_N = 1024


def kind_named(name: Any) -> type[Design]:
    """The kind of design that a cube names. One that this version lacks has the defaults."""
    return KINDS.get(name, Design)


def make_design(factors: Sequence[Factor], section: DesignSection) -> Design:
    """Check a design, and fill in its kind and n where they were left out."""
    name = section.kind or _default_kind(factors)
    with at_key("design", "kind", name):
        name = name.strip().lower()
        if name not in KINDS:
            raise InputError(f"there is no such design. {suggest(name, KINDS)}")
        kind = KINDS[name]
        if not factors and (not kind.is_grid or section.n):
            raise InputError("nothing varies. Add parameters under [vary].")
    for key, value in section.to_table().items():
        # A seed is harmless where nothing is drawn.
        if key not in ("kind", "seed", *kind.keys):
            with at_key("design", key, value):
                others = listing(other for other in KINDS if key in KINDS[other].keys)
                raise InputError(f"a {name} design has no '{key}'. Remove it, or use: {others}.")
    update = {"kind": name, "n": section.n or _DEFAULT_N} if kind.random else {"kind": name}
    design = kind([_suited(factor, name) for factor in factors], section.model_copy(update=update))
    if kind.random:
        _check_groups(design)
    design.check()
    _check_growth(design.section)
    if design.size > limits.RUNS or (design.section.n or 0) > 2**BITS:
        raise InputError(
            f"the design has {design.size:,} runs; the limits are {limits.RUNS:,} runs and "
            f"n = {2**BITS:,}. Make it smaller.",
            place="[design]",
        )
    return design


def _default_kind(factors: Sequence[Factor]) -> str:
    """A grid if nothing is drawn, or if discrete factors stand beside axes. Otherwise saltelli."""
    drawn = [factor for factor in factors if isinstance(factor, Sampled)]
    beside_axes = len(drawn) < len(factors) and all(factor.discrete for factor in drawn)
    return "grid" if beside_axes or not drawn else "saltelli"


def _suited(factor: Factor, name: str) -> Factor:
    """The factor in the form that the named kind of design takes."""
    kind = KINDS[name]
    with at_key("vary", factor.name, factor.to_table()):
        factor = kind.suited(factor)
        if kind.random and isinstance(factor, Listed):
            raise InputError(
                f"a {name} design draws from distributions. Give a range [low, high] or "
                '{ choices = [...] }, or set kind = "grid" and list the values of every parameter.'
            )
        if not kind.random and isinstance(factor, Sampled):
            raise InputError(
                f"a {name} design needs values. Write {{ values = [...] }} or {{ low, high, num }}."
            )
    return factor


def _check_groups(design: Design) -> None:
    groups = groups_of(design.factors)
    for factor in design.factors:
        with at_key("vary", factor.name, factor.to_table()):
            if any(f.name == factor.group != f.group for f in design.factors):
                raise InputError("the group has the name of a parameter. Rename the group.")
            if len(groups) == 1 < len(design.factors) and design.runs_per_block > 1:
                raise InputError("one group that holds every parameter explains all. Split it.")


def _check_growth(section: DesignSection) -> None:
    if (section.tolerance is None) != (section.max_n is None):
        raise InputError(
            "'tolerance' and 'max_n' go together: n doubles until one of them is reached.",
            place="[design]",
        )
    if section.max_n is not None and section.max_n < section.n:
        with at_key("design", "max_n", section.max_n):
            raise InputError(f"max_n cannot be below n, which is {section.n}. Raise it.")
