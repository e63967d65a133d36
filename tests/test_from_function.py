import functools
import math
import random
from math import cos, pi

import numba
import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_ivp

import sweepcube as sc

START = {"S": 0.9, "I": 0.1}
VALUES = {"beta": 0.5, "gamma": 0.1}


def season(t):
    return 1 + 0.3 * cos(2 * pi * t / 7)


def with_math(t, y, beta, gamma=0.1):
    S, I = y
    infection = beta * season(t) * S * I * math.exp(-math.sqrt(I)) / math.log(9, 3)
    return -infection, float(infection) - gamma * max(I, 0.0) + 1e-3 * math.asin(I) * math.pow(S, 2)


def with_numpy(t, y, beta, gamma):
    out = np.zeros(2, dtype=float)
    y = np.maximum(np.asarray(y, dtype=float), 0)
    out[:] = np.array([-1, 1]) * beta * np.prod(y) * np.where(t < 9.5, 1.0, 0.3)
    out[1] -= gamma * np.clip(y[1], 0, 5) * np.interp(t, [3, 8, 12], [1, 2, 0.5])
    out += 0.01 * special.expit(-y.sum()) * np.array([[0, 1], [1, 0]]) @ np.log1p(y) * np.expm1(y)
    out *= np.tanh(1 + t)
    return out


def with_branches(t, y, beta, gamma):
    import math

    if 5 <= t < 12 and beta > 0:
        beta *= 0.2
    elif t % 7 > 5:
        gamma = math.sinh(gamma)
    return [-beta * y[0] * y[1], beta * y[0] * y[1] - (gamma if y[1] > 0.15 else 0) * y[1]]


def unpacking(t, y, p):
    beta, gamma = p
    return [-beta * y[0] * y[1], beta * y[0] * y[1] - gamma * y[1]]


def by_key(t, y, p):
    return unpacking(t, y, (p["beta"], p["gamma"]))


class Callable:
    def __call__(self, t, y, beta, gamma):
        return unpacking(t, y, (math.sin(beta), gamma))


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (with_math, (0.7, 0.1)),
        (with_numpy, (0.7, 0.1)),
        (with_branches, (0.7, 0.1)),
        (unpacking, ((0.7, 0.1),)),
        (by_key, ({"beta": 0.7, "gamma": 0.1},)),
        (lambda t, y, *p: unpacking(t, y, p), (0.7, 0.1)),
        (functools.partial(with_math), (0.7, 0.1)),
        (Callable(), (0.7, 0.1)),
        (
            numba.njit(lambda t, y, beta, gamma: np.array([-beta * y[0], math.exp(-gamma * y[1])])),
            (0.7, 0.1),
        ),
    ],
)
def test_a_traced_model_equals_solve_ivp_at_other_values(function, arguments):
    found = sc.simulate(
        sc.Model.from_function(function, START, VALUES), 20, parameters={"beta": 0.7}, rtol=1e-9
    )
    expected = solve_ivp(
        function,
        (0, 20),
        [0.9, 0.1],
        "RK45",
        found.time,
        args=arguments,
        rtol=1e-12,
        atol=1e-14,
        max_step=0.1,
    )
    np.testing.assert_allclose(found.to_dataarray(), expected.y, rtol=1e-6)
    assert math.exp(0) == 1 and np.zeros(1).dtype == float


def test_defaults_arrays_and_further_keys():
    def groups(t, y, contacts, gamma=0.25):
        return (1 - y) * (contacts @ y) - gamma * y

    inflows = {
        a: f"(1 - {a}) * (contacts_{i}_0 * u + contacts_{i}_1 * v)" for i, a in enumerate("uv")
    }
    table = {"infected": ["u", "v"], "new_infections": inflows}
    model = sc.Model.from_function(
        groups,
        {"u": 0.1, "v": 0},
        {"contacts": np.array([[1, 2], [2, 1]])},
        order=0.9,
        epidemic=table,
    )
    assert model.parameters["gamma"] == 0.25
    assert sc.analyze(model)["R0"] == pytest.approx(12)


def endless(t, y):
    while y[0] > 1e-3:
        y = y / 2
    return y


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda t, y: y * [1, 2, 3][int(t)], r"at line \d+, .*int\(t\).*plain number"),
        (lambda t, y: [special.j0(t), 0], "j0 is not in the expression language"),
        (lambda t, y: np.linalg.solve(np.eye(2), y), "cannot be traced"),
        (lambda t, y: y * random.random(), "anything random"),
        (lambda t, y: [0], "1 rates for 2 states"),
        (lambda t, y, beta, gamma: y, r"takes \(beta, gamma\)"),
        (lambda y: y, "the time and the states"),
        (endless, "a loop runs"),
    ],
)
def test_what_cannot_be_traced_is_explained(function, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.Model.from_function(function, START)
