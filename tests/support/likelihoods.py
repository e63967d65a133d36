"""Noisy data of a decay, and their likelihoods from SciPy's densities."""

import numpy as np
from scipy import stats

from tests.support.studies import scalar_model

TIMES = np.arange(1.0, 13)
DECAY = scalar_model("-k * y", 80, 1, k=0.2)


# Each family, as SciPy has it, from the model's value and the noise; and that noise in the data.
FAMILIES = {
    "normal": (stats.norm, "y_sd", 4.0),
    "lognormal": (lambda m, sd: stats.lognorm(sd, scale=m), "y_sd", 0.3),
    "negative_binomial": (lambda m, k: stats.nbinom(k, k / (k + m)), "y_dispersion", 6.0),
    "poisson": (lambda m, _: stats.poisson(m), "y_init", 80.0),
}


def noisy(kind, times=TIMES):
    family, _, noise = FAMILIES[kind]
    return family(80 * np.exp(-0.2 * times), noise).rvs(random_state=3)


def log_likelihood(kind, k, other, times=TIMES):
    k, other = np.asarray(k)[..., None], np.asarray(other)[..., None]
    law = FAMILIES[kind][0]((other if kind == "poisson" else 80) * np.exp(-k * times), other)
    density = law.logpdf if hasattr(law, "logpdf") else law.logpmf
    return density(noisy(kind, times)).sum(axis=-1)
