"""Outputs and ranges that are allowed, but whose text shows that they mean something else."""

from collections.abc import Callable, Iterator

import numpy as np

from sweepcube.design.factors import Sampled
from sweepcube.errors import listing
from sweepcube.expr.expression import COMPARISONS, LOGIC, ZERO, Expr, symbol, walk
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.parser import parse
from sweepcube.model.flow_multiples import multiples_of_flows
from sweepcube.model.outputs import EPIDEMIC_NAMES, OUTPUT_FUNCTIONS, REDUCTIONS
from sweepcube.notices import Notice
from sweepcube.study.plan import Plan

# Operations that can give one value for a whole range of their arguments.
FLAT = (*COMPARISONS, *LOGIC, "floor", "min", "max", "where")


def far_ends(plan: Plan) -> Iterator[Notice]:
    """Morris levels that lie on bounds far out in a distribution's tails."""
    if plan.design.section.ends:
        yield Notice(
            "morris-ends",
            "The outer Morris levels lie on the bounds of each distribution, even far out in a "
            "tail, so its effects cannot be compared with the others'. Run the study into a new "
            "cube, without [design] ends.",
            plan.problem.outputs.names,
        )


def shadowed_names(plan: Plan) -> Iterator[Notice]:
    """Outputs in which R0, or the like, is the model's own name and not the derived quantity."""
    system = plan.problem.system
    for name in EPIDEMIC_NAMES:
        if not system.epidemic or name not in system.meanings:
            continue
        is_state = name in system.states
        users = []
        for output, formula in plan.file.outputs.items():
            root = parse(formula, OUTPUT_FUNCTIONS, None, system.series)
            # In final(R0), only the state can be meant.
            if symbol(name) in walk([root], stop=_takes_states if is_state else None):
                users.append(output)
        kind = "state" if is_state else "parameter" if name in system.parameters else "definition"
        if users:
            yield Notice(
                "shadowed-name",
                f"In {listing(users)}, {name} is the model's own {kind}, and is not derived from "
                f"its [epidemic] table. Rename that {kind}: {name} is then the derived value.",
                tuple(users),
            )


def _takes_states(node: Expr) -> bool:
    return node.op in (*REDUCTIONS, "endemic", "incidence")


def flow_integrals(plan: Plan) -> Iterator[Notice]:
    """Outputs that integrate a flow of a Caputo model in ordinary time."""
    problem = plan.problem
    integrals = [node for node in problem.outputs.nodes() if node.op == "integral"]
    if not integrals or not problem.dynamics.has_memory:
        return
    system = problem.system
    lowest = {**problem.fixed, **{f.name: f.reach(1)[0] for f in plan.cases.factors}}
    fractional = {s for s, order in system.orders.items() if evaluate([order], lowest)[0] < 1}
    flows = [flow for flow in system.flows if not fractional.isdisjoint(flow.stoichiometry)]
    found = multiples_of_flows([node.args[0] for node in integrals], flows, system)
    of_flows = {node for node in integrals if node.args[0] in found}
    for name, output in problem.outputs.scalars.items():
        if not of_flows.isdisjoint(walk([output])):
            yield Notice(
                "caputo-integral",
                f"{name} takes the integral of a flow, which at a Caputo order below 1 is not the "
                "amount that has passed, and can exceed the population. Use cumulative(...) in "
                "place of integral(...).",
                (name,),
            )


def untaken_branches(plan: Plan, sample: Callable[[], np.ndarray]) -> Iterator[Notice]:
    """Parameters that are drawn from a continuous range, but tested for one exact value.

    That is `strategy == 1`, or `where(flag, a, b)`, which tests flag against 0. A guard such as
    where(k == 0, 1, sin(k) / k) is sound, and is known by the use of k in its branches.
    """
    problem, system = plan.problem, plan.problem.system
    outputs = {**problem.outputs.scalars, **problem.outputs.paths}
    roots = [*system.rates.values(), *system.initial.values(), *outputs.values()]
    nodes = walk([*roots, *(value for e in system.events for value in e.expressions)])
    tests = {node: node for node in nodes if node.op == "eq"}
    for node in nodes:
        conditions = node.args if node.op in LOGIC else node.args[:1] if node.op == "where" else ()
        tests |= {x: Expr("eq", x, ZERO) for x in conditions if x.op not in FLAT}
    drawn = {f.name for f in plan.design.factors if isinstance(f, Sampled) and not f.discrete}
    found: dict[str, None] = {}
    for test, equality in tests.items():
        names = drawn.intersection(_names_outside(equality.args, FLAT))
        if not names or not all(_is_constant(leaf, plan) for leaf in walk([test]) if not leaf.args):
            continue
        for node in nodes:
            if node.op == "where" and test in walk(node.args[:1]):
                names -= set(_names_outside(node.args[1:], ("eq",)))
        values = {**problem.fixed, **dict(zip(problem.varied, sample(), strict=True))}
        if names and not evaluate([equality], values)[0].any():  # a Morris level may be the value
            found |= dict.fromkeys(sorted(names))
    for name in found:
        yield Notice(
            "untaken-branch",
            f"{name} is drawn from a continuous range but tested for an exact value, which no run "
            f"has. For alternatives such as 0, 1 and 2, write {name} = {{ choices = [0, 1, 2] }}.",
            tuple(outputs),
        )


def _is_constant(leaf: Expr, plan: Plan) -> bool:
    return leaf.op == "number" or (leaf.op == "symbol" and leaf.value in plan.values)


def _names_outside(roots: tuple[Expr, ...], operations: tuple[str, ...]) -> list[str]:
    """The names that are used other than inside these operations."""
    nodes = walk(roots, stop=lambda node: node.op in operations)
    return [node.value for node in nodes if node.op == "symbol"]
