"""New infections among susceptibles that are no state, as in Iv' = b * Ih * (1 - Iv).

Such a gain comes from nowhere, as shedding does. Unlike shedding, it falls in proportion as its own
state grows, since that uses up the pool on which it draws.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sweepcube.expr.expression import ZERO, Expr, depending_on, names_in, symbol
from sweepcube.expr.terms import terms_of
from sweepcube.model.flows import Flow
from sweepcube.model.inference import Points, typical_values


def drawn_from_pool(
    state: str,
    rates: Mapping[str, Expr],
    flows: Sequence[Flow],
    infected: Collection[str],
    points: Points,
) -> Expr | None:
    """The part of a state's rate that other infected states draw from such a pool, if any."""
    causes = {name for name in infected if name != state}
    inflows = [flow.rate for flow in flows if state in flow.targets and not flow.sources]
    if not (inflows := [x for x in inflows if not causes.isdisjoint(names_in([x]))]):
        return None
    moving = depending_on([rates[state]], set(map(symbol, rates)).__contains__)
    terms = terms_of(rates[state], lambda part, _: part in moving, branches=True)
    values = dict(zip(terms, typical_values(terms, points), strict=True))
    losses = [term for term in terms if np.all(values[term] < 0)]

    def is_cut_by(gain: Expr, loss: Expr, name: str) -> bool:
        return _is_multiple(values[loss], values[gain] * points[name])

    gains = [
        term
        for term in terms
        if np.all(values[term] > 0) and any(is_cut_by(term, loss, state) for loss in losses)
    ]
    # Progression out of another state is no infection, even where crowding offsets it.
    if causes.isdisjoint(set(names_in(gains)).intersection(names_in(inflows))):
        return None
    names = [name for name in names_in([rates[state]]) if name in rates]
    cuts = [x for x in losses if any(is_cut_by(gain, x, name) for gain in gains for name in names)]
    return sum([*gains, *cuts], ZERO)


def _is_multiple(a: np.ndarray, b: np.ndarray) -> bool:
    ratios = a / b
    return bool(np.ptp(ratios) <= 1e-9 * np.abs(ratios).max())
