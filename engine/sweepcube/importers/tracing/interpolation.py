"""np.interp and SciPy's interpolators. Long tables of time become series."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sweepcube.expr.expression import names_in
from sweepcube.importers.tracing.recording import MOST_WRITTEN_OUT, RECORDING
from sweepcube.importers.tracing.tracer import Tracer, apply, elementwise, expression_of, has_tracer

INTERPOLATORS = ("interp1d", "PPoly", "CubicSpline", "PchipInterpolator", "Akima1DInterpolator")


def interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    """`np.interp`, for traced values."""
    knots, values = list(xp), list(fp)
    result = _each(x, lambda one: _table(one, knots, values, "linear", getattr(fp, "label", "")))
    result = result if left is None else apply("where", apply("less", x, knots[0]), left, result)
    return result if right is None else apply("where", apply("less", knots[-1], x), right, result)


def _each(x: Any, function: Callable[[Tracer], Any]) -> Any:
    return elementwise(lambda node: expression_of(function(Tracer(node))), x)


def _table(x: Tracer, knots: Any, values: Any, interpolation: str, name: str) -> Any:
    recording = RECORDING.get()
    if len(knots) > MOST_WRITTEN_OUT and not recording.uses_states(x.node):
        nodes = [*map(expression_of, [*knots, *values])]
        if not names_in(nodes) and not recording.changes(*nodes):  # parameters stay parameters
            data = recording.freeze(nodes)
            series = recording.series(name, data[: len(knots)], data[len(knots) :], interpolation)
            return Tracer(series(x.node))
    result = values[0]  # a sum of ramps and steps, whose corners become switch times
    for i in range(len(knots) - 1):
        rise, run = values[i + 1] - values[i], knots[i + 1] - knots[i]
        if interpolation == "step" or (not isinstance(run, Tracer) and run == 0):
            result = result + (x >= knots[i + 1]) * rise
        else:
            inside = apply("minimum", apply("maximum", x, knots[i]), knots[i + 1])
            result = result + (inside - knots[i]) * (rise / run)
    return result


class Interpolator:
    """One of SciPy's INTERPOLATORS, which takes traced values too."""

    def __init__(self, original: Any, name: str = "") -> None:
        self._original, self._name = original, name

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)

    def __call__(self, x: Any, *args: Any, **options: Any) -> Any:
        if not has_tracer(x) or args or options:
            return self._original(x, *args, **options)
        if np.ndim(self._original(self.x[0])):
            raise TypeError("it interpolates several columns at once; make one for each")
        if type(self._original).__name__ == "interp1d":
            return _each(x, lambda one: self._with_ends(one, self._inside(one)))
        return _each(x, lambda one: self._polynomial(one, self._original))

    def _polynomial(self, x: Tracer, pieces: Any) -> Any:
        """A piecewise polynomial, whose coefficients and origins are step functions of x."""

        def stepped(values: np.ndarray) -> Any:
            return _table(x, pieces.x, np.append(values, values[-1]), "step", self._name)

        if pieces.extrapolate == "periodic":
            x = (x - pieces.x[0]) % np.ptp(pieces.x) + pieces.x[0]
        result, past = 0.0, x - stepped(pieces.x[:-1])
        for coefficients in pieces.c:
            result = result * past + stepped(coefficients)
        return result

    def _inside(self, x: Tracer) -> Any:
        """The value of an interp1d between its ends. Its kind is found from its values."""
        from scipy.interpolate import CubicSpline

        t, y = self.x.astype(float), self.y.astype(float)
        probes = (t[:-1] + np.diff(t) * [[0.3], [0.8]])[:, np.diff(t) > 0].ravel()
        found, middles = self._original(probes), np.r_[t[0], (t[:-1] + t[1:]) / 2, t[-1]]

        def fits(values: np.ndarray) -> bool:
            return np.allclose(found, values, 1e-9, 1e-12 * np.abs(y).max())

        if fits(np.interp(probes, t, y)):
            return _table(x, t, y, "linear", self._name)
        # The previous value, the next and the nearest. The last two change just after a knot.
        for knots, values in (
            (t, y),
            (np.r_[t[0], np.nextafter(t, np.inf)], np.r_[y, y[-1]]),
            (np.r_[t[0], np.nextafter(middles[1:], np.inf)], np.r_[y, y[-1]]),
        ):
            if fits(values[np.searchsorted(knots, probes, "right") - 1]):
                return _table(x, knots, values, "step", self._name)
        if fits((cubic := CubicSpline(t, y))(probes)):
            return self._polynomial(x, cubic)
        raise TypeError("interp1d is read if it is linear, cubic or in steps, and this is none")

    def _with_ends(self, x: Tracer, inside: Any) -> Any:
        """Add what interp1d gives past each end: a fill value, a straight line, or NaN."""
        reach = np.ptp(self.x)
        for end, sign in ((self.x[0], -1), (self.x[-1], 1)):
            try:
                near, far, farther = self._original(end + sign * reach * np.arange(1.0, 4.0))
            except ValueError:
                near = far = farther = np.nan
            if np.isnan(near) and len(self.x) > MOST_WRITTEN_OUT:
                continue  # a series warns if it is read there
            if np.isclose(far - near, farther - far, 1e-9, 1e-12 * abs(far), equal_nan=True):
                line = (x - end - sign * reach) * (np.nan_to_num(far - near) * sign / reach) + near
                inside = apply("where", x > end if sign > 0 else x < end, line, inside)
        return inside
