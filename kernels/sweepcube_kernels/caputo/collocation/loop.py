"""The loop over steps, in which each lane has its own time, step and status.

After the start, and after each switch at which f jumps, the solution goes as (t - s)^a. The steps
there are graded: they begin tiny and grow by a factor each. At a low order they begin far below
the spacing of the numbers near s. The history needs only their lengths, and what t cannot hold of
them is carried in `lag`, as in Kahan's summation.
"""

import numpy as np

from sweepcube_kernels import reductions, stepping
from sweepcube_kernels.caputo.collocation.estimates import build_dense, estimate_error
from sweepcube_kernels.caputo.collocation.history import SHORTEST_STEP, clear, sum_history
from sweepcube_kernels.caputo.collocation.memory import Collocation
from sweepcube_kernels.caputo.collocation.newton import only_noise, predict, solve_nodes
from sweepcube_kernels.caputo.collocation.nodes import STAGES, fill_weights
from sweepcube_kernels.floors import release_stuck
from sweepcube_kernels.frame import Batch, Frame, fail
from sweepcube_kernels.guards import may_cross_guard, passes_over_dip
from sweepcube_kernels.options import helper, inlined, kernel
from sweepcube_kernels.reductions import Observer
from sweepcube_kernels.simd.arrays import local_rows, width_of
from sweepcube_kernels.simd.elementary import power
from sweepcube_kernels.simd.lanes import (
    Lanes,
    Mask,
    any_lane,
    larger,
    rough_power,
    smaller,
    splat,
    sqrt,
    where,
)
from sweepcube_kernels.simd.program import call
from sweepcube_kernels.status import (
    NO_CONVERGENCE,
    NOT_FINITE,
    STEP_TOO_SMALL,
    SUCCESS,
)
from sweepcube_kernels.stepping import RESOLUTION, Control, locate_flip, overshoot_allowed
from sweepcube_kernels.triggers import EventQueue

# These decide only how many steps are tried. Tune them on the Caputo workloads of benchmarks/.
_SAFETY, _RETRY_SAFETY = 0.9, 0.8
_MOST_GROWTH = 8.0
_FIRST_CHANGE = 3.0  # in a graded first step a state changes by this many roots of the tolerance
_SMOOTH_CHANGE = 0.3  # and in any first step, by at most this share

_WARY_STEPS = 30  # for which the prediction is only linear, after Newton's method has failed
_MOST_UNRESOLVED = 1000  # rejected steps shorter than t resolves, which close in on a singularity
_EARLY_STEPS = 1000  # of the shortest length, which may follow a switch whatever their error


@helper
def _start(method: Collocation, frame: Frame) -> None:
    """Prepare for a new group of runs."""
    valid = frame.status[0] == SUCCESS
    for which in range(method.orders):
        order = frame.orders[which] if which < method.history.orders else splat(frame.y, 1.0)
        fill_weights(method.weights, which, where(valid, order, 1.0))
        method.unit[which] = power(splat(order, frame.end), method.weights.order[which] - 1.0)
    clear(method.history, method.weights.order)
    for i in range(frame.size):
        method.largest[i] = abs(frame.y[i])
        method.seam[i] = frame.slope[i] = 0.0


@helper
def _open_segment(method: Collocation, frame: Frame, rtol: float, lanes: Mask) -> Lanes:
    """Note the jump in f, whose old value is in `slope_before`, and return a first step for it."""
    for which in range(method.orders):
        method.scale[which] = np.inf
    for i in range(frame.size):
        jump, which = abs(frame.slope[i] - method.slope_before[i]), method.order_of[i]
        method.jump[i] = where(lanes, jump, method.jump[i])
        for k in range(STAGES):
            method.trend[i][k] = where(lanes, 0.0, method.trend[i][k])
        # The error of a first step is about (1 - a) times the square of its relative change. A
        # state that leaves 0 has only its absolute tolerance, against which rejections find it.
        share = _FIRST_CHANGE * sqrt(rtol / (1.0 - method.weights.order[which]))
        reach = smaller(share, _SMOOTH_CHANGE) * abs(frame.y[i]) / jump
        method.scale[which] = smaller(where(reach > 0.0, reach, np.inf), method.scale[which])
    h = splat(frame.y, np.inf)
    for which in range(method.orders):
        h = smaller(power(method.scale[which], 1.0 / method.weights.order[which]), h)
    return h


