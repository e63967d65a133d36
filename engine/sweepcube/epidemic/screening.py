"""What can be said of a study's epidemic outputs from a few of its runs."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sweepcube.design.factors import Factor
from sweepcube.epidemic.analyser import Analyser, EpidemicOutputs
from sweepcube.epidemic.assumptions import check_table, refusal_for
from sweepcube.epidemic.structure import Structure
from sweepcube.expr.expression import Expr, depending_on, symbol
from sweepcube.model.outputs import Outputs
from sweepcube.model.system import System

_TRIAL_RUNS = 256


def check_epidemic_outputs(
    system: System, outputs: Outputs, fixed: Mapping[str, float], factors: Sequence[Factor]
) -> None:
    """Refuse a table that is wrong in itself, and a study in which no output could have a value."""
    middle = {f.name: float(f.quantile(np.array([0.5001]))[0]) for f in factors}
    check_table(Structure(system, {**fixed, **middle}, list(middle)))
    if not outputs.epidemic_leaves:
        return
    analyser = Analyser(Structure(system, {**fixed, **middle}))
    values = {symbol(name): value for name, value in analyser.structure.values.items()}
    found = analyser.generation.threshold(values, 1)
    if not found.fault[0]:
        analyser.check_declared_state(found)
        return
    roots = [*outputs.scalars.values(), *outputs.paths.values()]
    if not depending_on(roots, lambda node: node.op == "epidemic").issuperset(roots):
        return
    # A third of the shares lie at each end, so that the corners of the ranges are tried too.
    shares = np.random.default_rng(0).uniform(-1, 2, (len(factors), _TRIAL_RUNS)).clip(1e-4, 0.9999)
    varied = {f.name: f.quantile(own) for f, own in zip(factors, shares, strict=True)}
    faults = faults_in(system, fixed, outputs.epidemic_leaves, varied, _TRIAL_RUNS)
    if np.all(list(faults.values())):
        raise refusal_for(found.fault[0], analyser.structure)


def faults_in(
    system: System,
    fixed: Mapping[str, float],
    leaves: Collection[Expr],
    varied: Mapping[str, np.ndarray],
    runs: int,
) -> dict[Expr, np.ndarray]:
    """For each leaf, the `Fault` that leaves it without a value in each run, or 0."""
    values = {symbol(name): value for name, value in {**fixed, **varied}.items()}
    return EpidemicOutputs(system, fixed, leaves).compute(values, runs)[1]
