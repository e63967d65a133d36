"""What the next-generation method assumes of the [epidemic] table, whatever the parameters.

van den Driessche and Watmough, Mathematical Biosciences 180 (2002) 29-48, (A1) to (A5).
"""

import numpy as np

from sweepcube.epidemic.faults import REMEDIES, Fault
from sweepcube.epidemic.structure import Structure, outflows_in
from sweepcube.errors import InputError
from sweepcube.expr.expression import substitute, symbol
from sweepcube.expr.numeric import evaluate
from sweepcube.model.inference import typical_points, typical_values

_PLACE = "[epidemic]"
_POINTS = 4


def check_table(structure: Structure) -> None:
    """Refuse a table that does not describe the equations."""
    points = structure.sample_points(_POINTS, 1)
    for state in structure.infected:
        if np.any(evaluate([structure.start[state]], structure.values)[0] != 0):
            raise InputError(
                f"{state} is infected, so it is 0 in disease_free. Remove it.", place=_PLACE
            )
    # An import may be there in some runs only. It needs no state but those that it infects.
    healthy = {**points, **dict.fromkeys(structure.infected, 0.0)}
    others = set(structure.uninfected).difference(structure.population.susceptible)
    rates = [structure.rates[state] for state in structure.infected]
    fed, unfed = evaluate(rates, healthy), evaluate(rates, healthy | dict.fromkeys(others, 0.0))
    for state, with_others, alone in zip(structure.infected, fed, unfed, strict=True):
        if np.any(np.abs(with_others) > 0) and np.all(alone == 0):
            raise InputError(
                f"{state} changes even when nobody is infected. Add the state that feeds it to "
                "'infected'.",
                place=_PLACE,
            )
    for state in structure.new_infections:
        place = f"[epidemic.new_infections] {state}"
        if _ignores_infection(structure, state):
            raise InputError(
                "new infections must be 0 when nobody is infected. Give the whole infection "
                "term, and list every infectious state in 'infected'.",
                place=place,
            )
        if not _is_part_of_equation(structure, state, points):
            raise InputError(
                f"this is not a term of the equation of {state}. Copy the infection term from "
                "that equation with a plus sign, or name it under [define] and use it in both.",
                place=place,
            )


def refusal_for(fault: int, structure: Structure) -> InputError:
    """The error for a fault at the structure's own values."""
    text = REMEDIES[Fault(fault)]
    if fault == Fault.IMPORTS:
        healthy = {**structure.sample_points(1, 1), **dict.fromkeys(structure.infected, 0.0)}
        rates = evaluate([structure.rates[state] for state in structure.infected], healthy)
        state = structure.infected[int(np.argmax([np.any(np.abs(rate) > 0) for rate in rates]))]
        text = text.replace("infections arise", f"{state} changes")
    return InputError(text, place=_PLACE)


def _ignores_infection(structure: Structure, state: str) -> bool:
    """Whether the new infections are the same with twice as many infected, at any time."""
    system = structure.system
    inflow = system.needed_epidemic().new_infections[state]
    (more,) = substitute([inflow], {x: x * 2 for x in map(symbol, structure.infected)})
    found = typical_values([inflow, more], typical_points(system.parameters, system.initial))
    return bool(np.any(found[0]) and np.allclose(found[0], found[1], 1e-14, 0))


def _is_part_of_equation(structure: Structure, state: str, points: dict) -> bool:
    """Whether the new infections cancel; or at least take the susceptibles out of what remains."""
    if outflows_in(structure.system)[state].cancelled:
        return True
    inflow, rest = structure.new_infections[state], structure.outflows[state]
    others = {name: 1.5 * points[name] for name in structure.uninfected}
    (size, before), (after,) = evaluate([inflow, rest], points), evaluate([rest], points | others)
    return bool(np.allclose(before, after, 1e-9, 1e-9 * np.abs(size).max(), equal_nan=True))
