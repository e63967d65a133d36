"""Alike runs are put side by side, and no result shows it."""

import numpy as np
import pytest

import sweepcube as sc
from sweepcube.solve.grouping import Grouping
from tests.support.studies import sir

WIDTH = 8


def _steps(attempts):
    return attempts.reshape(-1, WIDTH).max(axis=1).mean()


def _taught(varied, attempts, seconds=0.01):
    grouping = Grouping(WIDTH, adaptive=True)
    grouping.learn(varied, attempts, seconds)
    return grouping


@pytest.mark.parametrize(
    "spread",
    [lambda u: u, lambda u: 10 ** (6 * u - 3), lambda u: 1 + 1e-6 * u, lambda u: -5 - u],
    ids=["uniform", "six decades", "narrow", "negative"],
)
def test_the_two_inputs_that_matter_are_found_among_forty(spread):
    earlier, later = np.random.default_rng(1).random((2, 40, 4096))

    def attempts(shares):
        return 20 + 100 * shares[7] + 200 * (shares[31] - 0.5) ** 2

    order = _taught(spread(earlier), attempts(earlier)).order(spread(later))
    assert _steps(attempts(later)) > 1.5 * attempts(later).mean()
    assert _steps(attempts(later)[order]) < 1.1 * attempts(later).mean()


def test_scenarios_are_parted():
    varied = np.array([np.random.default_rng(1).random(3072), np.tile([0.0, 0.7, 0.3], 1024)])
    attempts = 20 + 100 * varied[1]
    assert _steps(attempts[_taught(varied, attempts).order(varied)]) < 1.01 * attempts.mean()


def test_runs_stay_as_drawn_where_sorting_would_not_pay():
    varied = np.random.default_rng(1).random((3, 4096))
    alike, quick = _taught(varied, np.full(4096, 30.0)), _taught(varied, 20 + varied[0], 0.001)
    for grouping in (alike, quick, Grouping(WIDTH, adaptive=False)):
        assert np.array_equal(grouping.order(varied), np.arange(4096))


@pytest.mark.parametrize("odd", [np.nan, np.inf, -np.inf, 1e308, 0.0])
def test_any_values_give_a_permutation(odd):
    varied = np.random.default_rng(1).random((3, 40_001))
    attempts = 100 * varied[0]
    varied[1, ::7] = varied[2] = odd
    varied[1, 1] = -odd
    for grouping in (Grouping(WIDTH, adaptive=True), _taught(varied, attempts)):
        assert np.array_equal(np.sort(grouping.order(varied)), np.arange(40_001))


@pytest.mark.parametrize(
    "tables",
    [
        {"scenarios": {"baseline": {}, "distancing": {"beta": "0.5 * beta"}}},
        {"vary": {"beta": [0.2, 2], "order": [0.5, 1]}},
        {"vary": {"beta": [0.2, 2], "gamma": {"dist": "loguniform", "low": 0.1, "high": 1e5}}},
    ],
    ids=["scenarios", "collocation", "stiff"],
)
def test_no_bit_depends_on_the_order(tables, monkeypatch, tmp_path):
    study, random = sir(32, **tables), np.random.default_rng(1)

    def cube(arrange, *place, workers):
        monkeypatch.setattr(Grouping, "order", lambda _, x: arrange(x.shape[1]).astype(np.uintp))
        with sc.run(study, *place, workers=workers) as result:
            return result.load()

    drawn = cube(np.arange, workers=1)
    assert np.isfinite(drawn.I).all()
    assert cube(random.permutation, workers=1).equals(drawn)  # solved in place
    assert cube(random.permutation, tmp_path / "cube.nc", workers=2).equals(drawn)


def test_a_wide_sweep_takes_fewer_steps_than_as_drawn(monkeypatch):
    order, learn, orders, totals = Grouping.order, Grouping.learn, [], np.zeros(2)

    def noting_order(self, varied):
        orders.append(order(self, varied))
        return orders[-1]

    def counting_steps(self, varied, attempts, seconds):
        if len(attempts) >= 1024:
            totals[:] += _steps(attempts), _steps(attempts[orders[-1]])
        learn(self, varied, attempts, seconds)

    monkeypatch.setattr(Grouping, "order", noting_order)
    monkeypatch.setattr(Grouping, "learn", counting_steps)
    vary = {"beta": {"dist": "loguniform", "low": 0.05, "high": 2}, "gamma": [0.03, 0.5]}
    sc.run(sir(2**14, "sobol", vary=vary), workers=1)
    assert 0 < totals[1] < 0.75 * totals[0]