@inlined
def _singular_part(method: Collocation, frame: Frame) -> Lanes:
    """The size of the term in (t - s)^a over a first step, which no polynomial follows."""
    size = splat(frame.y, 0.0)
    for i in range(frame.states):
        which = method.order_of[i]
        term = (1.0 - method.weights.order[which]) * method.scale[which] * method.jump[i]
        size = larger(term * method.per_tolerance[i], size)
    return size


@inlined
def _accept(method: Collocation, frame: Frame, h: Lanes, lanes: Mask) -> None:
    """Move these lanes to the end of the step, and leave its polynomial for the history."""
    history = method.history
    history.last_step[0] = where(lanes, h / frame.end, history.last_step[0])
    terms = local_rows(h, STAGES)
    for i in range(frame.size):
        for k in range(STAGES):
            terms[k] = frame.dense[k][i]
        for depth in range(STAGES):  # Horner's shift of the polynomial to the step's end
            for k in range(STAGES - 2, -1, -1):
                if k + 1 >= depth:
                    terms[k] += terms[k + 1]
        for k in range(STAGES):
            method.trend[i][k] = where(lanes, terms[k], method.trend[i][k])
        frame.y[i] = where(lanes, frame.y_new[i], frame.y[i])
        frame.slope[i] = where(lanes, frame.slope_new[i], frame.slope[i])
        method.largest[i] = larger(abs(frame.y[i]), method.largest[i])
    for which in range(history.orders):  # from h^a P_k to h P_k, in the history's unit of time
        method.scale[which] = h / method.scale[which] * method.unit[which]
    for i in range(frame.states):
        scale, powers = method.scale[method.order_of[i]], history.last_powers[i]
        for k in range(STAGES):
            powers[k] = where(lanes, scale * method.powers[i][k], powers[k])
        own = abs(method.powers[i][0]) + abs(frame.y_new[i] - method.known[STAGES - 1][i])
        share = history.ladders.seam * (1.0 - method.weights.order[method.order_of[i]])
        method.seam[i] = where(lanes, share * own, method.seam[i])


