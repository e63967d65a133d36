"""What to tell a user about each way in which a run can fail."""

REMEDIES = {
    "not_finite": "the equations gave NaN or infinity: check the ranges, roots and logarithms",
    "step_limit": "raise [solver] max_steps, or loosen rtol",
    "step_too_small": "the solution blows up, or has a singularity",
    "unstable": 'use method = "auto", or a smaller step',
    "no_convergence": "use a smaller step",
    "invalid_input": "an initial value, an order or a time is out of range for the method",
    "invalid_output": "an output is NaN or infinite: check its divisions and logarithms",
    "no_equilibrium": "`sweepcube analyze` with these values says why",
}
