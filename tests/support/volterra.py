"""A slow reference solver for Caputo models, which shares no code or idea of history with ours.

f is a polynomial of degree 9 through Gauss nodes on each interval of a fixed, graded mesh. The
whole past is integrated against the true kernel, by Gauss-Legendre or Gauss-Jacobi quadrature.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import optimize, special

_X = legendre.leggauss(10)[0]
_FAR_X, _FAR_W = legendre.leggauss(24)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_X, 9))


def _basis(u):
    """The Lagrange polynomials of the nodes, at points of (0, 1) or a little past it."""
    return legendre.legvander(2 * u - 1, 9) @ _TO_LEGENDRE


def _integral(a, low, x):
    """The integral from `low` to x of (x - u)^(a - 1) / G(a) times each of those polynomials."""
    points, weights = special.roots_jacobi(6, a - 1, 0)
    half = (x[:, None] - low) / 2
    return half**a / special.gamma(a) * (weights @ _basis(low + half * (1 + points)))


def _past(a, lengths, gaps):
    """Weights on (target, interval, node), for targets that lie `gaps` past each interval."""
    x = 1 + gaps / lengths
    u = (1 + _FAR_X) / 2
    weights = ((x[..., None] - u) ** (a - 1) * _FAR_W / 2) @ _basis(u) / special.gamma(a)
    near = x < 1.1
    beyond = (gaps / lengths)[near][:, None] / 2  # x - 1, without its rounding
    points, jacobi = special.roots_jacobi(6, a - 1, 0)
    last = beyond**a / special.gamma(a) * (jacobi @ _basis(1 + beyond * (1 + points)))
    weights[near] = _integral(a, 0, x[near]) - last
    return weights * lengths[:, None] ** a


class Volterra:
    """The solution of D^a y = f(t, y, side), where `side` is a time inside the present segment."""

    def __init__(self, f, y0, orders, stops, intervals=40, finest=1e-12):
        self._y0 = np.array(y0, dtype=float)
        self._orders = np.broadcast_to(orders, self._y0.shape).astype(float)
        self.starts, self._lengths, self._slopes = [], [], []
        own = np.array([_integral(a, 0, (1 + _X) / 2) for a in self._orders])
        y = np.tile(self._y0, (len(_X), 1))
        for begin, stop in zip([0, *stops], stops, strict=False):
            count = int(np.ceil(intervals * (stop - begin) / stops[-1]))
            graded = 0.4 ** np.arange(int(np.log(finest) / np.log(0.4)), 0, -1)
            edges = np.concatenate([[0], graded, np.arange(1, count + 1)]) * (stop - begin) / count
            for offset, h in zip(edges, np.diff(edges), strict=False):
                times, side = begin + offset + h * (1 + _X) / 2, (begin + stop) / 2
                known = self._known(len(self._lengths), h * (1 + _X) / 2)
                y = self._settle(lambda y, t=times, s=side: f(t, y.T, s), known, own, h, y)
                self.starts.append(begin + offset)
                self._lengths.append(h)
                self._slopes.append(self._rates(f(times, y.T, side)))

    @staticmethod
    def _rates(values):
        return np.array([np.broadcast_to(value, _X.shape) for value in values])

    def _settle(self, f, known, own, h, guess):
        def image(y):
            return known + h**self._orders * np.einsum("ijk,ik->ji", own, self._rates(f(y)))

        size = np.abs(guess).max(axis=0) + np.abs(known).max(axis=0)
        size = np.maximum(size, 1e-9 * size.max())

        def residual(x):
            y = (x.reshape(guess.shape) - 3) * size  # away from 0, where differences have no scale
            return ((image(y) - y) / size).ravel()

        found = optimize.root(residual, (3 + guess[-1] / size + 0 * guess).ravel(), tol=1e-14)
        x = found.x.reshape(guess.shape)
        if not np.abs(found.fun).max() < 1e-7:
            raise ArithmeticError("the reference did not converge")
        return (x - 3) * size

    def _known(self, count, offsets):
        """What the first `count` intervals give, at these times after their end."""
        known = np.tile(self._y0, (len(offsets), 1))
        if count:
            lengths, slopes = np.array(self._lengths[:count]), np.array(self._slopes[:count])
            gaps = offsets[:, None] + np.append(np.cumsum(lengths[:0:-1])[::-1], 0)
            for a in set(self._orders):
                states = self._orders == a
                weights = _past(a, lengths, gaps)
                known[:, states] += np.einsum("tnk,nik->ti", weights, slopes[:, states])
        return known

    def __call__(self, t):
        """The states at one time."""
        n = max(int(np.searchsorted(self.starts, t)) - 1, 0)
        h, offset = self._lengths[n], np.array([t - self.starts[n]])
        own = np.array([h**a * _integral(a, 0, offset / h)[0] for a in self._orders])
        return self._known(n, offset)[0] + (own * self._slopes[n]).sum(axis=1)
