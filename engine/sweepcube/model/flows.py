"""Flows: what passes between states, as in "S -> I: beta * S * I / N" under [flows]."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from sweepcube.errors import InputError, at_key, shorten, suggest
from sweepcube.expr.arrays import Array, ArrayAlgebra
from sweepcube.expr.expression import ONE, ZERO, Expr, depending_on, number
from sweepcube.expr.scope import Entry, Scope
from sweepcube.files.spelling import NAME, find_name, normal_name

_FORM = 'Write "S -> I: rate". Leave a side empty for a birth or a death, as in "I -> : d * I".'
_STATE = rf"(?P<state>{NAME})\s*(?P<labels>\[[^][]*\])?"
_AMOUNT = r"(?:(?P<amount>.*[\s*·×)]|[\d.]+)\s*)??"
_ARROW = "[-\u2212\u2013\u2014]+>|→|⟶"  # a word processor turns hyphens into dashes
_PARTICIPANTS = [
    re.compile(_AMOUNT + rf"shift\s*\(\s*{_STATE}\s*,\s*(?P<dimension>{NAME})\s*\)", re.DOTALL),
    re.compile(_AMOUNT + _STATE, re.DOTALL),
]


class Flow(NamedTuple):
    """A rate, and how much each state gains for a unit of it. A loss is negative."""

    rate: Expr
    stoichiometry: dict[str, Expr]

    @property
    def sources(self) -> list[str]:
        """The states that it takes from."""
        return [state for state, amount in self.stoichiometry.items() if _is_loss(amount)]

    @property
    def targets(self) -> list[str]:
        """The states that it adds to."""
        return [state for state, amount in self.stoichiometry.items() if not _is_loss(amount)]


class Participant(NamedTuple):
    """One term on a side of a flow, such as `2 A`, `S[young]` or `shift(S, age)`."""

    state: str
    labels: str = ""  # with their brackets
    amount: str | None = None
    dimension: str | None = None  # along which the flow reaches the next label


class FlowText(NamedTuple):
    """The parts of an entry of [flows]."""

    left: list[Participant]
    right: list[Participant]
    rate: str


def split_flow(text: str) -> FlowText:
    """The parts of a flow, whose names are not yet resolved."""
    reaction, *rate = _split(text, ":")
    sides = _split(reaction, _ARROW)
    if len(_split(reaction, "<-|<=>|[⇌⇄↔←]")) > 1:
        raise InputError("a flow goes from left to right. Write one flow for each direction.")
    if len(rate) != 1 or len(sides) != 2 or not rate[0]:
        raise InputError(f"a flow has one arrow, then a colon and its rate. {_FORM}")
    left, right = (
        [] if side in ("", "0", "∅") else list(map(_participant, _split(side, r"\+")))
        for side in sides
    )
    if not left and not right:
        raise InputError(f"this flow changes no state. {_FORM}")
    return FlowText(left, right, rate[0])


def _split(text: str, separator: str) -> list[str]:
    """The pieces between separators that stand outside all brackets, as a label may hold one."""
    pieces, depth, start = [], 0, 0
    for found in re.finditer(rf"\[[^][]*\]|[()]|(?P<separator>{separator})", text):
        depth += {"(": 1, ")": -1}.get(found[0], 0)
        if found["separator"] and depth <= 0:
            pieces.append(text[start : found.start()].strip())
            start = found.end()
    return [*pieces, text[start:].strip()]


def _participant(text: str) -> Participant:
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _PARTICIPANTS)), None)
    if found is None:
        raise InputError(
            f"'{shorten(text)}' is no state. Each side of a flow is a sum of states, such as "
            "2 A + B, S[young] or shift(S, age)."
        )
    amount = (found["amount"] or "").strip().rstrip("*·×").strip() or None
    return Participant(
        found["state"], found["labels"] or "", amount, found.groupdict().get("dimension")
    )


def states_of_flows(flows: Mapping[str, str], initial: Iterable[str]) -> set[str]:
    """The states that the entries of [flows] name. Each must be among the keys of [initial]."""
    known, states = dict.fromkeys(normal_name(key) for key in initial if "[" not in key), set()
    for name, text in flows.items():
        with at_key("flows", name, text):
            flow = split_flow(text)
            for written, _, amount, _ in (*flow.left, *flow.right):
                # In brackets, an amount may depend on a state. Outside them, a + is missing.
                words = re.findall(NAME, re.sub(r"\(.*\)|\[[^][]*\]", " ", amount or ""))
                if others := [word for word in words if find_name(word, known)]:
                    raise InputError(f"write + between {others[0]} and {written}.")
                if (state := find_name(written, known)) is None:
                    raise InputError(
                        f"'{written}' has no initial value, so it is no state. Add it under "
                        f"[initial]. {suggest(written, known)}"
                    )
                states.add(state)
    return states


def read_flows(name: str, entry: Entry, scope: Scope) -> list[Flow]:
    """The flows of one entry: one for each combination of the labels of its rate and states."""
    text, flows = split_flow(entry.formula), []

    def add_flow(rate: Expr, *amounts_and_states: Expr) -> Expr:
        changes: dict[Expr, list[Expr]] = defaultdict(list)
        pairs = zip(amounts_and_states[::2], amounts_and_states[1::2], strict=True)
        for position, (amount, state) in enumerate(pairs):
            changes[state].append(-amount if position < len(text.left) else amount)
        net = {state: _total(own) for state, own in changes.items()}
        flows.append(Flow(rate, {s.value: x for s, x in net.items() if ZERO not in (s, x)}))
        return rate

    with at_key(*entry):
        parts = [scope.read_array(name)]
        for participant in (*text.left, *text.right):
            parts += [scope.read_array(participant.amount or 1), _states(participant, scope)]
        of_states = {dim for states in parts[2::2] for dim in states.dims}
        if extra := [dim for dim in parts[0].dims if dim not in of_states]:
            raise InputError(
                f"the rate is {parts[0]}, and none of the flow's states is on {extra[0]}. Pick a "
                f"label in the rate too, or use sum(..., {extra[0]})."
            )
        if any(part.dims for part in parts):
            ArrayAlgebra(scope.dimensions).elementwise(add_flow, parts)
        else:
            add_flow(*(part.entries.item() for part in parts))
    return flows


def _total(amounts: list[Expr]) -> Expr:
    """The sum of a state's amounts. Multiples of one unit, such as 1 / V, keep a known sign."""
    counts: dict[Expr, float] = defaultdict(float)
    for amount in amounts if len(amounts) > 1 else ():
        count, unit = _count_and_unit(amount)
        counts[unit] += count
    if len(counts) != 1:
        return sum(amounts, ZERO)
    ((unit, count),) = counts.items()
    return -(number(-count) * unit) if count < 0 else number(count) * unit


