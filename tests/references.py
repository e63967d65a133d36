"""The built-in models' equations, written again by hand for other solvers.

They use arithmetic alone, so the benchmarks can give them to JAX, heyoka and Numba too.
"""

SEITRV_START = [8998505.0, 1000.0, 475.0, 10.0, 10.0, 10000.0]
SEITRV_VARIED = {"f0": 3.11e-8, "g0": 2e-10, "l0": 1.03e-8, "r": 1.01e-4, "epsilon": 1 / 7}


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


def sir(t, y, beta=0.3, gamma=0.1, N=1000):
    infection = beta * y[0] * y[1] / N
    return [-infection, infection - gamma * y[1], gamma * y[1]]
