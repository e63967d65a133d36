"""incidence(x, window), against closed forms and SciPy; and where its data stand in time."""

import re

import numpy as np
import pytest
from scipy.special import gamma

import sweepcube as sc
from tests.support.notices import notices
from tests.support.posteriors import SEIR, WEEKS, weekly_cases
from tests.support.references import mittag_leffler
from tests.support.studies import flag, one_run, scalar_model

DECAY = scalar_model("-k * y", 1, k=0.3, w=2.5)


def windowed(total, times, window):
    return total(times) - total(np.maximum(times - window, 0))


@pytest.mark.parametrize(
    ("solver", "error"),
    [
        ({"method": "taylor"}, 1e-6),
        ({"method": "dopri5"}, 1e-6),
        ({"method": "dop853"}, 1e-6),
        ({"method": "rodas4"}, 1e-6),
        ({"method": "radau"}, 1e-6),
        ({"method": "collocation"}, 1e-6),
        ({"method": "abm", "step": 0.002}, 1e-6),
        ({"method": "nsfd", "step": 1e-4}, 1e-4),
    ],
)
def test_every_method_gives_what_has_passed_in_the_window(solver, error):
    outputs = {"new": "incidence(k * y, w)", "all": "incidence(k * y, 1e9)", "y": "y"}
    found = one_run(DECAY, 10, outputs, save_every=0.7, **solver)
    times, passed = found.time.values, lambda t: 1 - np.exp(-0.3 * t)
    np.testing.assert_allclose(found.new, windowed(passed, times, 2.5), atol=error, rtol=0)
    np.testing.assert_allclose(found["all"], 1 - found.y, atol=error, rtol=0)


@pytest.mark.parametrize(("solver", "error"), [({}, 1e-6), ({"step": 0.001}, 1e-4)])
def test_a_caputo_model_counts_at_its_own_order(solver, error):
    outputs = {"new": "incidence(k * y, 2)", "flat": "incidence(1, 2)"}
    found = one_run({**DECAY, "order": 0.7}, 10, outputs, save_every=1, **solver)
    left = np.vectorize(lambda t: mittag_leffler(0.7, 0.3 * t**0.7) if t else 1.0)
    np.testing.assert_allclose(found.new, -windowed(left, found.time.values, 2), atol=error)
    expected = windowed(lambda t: t**0.7 / gamma(1.7), found.time.values, 2)
    np.testing.assert_allclose(found.flat, expected, rtol=10 * error)


def test_small_counts_after_a_large_outbreak_keep_their_digits():
    outputs = {"cases": "reported * incidence(sigma * E, 7)"}
    found = one_run(SEIR, WEEKS[-1], outputs, {"beta": 0.8}, save_every=7).cases[1:]
    expected = weekly_cases(0.8, 0.2, 10, 0.3, rtol=1e-13)
    assert expected[-1] < 1e-6 * expected.max()
    np.testing.assert_allclose(found, expected, rtol=2e-5)


def test_counts_below_the_round_off_of_the_total_keep_their_size():
    model = scalar_model("y * y / 1000 - y", 1)  # it could multiply, so its error is relative
    found = one_run(model, 80, {"new": "incidence(y, 2)"}, save_every=2)
    exact = -1e3 * np.diff(np.log1p(np.exp(-found.time.values) / 999))
    assert exact[-1] < 1e-30
    np.testing.assert_allclose(found.new[1:], exact, rtol=1e-4)


def test_a_stray_case_long_after_the_outbreak_is_named_and_weighed_rightly():
    days, means = np.arange(1, 61), -np.diff(900 * np.exp(-0.8 * np.arange(61)))
    counts = np.rint(means) + (days == 44)
    study = {
        "model": scalar_model("-k * y", 900, k=1),
        "vary": {"k": [0.1, 2]},
        "outputs": {"cases": "incidence(k * y, 1)"},
        "fit": {"likelihood": "poisson"},
    }
    with notices("outlier") as said:
        result = sc.fit(study, {"t": days, "cases": counts})
    assert re.search("cases is 1 at t = 44", said["outlier"])
    # The days of the cases are geometric, so the estimate follows from their mean.
    exact = -np.log(1 - counts.sum() / (counts @ days))
    assert result.estimate.item() == pytest.approx(exact, rel=1e-5)


