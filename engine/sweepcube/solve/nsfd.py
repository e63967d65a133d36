"""A non-standard finite difference scheme for any model in gain and loss form.

With y' = gain - rate y, where neither is negative, each state in turn becomes

    (y + h gain) / (1 + h rate),

using the new values of the states before it (Mickens, Nonstandard Finite Difference Models of
Differential Equations, 1994). For any h no state turns negative, and the fixed points are
exactly the equilibria. The order is 1. A term is a gain or a loss by its sign at that step.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sweepcube.errors import InputError
from sweepcube.expr.expression import (
    ONE,
    STEP,
    ZERO,
    Expr,
    combine,
    depending_on,
    less,
    number,
    substitute,
)
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.terms import is_subtracted, terms_of
from sweepcube.model.system import System

_TRACE = number(1e-100)  # stands in for 0 in loss / y, which has a limit there
_ABSURD = 1e60  # h rate passes this only if the loss goes on when the state is empty


def next_state(rates: Sequence[Expr], states: Sequence[Expr]) -> list[Expr]:
    """The new states, then a row that is 1 where the model is not in gain and loss form."""
    states = [state for state in states if state.op == "symbol"]  # not the integrals
    moving = depending_on(rates, set(states).__contains__)
    current: dict[Expr, Expr] = {}
    faults = [less(state, 0) for state in states]
    for state, rate in zip(states, rates, strict=False):
        terms = terms_of(rate, lambda part, its: part in moving and any(map(is_subtracted, its)))
        gains = (Expr("max", term, ZERO) for term in substitute(terms, current))
        filled = Expr("max", state, _TRACE)
        losses = (
            Expr("max", -term, ZERO) for term in substitute(terms, {**current, state: filled})
        )
        drain = STEP * combine("add", losses, ZERO) / filled
        current[state] = (state + STEP * combine("add", gains, ZERO)) / (ONE + drain)
        faults.append(less(_ABSURD, drain))
    return [*current.values(), combine("or", faults, ZERO)]


def check_gain_and_loss(system: System, values: Mapping[str, float]) -> None:
    """Refuse a model that starts below zero, or takes from a state that is empty."""
    start = dict(zip(system.states, evaluate(list(system.initial.values()), values), strict=True))
    some = 1e-3 * min((value for value in start.values() if value > 0), default=1.0)
    filled = {state: np.maximum(value, some) for state, value in start.items()}
    for state, rate in system.rates.items():
        if start[state] < 0 or evaluate([rate], {**values, **filled, state: 0.0})[0] < 0:
            raise InputError(
                f"nsfd needs states that cannot be negative, and {state} starts below 0 or goes "
                f'on falling at 0. Make each loss proportional to {state}, or use "auto".'
            )
