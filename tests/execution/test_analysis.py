"""Analysis in slabs: on any workers, in any memory, from one reading. Clusters are on 127.0.0.1."""

import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from SALib.analyze import morris as salib_morris
from SALib.analyze import sobol as salib_sobol
from threadpoolctl import threadpool_info

import sweepcube as sc
from sweepcube.blas import ONE_BLAS_THREAD
from sweepcube.cube import sources
from sweepcube.cube.statistics import Statistics
from sweepcube.execution import analysis, roster
from sweepcube.sensitivity.estimators.bootstrap import count_pieces
from tests.support.clusters import Cluster, in_process, set_status
from tests.support.figures import Parsed
from tests.support.notices import notices
from tests.support.studies import function, sir, wait_until

pytestmark = pytest.mark.allow_notices("sampling-error")
TIMES = {"end": 100, "save_every": 1}  # four slabs


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("analysis") / "cube.nc"
    sc.run(sir(4096, time=TIMES), path).close()
    return path


def analyses(cube, **where):
    return [
        sc.sobol(cube, ["I", "at(I, 30)"], resamples=40, **where),
        sc.sobol(cube, "I", aggregate=True, convergence=True, resamples=40, **where),
        sc.query(cube, "peak(I) > 300", summary=True, by="beta", **where),
        sc.query(cube, "beta > 0.3", sort="final(I)", limit=9, times=[70, 5], **where),
    ]


def assert_identical(found, expected):
    for one, other in zip(found, expected, strict=True):
        xr.testing.assert_identical(one, other)


def test_threads_and_the_store_change_no_bit(path):
    expected = analyses(path, workers=1)
    assert_identical(analyses(path, workers=5), expected)
    assert_identical(analyses(xr.load_dataset(path), workers=2), expected)


def test_any_thread_can_limit_blas_after_another_has():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def limited():
        with ONE_BLAS_THREAD:
            return threads()

    before = threads()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        assert [pool.submit(limited).result() for pool in (first, second)] == [{1}, {1}]
    assert threads() == before


def test_a_report_reads_each_value_of_a_trajectory_once(monkeypatch, path):
    counts, read = Counter(), sources.read

    def counted(array, *key):
        values = read(array, *key)
        counts[array.name] += values.size
        return values

    monkeypatch.setattr(sources, "read", counted)
    sc.report(path, "page.html", workers=1)
    assert counts["I"] == 4 * 4096 * 101


def test_slabs_that_do_not_fit_in_memory_give_the_same(monkeypatch, path):
    expected = analyses(path)
    monkeypatch.setattr("sweepcube.cube.scan._HELD_BYTES", 0)
    monkeypatch.setattr("sweepcube.cube.reader._BLOCK_BYTES", 2**19)
    monkeypatch.setattr("sweepcube.cube.subsets._RUNS_AT_ONCE", 2**12)
    for found, whole in zip(analyses(path), expected, strict=True):
        xr.testing.assert_allclose(found, whole, rtol=1e-12, atol=1e-13)


def test_single_precision_moves_only_the_bounds_and_hardly(monkeypatch, path):
    expected = analyses(path)[:2]
    monkeypatch.setattr("sweepcube.sensitivity.sobol._MOST_DOUBLES", 0)
    for found, exact in zip(analyses(path), expected, strict=False):
        xr.testing.assert_identical(found[["S1", "ST"]], exact[["S1", "ST"]])
        assert 0 < abs(found.ST_high - exact.ST_high).max() < 1e-6


def test_the_resamples_are_those_of_the_release():
    """Its way: share each resample's draws among pieces of 2,048 points, then draw in each."""
    kept = np.arange(5000) % 7 > 0
    generator, sizes = np.random.default_rng(3), np.add.reduceat(kept, [0, 2048, 4096], dtype=int)
    shares = generator.multinomial(kept.sum(), sizes / kept.sum(), size=40).T
    for (_, counts), size, totals in zip(count_pieces(kept, 40, 3), sizes, shares, strict=True):
        drawn = np.split(
            generator.integers(size, size=totals.sum(), dtype=np.int16), totals.cumsum()
        )
        np.testing.assert_array_equal(
            counts[1:], [np.bincount(d, minlength=size) for d in drawn[:-1]]
        )


def test_a_gap_in_one_slab_drops_its_block_from_all(path):
    cube = xr.load_dataset(path)
    cube["I"][5, 90] = np.inf
    with pytest.raises(sc.SweepcubeError, match="1 of 16,384 runs of I have no value"):
        sc.sobol(cube, "I")
    found = sc.sobol(cube, "I", drop_failed=True, resamples=2)
    rest = np.delete(cube.I.values[:, 20], slice(4, 8))
    expected = salib_sobol.analyze({"num_vars": 2, "names": ["a", "b"]}, rest, False, 2, seed=1)
    np.testing.assert_allclose(found.S1.sel(time=20), expected["S1"], atol=1e-13, rtol=0)


def test_heavy_tails_are_found_across_slabs(path):
    with notices("heavy-tails", also=["sampling-error"]):
        sc.sobol(path, "I / (beta - 0.2)", resamples=2)


