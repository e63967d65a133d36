"""Outputs, gathered while the runs advance, so that scalars need no stored trajectory.

Between `begin_runs` and `finish_runs`, a loop calls `open_segment` wherever the solution starts
afresh, and for each step `interior_lanes`, `search_interior` if there are any, and `close_step`.

A watch is a function of the state. For a peak we want its maximum; for a condition, the first
time at which it is positive. Adaptive methods also give each watch's slope, so a peak is found
between the steps too. In a Caputo model f is not the states' slope, so there the watch program
reads the slopes of the dense output, from as many rows again after the states.
Saved times and probes are read on [t, t + h), so at an event they see the state after it.
A value that is not a number stops no run: it makes its own reduction, or saved value, NaN.
"""

from typing import NamedTuple

import numpy as np

from sweepcube_kernels.frame import Batch, Frame, Layout, Paths, fail, load_runs, store_runs
from sweepcube_kernels.options import helper, inlined, part
from sweepcube_kernels.simd.arrays import LaneArray
from sweepcube_kernels.simd.lanes import (
    Lanes,
    Mask,
    any_lane,
    lane_bits,
    larger,
    lowest_lane,
    smaller,
    splat,
    where,
)
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.status import INVALID_INPUT, INVALID_OUTPUT, SUCCESS

_ROOT_TOLERANCE = 1e-12  # as a share of the step
_SECANT_ITERATIONS = 12  # then bisection, for watches that jump or lie flat


class Observer(NamedTuple):
    """The reductions so far. `results` holds `best`, `when` and `probed`, in that order."""

    peaks: int
    watches: int
    conditions: int
    rows: int  # the watches and then the conditions; their slopes come after as many rows
    probes: int
    dense_slopes: bool  # whether the watch program reads them
    save_times: np.ndarray  # ends with infinity
    results: LaneArray
    best: LaneArray  # the largest value of a peak; 0 for a condition until it is met
    when: LaneArray  # its time; infinity for a condition that was never met
    probed: LaneArray
    before: LaneArray  # watches and slopes at the start of the step
    after: LaneArray  # and at its end
    values: LaneArray  # the result of the last program
    point: LaneArray  # a state inside the step
    clock: LaneArray
    cursor: LaneArray  # the next saved time, its index, the next probe's time, and NaN after a gap


def make_observer(layout: Layout, scalars: int, save_times: np.ndarray, width: int) -> Observer:
    """An observer for `scalars` outputs, and for trajectories at `save_times`."""
    results = LaneArray.zeros(2 * layout.watches + layout.probes, width)
    rows = layout.watches + layout.conditions
    most = max(2 * rows, layout.probes, layout.paths, scalars + 1)
    return Observer(
        peaks=layout.peaks,
        watches=layout.watches,
        conditions=layout.conditions,
        rows=rows,
        probes=layout.probes,
        dense_slopes=layout.dense_slopes,
        save_times=np.append(save_times if layout.paths else [], np.inf),
        results=results,
        best=results,
        when=results[layout.watches :],
        probed=results[2 * layout.watches :],
        values=LaneArray.zeros(most, width),
        point=LaneArray.zeros(2 * layout.size, width),
        clock=LaneArray.zeros(2, width),
        cursor=LaneArray.zeros(4, width),
        **LaneArray.several(("before", "after"), 2 * rows, width),
    )


@inlined
def begin_runs(observer: Observer, frame: Frame, batch: Batch, first: int) -> None:
    """Put the runs from `first` on at their initial state, and forget the previous group."""
    load_runs(frame, batch, first)
    call(frame.programs.setup, frame.time, frame.y, frame.inputs, frame.constants)
    for i in range(frame.size):
        frame.y[i] = frame.initial[i]
    frame.status[0] = where(frame.invalid[0] != 0.0, INVALID_INPUT, SUCCESS)
    for j in range(observer.watches):
        observer.best[j] = -np.inf if j < observer.peaks else 0.0
        observer.when[j] = 0.0 if j < observer.peaks else np.inf
    observer.cursor[0] = observer.save_times[0]
    observer.cursor[1] = observer.cursor[3] = 0.0
    observer.cursor[2] = np.inf
    for j in range(observer.probes):
        observer.cursor[2] = smaller(frame.probe_times[j], observer.cursor[2])


@inlined
def _offer(observer: Observer, j: int, value: Lanes, time: Lanes, lanes: Mask) -> None:
    """Keep this value of watch j, and its time, where it is the largest so far."""
    better = lanes & (value > observer.best[j])
    observer.when[j] = where(better, time, observer.when[j])
    best = value if j < observer.peaks else splat(value, np.inf)  # nothing beats a first time
    observer.best[j] = where(better, best, observer.best[j])


