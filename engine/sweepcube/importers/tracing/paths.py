"""Every way through a function's branches. Both sides of each are traced, and joined by where()."""

import dis
from collections.abc import Callable, Mapping
from math import inf, nextafter

from sweepcube.errors import InputError
from sweepcube.expr.expression import COMPARISONS, ONE, Expr, less, where

MARK = "__sandbox__"  # a key in the built-ins of every copy of a user's function
_MOST_PATHS = 2048
MOST_LITERAL_PATHS = 512
_MOST_DECISIONS = 512  # branches on one path
_MOST_PLACES = 64  # entries of a list that is made inside the function and indexed by time
_NO_VALUE = Expr("sqrt", -ONE)
_TRUE_FOR = {"lt": {-1}, "le": {-1, 0}, "eq": {0}}  # the signs of a - b


class Path:
    """The branches taken in one call. A new one is taken as true, unless earlier ones settle it."""

    def __init__(self, decided: Mapping[Expr, bool], literal: bool = False) -> None:
        self._literal = literal  # no branch settles another
        self.taken: dict[Expr, bool] = {}
        self.last_place: Expr | None = None  # the condition that chose the latest index
        self._signs: dict[tuple[Expr, Expr], set[int]] = {}
        self._bounds: dict[Expr, tuple[float, float]] = {}
        for condition, truth in decided.items():
            self._take(condition, truth)

    def decide(self, condition: Expr) -> bool:
        """The truth of a condition on this path."""
        if condition.op == "number":
            return bool(condition.value)
        if condition in self.taken:
            return self.taken[condition]
        if not self._literal and (comparison := _as_comparison(condition, True)):
            a, b, signs = comparison
            possible = self._possible(a, b)
            if possible <= signs or possible.isdisjoint(signs):
                return possible <= signs
        if len(self.taken) > _MOST_DECISIONS:
            raise TypeError("a loop runs for as long as a state or parameter says")
        self._take(condition, True)
        return True

    def index(self, node: Expr) -> int:
        """The whole number that an expression is on this path."""
        if self.decide(less(node, 0)):
            self.last_place = None
            raise _NegativeIndexError
        for place in range(_MOST_PLACES):
            if self.decide(below := less(node, place + 1)):
                self.last_place = below
                return place
        raise TypeError(
            f"a loop runs for as long as time or a state says, or a list of over {_MOST_PLACES} "
            "values is made inside the function and not outside it"
        )

    def _possible(self, a: Expr, b: Expr) -> set[int]:
        (a_low, a_high), (b_low, b_high) = self._range(a), self._range(b)
        tests = {-1: a_low < b_high, 0: a_low <= b_high and b_low <= a_high, 1: a_high > b_low}
        return {sign for sign in self._signs.get((a, b), tests) if tests[sign]}

    def _range(self, node: Expr) -> tuple[float, float]:
        if node.op == "number":
            return node.value, node.value
        return self._bounds.get(node, (-inf, inf))

    def _take(self, condition: Expr, truth: bool) -> None:
        self.taken[condition] = truth
        if comparison := _as_comparison(condition, truth):
            a, b, signs = comparison
            signs &= self._possible(a, b)
            for x, y, own in ((a, b, signs), (b, a, {-sign for sign in signs})):
                self._signs[x, y] = own
                if y.op == "number":
                    low, high = self._range(x)
                    if 1 not in own:
                        high = min(high, y.value if 0 in own else nextafter(y.value, -inf))
                    if -1 not in own:
                        low = max(low, y.value if 0 in own else nextafter(y.value, inf))
                    self._bounds[x] = low, high


class _NegativeIndexError(IndexError):
    """An index counts from the end on this path, which is treated as having no value."""


def _as_comparison(condition: Expr, truth: bool) -> tuple[Expr, Expr, set[int]] | None:
    """For a comparison of a and b: both, and the signs of a - b that give it this truth."""
    while condition.op == "not":
        condition, truth = condition.args[0], not truth
    if condition.op not in COMPARISONS:
        return None
    (a, b), signs = condition.args, _TRUE_FOR[condition.op]
    return a, b, set(signs) if truth else {-1, 0, 1} - signs


Outcomes = list[tuple[dict[Expr, bool], list[Expr]]]  # the branches of each path, and its rates


def every_path(
    once: Callable[[Path], list[Expr]], size: int, literal: bool
) -> tuple[list[Expr], Outcomes]:
    """The rates of all paths joined by `where`, and those of each path that gives any.

    Where the function raises an error on purpose, or gives no value, the rates are NaN. A
    `literal` tracing also takes paths that cannot occur, so any error ends it.
    """
    outcomes: Outcomes = []
    errors: list[Exception] = []
    most = MOST_LITERAL_PATHS if literal else _MOST_PATHS

    def follow(decided: dict[Expr, bool]) -> list[Expr]:
        """Take `True` at each new branch; then go back and take the other side of each."""
        if len(outcomes) + len(errors) >= most:
            raise InputError(
                f"the function has more than {most:,} ways through its branches. Use "
                "np.where, or elif."
            )
        path = Path(decided, literal)
        taken = path.taken
        try:
            rates = once(path)
            outcomes.append((dict(taken), rates))
        except Exception as error:
            past_end = isinstance(error, IndexError) and path.last_place is next(reversed(taken), 0)
            if literal or not (past_end or _is_deliberate(error)):
                raise
            if past_end and len(taken) > len(decided):
                taken.popitem()  # every later place is past the end too
            errors.append(error)
            rates = [_NO_VALUE] * size
        while len(taken) > len(decided):
            condition, _ = taken.popitem()
            others = follow({**taken, condition: False})
            rates = [where(condition, *pair) for pair in zip(rates, others, strict=True)]
        return rates

    rates = follow({})
    if not outcomes:
        raise errors[-1]
    return rates, outcomes


def _is_deliberate(error: Exception) -> bool:
    """Whether an error is the function's own `raise` or `assert`, or a case that it leaves out."""
    step = error.__traceback__
    while step and step.tb_next:
        step = step.tb_next
    if (
        step
        and MARK in step.tb_frame.f_builtins
        and dis.opname[step.tb_frame.f_code.co_code[step.tb_lasti]] == "RAISE_VARARGS"
    ):
        return True
    return isinstance(error, UnboundLocalError | _NegativeIndexError) or (
        isinstance(error, TypeError) and "NoneType" in str(error)
    )
