"""Caputo models with exact solutions: each is a model, its span, and the solution by state."""

import numpy as np

from tests.support.references import mittag_leffler
from tests.support.studies import scalar_model

SWITCHED_DECAY = scalar_model("-k * y + u * k * (t > s)", 1, "a", a=0.5, k=1, u=0.7, s=1.3)


def switched_decay(t, a, k, u=0.7, s=1.3):
    after = np.maximum(t - s, 0)
    return mittag_leffler(a, k * t**a) + u * (1 - mittag_leffler(a, k * after**a))


STIFF = {
    "order": 0.9,
    "initial": {"A": 100, "C": 0},
    "equations": {"A": "-400 * A", "C": "400 * A - 0.5 * C"},
}


def stiff(t):
    fast, slow = mittag_leffler(0.9, 400 * t**0.9), mittag_leffler(0.9, 0.5 * t**0.9)
    return {"A": 100 * fast, "C": 100 * 400 / 399.5 * (slow - fast)}


_POWERS = [0.3, 0.6, 0.9, 1.2, 1.5, 2.3]
MANY_POWERS = {
    "order": 0.3,
    "initial": {"y": 2},
    "define": {
        "u": "2 + " + " + ".join(f"t**{s}" for s in _POWERS),
        "Du": " + ".join(
            f"gammafn({s} + 1) / gammafn({s} + 0.7) * t**{s - 0.3:g}" for s in _POWERS
        ),
    },
    "equations": {"y": "Du - 3 * y + 0.8 * y * (1 - y**2) + 3 * u - 0.8 * u * (1 - u**2)"},
}
# Diethelm, Ford and Freed (2004).
POLYNOMIAL = scalar_model(
    "40320 / gammafn(9 - a) * t**(8 - a) - 3 * gammafn(5 + a/2) / gammafn(5 - a/2) * t**(4 - a/2)"
    " + 2.25 * gammafn(a + 1) + (1.5 * t**(a/2) - t**4)**3 - abs(y)**1.5",
    0,
    "a",
    a=0.5,
)
INTERVENTION = scalar_model(
    "t**0.3 / gammafn(1.3) - where(t > 1, 2 * (t - 1)**1.3 / gammafn(2.3), 0)", 0, 0.7
)
MIXED_ORDERS = {
    "order": {"x": 0.4, "y": 0.85},
    "initial": {"x": 1, "y": 2, "z": 0},
    "equations": {
        "x": "gammafn(2.5) / gammafn(2.1) * t**1.1 + y * z - (2 + t**0.85) * t**2",
        "y": "gammafn(1.85) + 50 * (2 + t**0.85 - y) + sin(x) - sin(1 + t**1.5)",
        "z": "2 * t + x - 1 - t**1.5",
    },
}
NOT_LIPSCHITZ = {
    "order": {"x": 0.5, "y": 0.2, "z": 0.6},
    "initial": {"x": 1, "y": 0.5, "z": 0.3},
    "equations": {
        "x": "(((y - 0.5) * (z - 0.3))**(1/6) + sqrt(t)) / sqrt(pi)",
        "y": "gammafn(2.2) * (x - 1)",
        "z": "gammafn(2.8) / gammafn(2.2) * (y - 0.5)",
    },
}
BRUSSELATOR = {
    "order": {"v": 0.3, "y": 0.8},
    "initial": {"x": 1.2, "v": 1, "y": 2.8},
    "equations": {"x": "v", "v": "1 - 4 * x + x**2 * y", "y": "3 * x - x**2 * y"},
}

EXACT = {
    "stiff": (STIFF, 24, stiff),
    "many powers": (MANY_POWERS, 8, lambda t: {"y": 2 + sum(t**s for s in _POWERS)}),
    "polynomial": (POLYNOMIAL, 1, lambda t: {"y": t**8 - 3 * t**4.25 + 2.25 * t**0.5}),
    "intervention": (INTERVENTION, 2, lambda t: {"y": t - np.maximum(t - 1, 0) ** 2}),
    "relaxation": (
        scalar_model("-10 * y", 1, 0.8),
        5,
        lambda t: {"y": mittag_leffler(0.8, 10 * t**0.8)},
    ),
    "constant rate": (scalar_model("gammafn(1.2)", 1, 0.2), 50, lambda t: {"y": 1 + t**0.2}),
    "mixed orders": (MIXED_ORDERS, 2, lambda t: {"x": 1 + t**1.5, "y": 2 + t**0.85, "z": t**2}),
}
