"""Expressions written as the text of a model file."""

import itertools
import math
from collections import Counter
from collections.abc import Container, Sequence
from typing import NamedTuple

from sweepcube.expr.expression import Expr, walk
from sweepcube.expr.operations import ATOM, COMPARE, OPERATIONS, POWER, SIGN

_LONGEST_REPEATED, _LONGEST, _DEEPEST = 40, 4000, 40


class _Text(NamedTuple):
    text: str
    strength: int
    depth: int = 0


def write_formulas(
    roots: Sequence[Expr], taken: Container[str]
) -> tuple[list[str], dict[str, str]]:
    """The text of each root, and new definitions for parts that are repeated, long or deep."""
    nodes = walk(roots)
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    names = (name for count in itertools.count(1) if (name := f"part_{count}") not in taken)
    texts: dict[Expr, _Text] = {}
    definitions = {}
    for node in nodes:
        args = [texts[arg] for arg in node.args]
        text, strength = _write(node, args)
        depth = max(
            (arg.depth + (i > 0 or arg.strength != strength) for i, arg in enumerate(args)),
            default=0,
        )
        texts[node] = _Text(text, strength, depth)
        longest = _LONGEST_REPEATED if uses[node] > 1 else _LONGEST
        if args and (len(text) > longest or depth > _DEEPEST):
            name = next(names)
            definitions[name], texts[node] = text, _Text(name, ATOM)
    return [texts[root].text for root in roots], definitions


def _write(node: Expr, args: list[_Text]) -> tuple[str, int]:
    def inside(arg: _Text, weakest: int) -> str:
        return arg.text if arg.strength >= weakest else f"({arg.text})"

    if node.op == "number":
        if math.isnan(node.value):
            return "sqrt(-1)", ATOM
        text = repr(node.value).removesuffix(".0").replace("inf", "exp(1000)")
        return text, SIGN if node.value < 0 else ATOM
    if node.op == "table":
        return node.value.name, ATOM
    if node.op == "series":
        return f"{args[0].text}({args[1].text})", ATOM
    if not args:
        return node.value if node.op == "symbol" else "t", ATOM
    sign, strength = OPERATIONS[node.op].sign, OPERATIONS[node.op].strength
    if not sign:
        return f"{node.op}({', '.join(arg.text for arg in args)})", ATOM
    space = "" if strength in (SIGN, POWER) else " "
    right = sign + space + inside(args[-1], strength + 1)
    if len(args) == 1:
        return right, strength
    return inside(args[0], strength + (strength in (COMPARE, POWER))) + space + right, strength
