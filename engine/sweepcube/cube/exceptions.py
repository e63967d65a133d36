"""The texts that a cube keeps of the exceptions that its function raised."""

import re
from collections.abc import Iterable

Raised = tuple[int, str]  # a run, and one line of text
_MOST_KEPT = 100


def first_of_each(raised: Iterable[Raised]) -> list[Raised]:
    """The first texts that differ, each with its first run. So parts can be joined in any order."""
    firsts: dict[str, int] = {}
    for run, text in sorted(raised):
        firsts.setdefault(text, run)
    return [(run, text) for text, run in firsts.items()][:_MOST_KEPT]


def as_lines(raised: Iterable[Raised]) -> str:
    """The attribute `exceptions`."""
    return "\n".join(f"run {run}: {text}" for run, text in first_of_each(raised))


def from_lines(lines: str) -> list[Raised]:
    """What `as_lines` was given."""
    return [(int(run), text) for run, text in re.findall(r"^run (\d+): (.*)$", lines, re.MULTILINE)]
