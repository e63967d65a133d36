"""From a Python right-hand side to the keys of a model file."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from sweepcube.errors import InputError, listing
from sweepcube.expr.printer import write_formulas
from sweepcube.importers.tracing.attempt import Attempt, RemembersError
from sweepcube.importers.tracing.signature import Signature, signature_of
from sweepcube.notices import Notice

_CHOICE = "tfirst=True for f(t, y), as in solve_ivp, or tfirst=False for f(y, t), as in odeint"


def trace_function(
    function: Callable[..., Any],
    initial: Mapping[str, Any],
    parameters: Mapping[str, Any],
    tfirst: bool | None,
    keys: Mapping[str, Any],
) -> dict[str, Any]:
    """The keys of a model file, joined with the caller's further `keys`."""
    if not (callable(function) and all(isinstance(x, Mapping) for x in (initial, parameters))):
        raise InputError(
            'give f(t, y, ...), then its states and parameters by name, as in {"S": 999, "I": 1}.'
        )
    if tfirst not in (None, True, False):
        raise InputError(f"give {_CHOICE}.")
    if arrays := [state for state, value in initial.items() if np.size(value) > 1]:
        state = arrays[0]
        raise InputError(
            f"the initial value of {state} is an array. Give each entry of y a name of its own, "
            f"such as {state}0 and {state}1; or write the model with [dimensions]."
        )
    signature = signature_of(function, parameters)
    traced = partial(_traced, partial(Attempt, function, signature, initial))
    attempt, notices = _in_right_order(traced, signature, initial, tfirst)
    notices += _check_outside(signature, attempt, str([*initial.values(), *keys.values()]))
    notices += _swapped_names(attempt, initial, "initial")
    if signature.style != "names":
        notices += _swapped_names(attempt, parameters, "parameters")
    for notice in notices:
        notice.emit()
    series = attempt.recording.tables
    texts, parts = write_formulas(attempt.rates, {*attempt.parameters, *initial, *series})
    return {
        "name": getattr(function, "__name__", "model"),
        "parameters": attempt.parameters,
        "initial": dict(initial),
        "equations": dict(zip(initial, texts, strict=True)),
        **keys,
        "define": parts | keys.get("define", {}),
        "series": series | keys.get("series", {}),
    }


def _traced(new_attempt: Callable[..., Attempt], tfirst: bool) -> Attempt:
    """The literal tracing if there is one, and else the short one.

    The literal one comes first because a study's identity holds the text of its equations.
    """

    def literal(check_memory: bool) -> Attempt | None:
        attempt = new_attempt(tfirst, literal=True)
        try:
            attempt.trace(check_memory)
        except InputError:
            return None
        return None if attempt.new_constants else attempt

    constants: set[str] = set()
    try:
        while (short := new_attempt(tfirst, constants)).trace().new_constants:
            constants |= short.new_constants
    except InputError as error:
        if isinstance(error, RemembersError) or not (found := literal(True)):
            raise
        return found
    return short if short.recording.tables else literal(False) or short


def _in_right_order(
    traced: Callable[[bool], Attempt],
    signature: Signature,
    states: Collection[str],
    tfirst: bool | None,
) -> tuple[Attempt, list[Notice]]:
    """The tracing with the time and the states in the right order, and any doubt about that.

    With one state, f(y, t) also takes (t, y), so only the names and the rates can show a swap.
    """

    def if_possible(order: bool) -> Attempt | None:
        try:
            return traced(order)
        except InputError:
            return None

    first, second = signature.time_scores(states)
    names = f"({listing(signature.leading)}, ...)"
    # The T of f(x, T) may as well be a temperature.
    unsure = (first, second) == (0, 1) and signature.leading[1].strip("_")
    named = first != second and tfirst in (None, first > second) and not unsure
    if not named and tfirst is not None and first != second and max(first, second) == 2:
        raise InputError(
            f"the function takes {names}, so tfirst={tfirst} swaps them. Use {_CHOICE}."
        )
    order = first > second if named else tfirst is not False
    try:
        attempt = traced(order)
    except InputError:
        certain = named and (order or signature.leading[1] in ("t", "time"))
        if tfirst is not None or certain or not (swapped := if_possible(not order)):
            raise
        return swapped, []
    swapped = if_possible(not order) if attempt.uses_time and not named else None
    if not (swapped and swapped.uses_states) or (attempt.uses_states and tfirst is not None):
        return attempt, []
    if attempt.uses_states:
        text = f"The first of {names} was taken for the time. Confirm or change that: {_CHOICE}."
    elif tfirst is None:
        text = (
            f"The first of {names} was taken for the time, and then no rate depends on a "
            f"state. If the function was written for odeint, that is wrong. Give {_CHOICE}."
        )
    else:
        text = f"With tfirst={tfirst}, no rate depends on a state. Check the order: {_CHOICE}."
    return attempt, [Notice("argument-order", text)]


def _check_outside(signature: Signature, attempt: Attempt, other_text: str) -> Iterator[Notice]:
    """Check that each parameter that is no argument is one value that the function reads."""
    words = set(re.findall(r"\w+", other_text))
    for name in signature.outside:
        found = attempt.replaced.get(name, [])
        if not found and name not in words:
            raise InputError(
                f"the function has no argument {name}, and reads no number of that name in a "
                "global, a closure, an attribute or a dict. Correct the name, or remove it. What "
                "was computed from it before the call is a constant."
            )
        if any(not np.array_equal(value, found[0]) for value in found):
            text = f"The function reaches several values called {name}. All are now one parameter."
            yield Notice("merged-parameter", text)


def _swapped_names(attempt: Attempt, names: Collection[str], table: str) -> Iterator[Notice]:
    """Point out variables that hold each other's values, as `beta, gamma = p` can make them."""
    lost = [name for name in names if name not in attempt.held.get(name, ())]
    swaps = [f"{a} is given {b}" for a in lost for b in lost if b in attempt.held.get(a, ())]
    if swaps:
        yield Notice(
            "swapped-names",
            f"In the function, {listing(swaps)}, as they are passed in the order of `{table}`. "
            "Put that in the function's order.",
        )
