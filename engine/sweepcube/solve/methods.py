"""The methods by name: how each is put together from the kernels' parts."""

import threading
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from sweepcube.compile.code import program_address
from sweepcube.compile.programs import ExtraProgram
from sweepcube.model.calculus import along, jacobian
from sweepcube.model.expression import ONE, TIME, Expr
from sweepcube.solve.nsfd import next_state
from sweepcube_kernels.caputo.direct_history import make_direct_history
from sweepcube_kernels.caputo.fast_history import make_fast_history
from sweepcube_kernels.caputo.modes import fit_modes
from sweepcube_kernels.caputo.pece import make_pece
from sweepcube_kernels.caputo.trapezoid import make_trapezoid
from sweepcube_kernels.frame import Frame
from sweepcube_kernels.ode import tableaus
from sweepcube_kernels.ode.explicit_map import make_explicit_map
from sweepcube_kernels.ode.rosenbrock import make_rosenbrock
from sweepcube_kernels.ode.runge_kutta import prepare_runge_kutta
from sweepcube_kernels.simd.program import Tape

_FIT_LOCK = threading.Lock()
_thread_pools = cache(ThreadpoolController)


class Setting(NamedTuple):
    """What a method may need to know besides the frame."""

    steps: int
    rhs: Tape
    order_of: np.ndarray
    width: int
    interior: bool  # whether anything is read between the steps


Maker = Callable[[Frame], tuple[Any, Frame]]


class Method(NamedTuple):
    """A recipe. `prepare` runs once, and what it returns runs for each batch."""

    # The lanes, in vector registers: more hide latency, fewer fit the cache. It must be a power
    # of two, as LLVM turns other vectors into scalar code.
    registers: int
    degree: int  # of the polynomial between steps
    prepare: Callable[[Setting], Maker]
    program: ExtraProgram | None = None


def _runge_kutta(tableau: Callable[[], tableaus.Tableau]) -> Callable[[Setting], Maker]:
    def prepare(setting: Setting) -> Maker:
        address_of = partial(program_address, width=setting.width)
        return prepare_runge_kutta(tableau(), setting.rhs, setting.interior, address_of)

    return prepare


def _fast_history(setting: Setting) -> Callable[[], Any]:
    # With one BLAS thread the fit has the same bits whatever the number of cores.
    with _FIT_LOCK, _thread_pools().limit(limits=1, user_api="blas"):
        modes = fit_modes(setting.steps)
    return lambda: make_fast_history(setting.order_of, modes, setting.width)


def _abm(setting: Setting) -> Maker:
    history = _fast_history(setting)
    return lambda frame: (make_pece(history(), frame), frame)


def _abm_direct(setting: Setting) -> Maker:
    def make(frame: Frame) -> tuple[Any, Frame]:
        history = make_direct_history(setting.order_of, setting.steps, setting.width)
        return make_pece(history, frame), frame

    return make


def _abm_implicit(setting: Setting) -> Maker:
    history = _fast_history(setting)
    return lambda frame: (make_trapezoid(history(), frame), frame)


def _rodas4(setting: Setting) -> Maker:
    return lambda frame: (make_rosenbrock(frame, setting.interior), frame)


def _nsfd(setting: Setting) -> Maker:
    return lambda frame: (make_explicit_map(frame), frame)


def _derivatives(rates: Sequence[Expr], states: Sequence[Expr]) -> list[Expr]:
    """The Jacobian by rows, then the derivatives by time."""
    return [
        *(entry for row in jacobian(rates, states) for entry in row),
        *along(rates, {TIME: ONE}),
    ]


METHODS = {
    "dopri5": Method(2, 4, _runge_kutta(tableaus.dopri5)),
    "dop853": Method(2, 7, _runge_kutta(tableaus.dop853)),
    "rodas4": Method(1, 3, _rodas4, _derivatives),
    "abm": Method(2, 1, _abm),
    "abm-direct": Method(1, 1, _abm_direct),
    "abm-implicit": Method(1, 1, _abm_implicit, _derivatives),
    "nsfd": Method(2, 1, _nsfd, next_state),
}
