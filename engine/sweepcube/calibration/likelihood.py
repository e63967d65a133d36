"""The likelihood of all the observations: a family for each series, and its noise parameter."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweepcube.calibration.families import FAMILIES, Family
from sweepcube.calibration.observations import Observations, check_series
from sweepcube.design.distributions import Distribution
from sweepcube.design.factors import Sampled, read_factor
from sweepcube.errors import InputError, at_key, suggest
from sweepcube.expr.dimensions import array_name, suffixed
from sweepcube.expr.scope import constant
from sweepcube.files.sections import as_positive
from sweepcube.study.schema import FitSection

# Without a prior of the user's, a noise parameter is even in its logarithm between these. A normal
# sd's are shares of the series' largest value.
_NOISE_RANGES = {"sd": (1e-7, 10.0), "dispersion": (1e-2, 1e6)}


class Term(NamedTuple):
    """The part of the likelihood that belongs to one series."""

    name: str
    row: int  # among all series
    present: np.ndarray  # the positions of its observations among all times
    values: np.ndarray  # those observations
    family: Family
    slot: int | None  # which of the estimated noise parameters is its own
    fixed: float  # the noise parameter, where it is not estimated

    def mean(self, predicted: np.ndarray) -> np.ndarray:
        """The model's values at the observations, from predictions on (run, series, time)."""
        return np.asarray(np.maximum(predicted[:, self.row, self.present], self.family.lowest))

    def level(self, noise: np.ndarray) -> Any:
        """Its noise parameter as a column, from all of them on (parameter, run)."""
        return self.fixed if self.slot is None else noise[self.slot, :, None]

    def log_density(self, predicted: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The log-likelihood of this series, for each run."""
        y, level = self.values, self.level(noise)
        deviance = self.family.deviance(y, self.mean(predicted), level)
        return np.asarray((self.family.saturated(y, level) - 0.5 * deviance).sum(axis=1))

    @np.errstate(over="ignore", invalid="ignore")
    def residuals(self, predicted: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The deviance residuals on (run, observation), whose squares add up to the deviance."""
        mean = self.mean(predicted)
        deviance = self.family.deviance(self.values, mean, self.level(noise))
        return np.asarray(np.sign(mean - self.values) * np.sqrt(np.maximum(deviance, 0)))


class Likelihood:
    """The likelihood of the observations, with one term for each series that has data.

    Its methods take predictions on (run, series, time), and noise on (parameter, run). If either
    has a single run, that is used with every run of the other.
    """

    def __init__(self, section: FitSection, observed: Observations, taken: Collection[str]) -> None:
        """`taken` has the names of the model's parameters, which no noise parameter may have."""
        if section.weights:
            with at_key("fit", "weights", section.weights):
                raise InputError(
                    "a likelihood weighs each series by its own noise. Remove the weights; a known "
                    f"noise goes under [parameters], as {suffixed(observed.names[0], '_sd')}."
                )
        self.families = _families(section.likelihood, observed.names)
        self.terms: list[Term] = []
        self.noise: list[Sampled] = []  # the parameters that are estimated
        known = []
        for row, (name, kind) in enumerate(zip(observed.names, self.families, strict=True)):
            present = np.flatnonzero(np.isfinite(observed.values[row]))
            values, family = observed.values[row, present], FAMILIES[kind]
            _check_values(name, kind, values, observed.times[present])
            key = suffixed(name, f"_{family.noise}")
            known += [key, array_name(key)] if family.noise else []
            if not len(present):
                continue
            noise = _noise(key, kind, values, section.noise, taken) if family.noise else 0.0
            slot, fixed = (len(self.noise), np.nan) if isinstance(noise, Sampled) else (None, noise)
            self.noise += [noise] if isinstance(noise, Sampled) else []
            self.terms.append(Term(name, row, present, values, family, slot, fixed))
        if key := min(section.noise.keys() - set(known), default=""):
            raise InputError(
                f"{key} is neither a parameter of the model nor the noise of a fitted series. "
                f"{suggest(key, dict.fromkeys(known))}"
            )

    def log_density(self, predicted: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The log-likelihood of each run; NaN where the model failed."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(sum(term.log_density(predicted, noise) for term in self.terms))

    def residuals(self, predicted: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """The deviance residuals of all series, on (run, observation)."""
        return np.hstack([term.residuals(predicted, noise) for term in self.terms])


def _families(given: str | Mapping[str, str] | None, series: list[str]) -> list[str]:
    if not isinstance(given, Mapping):
        return [given or "normal"] * len(series)
    check_series("fit.likelihood", given, dict.fromkeys([*series, *map(array_name, series)]))
    return [given.get(name, given.get(array_name(name), "normal")) for name in series]


def _check_values(name: str, kind: str, values: np.ndarray, times: np.ndarray) -> None:
    if FAMILIES[kind].counts:
        wrong, remedy = values < 0, "If it corrects earlier counts, take it from those, or write NA"
    else:
        wrong = (values <= 0) & (kind == "lognormal")
        remedy = 'Write NA; or use "negative_binomial" for counts, and else "normal"'
    if wrong.any():
        with at_key("fit.likelihood", name, kind):
            raise InputError(
                f"this cannot give the value {values[wrong][0]:g}, which the data have at "
                f"t = {times[wrong][0]:g}. {remedy}."
            )


def _noise(
    name: str, kind: str, values: np.ndarray, given: Mapping[str, Any], taken: Collection[str]
) -> Sampled | float:
    """A noise parameter's prior, or its fixed value."""
    if name in taken:
        raise InputError(
            f"the model has a parameter {name}, and that is also the name of this series' noise. "
            "Rename the parameter or the output."
        )
    entry = given.get(name, given.get(array_name(name)))
    if entry is None:
        unit = float(np.abs(values).max() or 1.0) if kind == "normal" else 1.0
        low, high = (unit * end for end in _NOISE_RANGES[FAMILIES[kind].noise])
        return Sampled(name, Distribution("loguniform", {"low": low, "high": high}), name)
    if not isinstance(entry, Mapping | list | tuple | np.ndarray):
        with at_key("parameters", name, entry):
            return as_positive(constant(entry) if isinstance(entry, str) else entry)
    with at_key("vary", name, entry):
        factor = read_factor(name, entry, 0.0)
        if not isinstance(factor, Sampled) or factor.discrete or factor.distribution.bounds[0] < 0:
            raise InputError(
                "a noise parameter needs a continuous distribution with no negative values, such "
                'as { dist = "loguniform", low = 1, high = 100 }.'
            )
        return factor
