"""From a Python right-hand side to the keys of a model file."""

import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np

from sweepcube.errors import InputError, listing, warn
from sweepcube.expr.printer import write_formulas
from sweepcube.importers.tracing.attempt import Attempt, RemembersError
from sweepcube.importers.tracing.signature import Signature, signature_of

_CHOICE = "tfirst=True for f(t, y), as in solve_ivp, or tfirst=False for f(y, t), as in odeint"


def trace_function(
    function: Callable[..., Any],
    initial: Mapping[str, Any],
    parameters: Mapping[str, Any],
    tfirst: bool | None,
    keys: Mapping[str, Any],
) -> dict[str, Any]:
    """The keys of a model file, joined with the caller's further `keys`."""
    if (
        not callable(function)
        or not isinstance(initial, Mapping)
        or not isinstance(parameters, Mapping)
    ):
        raise InputError(
            'give f(t, y, ...), then its states and parameters by name, as in {"S": 999, "I": 1}.'
        )
    if tfirst not in (None, True, False):
        raise InputError(f"give {_CHOICE}.")
    for state in (state for state, value in initial.items() if np.size(value) > 1):
        raise InputError(
            f"the initial value of {state} is an array. Give each entry of y a name of its own, "
            f"such as {state}0 and {state}1; or write the model with [dimensions]."
        )
    signature = signature_of(function, parameters)
    attempt = _in_right_order(
        partial(_traced, function, signature, initial), signature, initial, tfirst
    )
    _check_outside(signature, attempt, str([*initial.values(), *keys.values()]))
    _warn_of_swaps(attempt, initial, "initial")
    if signature.style != "names":
        _warn_of_swaps(attempt, parameters, "parameters")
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


def _traced(
    function: Callable[..., Any], signature: Signature, initial: Mapping[str, Any], tfirst: bool
) -> Attempt:
    """The literal form where there is one: a study's identity holds the text of its equations."""

    def literal(may_remember: bool) -> Attempt | None:
        attempt = Attempt(function, signature, initial, tfirst, literal=True)
        try:
            attempt.trace(may_remember)
        except InputError:
            return None
        return None if attempt.new_constants else attempt

    try:
        short = _short_form(function, signature, initial, tfirst)
    except RemembersError:
        raise
    except InputError:
        if found := literal(True):
            return found
        raise
    return short if short.recording.tables else literal(False) or short


def _short_form(
    function: Callable[..., Any], signature: Signature, initial: Mapping[str, Any], tfirst: bool
) -> Attempt:
    constants: set[str] = set()
    while True:
        attempt = Attempt(function, signature, initial, tfirst, constants)
        attempt.trace()
        if not attempt.new_constants:
            return attempt
        constants |= attempt.new_constants


def _in_right_order(
    traced: Callable[[bool], Attempt],
    signature: Signature,
    states: Collection[str],
    tfirst: bool | None,
) -> Attempt:
    """With one state, f(y, t) also takes (t, y). So names and structure must show a swap."""

    def if_possible(order: bool) -> Attempt | None:
        try:
            return traced(order)
        except InputError:
            return None

    first, second = signature.time_scores(states)
    names = f"({listing(signature.leading)}, ...)"
    # The T of f(x, T) may as well be a temperature.
    unsure = (first, second) == (0, 1) and signature.leading[1].strip("_")
    if first != second and tfirst in (None, first > second) and not unsure:
        try:
            return traced(first > second)
        except InputError:
            open_to_doubt = tfirst is None and signature.leading[1] not in ("t", "time")
            if first < second and open_to_doubt and (attempt := if_possible(True)):
                return attempt
            raise
    if tfirst is not None and first != second and max(first, second) == 2:
        raise InputError(
            f"the function takes {names}, so tfirst={tfirst} swaps them. Use {_CHOICE}."
        )
    order = tfirst is not False
    try:
        attempt = traced(order)
    except InputError:
        if tfirst is None and (swapped := if_possible(False)):
            return swapped
        raise
    if attempt.uses_time and (swapped := if_possible(not order)) and swapped.uses_states:
        if not attempt.uses_states and tfirst is None:
            warn(
                f"The first of {names} was taken for the time, and then no rate depends on a "
                f"state. If the function was written for odeint, that is wrong. Give {_CHOICE}."
            )
        elif not attempt.uses_states:
            warn(f"With tfirst={tfirst}, no rate depends on a state. Check the order: {_CHOICE}.")
        elif tfirst is None:
            warn(f"The first of {names} was taken for the time. Confirm or change that: {_CHOICE}.")
    return attempt


def _check_outside(signature: Signature, attempt: Attempt, other_text: str) -> None:
    """A parameter that is no argument must be one thing that the function reads."""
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
            warn(f"The function reaches several values called {name}. All are now one parameter.")


def _warn_of_swaps(attempt: Attempt, names: Collection[str], table: str) -> None:
    """As where `beta, gamma = p` meets a dict in another order."""
    lost = [name for name in names if name not in attempt.held.get(name, ())]
    swaps = [f"{a} is given {b}" for a in lost for b in lost if b in attempt.held.get(a, ())]
    if swaps:
        warn(
            f"In the function, {listing(swaps)}, as they are passed in the order of `{table}`. "
            "Put that in the function's order."
        )
