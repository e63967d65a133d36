import numpy as np

from sweepcube.search.box import Box
from sweepcube.search.coordinates import along_each_axis


def test_each_axis_reaches_its_minimum_or_its_bound():
    box = Box.between(np.array([-1, 1e-6, 2]), np.array([1, 1e3, 5]))
    found = along_each_axis(
        lambda x: (x[0, 0] - 0.3) ** 2 + np.log(50 * x[1, 0]) ** 2 + x[2, 0], box
    )
    np.testing.assert_allclose(found[:, 0], [0.3, 0.02, 2], rtol=1e-6)