def test_it_works_with_arrays_scenarios_events_a_name_of_its_own_and_any_store():
    model = {
        "dimensions": {"age": ["young", "old"]},
        "parameters": {"k": {"dims": ["age"], "values": [0.1, 0.4]}, "c": 1, "share": 0.5},
        "initial": {"y": "1 + 0 * k"},
        "define": {"incidence": "c * k * y"},
        "equations": {"y": "-incidence"},
        "events": [{"at": 4, "set": {"share": 0.25}}],
    }
    study = {
        "model": model,
        "vary": {"c": [0.5, 2]},
        "design": {"kind": "sobol", "n": 8, "seed": 1},
        "scenarios": {"base": {}, "half": {"c": "c / 2"}},
        "time": {"end": 6, "save_every": 1},
        "outputs": {"seen": "c * share * incidence(incidence, 2) / y", "rate": "incidence"},
        "storage": {"dtype": "float32"},
    }
    cube = sc.run(study, "cube.zarr")
    c = cube.c.values[:, None, None, None] * np.array([1, 0.5])[:, None, None]
    times, left = cube.time.values, lambda t: np.exp(-c * np.array([[0.1], [0.4]]) * t)
    expected = -c * np.where(times < 4, 0.5, 0.25) * windowed(left, times, 2) / left(times)
    np.testing.assert_allclose(cube.seen, expected, rtol=5e-6)
    top = sc.query(cube, columns="peak(seen[base, old])")["peak(seen[base, old])"]
    np.testing.assert_allclose(top, expected[:, 0, 1].max(axis=1), rtol=5e-6)


def test_a_ratio_with_no_value_flags_its_run():
    with notices("missing-values"):
        found = one_run(DECAY, 5, {"ratio": "incidence(y, 1) / incidence(k, 1)"})
    assert flag(found.status) == "invalid_output"


def test_a_caputo_total_that_fades_is_pointed_out():
    with notices("negative-incidence"):
        one_run({**DECAY, "order": 0.6}, 10, {"new": "incidence(t < 3, 1)"})


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("peak(incidence(y, 7))", r"peak cannot hold incidence.*peak\(weekly\)"),
        ("incidence(incidence(y, 1), 7)", "incidence cannot hold incidence"),
        ("incidence(final(y), 7)", "cannot hold another reduction"),
        ("incidence(y, 7) / final(y)", "mixes a trajectory with a reduction"),
        ("incidence(y, 0)", "window.*must be above 0"),
        ("incidence(y, k)", "the same in every run"),
        ("incidence(y, t)", "at every time"),
        ("incidence(y)", "takes 2 arguments"),
    ],
)
def test_refusals(formula, expected):
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.Study(model=DECAY, vary={"k": [1, 2]}, time={"end": 5}, outputs={"x": formula})


COUNTS = weekly_cases(0.5, 0.2, 10, 0.3)[:12]
STUDY = {
    "model": SEIR,
    "vary": {"beta": [0.3, 0.9]},
    "outputs": {"cases": "reported * incidence(sigma * E, 7)"},
}
SUNDAYS = np.datetime64("2020-03-08") + 7 * np.arange(12)


@pytest.mark.parametrize(
    ("times", "keys", "origin"),
    [
        ({"t": WEEKS[:12]}, {}, None),
        ({"date": SUNDAYS.astype(str)}, {}, "2020-03-01"),
        ({"date": SUNDAYS.astype(str)}, {"origin": "2020-03-01"}, "2020-03-01"),
        ({"week": [f"2020-W{week}" for week in range(10, 22)]}, {}, "2020-03-02"),
        ({"week": [f"2020-W{w}" for w in range(10, 22)]}, {"origin": "2020-03-02"}, "2020-03-02"),
        (
            {"date": [f"2020{week}" for week in range(10, 22)]},
            {"origin": "2020-03-02", "date_format": "%G%V"},
            "2020-03-02",
        ),
    ],
)
def test_exact_weekly_counts_give_the_exact_rate_however_they_are_dated(times, keys, origin):
    result = sc.fit({**STUDY, "fit": keys}, {**times, "cases": COUNTS})
    assert result.estimate.item() == pytest.approx(0.5, rel=1e-8)
    assert result.attrs.get("origin", "")[:10] == (origin or "")


def test_a_week_ends_its_count_also_beside_a_stock():
    study = {
        **STUDY,
        "outputs": {**STUDY["outputs"], "clock": "t"},
        "fit": {"origin": "2020-03-02"},
    }
    weeks = [f"2020-W{week}" for week in range(10, 22)]
    result = sc.fit(study, {"week": weeks, "cases": COUNTS, "clock": WEEKS[:12]})
    assert result.estimate.item() == pytest.approx(0.5, rel=1e-8)


MISFIT = ["short-first-window", "overdispersion", "outlier", "correlated-residuals"]
MISFIT += ["at-bound", "wide-estimate"]


def test_times_that_do_not_suit_the_window_are_named():
    with notices("short-first-window") as said:
        sc.fit(STUDY, {"t": WEEKS[:12] - 6, "cases": COUNTS})
    assert re.search("less than its window of 7.*add 6 to the times", said["short-first-window"])
    with pytest.raises(sc.SweepcubeError, match=r"count at t = 0.*first is at t = 7"):
        sc.fit(STUDY, {"t": WEEKS[:12] - 7, "cases": COUNTS})
    for scale, code, advice in [
        (1 / 7, "overlapping-windows", "times count weeks"),
        (2, "window-gaps", "make the window 14"),
    ]:
        with notices(code, also=MISFIT) as said:
            sc.fit(STUDY, {"t": scale * WEEKS[:12], "cases": COUNTS})
        assert advice in said[code]
