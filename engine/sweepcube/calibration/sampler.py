"""A population sampler for L(z) N(z; 0, I), in which each step is one batch of evaluations of L.

Four chains of walkers start from the prior, and reach the posterior through L^b for rising b, with
resampling (Del Moral, Doucet and Jasra, JRSS B 68, 2006, 411-436). So they begin in every mode, in
about the right numbers. They then make Metropolis-Hastings moves of three kinds:

    jump        to an independent draw from a mixture fitted to all walkers
    walk        a Gaussian step in the shape of a nearby component of that mixture
    difference  along the line between two other walkers of the chain
                (ter Braak, Statistics and Computing 16, 2006, 239-249)

The mixture and the step sizes are fixed while the draws that are kept are made.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from sweepcube.calibration.convergence import effective_size, r_hat
from sweepcube.calibration.mixture import Component, Mixture, fit_mixture
from sweepcube.errors import SweepcubeError

LogLikelihood = Callable[[np.ndarray], np.ndarray]  # of points on (point, score); NaN for a failure
Show = Callable[[str, float], None]  # what is being done, and the share of it that is finished

CHAINS = 4
GOOD_R_HAT = 1.01
_MOVES = ("jump", "walk", "jump", "difference")
_ACCEPTANCE = 0.25  # that the step sizes are tuned to
_MOST_STAGES, _MOST_CYCLES = 200, 8  # stages of tempering, and cycles of the moves in each
_RECORDS = 8  # of each walker in one round: enough to see whether it forgets where it was
# The steps between records, in each round. The first only tunes; a later one ends the warm-up if
# its records are this good, as a share of independent ones.
_THINNING = (2, 4, 8, 16, 32, 64, 128, 256)
_WANTED_SHARE, _LEAST_SHARE = 0.5, 0.25


class Chains(NamedTuple):
    """What the sampler recorded. Along a chain, each walker's records follow each other."""

    scores: np.ndarray  # (chain, record, parameter)
    log_likelihood: np.ndarray  # (chain, record)
    unsettled: np.ndarray  # for each parameter: the walkers disagree, drift or hardly move
    failures: np.ndarray  # the proposals among the draws at which the model failed
    failed_share: float  # of all such proposals


