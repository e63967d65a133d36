"""The two functions that Dask calls on a worker, which may have other code or no sweepcube at all.

They are nested, so that they are pickled by value, and they use no name of this module. A worker
with other code cannot make a `Trouble`, so it answers with plain text.
"""

from collections.abc import Callable
from typing import Any

from sweepcube.execution.faults import Fault, Trouble


def _functions() -> tuple[Callable[..., Any], Callable[..., Any]]:
    def other_code(build: str) -> str | None:
        try:
            from sweepcube.execution.remote import build_id
        except Exception as error:
            return f"has no usable sweepcube ({error})"
        return None if build_id() == build else f"has {build_id()}"

    async def examine(build: str, requirement: bytes | None) -> Any:
        """What makes this worker unfit, or None. It runs in a thread, so heartbeats go on."""
        import asyncio
        import pickle

        def check() -> Any:
            return other_code(build) or (requirement and pickle.loads(requirement)())

        return await asyncio.to_thread(check)

    def attempt(task: bytes, context: list[bytes], build: str) -> tuple[str, Any]:
        """This worker's address, and the outcome of the task."""
        from distributed import get_worker

        if text := other_code(build):
            return get_worker().address, text
        from sweepcube.execution.remote import perform

        return get_worker().address, perform(context, task)

    return examine, attempt


examine, attempt = _functions()


def decoded(answer: Any) -> Any:
    """A worker's answer, with a `Trouble` in place of plain text."""
    return Trouble(Fault.OTHER_CODE, answer) if isinstance(answer, str) else answer
