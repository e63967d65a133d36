"""Connecting to a running Dask scheduler, and noticing when the connection is lost."""

import contextlib
import json
import re
from collections.abc import Iterator
from concurrent.futures import CancelledError
from pathlib import Path
from typing import Any

from distributed import Client

from sweepcube.errors import InputError, SweepcubeError
from sweepcube.files.text import FilePath, read_bytes

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def client_for(client: Any, scheduler: FilePath | None) -> Iterator[Any]:
    """The user's client, or a new one for an address or a scheduler file with Dask's settings."""
    if scheduler is None:
        yield client
        return
    address = str(scheduler)
    if Path(address).exists() or not re.fullmatch(r"(\w+://.+|.+:\d+)", address):
        content = read_bytes(address, 2**20)  # Dask would wait for a missing file for ever.
        try:
            address = str(json.loads(content)["address"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                "this is not a Dask scheduler file. Give the one that `dask scheduler "
                "--scheduler-file` wrote, or an address such as tcp://host:8786.",
                source=address,
            ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot connect to the Dask scheduler ({error}). Check that it is running, the "
            "address, and for tls:// the settings under distributed.comm.tls.",
            source=address,
        ) from None
    try:
        yield client
    finally:
        with contextlib.suppress(Exception):  # The scheduler may be gone.
            client.close(timeout=2)


@contextlib.contextmanager
def connection(client: Any) -> Iterator[None]:
    """Put this around calls to the scheduler alone, as it takes any OSError for its loss."""
    lost = SweepcubeError(
        "the connection to the Dask scheduler was lost. Run the same command again. A sweep whose "
        "cube has a path keeps its finished runs, and goes on from them."
    )
    if client.status != "running":
        raise lost
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError | CancelledError) or client.status != "running":
            raise lost from error
        raise
