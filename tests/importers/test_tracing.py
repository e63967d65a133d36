import copy
import dataclasses
import functools
import math
import random
import types
from math import cos, pi

import numba
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from scipy.integrate import solve_ivp
from scipy.interpolate import PchipInterpolator, interp1d

import sweepcube as sc
from sweepcube.expr.numeric import evaluate
from sweepcube.model.model import system_of
from tests.support.notices import notices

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
@pytest.mark.slow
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
        (lambda t, y: y * math.erf(t), r"at line \d+, .*erf\(t\).*plain number"),
        (lambda t, y: y * sum(range(int(t))), "a loop runs"),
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


def sis(I, t, beta, gamma):
    return beta * I * (1 - I) - gamma * I


def nameless(a, b, beta, gamma):
    return sis(a, b, beta, gamma)


def test_odeints_order():
    values = {"beta": 0.5, "gamma": 0.2}
    exact = 0.6 / (1 + 59 * math.exp(-0.3 * 50))
    for function, tfirst in ((sis, None), (sis, False), (nameless, False)):
        model = sc.Model.from_function(function, {"I": 0.01}, values, tfirst=tfirst)
        assert sc.simulate(model, 50).I[-1] == pytest.approx(exact, 1e-6)
    by_structure = sc.Model.from_function(lambda a, b, p: unpacking(b, a, p), START, VALUES)
    assert by_structure.to_dict()["equations"]["S"] == "-beta * S * I"


def test_a_swapped_order_is_caught():
    with pytest.raises(sc.SweepcubeError, match="tfirst=True swaps them"):
        sc.Model.from_function(sis, {"I": 0.01}, VALUES, tfirst=True)
    for function, values, tfirst, finding in (
        (nameless, VALUES, None, "written for odeint, that is wrong"),
        (nameless, VALUES, True, "With tfirst=True, no rate depends on a state"),
        (lambda a, b: -a * np.sin(b), {}, None, "Confirm or change that"),
    ):
        with notices("argument-order") as texts:
            sc.Model.from_function(function, {"I": 0.01}, values, tfirst=tfirst)
        assert finding in texts["argument-order"]


def test_names_in_another_order_get_a_warning():
    with notices("swapped-names") as texts:
        sc.Model.from_function(unpacking, START, {"gamma": 0.1, "beta": 0.5})
        sc.Model.from_function(with_math, {"I": 0.1, "S": 0.9}, VALUES)
    parameters, states = texts["swapped-names"].splitlines()
    assert "gamma is given beta" in parameters and "`parameters`" in parameters
    assert "S is given I" in states and "`initial`" in states


def test_two_values_of_one_name_become_one_parameter():
    slow, fast = {"k": 1.0}, {"k": 2.0}
    with notices("merged-parameter"):
        model = sc.Model.from_function(lambda t, y: -slow["k"] * y - fast["k"], {"x": 1}, {"k": 3})
    assert model.to_dict()["equations"] == {"x": "-k * x - k"}


def rates_of(model, t, y, **parameters):
    point = {**model.parameters, **parameters, **dict(zip(model.states, y, strict=True))}
    return np.array(evaluate(list(system_of(model).rates.values()), point, t))


rate, settings, log = 0.5, {"cut": 0.25}, []


class Base:
    def damping(self, t):
        return math.exp(-t / 200)


class Epidemic(Base):
    recovery = 0.1

    def damping(self, t):
        return super().damping(2 * t)

    def __init__(self):
        self.options, self.calls, self.out = types.SimpleNamespace(size=2.0), 0, np.zeros(2)

    @property
    def force(self):
        return rate * (1 - settings["cut"]) / self.options.size

    def rates(self, y, t):
        self.calls += 1
        self.infection = self.force * self.damping(t) * y[0] * y[1]
        log.append(t)
        print(f"{t:.1f}")
        self.out[:] = -self.infection, self.infection - self.recovery * y[1]
        return self.out


def test_globals_attributes_and_closures_become_parameters_and_stay_untouched(capsys):
    epidemic, scale = Epidemic(), 1.0
    before = copy.deepcopy(vars(epidemic))
    values = {"rate": 0.4, "cut": 0.25, "size": 2, "recovery": 0.1, "scale": 1}
    model = sc.Model.from_function(lambda y, t: scale * epidemic.rates(y, t), START, values)
    np.testing.assert_equal(vars(epidemic), before)
    assert (log, rate, settings, capsys.readouterr().out) == ([], 0.5, {"cut": 0.25}, "")
    infection = 0.4 * 0.9 / 3 * math.exp(-0.07) * 0.6 * 0.2
    found = rates_of(model, 7, [0.6, 0.2], cut=0.1, size=3, recovery=0.3, scale=5)
    np.testing.assert_allclose(found, [-5 * infection, 5 * (infection - 0.06)])
    with pytest.raises(sc.SweepcubeError, match="no argument rat"):
        sc.Model.from_function(epidemic.rates, START, {"rat": 1})


