"""The programs that a kernel needs to solve a model and reduce it to its outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from sweepcube.compile.guards import find_guards, forgive_roots
from sweepcube.compile.regrowth import may_regrow
from sweepcube.compile.reuse import kept
from sweepcube.compile.scales import floor_shares
from sweepcube.compile.tapes import Hoister, Source, inputs_of, quick_to_compile, write_tape
from sweepcube.compile.triggers import Triggers
from sweepcube.expr.calculus import along
from sweepcube.expr.conditions import Latched, kinks_as_conditions, latch_conditions
from sweepcube.expr.expression import (
    ATOL,
    END,
    INFINITY,
    ONE,
    RTOL,
    TIME,
    ZERO,
    Expr,
    at_most,
    combine,
    depending_on,
    fold,
    less,
    number,
    substitute,
    symbol,
    walk,
    where,
)
from sweepcube.expr.switches import averaged_steps, locate_switches
from sweepcube.model.events import after_events, timed
from sweepcube.model.outputs import FLOW_TOTALS, REDUCTIONS, Outputs
from sweepcube.model.system import System
from sweepcube_kernels.floors import NEGLIGIBLE
from sweepcube_kernels.frame import Layout
from sweepcube_kernels.simd.program import Tape
from sweepcube_kernels.triggers import Rules

_NAN = Expr("sub", INFINITY, INFINITY)
_EXTREMES = ("peak", "trough", "peak_time")
_PHASE_PER_STEP = 1.0  # radians of a wave in t, so that no step holds more than one of its turns
_ONCE_A_RUN = ("setup", "finish")
_FORGIVEN = 10  # tolerances, by which the base of a power may be below 0

# From the rates and the states, each followed by the integrals', to the entries of `method`.
ExtraProgram = Callable[[Sequence[Expr], Sequence[Expr]], dict[tuple[int, int], Expr]]


@dataclass(frozen=True)
class ModelPrograms:
    """Tapes by their names in `Programs` and `EventQueue`, and what a caller must know of them."""

    tapes: dict[str, Tape]
    layout: Layout
    inputs: list[Expr]  # the rows that `setup` reads
    places: list[tuple[int, int]]  # of the results of `method`, in its matrix
    order_of: list[int]
    regrowing: list[bool]
    free_time: bool
    rules: Rules


class _Reductions:
    """The distinct things that the outputs ask a kernel to gather."""

    def __init__(self, outputs: Outputs, caputo: bool, states: set[Expr]) -> None:
        """Kinks in these states become conditions: max(I - cap, 0) is flat until it matters."""
        nodes = [node for node in outputs.nodes() if node.op in (*REDUCTIONS, *FLOW_TOTALS)]
        arguments = [node.args[0] for node in nodes]
        moving = depending_on(arguments, states.__contains__)
        of = dict(zip(nodes, kinks_as_conditions(arguments, moving.__contains__), strict=True))
        self._peaks = {n: -of[n] if n.op == "trough" else of[n] for n in nodes if n.op in _EXTREMES}
        self._margins = {n: _margin(of[n]) for n in nodes if n.op == "first_time"}
        self.peaks = list(dict.fromkeys(self._peaks.values()))
        self.watches = [*self.peaks, *self._margins.values()]
        # At order 1 a cumulative flow is an integral. Otherwise it is one more state.
        sums = [node for node in nodes if node.op in FLOW_TOTALS]
        flows = [node for node in sums if node.op != "integral" and caputo]
        integrals = [node for node in sums if node not in flows]
        self.flows, self.integrands = ([of[node] for node in part] for part in (flows, integrals))
        totals = {node: _total(row) for row, node in enumerate([*flows, *integrals])}
        self.running = {node: row for node, row in totals.items() if node.op == "running total"}
        self.probes = {  # node -> (value, time)
            node: (
                totals.get(node, node.args[0]),
                node.args[1] if node.op == "at" else END,
            )
            for node in nodes
            if node.op in ("at", "final", "integral", "cumulative")
        }
        # An oscillating watch can turn many times in a step that suits the states. Its
        # integral, which nothing reads, makes the error control resolve it.
        waves = depending_on(self.watches, lambda node: node.op in ("sin", "cos", "tan"))
        self.oscillating = [watch for watch in self.watches if watch in waves]

    def results(self) -> dict[Expr, Expr]:
        """Each reduction, as read from the observer's results."""
        count = len(self.watches)
        found = {}
        for node, peaked in self._peaks.items():
            j = self.peaks.index(peaked)
            best = _result(count + j if node.op == "peak_time" else j)
            found[node] = ZERO - best if node.op == "trough" else best
        found |= {n: _result(count + len(self.peaks) + j) for j, n in enumerate(self._margins)}
        return found | {node: _result(2 * count + j) for j, node in enumerate(self.probes)}


