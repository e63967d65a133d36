"""The working memory of one group of runs, and how runs enter and leave it."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from sweepcube_kernels.options import helper, inlined
from sweepcube_kernels.simd.arrays import LaneArray, width_of
from sweepcube_kernels.simd.lanes import Lanes, Mask, where
from sweepcube_kernels.status import SUCCESS


class Programs(NamedTuple):
    """The addresses of a model's programs, or 0 where it needs none."""

    setup: int  # inputs -> constants: all that depends on parameters alone
    rhs: int  # the right-hand side
    method: int  # whatever else the method needs, such as the Jacobian
    next_switch: int  # the first switch or event after time[0]
    jump: int  # the states, or the held values, after the events in (time[1], time[0]]
    test: int  # the triggered events' conditions and details: see `EventQueue.tests`
    act: int  # the states, or the held values, after the event in `firing`
    decide: int  # the truth of each latched condition
    guards: int  # see guards.py
    watch: int  # the watched values and each latch's violation, then their slopes
    probe: int  # the values that are read at one time
    record: int  # the trajectories
    finish: int  # reductions -> scalar outputs


class Layout(NamedTuple):
    """How many of each thing a model and its outputs have, and where its constants lie."""

    constants: int
    starts: dict[str, int]  # the first row of each block of the constants, by its name in `Frame`
    states: int
    size: int  # the states, then integrals over time
    peaks: int
    watches: int  # the peaks, then conditions whose first time is wanted
    conditions: int  # that are latched
    guards: int
    probes: int
    paths: int
    dense_slopes: bool  # the watch program reads the states' slopes, and not f
    held: int  # parameters that events set, where they are constants and not states


class Paths(NamedTuple):
    """An array on (output, run, saved time), which may be some runs of a larger one."""

    values: np.ndarray  # flat
    outputs: int
    order: np.ndarray  # as in `Batch`
    stride: np.uint64  # from one output to the next


def as_paths(array: np.ndarray, order: np.ndarray) -> Paths:
    """The kernels' view of an array in which each output is contiguous."""
    count, runs, times = array.shape
    stride = array.strides[0] // array.itemsize
    length = (count - 1) * stride + runs * times if array.size else 0
    return Paths(as_strided(array, (length,), (array.itemsize,)), count, order, np.uint64(stride))


class Batch(NamedTuple):
    """The runs of one call of a kernel."""

    order: np.ndarray  # the runs, in the order in which they enter the lanes; unsigned
    varied: np.ndarray  # (input, run): the inputs that differ between runs
    slots: np.ndarray  # which input each row of `varied` is
    scalars: np.ndarray  # out: (output, run)
    paths: Paths  # out
    status: np.ndarray  # out: (run,)
    attempts: np.ndarray  # out: (run,)


class Frame(NamedTuple):
    """What every method works on.

    The fields from `invalid` to `firing` are views of blocks of `constants`. The program `setup`
    writes them, and `Layout.starts` says where they lie.
    """

    programs: Programs
    states: int
    size: int
    end: float
    inputs: LaneArray
    constants: LaneArray
    invalid: LaneArray  # non-zero where the inputs make no sense
    initial: LaneArray
    floors: LaneArray  # see floors.py; `setup` gives them as shares
    orders: LaneArray
    probe_times: LaneArray
    held: LaneArray  # the present values of the parameters that events set, in a Caputo method
    longest_step: LaneArray  # the longest step that cannot pass over a wave in t
    latches: LaneArray
    firing: LaneArray  # see `EventQueue.firing`
    held_count: int
    guard_count: int
    guards: LaneArray
    chord: LaneArray  # states and slopes on the straight line across a step
    at_switch: LaneArray  # what the programs that run at a switch give
    time: LaneArray  # t, and the time at which conditions on t are decided
    status: LaneArray
    y: LaneArray
    y_new: LaneArray
    slope: LaneArray  # the right-hand side at y
    slope_new: LaneArray
    last_integrands: LaneArray  # for the trapezoid rule of the fixed-step methods
    atol: LaneArray  # for each state
    fallen: LaneArray  # for each state, how far it has fallen while it was held: see floors.py
    dense: LaneArray  # y(t + theta h) = y + sum over d of theta^(d + 1) dense[d]
    degree: int
    # The adaptive loops keep one row of each of these. See stepping.py.
    stop: LaneArray  # the end of the segment
    step_limit: LaneArray  # the longest step in the segment
    steps_allowed: LaneArray
    attempts: LaneArray  # the steps that a run has tried
    leniency: LaneArray  # above 1, it multiplies the overshoot that is allowed after a flip
    flips: LaneArray  # the number of flips in quick succession
    flips_since: LaneArray  # the time of the first of those
    flips_within: LaneArray  # the time within which flips are in quick succession


