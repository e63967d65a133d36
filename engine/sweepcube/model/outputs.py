"""The expressions under [outputs]."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sweepcube.errors import InputError, at_key
from sweepcube.expr.arrays import check_distinct
from sweepcube.expr.dimensions import Dims, flat_names
from sweepcube.expr.expression import (
    TIME,
    ZERO,
    Expr,
    depending_on,
    fold,
    names_in,
    substitute,
    symbol,
    walk,
)
from sweepcube.expr.parser import FUNCTIONS
from sweepcube.expr.scope import Entry, Scope
from sweepcube.files.spelling import checked_name, find_name
from sweepcube.model.rt import present_reproduction_number
from sweepcube.model.system import System

REDUCTIONS = {
    **dict.fromkeys(("peak", "trough", "peak_time", "final", "integral", "first_time"), 1),
    "cumulative": 1,
    "at": 2,
}
WATCHED = ("peak", "trough", "peak_time", "first_time")  # the reductions that follow every step
OUTPUT_FUNCTIONS = {**FUNCTIONS, **REDUCTIONS, "endemic": 1, "incidence": 2}
FLOW_TOTALS = ("integral", "cumulative", "incidence", "running total")  # of their first argument
# Leaves whose value for each run comes from the epidemic analysis.
EPIDEMIC_NAMES = {
    name: Expr("epidemic", value=name)
    for name in ("R0", "stable_disease_free", "stable_endemic", "endemic_count")
}
_RT = Expr("Rt")  # stands in until some output proves to need it


def endemic_value(state: str) -> Expr:
    """The leaf for a state at the endemic equilibrium."""
    return Expr("epidemic", value=f"endemic({state})")


def running_total(flow: Expr) -> Expr:
    """How much of a flow has passed so far: the trajectory that ends in cumulative(flow)."""
    return Expr("running total", flow)


@dataclass(frozen=True)
class Outputs:
    """The outputs by name: one number a run, or a trajectory.

    The entries of an array are consecutive outputs such as deaths[old], the last label running
    fastest.
    """

    scalars: dict[str, Expr]
    paths: dict[str, Expr]
    dims: dict[str, Dims] = field(default_factory=dict)  # of the arrays, by their own names
    uses_rt: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the scalars, and then of the trajectories."""
        return (*self.scalars, *self.paths)

    def nodes(self) -> list[Expr]:
        """Every node of every output."""
        return walk([*self.scalars.values(), *self.paths.values()])

    @property
    def epidemic_leaves(self) -> list[Expr]:
        """What the outputs need of the epidemic analysis."""
        return [node for node in self.nodes() if node.op == "epidemic"]

    @property
    def need_time(self) -> bool:
        """Whether the equations must be solved in time."""
        return bool(self.paths) or any(node.op in REDUCTIONS for node in self.nodes())

    @property
    def need_interior(self) -> bool:
        """Whether anything is read between the steps."""
        inside = REDUCTIONS.keys() - {"final", "integral", "cumulative"}
        return bool(self.paths) or any(node.op in inside for node in self.nodes())


