"""Made-up outbreaks, and how often a posterior's intervals hold the truth behind them.

    python -m tests.support.posteriors 100

The data come from SciPy, or from tests/support/volterra.py, and never from sweepcube.
"""

import sys
import warnings

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp

import sweepcube as sc
from tests.support.volterra import Volterra

N, WEEKS = 1e6, 7.0 * np.arange(1, 27)
SEIR = {
    "parameters": {"beta": 0.5, "sigma": 1 / 3, "gamma": 0.2, "reported": 0.3, "N": N},
    "initial": {"S": "N - I_init", "E": 0, "I": 10},
    "define": {"infection": "beta * S * I / N"},
    "equations": {"S": "-infection", "E": "infection - sigma * E", "I": "sigma * E - gamma * I"},
}
SEIR_STUDY = {
    "model": SEIR,
    "vary": {
        "beta": [0.35, 0.8],
        "gamma": {"dist": "lognormal", "mu": np.log(0.2), "sigma": 0.15},
        "I_init": {"dist": "loguniform", "low": 2, "high": 200},
        "reported": [0.1, 0.6],
        "cases_dispersion": {"dist": "loguniform", "low": 3, "high": 60},
    },
    "outputs": {"cases": "reported * incidence(sigma * E, 7)"},
    "fit": {"likelihood": {"cases": "negative_binomial"}, "draws": 4000},
}
SEIR_PRIORS = [
    stats.uniform(0.35, 0.45),
    stats.lognorm(0.15, scale=0.2),
    stats.loguniform(2, 200),
    stats.uniform(0.1, 0.5),
    stats.loguniform(3, 60),
]
DAYS = 2.0 * np.arange(1, 21)
CAPUTO_STUDY = {
    "model": {
        "order": "a",
        "parameters": {"a": 1, "start": 15, "beta": 0.45, "N": N},
        "initial": {"S": "N - 50", "I": 50},
        "define": {"infection": "where(t > start, 0.6, 1) * beta * S * I / N"},
        "equations": {"S": "-infection", "I": "infection - 0.15 * I"},
    },
    "parameters": {"cases_dispersion": 1000},
    "vary": {"a": [0.85, 1], "start": [10, 20], "beta": [0.4, 0.5]},
    "outputs": {"cases": "incidence(infection, 2)"},
    "fit": {"likelihood": "negative_binomial", "draws": 4000},
}


def weekly_cases(beta, gamma, start, reported, method="DOP853", rtol=1e-11):
    def rates(t, y):
        infection = beta * y[0] * y[2] / N
        return [-infection, infection - y[1] / 3, y[1] / 3 - gamma * y[2], y[1] / 3]

    span, first = (0, WEEKS[-1]), [N - start, 0, start, 0]
    found = solve_ivp(rates, span, first, method, WEEKS, rtol=rtol, atol=rtol)
    return reported * np.diff(found.y[3], prepend=0)


def overdispersed(generator, mean, dispersion):
    return generator.negative_binomial(dispersion, dispersion / (dispersion + mean))


def seir_outbreak(seed):
    """The true values, drawn from the prior; and the data."""
    generator = np.random.default_rng(seed)
    truth = [prior.rvs(random_state=generator) for prior in SEIR_PRIORS]
    counts = overdispersed(generator, np.maximum(weekly_cases(*truth[:4]), 1e-12), truth[4])
    return truth, {"t": WEEKS, "cases": counts}


def caputo_outbreak(seed):
    """The same for an SIR model with memory, whose lockdown has an unknown date."""
    generator = np.random.default_rng(seed)
    order, start, beta = generator.uniform([0.85, 10, 0.4], [1, 20, 0.5])

    def rates(t, y, side):
        infection = beta * y[0] * y[1] / N * (0.6 if side > start else 1)
        return -infection, infection - 0.15 * y[1]

    solution = Volterra(rates, [N - 50, 50], order, [start, DAYS[-1]], 20, 1e-6)
    mean = -np.diff([solution(t)[0] for t in DAYS], prepend=N - 50)
    return [order, start, beta], {"t": DAYS, "cases": overdispersed(generator, mean, 1000)}


def trial(study, outbreak, seed):
    """The share of the draws below each true value, and the warnings."""
    truth, data = outbreak(seed)
    with warnings.catch_warnings(action="ignore", category=sc.SweepcubeWarning):
        result = sc.fit({**study, "design": {"seed": seed}}, data)
    below = (result.posterior < np.array(truth)).mean(["chain", "draw"]).values
    return below, result


def main(count):
    for study, outbreak, sets in [
        (SEIR_STUDY, seir_outbreak, count),
        (CAPUTO_STUDY, caputo_outbreak, count // 5),
    ]:
        shares, results = zip(*(trial(study, outbreak, seed) for seed in range(sets)), strict=True)
        held = np.abs(np.array(shares) - 0.5) <= 0.475
        for name, column, inside in zip(study["vary"], np.transpose(shares), held.T, strict=True):
            even = stats.kstest(column, "uniform").pvalue
            print(f"{name}: held in {inside.sum()} of {sets}; ranks are even at p = {even:.2f}")
        print(f"all: {held.mean():.1%}; least ESS {min(r.ess.min() for r in results):.0f}")
        for seed, result in enumerate(results):
            for line in result.attrs["warnings"].splitlines():
                print(f"data set {seed}: {line}")


if __name__ == "__main__":
    main(int(sys.argv[1]))
