"""The methods by name: how each is put together from the kernels' parts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from sweepcube_kernels.caputo.direct_history import make_direct_history
from sweepcube_kernels.caputo.fast_history import make_fast_history
from sweepcube_kernels.caputo.modes import fit_modes
from sweepcube_kernels.caputo.pece import make_pece
from sweepcube_kernels.frame import Frame
from sweepcube_kernels.ode import tableaus
from sweepcube_kernels.ode.runge_kutta import make_runge_kutta


class Setting(NamedTuple):
    """What a method may need to know besides the frame."""

    steps: int
    order_of: np.ndarray
    width: int


Maker = Callable[[Frame], tuple[Any, Frame]]


class Method(NamedTuple):
    """A recipe. `prepare` runs once, and what it returns runs for each batch."""

    registers: int  # lanes, in vector registers: more hide latency, fewer fit the cache
    degree: int  # of the polynomial between steps
    prepare: Callable[[Setting], Maker]


def _runge_kutta(tableau: Callable[[], tableaus.Tableau]) -> Callable[[Setting], Maker]:
    return lambda setting: lambda frame: make_runge_kutta(tableau(), frame)


def _fast_history(setting: Setting) -> Callable[[], Any]:
    # With one BLAS thread the fit has the same bits whatever the number of cores.
    with ThreadpoolController().limit(limits=1, user_api="blas"):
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


METHODS = {
    "dopri5": Method(4, 4, _runge_kutta(tableaus.dopri5)),
    "dop853": Method(4, 7, _runge_kutta(tableaus.dop853)),
    "abm": Method(2, 1, _abm),
    "abm-direct": Method(1, 1, _abm_direct),
}
