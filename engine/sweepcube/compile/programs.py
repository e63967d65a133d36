"""The programs that a kernel needs to solve a model and reduce it to its outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

from sweepcube.compile.reductions import is_finite, result_row, with_validity_flag
from sweepcube.compile.stepping import Stepping
from sweepcube.compile.tapes import Hoister, Source, inputs_of, quick_to_compile, write_tape
from sweepcube.expr import expression as ex
from sweepcube.expr.expression import END, INFINITY, ONE, TIME, ZERO, Expr, at_most, combine, less
from sweepcube.model.events import after_events, timed
from sweepcube.model.system import System
from sweepcube_kernels.frame import Layout
from sweepcube_kernels.simd.program import Tape
from sweepcube_kernels.triggers import Rules

_PHASE_PER_STEP = 1.0  # radians of a wave in t, so that no step holds more than one of its turns
_ONCE_A_RUN = ("setup", "finish")

# From the rates and the rows to the entries of the program `method`, by their places in a matrix.
ExtraProgram = Callable[[Sequence[Expr], Sequence[Expr]], dict[tuple[int, int], Expr]]


@dataclass(frozen=True)
class ModelPrograms:
    """Tapes by their names in the kernels' `Programs`, and what a caller must know of them."""

    tapes: dict[str, Tape]
    layout: Layout
    inputs: list[Expr]  # the rows that `setup` reads
    places: list[tuple[int, int]]  # of the results of `method`, in its matrix
    order_of: list[int]  # for each state, which of the distinct Caputo orders it has
    free_time: bool  # whether t enters other than through switches and waves
    wild_time: bool  # see `Switches`
    rules: Rules


def build_programs(stepping: Stepping, extra: ExtraProgram | None) -> ModelPrograms:
    """Write the tapes. All that depends on parameters alone is moved into the program `setup`."""
    form, wanted, triggers = stepping.form, stepping.form.wanted, stepping.form.triggers
    blocks, guards = _constant_blocks(stepping), form.guards()
    starts = dict(zip(blocks, accumulate(map(len, blocks.values()), initial=0), strict=False))

    # The program `finish` gets the observer's results in the place of the states.
    results = map(result_row, range(2 * len(wanted.watches) + len(wanted.probes)))
    variables: dict[Expr, Source] = {}
    for nodes in ([*form.rows, *stepping.slope_inputs], results):
        variables |= {node: ("state", row) for row, node in enumerate(nodes)}
    changing = {"held": form.held.values(), "latches": stepping.latches, "firing": triggers.firing}
    for name, block in changing.items():  # the blocks that a kernel changes during a run
        variables |= {node: ("constant", row) for row, node in enumerate(block, starts[name])}

    hoister = Hoister([value for block in blocks.values() for value in block], variables)
    tapes = {name: hoister.tape(roots) for name, roots in _roots(stepping, guards).items() if roots}
    entries = {}
    if extra is not None:
        entries = extra(stepping.rates, form.rows)
        tapes["method"] = hoister.tape(list(entries.values()))
    leaves = inputs_of(hoister.constants)
    sources = {leaf: ("constant", row) for row, leaf in enumerate(leaves)}
    tapes["setup"] = write_tape(hoister.constants, sources)
    tapes |= {name: quick_to_compile(tapes[name]) for name in _ONCE_A_RUN}

    layout = Layout(
        constants=len(hoister.constants),
        starts=starts,
        states=len(form.states),
        size=len(form.rows),
        peaks=len(wanted.peaks),
        watches=len(wanted.watches),
        conditions=len(stepping.latches),
        guards=len(guards),
        probes=len(wanted.probes),
        paths=len(form.outputs.paths),
        dense_slopes=bool(stepping.slope_inputs),
        held=len(form.held),
    )
    order_of = [blocks["orders"].index(order) for order in form.system.orders.values()]
    order_of += [0] * len(wanted.flows)  # a model with a cumulative flow has one order
    free_time, places = stepping.switches.free_time or triggers.free_time, list(entries)
    return ModelPrograms(
        tapes,
        layout,
        leaves,
        places,
        order_of,
        free_time,
        stepping.switches.wild_time or triggers.free_time,
        triggers.rules,
    )


def _constant_blocks(stepping: Stepping) -> dict[str, list[Expr]]:
    """The values with which the constants begin, by the names of their views in `Frame`."""
    form = stepping.form
    probe_times = [time for _, time in form.wanted.probes.values()]
    waves = [*stepping.switches.frequencies, *form.triggers.frequencies]
    return {
        "invalid": [Expr("not", _has_valid_inputs(form.system, probe_times))],
        "initial": form.initial,
        "floors": [*stepping.floors, *[ONE] * (len(form.rows) - len(stepping.floors))],
        "orders": list(dict.fromkeys(form.system.orders.values())),
        "probe_times": probe_times,
        "held": list(form.held),
        "longest_step": [combine("min", (ex.number(_PHASE_PER_STEP) / w for w in waves), INFINITY)],
        "latches": [ZERO] * len(stepping.latches),
        "firing": [ZERO] * len(form.triggers.firing),
    }


def _has_valid_inputs(system: System, probe_times: list[Expr]) -> Expr:
    valid = [
        *(is_finite(value) for value in system.initial.values()),
        *(Expr("and", less(0, order), at_most(order, 1)) for order in system.orders.values()),
        *(Expr("and", at_most(0, time), at_most(time, END)) for time in probe_times),
        *(at_most(event.at, INFINITY) for event in timed(system.events)),
        *(less(0, event.every) for event in timed(system.events) if event.every),
    ]
    return combine("and", dict.fromkeys(valid), ONE)


def _roots(stepping: Stepping, guards: list[Expr]) -> dict[str, list[Expr]]:
    """The results of each program but `setup` and `method`. One with none is not needed."""
    form, wanted, current = stepping.form, stepping.form.wanted, stepping.form.current
    scheduled, targets = timed(form.system.events), form.event_targets()
    scalars, paths = list(form.outputs.scalars.values()), list(form.outputs.paths.values())
    later = [ex.where(less(TIME, time), time, INFINITY) for time in stepping.stops]
    later += [event.next_after(TIME) for event in scheduled]
    return {
        "rhs": stepping.rates,
        "decide": form.clamped(stepping.truths),
        "guards": guards,
        "watch": stepping.watch,
        "probe": form.as_read(ex.substitute([x for x, _ in wanted.probes.values()], current)),
        "record": form.as_read(ex.substitute(paths, current | wanted.running)),
        "finish": ex.substitute(with_validity_flag(scalars), wanted.results()),
        "jump": after_events(scheduled, targets, current) if scheduled else [],
        "test": form.clamped(form.triggers.tests),
        "act": form.clamped(form.triggers.after(targets)) if form.triggers.events else [],
        "next_switch": [combine("min", later, INFINITY)] if later else [],
    }