def read_outputs(formulas: Mapping[str, str | float], system: System) -> Outputs:
    """Resolve and check the outputs. One may use another, unless the model has that name."""
    scope = Scope(
        {**EPIDEMIC_NAMES, "Rt": _RT, **system.meanings},
        OUTPUT_FUNCTIONS,
        dimensions=system.dimensions,
        arrays=system.arrays,
        series=system.series,
    )
    scope.states = system.rates
    entries, reading_rt = {}, []
    for key, formula in formulas.items():
        with at_key("outputs", key, formula):
            if checked_name(key) in entries:
                raise InputError("another output has this name. Rename one.")
            if checked_name(key) in system.dimensions:
                raise InputError("a dimension has this name. Rename the output.")
            entries[checked_name(key)] = Entry("outputs", key, formula)
            for name in names_in([scope.parse(formula)]):
                if name == key and not find_name(name, scope.known):
                    scope.read(name)  # an unknown name, and not a cycle
                if name == "Rt" and scope.meanings.get(name) is _RT:
                    reading_rt.append(checked_name(key))
    newer = set(system.included_names or ()) | ({"Rt"} - system.meanings.keys())
    for name in entries.keys() & newer:
        # A study may be older than Rt, or than a built-in model's flow, so its own output wins.
        if name not in names_in([scope.parse(entries[name].formula)]):
            scope.meanings.pop(name, None)
    if uses_rt := bool(reading_rt) and "Rt" in scope.meanings:
        with at_key(*entries[reading_rt[0]]):
            scope.meanings["Rt"] = present_reproduction_number(system)
    scope.define({name: e for name, e in entries.items() if name not in scope.known})

    outputs = Outputs({}, {}, uses_rt=uses_rt)
    for name, entry in entries.items():
        with at_key(*entry):
            dims, meanings = scope.read_array(entry.formula)
            check_distinct(dims, "an output")
            found = _at_equilibrium(list(meanings.flat), system)
            table = outputs.paths if _are_paths(found, system) else outputs.scalars
            table.update(zip(flat_names(name, dims, system.dimensions), found, strict=True))
            outputs.dims.update({name: dims} if dims else {})
    return outputs


def _at_equilibrium(entries: list[Expr], system: System) -> list[Expr]:
    """An output's entries with each endemic(x) written out in the states there, at t = 0."""

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node.op in ("epidemic", "endemic"):
            system.needed_epidemic()
        if node.op != "endemic":
            return node.with_args(args)
        if any(part.op in (*REDUCTIONS, "incidence") for part in walk(args)):
            raise InputError("endemic takes states and parameters, and no reduction.")
        there = {
            symbol(name): endemic_value(name) for name in names_in(args) if name in system.rates
        }
        return substitute(args, {TIME: ZERO, **there})[0]

    return fold(entries, rule)


def _are_paths(entries: list[Expr], system: System) -> bool:
    sources = {TIME, *(symbol(name) for name in names_in(entries) if name in system.rates)}
    moving = depending_on(entries, sources.__contains__)
    reduced = depending_on(entries, lambda node: node.op in REDUCTIONS)
    windowed = depending_on(entries, lambda node: node.op == "incidence")
    for node in walk(entries):
        if node.op not in (*REDUCTIONS, "incidence"):
            continue
        if any(arg in windowed for arg in node.args):
            raise InputError(
                f"{node.op} cannot hold incidence, because outputs are gathered in one pass. Store "
                'weekly = "incidence(x, 7)", and ask the cube for peak(weekly) or at(weekly, 28).'
            )
        if any(arg in reduced for arg in node.args):
            raise InputError(
                f"{node.op} cannot hold another reduction, because outputs are gathered in one "
                "pass. Store a trajectory, and compute this from the cube."
            )
        if node.op in ("cumulative", "incidence") and len(set(system.orders.values())) > 1:
            raise InputError(
                f"{node.op} takes the model's order, and its states have different ones. Add a "
                "state with this flow as its equation and the order that you mean, and use "
                + ("final." if node.op == "cumulative" else "that.")
            )
        if node.op == "at" and node.args[1] in moving:
            raise InputError("the time in at(x, time) may use only parameters.")
        if node.op == "first_time" and any(
            part.op == "eq" and part in moving for part in walk(node.args)
        ):
            raise InputError("a step rarely lands on an equality. Use >= or <= in first_time.")
    is_path = not sources.isdisjoint(walk(entries, stop=lambda node: node.op in REDUCTIONS))
    is_path |= bool(windowed)
    if not reduced and all(node.op != "epidemic" for node in walk(entries)):
        is_path |= not set(system.event_parameters).isdisjoint(names_in(entries))
    if (is_path or reduced) and not system.rates:
        raise InputError(
            "this needs time, and the model has no [flows] or [equations]. Use its parameters and "
            "definitions without a reduction."
        )
    if is_path and reduced:
        raise InputError(
            "this mixes a trajectory with a reduction. Put every state inside a reduction such "
            "as final(...), or store the two as separate outputs."
        )
    return is_path
