import numpy as np
import pytest

from sweepcube.search.box import Box

# Linear, logarithmic, reaching 0, and with both signs.
BOX = Box.between(np.array([2.0, 1e-3, 0.0, -1.0]), np.array([4.0, 10.0, 1.0, 3.0]))
SCALED = BOX.scaled(BOX.reaches_zero, np.full(4, 1e-12))


def test_the_kind_of_each_axis():
    assert BOX.logarithmic.tolist() == [False, True, False, False]
    assert BOX.reaches_zero.tolist() == [False, False, True, True]
    np.testing.assert_allclose(BOX.centre[:, 0], [3, 0.1, 0.5, 1], rtol=1e-14)
    assert SCALED.centre[2, 0] == pytest.approx(np.sqrt(1e-12 / 2), rel=1e-6)


@pytest.mark.parametrize("box", [BOX, SCALED])
def test_values_and_unit_are_inverses_within_the_bounds(box):
    points = np.vstack([np.zeros(4), np.ones(4), np.random.default_rng(0).random((20, 4))])
    values = box.values(points).T
    assert ((values >= box.low) & (values <= box.high)).all()
    np.testing.assert_allclose(values[:2], [box.low, box.high], rtol=1e-13)
    np.testing.assert_allclose([box.unit(one) for one in values], points, atol=1e-13)
    np.testing.assert_array_equal(box.unit(box.high + 1), 1)
