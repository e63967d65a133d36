"""What each plot draws, against its data."""

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.contour import ContourSet

import sweepcube as sc
from tests.support.figures import Parsed, drawn, labels
from tests.support.studies import function, ishigami, scalar_model, sir

pytestmark = pytest.mark.allow_notices("sampling-error")
GRID = {"beta": {"low": 0.05, "high": 0.5, "num": 9}, "gamma": {"low": 0.05, "high": 0.3, "num": 7}}


def test_index_plots_show_the_indices():
    cube = sc.run(ishigami(1024, second_order=True))
    found = sc.sobol(cube)
    axes = drawn(found)
    assert labels(axes.get_yticklabels()) == ["x1", "x2", "x3"]
    np.testing.assert_allclose([bar.get_width() for bar in axes.patches], [*found.ST, *found.S1])
    np.testing.assert_allclose(np.array(axes.collections[0].get_segments())[:, 1, 0], found.ST_high)
    texts = labels(drawn(found, "second_order").texts)
    assert texts[1] == f"{found.S2[0, 2]:.3f}" and texts[0].startswith("(")
    by_n = sc.sobol(cube, convergence=True)
    np.testing.assert_array_equal(drawn(by_n).lines[0].get_ydata(), by_n.ST.sel(parameter="x1"))


def test_plots_of_runs():
    cube = sc.run(sir(200, "lhs"))
    np.testing.assert_allclose(drawn(cube, "fan").lines[0].get_ydata(), cube.I.median("run"))
    np.testing.assert_array_equal(
        drawn(cube, x="gamma").lines[0].get_ydata(), cube.peak_I.sortby("gamma")
    )
    heights, edges, _ = drawn(cube, output="peak_I").patches[0].get_data()
    assert heights.sum() == 200 and (heights == np.histogram(cube.peak_I, edges)[0]).all()
    assert drawn(sc.prcc(cube, "peak_I")).get_xlim() == (-1, 1)
    effects = sc.morris(sc.run(sir(10, "morris")), "peak_I")
    points = drawn(effects).lines[1].get_xydata().tolist()
    assert sorted(points) == sorted(np.transpose([effects.mu_star, effects.sigma]).tolist())


def test_each_line_and_band_over_time_is_its_parameters_index_and_interval():
    found = sc.prcc(sc.run(sir(200, "lhs")), "I")
    axes = drawn(found, labels={"beta": "beta", "gamma": "gamma"})
    names = labels(axes.get_legend().get_texts())
    assert sorted(names) == ["beta", "gamma"]
    for name, line, band in zip(names, axes.lines[:2], axes.collections, strict=True):
        one = found.sel(parameter=name)
        np.testing.assert_array_equal(line.get_xydata().T, [one.time, one.prcc])
        later = one.isel(time=slice(1, None))  # at the start, all runs are the same
        ends = (
            zip(later.time.values, later[f"prcc_{end}"].values, strict=True)
            for end in ("low", "high")
        )
        assert set(map(tuple, band.get_paths()[0].vertices)) == set().union(*ends)
        assert to_hex(band.get_facecolor()[0]) == to_hex(line.get_color())


def test_many_labels_get_a_matrix_of_the_leading_index():
    scenarios = {f"s{i}": {"b": f"{i + 1} * b"} for i in range(7)}
    study = function({"y": "a + b"}, {"a": [0, 1], "b": [0, 1]}, {"n": 256, "seed": 1})
    found = sc.sobol(sc.run({**study, "scenarios": scenarios}))
    axes = drawn(found)
    assert labels(axes.get_xticklabels()) == list(scenarios)
    expected = found.ST.sel(parameter=labels(axes.get_yticklabels())).transpose("parameter", ...)
    np.testing.assert_array_equal(axes.images[0].get_array(), expected)
    axes = drawn(found, output="y[s2]")
    assert axes.get_title("left") == "y[s2]" and axes.patches[0].get_width() == found.ST[2, 1]


def test_the_heat_map_has_its_contour_where_r0_is_one():
    axes = drawn(sc.run(sir(vary=GRID, design={}, outputs={"peak_I": "peak(I)", "R0": "R0"})))
    contour = next(item for item in axes.collections if isinstance(item, ContourSet))
    beta, gamma = contour.get_paths()[0].vertices.T
    np.testing.assert_allclose(beta, gamma, rtol=0.15)  # linear between coarse grid points