@inlined
def close_step(observer: Observer, frame: Frame, time: Lanes, lanes: Mask, slopes: bool) -> None:
    """Count the end of the step, which becomes the start of the next."""
    for j in range(observer.watches):
        value = observer.after[j]
        lost = lanes & (value != value)
        if any_lane(lost):
            if j >= observer.peaks:  # a first time that has come stands
                lost &= observer.best[j] == 0.0
            observer.best[j] = where(lost, value, observer.best[j])  # nothing beats NaN
            observer.when[j] = where(lost, value, observer.when[j])
        _offer(observer, j, value, time, lanes)
    for j in range(observer.rows):
        observer.before[j] = where(lanes, observer.after[j], observer.before[j])
        if slopes:
            row = observer.rows + j
            observer.before[row] = where(lanes, observer.after[row], observer.before[row])


@inlined
def open_segment(observer: Observer, frame: Frame, lanes: Mask) -> None:
    """Count `frame.y` at `frame.time`: the start, or the far side of a switch."""
    if observer.rows:
        call(frame.programs.watch, frame.time, frame.y, frame.constants, observer.after)
        close_step(observer, frame, frame.time[0], lanes, True)


@inlined
def _may_turn_above(observer: Observer, j: int, h: Lanes, level: Lanes) -> Mask:
    """Where a row turns inside the step, and may pass the level there."""
    rise, fall = observer.before[observer.rows + j], observer.after[observer.rows + j]
    ceiling = larger(observer.before[j], observer.after[j]) + h * larger(rise, -fall)
    return (rise > 0.0) & (fall < 0.0) & (ceiling > level)


@inlined
def interior_lanes(observer: Observer, frame: Frame, h: Lanes, slopes: bool) -> Mask:
    """Where anything is to be read inside the step that ends at `frame.time`."""
    wanted = smaller(observer.cursor[0], observer.cursor[2]) < frame.time[0]
    if observer.rows:
        call(frame.programs.watch, frame.time, frame.y_new, frame.constants, observer.after)
        for j in range(observer.watches):
            if slopes:
                wanted |= _may_turn_above(observer, j, h, observer.best[j])
            if j >= observer.peaks:
                wanted |= observer.after[j] > observer.best[j]
        for j in range(observer.watches, observer.rows):
            wanted |= (observer.after[j] > 0.0) | _may_turn_above(observer, j, h, splat(h, 0.0))
    return wanted


@helper
def _interpolate(
    point: LaneArray, y: LaneArray, dense: LaneArray, degree: int, size: int, theta: Lanes
) -> None:
    for i in range(size):
        total = dense[degree - 1][i]
        for d in range(degree - 2, -1, -1):
            total = total * theta + dense[d][i]
        point[i] = y[i] + theta * total


@helper
def _differentiate(
    point: LaneArray, dense: LaneArray, degree: int, size: int, theta: Lanes, h: Lanes
) -> None:
    per_time = 1.0 / h
    for i in range(size):
        total = degree * dense[degree - 1][i]
        for d in range(degree - 2, -1, -1):
            total = total * theta + (d + 1) * dense[d][i]
        point[size + i] = total * per_time


@inlined
def _read(observer: Observer, frame: Frame, program: int, theta: Lanes) -> None:
    """Run a program at `observer.clock`, a share `theta` into the step."""
    _interpolate(observer.point, frame.y, frame.dense, frame.degree, frame.size, theta)
    call(program, observer.clock, observer.point, frame.constants, observer.values)


@part
def _find_root(
    observer: Observer,
    frame: Frame,
    row: int,
    t: Lanes,
    h: Lanes,
    limit: Lanes,
    at_limit: Lanes,
    lanes: Mask,
) -> Lanes:
    """Where in [0, limit] a row of the watch program is zero; `observer.values` holds it there.

    The Illinois method: Dowell and Jarratt, BIT 11 (1971) 168-174.
    """
    old, at_old = splat(t, 0.0), observer.before[row]
    new, at_new = limit, at_limit
    observer.clock[1] = frame.time[1]
    negligible = _ROOT_TOLERANCE * smaller(abs(at_old), abs(at_new))
    for iteration in range(_SECANT_ITERATIONS + 42):
        share = at_new / (at_new - at_old) if iteration < _SECANT_ITERATIONS else splat(t, 0.5)
        share = where((share > 0.0) & (share < 1.0), share, 0.5)  # an end may be infinite
        theta = where(lanes, new + share * (old - new), new)
        observer.clock[0] = t + theta * h
        if observer.dense_slopes:
            _differentiate(observer.point, frame.dense, frame.degree, frame.size, theta, h)
        _read(observer, frame, frame.programs.watch, theta)
        value = observer.values[row]
        crossed = (value > 0.0) & ~(at_new > 0.0) | ~(value > 0.0) & (at_new > 0.0)
        old, at_old = where(crossed, new, old), where(crossed, at_new, 0.5 * at_old)
        new, at_new = theta, value
        lanes &= (abs(new - old) > _ROOT_TOLERANCE) & (abs(value) >= negligible)
        if not any_lane(lanes):
            break
    return new


