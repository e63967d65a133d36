"""What a study's outputs do not mean, judged from its text and a seeded sample of its runs."""

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from sweepcube.api.meaning.cut_off import any_at_end, cut_off, extremes_in
from sweepcube.design.base import Design
from sweepcube.epidemic.analyser import FAR_START, EpidemicOutputs, dwindling_runs
from sweepcube.epidemic.dwindling import is_share
from sweepcube.epidemic.frozen import time_dependence
from sweepcube.epidemic.start import far_start_notice
from sweepcube.errors import counted, listing
from sweepcube.expr.dimensions import array_name
from sweepcube.expr.expression import Expr, symbol, walk
from sweepcube.model.outputs import EPIDEMIC_NAMES
from sweepcube.model.series_reach import overruns
from sweepcube.notices import Notice
from sweepcube.solve.evaluator import evaluator_for
from sweepcube.study.meaning import far_ends, flow_integrals, shadowed_names, untaken_branches
from sweepcube.study.plan import Plan

_FEW_RUNS = 32  # to see whether anything is amiss
_MANY_RUNS = 128  # to say in what share of the runs, within about 4%
_NOTICEABLE = 1e-3  # of a run's largest incidence
_RUNS_AT_ONCE = 8192  # a design this small is quicker to make whole than row by row


def doubts_about_outputs(plan: Plan, extreme_runs: Sequence[int] = ()) -> list[Notice]:
    """Every warning about the outputs. `extreme_runs` are examined beside the sample."""
    few = cache(partial(_rows, plan.cases, _sample(plan.cases, _FEW_RUNS)))
    doubts = [*shadowed_names(plan), *flow_integrals(plan), *untaken_branches(plan, few)]
    doubts += far_ends(plan)
    if (problem := plan.problem).system.series:
        rows = np.hstack([few(), _rows(plan.cases, list(extreme_runs))])
        values = {**problem.fixed, **dict(zip(problem.varied, rows, strict=True))}
        found = overruns(problem.system, problem.outputs, values, problem.end)
        doubts += [notice._replace(outputs=problem.outputs.names) for notice in found]
    if problem.windows and problem.dynamics.has_memory:
        doubts += _negative_incidence(plan, few())
    if plan.problem.outputs.epidemic_leaves:
        doubts += [*_frozen_rates(plan, few()), *_dwindling(plan, few())]
        doubts += _far_start(plan, np.hstack([few(), _rows(plan.cases, extreme_runs[:_FEW_RUNS])]))
    if plan.problem.settings.check and extremes_in(plan.problem):
        doubts += _cut_off(plan, few(), extreme_runs[:_FEW_RUNS])
    return doubts


def outputs_using(plan: Plan, nodes: Sequence[Expr]) -> list[str]:
    """The names of the outputs that hold any of these nodes."""
    outputs = {**plan.problem.outputs.scalars, **plan.problem.outputs.paths}
    return [name for name, output in outputs.items() if not set(nodes).isdisjoint(walk([output]))]


def _sample(design: Design, count: int) -> list[int]:
    runs = np.random.default_rng(0).choice(design.size, min(count, design.size), replace=False)
    return list(map(int, runs))


def _rows(design: Design, runs: Sequence[int]) -> np.ndarray:
    if design.size <= _RUNS_AT_ONCE:
        return design.rows(0, design.size)[:, list(runs)]
    return np.hstack([design.rows(0, 1)[:, :0], *(design.rows(run, run + 1) for run in runs)])


