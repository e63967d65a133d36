"""The built-in models' equations, written again by hand for other solvers.

They use arithmetic alone, so the benchmarks can give them to JAX, heyoka and Numba too.
"""

import numpy as np

SEITRV_START = [8998505.0, 1000.0, 475.0, 10.0, 10.0, 10000.0]
SEITRV_VARIED = {"f0": 3.11e-8, "g0": 2e-10, "l0": 1.03e-8, "r": 1.01e-4, "epsilon": 1 / 7}


LOCKDOWN = {
    "order": "a",
    "parameters": {"a": 0.9, "start": 17.3, "days": 30.6},
    "initial": {"S": 999, "I": 1},
    "define": {"infection": "0.5 * S * I / 1000 * where(start <= t < start + days, 0.4, 1)"},
    "equations": {"S": "-infection", "I": "infection - 0.1 * I"},
}


def seitrv(y, p):
    """`p` holds the values of SEITRV_VARIED."""
    S, E, I, T, R, V = y[0], y[1], y[2], y[3], y[4], y[5]
    f0, g0, l0, r, epsilon = p[0], p[1], p[2], p[3], p[4]
    delta, tau, rho = 3.01e-5, 1.8887e-7, 1 / 15
    force = f0 * E / (1 + r * E) + g0 * I / (1 + r * I) + 1.3e-9 * T / (1 + r * T)
    infection = S * (force + l0 * V / (1 + r * V))
    return (
        271.23 - infection - delta * S,
        infection - (epsilon + delta) * E,
        epsilon * E - (tau + 0.01 + delta) * I,
        tau * I - (rho + 1.7826e-5 + delta) * T,
        rho * T - delta * R,
        2.3 * E - V,
    )


def lockdown(start, days):
    """The rates of LOCKDOWN, for `volterra.Volterra`."""

    def rates(t, y, side):
        infection = 0.5 * y[0] * y[1] / 1000 * (0.4 if start < side < start + days else 1)
        return -infection, infection - 0.1 * y[1]

    return rates


def sir(t, y, beta=0.3, gamma=0.1, N=1000):
    infection = beta * y[0] * y[1] / N
    return [-infection, infection - gamma * y[1], gamma * y[1]]


def inverse_laplace(transform, t):
    """At times t > 0, within about 1e-13, for a transform that is singular only at s <= 0.

    Talbot's contour, as in Trefethen, Weideman and Schmelzer, BIT 46 (2006) 653-670.
    """
    angle, t = (np.arange(14) + 0.5) * np.pi / 14, np.asarray(t, dtype=float)
    s = 28 * (0.5017 * angle / np.tan(0.6407 * angle) - 0.6122 + 0.2645j * angle)
    turn = 0.5017 / np.tan(0.6407 * angle) - 0.5017 * 0.6407 * angle / np.sin(0.6407 * angle) ** 2
    return 2 / t * (np.exp(s) * transform(s / t[..., None]) * (turn + 0.2645j)).imag.sum(axis=-1)


def mittag_leffler(a, x):
    """E_a(-x), for x >= 0."""
    a, x = np.asarray(a)[..., None], np.asarray(x)[..., None]
    return inverse_laplace(lambda s: s ** (a - 1) / (s**a + x), 1)