class Lockdown:
    beta = 0.3

    def __call__(self, t, y):
        if t > 30:
            self.beta = 0.1
        return -self.beta * y


closed = False


def with_a_flag(t, y):
    global closed
    if y[1] > 0.5:
        closed = True
    elif y[1] < 1e-4:
        closed = False
    return -y * (0.1 if closed else 0.3)


def test_a_memory_is_refused():
    lockdown = Lockdown()
    for function, name in ((lockdown, "beta"), (with_a_flag, "closed")):
        with pytest.raises(sc.SweepcubeError, match=f"earlier calls .it assigns to {name}"):
            sc.Model.from_function(function, START)
    assert vars(lockdown) == {} and closed is False


def two_cases(t, y, beta=0.5):
    if beta < 0:
        raise ValueError("beta")
    if t < 30:
        b = beta
    elif t >= 30:
        b = beta / 2
    return -b * y


def dated(t, y, first=5.0):
    b = 1.0
    for day in range(10, 200, 10):
        if t > day:
            b *= 0.9
    for k in range(5):
        if t > first * k:
            b += 0.1
    return -b * y


def in_groups(t, y, n=2):
    y = y.reshape(n, -1).astype(float)
    y[y < 0] = 0
    out = [0] * n
    for i in range(n):
        out[i] = -y[i, 0] * (2 if (y > 0.8).any() else 1)
    return out


DAYS = np.arange(730.0)
DAILY = np.random.default_rng(0).uniform(0.5, 1, 730)
LISTED, FRAME = DAILY.tolist(), pd.DataFrame({"day": DAYS, "beta": DAILY})
SPARSE = sparse.csr_array([[0, 1], [2, 0]])
BY_AGE = np.column_stack([DAILY, DAILY[::-1]])


def through(interpolator):
    return lambda t, y: -float(interpolator(t)) * y


@pytest.mark.parametrize(
    ("function", "series"),
    [
        (two_cases, 0),
        (dated, 0),
        (in_groups, 0),
        (lambda t, y: SPARSE @ y * np.linalg.norm(y) * np.select([t < 30, t < 99], [1, 2], 3), 0),
        (lambda t, y: np.where(np.isfinite(y), y, 0), 0),
        (lambda t, y: -[1, 2, 3][min(int(t / 30), 2)] * y, 0),
        (lambda t, y: -np.interp(t, [0, 30, 30, 90], [1, 2, 0.5, 1]) * y, 0),
        (lambda t, y: -DAILY[int(t)] * y, 1),
        (lambda t, y: -LISTED[int(t - 3) % 365] * y, 1),
        (lambda t, y: -LISTED[math.floor(t - 3)] * y, 1),
        (lambda t, y: -BY_AGE[round(t)] * y + BY_AGE[int(t), 1], 2),
        (lambda t, y: -FRAME["beta"][int(t)] * y + FRAME.beta.iloc[int(t / 2)], 1),
        (lambda t, y: -np.interp(t, FRAME.day, FRAME.beta) * y, 1),
        (lambda t, y: -np.interp(t, DAYS // 2, DAILY) * y, 1),
        (lambda t, y: -interp1d(DAYS, DAILY)(t) * y, 1),
        *((through(interp1d(DAYS, DAILY, kind)), 1) for kind in ("previous", "next", "nearest")),
        (through(interp1d([9, 20, 50], [1, 3, 2], fill_value="extrapolate")), 0),
        (through(interp1d([9, 20, 50], [1, 3, 2], bounds_error=False, fill_value=(4, 5))), 0),
        (through(interp1d(DAYS, DAILY, "cubic")), 5),
        (through(PchipInterpolator(DAYS, DAILY)), 5),
    ],
)
def test_what_people_write(function, series):
    model = sc.Model.from_function(function, START)
    assert len(model.to_dict().get("series", {})) == series
    generator = np.random.default_rng(1)
    for t in [0, 30, *generator.uniform(0, 300, 20)]:
        y = generator.uniform(-0.5, 1, 2)
        np.testing.assert_allclose(rates_of(model, t, y), function(t, y.copy()), 1e-10)


@pytest.mark.slow
def test_what_becomes_a_parameter():
    assert np.isnan(rates_of(sc.Model.from_function(two_cases, START), 1, [1, 1], beta=-1)).all()
    assert "n" not in sc.Model.from_function(in_groups, START).parameters
    listed = sc.Model.from_function(lambda t, y, k: -k * y, START, {"k": [1, 2]})
    assert rates_of(listed, 0, [3, 5], k_1=4).tolist() == [-3, -20]

    def by_day(t, y, beta):
        return -beta[int(t)] * y

    short = sc.Model.from_function(by_day, START, {"beta": [1, 2, 3]})
    assert rates_of(short, 1.5, [1, 1], beta_1=7).tolist() == [-7, -7]
    long = sc.Model.from_function(by_day, START, {"beta": LISTED})
    assert list(long.parameters) == ["S_init", "I_init"]
    assert sc.simulate(long, 20).S[-1] == pytest.approx(0.9 * np.exp(-DAILY[:20].sum()), 1e-6)


def in_windows(t, y, k=0.5):
    return -k * y if t < 10 else (-y if 10 <= t < 20 else 0 * y)


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (in_windows, "where(t < 10, -k * S, where(10 <= t, where(t < 20, -S, 0), 0))"),
        (lambda t, y, k=0.5: -k * y * (y > 0.3), "where(0.3 < S, -k * S, 0)"),
        (lambda t, y, k=0.5: -k * y * y.max(), "where(I <= S, -k * S * S, -k * S * I)"),
        (lambda t, y, k=0.5: -k * np.trunc(t) * y, "-k * where(t < 0, -floor(-t), floor(t)) * S"),
    ],
)
def test_the_text_is_that_of_the_first_release(function, text):
    assert sc.Model.from_function(function, START).to_dict()["equations"]["S"] == text


