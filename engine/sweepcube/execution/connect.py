"""Getting a Dask client: for a running scheduler, or for jobs that we submit to a queue."""

import contextlib
import json
import re
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from distributed import Client

from sweepcube.errors import InputError, SweepcubeError
from sweepcube.files.text import FilePath, read_bytes
from sweepcube.study.schema import ClusterSection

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


def job_script(section: ClusterSection) -> str:
    """The script that each job would run. Nothing is started."""
    cluster_class, options = _queue(section)
    job = cluster_class.job_cls(scheduler="SCHEDULER_ADDRESS", name="sweepcube", **options)
    return str(job.job_script())


@contextlib.contextmanager
def submit_jobs(section: ClusterSection) -> Iterator[Any]:
    """A client for a new scheduler, whose workers are jobs. They are cancelled afterwards."""
    cluster_class, options = _queue(section)
    command = cluster_class.job_cls.submit_command
    if shutil.which(command) is None:
        raise InputError(
            f"--cluster needs the command {command}, which is not on the PATH. "
            "Run this on a node from which jobs are submitted."
        )
    scheduler: dict[str, Any] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    if section.host:
        scheduler["host"] = section.host
    try:
        cluster = cluster_class(
            n_workers=section.jobs * section.processes, scheduler_options=scheduler, **options
        )
    except (RuntimeError, ValueError, OSError) as error:
        raise SweepcubeError(f"the jobs could not be submitted. Check [cluster]. {error}") from None
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def _queue(section: ClusterSection) -> tuple[Any, dict[str, Any]]:
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            "--cluster needs dask-jobqueue. Install it: pip install dask-jobqueue"
        ) from None
    options = section.model_dump(exclude={"kind", "jobs", "host"}, exclude_none=True)
    options.setdefault("python", shlex.quote(sys.executable))
    classes = {"slurm": dask_jobqueue.SLURMCluster, "pbs": dask_jobqueue.PBSCluster}
    return classes[section.kind], {**options, "job_name": "sweepcube"}