def make_frame(
    programs: Programs, layout: Layout, inputs: np.ndarray, end: float, width: int, degree: int
) -> Frame:
    """A frame whose inputs start with the same values in every lane."""
    constants = LaneArray.zeros(layout.constants, width)
    by_state = ("y", "y_new", "slope", "slope_new", "last_integrands", "atol", "fallen")
    by_run = ("status", "stop", "step_limit", "steps_allowed", "leniency")
    of_flips = ("flips", "flips_since", "flips_within")
    return Frame(
        programs=programs,
        states=layout.states,
        size=layout.size,
        end=float(end),
        inputs=LaneArray.repeating(inputs, width),
        constants=constants,
        held_count=layout.held,
        guard_count=layout.guards,
        guards=LaneArray.zeros(3, layout.guards, width),
        chord=LaneArray.zeros(5, layout.size, width),
        at_switch=LaneArray.zeros(max(layout.size, layout.held, layout.conditions), width),
        time=LaneArray.zeros(2, width),
        attempts=LaneArray.zeros(1, width),
        dense=LaneArray.zeros(degree, layout.size, width),
        degree=degree,
        **{name: constants[start:] for name, start in layout.starts.items()},
        **LaneArray.several(by_state, layout.size, width),
        **LaneArray.several((*by_run, *of_flips), 1, width),
    )


@helper
def load_lanes(target: LaneArray, slots: np.ndarray, source: np.ndarray, first: int) -> None:
    """Copy runs from `first` on into the lanes. Spare lanes repeat the last run."""
    last = source.shape[1] - 1
    for row in range(len(slots)):
        slot = slots[row]
        for lane in range(width_of(target)):
            target[slot, lane] = source[row, min(first + lane, last)]


@helper
def store_lanes(target: np.ndarray, source: LaneArray, first: int) -> None:
    """Copy the lanes to the runs from `first` on."""
    for row in range(target.shape[0]):
        for lane in range(min(width_of(source), target.shape[1] - first)):
            target[row, first + lane] = source[row, lane]


@inlined
def load_runs(frame: Frame, batch: Batch, first: int) -> None:
    """Load the inputs of the runs from place `first` in the order. Spare lanes repeat the last."""
    for lane in range(width_of(frame.inputs)):
        run = batch.order[min(first + lane, len(batch.order) - 1)]
        for row in range(len(batch.slots)):
            frame.inputs[batch.slots[row], lane] = batch.varied[row, run]
    frame.attempts[0] = 0.0


@inlined
def store_runs(frame: Frame, scalars: LaneArray, batch: Batch, first: int) -> None:
    """Store the results of the runs that `load_runs` has put in the lanes."""
    for lane in range(min(width_of(scalars), len(batch.order) - first)):
        run = batch.order[first + lane]
        batch.status[run], batch.attempts[run] = frame.status[0, lane], frame.attempts[0, lane]
        for row in range(batch.scalars.shape[0]):
            batch.scalars[row, run] = scalars[row, lane]


@inlined
def fail(status: LaneArray, lanes: Mask, reason: Lanes | int) -> None:
    """Flag runs as failed. The first reason stays."""
    status[0] = where(lanes & (status[0] == SUCCESS), reason, status[0])
