"""Random models with every kind of reduction: each run is right, or does not have status 0.

The accuracy check is off, so that the solvers stand alone. The long form, which prints its counts:

    python -m tests.product.test_differential MODELS [SEED] [METHOD]

With a method, it solves only ordinary models, and all by that method.
"""

import sys
import warnings
from collections import Counter
from functools import partial

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, seed, settings

from tests.support import random_models
from tests.support.random_models import NoReferenceError
from tests.support.studies import flag, one_run

SHARES = {"ordinary": 0.7, "linear": 0.25, "nonlinear": 0.05}
ACCURACY = 1e-4  # of a state's largest value: a hundred tolerances, for the errors that add up
SAVED = 8


def trusted_reference(system, kind):
    """A solution that a second one, made otherwise, confirms."""
    if kind == "linear":
        return random_models.by_laplace(system)
    if kind == "ordinary":
        first, second = (random_models.by_scipy(system, "LSODA", rtol) for rtol in (1e-11, 1e-9))
    else:
        first, second = (random_models.by_volterra(system, count) for count in (40, 27))
    times = np.linspace(0, system.end, 2 * SAVED + 1)[1:]
    values, others = first.states(times), second.states(times)
    if not (np.abs(values - others).max(axis=1) <= 1e-6 * np.abs(values).max(axis=1) + 1e-14).all():
        raise NoReferenceError
    return first


def outcome(system, kind, method="auto"):
    """What became of one model. A wrong number raises an AssertionError."""
    try:
        with warnings.catch_warnings(action="ignore"):
            reference = trusted_reference(system, kind)
    except (NoReferenceError, ValueError, OverflowError):  # SciPy can lose an event, or diverge
        return "no reference"
    names, end, row = (
        [f"x{i}" for i in range(len(system.start))],
        system.end,
        system.flows[0].target % len(system.start),
    )
    times = np.linspace(0, end, 2 * SAVED + 1) if reference.times is None else reference.times
    paths = reference.states(times)
    allowed = ACCURACY * np.abs(paths).max(axis=1) + 1e-10 * max(system.start)
    x, path, near = names[row], paths[row], allowed[row]
    level = float(0.3 * path.min() + 0.7 * path.max())
    outputs = {name: name for name in names} | {
        "last": f"final({x})",
        "early": f"at({x}, end / 1000)",
        "top": f"peak({x})",
        "low": f"trough({x})",
        "when": f"peak_time({x})",
        "first": f"first_time({x} > {level!r})",
        "area": f"integral({x})",
        "ever": f"peak({x} > {level!r})",
        "long": f"integral({x} > {level!r})",
    }
    if len(set(system.orders)) == 1:
        outputs["change"] = f"cumulative({system.model()['equations'][x]})"
    with warnings.catch_warnings(action="ignore"):
        run = one_run(system.model(), end, outputs, save_every=end / SAVED, method=method)
    if run.status != 0:
        return f"flagged {flag(run.status)}"

    def around(time):
        """The lowest and highest of x within the rounding of a time."""
        values = reference.states(np.clip(time * (1 + 1e-14 * np.arange(-1, 2)), 0, end))[row]
        return values.min() - near, values.max() + near

    found = np.array([run[name].values for name in names])
    assert (np.abs(found - reference.states(run.time.values)).max(axis=1) <= allowed).all()
    assert abs(run["last"] - path[-1]) <= near
    assert abs(run.early - reference.states(np.array([end / 1000]))[row, 0]) <= near
    assert "change" not in run or abs(run.change - (path[-1] - path[0])) <= near
    assert run.top >= path.max() - near and run.low <= path.min() + near
    assert around(run.when.item())[0] <= run.top <= around(run.when.item())[1]
    if reference.times is not None:
        assert run.low >= path.min() - near
        assert abs(run.area - np.trapezoid(path, times)) <= near * end
    if reference.times is not None and np.ptp(path) > 10 * near:
        first = run["first"].item()
        assert run.ever == 1 and (path[times < first * (1 - 1e-14)] <= level + near).all()
        assert around(first)[1] >= level
        surely = np.diff(times) @ (np.minimum(path[1:], path[:-1]) > level + near)
        perhaps = np.diff(times) @ (np.maximum(path[1:], path[:-1]) > level - near)
        assert surely - 1e-9 * end <= run.long <= perhaps + 1e-9 * end
    return f"right by {flag(run.method)}"


def tally(kind, models, start, judge=outcome):
    counts, done = Counter(), set()

    @seed(start)
    @settings(
        max_examples=models,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(random_models.compartments(kind))
    def check(system):
        counts[judge(system, kind) if repr(system) not in done else "repeated"] += 1
        done.add(repr(system))

    check()
    return counts


@pytest.mark.parametrize(
    ("kind", "method", "models"),
    [
        ("ordinary", "auto", 16),
        ("ordinary", "radau", 8),
        ("linear", "auto", 8),
        ("nonlinear", "auto", 2),
    ],
)
def test_random_models_are_right_or_flagged(kind, method, models):
    counts = tally(kind, models, 0, partial(outcome, method=method))
    right = sum(count for name, count in counts.items() if name.startswith("right"))
    assert right >= 0.75 * models, counts  # flagging every run would not do


def _reported(system, kind):
    print(end=".", file=sys.stderr, flush=True)
    try:
        result = outcome(system, kind, *sys.argv[3:])
    except AssertionError as error:
        result = f"WRONG in line {error.__traceback__.tb_next.tb_lineno}"
    if result.startswith(("WRONG", "flagged")):
        print(kind, result, repr(system), sep="\t", flush=True)
    return result


if __name__ == "__main__":
    total, first_seed = int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 1
    for name, share in ({"ordinary": 1} if sys.argv[3:] else SHARES).items():
        print(name, dict(tally(name, round(share * total), first_seed, _reported)), flush=True)
