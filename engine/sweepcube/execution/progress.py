"""Progress: on standard error, or in a notebook's cell."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sweepcube.compile.announcement import telling_of_compiling
from sweepcube.errors import counted

Show = Callable[..., None]  # It takes the stage, the share that is finished, and any details.

_LOG_SECONDS = 30  # between lines where there is no terminal, as in a batch job's log
_NOTEBOOK_SECONDS = 0.2
_NOTEBOOK_WIDTH = 30


@contextmanager
def progress_bar(total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """A function to call with each number of newly finished runs."""
    done = 0
    with progress_line(shown) as show:

        def advance(runs: int) -> None:
            nonlocal done
            done += runs
            show("Solving", done / total, f"{done:,} of {counted(total, 'run')}")

        advance(0)
        yield advance


@contextmanager
def progress_line(shown: bool) -> Iterator[Show]:
    """A function that shows how far the work is."""
    if not shown:
        yield lambda *_: None
        return
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    line = _in_notebook() if hasattr(shell, "kernel") else _on_terminal()
    with telling_of_compiling(), line as show:
        yield show


@contextmanager
def _on_terminal() -> Iterator[Show]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        "{task.description}",
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        "{task.fields[details]}",
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        redirect_stdout=False,
    )
    task, logged = bar.add_task("", total=1, details="", visible=False), time.monotonic()

    def show(stage: str, share: float, details: str = "") -> None:
        nonlocal logged
        if stage != bar.tasks[0].description:
            bar.reset(task, description=stage, visible=True, details=details)
        bar.update(task, completed=share, details=details)
        if not console.is_interactive and time.monotonic() - logged > _LOG_SECONDS:
            logged = time.monotonic()
            console.print(bar.get_renderable())

    with bar:
        yield show


@contextmanager
def _in_notebook() -> Iterator[Show]:
    """One line of text that is replaced. Rich would need ipywidgets for it."""
    from IPython.display import display

    handle: Any = display({"text/plain": ""}, raw=True, display_id=True)
    began, drawn = time.monotonic(), -_NOTEBOOK_SECONDS

    def show(stage: str, share: float, details: str = "") -> None:
        nonlocal drawn
        if (now := time.monotonic() - began) - drawn >= _NOTEBOOK_SECONDS or share == 1:
            drawn, bar = now, ("█" * round(share * _NOTEBOOK_WIDTH)).ljust(_NOTEBOOK_WIDTH, "░")
            line = f"{stage} {bar} {share:.0%} {details} ({now:.0f} s)"
            handle.update({"text/plain": line}, raw=True)

    yield show
