"""Flows: what passes between states, as in "S -> I: beta * S * I / N" under [flows]."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from sweepcube.errors import InputError, at_key, shorten, suggest
from sweepcube.expr.arrays import Array, ArrayAlgebra
from sweepcube.expr.expression import ONE, ZERO, Expr
from sweepcube.expr.scope import Entry, Scope
from sweepcube.files.spelling import NAME, find_name, normal_name

_FORM = 'Write "S -> I: rate". Leave a side empty for a birth or a death, as in "I -> : d * I".'
_STATE = rf"(?P<state>{NAME})\s*(?P<labels>\[[^][]*\])?"
_AMOUNT = r"(?:(?P<amount>.*[\s*)]|[\d.]+)\s*)??"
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
    sides = _split(reaction, "->|→|⟶")
    if len(rate) != 1 or len(sides) != 2 or not rate[0]:
        raise InputError(f"a flow has one arrow, then a colon and its rate. {_FORM}")
    if sides[0].endswith("<"):
        raise InputError("a flow goes one way. Write one flow for each direction.")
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
    amount = (found["amount"] or "").strip().removesuffix("*").strip() or None
    return Participant(
        found["state"], found["labels"] or "", amount, found.groupdict().get("dimension")
    )


def states_of_flows(flows: Mapping[str, str], initial: Iterable[str]) -> set[str]:
    """The states that the entries of [flows] name. Each must be among the keys of [initial]."""
    known, states = dict.fromkeys(normal_name(key) for key in initial if "[" not in key), set()
    for name, text in flows.items():
        with at_key("flows", name, text):
            flow = split_flow(text)
            for written in (one.state for one in (*flow.left, *flow.right)):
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
        net: dict[Expr, Expr] = {}
        pairs = zip(amounts_and_states[::2], amounts_and_states[1::2], strict=True)
        for position, (amount, state) in enumerate(pairs):
            change = -amount if position < len(text.left) else amount
            net[state] = ZERO if net.get(state) is -change else net.get(state, ZERO) + change
        flows.append(Flow(rate, {s.value: x for s, x in net.items() if ZERO not in (s, x)}))
        return rate

    with at_key(*entry):
        parts = [scope.read_array(name)]
        for participant in (*text.left, *text.right):
            if scope.entries_of(participant.amount or "")[0] in scope.states:
                raise InputError(f"write + between {participant.amount} and {participant.state}.")
            parts += [scope.read_array(participant.amount or 1), _states(participant, scope)]
        if any(part.dims for part in parts):
            ArrayAlgebra(scope.dimensions).elementwise(add_flow, parts)
        else:
            add_flow(*(part.entries.item() for part in parts))
    return flows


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


def net_rates(flows: Iterable[Flow]) -> dict[str, Expr]:
    """The rate at which the flows change each state. Those of equal amounts are added up first."""
    sums: dict[str, dict[Expr, Expr]] = defaultdict(lambda: defaultdict(lambda: ZERO))
    for flow in flows:
        for state, amount in flow.stoichiometry.items():
            if _is_loss(amount):
                sums[state][-amount] -= flow.rate
            else:
                sums[state][amount] += flow.rate
    return {
        state: sum((amount * total for amount, total in own.items()), ZERO)
        for state, own in sums.items()
    }


def transfer(rate: Expr, source: str | None, target: str | None) -> Flow:
    """The flow from one state into another. None stands for the world outside the model."""
    ends = ((source, -ONE), (target, ONE))
    return Flow(rate, {state: amount for state, amount in ends if state is not None})


def _is_loss(amount: Expr) -> bool:
    return amount.op == "neg" or (amount.op == "number" and amount.value < 0)