def programs_for(system: System, outputs: Outputs, **method: Any) -> ModelPrograms:
    """What `build_programs` gives, kept for as long as the system is."""
    key = (tuple(outputs.scalars.values()), tuple(outputs.paths.values()), *method.items())
    return kept([system], key, lambda: build_programs(system, outputs, **method))


def build_programs(
    system: System, outputs: Outputs, *, adaptive: bool, caputo: bool, extra: ExtraProgram | None
) -> ModelPrograms:
    """The programs for an adaptive or a fixed-step method, which may be one for Caputo models."""
    # A parameter that events set is a state that stands still between them. A Caputo method cannot
    # let a state jump, so it holds such parameters among the constants.
    current = {symbol(name): Expr("present value", value=name) for name in system.event_parameters}
    held, still = (current, {}) if caputo else ({}, current)
    continuous = set(map(symbol, system.states))
    wanted = _Reductions(outputs, caputo, continuous if adaptive else set())
    scheduled, triggers = timed(system.events), Triggers(system, current)
    integrands = wanted.integrands + (wanted.oscillating + triggers.waves if adaptive else [])
    totals = [_total(row) for row in range(len(wanted.flows) + len(integrands))]
    rows = [*map(symbol, system.states), *still.values(), *totals]
    size, states = len(rows), rows[: len(rows) - len(integrands)]
    rates = [*system.rates.values(), *[ZERO] * len(still), *wanted.flows, *integrands]
    roots = substitute([*rates, *wanted.watches], current)
    switches = locate_switches(roots, {*states, *held.values()})
    regrowing = may_regrow(roots[:size], states) if adaptive else []
    guards = find_guards(roots[: len(states)], continuous, caputo)
    latched = Latched([*averaged_steps(roots[:size]), *roots[size:]], [], [], [])
    if adaptive:
        roots = kinks_as_conditions(roots, switches.free_kinks.__contains__)
        latched = latch_conditions(
            locate_switches(roots, {*states, *held.values()}).roots, continuous
        ).beside(triggers.latched)
    forgiven = partial(
        forgive_roots,
        states=rows[: len(system.states)],
        atol=_atol(system) * _FORGIVEN,
        rtol=RTOL * _FORGIVEN,
    )
    roots = forgiven([*latched.roots, *latched.violations])
    rates, watches, slopes = roots[:size], roots[size:], []
    dense_slopes = [Expr("slope", value=row) for row in range(size)] if caputo and adaptive else []
    if adaptive:
        slopes = along(
            watches, {TIME: ONE, **dict(zip(states, dense_slopes or rates, strict=False))}
        )

    orders = list(dict.fromkeys(system.orders.values()))
    initial = [*system.initial.values(), *still, *[ZERO] * len(totals)]
    floors = [*kept([system], "floors", lambda: floor_shares(system, END))] if adaptive else []
    floors += [ONE] * (size - len(floors))
    probe_times = [time for _, time in wanted.probes.values()]
    valid = [
        *(_is_finite(value) for value in system.initial.values()),
        *(Expr("and", less(0, order), at_most(order, 1)) for order in orders),
        *(Expr("and", at_most(0, time), at_most(time, END)) for time in probe_times),
        *(at_most(event.at, INFINITY) for event in scheduled),
        *(less(0, event.every) for event in scheduled if event.every),
    ]
    invalid = Expr("not", combine("and", dict.fromkeys(valid), ONE))

    variables: dict[Expr, Source] = {
        node: ("state", row) for row, node in enumerate([*rows, *dense_slopes])
    }
    result_count = 2 * len(wanted.watches) + len(probe_times)
    variables |= {_result(row): ("state", row) for row in range(result_count)}
    frequencies = [*switches.frequencies, *triggers.frequencies]
    longest = combine("min", (number(_PHASE_PER_STEP) / w for w in frequencies), INFINITY)
    # In the order of the frame's views. The kernels change all but the leading ones and `longest`.
    leading = [invalid, *initial, *floors, *orders, *probe_times]
    changing = [*held.values(), None, *latched.latches, *triggers.firing]
    variables |= {x: ("constant", row) for row, x in enumerate(changing, len(leading)) if x}
    blanks = [ZERO] * (len(latched.latches) + len(triggers.firing))
    hoister = Hoister([*leading, *held, longest, *blanks], variables)
    programs = {
        "rhs": rates,
        "decide": forgiven(latched.truths),
        "guards": guards,
        "watch": [*watches, *slopes],
        "probe": forgiven(substitute([value for value, _ in wanted.probes.values()], current)),
        "record": forgiven(substitute(list(outputs.paths.values()), current | wanted.running)),
        "finish": substitute(finished(list(outputs.scalars.values())), wanted.results()),
    }
    targets = {} if caputo else {state: symbol(state) for state in system.states}
    targets |= {parameter.value: present for parameter, present in current.items()}
    if scheduled:
        programs["jump"] = after_events(scheduled, targets, current)
    if triggers.events:
        programs |= {"test": forgiven(triggers.tests), "act": forgiven(triggers.after(targets))}
    stops = [*switches.times, *switches.centres, *triggers.stops] if adaptive else []
    later = [where(less(TIME, time), time, INFINITY) for time in stops]
    later += [event.next_after(TIME) for event in scheduled]
    if later:
        programs["next_switch"] = [combine("min", later, INFINITY)]
    tapes = {name: hoister.tape(roots) for name, roots in programs.items() if roots}

    entries = {} if extra is None else extra(rates, rows)
    if extra is not None:
        tapes["method"] = hoister.tape(list(entries.values()))

    leaves = inputs_of(hoister.constants)
    tapes["setup"] = write_tape(
        hoister.constants, {leaf: ("constant", row) for row, leaf in enumerate(leaves)}
    )
    tapes |= {name: quick_to_compile(tapes[name]) for name in _ONCE_A_RUN}
    layout = Layout(
        constants=len(hoister.constants),
        states=len(states),
        size=size,
        orders=len(orders),
        peaks=len(wanted.peaks),
        watches=len(wanted.watches),
        conditions=len(latched.latches),
        guards=len(guards),
        probes=len(probe_times),
        paths=len(outputs.paths),
        dense_slopes=bool(dense_slopes),
        held=len(held),
    )
    order_of = [orders.index(order) for order in system.orders.values()]
    order_of += [0] * len(wanted.flows)  # a model with a cumulative flow has one order
    free_time = switches.free_time or triggers.free_time
    return ModelPrograms(
        tapes, layout, leaves, list(entries), order_of, regrowing, free_time, triggers.rules
    )


