"""Random epidemic models, each in five forms: all forms agree, and R0 is the one that was built in.

A seed gives one structure, its five spellings, and `ROWS` sets of parameters. Each set is a model.
The long form prints its counts, and the seed and row of each model that does not agree:

    python -m tests.product.test_metamorphic MODELS [FIRST_SEED] [METHOD]
"""

import copy
import math
import sys
import warnings
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

import sweepcube as sc
from sweepcube.solve.dynamics import FRACTIONAL
from sweepcube.solve.methods import METHODS
from tests.support.random_epidemics import random_epidemic
from tests.support.rewrites import rewritten

ROWS, FORMS = 40, 5
QUICK_SEEDS, SLOW_SEEDS = [21], [19, 7, 0]
ACCURACY = 1e-4  # of an output's size: a hundred tolerances, for the errors that add up
FLOOR = 1e-13  # the solvers' own: a millionth of the smallest start, as a share of the population
EXACT = 1e-7  # for what is known, none of which is integrated over time
AGREES, FAILS, DISAGREES = VERDICTS = "agreeing", "refused or failed", "disagreeing"


def forms_of(seed, method="auto"):
    """A structure, its forms with the plain one first, and the outputs that are known."""
    random = np.random.default_rng(seed)
    fractional = None if method == "auto" else METHODS[method].dynamics is FRACTIONAL
    structure, plain, known = random_epidemic(random, ROWS, fractional)
    return structure, [plain, *rewritten(plain, random, FORMS - 1)], known


def judge(forms, known, method="auto"):
    """For each row, a verdict and its reason. A disagreement counts before a failure."""
    verdicts, solved = [(AGREES, "")] * ROWS, []

    def record(verdict, row, reason):
        if VERDICTS.index(verdict) > VERDICTS.index(verdicts[row][0]):
            verdicts[row] = verdict, reason

    for i, form in enumerate(forms):
        try:
            with warnings.catch_warnings(action="ignore", category=sc.SweepcubeWarning):
                statuses, answers = form.answers(method)
        except sc.SweepcubeError as error:
            statuses, answers = np.full(ROWS, f"refused: {error}"), {}
        for row in np.flatnonzero(statuses != "success"):
            record(FAILS, row, f"form {i}: {statuses[row]}")
        for name in sorted(known.keys() & answers.keys()):
            for row in np.flatnonzero(statuses == "success"):
                got, right = answers[name][row, 0], known[name][row]
                if not abs(got - right) <= EXACT * right:
                    verdict = FAILS if np.isnan(got) else DISAGREES
                    record(verdict, row, f"form {i}: {name} is {got:.9g}, not {right:.9g}")
        solved.append((i, statuses == "success", answers))

    for (i, ok, first), (j, also_ok, second) in combinations(solved, 2):
        for name in sorted((first.keys() & second.keys() & forms[0].outputs.keys()) - known.keys()):
            a, b = first[name], second[name]
            # A point of a curve is measured against the curve's height.
            sizes = solved[0][2].get("top", a) if name == "midway" else a
            allowed = ACCURACY * np.fmax(abs(sizes), abs(b)).max(
                axis=1, keepdims=True, initial=FLOOR
            )
            same = (abs(a - b) <= allowed) | (np.isnan(a) & np.isnan(b))
            for row in np.flatnonzero(ok & also_ok & ~same.all(axis=1)):
                x, y = (values[row, same[row].argmin()] for values in (a, b))
                record(DISAGREES, row, f"{name} is {x:.9g} in form {i}, and {y:.9g} in form {j}")
    return verdicts


@pytest.mark.parametrize(
    "seed", [*QUICK_SEEDS, *(pytest.param(seed, marks=pytest.mark.slow) for seed in SLOW_SEEDS)]
)
def test_all_forms_agree(seed):
    _, forms, known = forms_of(seed)
    assert set(judge(forms, known)) == {(AGREES, "")}


def test_a_form_that_means_something_else_is_noticed():
    _, (plain, *_), known = forms_of(QUICK_SEEDS[0])
    other = copy.deepcopy(plain)
    other.parameters["beta"].value[3] *= 1.001
    for given in (known, {}):
        verdicts = [verdict for verdict, _ in judge([plain, other], given)]
        assert verdicts == [DISAGREES if row == 3 else AGREES for row in range(ROWS)]


def main(models, first_seed=0, method="auto"):
    """Print what became of that many models, and return whether the test is passed."""
    counts, seeds = Counter(), {FAILS: [], DISAGREES: []}
    structures = math.ceil(models / ROWS)
    for seed in range(first_seed, first_seed + structures):
        print(end=".", file=sys.stderr, flush=True)
        structure, forms, known = forms_of(seed, method)
        try:
            verdicts = judge(forms, known, method)
        except Exception as error:  # a crash is no refusal
            verdicts = [(DISAGREES, f"crashed: {error!r}")] * ROWS
        counts.update(verdict for verdict, _ in verdicts)
        for kind in seeds:
            if rows := [row for row, (verdict, _) in enumerate(verdicts) if verdict == kind]:
                seeds[kind].append(seed)
                print(f"\nseed {seed}, rows {rows}: {kind}. {verdicts[rows[0]][1]}\n  {structure}")
                for i, form in enumerate(forms[1:], 1):
                    print(f"  form {i}: {', '.join(form.rewrites)}", flush=True)
    print(
        f"\n{counts.total()} models in {FORMS} forms each: {structures} structures with {ROWS} "
        f"sets of parameters each, in {structures * FORMS} spellings."
    )
    for kind in VERDICTS:
        print(
            f"{kind}: {counts[kind]}", *(["in the seeds", seeds[kind]] if seeds.get(kind) else [])
        )
    return not counts[DISAGREES] and counts[FAILS] < 0.01 * counts.total()


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:3]), *sys.argv[3:]))
