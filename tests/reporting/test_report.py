"""Plots and the report."""

import csv
import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.contour import ContourSet

import sweepcube as sc
from tests.support.figures import AWKWARD, Parsed, drawn, labels
from tests.support.studies import ishigami, save, scalar_model, sir

pytestmark = pytest.mark.filterwarnings("ignore:Some first-order index")
GRID = {"beta": {"low": 0.05, "high": 0.5, "num": 9}, "gamma": {"low": 0.05, "high": 0.3, "num": 7}}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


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


def test_plots_over_time_and_of_runs():
    cube = sc.run(sir(200, "lhs"))
    over_time = sc.prcc(cube, "I")
    assert len(drawn(over_time).collections) == 2
    np.testing.assert_allclose(drawn(cube, "fan").lines[0].get_ydata(), cube.I.median("run"))
    np.testing.assert_array_equal(
        drawn(cube, x="gamma").lines[0].get_ydata(), cube.peak_I.sortby("gamma")
    )
    assert drawn(cube, output="peak_I").patches[0].get_data().values.sum() == 200
    assert drawn(sc.prcc(cube, "peak_I")).get_xlim() == (-1, 1)
    effects = sc.morris(sc.run(sir(10, "morris")), "peak_I")
    assert sorted(drawn(effects).lines[1].get_xdata()) == sorted(effects.mu_star.values)


def test_the_heat_map_has_its_contour_where_r0_is_one():
    axes = drawn(sc.run(sir(vary=GRID, design={}, outputs={"peak_I": "peak(I)", "R0": "R0"})))
    contour = next(item for item in axes.collections if isinstance(item, ContourSet))
    beta, gamma = contour.get_paths()[0].vertices.T
    np.testing.assert_allclose(beta, gamma, rtol=0.15)  # linear between coarse grid points


def test_plots_of_one_model():
    axes = drawn(sc.analyze("seir_saturated", bifurcation="beta"), output="I")
    assert "-11" in axes.xaxis.get_offset_text().get_text().replace("−", "-")
    assert labels(axes.get_legend().get_texts()) == ["stable", "unstable", "R0 = 1"]
    assert drawn(sc.simulate("seitrv_caputo", 50, step=0.1, check=False)).get_yscale() == "log"
    fitted = sc.fit(
        {"model": scalar_model("-k * y", 1, k=1), "vary": {"k": [0, 2]}},
        {"t": [1, 2], "y": [0.5, 0.26]},
    )
    points, curve = drawn(fitted).lines
    assert list(points.get_ydata()) == [0.5, 0.26] and curve.get_ydata()[0] == 1


def test_a_plot_that_does_not_apply_names_those_that_do():
    with pytest.raises(sc.SweepcubeError, match="Did you mean 'heatmap'"):
        sc.plot(sc.run(sir(8)), "heat")
    with pytest.raises(sc.SweepcubeError, match="needs a trajectory"):
        sc.plot(sc.run(sir(8)), "fan", output="peak_I")


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        (sir(64), ["Sobol indices of the whole trajectory", "Convergence", "Saltelli (2002)"]),
        (sir(64, "lhs"), ["Partial rank correlations", "Given-data", "Convergence", "McKay"]),
        (sir(16, "morris"), ["Morris effects", "Morris (1991)"]),
        (sir(vary=GRID, design={}, outputs={"R0": "R0", "I": "I"}), ["van den Driessche"]),
        (sir(vary={}, design={}), ["1 run of"]),
        (sir(16, outputs={"same": "final(S + I + R)"}), ["has no indices"]),
    ],
)
def test_the_report_suits_the_design_and_stands_alone(cli, study, expected):
    cli("run", save(study))
    assert cli("report", "study.nc").stdout.strip().endswith("study.html")
    page = Parsed("study.html")
    for text in [*expected, "No run failed", "estimated solver error", "Dormand-Prince"]:
        assert text in page.text
    links = [
        value for _, found in page.tags for key, value in found.items() if key in ("src", "href")
    ]
    assert any(link.startswith("data:image") for link in links)
    assert all(link.startswith(("data:", "#")) for link in links)
    assert "--overwrite" in cli("report", "study.nc").stderr


def test_the_report_shows_failures(cli):
    cli("run", save(sir(64, outputs={"x": "sqrt(0.48 - beta) * peak(I)"})))
    text = Parsed(sc.report("study.nc")).text
    assert "invalid_output" in text and "beta in [0.48" in text and "No indices" in text
    assert (
        "blocks with missing values were left out"
        in Parsed(sc.report("study.nc", "dropped.html", drop_failed=True)).text
    )


@pytest.mark.parametrize("text", AWKWARD)
def test_text_stays_text(cli, text):
    vary = {"beta": {"low": 0.2, "high": 0.5, "group": text}, "gamma": [0.05, 0.15]}
    printed = (
        cli("run", save(sir(32, title=text, vary=vary))).stdout + cli("info", "study.nc").stdout
    )
    shown = text.replace("\x1b", r"\x1b")
    assert printed.count(shown) >= 3 and "\x1b" not in printed

    for arguments in (["sobol"], ["info"]):
        rows = csv.reader(io.StringIO(cli(*arguments, "study.nc", "--format", "csv").stdout))
        cells = [cell for row in rows for cell in row if shown in cell]
        assert cells and not any(cell.startswith("=") for cell in cells)

    assert shown in labels(drawn(sc.sobol("study.nc", "peak_I")).get_yticklabels())
    assert shown in labels(drawn(sc.sobol("study.nc", "I")).get_legend().get_texts())
    page = Parsed(sc.report("study.nc"))
    assert shown in page.text
    assert "script" not in [tag for tag, _ in page.tags]
