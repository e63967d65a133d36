"""Every pair of features in one study: it gives the right numbers, or is refused by name.

The features are in tests/support/features.py. A covering array packs all pairs into few studies.
"""

from itertools import chain, combinations, product

import pytest

import sweepcube as sc
from sweepcube.design.kinds import KINDS
from sweepcube.solve.methods import METHODS
from tests.support.features import FEATURES, can_be_written, run_and_check

# The studies are small and their rates change, so most get warnings. Other tests check those.
pytestmark = pytest.mark.filterwarnings("ignore::sweepcube.SweepcubeWarning")


def methods(names):
    return [f"method {name}" for name in names.split()]


def designs_but(names):
    return [f"design {name}" for name in KINDS if name not in names.split()]


ORDINARY = methods("taylor dopri5 dop853 rodas4 radau nsfd")
ON_A_GRID = methods("abm abm-direct abm-implicit")
# A feature, those with which it is refused, and what the message must say.
REFUSALS = [
    ("caputo", ORDINARY, "method is for ordinary equations.*Caputo"),
    ("caputo", ["pulse"], "an event sets the state S.*Caputo"),
    ("pulse", [*ON_A_GRID, *methods("collocation nsfd")], "method.*events"),
    ("timed event", methods("nsfd"), "nsfd.*events"),
    ("triggered event", [*ON_A_GRID, *methods("nsfd")], "fixed step.*event when"),
    ("black box", ["check all", *methods(" ".join(METHODS))], r"function.*\[solver\]"),
    ("black box", ["simulate", "fit"], "Python function"),
    ("fit", ["scenarios"], "fit.*scenarios"),
    ("fit", ["design grid", "design table"], "a fit needs bounds"),
    *((name, designs_but("saltelli"), "Sobol.*saltelli design") for name in ("sobol", "chaos")),
    ("morris", designs_but("morris"), "Morris.*morris design"),
    ("as grid", designs_but("grid"), "as_grid.*grid design"),
    *(
        (f"extended {store}", designs, words)
        for store in ("netcdf", "zarr")
        for designs, words in [
            (["design lhs"], "cannot be extended.*lhs"),
            (["design grid", "design table"], "already holds this study"),
        ]
    ),
]
REFUSED = {frozenset((a, b)): words for a, others, words in REFUSALS for b in others}
REQUIRED_AXES = ["design", "method"]


def fits(name, study):
    """Whether a feature can be written beside each of these, and is refused with none."""
    return all(
        can_be_written(name, other) and frozenset((name, other)) not in REFUSED
        for other in study
        if other != name
    )


def options(study, axis):
    return [name for name, f in FEATURES.items() if f.axis == axis and fits(name, study)]


def can_join(name, study):
    return fits(name, study) and all(options([*study, name], axis) for axis in REQUIRED_AXES)


def covering_array():
    """Studies that hold every pair that can be run."""
    pairs = [(a, b) for a, b in combinations(FEATURES, 2) if can_join(a, [b])]
    # These take seconds on a study with many features, so they get their own, which stay small.
    slow = [pair for pair in pairs if {"fit", "report"} & set(pair)]
    return studies_for([pair for pair in pairs if pair not in slow]) + studies_for(slow)


def studies_for(pairs):
    """Greedily: from a pair that no study has yet, add the feature that covers most such pairs."""
    left, studies = set(map(frozenset, pairs)), []

    def gain(name, study):
        return sum(frozenset((name, other)) in left for other in study)

    for pair in pairs:
        if frozenset(pair) not in left:
            continue
        study = list(pair)
        while True:
            gains = {name: gain(name, study) for name in FEATURES if name not in study}
            useful = (name for name in sorted(gains, key=gains.get, reverse=True) if gains[name])
            if (best := next((name for name in useful if can_join(name, study)), None)) is None:
                break
            study.append(best)
        for axis in REQUIRED_AXES:
            study += [name for name in options(study, axis)[:1] if name not in study]
        left -= set(map(frozenset, combinations(study, 2)))
        studies.append([name for name in FEATURES if name in study])
    return studies


STUDIES = covering_array()


def test_the_studies_cover_every_pair_that_is_not_refused():
    covered = {frozenset(pair) for study in STUDIES for pair in combinations(study, 2)}
    written = {frozenset(pair) for pair in combinations(FEATURES, 2) if can_be_written(*pair)}
    assert not covered & REFUSED.keys()
    # Each of these needs a design that the other refuses.
    analyses = [["sobol", "chaos"], ["morris"], ["as grid"]]
    apart = [product(*two) for two in combinations(analyses, 2)]
    apart.append(product(["as grid"], ["fit", "extended netcdf", "extended zarr"]))
    assert written - covered - REFUSED.keys() == set(map(frozenset, chain(*apart)))


@pytest.mark.parametrize(
    "names",
    [pytest.param(x, id=", ".join(x), marks=[pytest.mark.slow] * (len(x) > 2)) for x in STUDIES],
)
def test_features_work_together(names):
    run_and_check(names)


@pytest.mark.parametrize("pair", sorted(map(sorted, REFUSED)), ids=", ".join)
def test_a_pair_is_refused_by_name(pair):
    with pytest.raises(sc.SweepcubeError, match=REFUSED[frozenset(pair)]):
        run_and_check([*pair, *options(pair, "design")[:1]])
