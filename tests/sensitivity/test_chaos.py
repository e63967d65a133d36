"""The chaos estimator, against exact indices and the plain estimator."""

import tomllib
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import sweepcube as sc
from sweepcube.design.blocks import SaltelliBlock
from sweepcube.design.sobol_sequence import SobolSequence
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.estimators.chaos import expansion, sums
from sweepcube.sensitivity.estimators.chaos.basis import Inputs
from sweepcube.sensitivity.estimators.chaos.indices import chaos_indices
from sweepcube.sensitivity.estimators.chaos.polynomials import Marginal
from sweepcube.sensitivity.estimators.survey import survey
from tests.support.chaos_cases import CASES, Case, choices, flat, normal, uniform
from tests.support.chaos_coverage import figures
from tests.support.notices import notices
from tests.support.studies import ISHIGAMI_S1, ISHIGAMI_ST, ROOT, function, ishigami, save

pytestmark = pytest.mark.allow_notices("sampling-error")
UNIT = {"a": [0, 1], "b": [0, 1]}


def assert_holds(found, widest, **exact):
    """The intervals are narrow, and the estimates within twice their half-width of the truth."""
    for name, values in exact.items():
        half_width = (found[f"{name}_high"] - found[f"{name}_low"]).values / 2
        assert half_width.max() < widest
        assert (np.abs(found[name].values - values) <= 2 * half_width + 1e-12).all()


def decay(n, **design):
    """y = a exp(-b t), at five times of which the first depends on a alone."""
    return {
        "model": {
            "parameters": {"a": 1, "b": 1},
            "initial": {"y": "a", "clock": 0},
            "equations": {"y": "-b * y", "clock": "b"},
        },
        "vary": {"a": [1, 2], "b": [0, 1]},
        "design": {"kind": "saltelli", "n": n, "seed": 1, "estimator": "chaos", **design},
        "time": {"end": 4, "save_every": 1},
        "solver": {"rtol": 1e-9},
        "outputs": {"y": "y", "clock": "clock"},
    }


@pytest.mark.parametrize(
    ("quantile", "classical"),
    [
        (uniform, lambda d, u: np.sqrt(2 * d + 1) * special.eval_legendre(d, 2 * u - 1)),
        (
            stats.lognorm(2).ppf,
            lambda d, u: special.eval_hermitenorm(d, normal(u)) / np.sqrt(special.factorial(d)),
        ),
    ],
    ids=["Legendre", "Hermite"],
)
def test_the_polynomials_are_the_classical_ones(quantile, classical):
    u = np.linspace(0.02, 0.98, 50)
    expected = classical(np.arange(5)[:, None], u)
    np.testing.assert_allclose(Marginal(quantile).natural.at(u, 4), expected, atol=4e-3)


def test_the_polynomials_of_a_discrete_input_are_exact():
    weights = np.array([0.123, 0.7, 0.001, 0.176])
    family = Marginal(choices([0, 1, 5, 6], weights)).natural
    values = family.at(np.cumsum(weights) - weights / 2, family.degree)
    np.testing.assert_allclose(values * weights @ values.T, np.eye(4), atol=1e-11)


@pytest.mark.parametrize(
    "name",
    ["smooth: product of lognormals", "kinked: the larger of two", "yes or no: normals"],
)
@pytest.mark.slow
def test_the_intervals_hold_and_the_error_falls(name):
    found = figures(CASES[name], 256, range(20))
    assert found.held >= 0.9 and found.error < 0.8 * found.plain_error and found.narrower > 1.4


def test_an_output_that_no_expansion_fits_gets_the_plain_indices():
    plain, chaos = Case([uniform] * 3, lambda x: np.sin(1e5 * x.prod(axis=0)), None).estimates(
        512, 1
    )
    assert chaos["explained"] < 0.02
    np.testing.assert_allclose(flat(chaos), flat(plain), atol=0.02)
    widths = [flat(found, "_high") - flat(found, "_low") for found in (chaos, plain)]
    np.testing.assert_allclose(*widths, rtol=0.2)


