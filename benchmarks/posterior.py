"""Effective draws a second of a posterior, on one core, beside emcee with solve_ivp.

    uv run --group bench python -m benchmarks.posterior

The fit is that of tests/support/posteriors.py: an SEIR model, five parameters, 26 weekly counts.
sweepcube's time is that of a whole `fit` call. emcee is spared its warm-up: it starts from
sweepcube's draws. It has its fastest moves here, and SciPy's fastest method at the same tolerance.
"""

import sys
import time
from pathlib import Path

import arviz
import emcee
import numpy as np
from scipy.special import gammaln

import sweepcube as sc
from benchmarks.measure import use_cores, verdict

sys.path.append(str(Path(__file__).parents[1]))
from tests.support.posteriors import SEIR_STUDY, seir_outbreak, weekly_cases

WALKERS, STEPS, ROUNDS = 24, 1500, 5
LOGGED = np.array([False, True, True, False, True])
LOW, HIGH = [0.35, -np.inf, np.log(2), 0.1, np.log(3)], [0.8, np.inf, np.log(200), 0.6, np.log(60)]


def log_posterior(point, counts):
    if (point < LOW).any() or (point > HIGH).any():
        return -np.inf
    *values, k = np.where(LOGGED, np.exp(point), point).tolist()
    mean = np.maximum(weekly_cases(*values, "LSODA", 1e-6), 1e-300)
    ways = gammaln(counts + k) - gammaln(k)
    data = ways + counts * np.log(mean / (mean + k)) + k * np.log(k / (mean + k))
    return data.sum() - 0.5 * ((point[1] - np.log(0.2)) / 0.15) ** 2


def least_effective(draws):
    """Of draws on (chain, draw, parameter)."""
    return min(arviz.ess(draws[..., j]) for j in range(draws.shape[2]))


def main():
    use_cores(1)
    data = seir_outbreak(1)[1]
    first = sc.fit(SEIR_STUDY, data).posterior.values.reshape(-1, 5)
    start = first[:: len(first) // WALKERS][:WALKERS]
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)]
    peer = emcee.EnsembleSampler(WALKERS, 5, log_posterior, moves=moves, args=[data["cases"]])
    state = emcee.State(
        np.where(LOGGED, np.log(start), start), random_state=np.random.RandomState(1).get_state()
    )
    own, spent = [], []
    for seed in range(ROUNDS):
        began = time.perf_counter()
        state = peer.run_mcmc(state, STEPS // ROUNDS)
        spent.append(time.perf_counter() - began)
        draws = sc.fit({**SEIR_STUDY, "design": {"seed": seed}}, data).posterior.values
        seconds = time.perf_counter() - began - spent[-1]
        own.append(least_effective(draws) / seconds)

    chains = peer.get_chain().transpose(1, 0, 2)
    theirs = least_effective(chains) / ROUNDS / np.array(spent)
    values = np.where(LOGGED, np.exp(chains), chains)
    gap = np.abs(values.mean(axis=(0, 1)) - draws.mean(axis=(0, 1))) / draws.std(axis=(0, 1))
    assert gap.max() < 0.25, "the two posteriors differ"
    print(f"The means differ by at most {gap.max():.2f} standard deviations.")
    verdict("sweepcube", own, unit="effective draws a second")
    verdict("emcee", theirs, unit="effective draws a second")
    verdict("against emcee", own / theirs, least=100)


if __name__ == "__main__":
    main()
