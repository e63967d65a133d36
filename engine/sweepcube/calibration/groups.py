"""Data in long form: several regions or groups under one header, told apart by another column."""

import re

import numpy as np

from sweepcube.errors import InputError, listing, shorten
from sweepcube.files.cells import is_number
from sweepcube.files.sheet import Sheet
from sweepcube.notices import Notice

_REPLICATES = re.compile(
    r"(?<![a-z])(rep|repl|replicate|repeat|trial|run|sample|well|subject|patient|animal)s?(?![a-z])",
    re.IGNORECASE,
)
_FAR_APART = 2  # the ratio of two groups' sizes that no noise explains


def check_groups(sheet: Sheet, name: str, times: np.ndarray, values: np.ndarray) -> list[Notice]:
    """Refuse to pool groups that plainly differ in one series. Others get a notice."""
    present = np.isfinite(values)
    times, values = times[present], values[present]
    columns = {header: _filled_down(cells)[present] for header, cells in sheet.others.items()}
    grouping = [h for h in columns if not _REPLICATES.search(h) and _separates(columns[h], times)]
    if not grouping:
        return []
    # Names say more than the codes or populations that go with them.
    header = min(grouping, key=lambda h: is_number(columns[h][0]))
    groups = listing(shorten(label) for label in dict.fromkeys(columns[header].tolist()))
    cause = f"{name} has rows for each {header or 'label'} ({groups}) over the same times"
    remedy = (
        "Keep the rows of one, add them up, or give each a column and an output. If they are "
        "repeated measurements of one thing, call that column `replicate`."
    )
    if _ratio(columns[header], times, values) > _FAR_APART:
        raise InputError(f"{cause}, and one curve cannot fit them all. {remedy}")
    return [Notice("pooled-groups", f"{cause}, and they were pooled. {remedy}")]


def _filled_down(cells: list[str]) -> np.ndarray:
    """The labels, also where each is written once for its block, as in merged cells."""
    written = [row if cell else 0 for row, cell in enumerate(cells)]
    return np.array(cells)[np.maximum.accumulate(written)]


def _separates(labels: np.ndarray, times: np.ndarray) -> bool:
    """Whether the labels divide the rows into series that run side by side."""
    count = len(set(labels))
    if not 2 <= count <= len(labels) / 2:
        return False
    # Numbers are more often another series, unless each value stays through most of the times.
    if is_number(labels[0]) and len(labels) / count < 0.75 * len(set(times)):
        return False
    told_apart = len(set(zip(labels, times, strict=True))) - len(set(times))
    if told_apart >= max(2, len(times) / 10):
        return True
    # Groups that are observed at different times show as blocks, in each of which time restarts.
    changes, steps = labels[1:] != labels[:-1], np.diff(times)
    return changes.sum() == count - 1 and any(
        (sign * steps[changes] < 0).all() and (sign * steps[~changes] > 0).all() for sign in (1, -1)
    )


def _ratio(labels: np.ndarray, times: np.ndarray, values: np.ndarray) -> float:
    """The ratio of the largest group to the smallest, each relative to the mean at its times."""
    _, at_time, counts = np.unique(times, return_inverse=True, return_counts=True)
    shared = counts[at_time] > 1
    means = (np.bincount(at_time, np.abs(values)) / counts)[at_time]
    _, group = np.unique(labels[shared], return_inverse=True)
    own, expected = np.bincount(group, np.abs(values[shared])), np.bincount(group, means[shared])
    shares = own[expected > 0] / expected[expected > 0]
    if len(shares) < 2:
        return 1.0
    return float(shares.max() / shares.min()) if shares.min() else np.inf