def _cut_off(plan: Plan, few: np.ndarray, extreme_runs: Sequence[int]) -> Iterator[Notice]:
    problem, design = plan.problem, plan.cases
    extreme = _rows(design, list(extreme_runs))
    if not any_at_end(problem, np.hstack([few, extreme])):
        return
    typical = _rows(design, _sample(design, _MANY_RUNS))
    count = typical.shape[1]
    found = cut_off(problem, np.hstack([typical, few, extreme]))
    for name, output in problem.outputs.scalars.items():
        nodes = [node for node in walk([output]) if node in found and (found[node] == 1).any()]
        if not nodes:
            continue
        cut = np.max([found[node][:count] for node in nodes], axis=0)
        hits, solved = int(np.nansum(cut)), int(np.isfinite(cut).sum())
        if count == design.size:
            share = f"{hits} of {counted(solved, 'run')} ({hits / max(solved, 1):.0%})"
        else:
            share = f"about {hits / solved:.0%} of runs" if hits else "a few runs"
        kind, motion = ("trough", "falling") if nodes[0].op == "trough" else ("peak", "rising")
        yield Notice(
            "cut-off",
            f"The {kind} in {name} is cut off in {share}: it is still {motion} at the end, "
            f"t = {problem.end:g}. Raise [time] end, or use final(...) for the value at that time.",
            (name,),
        )


def _negative_incidence(plan: Plan, rows: np.ndarray) -> Iterator[Notice]:
    problem = plan.problem
    found = evaluator_for(problem).solve(rows).paths
    for (name, output), paths in zip(problem.outputs.paths.items(), found, strict=True):
        operations = {node.op for node in walk([output], lambda node: node.op == "incidence")}
        plain = "incidence" in operations and not operations & {"sub", "neg", "log"}
        if plain and (paths.min(axis=1) < -_NOTICEABLE * paths.max(axis=1)).any():
            yield Notice(
                "negative-incidence",
                f"{array_name(name)} falls below 0 in some runs. At a Caputo order below 1 a total "
                "fades once its flow has dwindled, so its change is then no count of new cases.",
                (name,),
            )


def _frozen_rates(plan: Plan, rows: np.ndarray) -> Iterator[Notice]:
    problem = plan.problem
    values = {**problem.fixed, **dict(zip(problem.varied, rows, strict=True))}
    dependence = time_dependence(problem.system, values)
    leaves = problem.outputs.epidemic_leaves
    if dependence.unsettled:
        cause = "they keep changing with time or by events, or change right at the start"
        remedy = "It does not say whether infection persists: solve in time for that"
    elif dependence.lasting or dependence.by_trigger:
        # R0 is by its definition the number before any intervention.
        leaves = [leaf for leaf in leaves if leaf is not EPIDEMIC_NAMES["R0"]]
        cause = "they later change for good" if dependence.lasting else "events can change them"
        remedy = "For the long run, give the rates their last values from the start"
    else:
        return
    if names := outputs_using(plan, leaves):
        yield Notice(
            "frozen-rates",
            f"Rates were frozen at t = 0 for {listing(names)}, though {cause}. {remedy}, or use "
            "final(...) over a long span.",
            tuple(names),
        )


def _far_start(plan: Plan, rows: np.ndarray) -> Iterator[Notice]:
    problem, r0 = plan.problem, EPIDEMIC_NAMES["R0"]
    if not (names := outputs_using(plan, [r0])):
        return
    values = {**problem.fixed, **dict(zip(problem.varied, rows, strict=True))}
    outputs = EpidemicOutputs(problem.system, problem.fixed, [r0, FAR_START])
    found, _ = outputs.compute({symbol(name): x for name, x in values.items()}, rows.shape[1])
    if not np.isnan(gaps := np.abs(found[FAR_START] - found[r0])).all():
        run = np.nanargmax(gaps)
        opening = "In at least one run R0 is" if plan.cases.size > 1 else "R0 is"
        notice = far_start_notice(found[r0][run], found[FAR_START][run], opening)
        yield notice._replace(outputs=tuple(names))


def _dwindling(plan: Plan, rows: np.ndarray) -> Iterator[Notice]:
    problem = plan.problem
    values = {**problem.fixed, **dict(zip(problem.varied, rows, strict=True))}
    names = [
        name
        for name, output in problem.outputs.scalars.items()
        if not is_share(output, problem.system, values)
    ]
    if names and dwindling_runs(problem.system, problem.fixed, values, rows.shape[1]).any():
        yield Notice(
            "dwindling-population",
            f"In some or all runs infection persists while the population dies out, so the "
            f"endemic numbers in {listing(names)} are next to 0. Ask for a share of the "
            "population, such as endemic(I / N).",
            tuple(names),
        )
