"""Searches whose minima are known in closed form or from the literature."""

import numpy as np
import pytest
from scipy import optimize

from sweepcube.search.box import Box
from sweepcube.search.least_squares import SumOfSquares
from sweepcube.search.multistart import minimize
from sweepcube.search.objective import Optimum

TIMES = np.sort(np.random.default_rng(0).uniform(0, 30, 80))


def search(objective, *ranges, starts=256, seed=0):
    box = Box.between(*np.array(ranges, dtype=float).T)
    return minimize(objective, box, box.centre[:, 0], starts, seed)


@pytest.mark.parametrize("seed", range(3))
def test_the_lowest_of_many_minima(seed):
    waves = SumOfSquares(lambda x: np.cos(x.T * TIMES) - np.cos(5.3 * TIMES))
    optima = search(waves, [0.2, 8], seed=seed)
    assert optima[0].values.item() == pytest.approx(5.3, rel=1e-10)
    costs = [optimum.cost for optimum in optima]
    assert costs == sorted(costs) and costs[1] > 1


def test_all_four_minima_of_himmelblaus_function():
    squares = SumOfSquares(lambda x: np.transpose([x[0] ** 2 + x[1] - 11, x[0] + x[1] ** 2 - 7]))
    optima = search(squares, [-5, 5], [-5, 5])
    found = {tuple(one.values[:, 0].round(4)) for one in optima if one.cost < 1e-12}
    assert found == {(3, 2), (-2.8051, 3.1313), (-3.7793, -3.2832), (3.5844, -1.8481)}
    assert all(one.box is optima[0].box for one in optima)


@pytest.mark.parametrize("bounds", [[0, 0.1], [-0.1, 0.1], [1e-14, 1]])
def test_a_minimum_many_decades_below_its_range(bounds):
    decay = SumOfSquares(
        lambda x: np.exp(-np.clip(6e8 * x.T * TIMES, -50, 50)) - np.exp(-0.3 * TIMES)
    )
    assert search(decay, bounds, starts=16)[0].values.item() == pytest.approx(
        5e-10, rel=1e-8, abs=0
    )


def test_starts_that_fail_are_left_out():
    narrow = SumOfSquares(lambda x: np.where(abs(x - 0.8) < 0.1, x - 0.75, np.nan).T)
    assert search(narrow, [0, 1])[0].values.item() == pytest.approx(0.75, rel=1e-9)
    assert search(narrow, [0, 0.5]) == search(narrow, [0.1, 0.5]) == []


class InDisc:
    """The least x + y for x^2 + y^2 <= 1: a cost that is negative, with a constraint."""

    def costs(self, values):
        return values.sum(axis=0) + 10 * np.maximum(np.square(values).sum(axis=0) - 1, 0)

    def descend(self, box, start):
        disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
        first, bounds = box.values(start[None])[:, 0], optimize.Bounds(box.low, box.high)
        found = optimize.minimize(sum, first, bounds=bounds, constraints=disc, tol=1e-14)
        return Optimum(self.costs(found.x[:, None]).item(), box, box.unit(found.x), found.success)


def test_an_objective_with_its_own_local_method_and_a_constraint():
    best = search(InDisc(), [-2, 2], [-2, 2])[0]
    assert best.cost == pytest.approx(-np.sqrt(2), rel=1e-9)
    np.testing.assert_allclose(best.values, -np.sqrt(0.5), rtol=1e-5)
