import numpy as np
import pytest

from sweepcube.search.box import Box
from sweepcube.search.least_squares import SumOfSquares

ROSENBROCK = SumOfSquares(lambda x: np.transpose([10 * (x[1] - x[0] ** 2), 1 - x[0]]))
BOX = Box.between(np.array([-2.0, -2.0]), np.array([2.0, 2.0]))


def test_a_descent_follows_a_curved_valley():
    found = ROSENBROCK.descend(BOX, BOX.unit(np.array([-1.2, 1.0])))
    np.testing.assert_allclose(found.values[:, 0], [1, 1], rtol=1e-8)
    assert found.converged and found.cost < 1e-16


def test_a_descent_stops_at_a_bound():
    box = BOX._replace(high=np.array([0.5, 2.0]))
    found = ROSENBROCK.descend(box, np.array([0.1, 0.9]))
    np.testing.assert_allclose(found.values[:, 0], [0.5, 0.25], rtol=1e-7)
    assert found.cost == pytest.approx(0.25, rel=1e-9)


@pytest.mark.parametrize("failure", [np.nan, np.inf])
def test_a_start_that_fails_has_an_infinite_cost(failure):
    found = SumOfSquares(lambda x: x.T + np.array([0, failure])).descend(BOX, np.array([0.3, 0.3]))
    assert found.cost == np.inf and not found.converged


def test_costs_keep_their_order_over_several_batches():
    x = np.random.default_rng(0).uniform(-2, 2, (2, 700))
    exact = 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
    np.testing.assert_allclose(ROSENBROCK.costs(x), exact, rtol=1e-13)


def test_slopes_by_the_unit_coordinates_and_by_the_parameters():
    by_unit, by_value = ROSENBROCK.slopes(BOX, BOX.unit(np.array([0.5, 1.0])))
    np.testing.assert_allclose(by_value, [[-10, 10], [-1, 0]], rtol=1e-9)
    np.testing.assert_allclose(by_unit, 4 * by_value, rtol=1e-9)
