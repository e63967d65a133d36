"""Doubling a Saltelli design until its intervals are narrow enough."""

import math

import xarray as xr

from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import output_names
from sweepcube.errors import InputError
from sweepcube.execution.analysis import workers_for
from sweepcube.expr.dimensions import array_name
from sweepcube.expr.expression import walk
from sweepcube.notices import Notice
from sweepcube.sensitivity.responses import GapError
from sweepcube.sensitivity.sobol import Sobol, support_of, widest_half_width
from sweepcube.study.meaning import FLAT
from sweepcube.study.plan import Plan

_LEAST_DRAWS = 20  # A choice that was drawn less often than this may have any effect.


def larger_plan(plan: Plan, cube: xr.Dataset) -> Plan | None:
    """The plan with twice the n, or None where the cube is good enough or may grow no more."""
    section = plan.design.section
    if section.tolerance is None:
        return None
    may_grow, widths, floors, refusals = 2 * section.n <= section.max_n, {}, {}, []
    sobol = Sobol(estimator=section.estimator or "saltelli")
    try:
        with workers_for(cube, None, None, None) as workers:
            # The floors are cheap, reveal any gap, and often make the indices needless.
            for name in output_names(cube):
                try:
                    floors[name] = _least_half_width(plan, cube, name)
                except GapError as error:
                    refusals.append(error)
            if not floors:
                raise refusals[0]
            for name in sorted(floors, key=floors.__getitem__, reverse=True):
                widths[name] = floors[name]
                if not may_grow or floors[name] <= section.tolerance:
                    indices = sobol.of(Quantity(cube, name), workers).result
                    widths[name] = max(floors[name], widest_half_width(indices))
                if may_grow and widths[name] > section.tolerance:
                    return plan.with_design(n=2 * section.n)
    except InputError as error:
        text = f"Stopped at n = {section.n}, as the tolerance cannot be judged: {error}"
        Notice("tolerance-not-judged", text).emit()
        return None
    for refusal in refusals:
        text = f"The tolerance was judged by the other outputs: {refusal.problem}"
        Notice("tolerance-not-judged", text).emit()
    name = max(widths, key=widths.__getitem__)
    if widths[name] <= section.tolerance:
        return None
    if math.isinf(widths[name]):
        cause = f"{name} varies in too few runs for its intervals to be trusted"
    else:
        cause = (
            f"an interval of {name} has half-width {widths[name]:.3g}, above the tolerance of "
            f"{section.tolerance:g}"
        )
    Notice(
        "tolerance-not-met",
        f"Stopped short at n = {section.n}, as max_n is {section.max_n}: {cause}. "
        "Raise max_n and run again: the finished runs are kept.",
    ).emit()
    return None


def _least_half_width(plan: Plan, cube: xr.Dataset, name: str) -> float:
    """The least half-width that is believed of an output. It is infinite if runs are too few."""
    support = support_of(cube, name)
    outputs = plan.problem.outputs
    entries = {**outputs.scalars, **outputs.paths}
    own = [formula for entry, formula in entries.items() if array_name(entry) == name]
    if math.isinf(support.effective) and any(node.op in FLAT for node in walk(own)):
        return math.inf  # a threshold that no run has crossed so far, unlike a conserved total
    if support.too_few or 2 * plan.design.section.n * _rarest_choice(plan) < _LEAST_DRAWS:
        return math.inf
    # An effect that none of m events shows may still have a share of 3 / m: the rule of three.
    return 1.5 / support.effective


def _rarest_choice(plan: Plan) -> float:
    """The least probability that any of the choices has, apart from 0."""
    tables = [factor.to_table() for factor in plan.design.factors]
    weights = [table["weights"] for table in tables if "weights" in table]
    return min((w / sum(own) for own in weights for w in own if w), default=math.inf)
