"""What the next-generation method assumes of the [epidemic] table, as far as the text shows it.

van den Driessche and Watmough, Mathematical Biosciences 180 (2002) 29-48, (A1) to (A5).
"""

import numpy as np

from sweepcube.epidemic.structure import Structure
from sweepcube.errors import InputError
from sweepcube.expr.expression import names_in
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.terms import terms_of

_PLACE = "[epidemic]"
_POINTS = 4


def check_table(structure: Structure) -> None:
    """Refuse a table that does not describe the equations."""
    points = structure.sample_points(_POINTS, 1)
    healthy = {**points, **dict.fromkeys(structure.infected, 0.0)}
    for state in structure.infected:
        if np.any(evaluate([structure.start[state]], structure.values)[0] != 0):
            raise InputError(
                f"{state} is infected, so it is 0 in disease_free. Remove it.", place=_PLACE
            )
        if (np.abs(evaluate([structure.rates[state]], healthy)[0]) > 0).any():
            raise InputError(
                f"{state} changes even when nobody is infected, so there is no disease-free "
                "state. Add the state that feeds it to 'infected', or set imports to 0.",
                place=_PLACE,
            )
    for state, inflow in structure.new_infections.items():
        place = f"[epidemic.new_infections] {state}"
        if not set(names_in([inflow])) & set(structure.infected) or np.any(
            np.abs(evaluate([inflow], healthy)[0]) > 0
        ):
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


def _is_part_of_equation(structure: Structure, state: str, points: dict) -> bool:
    inflow, rate = structure.new_infections[state], structure.rates[state]
    if inflow in terms_of(rate, lambda *_: False):
        return True
    terms = [terms_of(part, lambda *_: True) for part in (inflow, rate)]
    wanted, present = (
        np.array([np.broadcast_to(v, _POINTS) for v in evaluate(own, points)]) for own in terms
    )
    if all(np.isclose(term, present, 1e-9, 0, True).all(axis=1).any() for term in wanted):
        return True
    # Written another way, it must at least take the susceptibles out of what remains.
    others = {name: 1.5 * points[name] for name in structure.uninfected}
    (before,), (after,) = (evaluate([inflow - rate], {**points, **more}) for more in ({}, others))
    return bool(np.allclose(before, after, 0, 1e-9 * np.abs(present).max(), True))
