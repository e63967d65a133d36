"""Rows such as Mean and SD, which sum a table up and are no part of it."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sweepcube.errors import listing, shorten
from sweepcube.files.cells import as_value, is_gap, is_number
from sweepcube.files.sheet import Sheet
from sweepcube.notices import Notice

# A scenario may be called "mean" or "max", but not "SD" or "total".
_LOCATION = re.compile(
    r"\b(mean|average|avg|median|mode|min(imum)?|max(imum)?|lower|upper|q[1-3]|quartile|quantile"
    r"|percentile|ci)\b",
    re.IGNORECASE,
)
_AGGREGATE = re.compile(
    r"(grand |sub-?)?totals?|sum|count|n|s\.?d\.?|s\.?e\.?m?|cv|iqr|range|var(iance)?"
    r"|(std?|standard)\.? ?(dev(iation)?|err(or)?)?(\.[sp]?)?",
    re.IGNORECASE,
)
_PERCENTILE = re.compile(r"[\d.,]+ ?%")
_LOCATIONS = (np.mean, np.median, np.min, np.max)
_AGGREGATES = (np.sum, np.std, functools.partial(np.std, ddof=1))
_ANY = (*_LOCATIONS, *_AGGREGATES)
_EXACT = 1e-3  # how far a statistic may be off in a row that has no label
_ROUNDING = 0.02  # how far a statistic that is shown with two digits may be off
_MOST_AT_END = 12  # rows; more than this are no summaries


def without_summaries(sheet: Sheet, mark: str) -> tuple[Sheet, list[Notice]]:
    """The sheet without its summary rows, and notices of those and of rows that may be such."""
    found: dict[int, str] = {}
    doubtful: dict[int, str] = {}
    for labels in sheet.others.values():
        sure, unsure = _by_labels(sheet, labels, mark)
        found = {row: labels[row] for row in sure} | found
        doubtful = {row: labels[row] for row in unsure} | doubtful
    if not found:
        found = dict.fromkeys(_unlabelled(sheet, mark), "")
    doubtful = {row: label for row, label in doubtful.items() if row not in found}

    def places(rows: dict[int, str]) -> str:
        return listing(
            f"line {sheet.lines[row]}" + (f" ({shorten(label)})" if label else "")
            for row, label in sorted(rows.items())
        )

    notices = []
    if found:
        text = f"left out as a summary of the other rows: {places(found)}."
        remedy = "To run such a row, put it first and label it as the others are."
        notices.append(Notice("summary-row", f"{text} {remedy}"))
    if doubtful:
        text = f"run, though not numbered as the other rows are: {places(doubtful)}."
        remedy = "Remove such a row if it is a summary, and number it if not."
        notices.append(Notice("unnumbered-row", f"{text} {remedy}"))
    kept = [row for row in range(len(sheet.lines)) if row not in found]
    return sheet.with_rows(kept) if found else sheet, notices


def _is_aggregate(label: str) -> bool:
    return bool(_AGGREGATE.fullmatch(label.rstrip(": ")))


def _by_labels(sheet: Sheet, labels: list[str], mark: str) -> tuple[list[int], list[int]]:
    """The rows that one column shows to be summaries, and those that it puts in doubt."""
    texts = {label for label in labels if label.strip("0123456789.,+-eE")}
    words = {text for text in texts if _is_aggregate(text) or _LOCATION.search(text)}
    if words:  # on their own, percentages may be values
        words |= set(filter(_PERCENTILE.fullmatch, texts))
    plain = [row for row, label in enumerate(labels) if label not in words]
    numbered = [row for row in plain if labels[row].isdigit()]
    if len(numbered) < max(2, len(plain) / 2):
        return _among_names(sheet, labels, plain, mark), []
    named = [row for row, label in enumerate(labels) if label in words]
    after = [row for row in plain if row > numbered[-1] and not is_number(labels[row])]
    if len(after) > _MOST_AT_END:
        return named, []
    computed = [row for row in after if _sums_up(sheet, row, numbered, mark, _ANY, _ROUNDING)]
    unsure = [row for row in after if row not in computed and not is_gap(labels[row])]
    return named + computed, unsure


def _among_names(sheet: Sheet, labels: list[str], plain: list[int], mark: str) -> list[int]:
    """The summaries after the last of the `plain` rows, whose names may be those of scenarios."""
    first = plain[-1] + 1 if plain else 0
    last = list(range(first, len(labels)))
    if len(plain) < 2 or len(last) > _MOST_AT_END:
        return []
    for row in last:
        if _is_aggregate(labels[row]):
            # Two letters, such as SD or SE, may be the code of a region.
            sure = len(labels[row]) > 2 or _sums_up(sheet, row, plain, mark, _AGGREGATES, _ROUNDING)
        else:
            # Low, high and their mean are three scenarios.
            enough = first > 2 or not any(labels[:first])
            sure = enough and _sums_up(sheet, row, plain, mark, _LOCATIONS, _ROUNDING)
        if sure:
            return last
    return []


def _unlabelled(sheet: Sheet, mark: str) -> list[int]:
    """The last rows, if each is a statistic of those before them and no chance can explain it."""
    lines = sheet.lines
    for first in range(max(len(lines) - 4, 3), len(lines)):
        last, runs = list(range(first, len(lines))), list(range(first))
        unbroken = lines[first - 1] - lines[0] == first - 1
        set_apart = unbroken and lines[first] > lines[first - 1] + 1
        varying = sum(len(set(cells[:first])) > 1 for cells in sheet.columns.values())
        if not set_apart and (varying < 2 or first < 4):
            continue
        # A design may well end with a corner, or with its centre.
        statistics = _ANY if set_apart else (np.mean, *_AGGREGATES)
        if all(_sums_up(sheet, row, runs, mark, statistics, _EXACT) for row in last) and (
            set_apart or not _sums_up(sheet, first, runs, mark, [_centre], _EXACT)
        ):
            return last
    return []


def _centre(values: np.ndarray) -> float:
    return (values.min() + values.max()) / 2


def _sums_up(
    sheet: Sheet,
    row: int,
    runs: list[int],
    mark: str,
    statistics: Sequence[Callable[..., Any]],
    tolerance: float,
) -> bool:
    """Whether one of these statistics of the runs gives every number in a row."""
    numbers = {name: as_value(cells[row], mark) for name, cells in sheet.columns.items()}
    given = {name: number for name, number in numbers.items() if number is not None}
    for name, number in given.items():
        values = np.array([as_value(sheet.columns[name][run], mark) for run in runs], dtype=float)
        statistics = [f for f in statistics if np.isclose(number, f(values), tolerance, 0)]
        if not statistics:
            return False
    return bool(given)
