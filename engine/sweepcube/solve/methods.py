"""The table of methods. Names, codes, abilities, orders and report phrases all come from it.

It imports no kernel, so that reading a cube does not load Numba.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

from sweepcube import limits
from sweepcube.expr.calculus import sparse_jacobian
from sweepcube.expr.expression import TIME, Expr
from sweepcube.model.system import System
from sweepcube.solve import nsfd

Entries = dict[tuple[int, int], Expr]  # of a sparse matrix, by row and column


class Method(NamedTuple):
    """One solver: what it can do, how it is built, and how a report describes it."""

    kernel: str  # "module:function" in sweepcube_kernels; see `method.py` there
    order: Callable[[float], float]  # of convergence, for a Caputo order
    phrase: str  # {source} is its citation; {rtol} and {step} are filled in too
    source: str
    # The lanes, in vector registers: more hide latency, fewer fit the cache. It must be a power
    # of two, as LLVM turns other vectors into scalar code.
    registers: int
    degree: int  # of the polynomial between steps
    adaptive: bool = False  # it takes `rtol`; the others take `step`
    caputo: bool = False  # it solves orders below 1
    events: Literal["", "parameters", "states"] = ""  # what they may set; "states" includes both
    loop: str = ""  # its own kernel, where the shared loop over steps does not serve
    most_steps: float = math.inf
    # From the rates and the states to a matrix of further expressions that its kernel evaluates.
    program: Callable[[Sequence[Expr], Sequence[Expr]], Entries] | None = None
    # Refuses a model, with these parameter values, that breaks what the method assumes.
    check: Callable[[System, Mapping[str, float]], None] | None = None


def _jacobian(rates: Sequence[Expr], states: Sequence[Expr]) -> Entries:
    rows = enumerate(sparse_jacobian(rates, states))
    return {(i, j): entry for i, row in rows for j, entry in row.items()}


def _derivatives(rates: Sequence[Expr], states: Sequence[Expr]) -> Entries:
    """The Jacobian, with the derivatives by time as one more column."""
    return _jacobian(rates, [*states, TIME])


def _next_state(rates: Sequence[Expr], states: Sequence[Expr]) -> Entries:
    return {(i, 0): entry for i, entry in enumerate(nsfd.next_state(rates, states))}


_HAIRER = "Hairer, Nørsett and Wanner (1993). Solving Ordinary Differential Equations I. Springer."
_WANNER = "Hairer and Wanner (1996). Solving Ordinary Differential Equations II. Springer."
_DIETHELM = (
    "Diethelm, Ford and Freed (2002). A predictor-corrector approach for the numerical solution "
    "of fractional differential equations. Nonlinear Dynamics 29, 3-22."
)

# Cubes store a method as its position in METHOD_NAMES, so new ones go at the end.
METHODS = {
    "dopri5": Method(
        "ode.runge_kutta:prepare_dopri5",
        order=lambda a: 5,
        phrase="the Dormand-Prince 5(4) pair {source} at a relative tolerance of {rtol}",
        source=_HAIRER,
        registers=2,
        degree=4,
        adaptive=True,
        events="states",
    ),
    "dop853": Method(
        "ode.runge_kutta:prepare_dop853",
        order=lambda a: 8,
        phrase="the Dormand-Prince 8(5,3) method {source} at a relative tolerance of {rtol}",
        source=_HAIRER,
        registers=2,
        degree=7,
        adaptive=True,
        events="states",
    ),
    "rodas4": Method(
        "ode.rosenbrock:prepare",
        order=lambda a: 4,
        phrase="the Rosenbrock method RODAS {source} at a relative tolerance of {rtol}",
        source=_WANNER,
        registers=1,
        degree=3,
        adaptive=True,
        events="states",
        program=_derivatives,
    ),
    "abm": Method(
        "caputo.pece:prepare",
        order=lambda a: 1 + a,
        phrase="the fractional Adams-Bashforth-Moulton method {source} at a step of {step}, with "
        "the history as a sum of exponentials",
        source=_DIETHELM,
        registers=2,
        degree=1,
        caputo=True,
        events="parameters",
        most_steps=limits.STEPS,
    ),
    "abm-direct": Method(
        "caputo.pece:prepare_direct",
        order=lambda a: 1 + a,
        phrase="the fractional Adams-Bashforth-Moulton method {source} at a step of {step}",
        source=_DIETHELM,
        registers=1,
        degree=1,
        caputo=True,
        events="parameters",
        most_steps=limits.DIRECT_STEPS,
    ),
    "abm-implicit": Method(
        "caputo.trapezoid:prepare",
        order=lambda a: 1 + a,
        phrase="the implicit product-integration trapezoid rule {source} at a step of {step}",
        source="Garrappa (2015). Trapezoidal methods for fractional differential equations. "
        "Mathematics and Computers in Simulation 110, 96-112.",
        registers=1,
        degree=1,
        caputo=True,
        events="parameters",
        most_steps=limits.STEPS,
        program=_jacobian,
    ),
    "nsfd": Method(
        "ode.explicit_map:prepare",
        order=lambda a: 1,
        phrase="a non-standard finite difference scheme {source} at a step of {step}",
        source="Mickens (1994). Nonstandard Finite Difference Models of Differential Equations. "
        "World Scientific.",
        registers=2,
        degree=1,
        most_steps=limits.STEPS,
        program=_next_state,
        check=nsfd.check_gain_and_loss,
    ),
    "collocation": Method(
        "caputo.collocation.memory:prepare",
        loop="caputo.collocation.loop:solve",
        order=lambda a: 5 + a,
        phrase="adaptive collocation at five Radau nodes {source}, with the history as a sum of "
        "exponentials, at a relative tolerance of {rtol}",
        source="Brunner (2004). Collocation Methods for Volterra Integral and Related Functional "
        "Differential Equations. Cambridge University Press.",
        registers=2,
        degree=5,
        adaptive=True,
        caputo=True,
        events="parameters",
        program=_jacobian,
    ),
    "radau": Method(
        "ode.radau:prepare",
        order=lambda a: 9,
        phrase="the Radau IIA method of order 9 {source} at a relative tolerance of {rtol}",
        source=_WANNER,
        registers=1,
        degree=5,
        adaptive=True,
        events="states",
        program=_jacobian,
    ),
}
# By their codes. "none" is for outputs that need no time, and "external" for those computed
# elsewhere. It keeps the code 9, so later solvers follow it.
METHOD_NAMES = ("none", *list(METHODS)[:8], "external", *list(METHODS)[8:])
