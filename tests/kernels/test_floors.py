"""States that are tiny beside the others, sink out of range, or end as noise."""

import math
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erfcx

import sweepcube as sc
from sweepcube.solve.accuracy.check import check_rows
from sweepcube.study.study import plan_of
from tests.support.notices import notices
from tests.support.references import mittag_leffler
from tests.support.studies import flag, one_run, scalar_model


def sweep(model, end, outputs, solver=None, **values):
    vary = {name: {"values": list(given)} for name, given in values.items()}
    study = {"model": model, "vary": vary, "time": {"end": end}, "outputs": outputs}
    return sc.run({**study, "solver": solver or {}}, workers=1)


def secreting(feed="p * N"):
    return {
        "parameters": {"p": 1e-18, "d": 2},
        "initial": {"N": 1e6, "C": 0, "D": 0},
        "equations": {"N": "0.1 * N", "C": f"{feed} - d * C", "D": "d * C"},
    }


def secreted(p, d):
    return p * 1e6 * (math.exp(3) - np.exp(-30 * d)) / (0.1 + d)


def test_a_small_state_beside_a_large_one_is_right_with_no_check():
    cube = sweep(
        secreting(), 30, {"last": "final(C)"}, {"check": False}, p=[1e-30, 1e-18, 1e-13], d=[1, 10]
    )
    np.testing.assert_allclose(cube["last"], secreted(cube.p, cube.d), rtol=3e-6)


def test_a_small_dose_beside_a_large_state():
    model = {**secreting("0"), "events": [{"at": 1, "set": {"C": "C + 1e-12"}}]}
    assert one_run(model, 3, {"c": "final(C)"}).c / 1e-12 == pytest.approx(math.exp(-4), rel=1e-5)


def test_a_state_far_below_its_estimated_size_is_repaired_by_the_check():
    model = secreting("p * N + 1e-3 * (t > 99)")  # a feed that never comes
    outputs, rates = {"last": "final(C)"}, np.linspace(1, 10, 8)
    unchecked = sweep(model, 30, outputs, {"check": False}, p=[1e-20], d=rates)
    assert abs(unchecked["last"] / secreted(1e-20, unchecked.d) - 1).max() > 0.05
    cube = sweep(model, 30, outputs, p=[1e-20], d=rates)
    np.testing.assert_allclose(cube["last"], secreted(1e-20, cube.d), rtol=1e-3)


def test_the_advice_for_such_a_state_is_an_atol_that_works():
    model, outputs = secreting("p * N + 1e-3 * (t > 99)"), {"last": "final(C)"}
    study = sc.Study(model=model, time={"end": 30}, outputs=outputs, solver={"method": "dop853"})
    problem = plan_of(study).problem
    advice = check_rows(problem, np.empty((0, 1)), 1).notice.text
    atol = float(advice.split("atol = ")[1].split(",")[0])
    last = one_run(model, 30, outputs, atol=atol)["last"]
    assert last / secreted(1e-18, 2) == pytest.approx(1, rel=1e-5)


def test_a_state_that_holds_only_round_off_sets_off_nothing():
    model = {
        "parameters": {"k": 1},
        "initial": {"y": 1, "gap": 0},
        "equations": {"y": "-k * y", "gap": "(y + 0.1) * 3 - 3 * y - 0.3"},
    }
    cube = sweep(model, 5, {"gap_end": "final(gap)"}, k=[0.5, 1, 2])
    assert abs(cube.gap_end).max() < 1e-13 and sc.info(cube)["solver"]["check"] is True


def test_a_small_caputo_state_and_a_seed_that_multiplies():
    model = {
        "order": 0.5,
        "initial": {"N": 1e9, "C": 0, "I": 0},
        "equations": {"N": "-0.01 * N", "C": "1e-9 - 3 * C", "I": "I + 1e-9 * (t > 5)"},
    }
    run = sc.simulate(model, 30, check=False)
    np.testing.assert_allclose(run.C, 1e-9 / 3 * (1 - erfcx(3 * np.sqrt(run.time))), rtol=1e-5)
    assert run.I[-1] == pytest.approx(1e-9 * (erfcx(-5) - 1), rel=1e-4)


BIRTHS = {
    "parameters": {"b": 0.5, "mu": 4e-5},
    "initial": {"S": 1, "I": 1e-7},
    "equations": {"S": "mu * (1 - S) - b * S * I", "I": "(b * S - 0.20004) * I"},
}


def by_logarithm(b, mu=4e-5):
    """The last S, and the lowest log10 of I."""

    def rates(_, y):
        return [mu * (1 - y[0]) - b * y[0] * math.exp(y[1]), b * y[0] - 0.20004]

    start = [1, math.log(1e-7)]
    y = solve_ivp(rates, (0, 36500), start, "DOP853", rtol=1e-11, atol=1e-12, max_step=20).y
    return y[0, -1], y[1].min() / math.log(10)


