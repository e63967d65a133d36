"""Random models with every kind of reduction: each run is right, or does not have status 0.

The accuracy check is off, so that the solvers stand alone. A seed gives one model. The long form
prints its counts, and the seed of each model that is wrong or flagged:

    python -m tests.product.test_differential MODELS [FIRST_SEED] [METHOD]

With a method, it solves only ordinary models, and all by that method.
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pytest

from tests.support import random_models
from tests.support.random_models import Compartments, Flow, NoReferenceError
from tests.support.studies import flag, one_run

KINDS = ["ordinary"] * 14 + ["linear"] * 5 + ["nonlinear"]  # in turn, by the seed
ACCURACY = 1e-4  # of a state's largest value: a hundred tolerances, for the errors that add up
SAVED = 8
# A switch that has to be located acts up to this share of a step late, and so of the span: see
# `overshoot_allowed`. A peak at the switch then has the right height, at a time that is late by d.
# But x falls as d^order past a switch, which is 1e-2 for d = 1e-13 at the order 0.15. So the error
# of a time must be measured in time, and not by the value that x has there.
LATE = 1e-10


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

    late = LATE * end * any(flow.switch in ("wave", "threshold") for flow in system.flows)

    def around(time):
        """The lowest and highest of x within the rounding of a time, or up to `late` before it."""
        low, high = time * (1 - 1e-14) - late, time * (1 + 1e-14)
        cusps = [stop for stop in system.stops() if low < stop < high]
        values = reference.states(np.clip([low, time, high, *cusps], 0, end))[row]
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
        assert run.ever == 1 and (path[times < first * (1 - 1e-14) - late] <= level + near).all()
        assert around(first)[1] >= level
        surely = np.diff(times) @ (np.minimum(path[1:], path[:-1]) > level + near)
        perhaps = np.diff(times) @ (np.maximum(path[1:], path[:-1]) > level - near)
        assert surely - 1e-9 * end <= run.long <= perhaps + 1e-9 * end
    return f"right by {flag(run.method)}"


@pytest.mark.slow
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
    systems = (random_models.compartments(kind, seed) for seed in range(models))
    counts = Counter(outcome(system, kind, method) for system in systems)
    right = sum(count for name, count in counts.items() if name.startswith("right"))
    assert right >= 0.75 * models, counts  # flagging every run would not do


def test_a_peak_at_a_located_switch_of_a_low_order():
    flows = [
        Flow("source", 0, 0, 0, 0.5, 1.0, "wave", 0.19),
        Flow("linear", 0, 1, 0, 10.0, 1.0, "", 0.5),
    ]
    system = Compartments([0.0, 2.0], flows, [0.15, 0.15], 63.0)
    assert outcome(system, "linear") == "right by collocation"


def main(models, first_seed=0, method="auto"):
    """Print what became of that many models, and return whether none was wrong."""
    counts = Counter()
    for seed in range(first_seed, first_seed + models):
        print(end=".", file=sys.stderr, flush=True)
        kind = KINDS[seed % len(KINDS)] if method == "auto" else "ordinary"
        try:
            result = outcome(random_models.compartments(kind, seed), kind, method)
        except AssertionError as error:
            result = f"WRONG in line {error.__traceback__.tb_next.tb_lineno}"
        if result.startswith(("WRONG", "flagged")):
            print(f"\nseed {seed}, {kind}: {result}", flush=True)
        counts[kind, result] += 1
    print("", *(f"{kind}, {result}: {n}" for (kind, result), n in sorted(counts.items())), sep="\n")
    return not any(result.startswith("WRONG") for _, result in counts)


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:3]), *sys.argv[3:]))
