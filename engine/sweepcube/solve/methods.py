"""The table of methods. Names, codes, abilities, orders and report phrases all come from it.

So does the choice that "auto" makes. It imports no kernel, so that reading a cube does not load
Numba.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from sweepcube import limits
from sweepcube.compile.guards import find_guards
from sweepcube.expr.calculus import sparse_jacobian
from sweepcube.expr.expression import TIME, Expr, symbol
from sweepcube.model.system import System
from sweepcube.solve import nsfd, taylor
from sweepcube.solve.dynamics import FRACTIONAL, ORDINARY, Dynamics
from sweepcube.solve.loops import Adaptive, FixedStep, Loop
from sweepcube.solve.statement import Statement

Entries = dict[tuple[int, int], Expr]  # of a sparse matrix, by row and column


class Method(NamedTuple):
    """One solver: what it can do, how it is built, and how a report describes it."""

    kernel: str  # "module:function" in sweepcube_kernels; see `method.py` there
    order: Callable[[float], float]  # of convergence, for a Caputo order
    phrase: str  # {source} is its citation; {rtol} and {step} are filled in too
    source: str
    # The lanes, in vector registers: more hide latency, fewer fit the cache. It must be a power
    # of two, as LLVM turns other vectors into scalar code.
    registers: int = 2
    degree: int = 1  # of the polynomial between steps
    dynamics: Dynamics = ORDINARY  # the kind of equation that it is written for
    loop: Loop = Adaptive()
    takes_events: bool = True
    noise: float = 1e-13  # its error in a state that has decayed, as a share of the largest start
    # From the rates and the states to a matrix of further expressions that its kernel evaluates.
    program: Callable[[Sequence[Expr], Sequence[Expr]], Entries] | None = None
    runs_program: bool = True  # or else it only writes tapes of its own from it
    # Refuses a model, with these parameter values, that breaks what the method assumes.
    check: Callable[[System, Mapping[str, float]], None] | None = None
    # Whether "auto" may try it first for a problem of its dynamics, and whether it may use it for
    # the runs that prove stiff. Of several such methods, "auto" takes the last in the table.
    first_if: Callable[[Statement], bool] = lambda problem: False
    stiff_if: Callable[[Statement], bool] = lambda problem: False
    edition: int = 1  # the first edition of "auto" that may take it
    needs_smoothness: bool = False  # then another method checks it, and takes the runs it fails


def _suits_high_order(problem: Statement) -> bool:
    """Whether dop853 is reliable for a problem, and quicker than dopri5."""
    settings, switches = problem.settings, problem.switches
    # Dense output and a cap on the step both take away from its long steps.
    hampered = problem.outputs.need_interior or switches.free_time or settings.max_step
    # Its error estimate is unreliable across a jump that is not located.
    return not switches.free_jumps and settings.rtol < (3e-8 if hampered else 3e-5)


def _suits_radau(problem: Statement) -> bool:
    """It is the faster, but its iteration can stall in a narrow dip, where rodas4 has none."""
    settings, rates = problem.settings, problem.system.rates
    if len(rates) >= 15 or settings.rtol < 5e-9:  # rodas4 would need many times the work
        return True
    guards = find_guards([*rates.values()], set(map(symbol, rates)), memory=False)
    return settings.edition != 1 and not guards


def _jacobian(rates: Sequence[Expr], states: Sequence[Expr]) -> Entries:
    rows = enumerate(sparse_jacobian(rates, states))
    return {(i, j): entry for i, row in rows for j, entry in row.items()}


def _derivatives(rates: Sequence[Expr], states: Sequence[Expr]) -> Entries:
    """The Jacobian, with the derivatives by time as one more column."""
    return _jacobian(rates, [*states, TIME])


def _next_state(rates: Sequence[Expr], states: Sequence[Expr]) -> Entries:
    return {(i, 0): entry for i, entry in enumerate(nsfd.next_state(rates, states))}


_caputo_on_a_grid = partial(
    Method, order=lambda a: 1 + a, dynamics=FRACTIONAL, loop=FixedStep(), noise=3e-8
)
_HAIRER = "Hairer, Nørsett and Wanner (1993). Solving Ordinary Differential Equations I. Springer."
_WANNER = "Hairer and Wanner (1996). Solving Ordinary Differential Equations II. Springer."
_DIETHELM = (
    "Diethelm, Ford and Freed (2002). A predictor-corrector approach for the numerical solution "
    "of fractional differential equations. Nonlinear Dynamics 29, 3-22."
)

# Cubes store a method as its position in `method_names()`, so new ones go at the end.
METHODS = {
    "dopri5": Method(
        "ode.explicit:prepare_dopri5",
        order=lambda a: 5,
        phrase="the Dormand-Prince 5(4) pair {source} at a relative tolerance of {rtol}",
        source=_HAIRER,
        degree=4,
        first_if=lambda problem: True,
    ),
    "dop853": Method(
        "ode.explicit:prepare_dop853",
        order=lambda a: 8,
        phrase="the Dormand-Prince 8(5,3) method {source} at a relative tolerance of {rtol}",
        source=_HAIRER,
        degree=7,
        first_if=_suits_high_order,
    ),
    "rodas4": Method(
        "ode.rosenbrock:prepare",
        order=lambda a: 4,
        phrase="the Rosenbrock method RODAS {source} at a relative tolerance of {rtol}",
        source=_WANNER,
        registers=1,
        degree=3,
        program=_derivatives,
        stiff_if=lambda problem: True,
    ),
    "abm": _caputo_on_a_grid(
        "caputo.pece:prepare",
        phrase="the fractional Adams-Bashforth-Moulton method {source} at a step of {step}, with "
        "the history as a sum of exponentials",
        source=_DIETHELM,
        first_if=lambda problem: True,
    ),
    "abm-direct": _caputo_on_a_grid(
        "caputo.pece:prepare_direct",
        phrase="the fractional Adams-Bashforth-Moulton method {source} at a step of {step}",
        source=_DIETHELM,
        registers=1,
        loop=FixedStep(limits.DIRECT_STEPS),
    ),
    "abm-implicit": _caputo_on_a_grid(
        "caputo.trapezoid:prepare",
        phrase="the implicit product-integration trapezoid rule {source} at a step of {step}",
        source="Garrappa (2015). Trapezoidal methods for fractional differential equations. "
        "Mathematics and Computers in Simulation 110, 96-112.",
        registers=1,
        program=_jacobian,
    ),
    "nsfd": Method(
        "ode.explicit_map:prepare",
        order=lambda a: 1,
        phrase="a non-standard finite difference scheme {source} at a step of {step}",
        source="Mickens (1994). Nonstandard Finite Difference Models of Differential Equations. "
        "World Scientific.",
        loop=FixedStep(),
        program=_next_state,
        check=nsfd.check_gain_and_loss,
        takes_events=False,
    ),
    "collocation": Method(
        "caputo.collocation.memory:prepare",
        loop=Adaptive("caputo.collocation.loop:solve", switch_share=5e-3),
        order=lambda a: 5 + a,
        phrase="adaptive collocation at five Radau nodes {source}, with the history as a sum of "
        "exponentials, at a relative tolerance of {rtol}",
        source="Brunner (2004). Collocation Methods for Volterra Integral and Related Functional "
        "Differential Equations. Cambridge University Press.",
        degree=5,
        dynamics=FRACTIONAL,
        program=_jacobian,
        first_if=lambda problem: not problem.settings.step,
        stiff_if=lambda problem: True,
    ),
    "radau": Method(
        "ode.radau:prepare",
        order=lambda a: 9,
        phrase="the Radau IIA method of order 9 {source} at a relative tolerance of {rtol}",
        source=_WANNER,
        registers=1,
        degree=5,
        program=_jacobian,
        stiff_if=_suits_radau,
    ),
    "taylor": Method(
        "ode.explicit:prepare_taylor",
        order=lambda a: 8,  # at least; it rises with the digits that are asked for
        phrase="Taylor's method {source} at a relative tolerance of {rtol}",
        source="Jorba and Zou (2005). A software package for the numerical integration of ODEs by "
        "means of high-order Taylor methods. Experimental Mathematics 14, 99-117.",
        loop=Adaptive(knows_derivatives=True),
        program=taylor.with_derivatives,
        runs_program=False,
        first_if=taylor.suits,
        needs_smoothness=True,
        edition=2,
    ),
}


def method_names() -> list[str]:
    """The names that a cube's `method` can have, by their codes.

    "none" is for outputs that need no time, and "external" for those computed elsewhere. That one
    keeps the code 9, so later solvers follow it.
    """
    return ["none", *list(METHODS)[:8], "external", *list(METHODS)[8:]]
