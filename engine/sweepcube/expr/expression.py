"""Expressions as a graph in which equal subexpressions are one object.

That makes common subexpressions free, and keeps nested definitions from growing exponentially.
Walks are iterative, because a long sum is a deep graph.
"""

import threading
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

Result = TypeVar("Result")

COMPARISONS = ("lt", "le", "eq")
LOGIC = ("and", "or", "not")


class Expr:
    """An operation on `args`, or a leaf that holds a `value`. Immutable; compare with `is`.

    The arithmetic operators drop zeros and ones, which keeps derivatives small. A user's own
    expressions are built with the constructor, so that 0 * inf stays NaN.
    """

    __slots__ = ("__weakref__", "args", "op", "value")
    op: str
    args: tuple["Expr", ...]
    value: Any

    _known: ClassVar["weakref.WeakValueDictionary[Any, Expr]"] = weakref.WeakValueDictionary()
    _lock = threading.RLock()

    def __new__(cls, op: str, *args: "Expr", value: Any = None) -> "Expr":
        key = (op, value, *map(id, args))
        with cls._lock:
            node = cls._known.get(key)
            if node is None:
                node = cls._known[key] = super().__new__(cls)
                node.op, node.args, node.value = op, args, value
        return node

    def __add__(self, other: "Expr | float") -> "Expr":
        other = as_expr(other)
        if self.op == other.op == "number":
            return number(self.value + other.value)
        return other if self is ZERO else self if other is ZERO else Expr("add", self, other)

    def __sub__(self, other: "Expr | float") -> "Expr":
        other = as_expr(other)
        if self.op == other.op == "number":
            return number(self.value - other.value)
        return -other if self is ZERO else self if other is ZERO else Expr("sub", self, other)

    def __mul__(self, other: "Expr | float") -> "Expr":
        other = as_expr(other)
        if self is ZERO or other is ZERO:
            return ZERO
        return other if self is ONE else self if other is ONE else Expr("mul", self, other)

    def __truediv__(self, other: "Expr | float") -> "Expr":
        other = as_expr(other)
        return self if self is ZERO or other is ONE else Expr("div", self, other)

    def __pow__(self, other: "Expr | float") -> "Expr":
        other = as_expr(other)
        return ONE if other is ZERO else self if other is ONE else Expr("pow", self, other)

    def __neg__(self) -> "Expr":
        if self.op == "number":
            return number(-self.value)
        return self.args[0] if self.op == "neg" else Expr("neg", self)

    def with_args(self, args: Sequence["Expr"]) -> "Expr":
        """The same operation on other arguments."""
        unchanged = not args or tuple(args) == self.args
        return self if unchanged else Expr(self.op, *args, value=self.value)


def number(value: float) -> Expr:
    """A constant."""
    return Expr("number", value=float(value) + 0.0)  # + 0.0 makes -0.0 and 0.0 one node


def symbol(name: str) -> Expr:
    """A state or a parameter."""
    return Expr("symbol", value=name)


def as_expr(value: Expr | float) -> Expr:
    """An expression from an expression or a number."""
    return value if isinstance(value, Expr) else number(value)


def where(condition: Expr, yes: Expr | float, no: Expr | float) -> Expr:
    """`yes` where the condition is not zero, else `no`."""
    yes, no = as_expr(yes), as_expr(no)
    return yes if yes is no else Expr("where", condition, yes, no)


def less(a: Expr | float, b: Expr | float) -> Expr:
    """1 where a < b, else 0."""
    return Expr("lt", as_expr(a), as_expr(b))


def at_most(a: Expr | float, b: Expr | float) -> Expr:
    """1 where a <= b, else 0."""
    return Expr("le", as_expr(a), as_expr(b))


# Every way to compare two expressions, in terms of the three COMPARISONS.
RELATIONS: dict[str, Callable[[Expr, Expr], Expr]] = {
    "<": less,
    ">": lambda a, b: less(b, a),
    "<=": at_most,
    ">=": lambda a, b: at_most(b, a),
    "==": lambda a, b: Expr("eq", a, b),
    "!=": lambda a, b: Expr("not", Expr("eq", a, b)),
}


def combine(op: str, terms: Iterable[Expr], empty: Expr) -> Expr:
    """Terms joined from the left by a binary operation."""
    result = None
    for term in terms:
        result = term if result is None else Expr(op, result, term)
    return empty if result is None else result


ZERO, ONE, INFINITY = number(0.0), number(1.0), number(float("inf"))
TIME = Expr("time", value=0)
SIDE = Expr("time", value=1)  # the time at which conditions on t are decided
END, STEP = Expr("end"), Expr("step")
RTOL, ATOL = Expr("rtol"), Expr("atol")  # the user's tolerances; an atol below 0 means none


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every node once, arguments first. The arguments of a node that `stop` accepts are skipped."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    path: list[tuple[Expr, Iterator[Expr]]] = []  # the open nodes, each with its later siblings
    unvisited = iter(roots)
    while True:
        for node in unvisited:
            if node not in seen:
                seen.add(node)
                if node.args and not (stop and stop(node)):
                    path.append((node, unvisited))
                    unvisited = iter(node.args)
                    break
                order.append(node)
        else:
            if not path:
                return order
            node, unvisited = path.pop()
            order.append(node)


def fold(roots: Sequence[Expr], rule: Callable[[Expr, list[Result]], Result]) -> list[Result]:
    """For each root, `rule(node, results of its arguments)`, applied from the leaves up."""
    results: dict[Expr, Result] = {}
    result_of = results.__getitem__
    for node in walk(roots):
        results[node] = rule(node, [*map(result_of, node.args)])
    return [*map(result_of, roots)]


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """The roots with some nodes replaced."""
    changed: dict[Expr, Expr] = {}
    among_changed = changed.keys()
    for node in walk(roots) if replacements else ():
        if node in replacements:
            changed[node] = replacements[node]
        elif not among_changed.isdisjoint(node.args):
            changed[node] = node.with_args([changed.get(arg, arg) for arg in node.args])
    return [changed.get(root, root) for root in roots]


def depending_on(roots: Iterable[Expr], is_source: Callable[[Expr], bool]) -> set[Expr]:
    """The nodes that are, or contain, a source."""
    found: set[Expr] = set()
    for node in walk(roots):
        if not found.isdisjoint(node.args) or is_source(node):
            found.add(node)
    return found


def names_in(roots: Iterable[Expr]) -> list[str]:
    """The names of the symbols, in order of first use."""
    return [node.value for node in walk(roots) if node.op == "symbol"]