@pytest.mark.parametrize("method", ["auto", "rodas4", "radau"])
def test_a_wave_after_a_trough_is_right_or_fails_for_that_reason(method):
    with notices("failed-runs") as said:
        cube = sweep(
            BIRTHS, 36500, {"s": "final(S)"}, {"check": False, "method": method}, b=[0.5, 0.8, 1.4]
        )
    assert re.search(r"2 inaccurate \(a state falls below 1e-200", said["failed-runs"])
    lasts, depths = np.transpose([by_logarithm(b) for b in cube.b.values])
    np.testing.assert_array_equal(cube.status != 0, depths < -200)
    assert cube.s[2] == pytest.approx(lasts[2], rel=1e-4)


def test_a_state_that_sinks_for_good_succeeds():
    last, depth = by_logarithm(0.5, mu=1e-6)
    cube = sweep(BIRTHS, 36500, {"s": "final(S)"}, mu=[1e-6])
    assert depth < -1000 and cube.s.item() == pytest.approx(last, rel=1e-5)


@pytest.mark.parametrize(
    ("light", "shape", "solver"),
    [
        ("max(0, sun)", lambda sun: max(0, sun), {}),
        # A dusk that is smooth is followed through 200 decades, which takes many steps.
        (
            "exp(-0.3 / max(1e-9, sun))",
            lambda sun: math.exp(-0.3 / max(1e-9, sun)),
            {"max_steps": 10**6},
        ),
    ],
)
def test_chemistry_that_stops_each_night(light, shape, solver):
    model = {
        "parameters": {"J": 0.01},
        "initial": {"NO": 0, "NO2": 20, "O": 0, "O3": 30},
        "define": {
            "sun": "sin(2 * pi * t / 86400)",
            "split": f"J * {light} * NO2",
            "back": "4e-4 * NO * O3",
        },
        "equations": {
            "NO": "split - back",
            "NO2": "back - split",
            "O": "split - 7e4 * O",
            "O3": "7e4 * O - back",
        },
    }
    cube = sweep(model, 194400, {"noon": "final(O3)"}, solver, J=np.linspace(0.002, 0.02, 16))
    # At noon the light stands still, so J (20 - x) = 4e-4 x (30 + x), where x is NO.
    ratio = cube.J * shape(1) / 4e-4
    x = (np.sqrt((30 + ratio) ** 2 + 80 * ratio) - (30 + ratio)) / 2
    np.testing.assert_allclose(cube.noon, 30 + x, rtol=1e-5)


def test_an_effect_that_has_washed_out_fails_no_run():
    model = {
        "parameters": {"ke": 0.1, "n": 2},
        "initial": {"G": 100, "C": 0},
        "equations": {"G": "-G", "C": "G / 10 - ke * C"},
    }
    outputs = {"effect": "final(C^n / (1 + C^n))"}
    cube = sweep(model, 240, outputs, ke=np.linspace(0.1, 0.5, 9), n=[1, 1.5, 3])
    exact = (10 / (1 - cube.ke) * np.exp(-240 * cube.ke)) ** cube.n
    np.testing.assert_allclose(cube.effect, exact, atol=1e-10, rtol=0)
    assert sc.info(cube)["solver"]["check"] is True


def test_caputo_elimination_at_a_constant_rate():
    model = scalar_model("-0.15 * (y > 0)", 1, 0.9)
    outputs = {"low": "first_time(y < 0.01)", "last": "final(y)"}
    cube = sweep(model, 48, outputs)
    assert cube.low.item() == pytest.approx((0.99 * math.gamma(1.9) / 0.15) ** (1 / 0.9), rel=1e-6)
    assert abs(cube["last"].item()) < 1e-8 and sc.info(cube)["solver"]["check"] is True
    with notices("failed-runs"):  # after 64 flips, of up to 100 graded steps each
        named = one_run(model, 48, outputs, method="collocation", max_steps=10_000)
    assert flag(named.status) == "endless_switching"


def test_a_peak_that_sliding_fixes_gets_no_warning():
    model = {
        "initial": {"S": 0.999, "I": 0.001},
        "define": {"new": "where(I > 0.05, 0.05, 0.4) * S * I"},
        "equations": {"S": "-new", "I": "new - 0.1 * I"},
    }
    cube = sweep(model, 300, {"top": "peak(I)"}, order=[0.5, 0.7, 0.9, 1])
    np.testing.assert_allclose(cube.top, 0.05, rtol=3e-6)
    assert not cube.attrs.get("accuracy_warning")