@pytest.mark.parametrize("size", [1, 2, 4097, 60_000])
@pytest.mark.parametrize(
    "draw",
    [
        lambda g, n: g.normal(size=n),
        lambda g, n: g.lognormal(0, 30, n),
        lambda g, n: 1 + 1e-15 * g.integers(3, size=n),
        lambda g, n: g.choice([-0.0, 0.0, 0.0, 1e-320, -5.0], n),
        lambda g, n: np.where(g.random(n) < 0.7, 0, g.random(n)),
        lambda g, n: np.where(np.arange(n) % 3 == 1, np.nan, -np.arange(n)),
        lambda g, n: np.full(n, -2.5),
    ],
)
def test_quantiles_are_exact(draw, size):
    values, statistics, more = draw(np.random.default_rng(0), size), Statistics(), True
    while more:
        for piece in np.array_split(values, 7):
            statistics.add(piece)
        more = statistics.next_pass()
    values = np.sort(values[~np.isnan(values)])
    places = (len(values) - 1) * np.array([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1])
    below, above = values[places.astype(int)], values[np.ceil(places).astype(int)]
    count, _, mean, _, *quantiles = statistics.result(size)
    assert (count, quantiles) == (len(values), list(below + places % 1 * (above - below)))
    assert mean == pytest.approx(values.mean(), rel=1e-12)


def test_the_report_of_very_many_runs_ranks_a_part_of_them(monkeypatch):
    monkeypatch.setattr("sweepcube.reporting.index_sections._MOST_RANKED", 4096)
    design = {"kind": "lhs", "n": 10_000, "seed": 1}
    cube = sc.run(function({"y": "a + sin(99 * b)"}, {"a": [0, 1], "b": [0, 1]}, design))
    text = Parsed(sc.report(cube)).text
    expected = sc.prcc(cube.isel(run=np.r_[:2048, -2048:0])).prcc[0]
    assert "of 4,096 runs" in text and f"{expected:.3f} [" in text


def test_morris_has_salibs_intervals_without_its_tables_of_every_step():
    names = [f"x{i}" for i in range(60)]
    vary = {name: {"low": 0, "high": 1, "group": f"g{max(i, 2)}"} for i, name in enumerate(names)}
    design = {"kind": "morris", "n": 100, "seed": 1}
    cube = sc.run(function({"y": f"({' + '.join(names)})**2"}, vary, design))
    x = np.column_stack([cube[name] for name in names])
    problem = {"num_vars": 60, "names": names, "groups": [e["group"] for e in vary.values()]}
    expected = salib_morris.analyze(problem, x, cube.y.values, num_resamples=50, seed=4)
    tracemalloc.start()
    found = sc.morris(cube, resamples=50, seed=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(found.mu_star_high - found.mu_star, expected["mu_star_conf"], 1e-10)
    assert peak < x.nbytes / 3


@pytest.mark.slow
def test_an_analysis_goes_on_without_a_stalled_worker_and_gives_up_without_any(monkeypatch, path):
    def pause(item):
        """The worker that comes first pauses, and holds on to its task."""
        from distributed import get_worker

        if not (flag := Path("paused").resolve()).exists():
            flag.touch()
            get_worker().loop.add_callback(set_status, "paused", get_worker())
            wait_until(Path("over").resolve().exists)
        return item

    monkeypatch.setattr(roster, "SILENT_SECONDS", 4.0)
    with in_process(2) as client, sc.open_cube(path) as cube:
        with notices("worker-left-out"), analysis.workers_for(cube, None, client, None) as workers:
            assert workers.map(pause, range(20)) == list(range(20))
        Path("over").touch()

        monkeypatch.setattr(analysis, "_PATIENCE_SECONDS", 5.0)
        client.run(set_status, "paused")
        with notices("worker-left-out"), pytest.raises(sc.SweepcubeError, match="could work for 5"):
            sc.sobol(cube, "I", client=client)


def test_a_large_cube_in_memory_is_not_sent(monkeypatch, path):
    monkeypatch.setattr(analysis, "_MOST_SENT_BYTES", 2**20)
    with in_process(0) as client, notices("cube-too-large-to-send"):
        found = sc.query(xr.load_dataset(path), summary=True, client=client)
    xr.testing.assert_identical(found, sc.query(path, summary=True))


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits_and_names_workers_that_cannot_help(cli, tmp_path, path):
    (tmp_path / "broken" / "sweepcube").mkdir(parents=True)
    (tmp_path / "broken" / "sweepcube" / "__init__.py").write_text("raise ImportError('absent')")
    cluster, lacking = Cluster(tmp_path), {"PYTHONPATH": str(tmp_path / "broken")}
    with cluster:
        cluster.scheduler(**lacking)
        cluster.worker(threads=2)
        with cluster.client() as client:
            client.wait_for_workers(1, timeout=120)
            assert_identical(analyses(path, client=client), analyses(path))
            store = sc.convert(path, "cube.zarr")
            xr.testing.assert_identical(sc.sobol(store, "I", client=client), sc.sobol(path, "I"))
            changed = sc.open_cube(path).isel(time=[9, 50])
            changed["y"] = changed.beta * 2  # half in the file, and half in memory
            xr.testing.assert_identical(
                sc.sobol(changed, ["I", "y"], client=client), sc.sobol(changed, ["I", "y"])
            )
            for command in (["sobol"], ["query", "--summary"]):
                found = cli(*command, path, "--scheduler", cluster.file)
                assert found.stdout == cli(*command, path, "--workers", 1).stdout != ""
            small = sc.run(sir(16, "lhs", outputs={"I": "I"}), "small.nc")
            cli("report", "small.nc", "--scheduler", cluster.address)
            assert Path("small.html").read_text() == sc.report(small, "here.html").read_text()

            # This process still has the file open, and the worker finds another in its place.
            sc.run(sir(8), "other.nc").close()
            Path("other.nc").replace("small.nc")
            (address,) = client.nthreads()
            with pytest.raises(sc.SweepcubeError, match=f"{address} does not see the same cube"):
                sc.query(small, summary=True, client=client)

            cluster.worker(**lacking)
            client.wait_for_workers(2, timeout=120)
            (new,) = set(client.nthreads()) - {address}
            with pytest.raises(sc.SweepcubeError, match=f"{new} has no usable sweepcube"):
                sc.sobol(path, client=client)
