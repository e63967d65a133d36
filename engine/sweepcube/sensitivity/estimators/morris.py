"""Morris's elementary effects, through SALib. Morris, Technometrics 33 (1991) 161-174."""

from collections.abc import Sequence

import numpy as np
from SALib.analyze import morris

from sweepcube.sensitivity.estimators.bootstrap import Bootstrap

NAMES = ("mu_star", "mu_star_low", "mu_star_high", "mu", "sigma")


def elementary_effects(
    x: np.ndarray, y: np.ndarray, group_of: Sequence[str], levels: int, bootstrap: Bootstrap
) -> np.ndarray:
    """The statistics in NAMES, on (statistic, group), from paths on (run, parameter) and outputs.

    A group of several parameters has only mu_star, as its members move in different directions.
    """
    names = [f"x{i}" for i in range(len(group_of))]
    result = morris.analyze(
        {"num_vars": len(names), "names": names, "groups": list(group_of)},
        x,
        y,
        num_resamples=bootstrap.resamples,
        conf_level=bootstrap.confidence,
        num_levels=levels,
        seed=bootstrap.seed,
    )
    keys = ("mu_star", "mu_star_conf", "mu", "sigma")
    mu_star, margin, mu, sigma = np.array([result[key] for key in keys], dtype=float)
    mu[[group_of.count(group) > 1 for group in dict.fromkeys(group_of)]] = np.nan
    return np.array([mu_star, mu_star - margin, mu_star + margin, mu, sigma])
