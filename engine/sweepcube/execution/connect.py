"""Getting a Dask client for a running scheduler."""

import contextlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distributed import Client

from sweepcube.errors import InputError
from sweepcube.files.text import FilePath, read_bytes

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def connect(scheduler: FilePath) -> Iterator[Any]:
    """A client for an address or a scheduler file. Dask's own TLS settings apply."""
    address = str(scheduler)
    if Path(address).exists() or not re.fullmatch(r"(\w+://.+|.+:\d+)", address):
        content = read_bytes(address, 2**20)  # Dask would wait for a missing file without end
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
        with contextlib.suppress(Exception):  # the scheduler may be gone
            client.close(timeout=2)
