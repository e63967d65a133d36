"""The explicit adaptive methods, as one type.

Their work is in programs, so one kernel serves them all. A sweep by Taylor's method, whose accuracy
check takes a Runge-Kutta pair, then compiles that kernel only once.
"""

from typing import NamedTuple

from sweepcube_kernels.frame import Frame
from sweepcube_kernels.method import Maker, MethodSetup
from sweepcube_kernels.ode import runge_kutta, taylor
from sweepcube_kernels.ode.adaptive import attempt_step, build_dense, is_stiff, limit_step
from sweepcube_kernels.ode.tableaus import Tableau, dop853, dopri5
from sweepcube_kernels.options import implements
from sweepcube_kernels.simd.lanes import Lanes, Mask, smaller

_AFTER_DEFECT = 1 / 3  # Taylor's steps are rejected at kinks, where the error goes as h^2 or h^3


class Explicit(NamedTuple):
    """One of the two is idle."""

    exponent: float
    pair: runge_kutta.RungeKutta
    series: taylor.Taylor


def prepare_dopri5(setup: MethodSetup) -> Maker:
    """The Dormand-Prince pair of order 5."""
    return _prepare_pair(dopri5(), setup)


def prepare_dop853(setup: MethodSetup) -> Maker:
    """The Dormand-Prince method of order 8."""
    return _prepare_pair(dop853(), setup)


def _prepare_pair(tableau: Tableau, setup: MethodSetup) -> Maker:
    make_pair, idle = runge_kutta.prepare(tableau, setup), taylor.idle(setup.width)

    def make(frame: Frame) -> tuple[Explicit, Frame]:
        pair, frame = make_pair(frame)
        return Explicit(tableau.exponent, pair, idle), frame

    return make


def prepare_taylor(setup: MethodSetup) -> Maker:
    """Taylor's method, of an order that suits the tolerance."""
    make_series, idle = taylor.prepare(setup), runge_kutta.idle(setup.width)

    def make(frame: Frame) -> tuple[Explicit, Frame]:
        series, frame = make_series(frame)
        return Explicit(_AFTER_DEFECT, idle, series), frame

    return make


@implements(limit_step, Explicit)
def _limit(method: Explicit, frame: Frame, t: Lanes, h: Lanes) -> Lanes:
    return smaller(taylor.longest_step(method.series, frame, t), h) if method.series.order else h


@implements(attempt_step, Explicit)
def _attempt(method: Explicit, frame: Frame, t: Lanes, h: Lanes, rtol: float) -> Lanes:
    if method.series.order:
        return taylor.attempt(method.series, frame, t, h)
    return runge_kutta.attempt(method.pair, frame, t, h, rtol)


@implements(build_dense, Explicit)
def _dense(method: Explicit, frame: Frame, h: Lanes) -> None:
    if method.series.order:
        taylor.fill_dense(method.series, frame)
    else:
        runge_kutta.fill_dense(method.pair, frame)


@implements(is_stiff, Explicit)
def _is_stiff(method: Explicit, frame: Frame, h: Lanes) -> Mask:
    if method.series.order:
        return taylor.is_limited_by_stability(method.series)
    return runge_kutta.is_limited_by_stability(method.pair, frame, h)
