"""Which formulas hold a multiple of one of a model's flows, judged by their values.

A term is such a multiple if it changes with the states as a term of a flow does, and depends on
each parameter that the flow's term depends on. So gamma * I / N is a multiple of gamma * I, and the
prevalence I / N is not. Where the flow's term has no parameter, the two must have the same number.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from sweepcube.expr.expression import ONE, Expr, names_in, substitute, walk
from sweepcube.expr.operations import OPERATIONS
from sweepcube.expr.terms import terms_of
from sweepcube.model.flows import Flow
from sweepcube.model.inference import proportional_rows, typical_points, typical_values
from sweepcube.model.system import System

_COMPUTABLE = {*OPERATIONS, "symbol", "number", "time", "table", "series"}


def multiples_of_flows(roots: Sequence[Expr], flows: Sequence[Flow], system: System) -> set[Expr]:
    """The roots that have such a term. A result in them, such as R0, counts as a constant."""
    results = {node: ONE for node in walk(roots) if node.op not in _COMPUTABLE}
    points = typical_points(system.parameters, system.initial)
    units = points | dict.fromkeys(system.parameters, 1.0)

    @cache
    def value(term: Expr, halved: str = "") -> np.ndarray:
        changed = {**points, halved: points[halved] / 2} if halved else points
        return np.asarray(typical_values([term], changed)[0])

    @cache
    def parameters_of(term: Expr) -> set[str]:
        names = (name for name in names_in([term]) if name in system.parameters)
        return {name for name in names if not _close(value(term), value(term, name))}

    def is_multiple(term: Expr, flow: Expr) -> bool:
        if parameters_of(flow):
            return parameters_of(flow) <= parameters_of(term)
        own, rate = np.abs(typical_values([term], units)[0]), np.abs(value(flow))
        # The integral of a state is sound, also where the state is lost at the rate 1.
        is_state = any(_close(rate, points[s]) for s in names_in([flow]) if s in system.rates)
        return _close(own, rate) and not is_state

    rates = dict.fromkeys(term for flow in flows for term in _terms(flow.rate))
    pairs = zip(roots, substitute(roots, results), strict=True)
    asked = [(root, term) for root, formula in pairs for term in _terms(formula)]
    terms = [*rates, *(term for _, term in asked)]
    shape = np.shape(points[system.states[0]])
    table = np.array([np.broadcast_to(x, shape) for x in typical_values(terms, points)])
    found = set()
    for rows in proportional_rows(table):
        alike = [terms[row] for row in rows if row < len(rates)]
        for root, term in (asked[row - len(rates)] for row in rows if row >= len(rates)):
            if root not in found and any(is_multiple(term, flow) for flow in alike):
                found.add(root)
    return found


def _terms(root: Expr) -> list[Expr]:
    return terms_of(root, lambda *_: True, branches=True)


def _close(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.allclose(a, b, rtol=1e-12, atol=0))
