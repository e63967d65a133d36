"""Ties, long tails, rare events and dependent inputs: the right index, or a warning."""

import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import sweepcube as sc
from tests.support.notices import notices
from tests.support.studies import ROOT, function, sir


def lognormal(sigma):
    return {"dist": "lognormal", "mu": 0, "sigma": sigma}


def table(outputs, **columns):
    vary = {name: {"values": values} for name, values in columns.items()}
    return sc.run(function(outputs, vary, {"kind": "table"}))


def test_delta_with_ties_in_inputs_and_output():
    vary = {"a": {"values": [0, 1]}, "b": {"low": 0, "high": 1, "num": 500}}
    outputs = {"step": "b > 0.5", "same": "a", "ramp": "max(b - 0.5, 0)", "stairs": "floor(20 * b)"}
    cube = sc.run(function(outputs, vary, {}))
    delta = sc.given_data(cube, methods="delta", resamples=4).delta
    # Fixing either moves half of the probability of a fair coin.
    np.testing.assert_allclose(delta.sel(output=["step", "same"]), [[0, 0.5], [0.5, 0]], atol=0.05)
    np.testing.assert_allclose(delta.sel(output=["ramp", "stairs"], parameter="a"), 0, atol=0.05)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("sigma", "n"), [(0.5, 1000), (1, 200), (1, 1000), (1, 8000), (2, 4000)])
def test_the_first_order_index_of_a_skewed_input_is_1_or_has_a_warning(sigma, n, seed):
    vary = {"a": lognormal(sigma), "b": [0, 1]}
    cube = sc.run(function({"y": "a"}, vary, {"kind": "lhs", "n": n, "seed": seed}))
    with warnings.catch_warnings(action="ignore"):
        found = sc.given_data(cube, methods="rbd-fast", resamples=2)
    if found.attrs["warnings"]:
        assert sigma >= 1 and "heavy tails" in found.attrs["warnings"]
    else:
        np.testing.assert_allclose(found.S1, [1, 0], atol=0.08)


def test_heavy_tails_are_warned_of_and_kept_and_the_logarithm_is_right():
    vary = {"a": lognormal(1.5), "b": lognormal(1), "c": lognormal(0.5)}
    outputs = {"y": "a * b * c", "logarithm": "log(a * b * c)"}
    cube = sc.run(function(outputs, vary, {"n": 1024, "seed": 11}))
    with notices("heavy-tails"):
        assert [sc.sobol(cube, "y").attrs["warnings"]] == sc.info(cube)["warnings"]
    exact = np.array([2.25, 1, 0.25]) / 3.5
    np.testing.assert_allclose(sc.sobol(cube, "logarithm").ST, exact, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_growth_does_not_stop_at_a_handful_of_events(seed):
    design = {"n": 256, "seed": seed, "tolerance": 0.2, "max_n": 2**16}
    cube = sc.run(function({"y": "a + b > 1.9"}, {"a": [0, 1], "b": [0, 1]}, design))
    with warnings.catch_warnings(action="ignore"):
        found = sc.sobol(cube)
    chance = 0.1**2 / 2
    exact = 1 - (0.1**3 / 3 - chance**2) / (chance * (1 - chance))
    assert found.n > 2048 and (abs(found.ST - exact) < 0.25).all()


def test_growth_goes_on_with_no_event_but_not_for_a_conserved_total():
    design = {"n": 16, "seed": 1, "tolerance": 0.05, "max_n": 64}
    study = sir(design=design, time={"end": 300})
    with notices("tolerance-not-met") as said:
        sc.run({**study, "outputs": {"y": "peak(I) > 990"}})
    assert "n = 64" in said["tolerance-not-met"] and "too few runs" in said["tolerance-not-met"]
    assert sc.run({**study, "outputs": {"y": "final(S + I + R)"}}).sizes["run"] == 16 * 4


def test_a_rare_event_is_not_told_to_take_the_logarithm():
    cube = sc.run(function({"y": "a > 0.995"}, {"a": [0, 1], "b": [0, 1]}, {"n": 512, "seed": 1}))
    with notices("rare-event") as said:
        sc.sobol(cube)
    assert "Raise n" in said["rare-event"] and "logarithm" not in said["rare-event"]


def bell(**ends):
    return {"dist": "truncnormal", "mean": 10, "sd": 1, **ends}


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (bell(low=0, high=100), bell(low=0)),
        (bell(low=0, high=100), bell(low=0, high=20)),
        (bell(low=7.4, high=12.6), bell()),
        ({"dist": "beta", "a": 200, "b": 200, "high": 40}, bell()),
    ],
)
def test_morris_effects_do_not_depend_on_a_bound_far_out_in_a_tail(a, b):
    design = {"kind": "morris", "n": 20, "seed": 1}
    found = sc.morris(sc.run(function({"y": "a + b"}, {"a": a, "b": b}, design)))
    step = stats.norm.ppf(5 / 8) - stats.norm.ppf(1 / 8)  # two of four strata, as 2/3 of the way
    np.testing.assert_allclose(found.mu_star, 1.5 * step, rtol=0.03)


def test_morris_sweeps_of_format_1_go_on_with_their_own_levels_and_a_warning():
    vary = {"a": bell(low=0, high=100), "b": [0, 1]}
    study = function({"y": "a + b"}, vary, {"kind": "morris", "n": 32, "seed": 1})
    shutil.copy(ROOT / "tests" / "fixtures" / "format_1_morris.nc", "old.nc")
    shutil.copytree(
        ROOT / "tests" / "fixtures" / "format_1_morris_unfinished.nc.partial", "part.nc.partial"
    )
    for path in ("old.nc", "part.nc"):
        with notices("morris-ends"):
            cube = sc.run(study, path)
        np.testing.assert_allclose(cube.y, cube.a + cube.b)
        assert cube.a[:12].max() == cube.a[60:].max() == 100
    sc.run(study, "new.nc", n=4).close()
    xr.testing.assert_identical(sc.run(study, "new.nc"), sc.run(study, "fresh.nc"))


def rbd_fast(cube):
    return sc.given_data(cube, methods="rbd-fast", resamples=2)


@pytest.mark.parametrize("method", [sc.prcc, rbd_fast])
@pytest.mark.parametrize("relation", ["sum", "product", "square"])
def test_dependent_inputs(method, relation):
    a, b, c = np.random.default_rng(0).dirichlet([1, 1, 1], 500).T
    c = {"sum": c, "product": 1 / (a * b), "square": (a - np.median(a)) ** 2}[relation]
    cube = table({"y": "3 * a + b"}, a=a, b=b, c=c)
    with notices("dependent-inputs") as said:
        found = method(cube)
    assert found.attrs["warnings"] == said["dependent-inputs"] and " c." in found.attrs["warnings"]
    assert "dependent" in sc.info(cube)["warnings"][0]


def test_a_selection_can_make_inputs_dependent():
    design = {"kind": "lhs", "n": 1000, "seed": 1}
    cube = sc.run(function({"y": "a"}, {"a": [0, 1], "b": [0, 1]}, design))
    rbd_fast(sc.query(cube, "b > 0.5"))
    with notices("dependent-inputs"):
        rbd_fast(sc.query(cube, "a > b"))


@pytest.mark.parametrize("runs", [12, 60, 1000])
def test_independent_inputs_are_not_called_dependent(runs):
    for seed in range(20):
        generator = np.random.default_rng(seed)
        a, b = generator.lognormal(0, 2, (2, runs))
        cube = table({"y": "c"}, a=a, b=b, c=generator.random(runs), d=np.arange(runs) % 2)
        assert sc.info(cube)["warnings"] == []