def test_a_mask_of_many_states_takes_no_branches():
    model = sc.Model.from_function(lambda t, y: y * (y > 3), {f"x{i}": 1 for i in range(12)})
    assert model.to_dict()["equations"]["x0"] == "x0 * (3 < x0)"


@pytest.mark.parametrize(
    "function",
    [
        lambda t, y, k: -np.interp(t, DAYS[:40], k * DAILY[:40]) * y,
        lambda t, y, k: -np.interp(t, k + DAYS[:40], DAILY[:40]) * y,
        lambda t, y, k: -(k * DAILY[:40])[int(t) % 40] * y,
    ],
)
def test_a_parameter_in_a_long_table_stays_one(function):
    model, y = sc.Model.from_function(function, START, {"k": 0.5}), np.array([0.3, 0.4])
    np.testing.assert_allclose(rates_of(model, 7.2, y, k=3), function(7.2, y, 3))


@dataclasses.dataclass(unsafe_hash=True)
class Dose:
    size: float

    def __pow__(self, power):
        return self.size**power


class Doses(list):
    def total(self):
        return sum(self)


DOSE, DOSES, NONE = Dose(2.0), Doses([1.0, 2.0]), np.zeros(2)
BY_DOSE, MASKED = {DOSE: 3.0}, np.ma.array([1.0, 2.0], mask=[0, 1])


@pytest.mark.parametrize(
    "function",
    [
        lambda t, y: y * ((y > 0.3) + (y > 0.5)) + ((y > 0.3) ^ (y > 0.5)),
        lambda t, y: y * DOSE**2 * (2 if Dose(2.0) == DOSE else 1) * BY_DOSE[DOSE],
        lambda t, y: y * vars(DOSE)["size"] * dataclasses.asdict(DOSE)["size"],
        lambda t, y: y * dataclasses.replace(DOSE, size=t).size * copy.deepcopy(DOSE).size,
        lambda t, y: y * (1 + callable(DOSE) + 2 * (type(DOSE) is Dose) + 4 * (int is int)),
        lambda t, y: y * sum(value for key, value in BY_DOSE.items() if key is DOSE),
        lambda t, y: SPARSE.toarray() @ y * DOSES.total() * MASKED.sum() + np.arctan2(NONE, -1),
        lambda x, T: -T,
        lambda y, u: [u[1], -u[0] * y],
    ],
)
def test_what_the_first_release_read(function):
    y = np.array([0.4, 0.6])
    found = rates_of(sc.Model.from_function(function, START), 7.0, y)
    np.testing.assert_allclose(found, function(7.0, y))