def _count_and_unit(amount: Expr) -> tuple[float, Expr]:
    if amount.op == "number":
        return amount.value, ONE
    if amount.op not in ("neg", "mul", "div"):
        return 1.0, amount
    count, unit = _count_and_unit(amount.args[0])
    if amount.op == "neg":
        return -count, unit
    return count, unit * amount.args[1] if amount.op == "mul" else unit / amount.args[1]


def _states(participant: Participant, scope: Scope) -> Array:
    """The states that a participant stands for. Past the last label there is none, but `ZERO`."""
    states = scope.read_array(participant.state + participant.labels)
    if participant.dimension is None:
        return states
    dimension = find_name(participant.dimension, scope.dimensions) or participant.dimension
    backwards = Array(states.dims, np.flip(states.entries))
    return Array(
        states.dims, np.flip(ArrayAlgebra(scope.dimensions).shift(backwards, dimension).entries)
    )


def net_rates(flows: Iterable[Flow], states: Collection[str] = ()) -> dict[str, Expr]:
    """The rate at which the flows change each state. Those of equal amounts are added up first.

    Given the states, a * X + b * X becomes (a + b) * X, whose factor is found once for each run.
    """
    flows = list(flows)
    moving = depending_on(
        (flow.rate for flow in flows if states),
        lambda node: node.op == "time" or (node.op == "symbol" and node.value in states),
    )
    # For each state and amount, the flows of one sign with the same moving factor.
    alike: dict[tuple[str, Expr, Expr], list[Flow]] = defaultdict(list)
    for flow in flows:
        for state, amount in flow.stoichiometry.items():
            alike[state, amount, _factors(flow.rate, moving)[1]].append(flow)
    sums: dict[str, dict[Expr, Expr]] = defaultdict(lambda: defaultdict(lambda: ZERO))
    gains_first = sorted(alike.items(), key=lambda item: _is_loss(item[0][1]))  # saves a negation
    for (state, amount, factor), own in gains_first:
        rates = [flow.rate for flow in own]
        # Gathering saves nothing where other states need each of the rates anyway.
        if len(own) > 1 and any(len(flow.stoichiometry) == 1 for flow in own):
            rates = [sum((_factors(rate, moving)[0] for rate in rates), ZERO) * factor]
        for rate in rates:
            if _is_loss(amount):
                sums[state][-amount] -= rate
            else:
                sums[state][amount] += rate
    return {
        state: sum((amount * total for amount, total in own.items()), ZERO)
        for state, own in sums.items()
    }


def _factors(rate: Expr, moving: Collection[Expr]) -> tuple[Expr, Expr]:
    """A rate as a constant factor, and the rest."""
    if rate.op in ("mul", "div") and rate in moving:
        left, right = rate.args
        if right not in moving:
            return right if rate.op == "mul" else ONE / right, left
        if left not in moving and rate.op == "mul":
            return left, right
    return ONE, rate


def transfer(rate: Expr, source: str | None, target: str | None) -> Flow:
    """The flow from one state into another. None stands for the world outside the model."""
    ends = ((source, -ONE), (target, ONE))
    return Flow(rate, {state: amount for state, amount in ends if state is not None})


def _is_loss(amount: Expr) -> bool:
    return amount.op == "neg" or (amount.op == "number" and amount.value < 0)
