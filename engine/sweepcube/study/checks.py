"""Faults that would otherwise show only during, or after, a sweep."""

from collections.abc import Iterator, Mapping
from typing import Any

from sweepcube.cube.schema import RESERVED_NAMES
from sweepcube.design.base import Design
from sweepcube.design.factors import Sampled
from sweepcube.errors import InputError, at_key, place_of
from sweepcube.expr.expression import names_in, walk
from sweepcube.expr.numeric import evaluate
from sweepcube.model.outputs import Outputs
from sweepcube.model.system import System, check_order
from sweepcube.notices import Notice
from sweepcube.solve.problem import Problem
from sweepcube.study.schema import StudyFile


def check_names(design: Design, outputs: Outputs, file: StudyFile) -> None:
    """Refuse names of parameters, outputs and dimensions that cannot stand together in a cube."""
    formulas = file.outputs
    for factor in design.factors:
        if factor.name in RESERVED_NAMES:
            with at_key("vary", factor.name, factor.to_table()):
                raise InputError("every cube uses this name. Rename the parameter in the model.")
    for name in [*outputs.scalars, *outputs.paths]:
        with at_key("outputs", name, formulas.get(name, "...")):
            if name in RESERVED_NAMES:
                raise InputError(f"every cube uses this name. Call the output '{name}_out'.")
            if any(factor.name == name for factor in design.factors):
                raise InputError("a varied parameter has this name, and is stored. Rename it.")
    dims = list(dict.fromkeys(dim for own in outputs.dims.values() for dim in own))
    dims += ["scenario"] if file.scenarios else []
    taken = {*RESERVED_NAMES, *formulas, *(factor.name for factor in design.factors)}
    if clashes := [dim for dim in dims if dim in taken or dims.count(dim) > 1]:
        raise InputError(
            f"the cube would have a dimension called {clashes[0]}, and something else of that "
            "name. Rename the output, the parameter or the dimension."
        )


def check_ranges(design: Design, system: System, values: Mapping[str, float]) -> None:
    """Refuse an order outside (0, 1], and a tail that reaches a negative rate by accident."""
    orders = names_in(system.orders.values())
    for factor in design.factors:
        low, high = factor.reach(_draws(design))
        with at_key("vary", factor.name, factor.to_table()):
            if factor.name in orders:
                check_order(low)
                check_order(high)
            by_accident = isinstance(factor, Sampled) and factor.distribution.bounds[0] < low
            if system.epidemic and by_accident and low < 0 <= values[factor.name]:
                raise InputError(
                    f"this reaches negative values (about {low:.2g}), which a rate cannot have. "
                    'Use dist = "truncnormal" with low = 0, or with a negative low if you mean it.'
                )


def design_notices(design: Design, system: System, values: Mapping[str, float]) -> Iterator[Notice]:
    """Notices of ranges and settings that are allowed, but are more often a slip than meant."""
    for factor in design.factors:
        low, _ = factor.reach(_draws(design))
        if system.rates and low < 0 < values[factor.name]:
            place = place_of("vary", factor.name, factor.to_table())
            text = f"{place} reaches negative values (about {low:.2g}). Check that it may."
            yield Notice("negative-range", text)
    yield from design.notices()


def check_sample_times(problem: Problem, design: Design, formulas: Mapping[str, Any]) -> None:
    """Refuse at(x, time) with a time outside the span, where that can be known beforehand."""
    reach = {factor.name: factor.reach(_draws(design)) for factor in design.factors}
    for name, output in problem.outputs.scalars.items():
        for node in walk([output]):
            if node.op != "at" or any(part.op == "epidemic" for part in walk(node.args[1:])):
                continue
            if len(set(names_in(node.args[1:])) & set(reach)) > 1:
                continue  # the kernel flags such runs
            times = evaluate(node.args[1:], {**problem.fixed, **reach})[0]
            if not 0 <= times.min() <= times.max() <= problem.end:
                with at_key("outputs", name, formulas.get(name, "...")):
                    raise InputError(
                        f"the time in at(x, time) must be between 0 and the end, {problem.end:g}. "
                        "Change it, or [time] end."
                    )


def _draws(design: Design) -> int:
    """The most values that may be drawn from one distribution."""
    return 2 * (design.section.max_n or design.section.n or 1)
