"""Stocks that run out: states whose equations have a condition at 0, as `rate * (Q > 0)` is.

A solver learns that a stock is empty by looking just below 0: a step ends a little after a flip,
and a blur reaches across it. Where the model itself would not take the stock there, comparisons
must not see that. So each one that tells 0 from below 0, as `Q < 0` and `Q == 0` do, gets its
truth at 0 while the stock is empty.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweepcube.compile.reuse import cached_for
from sweepcube.expr.blur import FINEST, size_of
from sweepcube.expr.conditions import ALWAYS_LATCHED
from sweepcube.expr.expression import (
    COMPARISONS,
    STEP,
    ZERO,
    Expr,
    at_most,
    depending_on,
    fold,
    names_in,
    number,
    substitute,
    symbol,
    walk,
)
from sweepcube.expr.numeric import evaluate
from sweepcube.model.events import TriggeredEvent, triggered
from sweepcube.model.inference import typical_points
from sweepcube.model.outputs import FLOW_TOTALS, REDUCTIONS, Outputs
from sweepcube.solve.problem import Problem

_BESIDE_ZERO = 1e-100


def with_empty_stocks(problem: Problem) -> Problem:
    """The problem in which a stock that has run out is exactly 0 to every comparison."""
    system, outputs = problem.system, problem.outputs
    rates = list(system.rates.values())
    in_rates = cached_for([system], "comparisons", lambda: _comparisons(rates, system.states))
    if not (stocks := _turning_at_zero(in_rates, problem)):
        return problem
    conditions = [event.condition for event in triggered(system.events)]
    roots = [*rates, *conditions, *outputs.scalars.values(), *outputs.paths.values()]
    turning = _turning_at_zero(_comparisons(roots, list(stocks)), problem)
    empty: dict[Expr, dict[Expr, Expr]] = {}
    for name in stocks:
        telling = [c for c, tells in turning[name].items() if tells]
        is_empty = _is_empty(name, turning[name], problem) if telling else ZERO
        for comparison in telling:
            empty.setdefault(comparison, {})[symbol(name)] = is_empty
    if not empty:
        return problem

    def rule(node: Expr, args: list[Expr]) -> Expr:
        seen = node.with_args(args)
        if node in empty and node.op == "eq":  # so that it is latched and blurred as they are
            seen = Expr("and", at_most(*args), at_most(*args[::-1]))
        for stock, is_empty in empty.get(node, {}).items():
            at_zero = Expr("and", is_empty, *substitute([seen], {stock: ZERO}))
            seen = Expr("or", at_zero, Expr("and", Expr("not", is_empty), seen))
        return seen

    new = dict(zip(roots, fold(roots, rule), strict=True))
    rates_seen, scalars, paths = (
        {name: new[root] for name, root in table.items()}
        for table in (system.rates, outputs.scalars, outputs.paths)
    )
    events = [
        replace(event, condition=new[event.condition])
        if isinstance(event, TriggeredEvent)
        else event
        for event in system.events
    ]
    system = replace(system, rates=rates_seen, events=events)
    return replace(problem, system=system, outputs=Outputs(scalars, paths))


def _comparisons(roots: Sequence[Expr], names: Sequence[str]) -> list[Expr]:
    """The comparisons of these states' present values, which leaves out `final(Q) < 0`."""
    on_states = depending_on(roots, set(map(symbol, names)).__contains__)
    found = [node for node in walk(roots) if node.op in COMPARISONS and node in on_states]
    gathered = depending_on(found, lambda node: node.op in (*REDUCTIONS, *FLOW_TOTALS, "epidemic"))
    return [node for node in found if node not in gathered]


def _turning_at_zero(comparisons: list[Expr], problem: Problem) -> dict[str, dict[Expr, bool]]:
    """For each state, the comparisons that turn where it is 0; and which tell 0 from below 0."""
    if not comparisons:
        return {}
    system = problem.system
    names = [name for name in names_in(comparisons) if name in system.rates]
    points = typical_points(system.parameters, system.initial)
    # On (0 or below, state): one state is moved at a time.
    factors = 1 - np.eye(len(names)) * np.array([1, 2])[:, None, None]
    values = {name: points[name][0] * factors[:, j] for j, name in enumerate(names)}
    margins = [c.args[1] - c.args[0] for c in comparisons]
    results = evaluate(margins, {**system.parameters, **problem.fixed, **values}, problem.end / 3)
    found: dict[str, dict[Expr, bool]] = {}
    for comparison, result in zip(comparisons, results, strict=True):
        at_zero, below = np.broadcast_to(result, (2, len(names)))
        for j in np.flatnonzero((at_zero == 0) & (np.abs(below) > 0)):
            same = {"lt": below[j] < 0, "le": below[j] > 0, "eq": False}[comparison.op]
            found.setdefault(names[j], {})[comparison] = not same
    return found


def _is_empty(name: str, turning: Mapping[Expr, bool], problem: Problem) -> Expr:
    """That the stock is 0, or only the solver has taken it lower.

    That is so within a tolerance of 0, if its rate at 0 does not lead down, and no rate of its own
    below 0 leads back, as friction does.
    """
    stock, rate, order = symbol(name), problem.system.rates[name], problem.system.orders[name]

    def rate_at_zero(comparisons: list[Expr], side: float) -> Expr:
        decided = dict(
            zip(comparisons, substitute(comparisons, {stock: number(side)}), strict=True)
        )
        return substitute([rate], {**decided, stock: ZERO})[0]

    at_zero, above = rate_at_zero([], 0), rate_at_zero(list(turning), _BESIDE_ZERO)
    below = rate_at_zero([c for c, tells in turning.items() if tells], -_BESIDE_ZERO)
    if problem.fixed_step:
        reach = STEP**order * 2
    else:
        reach = number(problem.end) ** order * max(problem.settings.rtol, FINEST)
    empty = at_most(stock, 0)
    for low, high in ((-size_of(above) * reach, stock), (ZERO, at_zero), (below, at_zero)):
        if low is not high:
            empty = Expr("and", empty, Expr("le", low, high, value=ALWAYS_LATCHED))
    return empty