def finished(scalars: list[Expr]) -> list[Expr]:
    """The scalar outputs as they are stored, then a row that is 1 where one is invalid.

    An output may have no value without the run having failed, as when the condition of a
    first_time is never met or stability has no verdict. It is then NaN.
    """
    stored, invalid = [], []
    for output in scalars:
        optional = [node for node in walk([output]) if node.op in ("first_time", "epidemic")]
        all_present = combine("and", map(_is_finite, optional), ONE)
        stored.append(where(_is_finite(output), output, _NAN))
        invalid.append(Expr("and", all_present, Expr("not", _is_finite(output))))
    return [*stored, combine("or", invalid, ZERO)]


def _atol(system: System) -> Expr:
    return where(less(ATOL, 0), RTOL * NEGLIGIBLE * system.smallest_start, ATOL)


def _total(row: int) -> Expr:
    return Expr("total so far", value=row)


def _result(row: int) -> Expr:
    return Expr("result", value=row)


def _is_finite(value: Expr) -> Expr:
    return less(Expr("abs", value), INFINITY)


def _margin(condition: Expr) -> Expr:
    """A continuous function that is positive exactly where the condition holds."""
    tiny = number(1e-300)  # makes an equality count

    def rule(node: Expr, inner: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
        """The margins of the node and of its negation."""
        if node.op in ("lt", "le"):
            gap = node.args[1] - node.args[0]
            return (gap, tiny - gap) if node.op == "lt" else (gap + tiny, -gap)
        if node.op == "not":
            return inner[0][1], inner[0][0]
        if node.op in ("and", "or"):
            ops = ("min", "max") if node.op == "and" else ("max", "min")
            return Expr(ops[0], inner[0][0], inner[1][0]), Expr(ops[1], inner[0][1], inner[1][1])
        return Expr("abs", node), tiny - Expr("abs", node)

    return fold([condition], rule)[0][0]
