import numpy as np
import pytest
from SALib.analyze import sobol as salib_sobol
from scipy.stats import qmc

import sweepcube as sc
from sweepcube.design.blocks import SaltelliBlock
from sweepcube.sensitivity.estimators import sobol_sums
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.estimators.sobol import sobol_indices
from sweepcube.sensitivity.estimators.survey import survey
from tests.support.notices import notices
from tests.support.studies import ISHIGAMI_S1, ISHIGAMI_ST, function, ishigami, sir

pytestmark = pytest.mark.allow_notices("sampling-error")
UNIT = {"a": [0, 1], "b": [0, 1]}


def salib(values, names, second_order=False, groups=None):
    problem = {"num_vars": len(names), "names": names, "groups": groups}
    return salib_sobol.analyze(problem, np.array(values), second_order, num_resamples=2, seed=1)


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("groups", [None, ["b", "a", "b"]])
def test_indices_equal_salib(second_order, groups):
    study = ishigami(4096, second_order=second_order)
    for name, group in zip(study["vary"], groups or (), strict=False):
        study["vary"][name] = {"low": -np.pi, "high": np.pi, "group": group}
    cube = sc.run(study)
    found, expected = sc.sobol(cube, "y"), salib(cube.y, list(study["vary"]), second_order, groups)
    assert list(found.parameter) == (["b", "a"] if groups else ["x1", "x2", "x3"])
    assert not np.array_equal(cube.x1, cube.x3)
    np.testing.assert_allclose(found.S1, expected["S1"], rtol=0, atol=1e-13)
    np.testing.assert_allclose(found.ST, expected["ST"], rtol=0, atol=1e-13)
    if second_order:
        upper = np.triu_indices(len(found.parameter), 1)
        np.testing.assert_allclose(
            found.S2.values[upper], expected["S2"][upper], rtol=0, atol=1e-13
        )
        np.testing.assert_array_equal(found.S2, found.S2.values.T)


def test_ishigami_exact_indices():
    found = sc.sobol(sc.run(ishigami(2**15, second_order=True)), resamples=50)
    np.testing.assert_allclose(found.S1, ISHIGAMI_S1, atol=2e-3)
    np.testing.assert_allclose(found.ST, ISHIGAMI_ST, atol=2e-3)
    assert found.S2.sel(parameter="x1", other="x3") == pytest.approx(ISHIGAMI_ST[2], abs=4e-3)


def test_sobol_g_exact_indices():
    a = np.array([0, 1, 4.5, 9, 99, 99])
    product = " * ".join(
        f"(abs(4 * x{i} - 2) + {value}) / (1 + {value})" for i, value in enumerate(a)
    )
    cube = sc.run(
        function({"g": product}, {f"x{i}": [0, 1] for i in range(6)}, {"n": 2**14, "seed": 1})
    )
    parts = 1 / (3 * (1 + a) ** 2)
    whole = np.prod(1 + parts)
    found = sc.sobol(cube, "g", resamples=50)
    np.testing.assert_allclose(found.S1, parts / (whole - 1), atol=2e-3)
    np.testing.assert_allclose(found.ST, parts * whole / (1 + parts) / (whole - 1), atol=2e-3)


def test_intervals_hold_the_exact_values():
    held = []
    for seed in range(60):
        found = sc.sobol(sc.run(ishigami(256, seed)), seed=seed)
        pairs = (("S1", ISHIGAMI_S1), ("ST", ISHIGAMI_ST))
        held.append([(found[f"{k}_low"] <= v) & (found[f"{k}_high"] >= v) for k, v in pairs])
    assert np.mean(held, axis=0).min() >= 0.9


def test_intervals_are_as_wide_as_salibs():
    cube = sc.run(ishigami(8192))  # several pieces of the bootstrap
    problem = {"num_vars": 3, "names": ["x1", "x2", "x3"]}
    expected = salib_sobol.analyze(problem, cube.y.values, False, num_resamples=500, seed=1)
    found = sc.sobol(cube, resamples=2000)
    for name in ("S1", "ST"):
        half = (found[f"{name}_high"] - found[f"{name}_low"]) / 2
        np.testing.assert_allclose(half, expected[f"{name}_conf"], rtol=0.12)


def test_trajectory_indices_equal_salib_at_each_time_and_weighted():
    cube = sc.run(sir(256))
    found = sc.sobol(cube, "I")
    assert found.S1.dims == ("parameter", "time")
    assert np.isnan(found.S1.sel(time=0)).all()
    assert "constant" in found.reason.sel(time=0).item()
    each = [salib(cube.I.sel(time=t), ["beta", "gamma"])["ST"] for t in cube.time[1:]]
    np.testing.assert_allclose(found.ST[:, 1:].T, each, atol=1e-12)
    variances = cube.I.values.reshape(256, 4, -1)[:, [0, 3], 1:].var(axis=(0, 1))
    np.testing.assert_allclose(found.variance[1:], variances, rtol=1e-12)
    whole = sc.sobol(cube, "I", aggregate=True)
    np.testing.assert_allclose(whole.ST, variances @ each / variances.sum(), atol=1e-12)


