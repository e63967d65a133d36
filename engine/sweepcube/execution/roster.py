"""A cluster's workers, and which of them may be given tasks."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle

from sweepcube.errors import InputError, SweepcubeError, listing
from sweepcube.execution.connect import connection
from sweepcube.execution.faults import Fault, Requirement, Trouble
from sweepcube.execution.portable import decoded, examine
from sweepcube.execution.remote import build_id
from sweepcube.notices import Notice

POLL_SECONDS = 0.5
SILENT_SECONDS = 10.0  # without a heartbeat, on a small cluster; Dask itself waits five minutes
_EXAMINATION_SECONDS = 60.0  # the most that the start waits for a slow worker
_REMIND_SECONDS = 300
NOBODY = ["none yet"]  # the workers to allow for a task that must wait

Upkeep = Callable[[list[str]], None]  # It is given the workers' names at each poll.


@dataclass
class _Worker:
    instance: str  # This tells it from an earlier process at the same address.
    threads: int
    name: str
    running_at: float  # when it was last seen not to be paused
    heartbeat: float = 0.0  # the time of the last one, on the scheduler's clock
    heard_at: float = 0.0  # the same, on our clock
    asked: bool = False
    examined: bool = False
    trouble: Trouble | None = None  # what its examination or a task has shown
    reported: Trouble | None = None  # what the user was last told of it


class Roster:
    """Follows the workers. None can hold up the others, as each is examined in its own thread.

    It gives up if the cluster has no first worker after `wait` seconds, or if at any time no
    worker can work for `patience` seconds.
    """

    def __init__(self, client: Any, wait: float, patience: float, upkeep: Upkeep | None) -> None:
        self.client, self._wait, self._patience, self._upkeep = client, wait, patience, upkeep
        self._workers: dict[str, _Worker] = {}
        self._requirement: bytes | None = None
        self._answered = threading.Event()
        self._reminder = self.polled_at = 0.0
        self._needed_at = time.monotonic()  # when work last began, or last had a usable worker
        self._started = False

    def __len__(self) -> int:
        return len(self._workers)

    @property
    def usable(self) -> dict[str, int]:
        """The threads of each worker that is fit and responds, by its address."""
        return {
            address: worker.threads
            for address, worker in self._workers.items()
            if worker.examined and not worker.trouble and not self._stall(worker)
        }

    @property
    def threads(self) -> int:
        """The threads of all usable workers, or 1 while there is none."""
        return sum(self.usable.values()) or 1

    @property
    def stalled(self) -> list[str]:
        """The workers that have been silent or paused for a while."""
        return [address for address, worker in self._workers.items() if self._stall(worker)]

    def require(self, requirement: Requirement) -> None:
        """From now on a worker is fit only if it meets this, so all are examined again."""
        if (packed := cloudpickle.dumps(requirement)) != self._requirement:
            self._requirement, self._workers = packed, {}

    def poll(self) -> None:
        """Look at the cluster again. It is an error if none could work for too long."""
        with connection(self.client):
            listed = self.client.scheduler_info(n_workers=-1)["workers"]
        self.polled_at = now = time.monotonic()
        known, self._workers = self._workers, {}
        for address, facts in listed.items():
            worker, instance = known.get(address), facts["local_directory"]
            if worker is None or worker.instance != instance:
                worker = _Worker(instance, facts["nthreads"], str(facts["name"]), now)
            self._workers[address] = worker
            if facts["last_seen"] != worker.heartbeat:
                worker.heartbeat, worker.heard_at = facts["last_seen"], now
            if facts["status"] != "paused":
                worker.running_at = now
            if not worker.asked:
                worker.asked = True
                threading.Thread(target=self._ask, args=(address, worker), daemon=True).start()
        if self._upkeep:
            self._upkeep([worker.name for worker in self._workers.values()])
        if self.usable:
            self._needed_at = now
        elif now - self._needed_at > self._patience:
            raise SweepcubeError(
                f"no worker of the cluster could work for {self._patience:g} s. Start some with "
                "`dask worker ADDRESS`, or leave out the scheduler to use this machine."
            )

    def await_workers(self) -> None:
        """Wait until the workers that are there have been examined, and there is at least one."""
        began = empty_at = self._needed_at = time.monotonic()
        if self.usable:
            return
        self.poll()
        with connection(self.client):
            # A task that cannot run makes an adaptive cluster start a worker, and keep it.
            demand = self.client.submit(int, pure=False, workers=NOBODY)
        try:
            while not self._all_examined(since=empty_at):
                if not self._workers:
                    empty_at = time.monotonic()
                    if not self._started and empty_at - began > self._wait:
                        raise SweepcubeError(
                            f"the cluster still has no workers after {self._wait:g} s. Start some "
                            "with `dask worker ADDRESS`. A sweep waits longer with --wait SECONDS."
                        )
                if len(self.stalled) == len(self):
                    self.tell_of_changes()
                self._answered.wait(POLL_SECONDS)
                self._answered.clear()
                if time.monotonic() - self.polled_at > POLL_SECONDS / 2:
                    self.poll()
        finally:
            demand.release()
        if not self._started and (unfit := self._unfit()):  # Later, the work goes on without them.
            raise InputError(f"{_describe(unfit)} {_remedies(unfit)}")
        self._started = True

    def bar(self, address: str, trouble: Trouble) -> None:
        """Give no more tasks to a worker on which one failed. It is an error if none is left."""
        worker = self._workers.get(address)
        if trouble.fault is Fault.OTHER_CODE:
            # The task has only overtaken the examination. By now the worker at that address may
            # have been restarted with the right code, so the examination decides.
            if worker and worker.examined and not worker.trouble:
                worker.examined = worker.asked = False
            return
        if worker:
            worker.trouble, worker.examined = trouble, True
        if (unfit := self._unfit()) and len(unfit) == len(self):
            raise SweepcubeError(
                f"{_describe(unfit)} {_remedies(unfit)} Then run the same command again."
            )

    def tell_of_changes(self) -> None:
        """Give notice of each worker that is newly left out, and now and then of having none."""
        new = {}
        for address, worker in self._workers.items():
            if (trouble := worker.trouble or self._stall(worker)) and trouble != worker.reported:
                new[address] = worker.reported = trouble
        if new:
            outlook = "goes on without them" if self.usable else "waits for a worker that can work"
            text = f"{_describe(new)} The command {outlook}. {_remedies(new)}"
            Notice("worker-left-out", text).emit()
        if not self._workers and self.polled_at > self._reminder:
            self._reminder = self.polled_at + _REMIND_SECONDS
            text = f"The cluster has no workers at {time.strftime('%H:%M')}."
            Notice("no-workers", f"{text} Waiting for one to join.").emit()

    @property
    def _silence(self) -> float:
        """The seconds after which a worker is silent. Heartbeats slow down as a cluster grows."""
        return SILENT_SECONDS + len(self) / 20

    def _all_examined(self, since: float) -> bool:
        """Whether some worker is examined, and no other is still worth waiting for."""
        workers = self._workers.values()
        awaited = self.polled_at - since < _EXAMINATION_SECONDS and any(
            not worker.examined and self.polled_at - worker.heard_at < self._silence / 3
            for worker in workers
        )
        return not awaited and any(worker.examined for worker in workers)

    def _stall(self, worker: _Worker) -> Trouble | None:
        if self.polled_at - worker.heard_at > self._silence:
            return Trouble(Fault.SILENT, "has stopped answering")
        if self.polled_at - worker.running_at > SILENT_SECONDS / 2:
            return Trouble(Fault.MEMORY, "is paused for lack of memory")
        return None

    def _ask(self, address: str, worker: _Worker) -> None:
        try:
            answers = self.client.run(examine, build_id(), self._requirement, workers=[address])
            worker.trouble, worker.examined = worker.trouble or decoded(answers[address]), True
            self._answered.set()
        except Exception:  # It has left, or the work is over.
            time.sleep(POLL_SECONDS)
            worker.asked = False

    def _unfit(self) -> dict[str, Trouble]:
        return {a: worker.trouble for a, worker in self._workers.items() if worker.trouble}


def _describe(troubles: Mapping[str, Trouble]) -> str:
    found = listing(f"{address} {trouble.text}" for address, trouble in troubles.items())
    if any(trouble.fault is Fault.OTHER_CODE for trouble in troubles.values()):
        return f"This machine has {build_id()}, but worker {found}."
    return f"Worker {found}."


def _remedies(troubles: Mapping[str, Trouble]) -> str:
    return " ".join(dict.fromkeys(trouble.fault.value for trouble in troubles.values()))
