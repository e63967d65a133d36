"""The progress bar, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sweepcube.errors import counted

_LOG_SECONDS = 30  # between lines where there is no terminal, as in a batch job's log


@contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """A function to call with each number of newly finished runs."""
    if not shown:
        yield lambda runs: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        "Solving",
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        "{task.completed:,.0f} of " + counted(total, "run"),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        redirect_stdout=False,
    )
    task = bar.add_task("", total=total)
    logged = time.monotonic()

    def advance(runs: int) -> None:
        nonlocal logged
        bar.advance(task, runs)
        if not console.is_interactive and time.monotonic() - logged > _LOG_SECONDS:
            logged = time.monotonic()
            console.print(bar.get_renderable())

    with bar:
        yield advance
