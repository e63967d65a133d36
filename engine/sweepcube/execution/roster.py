"""A cluster's workers, and which of them may be given tasks."""

import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweepcube.errors import InputError, SweepcubeError, listing, warn
from sweepcube.execution.remote import build_id, portable_functions

POLL_SECONDS = 0.5
SILENT_SECONDS = 10.0  # without a heartbeat, on a small cluster; Dask itself waits five minutes
_EXAMINATION_SECONDS = 60.0  # the most that the start waits for a slow worker
_REMIND_SECONDS = 300
_examine, _ = portable_functions()


@dataclass
class _Worker:
    instance: str  # tells it from an earlier process at the same address
    threads: int
    name: str
    heartbeat: float = 0.0  # the last one, on the scheduler's clock
    heard_at: float = 0.0  # on ours
    running_at: float = 0.0  # when it was last seen not to be paused
    trouble: str | None = None  # None until it is examined, then empty if it is fit
    asked: bool = False
    named: str = ""  # what the user has been told of it


class Roster:
    """Follows the workers. None can hold up the others, as each is examined in its own thread."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._workers: dict[str, _Worker] = {}
        self._probe = ""
        self._answered = threading.Event()
        self._reminder = self.polled_at = 0.0
        self.started = False

    @property
    def usable(self) -> dict[str, int]:
        """The threads of each worker that is fit and responds, by its address."""
        return {
            address: worker.threads
            for address, worker in self._workers.items()
            if worker.trouble == "" and not self._stall(worker)
        }

    @property
    def stalled(self) -> list[str]:
        """The workers that have been silent or paused for a while."""
        return [address for address, worker in self._workers.items() if self._stall(worker)]

    @property
    def names(self) -> list[str]:
        """The names of all workers."""
        return [worker.name for worker in self._workers.values()]

    def require(self, probe: Path | None) -> None:
        """From now on a worker is fit only if it can write beside this file."""
        if probe is not None and str(probe) != self._probe:
            self._probe, self._workers = str(probe), {}

    def refresh(self) -> None:
        """Look at the cluster again."""
        listed = self._client.scheduler_info(n_workers=-1)["workers"]
        self.polled_at = now = time.monotonic()
        known, self._workers = self._workers, {}
        for address, facts in listed.items():
            worker = known.get(address)
            if worker is None or worker.instance != facts["local_directory"]:
                worker = _Worker(facts["local_directory"], facts["nthreads"], str(facts["name"]))
                worker.running_at = now
            self._workers[address] = worker
            if facts["last_seen"] != worker.heartbeat:
                worker.heartbeat, worker.heard_at = facts["last_seen"], now
            if facts["status"] != "paused":
                worker.running_at = now
            if not worker.asked:
                worker.asked = True
                threading.Thread(target=self._ask, args=(address, worker), daemon=True).start()

    def ready(self, since: float) -> bool:
        """Whether work can begin. Before the first work, a worker that is unfit is an error."""
        answered = [worker for worker in self._workers.values() if worker.trouble is not None]
        awaited = any(
            worker.trouble is None and self.polled_at - worker.heard_at < self._patience / 3
            for worker in self._workers.values()
        )
        if not answered or (awaited and self.polled_at - since < _EXAMINATION_SECONDS):
            return False
        if not self.started and (unfit := self._describe(self._unfit())):
            raise InputError(f"{unfit}. {self._remedy()}")
        self.started = True
        return True

    def await_answer(self) -> None:
        """Wait until the next poll is due, or until some worker has answered."""
        self._answered.wait(POLL_SECONDS)
        self._answered.clear()

    def bar(self, address: str, trouble: str) -> None:
        """Give no more tasks to a worker on which one failed. It is an error if none is left.

        Other code is a matter for the examination, which such a task has only overtaken. By now a
        mended worker may have that address.
        """
        worker = self._workers.get(address)
        if trouble.startswith("has "):
            if worker and worker.trouble == "":
                worker.trouble, worker.asked = None, False
            return
        if worker:
            worker.trouble = trouble
        if self._workers and all(worker.trouble for worker in self._workers.values()):
            raise SweepcubeError(
                f"{self._describe(self._unfit())}. Mend that, then run the same command to go on."
            )

    def tell_of_changes(self) -> None:
        """Warn of each worker that is newly left out, and now and then of having none."""
        found = {a: w.trouble or self._stall(w) for a, w in self._workers.items()}
        if new := {a: why for a, why in found.items() if why and why != self._workers[a].named}:
            for address, why in new.items():
                self._workers[address].named = why
            outlook = "goes on without them" if self.usable else "waits for a worker that can work"
            warn(f"{self._describe(new)}. The sweep {outlook}.")
        if not self._workers and self.polled_at > self._reminder:
            self._reminder = self.polled_at + _REMIND_SECONDS
            clock = time.strftime("%H:%M")
            warn(f"The cluster has no workers at {clock}. Waiting for one to join.")

    @property
    def _patience(self) -> float:
        return SILENT_SECONDS + len(self._workers) / 20  # heartbeats slow as a cluster grows

    def _stall(self, worker: _Worker) -> str:
        if self.polled_at - worker.heard_at > self._patience:
            return "has stopped answering"
        if self.polled_at - worker.running_at > SILENT_SECONDS / 2:
            return (
                "is paused for lack of memory (give it a higher --memory-limit, or fewer threads)"
            )
        return ""

    def _ask(self, address: str, worker: _Worker) -> None:
        try:
            answers = self._client.run(_examine, build_id(), self._probe, workers=[address])
            worker.trouble = worker.trouble or answers[address]
            self._answered.set()
        except Exception:  # it has left, or the sweep is over
            time.sleep(POLL_SECONDS)
            worker.asked = False

    def _unfit(self) -> dict[str, str]:
        return {a: worker.trouble for a, worker in self._workers.items() if worker.trouble}

    def _describe(self, troubles: dict[str, str]) -> str:
        found = listing(f"{address} {trouble}" for address, trouble in troubles.items())
        if any("sweepcube" in why and why.startswith("has ") for why in troubles.values()):
            return f"This machine has {build_id()}, but worker {found}"
        return f"Worker {found}" if found else ""

    def _remedy(self) -> str:
        if all(why.startswith("has ") for why in self._unfit().values()):
            return "Install the same sweepcube on every worker, and restart them."
        return (
            "Workers write a .zarr cube themselves, so all need its folder, at the same path. "
            "Choose a shared one, or a .nc cube, which needs none."
        )