def test_ishigami_with_pairs():
    found = sc.sobol(sc.run(ishigami(256, second_order=True)), estimator="chaos")
    assert_holds(found, 2e-4, S1=ISHIGAMI_S1, ST=ISHIGAMI_ST)
    pairs = np.array([[np.nan, 0, 1], [0, np.nan, 0], [1, 0, np.nan]]) * ISHIGAMI_ST[2]
    np.testing.assert_allclose(found.S2, pairs, atol=1e-4)
    assert found.explained > 0.99999
    assert found.variance == pytest.approx(49 / 8 / ISHIGAMI_S1[1], rel=1e-4)


def test_every_distribution_in_groups():
    """A sum's indices are its parts' shares of the variance, which SciPy knows."""
    parts = [
        ({"low": 0, "high": 3}, stats.uniform(0, 3)),
        ({"dist": "loguniform", "low": 0.1, "high": 4}, stats.loguniform(0.1, 4)),
        ({"dist": "normal", "mean": 1e6, "sd": 1}, stats.norm()),
        ({"dist": "truncnormal", "mean": 0, "sd": 2, "low": 0}, stats.halfnorm(scale=2)),
        ({"dist": "lognormal", "mu": 0, "sigma": 0.5}, stats.lognorm(0.5)),
        ({"dist": "triangular", "low": 0, "mode": 1, "high": 4}, stats.triang(0.25, scale=4)),
        ({"dist": "beta", "a": 0.5, "b": 3, "high": 5}, stats.beta(0.5, 3, scale=5)),
        ({"dist": "gamma", "shape": 2, "scale": 0.5}, stats.gamma(2, scale=0.5)),
        ({"dist": "weibull", "shape": 1.5, "scale": 2}, stats.weibull_min(1.5, scale=2)),
    ]
    vary = {f"x{i}": {**entry, "group": f"g{i % 4}"} for i, (entry, _) in enumerate(parts)}
    cube = sc.run(function({"y": " + ".join(vary)}, vary, {"n": 512, "seed": 1}))
    shares = np.bincount(np.arange(9) % 4, [peer.var() for _, peer in parts])
    shares /= shares.sum()
    assert_holds(sc.sobol(cube, estimator="chaos"), 2e-3, S1=shares, ST=shares)


def test_a_copula_inside_a_group():
    """y = x0 + x1 + x2 of standard normals, the first two with a correlation of 0.6."""
    block, points = SaltelliBlock(2), SobolSequence(6, 1, 256).points
    a, b = normal(points(0, 256)).reshape(2, 3, -1, 1)
    z = np.where(block.from_b()[[0, 0, 1], None], b, a)
    y = (z[0] + (0.6 * z[0] + 0.8 * z[1]) + z[2]).reshape(-1, 1)
    inputs = Inputs([Marginal(special.ndtri)] * 3, [0, 0, 1], points)
    found = chaos_indices(y, block, survey([y], block.size), Bootstrap(50), inputs)
    np.testing.assert_allclose(flat(found), np.array([3.2, 1, 3.2, 1]) / 4.2, atol=1e-4)


def test_an_unused_parameter_has_no_index_and_no_interval():
    cube = sc.run(function({"y": "a > 0.3"}, UNIT, {"n": 256, "seed": 1}))
    unused = sc.sobol(cube, estimator="chaos").sel(parameter="b")
    assert not unused[["S1", "S1_low", "S1_high", "ST", "ST_high"]].to_dataarray().any()