@kernel
def solve(
    method: Collocation,
    control: Control,
    frame: Frame,
    observer: Observer,
    batch: Batch,
    queue: EventQueue,
) -> None:
    """Solve every run of the batch."""
    shortest = SHORTEST_STEP * frame.end
    for first in range(0, len(batch.status), width_of(frame.y)):
        at_switch = accept = stepping.begin_group(frame, control, observer, queue, batch, first)
        _start(method, frame)
        t = lag = elapsed = unresolved = wary = splat(frame.y, 0.0)
        proposal, lowest = splat(t, 0.01 * frame.end), splat(t, 1.0)
        for which in range(method.orders):
            lowest = smaller(method.weights.order[which], lowest)
        ideal_before, to_flip = proposal, splat(t, np.inf)

        for attempt in range(control.most_steps + 1):
            if any_lane(at_switch):
                for i in range(frame.size):
                    method.slope_before[i] = frame.slope[i]
                stepping.start_segment(frame, control, observer, queue, t, at_switch)
                reductions.read_still(observer, frame, batch, first, t, at_switch)
                graded = smaller(_open_segment(method, frame, control.rtol, at_switch), proposal)
                proposal = where(at_switch, graded, proposal)
                elapsed = where(at_switch, 0.0, elapsed)
            stop = frame.stop[0]
            active = stepping.within_limit(frame, control, attempt, stop > t)
            if not any_lane(active):
                break

            left, opening = (stop - t) - lag, elapsed == 0.0
            natural = smaller(proposal, frame.step_limit[0])
            h = smaller(natural, to_flip)
            lands = smaller(1.05 * h, to_flip) >= left
            h = where(active, larger(where(lands, left, h), shortest), frame.end)
            # Short of the stop, t stays below it, whatever the rounding.
            t_new = where(lands, stop, smaller(t + (lag + h), stop * (1.0 - 2.0**-53)))
            for which in range(method.orders):
                method.scale[which] = power(h, method.weights.order[which])
            sum_history(method.history, frame.initial, h / frame.end, active, accept, method.known)
            predict(method, frame, h, elapsed, wary > 0.0)
            newton = solve_nodes(method, frame, t, lag, h, control.rtol, active)
            frame.time[0] = t_new
            error = estimate_error(method, frame, ~opening)
            if frame.guard_count and any_lane(active & may_cross_guard(frame)):
                solved = active & (error + newton <= 1.0)
                passes = passes_over_dip(frame, control.rtol, solved, active, False)
                error = where(passes, 1e30, error)

            between = build_dense(method, frame, t, lag, h)
            if observer.rows and any_lane(opening & active):
                frame.time[0] = t
                call(frame.programs.watch, frame.time, frame.y, frame.constants, observer.after)
                reductions.close_step(observer, frame, t, opening & active, True)
            frame.time[0] = t_new
            wanted = reductions.interior_lanes(observer, frame, h, True)
            if any_lane(opening):  # such a step is held to it only if something is read there
                singular = _singular_part(method, frame)
                between = where(opening & (singular > 1.0), where(wanted, singular, 0.0), between)
            error = larger(error, between) + 0.0 * error
            error += newton
            release_stuck(frame, t, h, control.rtol, active & (error > 1.0) & (lowest == 1.0))
            wary = where(newton == 0.0, wary - 1.0, _WARY_STEPS)

            # What is wrong in the first shortest steps fades as h^(1 - a), and is never seen.
            early = elapsed < _EARLY_STEPS * shortest
            at_shortest = active & ~(error <= 1.0) & (h <= shortest)
            fail(frame.status, at_shortest & (error != error), NOT_FINITE)
            fail(frame.status, at_shortest & early & (newton > 0.0), NO_CONVERGENCE)
            fail(frame.status, at_shortest & ~early, STEP_TOO_SMALL)
            unresolved = where(active & (h < RESOLUTION * t), unresolved, 0.0)
            unresolved += where(error <= 1.0, 0.0, 1.0)
            fail(frame.status, unresolved > _MOST_UNRESOLVED, STEP_TOO_SMALL)
            accept = active & ((error <= 1.0) | at_shortest) & (frame.status[0] == SUCCESS)

            flipped = too_far = blind = accept & ~accept
            if observer.conditions and any_lane(h < RESOLUTION * t):
                # A flip that such a step finds is noise too, and would keep the steps this short.
                blind = (h < RESOLUTION * t) & (h >= natural) & only_noise(method, frame)
            to_flip = splat(t, np.inf)
            if any_lane(wanted & accept):
                if observer.conditions:
                    resolution = larger(RESOLUTION * smaller(t, 1e6 * elapsed), 2.0 * shortest)
                    slack = overshoot_allowed(frame, queue, natural, control.rtol, resolution)
                    flipped, too_far, to_flip = locate_flip(
                        frame, observer, queue, t, h, slack, accept & ~blind, lowest == 1.0
                    )
                    accept &= ~too_far
                reductions.search_interior(observer, frame, batch, first, t, h, accept)
            reductions.close_step(observer, frame, t_new, accept, True)
            _accept(method, frame, h, accept)
            lag = where(accept, where(lands, 0.0, (lag + h) - (t_new - t)), lag)
            t = where(accept, t_new, t)
            stepping.follow_states(frame, control, t, where(accept, h, 0.0), active & ~flipped)
            at_switch = stepping.at_next_switch(frame, queue, t, accept & lands | flipped)

            bounded = larger(smaller(error, 1e30), 1e-30)  # NaN counts as huge
            ideal = h * rough_power(bounded, -1.0 / (STAGES + lowest))
            # Graded steps grow with the time since the switch. Follow the trend of the step that
            # would have been ideal (Gustafsson), but no faster than that time grows. Following all
            # of it would overshoot wherever the grading ends, so only its square root is taken.
            trend = sqrt(larger(smaller(ideal / ideal_before, 1.0 + h / elapsed), 0.5))
            grown = smaller(_SAFETY * ideal * where(opening, 1.0, trend), _MOST_GROWTH * h)
            grown = where(opening, larger(grown, h), grown)
            shrunk = where(newton == 0.0, larger(_RETRY_SAFETY * ideal, 0.1 * h), 0.5 * h)
            if any_lane(opening & ~accept):  # there the error goes as h^a, or as its square
                excess = where(newton == 0.0, 2.0 * bounded, 10.0)
                steep = h * power(excess, -1.0 / (lowest * (2.0 + 4.0 * lowest**16.0)))
                shrunk = where(opening, steep, shrunk)
            # A step cut short by a switch says little about the next one.
            cut_short = accept & (lands | (h < natural)) | too_far
            proposal = where(cut_short, larger(grown, proposal), where(accept, grown, shrunk))
            if observer.conditions:
                done = flipped | accept & ~cut_short & ~blind
                proposal = stepping.after_retake(frame, proposal, natural, too_far, done)
            ideal_before = where(accept & ~cut_short, ideal, ideal_before)
            elapsed += where(accept, h, 0.0)

        reductions.finish_runs(observer, frame, batch, first)
