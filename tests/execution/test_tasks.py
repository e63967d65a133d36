"""What every executor promises, on threads and on a cluster in this process."""

import threading

import numpy as np
import pytest

import sweepcube as sc
from sweepcube.errors import InputError
from sweepcube.execution import batches
from sweepcube.execution.placement import placement_for
from sweepcube.execution.tasks import Task
from tests.support.clusters import in_process

EVENTS = []


@pytest.fixture(scope="module")
def client():
    with in_process(2) as client:
        yield client


@pytest.fixture(params=["threads", "cluster"])
def executor(request, client):
    where = {"workers": 2} if request.param == "threads" else {"workers": None, "client": client}
    with placement_for(**where).executor() as executor:
        yield executor


class Costly:
    def __init__(self, name):
        self.name = name

    def prepare(self, threads):
        EVENTS.append(("prepare", self.name, threads))

    def close(self):
        EVENTS.append(("close", self.name))


class Halving:
    """A feed whose next task follows from the last result, as that of a search does."""

    calibrated = False

    def __init__(self, start):
        self.values, self._waiting = [start], False

    def next_task(self, pace):
        if self._waiting or self.values[-1] <= 1:
            return None
        self._waiting = True
        return Task(lambda context, x: x // context["by"], (self.values[-1],), "a step")

    def take(self, task, result, seconds):
        self.values.append(result)
        self._waiting = False


def test_a_feed_may_make_its_tasks_from_results(executor):
    executor.run({"by": 2}, feed := Halving(20))
    assert feed.values == [20, 10, 5, 2, 1]


def test_map_keeps_the_order_and_the_types_of_results(executor):
    table = np.arange(10_000.0)  # too large to go with each task
    found = executor.map(lambda i: [(i, table[i]), "has text", None], range(100))
    assert found == [[(i, i), "has text", None] for i in range(100)]
    assert executor.map(str, []) == []


def test_a_refusal_in_a_task_reaches_the_caller_as_it_is(executor):
    def refuse(item):
        raise InputError("no such thing.", place="here")

    with pytest.raises(sc.SweepcubeError) as caught:
        executor.map(refuse, [1, 2])
    assert type(caught.value) is InputError and str(caught.value) == "here: no such thing."
    assert executor.map(abs, [-1, -2]) == [1, 2]


def test_a_costly_context_is_prepared_once_for_many_calls(executor, request):
    EVENTS.clear()
    context, tasks = Costly(request.node.name), [Task(getattr, ("name",), "a task")] * 4
    for _ in range(3):
        assert executor.results(context, tasks) == [context.name] * 4
    assert [event[:2] for event in EVENTS] == [("prepare", context.name)]


def test_threads_close_a_context_when_another_comes_and_at_the_end():
    EVENTS.clear()
    with placement_for(3).executor() as executor:
        for name in "ab":
            executor.results(Costly(name), [Task(id, (), "a task")])
    assert EVENTS == [("prepare", "a", 3), ("close", "a"), ("prepare", "b", 3), ("close", "b")]


def test_batches_are_spread_once_their_cost_is_known(executor, monkeypatch):
    monkeypatch.setattr(batches, "_LEAST_SECONDS", 1e-12)
    here = threading.current_thread().name

    def with_place(rows):
        sum(range(500_000))  # The clock of a thread may be coarse.
        away = threading.current_thread().name != here
        return np.column_stack([rows**2, np.full(len(rows), away)])

    executor.await_workers()
    spread, rows = batches.Spread(executor, with_place), np.arange(64.0)
    first, second = spread(rows), spread(rows)
    assert first[:, 0].tolist() == second[:, 0].tolist() == (rows**2).tolist()
    assert not first[:, 1].any() and second[:, 1].all()
