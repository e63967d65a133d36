"""How often the chaos intervals hold the exact indices, and the error beside the plain one's.

    python -m tests.support.chaos_coverage [SEEDS [WORDS OF A CASE'S NAME]]

test_chaos.py runs a short form.
"""

import sys
from typing import NamedTuple

import numpy as np

from tests.support.chaos_cases import CASES, flat


class Figures(NamedTuple):
    held: float  # the share of all intervals that hold their exact value
    least_held: float  # the same, for the index that is held least often
    plain_error: float  # root mean square, over seeds and indices
    error: float
    worst_ratio: float  # of the two errors, for the index where it is highest
    narrower: float  # the widest plain interval over the widest chaos one; the median
    explained: float


def figures(case, n, seeds):
    exact = case.exact()
    both = [case.estimates(n, seed) for seed in seeds]
    plain, chaos = (
        np.array([[flat(pair[which], suffix) for pair in both] for suffix in ("", "_low", "_high")])
        for which in (0, 1)
    )
    held = (chaos[1] <= exact) & (exact <= chaos[2])
    before, after = (np.square(found[0] - exact).mean(axis=0) for found in (plain, chaos))
    widths = [(found[2] - found[1]).max(axis=1) for found in (plain, chaos)]
    return Figures(
        held.mean(),
        held.mean(axis=0).min(),
        np.sqrt(before.mean()),
        np.sqrt(after.mean()),
        np.sqrt((after / np.maximum(before, 1e-24)).max()),
        np.median(widths[0] / widths[1]),
        np.median([result["explained"] for _, result in both]),
    )


def main(seeds=100, words=""):
    print(f"{'':32}{'n':>5}  held  least    plain    chaos  worst narrower explained")
    sound = True
    for name, case in CASES.items():
        for n in (256, 1024) if words in name else ():
            f = figures(case, n, range(int(seeds)))
            sound &= f.least_held >= 0.9 and f.worst_ratio <= 1.1
            print(
                f"{name:32}{n:5}{f.held:6.0%}{f.least_held:7.0%}{f.plain_error:9.1e}{f.error:9.1e}"
                f"{f.worst_ratio:7.2f}{f.narrower:9.1f}{f.explained:10.4f}",
                flush=True,
            )
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
