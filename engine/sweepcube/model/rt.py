"""Rt, the spectral radius of F V^-1 at the present state and time, as one expression.

With x the infected states, F and V hold rates for each infected individual: F x is the present flow
of new infections, and V x is the rest of the change, so that x' = (F - V) x. They are not the
Jacobians there. That of b S I / N would depend on whether N is a parameter or a sum, and that of
b S I / (1 + a I) would put Rt below 1 while I still rises. As x goes to 0 they are those of R0.

A flow is shared among the infected states by its slopes at x = 0, while its divisors and conditions
keep their present values. Unless the flow is then linear, the shares are scaled to add up to it.
A state's own entry of V is what it loses for each member.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sweepcube.expr.calculus import sparse_jacobian
from sweepcube.expr.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Expr,
    depending_on,
    fold,
    names_in,
    number,
    substitute,
    symbol,
)
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.operations import RADIUS
from sweepcube.model.inference import typical_points
from sweepcube.model.outflows import outflows_of
from sweepcube.model.system import System

Row = dict[int, Expr]  # the entries that are not 0, by their column

_TRACE = number(1e-30)  # slopes are taken just above 0, where max(0, I) has slope 1
_FEWEST = 1e-7  # of the smallest initial value: fewer infected count as so many in a ratio
_TINY = 1e-300


def present_reproduction_number(system: System) -> Expr:
    """Rt, in terms of states, parameters and time. It is NaN where infection has no way out."""
    epidemic, rates = system.needed_epidemic(), _PerCapita(system)
    entering = [epidemic.infected.index(state) for state in epidemic.new_infections]
    f = rates.rows(list(epidemic.new_infections.values()), [None] * len(entering))
    outflows = [outflow.rate for outflow in outflows_of(system).values()]
    lower, upper = _factorise(rates.rows(outflows, range(len(outflows))))
    rows = (_divide(row, lower, upper) for row in f)
    matrix = [row.get(column, ZERO) for row in rows for column in entering]
    # This is 0 if every pivot is positive. The state makes a trajectory even of a constant Rt.
    pivots = dict.fromkeys(row.get(i, ZERO) for i, row in enumerate(upper))
    roots = sum((Expr("sqrt", pivot) for pivot in pivots), symbol(epidemic.infected[0]))
    matrix[0] += Expr("mul", ZERO, roots)
    return matrix[0] if len(matrix) == 1 else Expr(RADIUS, *matrix)


class _PerCapita:
    """Divides flows into a rate for each infected state."""

    def __init__(self, system: System) -> None:
        infected = system.needed_epidemic().infected
        self._states = list(map(symbol, infected))
        least = system.smallest_start * _FEWEST
        # Smooth and positive, so that no kink has to be located and no ratio is 0 / 0.
        self._sizes = {x: Expr("sqrt", x * x + least * least) for x in self._states}
        self._present = typical_points(system.parameters, system.initial)
        self._healthy = {**self._present, **dict.fromkeys(infected, 0.0)}

    def rows(self, flows: list[Expr], owners: Sequence[int | None]) -> list[Row]:
        """The row of each flow. Its owner, if it has one, is the state that it leaves."""
        flows, held = self._with_parts_held(flows)
        rows = sparse_jacobian(flows, self._states)
        moving = self._moving([*flows, *(slope for row in rows for slope in row.values())])
        jumps = depending_on(flows, lambda n: n.op in (*COMPARISONS, "floor") and n in moving)
        for i, (flow, owner) in enumerate(zip(flows, owners, strict=True)):
            if flow in jumps or not moving.isdisjoint(rows[i].values()):
                rows[i] = self._scaled(flow) if owner is None else self._leaving(flow, owner)
        entries = iter(substitute([entry for row in rows for entry in row.values()], held))
        return [{column: next(entries) for column in row} for row in rows]

    def _scaled(self, flow: Expr) -> Row:
        """The slopes without infection, scaled so that they give the present flow."""
        (row,) = sparse_jacobian([flow], self._states)
        slopes = substitute(list(row.values()), dict.fromkeys(self._states, _TRACE))
        sizes = (self._sizes[self._states[column]] for column in row)
        linear = sum((slope * size for slope, size in zip(slopes, sizes, strict=True)), ZERO)
        caused = substitute([flow], self._sizes)[0] - _without(flow, self._sizes)
        scale = caused / (linear + _TINY)
        return {column: slope * scale for column, slope in zip(row, slopes, strict=True)}

    def _leaving(self, flow: Expr, owner: int) -> Row:
        """What would enter the owner if it were empty is due to the others, and the rest to it."""
        state = self._states[owner]
        entering = _without(flow, [state])
        (loss,) = substitute([flow - entering], self._sizes)
        return {**self._scaled(entering), owner: loss / self._sizes[state]}

    def _with_parts_held(self, flows: list[Expr]) -> tuple[list[Expr], dict[Expr, Expr]]:
        """The flows with a name for each divisor and condition; and what those names stand for."""
        moving, names = self._moving(flows), dict[Expr, Expr]()

        def name_of(part: Expr) -> Expr:
            return names.setdefault(part, symbol(f"held {len(names)}")) if part in moving else part

        def rule(node: Expr, args: list[Expr]) -> Expr:
            if node.op == "div":
                args[1] = name_of(node.args[1])
            fixed_power = node.op == "pow" and node in moving and node.args[1] not in moving
            divides = fixed_power and np.all(evaluate(node.args[1:], self._present)[0] < 0)
            return name_of(node) if divides or node.op in COMPARISONS else node.with_args(args)

        changed, parts = fold(flows, rule), list(names)
        values = dict(zip(names_in(names.values()), evaluate(parts, self._present), strict=True))
        # In 1 - K / (K + W) it is the divisor that carries the infection, so it cannot be held.
        now, without = (evaluate(flows, point) for point in (self._present, self._healthy))
        for i, left in enumerate(evaluate(changed, self._healthy | values)):
            noise = 1e-9 * np.abs(now[i])
            if np.any(np.abs(left) > noise) and not np.any(np.abs(without[i]) > noise):
                changed[i] = flows[i]
        # A divisor such as I + A vanishes with the infection.
        for part, value in zip(parts, evaluate(parts, self._healthy), strict=True):
            if part.op not in COMPARISONS and not np.all(np.isfinite(value) & (value != 0)):
                names[substitute([part], self._sizes)[0]] = names.pop(part)
        return changed, {name: part for part, name in names.items()}

    def _moving(self, roots: list[Expr]) -> set[Expr]:
        return depending_on(roots, self._sizes.__contains__)


def _without(flow: Expr, states: Collection[Expr]) -> Expr:
    """The flow with some states at 0, and without the products that then vanish."""

    def rule(node: Expr, args: list[Expr]) -> Expr:
        vanishes = ZERO in args[: {"mul": 2, "div": 1, "neg": 1}.get(node.op, 0)]
        return ZERO if vanishes or node in states else node.with_args(args)

    return fold([flow], rule)[0]


def _factorise(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """L, without its unit diagonal, and U of a matrix L U. An M-matrix needs no row exchange."""
    lower: list[Row] = [{} for _ in rows]
    for i, row in enumerate(rows):
        for k in range(i):
            if k in row:
                lower[i][k] = row.pop(k) / rows[k].get(k, ZERO)
                _subtract(row, lower[i][k], rows[k], but=k)
    return lower, rows


def _divide(row: Row, lower: list[Row], upper: list[Row]) -> Row:
    """The row times the inverse of L U."""
    row = dict(row)
    for k, line in enumerate(upper):
        if k in row:
            row[k] *= ONE / line.get(k, ZERO)
            _subtract(row, row[k], line, but=k)
    for k in reversed(range(len(lower))):
        if k in row:
            _subtract(row, row[k], lower[k], but=k)
    return row


def _subtract(row: Row, multiple: Expr, other: Mapping[int, Expr], but: int) -> None:
    for column, entry in other.items():
        if column != but:
            row[column] = row.get(column, ZERO) + multiple * -entry