def test_plots_of_one_model():
    axes = drawn(sc.analyze("seir_saturated", bifurcation="beta"), output="I")
    assert "-11" in axes.xaxis.get_offset_text().get_text().replace("−", "-")
    assert labels(axes.get_legend().get_texts()) == ["stable", "unstable", "R0 = 1"]
    result = sc.simulate("sir", 50)
    np.testing.assert_array_equal(
        [line.get_ydata() for line in drawn(result).lines], [result.S, result.I, result.R]
    )
    fitted = sc.fit(
        {"model": scalar_model("-k * y", 1, k=1), "vary": {"k": [0, 2]}},
        {"t": [1, 2], "y": [0.5, 0.26]},
    )
    points, curve = drawn(fitted).lines
    assert list(points.get_ydata()) == [0.5, 0.26] and curve.get_ydata()[0] == 1


@pytest.mark.slow
def test_states_of_very_different_sizes_get_a_logarithmic_scale():
    assert drawn(sc.simulate("seitrv_caputo", 50, step=0.1, check=False)).get_yscale() == "log"


def test_a_plot_that_does_not_apply_names_those_that_do():
    with pytest.raises(sc.SweepcubeError, match="Did you mean 'heatmap'"):
        sc.plot(sc.run(sir(8)), "heat")
    with pytest.raises(sc.SweepcubeError, match="needs a trajectory"):
        sc.plot(sc.run(sir(8)), "fan", output="peak_I")


def test_a_fan_takes_quantiles_and_shows_real_runs():
    cube = sc.run(sir(200, "lhs"))
    axes = drawn(cube, "fan", quantiles=[0.025, 0.5, 0.975], runs=3, colors="teal")
    (band,), (median, *runs) = axes.collections, axes.lines
    ends = cube.I.quantile([0.025, 0.975], "run").values
    assert np.isclose(band.get_paths()[0].vertices[:, 1], ends.reshape(-1, 1)).any(axis=1).all()
    assert len(runs) == 3 and all(
        np.equal(cube.I, run.get_ydata()).all("time").any() for run in runs
    )
    assert "pointwise" in axes.get_title("left") and median.get_color() == "teal"
    assert labels(axes.get_legend().get_texts()) == ["median", "2.5% to 97.5%", "single runs"]
    for options, expected in [
        ({"quantiles": [5, 95]}, "from 0 to 1"),
        ({"colors": "tael"}, "no colour"),
    ]:
        with pytest.raises(sc.SweepcubeError, match=expected):
            sc.plot(cube, "fan", **options)


def test_a_parameter_keeps_its_colour_whatever_its_rank():
    outputs, vary = {"up": "a + 3 * b", "down": "3 * a + b"}, {"a": [0, 1], "b": [0, 1]}
    cube, seen = sc.run(function(outputs, vary, {"n": 256, "seed": 1})), set()
    for name in outputs:
        axes = drawn(sc.sobol(cube, name))
        colours = [to_hex(bar.get_facecolor()) for bar in axes.patches]
        seen |= set(zip(2 * labels(axes.get_yticklabels()), colours, strict=True))
        axes = drawn(sc.sobol(cube, name, convergence=True))
        colours = [to_hex(line.get_color()) for line in axes.lines[:2]]
        seen |= set(zip(labels(axes.get_legend().get_texts()), colours, strict=True))
        seen.add(("b", to_hex(drawn(cube, output=name, x="b").lines[0].get_color())))
    assert len(seen) == len({colour for _, colour in seen}) == 2
    assert (
        to_hex(drawn(sc.sobol(cube, "up"), colors={"b": "red"}).patches[0].get_facecolor())
        == "#ff0000"
    )


def test_a_map_uses_the_axes_that_matter():
    vary = {name: {"values": [1, 2, 3]} for name in "abcd"}
    cube = sc.run(function({"y": "0.01 * a + b + 2 * d"}, vary, {}))
    assert (drawn(cube).get_xlabel(), drawn(cube).get_ylabel()) == ("b", "d")
    assert drawn(cube, "heatmap", x="a").get_ylabel() == "d"
    assert (
        "most with ‘d’ (total index 0.80), and hardly with ‘a’ and ‘c’"
        in Parsed(sc.report(cube)).text
    )


@pytest.mark.slow
def test_eighty_states_stay_readable():
    states = {f"x{i}": f"{i} - x{i}" for i in range(80)}
    axes = drawn(sc.simulate({"initial": dict.fromkeys(states, 1), "equations": states}, 5))
    assert len(axes.lines) == 80 and axes.get_position().width > 0.5
    assert labels(axes.get_legend().get_texts())[-2:] == ["x79", "72 that change less"]
