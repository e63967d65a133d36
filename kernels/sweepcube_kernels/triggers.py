"""Events that a condition triggers, and the queue in which their firings wait.

At each stop of the integrator, every condition is tested. One that has turned true adds a firing
to the queue. Of the firings that are due, the one of highest priority acts, and all is tested
again. These are the rules of SBML Level 3 Version 2 Core, section 4.12.

Each run has its own queue, so this file works on one lane at a time.
"""

from typing import NamedTuple

import numpy as np

from sweepcube_kernels.options import inlined, part
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.status import ENDLESS_SWITCHING, INVALID_INPUT, SUCCESS

_ROUNDING = 1.0 + 2e-15  # times in this ratio are one instant
_PERIOD = 0.01  # of the span. Firings are counted over it, so that a run with too many ends soon.
_DUE, _EVENT, _REMEMBERED = range(3)  # the rows of one firing in `pending`
# Ties are broken by a Lehmer generator, x -> 48271 x mod (2^31 - 1). A double holds x exactly.
_MULTIPLIER, _MODULUS, _SEED = 48271, 2**31 - 1, 1_234_567_891


class Rules(NamedTuple):
    """How the events of a model behave. Each array has an entry for each event."""

    once: np.ndarray
    persistent: np.ndarray  # a firing stays in the queue when its condition turns false
    at_start: np.ndarray  # a condition that holds at t = 0 has turned true
    remembered: np.ndarray  # where its values start in `tests`, and at last where they all end
    most_pending: int
    most_in_period: int  # firings of one event


class EventQueue(NamedTuple):
    """The working memory of the triggered events."""

    events: int
    rules: Rules
    tests: LaneArray  # each event's truth; then its time to act; its priority; what it remembers
    firing: LaneArray  # among the constants: the event that acts, or -1, and what it remembered
    holds: LaneArray  # for each event, as are the next five: its truth at the last test
    spent: LaneArray  # it may fire only once, and has done so
    last_time: LaneArray  # at which it was triggered
    period_start: LaneArray
    in_period: LaneArray  # how often it was triggered since then
    in_run: LaneArray  # how often it was triggered in the whole run
    pending: LaneArray  # the firings in the order of their triggering, `stride` rows each
    stride: int
    length: LaneArray  # one row, as are the rest
    next_due: LaneArray  # no firing is due sooner
    too_soon: LaneArray  # an event that is triggered again within this time cannot be resolved
    random: LaneArray


def make_queue(rules: Rules, firing: LaneArray) -> EventQueue:
    """A queue for as many lanes as `firing` has."""
    events, width = len(rules.once), firing.data.shape[-1]
    stride = _REMEMBERED + int(np.diff(rules.remembered).max(initial=0))
    by_event = ("holds", "spent", "last_time", "period_start", "in_period", "in_run")
    arrays = LaneArray.several(by_event, events, width)
    arrays |= LaneArray.several(("length", "next_due", "too_soon", "random"), 1, width)
    tests = LaneArray.zeros(int(rules.remembered[-1]), width)
    pending = LaneArray.zeros(stride * rules.most_pending if events else 0, width)
    return EventQueue(events, rules, tests, firing, pending=pending, stride=stride, **arrays)


@part
def clear_queue(queue: EventQueue) -> None:
    """Prepare for a new group of runs. Each draws the same random numbers."""
    for j in range(queue.events):
        queue.holds[j] = 0.0 if queue.rules.at_start[j] else 1.0
        queue.spent[j] = queue.in_run[j] = 0.0
        queue.last_time[j] = queue.period_start[j] = -np.inf
    queue.length[0], queue.next_due[0] = 0.0, np.inf
    queue.too_soon[0], queue.random[0] = -1.0, _SEED


@inlined
def _remove(queue: EventQueue, lane: int, unwanted: int, event: int) -> None:
    """Take out the firing at one place, and all those of one event. Either may be -1."""
    length, stride = 0, queue.stride
    for place in range(int(queue.length[0, lane])):
        if place != unwanted and queue.pending[place * stride + _EVENT, lane] != event:
            for k in range(stride):
                queue.pending[length * stride + k, lane] = queue.pending[place * stride + k, lane]
            length += 1
    queue.length[0, lane] = length


@inlined
def note_triggers(queue: EventQueue, lane: int, t: float, end: float) -> int:
    """Drop the firings that are cancelled, add those that are new, and return the run's status."""
    rules, tests = queue.rules, queue.tests
    too_soon, queue.too_soon[0, lane] = queue.too_soon[0, lane], -1.0
    for j in range(queue.events):
        held, queue.holds[j, lane] = queue.holds[j, lane], tests[j, lane]
        if held and not tests[j, lane] and not rules.persistent[j]:
            _remove(queue, lane, -1, j)
        if held or not tests[j, lane] or queue.spent[j, lane]:
            continue
        gap, queue.last_time[j, lane] = t - queue.last_time[j, lane], t
        if t - queue.period_start[j, lane] > _PERIOD * end:
            queue.period_start[j, lane], queue.in_period[j, lane] = t, 0.0
        queue.in_period[j, lane] += 1.0
        queue.in_run[j, lane] += 1.0
        due, length = tests[queue.events + j, lane], int(queue.length[0, lane])
        if due != due:
            return INVALID_INPUT
        if (
            gap <= too_soon
            or length == rules.most_pending
            or queue.in_period[j, lane] > rules.most_in_period
        ):
            return ENDLESS_SWITCHING
        if due <= end * _ROUNDING:
            row, first = length * queue.stride, rules.remembered[j]
            queue.pending[row + _DUE, lane], queue.pending[row + _EVENT, lane] = due, j
            for k in range(rules.remembered[j + 1] - first):
                queue.pending[row + _REMEMBERED + k, lane] = tests[first + k, lane]
            queue.length[0, lane] += 1.0
            queue.next_due[0, lane] = min(due, queue.next_due[0, lane])
    return SUCCESS


@inlined
def choose_firing(queue: EventQueue, lane: int, t: float) -> None:
    """Move the next firing that is due into `firing`.

    Equal priorities are drawn by lot: the k-th of them replaces the choice with probability 1 / k.
    An event with no priority has -inf, and such events keep the order of the queue.
    """
    queue.firing[0, lane] = -1.0
    if queue.next_due[0, lane] > t * _ROUNDING:
        return
    chosen, highest, ties, next_due = -1, -np.inf, 0, np.inf
    for place in range(int(queue.length[0, lane])):
        due = queue.pending[place * queue.stride + _DUE, lane]
        j = int(queue.pending[place * queue.stride + _EVENT, lane])
        priority = queue.tests[2 * queue.events + j, lane]
        if due > t * _ROUNDING:
            next_due = min(due, next_due)
        elif priority > highest:
            chosen, highest, ties = place, priority, 1
        elif chosen < 0:
            chosen = place
        elif ties and priority == highest:
            ties += 1
            queue.random[0, lane] = int(queue.random[0, lane]) * _MULTIPLIER % _MODULUS
            if queue.random[0, lane] * ties < _MODULUS:
                chosen = place
    if chosen < 0:
        queue.next_due[0, lane] = next_due
        return
    for k in range(queue.stride - _EVENT):
        queue.firing[k, lane] = queue.pending[chosen * queue.stride + _EVENT + k, lane]
    j = int(queue.firing[0, lane])
    queue.spent[j, lane] = 1.0 if queue.rules.once[j] else 0.0
    _remove(queue, lane, chosen, j if queue.rules.once[j] else -1)
