"""Why a run has no R0, or no equilibrium."""

from enum import IntEnum, auto


class Fault(IntEnum):
    """Each has its text in `REMEDIES`. 0 stands for no fault."""

    NEVER_SETTLES = auto()
    NOBODY_LEFT = auto()
    UNSTABLE = auto()
    GROUP_CHANGED = auto()
    IMPORTS = auto()
    NO_SLOPE = auto()
    NEGATIVE_TRANSFER = auto()
    NO_WAY_OUT = auto()
    NO_ENDEMIC_STATE = auto()


_DECLARE = "Give the state that you mean as disease_free under [epidemic]"
_OR_RT = "Or use Rt, which needs no disease-free state."
REMEDIES = {
    Fault.NEVER_SETTLES: "without infection the population grows without end, dies out or never "
    "settles, so there is no disease-free state. Balance births and deaths, or write the model in "
    f"proportions. {_OR_RT}",
    Fault.NOBODY_LEFT: "even without infection everyone leaves the susceptible states for good, as "
    "under a vaccination that never ends, so no disease-free state has anyone to infect. Use "
    "at(Rt, 0) for the number at the start.",
    Fault.UNSTABLE: "the steady state that was found without infection is unstable, so the "
    f"population would not stay there. {_DECLARE}. {_OR_RT}",
    Fault.GROUP_CHANGED: "the state that was found without infection does not keep the size of a "
    f"closed group. {_DECLARE}, or write the model with [flows].",
    Fault.IMPORTS: "infections arise even when nobody is infected, so there is no disease-free "
    f"state. Add the state that feeds them to 'infected', or set imports to 0. {_OR_RT}",
    Fault.NO_SLOPE: "new infections must rise from 0 with a finite slope as the infected states "
    "do. Check the sign of new_infections, and that no power of an infected state is below 1.",
    Fault.NEGATIVE_TRANSFER: "apart from new infections, one infected state makes another fall. "
    "Check that new_infections holds no more than the equations do.",
    Fault.NO_WAY_OUT: "without new infections the infected states must die out, and these do not. "
    "Give each a way out, take states that only accumulate off 'infected', and put all "
    "transmission in new_infections.",
    Fault.NO_ENDEMIC_STATE: "R0 is above 1, yet no endemic equilibrium was found, or infection "
    "makes the population grow without end. Use final(...) over a long span.",
}
