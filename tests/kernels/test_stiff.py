import math

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.special import erfcx

import sweepcube as sc
from sweepcube.solve.methods import METHODS
from tests.support.notices import notices
from tests.support.studies import flag, one_run, scalar_model

ROBERTSON = {
    "parameters": {"k": 3e7},
    "initial": {"a": 1, "b": 0, "c": 0},
    "equations": {
        "a": "-0.04 * a + 1e4 * b * c",
        "b": "0.04 * a - 1e4 * b * c - k * b**2",
        "c": "k * b**2",
    },
}
VAN_DER_POL = {
    "parameters": {"mu": 1000},
    "initial": {"x": 2, "v": 0},
    "equations": {"x": "v", "v": "mu * (1 - x**2) * v - x"},
}


def relaxation(a, k, t):
    """E_a(-k t^a), from its spectral integral (Gorenflo and Mainardi 1997)."""
    s, angle = k ** (1 / a) * t, a * math.pi

    def density(u):
        return (
            math.exp(-u)
            * u ** (a - 1)
            / ((u / s) ** (2 * a) + 2 * (u / s) ** a * math.cos(angle) + 1)
        )

    return math.sin(angle) / math.pi / s**a * quad(density, 0, np.inf, limit=200)[0]


BOTH = pytest.mark.parametrize(("method", "used"), [("auto", "radau"), ("rodas4", "rodas4")])


@BOTH
@pytest.mark.parametrize("end", [40, 1e5, 1e11])
def test_robertson_agrees_with_scipy(end, method, used):
    def rates(t, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-slow, slow - fast, fast]

    found = sc.simulate(ROBERTSON, end, save_every=end / 10, method=method)
    exact = solve_ivp(rates, (0, end), [1, 0, 0], "Radau", found.time, rtol=1e-10, atol=1e-22)
    assert found.attrs["method"] == used
    np.testing.assert_allclose(found.to_dataarray(), exact.y, rtol=2e-6, atol=1e-12)


@BOTH
def test_van_der_pol_agrees_with_scipy(method, used):
    found = sc.simulate(VAN_DER_POL, 3000, save_every=100, method=method)
    exact = solve_ivp(
        lambda t, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]],
        (0, 3000),
        [2, 0],
        "Radau",
        found.time,
        rtol=1e-10,
        atol=1e-12,
    )
    assert found.attrs["method"] == used
    np.testing.assert_allclose(found.x, exact.y[0], rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "radau"])
def test_a_slaved_state_is_right_between_long_steps(method):
    model = {"initial": {"y": 2, "s": 0}, "equations": {"y": "-1e9 * (y - 2 - sin(s))", "s": "1"}}
    found = sc.simulate(model, 20, save_every=0.01, method=method)
    np.testing.assert_allclose(found.y, 2 + np.sin(found.time), rtol=1e-6)


def test_the_stiff_caputo_problem():
    run = one_run(scalar_model("-10 * y", 1, 0.8), 5, {"y": "final(y)"}, step=1 / 8)
    assert flag(run.method) == "collocation"
    assert run.y == pytest.approx(0.006224923, rel=1e-6)
    assert relaxation(0.8, 10, 5) == pytest.approx(0.006224923, rel=1e-6)


@pytest.mark.parametrize("a", [0.3, 0.8, 1.0])
def test_a_very_stiff_decay_does_not_overshoot(a):
    run = one_run(
        scalar_model("-1e8 * y", 1, a), 1, {"low": "trough(y)"}, method="abm-implicit", step=0.1
    )
    assert abs(run.low) < 1e-6


def test_implicit_order_of_convergence():
    model = scalar_model("-y", 1, 0.5)
    ends = [
        one_run(model, 1, {"y": "final(y)"}, method="abm-implicit", step=1 / n).y
        for n in (512, 1024)
    ]
    errors = np.abs(np.array(ends) - erfcx(1))
    assert math.log2(errors[0] / errors[1]) == pytest.approx(
        METHODS["abm-implicit"].order(0.5), abs=0.1
    )


def test_an_epidemic_too_fast_for_its_step_is_solved_again_and_not_turned_negative():
    outputs, fast = {"I": "final(I)", "low": "trough(I)"}, {"a": 0.9, "beta": 30}
    run = one_run("sir", 20, outputs, fast, step=0.25)
    reference = one_run("sir", 20, outputs, fast, method="abm", step=2e-4)
    assert flag(run.method) == "collocation"
    np.testing.assert_allclose([run.I, run.low], [reference.I, 1], rtol=2e-3)
    with notices("failed-runs"):
        one_run("sir", 20, outputs, fast, method="abm-implicit", step=0.25)


