"""The arguments that say where work runs."""

from typing import Any

from sweepcube.errors import InputError, at_key
from sweepcube.files.sections import as_count
from sweepcube.files.text import FilePath

WAIT_SECONDS = 30.0  # for a cluster's first worker
_MOST_THREADS = 4096


def checked_workers(
    workers: int | None, client: Any, scheduler: FilePath | None, cluster: bool = False
) -> int | None:
    """The number of threads, if one is given and no other argument contradicts it."""
    given = {
        "workers": workers,
        "client": client,
        "scheduler": scheduler,
        "cluster": cluster or None,
    }
    chosen = [name for name, value in given.items() if value is not None]
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each say where to run. Give only one.")
    with at_key("", "workers", workers):
        if workers is not None and (workers := as_count(workers)) > _MOST_THREADS:
            raise InputError(f"these are threads on one machine, at most {_MOST_THREADS}.")
    if client is not None and not hasattr(client, "submit"):
        raise InputError("client must be a distributed.Client. Give an address as scheduler.")
    return workers
