"""The inner loops, each alone in a kernel that repeats it."""

from unittest import mock

import sweepcube as sc
from sweepcube.solve import integrator
from sweepcube_kernels.caputo.history import clear_history, sum_history
from sweepcube_kernels.ode.adaptive import attempt_step
from sweepcube_kernels.options import kernel
from sweepcube_kernels.simd.lanes import splat
from sweepcube_kernels.simd.program import call


def method_and_frame(study):
    """The working memory of a study's kernel, as a sweep leaves it."""
    with mock.patch.object(integrator, "run_kernel", wraps=integrator.run_kernel) as spy:
        sc.run({**study, "solver": {**study["solver"], "check": False}})
    _, method, _, frame, *_ = spy.call_args.args
    return method, frame


@kernel
def multiply_adds(lanes, repeats):
    x, factor, term = lanes[0], lanes[1, 0], lanes[2, 0]
    for _ in range(repeats):
        x = x * factor + term
    lanes[0] = x


@kernel
def right_hand_sides(frame, repeats):
    for _ in range(repeats):
        call(frame.programs.rhs, frame.time, frame.y, frame.constants, frame.slope_new)


@kernel
def history_steps(history, frame, steps, repeats):
    for _ in range(repeats):
        clear_history(history, frame, 0.1)
        for n in range(steps):
            sum_history(history, frame, n)


@kernel
def attempted_steps(method, frame, repeats):
    h = splat(frame.y, 1.0)
    for _ in range(repeats):
        frame.status[0] = attempt_step(method, frame, h, h, 1e-6)
