"""What each kind of loop needs of a model's equations. `solve/loops.py` names these functions."""

from collections.abc import Sequence
from typing import NamedTuple

from sweepcube.compile.forms import OrdinaryForm
from sweepcube.compile.reuse import cached_for
from sweepcube.compile.scales import floor_shares
from sweepcube.expr.calculus import along
from sweepcube.expr.conditions import kinks_as_conditions, latch_conditions
from sweepcube.expr.expression import END, ONE, TIME, Expr, symbol
from sweepcube.expr.switches import Switches, averaged_steps
from sweepcube.model.outputs import Outputs
from sweepcube.model.system import System


class Stepping(NamedTuple):
    """A form, with its expressions as a loop evaluates them in each step."""

    form: OrdinaryForm
    switches: Switches
    rates: list[Expr]
    watch: list[Expr]  # the results of the program `watch`
    latches: Sequence[Expr] = ()
    truths: Sequence[Expr] = ()  # the value of each latch at the start of a segment
    stops: Sequence[Expr] = ()  # the times on which steps must end
    slope_inputs: Sequence[Expr] = ()
    floors: Sequence[Expr] = ()  # the shares of the first rows' automatic atols; the others have 1


def on_a_grid(kind: type[OrdinaryForm], system: System, outputs: Outputs) -> Stepping:
    """A fixed step locates nothing, so a series that jumps counts by its mean over a step."""
    form = kind(system, outputs, set())
    switches, rates = form.switches_in([*form.rates, *form.watches]), averaged_steps(form.rates)
    return Stepping(form, switches, form.clamped(rates), form.clamped(form.watches))


def in_segments(kind: type[OrdinaryForm], system: System, outputs: Outputs) -> Stepping:
    """Adaptive steps end on each switch, and every other condition is latched until it flips."""
    form = kind(system, outputs, set(map(symbol, system.states)))
    # An oscillating watch can turn many times in a step that suits the states. Its integral, which
    # nothing reads, makes the error control resolve it.
    form.add_totals([*form.wanted.oscillating, *form.triggers.waves])
    roots, size = [*form.rates, *form.watches], len(form.rows)
    switches = form.switches_in(roots)
    roots = form.switches_in(kinks_as_conditions(roots, switches.free_kinks.__contains__)).roots
    latched = latch_conditions(roots, set(form.model_states)).beside(form.triggers.latched)
    roots = form.clamped([*latched.roots, *latched.violations])
    rates, watches, slope_inputs = roots[:size], roots[size:], form.slope_inputs()
    slopes = dict(zip(form.states, slope_inputs or rates, strict=False))
    return Stepping(
        form,
        switches,
        rates,
        watch=[*watches, *along(watches, {TIME: ONE, **slopes})],
        latches=latched.latches,
        truths=latched.truths,
        stops=[*switches.times, *switches.centres, *form.triggers.stops],
        slope_inputs=slope_inputs,
        floors=cached_for([system], "floors", lambda: floor_shares(system, END)),
    )
