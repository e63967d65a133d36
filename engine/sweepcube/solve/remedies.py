"""What to tell a user about each way in which a run can fail."""

from sweepcube.errors import listing, shorten
from sweepcube.solve.problem import Problem
from sweepcube.solve.sliding import condition_texts

REMEDIES = {
    "not_finite": "the equations gave NaN or infinity: check the ranges, roots and logarithms",
    "step_limit": "raise [solver] max_steps, or loosen rtol",
    "step_too_small": "the solution blows up, or has a singularity",
    "unstable": "the step is too long for these rates: use a smaller one, or none",
    "no_convergence": "an implicit step did not settle: look for a singularity, or an order near 0",
    "invalid_input": "an initial value, an order or a time is out of range for the method",
    "invalid_output": "an output is NaN or infinite: check its divisions and logarithms",
    "no_equilibrium": "`sweepcube analyze` with these values says why",
    "endless_switching": "a condition turns on and off without end: make it gradual, as "
    "(1 + tanh((x - limit) / width)) / 2 is for x > limit",
    "inaccurate": "finer solutions disagree: use a smaller step, or a shorter span if the model "
    "is chaotic. With [solver] check = false, such runs are kept",
}


def remedy_for(status: str, problem: Problem) -> str:
    """The remedy, with what the problem's own method and conditions add to it."""
    remedy, named = REMEDIES[status], problem.settings.method != "auto"
    if status == "endless_switching":
        remedy = f"at {listing(map(shorten, condition_texts(problem)))}, {remedy}"
    helped = ("step_limit", "unstable", "no_convergence", "endless_switching", "inaccurate")
    return f'{remedy}; or use method = "auto"' if named and status in helped else remedy
