"""What is left of each infected state's rate once its new infections are taken out."""

from typing import NamedTuple

import numpy as np

from sweepcube.expr.expression import ZERO, Expr
from sweepcube.expr.terms import terms_of
from sweepcube.model.inference import Points, proportional_rows, typical_points, typical_values
from sweepcube.model.system import System

_SAME = 1e-12


class Outflow(NamedTuple):
    """New infections less the whole rate: all that leaves a state, less what else enters it."""

    rate: Expr
    cancelled: bool  # the state's rate holds all of the new infections, whatever the parameters


def outflows_of(system: System) -> dict[str, Outflow]:
    """The outflow of each infected state.

    Terms with equal values cancel, however they are spelled. That changes no value beyond its
    round-off, and keeps the matrix V as sparse as it really is.
    """
    epidemic, generator = system.needed_epidemic(), np.random.default_rng(0)
    points = typical_points(system.parameters, system.initial)
    count = len(points[epidemic.infected[0]])
    points |= {name: points[name] * generator.uniform(0.8, 1, count) for name in system.parameters}
    return {
        state: _difference(epidemic.new_infections.get(state, ZERO), system.rates[state], points)
        for state in epidemic.infected
    }


def _difference(part: Expr, whole: Expr, points: Points) -> Outflow:
    if part is ZERO:
        return Outflow(-whole, cancelled=True)
    for opens in (lambda *_: False, lambda *_: True):  # as written, and else multiplied out
        own = terms_of(part, opens, branches=True)
        terms = [*own, *(-term for term in terms_of(whole, opens, branches=True))]
        table = np.array(np.broadcast_arrays(*typical_values(terms, points))).reshape(
            len(terms), -1
        )
        gone = {row for row, term in enumerate(terms) if term is ZERO}
        for rows in proportional_rows(table):
            net, gross = table[rows].sum(axis=0), np.abs(table[rows]).sum(axis=0)
            if rows[0] < len(own) and gross.any() and (np.abs(net) <= _SAME * gross).all():
                gone.update(rows)
        for row in set(range(len(own))) - gone:  # a term that is 0 or NaN at every point
            twins = (i for i in range(len(own), len(terms)) if terms[i] is -terms[row])
            if twin := next((i for i in twins if i not in gone), None):
                gone |= {row, twin}
        if gone.issuperset(range(len(own))):
            rest = (term for row, term in enumerate(terms) if row not in gone)
            return Outflow(sum(rest, ZERO), cancelled=True)
    return Outflow(part - whole, cancelled=False)
