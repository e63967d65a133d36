"""Maximum likelihood, and what its residuals show."""

import numpy as np
import pytest
from scipy import optimize

import sweepcube as sc
from tests.support.likelihoods import DECAY, FAMILIES, TIMES, log_likelihood, noisy
from tests.support.notices import notices

COUNTS = {"model": DECAY, "vary": {"k": [0.01, 1]}, "fit": {"likelihood": "poisson"}}


@pytest.mark.parametrize("kind", FAMILIES)
def test_maximum_likelihood_agrees_with_scipy(kind):
    times, name = np.linspace(0.1, 12, 200), FAMILIES[kind][1]
    vary = {"k": [0.01, 1], **({name: [10, 200]} if kind == "poisson" else {})}
    study = {"model": DECAY, "vary": vary, "fit": {"likelihood": {"y": kind}}}
    result = sc.fit(study, {"t": times, "y": noisy(kind, times)})

    def cost(point):
        return -log_likelihood(kind, *point, times)

    best = optimize.minimize(cost, [0.2, FAMILIES[kind][2]], method="Nelder-Mead", tol=1e-11)
    assert list(result.parameter) == ["k", name] and "posterior" not in result
    np.testing.assert_allclose(result.estimate, best.x, rtol=1e-5)
    assert result.log_likelihood == pytest.approx(-best.fun, abs=1e-7)
    steps = np.diag(1e-3 * best.x)
    curvature = [
        [sum(i * j * cost(best.x + i * a + j * b) for i in (1, -1) for j in (1, -1)) for b in steps]
        for a in steps
    ] / (4e-6 * np.outer(best.x, best.x))
    # The expected information is not quite the observed one.
    np.testing.assert_allclose(
        result.standard_error, np.linalg.inv(curvature).diagonal() ** 0.5, 0.05
    )


def test_zeros_after_the_outbreak_do_not_hide_its_scatter():
    data = {"t": [*TIMES, *range(100, 200)], "y": [*noisy("negative_binomial"), *[0] * 100]}
    with notices("overdispersion"):
        sc.fit(COUNTS, data)


def test_a_stray_case_is_an_outlier():
    times = [*np.linspace(0.1, 12, 200), 120]
    with notices("outlier") as said:
        sc.fit(COUNTS, {"t": times, "y": [*noisy("poisson", np.array(times[:-1])), 1]})
    assert "y is 1 at t = 120" in said["outlier"]