def test_a_trajectory_at_each_time_and_as_a_whole():
    cube = sc.run(decay(256))
    mean, square = special.exprel(-np.arange(5)), special.exprel(-2 * np.arange(5))
    variance = 7 / 3 * square - (1.5 * mean) ** 2
    first = np.array([mean**2 / 12, 2.25 * (square - mean**2)])
    total = variance - first[::-1]
    found = sc.sobol(cube, "y")
    assert_holds(found, 5e-4, S1=first / variance, ST=total / variance)
    np.testing.assert_allclose(found.variance, variance, rtol=1e-3)
    assert found.explained.dims == ("time",) and found.explained.min() > 0.9999
    whole = sc.sobol(cube, "y", aggregate=True)
    assert_holds(whole, 5e-4, S1=first.sum(1) / variance.sum(), ST=total.sum(1) / variance.sum())
    assert whole.variance == pytest.approx(variance.sum(), rel=1e-3)

    start = sc.sobol(cube, "clock").sel(time=0)
    assert "constant" in start.reason.item() and start.variance == 0
    assert np.isnan(start.ST).all() and np.isnan(start.explained)


def test_a_constant_output_has_no_indices():
    cube = sc.run(function({"y": "1 + 0 * a"}, UNIT, {"n": 64, "seed": 1}))
    with notices("constant-output"):
        assert np.isnan(sc.sobol(cube, estimator="chaos", aggregate=True).ST_low).all()


def test_streaming_changes_nothing(monkeypatch):
    cube = sc.run(decay(4096, second_order=True), "cube.nc")
    whole = [sc.sobol(cube, "y", aggregate=a, resamples=20) for a in (False, True)]
    xr.testing.assert_identical(whole[0], sc.sobol(cube, "y", resamples=20))
    monkeypatch.setattr("sweepcube.cube.scan._HELD_BYTES", 0)
    monkeypatch.setattr(expansion, "_SLAB_BYTES", 140_000)
    monkeypatch.setattr(sums, "_RUNS_AT_ONCE", 1000)
    monkeypatch.setattr(sums, "_WORKING_BYTES", 40_000)
    for aggregate, expected in enumerate(whole):
        found = sc.sobol(cube, "y", aggregate=bool(aggregate), resamples=20)
        xr.testing.assert_allclose(found, expected, atol=1e-9)


def test_memory_does_not_grow_with_n():
    peaks = []
    for n in (2**13, 2**17):
        block, points = SaltelliBlock(2), SobolSequence(4, 1, n).points
        a, b = points(0, n).reshape(2, 2, -1, 1)
        y = np.where(block.from_b()[:, None], b, a).prod(axis=0).reshape(-1, 1)
        given = (survey([y], 4), Bootstrap(20), Inputs([Marginal(uniform)] * 2, [0, 1], points))
        tracemalloc.start()
        chaos_indices(y, block, *given)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + y.nbytes / 4


def test_convergence_is_the_indices_of_the_smaller_designs():
    found = sc.sobol(sc.run(ishigami(128)), estimator="chaos", convergence=True)
    smaller = sc.sobol(sc.run(ishigami(64)), estimator="chaos")
    xr.testing.assert_allclose(found.sel(n=64, drop=True), smaller, atol=1e-12)
    # 8 base points a half are too few to fit to.
    np.testing.assert_allclose(found.ST.sel(n=16), sc.sobol(sc.run(ishigami(16))).ST, atol=1e-12)


def test_dropping_failed_runs_gives_the_indices_of_the_region_that_worked():
    study = function({"y": "a + 2 * b + 0 * sqrt(0.9 - b)"}, UNIT, {"n": 2048, "seed": 1})
    with notices("missing-values"):
        cube = sc.run(study)
    with pytest.raises(sc.SweepcubeError, match="drop-failed"):
        sc.sobol(cube, estimator="chaos")
    found = sc.sobol(cube, estimator="chaos", drop_failed=True)
    shares = np.array([1, 1.8**2]) / (1 + 1.8**2)  # over the whole range, 0.2 and 0.8
    assert_holds(found, 0.05, S1=shares, ST=shares)
    np.testing.assert_allclose(found.ST, shares, atol=0.01)


@pytest.mark.slow
def test_more_inputs_than_an_expansion_takes():
    slopes = 0.9 ** np.arange(60)
    plain, chaos = Case([uniform] * 60, lambda x: np.tensordot(slopes, x, 1), None).estimates(
        128, 1
    )
    exact = np.tile(slopes**2 / (slopes @ slopes), 2)
    assert np.abs(flat(chaos) - exact).max() < 1e-3 < np.abs(flat(plain) - exact).max()