@pytest.mark.parametrize("a", [1, 0.7])
def test_a_sweep_with_a_tenth_of_stiff_runs(a):
    rates = np.linspace(0.2, 1, 200)
    stiff = np.arange(200) % 10 == 3
    rates[stiff] = np.geomspace(1e4, 1e9, 20)

    def sweep(values):
        return sc.run(
            {
                "model": scalar_model("-k * (y - 1)", 2, a, k=1),
                "vary": {"k": {"values": values}},
                "time": {"end": 10, "save_every": 5},
                "solver": {"step": 0.005} if a < 1 else {},
                "outputs": {"y": "y"},
            }
        ).drop_vars("run")

    cube = sweep(rates)
    exact = [[math.exp(-k * t) if a == 1 else relaxation(a, k, t) for t in (5, 10)] for k in rates]
    np.testing.assert_allclose(cube.y[:, 1:], 1 + np.array(exact), rtol=1e-6 if a == 1 else 1e-5)
    expected = ("taylor", "radau") if a == 1 else ("abm", "collocation")
    assert [flag(method) for method in cube.method] == [expected[int(s)] for s in stiff]
    xr.testing.assert_equal(cube.isel(run=~stiff), sweep(rates[~stiff]))
    xr.testing.assert_equal(cube.isel(run=[13]), sweep(rates[[13]]))


@pytest.mark.parametrize("order", [1, 0.7])
def test_a_true_blow_up_is_not_rescued(order):
    with notices("failed-runs"):
        solver = {"step": 0.1} if order < 1 else {}
        assert np.isnan(one_run(scalar_model("y**2", 1, order), 3, {"y": "final(y)"}, **solver).y)


def test_a_state_that_is_only_round_off_does_not_fail_a_stiff_run():
    model = {
        "order": 0.9,
        "initial": {"y": 1, "z": 0},
        "equations": {"y": "-100 * y", "z": "y * 0.3 + y * 0.7 - y"},
    }
    run = one_run(model, 10, {"y": "final(y)"}, step=0.1)
    assert run.y == pytest.approx(relaxation(0.9, 100, 10), rel=0.01)


@pytest.mark.parametrize("rtol", [1e-4, 1e-8])  # dopri5, dop853
def test_stiffness_is_noticed_in_a_large_model_too(rtol):
    """Every x follows z = exp(-t) closely: x = (k exp(-t) - exp(-k t)) / (k - 1)."""
    names = [f"x{i}" for i in range(13)]
    model = {
        "initial": dict.fromkeys(["z", *names], 1),
        "equations": {"z": "-z", **{name: f"1e4 * (z - {name})" for name in names}},
    }
    # An explicit method would finish within this limit, so only stiffness makes it give up.
    run = one_run(model, 5, {"last": "final(x12)"}, rtol=rtol, max_steps=10**6)
    assert flag(run.method) == "radau"
    assert run["last"].item() == pytest.approx(1e4 / 9999 * np.exp(-5), rel=rtol)


@pytest.mark.slow
@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-9, 1e-12])
def test_a_large_sparse_network_agrees_with_its_matrix_exponential(rtol):
    generator, size = np.random.default_rng(1), 40
    matrix = np.zeros((size, size))
    for source, target in [*enumerate(range(1, size)), *generator.integers(size, size=(30, 2))]:
        matrix[[target, source], source] += np.array([1, -1]) * 10 ** generator.uniform(-1, 4)
    sums = [" + ".join(f"{float(row[j])!r} * x{j}" for j in row.nonzero()[0]) for row in matrix]
    model = {
        "parameters": {"c": 1},
        "initial": {f"x{i}": float(i == 0) for i in range(size)},
        "equations": {f"x{i}": f"c * ({terms})" for i, terms in enumerate(sums)},
    }
    study = {
        "model": model,
        "time": {"end": 50, "save_every": 10},
        "solver": {"rtol": rtol, "check": False},
        "outputs": {name: name for name in model["equations"]},
    }
    speeds = np.geomspace(0.5, 2, 11)
    cube = sc.run({**study, "vary": {"c": {"values": speeds}}})
    found = cube[list(study["outputs"])].to_dataarray().transpose("run", "time", ...).values
    exact = expm(matrix * np.outer(speeds, cube.time)[..., None, None])[..., 0]
    # At the tightest tolerance, accuracy and not stability can be what limits the explicit steps.
    assert sc.info(cube)["methods"]["radau"] >= (11 if rtol > 1e-12 else 1)
    assert np.abs(found - exact).max() < max(rtol, 1e-10)  # the exponential is no better
    alone = sc.run({**study, "vary": {"c": {"values": speeds[[9]]}}})
    np.testing.assert_array_equal(alone.x7[0], cube.x7[9])


@pytest.mark.slow
@pytest.mark.parametrize(("entry", "end"), [(28, 500), (32, 30), (175, 1800)])
def test_stiff_biomodels_agree_with_libroadrunner(public_data, entry, end):
    roadrunner = pytest.importorskip("roadrunner")
    path = public_data / "sbml-stiff" / f"BIOMD{entry:010}.xml"
    found, runner = sc.simulate(path, end, save_every=end / 20), roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-16
    exact = np.transpose(runner.simulate(0, end, 21, [f"[{name}]" for name in found]))
    sizes = np.maximum(np.abs(exact).max(axis=1, keepdims=True), 1e-9 * exact.max())
    assert found.attrs["method"] == "radau"
    assert (np.abs(found.to_dataarray().values - exact) < 1e-6 * sizes).all()
