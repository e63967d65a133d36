"""What executors and the work that they run know of each other."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from sweepcube.execution.chunking import Pace
from sweepcube.execution.job import Job


class Task(NamedTuple):
    """`function(job, *arguments)`, which may run anywhere, and more than once."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    about: str  # for messages, such as "runs 0 to 31"
    seconds: float = 0.0  # expected
    result_bytes: int = 0


class Feed(Protocol):
    """Gives tasks and takes their results, until there is no task and none is under way."""

    probe: Path | None  # a file that every worker must see, where tasks write beside it

    @property
    def calibrated(self) -> bool:
        """Whether tasks are sized well enough to queue more than one for each thread."""

    def next_task(self, pace: Pace) -> Task | None:
        """None where there is none just now."""

    def take(self, task: Task, result: Any, seconds: float) -> None:
        """Receive the result of a task, once, and from any thread."""


class Executor(Protocol):
    """Something that runs tasks."""

    def run(self, job: Job, feed: Feed) -> None:
        """Run every task of the feed."""

    def call(self, job: Job, task: Task) -> Any:
        """The result of one task."""


def runs_text(start: int, stop: int) -> str:
    """A range of runs, for a message."""
    return f"runs {start:,} to {stop - 1:,}"