def test_the_argument_overrides_the_study():
    named, unnamed = sc.run(ishigami(64, estimator="chaos")), sc.run(ishigami(64))
    assert "explained" in sc.sobol(named) and "explained" not in sc.sobol(unnamed)
    xr.testing.assert_identical(sc.sobol(named), sc.sobol(unnamed, estimator="chaos"))
    xr.testing.assert_identical(sc.sobol(named, estimator="saltelli"), sc.sobol(unnamed))
    with pytest.raises(sc.SweepcubeError, match=r"no such estimator.*chaos"):
        sc.sobol(unnamed, estimator="choas")


def test_a_cube_of_the_first_release():
    with sc.open_cube(ROOT / "tests" / "fixtures" / "format_1.nc") as old:
        new = sc.run(old)
        found, expected = (sc.sobol(cube, estimator="chaos") for cube in (old, new))
    assert "explained" in found
    np.testing.assert_allclose(found.ST, expected.ST, atol=1e-4)


def test_a_tolerance_needs_under_a_hundredth_of_the_plain_runs():
    cube = sc.run(ishigami(64, estimator="chaos", tolerance=0.005, max_n=2**16))
    assert_holds(sc.sobol(cube), 0.005, S1=ISHIGAMI_S1, ST=ISHIGAMI_ST)
    plain = sc.sobol(sc.run(ishigami(cube.sizes["run"] // 5 * 128)), resamples=100)
    assert (plain.S1_high - plain.S1_low).max() / 2 > 0.005


def test_a_perfect_fit_to_few_runs_does_not_meet_a_tolerance():
    """The first runs miss the step, which has 2% of the variance."""
    design = {"n": 32, "seed": 2, "estimator": "chaos", "tolerance": 0.005, "max_n": 2**16}
    study = function({"y": "a + 0.6 * (b > 0.995)"}, UNIT, design)
    first = sc.run({**study, "design": {"n": 32, "seed": 2}})
    assert sc.sobol(first, estimator="chaos").ST_high[1] == 0
    step = 0.36 * 0.005 * 0.995
    assert sc.sobol(sc.run(study)).ST[1] == pytest.approx(step / (step + 1 / 12), abs=0.005)


def test_the_command_and_the_report(cli):
    cli("run", save(ishigami(64)))
    assert "chaos explains" in cli("sobol", "study.nc", "--estimator", "chaos").stdout
    assert "chaos" not in cli("sobol", "study.nc").stdout
    assert (
        "chaos explains" in cli("run", save(ishigami(64, estimator="chaos"), "named.toml")).stdout
    )
    assert cli("report", "named.nc", "-o", "page.html").returncode == 0
    text = Path("page.html").read_text(encoding="utf-8")
    assert "Sudret" in text and "percentile" not in text


def test_first_studies_name_it():
    for path in (sc.init("sir"), ROOT / "sweeps" / "quickstart.toml"):
        assert tomllib.loads(path.read_text(encoding="utf-8"))["design"]["estimator"] == "chaos"


def test_a_tolerance_waits_for_a_rare_choice_to_be_drawn():
    vary = {"a": [1, 2], "c": {"choices": [1, 10], "weights": [0.997, 0.003]}}
    design = {"n": 32, "seed": 1, "estimator": "chaos", "tolerance": 0.1, "max_n": 2**15}
    model = {"parameters": {"a": 1, "c": 1}, "define": {"y": "a * c"}}
    cube = sc.run({"model": model, "vary": vary, "design": design})
    mean, variance, square = 1 + 9 * 0.003, 81 * 0.003 * 0.997, 7 / 3  # the last is the mean of a^2
    exact = variance * square / (square * (mean**2 + variance) - 2.25 * mean**2)
    assert sc.sobol(cube).ST.sel(parameter="c") == pytest.approx(exact, abs=0.1)