def test_known_switches_add_to_the_step_limit():
    starts, order = np.arange(0, 8760, 8), 0.555
    model = scalar_model("R - 1.5 * y", 0, order, R=0)
    model["events"] = [
        {"at": 0, "every": 8, "set": {"R": "1000"}},
        {"at": 0.1, "every": 8, "set": {"R": "0"}},
    ]
    outputs = {"last": "final(y)", "top": "peak(y)"}
    on, off = (mittag_leffler(order, 1.5 * (8760 - starts - lag) ** order) for lag in (0, 0.1))
    run = one_run(model, 8760, outputs, rtol=1e-7)
    assert run["last"] == pytest.approx(1000 / 1.5 * (off - on).sum(), rel=1e-5)
    with notices("failed-runs"):
        one_run(model, 8760, outputs, rtol=1e-7, max_steps=99_999)


def test_a_stiff_state_at_the_bottom_does_not_shorten_the_steps():
    model = {
        "parameters": {"k": 1e4},
        "initial": {"x": 1, "y": 1},
        "equations": {"x": "-k * (1.5 + sin(t)) * x", "y": "-y / 100"},
    }
    cube = sweep(model, 200, {"last": "final(y)"}, k=[1e4, 1e6])
    np.testing.assert_allclose(cube["last"], math.exp(-2), rtol=1e-5)


@pytest.mark.parametrize(
    "infection",
    ["b * S * (I + iota)", "b * S * I + 1e-30 * (t < 1)", "1e9 * S * (1 - exp(-b * I / 1e9))"],
)
def test_a_trough_is_followed_however_infection_is_written(infection):
    model = {
        "parameters": {"b": 1.4, "iota": 0},
        "initial": {"S": 1, "I": 1e-7},
        "flows": {"new": f"S -> I: {infection}", "out": "I -> : 0.20004 * I"},
        "equations": {"S": "4e-5 * (1 - S)"},
    }
    run = one_run(model, 36500, {"s": "final(S)"})
    assert run.s == pytest.approx(by_logarithm(1.4)[0], rel=1e-4)


def test_a_state_that_has_decayed_keeps_its_digits_or_is_flagged():
    model = {
        "parameters": {"ka": 1, "k": 0.3},
        "initial": {"A": 100, "C": 0},
        "flows": {"absorbed": "A -> C: ka * A", "cleared": "C -> : k * C"},
    }
    cube = sweep(model, 72, {"y": "log(final(C))"}, ka=[0.5, 5, 500], k=[0.05, 1])
    ka, k = cube.ka, cube.k
    exact = np.log(100 * ka / (ka - k) * (np.exp(-72 * k) - np.exp(-72 * ka)))
    np.testing.assert_allclose(cube.y, exact, atol=1e-5, rtol=0)
    with pytest.warns(sc.SweepcubeWarning):  # exp(-36000) is no double
        assert sweep(model, 72, {"y": "log(final(A))"}, ka=[500]).status.item()


def test_a_state_that_plunges_and_recovers_is_solved_again():
    model = {
        "initial": {"x": 1, "foe": 2000},
        "equations": {"x": "(20 - foe) * x", "foe": "-10 * foe"},
    }
    run = one_run(model, 10, {"last": "final(x)"})  # it falls by 190 factors of e
    assert run["last"] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("pull", ["1 - x", "tanh(2 - x) - tanh(1)"])
def test_a_state_that_round_off_drives_is_let_go(pull):
    model = {"initial": {"x": 2, "v": 1}, "equations": {"x": "v", "v": f"{pull} - 3 * v"}}
    run = one_run(
        model, 400, {"x_end": "final(x)", "v_end": "final(v)"}, max_steps=2000, check=True
    )
    assert run.x_end == pytest.approx(1, abs=1e-9) and abs(run.v_end) < 1e-9


@pytest.mark.slow
def test_an_outlier_that_is_right_sets_off_no_warning():
    model = {
        "parameters": {"kon": 100, "koff": 0.01, "D": 500},
        "initial": {"C": 0, "R": 2, "RC": 0},
        "events": [{"at": 0, "every": 28, "until": 84, "set": {"C": "C + D"}}],
        "flows": {"binding": "C + R -> RC: kon * C * R - koff * RC"},
        "equations": {"C": "-0.1 * C", "R": "1 - 0.5 * R", "RC": "-0.2 * RC"},
    }
    ranges = {"D": (1, 5000), "kon": (1, 1000), "koff": (1e-3, 1)}
    study = {
        "model": model,
        "vary": {k: {"dist": "loguniform", "low": a, "high": b} for k, (a, b) in ranges.items()},
        "design": {"kind": "lhs", "n": 128, "seed": 1},
        "time": {"end": 200},
        "outputs": {"last": "final(C)"},
    }
    assert sc.run(study).attrs["accuracy_warning"] == ""
