"""Notices that an index does not mean what it usually does."""

from collections.abc import Mapping

import numpy as np

from sweepcube.errors import counted, listing
from sweepcube.notices import Notice
from sweepcube.sensitivity.estimators.dependence import explained_shares
from sweepcube.sensitivity.estimators.tails import Support

# The share of one input that the others may explain. A given-data index of an unused input is
# as large as this share. PRCC allows for the others, and fails only as little is left over.
GIVEN_DATA_DEPENDENCE, PRCC_DEPENDENCE = 0.1, 0.75
_MOST_RUNS = 4096


def tails_notice(name: str, support: Support) -> Notice | None:
    """The notice for an output whose variance rests on too few runs, if it does."""
    if not support.too_few:
        return None
    finding = (
        f"its variance rests on about {support.effective:.0f} of "
        f"{counted(support.blocks, 'sample point')}, so variance-based indices and their "
        "intervals cannot be trusted"
    )
    if support.rare_event:
        text = f"{name} is a rare event: {finding}. Raise n, or analyse what lies behind the event."
        return Notice("rare-event", text, (name,))
    text = f"{name} has heavy tails: {finding}. Analyse its logarithm, log(...), or use PRCC."
    return Notice("heavy-tails", text, (name,))


def dependence_notice(
    columns: Mapping[str, np.ndarray], independent: int, allowed: float = GIVEN_DATA_DEPENDENCE
) -> Notice | None:
    """The notice for inputs that depend on each other, if any do.

    `independent` is the number of independent runs among the rows of `columns`.
    """
    size = len(next(iter(columns.values())))
    runs = np.random.default_rng(0).choice(size, min(size, _MOST_RUNS), replace=False)
    shares = explained_shares(np.column_stack([x[runs] for x in columns.values()]), independent)
    names = [name for name, share in zip(columns, shares, strict=True) if share > allowed]
    if not names:
        return None
    return Notice(
        "dependent-inputs",
        f"The inputs are dependent: the others explain up to {shares.max():.0%} of "
        f"{listing(names)}. A sensitivity index then mixes a parameter's effect with theirs, and "
        "can be large for one that has none. To tell them apart, vary independent quantities.",
    )
