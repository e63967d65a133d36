"""The table of plots."""

import base64
import io

import numpy as np
import pytest
from matplotlib.image import imread

import sweepcube as sc
from sweepcube.reporting import plot_kinds
from sweepcube.reporting.plot_kinds import PlotKind, plot_kind
from tests.support.figures import Parsed, drawn
from tests.support.studies import function, save

STUDY = function({"y": "a * a"}, {"a": [0, 1], "b": [0, 1]}, {"kind": "lhs", "n": 60, "seed": 1})


@pytest.fixture
def toy(monkeypatch):
    """A plot of an output's sorted values, and the list of the lines that it has drawn."""
    lines = []

    def draw(cube, axes, look, *, output="y"):
        lines.extend(axes.plot(np.sort(cube[output]), color="#FF00FF"))

    kind = PlotKind(
        "sorted", lambda data: "run" in data.dims, draw, lambda _: (2, 3), reading="Up."
    )
    monkeypatch.setattr(plot_kinds, "PLOT_KINDS", [kind, *plot_kinds.PLOT_KINDS])
    return lines


def test_a_new_kind_is_drawn_from_python(toy):
    cube = sc.run(STUDY)
    axes = drawn(cube, "sorted", output="b")
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), np.sort(cube.b))
    assert tuple(axes.figure.get_size_inches()) == (2, 3)
    with pytest.raises(sc.SweepcubeError, match="Did you mean 'sorted'"):
        sc.plot(cube, "sortd")
    with pytest.raises(sc.SweepcubeError, match="Did you mean 'output'"):
        sc.plot(cube, "sorted", outputs="y")
    with pytest.raises(sc.SweepcubeError, match="no plot of these data"):
        sc.plot(sc.prcc(cube), "sorted")


def test_a_new_kind_is_drawn_from_the_command_line(toy, cli):
    cli("run", save(STUDY))
    assert cli("report", "study.nc").returncode == 0
    np.testing.assert_array_equal(toy[0].get_ydata(), np.sort(sc.open_cube("study.nc").y))
    page = Parsed("study.html")
    source = next(found["src"] for tag, found in page.tags if tag == "img")
    image = imread(io.BytesIO(base64.b64decode(source.partition(",")[2])))
    assert image.shape[0] / image.shape[1] == 3 / 2 and (image == [1, 0, 1, 1]).all(axis=2).any()
    assert "y in the runs.  Up." in page.text


@pytest.mark.parametrize(
    ("axes", "options", "expected"),
    [
        ("", {}, "histogram"),
        ("a", {}, "scatter"),
        ("ab", {}, "heatmap"),
        ("ab", {"x": "a"}, "scatter"),
        ("ab", {"x": "a", "y": "b"}, "heatmap"),
    ],
)
def test_the_default_for_a_grid_follows_from_its_axes_and_the_options(axes, options, expected):
    study = {**STUDY, "vary": {name: {"values": [1, 2]} for name in axes}, "design": {}}
    assert plot_kind(sc.run(study), None, options).name == expected