@part
def read_samples(
    observer: Observer,
    frame: Frame,
    paths: Paths,
    first: int,
    t: Lanes,
    h: Lanes,
    until: Lanes,
    lanes: Mask,
) -> None:
    """Read the probes and saved times in [t, until), from the step of length h."""
    per_time = 1.0 / h
    if any_lane(lanes & (observer.cursor[2] < until)):
        upcoming = splat(t, np.inf)
        for j in range(observer.probes):
            time = frame.probe_times[j]
            upcoming = where(time >= until, smaller(time, upcoming), upcoming)
            due = lanes & (time >= t) & (time < until)
            if any_lane(due):
                if j == 0 or any_lane(time != frame.probe_times[j - 1]):
                    observer.clock[0] = observer.clock[1] = time
                    _read(observer, frame, frame.programs.probe, (time - t) * per_time)
                observer.probed[j] = where(due, observer.values[j], observer.probed[j])
        observer.cursor[2] = where(lanes, upcoming, observer.cursor[2])

    due = lanes & (observer.cursor[0] < until)
    while any_lane(due):
        observer.clock[0] = observer.clock[1] = observer.cursor[0]
        _read(observer, frame, frame.programs.record, (observer.cursor[0] - t) * per_time)
        not_finite = splat(t, 0.0)
        for k in range(paths.outputs):
            not_finite += 0.0 * observer.values[k]
        observer.cursor[3] += where(due, not_finite, 0.0)
        times, left = len(observer.save_times) - 1, lane_bits(due)
        while left:  # by bits, as a branch for each lane could not be predicted
            lane = lowest_lane(left)
            left &= left - 1
            index = int(observer.cursor[1, lane])
            if first + lane < len(paths.order):
                place = np.uint64(np.int64(paths.order[np.uint64(first + lane)]) * times + index)
                for k in range(paths.outputs):
                    paths.values[place] = observer.values[k, lane]
                    place += paths.stride
            observer.cursor[0, lane] = observer.save_times[index + 1]
        observer.cursor[1] += where(due, 1.0, 0.0)
        due = lanes & (observer.cursor[0] < until)


@inlined
def _highest(
    observer: Observer, frame: Frame, j: int, t: Lanes, h: Lanes, level: Lanes, lanes: Mask
) -> tuple[Lanes, Lanes]:
    """The share of the step at which a row turns above the level, or else 1; and its value."""
    top, at_top = splat(t, 1.0), observer.after[j]
    turns = lanes & _may_turn_above(observer, j, h, level)
    if any_lane(turns):
        row = observer.rows + j
        theta = _find_root(observer, frame, row, t, h, top, observer.after[row], turns)
        turns &= observer.values[j] > at_top
        top, at_top = where(turns, theta, top), where(turns, observer.values[j], at_top)
    return top, at_top


@helper
def time_to_flip(observer: Observer, frame: Frame, t: Lanes, h: Lanes, lanes: Mask) -> Lanes:
    """How far into the step a latch first becomes untrue; infinity where none does."""
    earliest = splat(t, np.inf)
    for j in range(observer.watches, observer.rows):
        top, at_top = _highest(observer, frame, j, t, h, splat(t, 0.0), lanes)
        flips = lanes & (at_top > 0.0)
        if any_lane(flips):
            theta = _find_root(observer, frame, j, t, h, top, at_top, flips)
            earliest = where(flips, smaller(theta * h, earliest), earliest)
    return earliest


@inlined
def search_interior(
    observer: Observer, frame: Frame, batch: Batch, first: int, t: Lanes, h: Lanes, lanes: Mask
) -> None:
    """Read all that lies inside the step from t, whose polynomial is in `frame.dense`."""
    for j in range(observer.watches):
        top, at_top = _highest(observer, frame, j, t, h, observer.best[j], lanes)
        if j < observer.peaks:
            _offer(observer, j, at_top, t + top * h, lanes & (top < 1.0))
        else:
            met = lanes & (at_top > observer.best[j])
            if any_lane(met):
                theta = _find_root(observer, frame, j, t, h, top, at_top, met)
                _offer(observer, j, at_top, t + theta * h, met)
    if observer.probes or batch.paths.outputs:
        read_samples(observer, frame, batch.paths, first, t, h, frame.time[0], lanes)


@inlined
def read_still(
    observer: Observer, frame: Frame, batch: Batch, first: int, t: Lanes, lanes: Mask
) -> None:
    """Read what falls on t, up to its rounding, from `frame.y` as it stands."""
    for d in range(frame.degree):
        for i in range(frame.size):
            frame.dense[d][i] = 0.0
    until = t * (1.0 + 1e-15) + 5e-324
    read_samples(observer, frame, batch.paths, first, t, splat(t, frame.end), until, lanes)


@inlined
def finish_runs(observer: Observer, frame: Frame, batch: Batch, first: int) -> None:
    """Read what falls on the end time, and store the scalar outputs and the status."""
    end = splat(frame.y, frame.end)
    if observer.probes or batch.paths.outputs:
        read_still(observer, frame, batch, first, end, frame.status[0] == SUCCESS)

    # The last row of `finish` is non-zero where an output is not a number but should be.
    outputs = batch.scalars.shape[0]
    call(frame.programs.finish, frame.y, observer.results, frame.constants, observer.values)
    fail(frame.status, observer.values[outputs] + observer.cursor[3] != 0.0, INVALID_OUTPUT)
    store_runs(frame, observer.values, batch, first)
