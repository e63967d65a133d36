"""Real Dask schedulers and workers, as processes on 127.0.0.1."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import time

from distributed import Client, LocalCluster
from distributed.core import Status

from tests.support.studies import wait_until

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
IN_PROCESS = {
    "processes": False,
    "threads_per_worker": 1,
    "protocol": "tcp",
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
}


@contextlib.contextmanager
def in_process(workers):
    """A client of some workers in this process, which a test can alter."""
    with (
        LocalCluster(n_workers=workers, **IN_PROCESS) as near,
        Client(near, set_as_default=False) as client,
    ):
        yield client


def set_status(name, dask_worker):
    """For `client.run`: pause a worker as a lack of memory would, or let it run again."""
    dask_worker.memory_manager.memory_pause_fraction = False
    dask_worker.status = Status[name]


class Cluster:
    """Each process has a working folder of its own. Leaving the block ends them all."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.file = folder / "scheduler.json"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
            process.wait()

    def start(self, *arguments, **environment):
        home = self.folder / f"process{len(self.processes)}"
        home.mkdir()
        with (home / "log").open("w") as log:
            command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
            variables = {**os.environ, **environment}
            self.processes.append(
                subprocess.Popen(command, cwd=home, env=variables, stdout=log, stderr=log)
            )
        return self.processes[-1]

    def scheduler(self, *options, **environment):
        self.file.unlink(missing_ok=True)
        arguments = ["scheduler", "--port", "0", "--scheduler-file", self.file, *options]
        process = self.start(*arguments, **environment)
        wait_until(lambda: self.file.exists() and self.file.read_text().endswith("}"))
        self.address = json.loads(self.file.read_text())["address"]
        return process

    def worker(self, *options, threads=1, **environment):
        arguments = ["worker", self.address, "--nthreads", threads, "--no-nanny", *options]
        return self.start(*arguments, **environment)

    def client(self):
        return Client(self.address, set_as_default=False)


class SlowLink:
    """A relay to a scheduler, through which replies come at so many bytes a second."""

    def __init__(self, address, bytes_per_second):
        self._target = ("127.0.0.1", int(address.rpartition(":")[2]))
        self._rate, self._wire = bytes_per_second, threading.Lock()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._server.getsockname()[1]}"
        self.received = 0
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        self._server.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, far = self._server.accept()[0], socket.create_connection(self._target)
                for ends in ((near, far, False), (far, near, True)):
                    threading.Thread(target=self._relay, args=ends, daemon=True).start()

    def _relay(self, source, sink, slow):
        with contextlib.suppress(OSError), sink:
            while data := source.recv(2**16):
                if slow:
                    with self._wire:
                        self.received += len(data)
                        time.sleep(len(data) / self._rate)
                sink.sendall(data)