def sample(
    log_likelihood: LogLikelihood,
    size: int,
    draws: int,
    generator: np.random.Generator,
    hints: Sequence[Component],
    show: Show,
) -> Chains:
    """At least so many draws of `size` scores. `hints` are places where modes are suspected."""
    population = _Population(log_likelihood, size, generator)
    population.temper(show)
    points = population.scores
    for round_, thinning in enumerate(_THINNING):
        population.mixture = fit_mixture(points.reshape(-1, size), generator, hints)
        stage = f"Sampling, {thinning} steps apart" if round_ else "Warming up"
        population.tune()
        records = population.record(_RECORDS, thinning, stage, show)
        points = records[..., :-1]
        disagreement, share = _quality(records)
        if round_ and disagreement.max() <= GOOD_R_HAT and share.min() >= _WANTED_SHARE:
            break
    more = -(-draws // len(population.scores)) - _RECORDS
    if more > 0:
        later = population.record(more, thinning, "Drawing", show)
        records = np.concatenate([records, later], axis=1)
    by_chain = records.reshape(CHAINS, -1, size + 1)
    unsettled = (disagreement > GOOD_R_HAT) | (share < _LEAST_SHARE)
    failures = np.concatenate(population.failures)
    return Chains(
        by_chain[..., :-1],
        by_chain[..., -1],
        unsettled[:-1] if unsettled[:-1].any() else np.full(size, unsettled[-1]),
        failures,
        len(failures) / max(population.nearby, 1),
    )


def _quality(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column of records on (walker, record, column): R-hat, and the effective share.

    R-hat is the worse of that between the chains and that between the records, which sees a drift.
    """
    columns = records.transpose(2, 0, 1)
    by_chain = columns.reshape(len(columns), CHAINS, -1)
    worst = [max(r_hat(a), r_hat(b.T)) for a, b in zip(by_chain, columns, strict=True)]
    return np.array(worst), np.array([effective_size(one) / one.size for one in by_chain])


class _Population:
    """All walkers. Their arrays hold those of one chain after those of another."""

    mixture: Mixture

    def __init__(self, evaluate: LogLikelihood, size: int, generator: np.random.Generator) -> None:
        self._evaluate, self._generator = evaluate, generator
        self._walkers = 128 * (1 + size // 8)  # in one chain
        self._power, self._moves = 0.0, itertools.cycle(_MOVES)
        # The best sizes for a Gaussian: Roberts, Gelman and Gilks 1997.
        self._sizes = {"walk": 2.38 / np.sqrt(size), "difference": 2.38 / np.sqrt(2 * size)}
        self._edge = np.inf  # the mixture's log density, down to which a failure matters
        self.failures, self.nearby = [np.empty((0, size))], 0
        self.scores = generator.standard_normal((CHAINS * self._walkers, size))
        self._log = evaluate(self.scores)
        for _ in range(64):  # the prior is taken where the model has a solution
            if not (lost := ~np.isfinite(self._log)).any():
                break
            self.scores[lost] = generator.standard_normal((lost.sum(), size))
            self._log[lost] = evaluate(self.scores[lost])
        self._log[~np.isfinite(self._log)] = -np.inf
        if not np.isfinite(self._log.reshape(CHAINS, -1)).any(axis=1).all():
            raise SweepcubeError(
                "the model fails in nearly all of the prior. Try `simulate`, and narrow [vary]."
            )

    def temper(self, show: Show) -> None:
        """Move from the prior to the posterior."""
        for stage in range(_MOST_STAGES):
            show("Leaving the prior", self._power)
            logs = self._log.reshape(CHAINS, -1)
            gaps = logs - logs.max(axis=1, keepdims=True)
            rise = _next_rise(gaps, 1 - self._power) if stage < _MOST_STAGES - 1 else 1.0
            self._power = min(self._power + rise, 1.0)
            self._resample(np.exp(rise * gaps))
            self.mixture = fit_mixture(self.scores, self._generator)
            jumps = 0.0
            for _ in range(_MOST_CYCLES):
                if (jumps := jumps + self.tune()) > 0.8:
                    break
            if self._power == 1:
                return

    def tune(self) -> float:
        """Make each move and adjust its size. Returns the jumps that a walker made, on average."""
        jumps = 0.0
        for move in _MOVES:
            accepted = self._step(move)
            if move == "jump":
                jumps += accepted
            else:
                self._sizes[move] = min(self._sizes[move] * np.exp(2 * (accepted - _ACCEPTANCE)), 3)
        self._edge = np.quantile(self.mixture.density(self.scores)[0], 0.01)
        self.failures, self.nearby = self.failures[:1], 0
        return jumps

    def record(self, count: int, thinning: int, stage: str, show: Show) -> np.ndarray:
        """Records on (walker, record, column). The last column is the log-likelihood."""
        records = []
        for step in range(1, count * thinning + 1):
            self._step(next(self._moves))
            show(stage, step / (count * thinning))
            if step % thinning == 0:
                records.append(np.column_stack([self.scores, self._log]))
        return np.stack(records, axis=1)

    def _resample(self, weights: np.ndarray) -> None:
        """Replace the walkers of each chain by a systematic resample with these weights."""
        count, chosen = self._walkers, []
        for chain, row in enumerate(weights):
            places = (self._generator.random() + np.arange(count)) / count
            totals = np.cumsum(row)
            found = np.searchsorted(totals / totals[-1], places, side="right")
            chosen.append(chain * count + self._generator.permutation(found))
        self.scores, self._log = (x[np.concatenate(chosen)] for x in (self.scores, self._log))

    def _step(self, move: str) -> float:
        """Offer each walker one move. Returns the share that took it."""
        generator, mixture, scores = self._generator, self.mixture, self.scores
        everyone = np.arange(len(scores))
        if move == "difference":  # half of the walkers move, along the lines between the others
            return np.mean([self._follow_others(everyone[half::2]) for half in (0, 1)]).item()
        here, shares = mixture.density(scores)
        if move == "jump":
            new = mixture.draw(generator, len(scores))
            return self._offer(everyone, new, here - mixture.density(new)[0])
        chosen = (shares.cumsum(axis=0)[:-1] < generator.random(len(scores))).sum(axis=0)
        new = scores + self._lengths(move, len(scores)) * mixture.steps(generator, chosen)
        with np.errstate(divide="ignore"):  # the way back must choose the same component
            back = np.log(mixture.density(new)[1][chosen, everyone] / shares[chosen, everyone])
        return self._offer(everyone, new, back)

    def _follow_others(self, movers: np.ndarray) -> float:
        others = self._walkers // 2
        first = self._generator.integers(others, size=len(movers))
        second = (first + self._generator.integers(1, others, len(movers))) % others
        start = movers - movers % self._walkers + 1 - movers % 2
        line = self.scores[start + 2 * first] - self.scores[start + 2 * second]
        new = self.scores[movers] + self._lengths("difference", len(movers)) * line
        return self._offer(movers, new, 0.0)

    def _lengths(self, move: str, count: int) -> np.ndarray:
        """Random step sizes, as no single one suits both the wide and the narrow parts."""
        return np.asarray(self._sizes[move] * self._generator.lognormal(0, 0.5, (count, 1)))

    def _offer(self, movers: np.ndarray, new: np.ndarray, hastings: np.ndarray | float) -> float:
        logs = self._evaluate(new)
        failed = np.isnan(logs)
        if failed.any():
            self.failures.append(new[failed][self.mixture.density(new[failed])[0] > self._edge])
        self.nearby += len(new)
        prior = 0.5 * (np.square(self.scores[movers]) - np.square(new)).sum(axis=1)
        ratio = self._power * (np.where(failed, -np.inf, logs) - self._log[movers]) + prior
        taken = -self._generator.standard_exponential(len(new)) < ratio + hastings
        self.scores[movers[taken]], self._log[movers[taken]] = new[taken], logs[taken]
        return float(taken.mean())


def _next_rise(gaps: np.ndarray, most: float) -> float:
    """The rise of the power whose weights leave half of the walkers' effective number."""

    def excess(log_rise: float) -> float:
        weights = np.exp(np.exp(log_rise) * gaps)
        effective = weights.sum(axis=1) ** 2 / np.square(weights).sum(axis=1)
        return float(np.mean(effective / np.isfinite(gaps).sum(axis=1))) - 0.5

    if excess(np.log(most)) >= 0:
        return 1.0
    return float(np.exp(brentq(excess, -720, np.log(most), xtol=1e-2)))
