"""Doubling a Saltelli design until its intervals are narrow enough."""

import warnings

import xarray as xr

from sweepcube.cube.reader import output_names
from sweepcube.errors import InputError, SweepcubeWarning, warn
from sweepcube.sensitivity.sobol import sobol, widest_half_width
from sweepcube.study.plan import Plan


def larger_plan(plan: Plan, cube: xr.Dataset) -> Plan | None:
    """The plan with twice the n, or None where the cube is good enough or may grow no more."""
    section = plan.design.section
    if section.tolerance is None:
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=SweepcubeWarning):
            widths = {name: widest_half_width(sobol(cube, name)) for name in output_names(cube)}
    except InputError as error:
        warn(f"Stopped at n = {section.n}, as the tolerance cannot be judged: {error}")
        return None
    name = max(widths, key=widths.__getitem__)
    if widths[name] <= section.tolerance:
        return None
    if 2 * section.n <= section.max_n:
        return plan.changed("design", n=2 * section.n)
    warn(
        f"Stopped short at n = {section.n}, as max_n is {section.max_n}: an interval of {name} "
        f"has half-width {widths[name]:.3g}, above the tolerance of {section.tolerance:g}. "
        "Raise max_n and run again: the finished runs are kept."
    )
    return None