def test_streaming_changes_nothing(monkeypatch):
    cube = sc.run(sir(4096), "cube.nc")
    whole = [sc.sobol(cube, "I", aggregate=a, resamples=20) for a in (False, True)]
    monkeypatch.setattr("sweepcube.cube.scan._HELD_BYTES", 0)
    monkeypatch.setattr(sobol_sums, "_WORKING_BYTES", 200_000)
    monkeypatch.setattr("sweepcube.cube.reader._BLOCK_BYTES", 50_000)
    for aggregate, expected in enumerate(whole):
        found = sc.sobol(cube, "I", aggregate=bool(aggregate), resamples=20)
        for name in ("S1", "S1_low", "ST_high"):
            np.testing.assert_allclose(found[name], expected[name], atol=1e-12)


def test_convergence_is_the_indices_of_the_smaller_designs():
    found = sc.sobol(sc.run(ishigami(256)), convergence=True)
    assert list(found.n) == [16, 32, 64, 128, 256]
    smaller = sc.sobol(sc.run(ishigami(64)))
    np.testing.assert_allclose(found.sel(n=64).S1_high, smaller.S1_high, atol=1e-13)


def test_several_outputs_get_a_dimension():
    cube = sc.run(function({"u": "a", "v": "b"}, UNIT, {"n": 256, "seed": 1}))
    found = sc.sobol(cube)
    assert list(found.output) == ["u", "v"]
    np.testing.assert_allclose(found.ST, np.eye(2), atol=0.01)


def test_failed_runs_are_refused_with_their_region_and_dropped_on_request():
    with notices("missing-values"):
        cube = sc.run(function({"y": "a + sqrt(0.95 - b)"}, UNIT, {"n": 256, "seed": 1}))
    failed = int(np.isnan(cube.y).sum())
    with pytest.raises(sc.SweepcubeError, match=rf"{failed} of 1,024 runs .* b in \[0.95.*drop"):
        sc.sobol(cube, "y")
    blocks = cube.y.values.reshape(256, 4)
    kept = blocks[~np.isnan(blocks).any(axis=1)]
    found = sc.sobol(cube, "y", drop_failed=True)
    assert found.attrs["dropped_blocks"] == 256 - len(kept)
    np.testing.assert_allclose(found.S1, salib(kept.ravel(), ["a", "b"])["S1"], atol=1e-13)


@pytest.mark.parametrize("order", [1, 0.8])
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_an_output_that_is_constant_up_to_round_off_has_no_indices(order, dtype):
    outputs = {"total": "S + I + R", "tiny": "1e-200 * peak(I)", "offset": "1e9 + peak(I)"}
    study = sir(
        64, outputs=outputs, parameters={"a": order, "N": 1e3 + 2**-15}, storage={"dtype": dtype}
    )
    cube = sc.run({**study, "solver": {"step": 0.01} if order < 1 else {}})
    with notices("constant-output"):
        assert np.isnan(sc.sobol(cube, "total").ST).all()
    np.testing.assert_allclose(sc.sobol(cube, "tiny").ST, sc.sobol(cube, "offset").ST, atol=1e-6)


def test_constant_resamples_do_not_break_the_interval():
    cube = sc.run(function({"y": "0 * a"}, UNIT, {"n": 8, "seed": 1}))
    cube["y"].values[0] = 1
    found = sc.sobol(cube, "y")
    assert np.isfinite(found[["S1_low", "S1_high", "ST_low", "ST_high"]].to_dataarray()).all()
    cube["y"].values[:2] = [0, 1]  # now only a crossed run differs
    with notices("constant-output") as said:
        assert np.isnan(sc.sobol(cube, "y").ST).all()
    assert "raise n" in said["constant-output"]


def test_estimates_are_not_clipped_and_small_n_gets_a_hint():
    with notices("sampling-error"):
        found = sc.sobol(sc.run(ishigami(8, seed=3)))
    assert (found.S1 < 0).any() or (found.S1 > found.ST).any()
    assert (found.S1_low < 0).any()


def test_other_designs_and_altered_cubes_are_refused():
    with pytest.raises(sc.SweepcubeError, match="prcc and given-data"):
        sc.sobol(sc.run(ishigami(40, kind="lhs")), "y")
    cube = sc.run(ishigami(8))
    for altered in (
        cube.isel(run=slice(20)),
        cube.sortby("y"),
        cube.sortby("y").assign_coords(run=np.arange(40)),
        cube.isel(run=np.tile(np.arange(5), 8)),
    ):
        with pytest.raises(sc.SweepcubeError, match="filtered or reordered"):
            sc.sobol(altered, "y")


def test_the_estimator_needs_only_arrays():
    """y = x0 + 2 x1, for which both indices are 1/5 and 4/5."""
    block = SaltelliBlock(groups=2)
    a, b = qmc.Sobol(4, seed=0).random(4096).reshape(-1, 2, 2, 1).transpose(1, 0, 2, 3)
    y = ([1, 2] @ np.where(block.from_b(), b, a)).reshape(-1, 1)
    found = sobol_indices(y, block, survey([y], block.size), Bootstrap(50))
    np.testing.assert_allclose([found["S1"][:, 0], found["ST"][:, 0]], [[0.2, 0.8]] * 2, atol=2e-3)
