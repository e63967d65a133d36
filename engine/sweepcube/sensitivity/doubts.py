"""Warnings that an index does not mean what it usually does. Each is "" where all is well."""

from collections.abc import Mapping

import numpy as np

from sweepcube.errors import counted, listing
from sweepcube.sensitivity.estimators.dependence import explained_shares
from sweepcube.sensitivity.estimators.tails import Support

# The share of one input that the others may explain. A given-data index of an unused input is
# as large as this share. PRCC allows for the others, and fails only as little is left over.
GIVEN_DATA_DEPENDENCE, PRCC_DEPENDENCE = 0.1, 0.75
DEPENDENT = "The inputs are dependent"
_MOST_RUNS = 4096


def few_runs_decide(name: str, support: Support) -> str:
    """The warning for heavy tails or a rare event."""
    if not support.too_few:
        return ""
    finding = (
        f"its variance rests on about {support.effective:.0f} of "
        f"{counted(support.blocks, 'sample point')}, so variance-based indices and their "
        "intervals cannot be trusted"
    )
    if support.rare_event:
        return f"{name} is a rare event: {finding}. Raise n, or analyse what lies behind the event."
    return f"{name} has heavy tails: {finding}. Analyse its logarithm, log(...), or use PRCC."


def dependent_inputs(
    columns: Mapping[str, np.ndarray], independent: int, allowed: float = GIVEN_DATA_DEPENDENCE
) -> str:
    """The warning for inputs that depend on each other, in so many independent runs."""
    size = len(next(iter(columns.values())))
    runs = np.random.default_rng(0).choice(size, min(size, _MOST_RUNS), replace=False)
    shares = explained_shares(np.column_stack([x[runs] for x in columns.values()]), independent)
    names = [name for name, share in zip(columns, shares, strict=True) if share > allowed]
    if not names:
        return ""
    return (
        f"{DEPENDENT}: the others explain up to {shares.max():.0%} of "
        f"{listing(names)}. A sensitivity index then mixes a parameter's effect with theirs, and "
        "can be large for one that has none. To tell them apart, vary independent quantities."
    )
