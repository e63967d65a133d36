"""How a run ended. Cubes store these numbers, so they never change."""

SUCCESS = 0
NOT_FINITE = 1
STEP_LIMIT = 2
STEP_TOO_SMALL = 3
UNSTABLE = 4
NO_CONVERGENCE = 5
INVALID_INPUT = 6
INVALID_OUTPUT = 7
NO_EQUILIBRIUM = 8
ENDLESS_SWITCHING = 9
INACCURATE = 10
EXCEPTION = 11

# A run with one of these was solved to its end. With the last two, some output has no value.
FINISHED = (SUCCESS, INVALID_OUTPUT, NO_EQUILIBRIUM)

NAMES = (
    "success",
    "not_finite",
    "step_limit",
    "step_too_small",
    "unstable",
    "no_convergence",
    "invalid_input",
    "invalid_output",
    "no_equilibrium",
    "endless_switching",
    "inaccurate",
    "exception",
)
