"""Reading the data of a fit, without fitting."""

from sweepcube.calibration.observations import Observables, read_observations
from sweepcube.study.schema import FitSection


def read(data, **keys):
    """The observations for an output `active` and the states I and X. `keys` are those of [fit]."""
    return read_observations(data, Observables(["active"], ["I", "X"]), FitSection(**keys))


def ones(**columns):
    """These columns, beside one of values."""
    return {**columns, "active": [1.5] * len(next(iter(columns.values())))}


def codes(observations):
    return [notice.code for notice in observations.notices]
