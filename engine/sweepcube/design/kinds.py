"""The designs by name, and the checks that they share."""

from collections.abc import Sequence

import numpy as np

from sweepcube import limits
from sweepcube.design.base import Design, DesignSection
from sweepcube.design.factors import Factor, Listed, Sampled, as_axis, groups_of
from sweepcube.design.grid import Grid
from sweepcube.design.latin import LatinHypercube
from sweepcube.design.morris import Morris
from sweepcube.design.sobol import Saltelli, SobolPoints
from sweepcube.design.sobol_sequence import BITS
from sweepcube.design.table import Table
from sweepcube.errors import InputError, at_key, listing, suggest

KINDS: dict[str, type[Design]] = {
    "lhs": LatinHypercube,
    "sobol": SobolPoints,
    "saltelli": Saltelli,
    "morris": Morris,
    "grid": Grid,
    "table": Table,
}
_DEFAULT_N = 1024
_MOST_LEVELS = 100


def make_design(factors: Sequence[Factor], section: DesignSection) -> Design:
    """Check a design, and fill in its kind and n where they were left out."""
    name = section.kind or _default_kind(factors)
    with at_key("design", "kind", name):
        name = name.strip().lower()
        if name not in KINDS:
            raise InputError(f"there is no such design. {suggest(name, KINDS)}")
        kind = KINDS[name]
        if not factors and (kind is not Grid or section.n):
            raise InputError("nothing varies. Add parameters under [vary].")
    for key, value in section.to_table().items():
        # A seed is harmless where nothing is drawn.
        if key not in ("kind", "seed", *kind.keys):
            with at_key("design", key, value):
                others = listing(other for other in KINDS if key in KINDS[other].keys)
                raise InputError(f"a {name} design has no '{key}'. Remove it, or use: {others}.")
    factors = [_suited(factor, name) for factor in factors]

    if section.levels is not None and (section.levels % 2 or section.levels > _MOST_LEVELS):
        with at_key("design", "levels", section.levels):
            raise InputError(f"this must be even, and at most {_MOST_LEVELS}. 4 is usual.")
    if kind is Table:
        _check_columns([len(factor.values) for factor in factors if isinstance(factor, Listed)])

    update = {"kind": name, "n": section.n or _DEFAULT_N} if kind.random else {"kind": name}
    design = kind(factors, section.model_copy(update=update))
    if kind.random:
        _check_groups(design)
        _check_correlation(design)
        _check_growth(design.section)
    if design.size > limits.RUNS or (design.section.n or 0) > 2**BITS:
        raise InputError(
            f"the design has {design.size:,} runs; the limits are {limits.RUNS:,} runs and "
            f"n = {2**BITS:,}. Make it smaller.",
            place="[design]",
        )
    return design


def _default_kind(factors: Sequence[Factor]) -> str:
    """saltelli, unless nothing is drawn, or only what can join the axes that are given."""
    drawn = [factor for factor in factors if isinstance(factor, Sampled)]
    beside_axes = len(drawn) < len(factors) and all(factor.discrete for factor in drawn)
    return "grid" if beside_axes or not drawn else "saltelli"


def _suited(factor: Factor, kind: str) -> Factor:
    """The factor in the form that this kind of design takes."""
    with at_key("vary", factor.name, factor.to_table()):
        if kind == "grid" and isinstance(factor, Sampled) and factor.discrete:
            return as_axis(factor)
        _check_factor(factor, kind)
    return factor


def _check_factor(factor: Factor, kind: str) -> None:
    if KINDS[kind].random and isinstance(factor, Listed):
        raise InputError(
            f"a {kind} design draws from distributions. Give a range [low, high] or "
            '{ choices = [...] }, or set kind = "grid" and list the values of every parameter.'
        )
    if not KINDS[kind].random and isinstance(factor, Sampled):
        raise InputError(
            f"a {kind} design needs values. Write {{ values = [...] }} or {{ low, high, num }}."
        )
    axis = factor.values if kind == "grid" and isinstance(factor, Listed) else ()
    if len(np.unique(axis)) < len(axis):
        raise InputError("a value appears twice on this axis. Remove one.")


def _check_groups(design: Design) -> None:
    groups = groups_of(design.factors)
    for factor in design.factors:
        with at_key("vary", factor.name, factor.to_table()):
            if any(f.name == factor.group != f.group for f in design.factors):
                raise InputError("the group has the name of a parameter. Rename the group.")
            if len(groups) == 1 < len(design.factors) and isinstance(design, Saltelli | Morris):
                raise InputError("one group that holds every parameter explains all. Split it.")


def _check_correlation(design: Design) -> None:
    if not isinstance(design, Saltelli) or design.copula is None:
        return
    for first, second in ([design.factors[i] for i in pair] for pair in design.copula.pairs):
        if first.group != second.group:
            with at_key("design", "correlation", design.section.correlation):
                raise InputError(
                    f"{first.name} and {second.name} are not in one group. A saltelli design "
                    "redraws each group while it keeps the others, which would undo their "
                    "correlation, and Sobol indices assume independent groups. Give both the same "
                    'group = "name" under [vary], or set kind = "lhs".'
                )


def _check_growth(section: DesignSection) -> None:
    if (section.tolerance is None) != (section.max_n is None):
        raise InputError(
            "'tolerance' and 'max_n' go together: n doubles until one of them is reached.",
            place="[design]",
        )
    if section.max_n is not None and section.max_n < section.n:
        with at_key("design", "max_n", section.max_n):
            raise InputError(f"max_n cannot be below n, which is {section.n}. Raise it.")


def _check_columns(lengths: list[int]) -> None:
    if len(set(lengths)) > 1 or sum(lengths) > limits.TABLE_VALUES:
        raise InputError(
            f"a table needs as many values for each parameter, and at most {limits.TABLE_VALUES:,} "
            f"in all. These have {listing(map(str, lengths))}.",
            place="[vary]",
        )
