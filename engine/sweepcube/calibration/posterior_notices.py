"""What a user should know before trusting the draws of a posterior."""

from collections.abc import Iterator
from itertools import compress

import numpy as np
from scipy.special import ndtr

from sweepcube.calibration.fit_setup import FitSetup
from sweepcube.calibration.prior import FLAT, Prior
from sweepcube.calibration.sampler import Chains
from sweepcube.design.distributions import Distribution
from sweepcube.errors import listing
from sweepcube.notices import Notice

_FAILED_SHARE = 2e-3  # of the proposals
_LEAST_MODE = 0.02  # of the draws
# The distance of the median from a bound, in standard deviations. It is 1.12 for a bell that is cut
# off at its top, 0.69 for its far tail, and this where the top is about 1.6 deviations outside.
_STEEP = 0.85
_FAR_OUT = 3.3  # in scores: the prior has 1 part in 2,000 beyond it
_LIMIT = 6.0  # in scores: no distribution is followed much further into its tail
_THIN = 0.05  # a prior density, as a share of that at the median


def chain_notices(chains: Chains, prior: Prior, varied: list[str]) -> Iterator[Notice]:
    """Name the parameters that have not converged, and the place where the model fails."""
    if found := listing(factor.name for factor in compress(prior.factors, chains.unsettled)):
        yield Notice(
            "sampler-not-converged",
            f"The sampler has not converged for {found}: its walkers disagree, drift or hardly "
            "move, so the draws and intervals cannot be trusted. Fix parameters that the data "
            "cannot tell apart, or narrow their priors.",
        )
    if chains.failed_share > _FAILED_SHARE:
        middle = np.median(prior.values(chains.failures), axis=1)  # it goes on with the noise
        place = listing(f"{name} = {x:.4g}" for name, x in zip(varied, middle, strict=False))
        yield Notice(
            "failures-in-posterior",
            f"The model failed in {chains.failed_share:.1%} of the sampler's proposals right among "
            f"the draws, around {place}. The posterior leaves that region out, though the data may "
            "favour it. `simulate` with those values says why it fails.",
        )


def mode_notices(prior: Prior, scores: np.ndarray, tops: np.ndarray) -> Iterator[Notice]:
    """Describe the modes, if there are several. `tops` labels each point with its own."""
    labels, counts = np.unique(tops, return_counts=True)
    order = [i for i in np.argsort(-counts, kind="stable") if counts[i] >= _LEAST_MODE * len(tops)]
    if len(order) < 2:
        return
    members = [tops == labels[i] for i in order]
    centres, widths = (np.array([f(scores[m], axis=0) for m in members]) for f in (np.mean, np.std))
    apart = np.ptp(centres, axis=0) / (widths.mean(axis=0) + 1e-300)
    telling = [j for j in np.argsort(-apart)[:3] if apart[j] >= min(apart.max(), 3)]
    values = prior.values(scores)
    places = [
        f"{mine.mean():.0%} of the draws near "
        + ", ".join(f"{prior.factors[j].name} = {np.median(values[j, mine]):.4g}" for j in telling)
        for mine in members[:4]
    ]
    yield Notice(
        "several-modes",
        f"The posterior has {len(order)} separate modes: {'; '.join(places)}. The draws hold all "
        "of them, but one estimate and one interval describe them badly. Look at the plot "
        '"pairs", and narrow [vary] if a mode makes no sense.',
    )


def tail_notices(setup: FitSetup, prior: Prior, scores: np.ndarray) -> Iterator[Notice]:
    """Name the parameters that the data push against a bound, or far into their prior's tail."""
    pressed: list[str] = []
    strained: list[str] = []
    cut: list[str] = []
    for factor, own in zip(prior.factors[: len(setup.plan.varied)], scores.T, strict=False):
        distribution = factor.distribution
        if factor.discrete or not isinstance(distribution, Distribution):
            continue
        side = int(np.median(own) > 0)
        bound, beyond = distribution.bounds[side], ndtr(-own if side else own)
        natural = bound == 0 or (bound == 1 and factor.name in setup.orders)
        nearest, middle = np.quantile(beyond, [0.01, 0.5])
        piled = middle < min(_STEEP * beyond.std(), 0.25) and nearest < 0.05 * middle
        if piled and np.isfinite(bound) and not natural:
            pressed.append(f"{factor.name} ({bound:g})")
        elif abs(np.median(own)) > _FAR_OUT and _is_unlikely(distribution, np.median(own)):
            (cut if np.quantile(np.abs(own), 0.975) > _LIMIT else strained).append(factor.name)
    if pressed:
        text = f"The draws pile up at a bound of the prior: {listing(pressed)}."
        yield Notice("draws-at-bound", f"{text} Widen the range if you can.")
    if strained:
        yield Notice(
            "prior-conflict",
            f"The data pull {listing(strained)} far into the tail of the prior, so the two "
            "contradict each other, and the posterior is a compromise that neither supports. "
            "Check the prior.",
        )
    if cut:
        yield Notice(
            "prior-cut-off",
            f"The data contradict the prior of {listing(cut)}, and pull it to 6 standard "
            "deviations, where a prior is cut off. So these draws are not the posterior. Move or "
            "widen the prior.",
        )


def _is_unlikely(distribution: Distribution, score: float) -> bool:
    """Whether the prior's density is low there. Near a bound it may be at its highest."""
    if distribution.family in (*FLAT, "lognormal"):  # these are judged on their own scale
        return distribution.family == "lognormal"
    shares = ndtr(np.array([[0, 0.1], np.clip(score, -5, 5) + np.array([0, 0.1])]))
    mass, width = np.diff(shares)[:, 0], np.diff(distribution.quantile(shares))[:, 0]
    return bool(mass[1] * width[0] < _THIN * mass[0] * width[1])
