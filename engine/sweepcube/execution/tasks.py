"""What executors and the work that they run know of each other.

All tasks of one piece of work share a *context*, which is any object that can be pickled. It goes
to a cluster once, however many tasks there are.
"""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from sweepcube.blas import ONE_BLAS_THREAD
from sweepcube.cube.scan import Item, Result, Workers
from sweepcube.execution.chunking import Pace
from sweepcube.execution.faults import Requirement


class Task(NamedTuple):
    """`function(context, *arguments)`, which may run anywhere, and more than once."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    about: str  # for messages, such as "runs 0 to 31"
    seconds: float = 0.0  # expected
    result_bytes: int = 0

    def perform(self, context: Any) -> Any:
        """The result, computed in this thread."""
        return self.function(context, *self.arguments)


@runtime_checkable
class Preparable(Protocol):
    """A context that is costly to set up. Each process prepares it once, and keeps it."""

    def prepare(self, threads: int) -> None:
        """Get ready for tasks on so many threads. With one, there must be nothing to close."""

    def close(self) -> None:
        """End whatever `prepare` started."""


class Feed(Protocol):
    """Gives tasks and takes their results, until there is no task and none is under way."""

    @property
    def calibrated(self) -> bool:
        """Whether tasks are sized well enough to queue more than one for each thread."""

    def next_task(self, pace: Pace) -> Task | None:
        """The next task, or None if there is none just now."""

    def take(self, task: Task, result: Any, seconds: float) -> None:
        """Receive the result of a task, once, and from any thread."""


class Executor(Workers):
    """Runs tasks. `results` and `map` are `run` for tasks that are all known in advance."""

    threads = 1  # How many tasks can run at once. A cluster knows it after `await_workers`.

    @abstractmethod
    def run(self, context: Any, feed: Feed) -> None:
        """Run every task of the feed."""

    def require(self, requirement: Requirement) -> None:
        """From now on, use only workers that meet this. Our own threads always do."""

    def await_workers(self) -> None:
        """Wait until there are workers, and all are examined. `run` does this first."""

    def results(self, context: Any, tasks: Sequence[Task]) -> list[Any]:
        """The result of each task, in order."""
        self.run(context, feed := _ListFeed(tasks))
        return [feed.results[id(task)] for task in tasks]

    def map(self, task: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        tasks = [Task(_apply, (x,), f"part {i} of {len(items)}") for i, x in enumerate(items, 1)]
        return self.results(task, tasks)


def _apply(function: Callable[[Item], Result], item: Item) -> Result:
    with ONE_BLAS_THREAD:
        return function(item)


class _ListFeed:
    calibrated = True

    def __init__(self, tasks: Sequence[Task]) -> None:
        self._waiting = deque(tasks)
        self.results: dict[int, Any] = {}  # by the id of the task

    def next_task(self, pace: Pace) -> Task | None:
        return self._waiting.popleft() if self._waiting else None

    def take(self, task: Task, result: Any, seconds: float) -> None:
        self.results[id(task)] = result
