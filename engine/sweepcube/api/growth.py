"""Doubling a Saltelli design until its intervals are narrow enough."""

import math
import warnings

import xarray as xr

from sweepcube.api.indices import sobol
from sweepcube.cube.reader import output_names
from sweepcube.errors import InputError, SweepcubeWarning
from sweepcube.expr.dimensions import array_name
from sweepcube.expr.expression import walk
from sweepcube.notices import Notice
from sweepcube.sensitivity.sobol import support_of, widest_half_width
from sweepcube.study.meaning import FLAT
from sweepcube.study.plan import Plan

_LEAST_DRAWS = 20  # of each choice: one that was hardly drawn may have any effect


def larger_plan(plan: Plan, cube: xr.Dataset) -> Plan | None:
    """The plan with twice the n, or None where the cube is good enough or may grow no more."""
    section = plan.design.section
    if section.tolerance is None:
        return None
    may_grow, widths = 2 * section.n <= section.max_n, {}
    try:
        with warnings.catch_warnings(action="ignore", category=SweepcubeWarning):
            # These are cheap, and meet any failed run. They often spare the indices.
            floors = {name: _least_half_width(plan, cube, name) for name in output_names(cube)}
            for name in sorted(floors, key=floors.__getitem__, reverse=True):
                widths[name] = floors[name]
                if not may_grow or floors[name] <= section.tolerance:
                    indices = sobol(cube, name, estimator=section.estimator or "saltelli")
                    widths[name] = max(floors[name], widest_half_width(indices))
                if may_grow and widths[name] > section.tolerance:
                    return plan.with_design(n=2 * section.n)
    except InputError as error:
        text = f"Stopped at n = {section.n}, as the tolerance cannot be judged: {error}"
        Notice("tolerance-not-judged", text).emit()
        return None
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
    """What no interval of an output is trusted to beat; infinite where its runs cannot yet say."""
    support = support_of(cube, name)
    outputs = plan.problem.outputs
    own = [
        x for entry, x in {**outputs.scalars, **outputs.paths}.items() if array_name(entry) == name
    ]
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
