"""The time from a study to every S1 and ST within +-0.005, and the cost of a large analysis.

    uv run --group bench python -m benchmarks.precision [precision] [smooth] [large] [--max-n N]

Workload precision is the quick start's two scalars. Times are processor seconds on one core,
without compiling. The true error is the largest over all indices, against Gauss quadrature.
"""

import argparse
import tempfile
import time
import tomllib
import warnings
from pathlib import Path

import numpy as np
from SALib.analyze import sobol as salib_sobol
from threadpoolctl import threadpool_limits

import sweepcube as sc
from benchmarks import workloads
from benchmarks.measure import in_new_process, verdict
from tests.support.studies import ROOT, age_structured, ishigami

TOLERANCE = 0.005
NODES = 7  # for each parameter; 6 give indices within 1e-5 of these


def workload():
    study = tomllib.loads((ROOT / "sweeps" / "quickstart.toml").read_text(encoding="utf-8"))
    del study["outputs"]["infected"], study["time"]["save_every"]
    return study


def growing(study, estimator, max_n):
    design = {"n": 256, "seed": 1, "estimator": estimator, "tolerance": TOLERANCE, "max_n": max_n}
    return {**study, "design": design}


def timed(action, *arguments, **options):
    began = time.process_time()
    return action(*arguments, **options), time.process_time() - began


def ranges(study):
    values = sc.Model.load(study["model"]).parameters
    return {
        name: values[name] * (1 + entry["relative"] * np.array([-1, 1]))
        if isinstance(entry, dict)
        else np.array(entry)
        for name, entry in study["vary"].items()
    }


def by_quadrature(study, nodes=NODES):
    """The indices on (output, S1 or ST, parameter), from a full grid of Gauss nodes."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    vary = {n: {"values": np.interp(points, [-1, 1], ends)} for n, ends in ranges(study).items()}
    cube = sc.run({**study, "vary": vary, "design": {"kind": "grid"}}, workers=1)
    grid, names = sc.as_grid(cube), list(vary)

    def mean(values, over):
        for name in over:
            values = values.weighted(grid[name].copy(data=weights)).mean(name)
        return values

    def variance(y, given):
        """Of the mean of y, given some parameters."""
        part = mean(y, [name for name in names if name not in given])
        return float(mean((part - mean(part, given)) ** 2, given))

    found = []
    for output in study["outputs"]:
        y = grid[output]
        whole = variance(y, names)
        first = [variance(y, [name]) for name in names]
        total = [whole - variance(y, [n for n in names if n != name]) for name in names]
        found.append(np.array([first, total]) / whole)
    return np.array(found)


def ours(study):
    """The cube, the indices, and the widest half-width."""
    cube = sc.run(study, workers=1)
    found = sc.sobol(cube)
    widest = max(float((found[f"{k}_high"] - found[f"{k}_low"]).max()) for k in ("S1", "ST")) / 2
    return cube, np.stack([found.S1, found.ST], axis=-2), widest


def salib(cube, study):
    problem = {"num_vars": len(study["vary"]), "names": list(study["vary"])}
    found = [
        salib_sobol.analyze(problem, cube[name].values, False, seed=1) for name in study["outputs"]
    ]
    widest = max(one[key].max() for one in found for key in ("S1_conf", "ST_conf"))
    return np.array([[one["S1"], one["ST"]] for one in found]), widest


def openturns(study, runs):
    """A sparse expansion of degree 4 by least angle regression, on Sobol points."""
    import openturns as ot

    ot.TBB.Disable()
    cube = sc.run({**study, "design": workloads.design(runs)}, workers=1)
    marginals = [ot.Uniform(*ends) for ends in ranges(study).values()]
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * len(marginals))
    size = basis.getEnumerateFunction().getBasisSizeFromTotalDegree(4)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        *(np.column_stack([cube[name] for name in study[table]]) for table in ("vary", "outputs")),
        ot.JointDistribution(marginals),
        ot.FixedStrategy(basis, size),
        ot.LeastSquaresStrategy(selection),
    )
    algorithm.run()
    indices = ot.FunctionalChaosSobolIndices(algorithm.getResult())
    return np.array(
        [
            [[index(i, output) for i in range(len(marginals))] for index in kinds]
            for kinds in [(indices.getSobolIndex, indices.getSobolTotalIndex)]
            for output in range(len(study["outputs"]))
        ]
    )


def precision(max_n):
    study = workload()
    exact = by_quadrature(study)

    def show(name, runs, seconds, found, widest=None):
        stated = "none" if widest is None else f"{widest:.1e}"
        print(
            f"  {name:<26}{runs:>10,} runs{seconds:>9.2f} s   half-width {stated:<8}"
            f"true error {np.abs(found - exact).max():.1e}",
            flush=True,
        )

    rounds = [timed(ours, growing(study, "chaos", max_n)) for _ in range(4)][1:]
    (cube, *result), times = rounds[0][0], np.array([seconds for _, seconds in rounds])
    assert np.abs(result[0] - exact).max() <= TOLERANCE, "the chaos indices are wrong"
    show("chaos", cube.sizes["run"], np.median(times), *result)

    (cube, *result), plain = timed(ours, growing(study, "saltelli", max_n))
    runs = cube.sizes["run"]
    show("plain" if result[1] <= TOLERANCE else "plain, stopped by --max-n", runs, plain, *result)
    # SALib has no solver. It gets the same runs at our cost for each, and analyses them only once.
    few, solving = timed(sc.run, study, workers=1)
    result, analysing = timed(salib, cube, study)
    show("SALib", runs, solving * runs / few.sizes["run"] + analysing, *result)

    # These are told when their true error is small enough, and pay only for that last try.
    openturns(study, 32)
    for size in 2 ** np.arange(5, 14):
        found, seconds = timed(openturns, study, int(size))
        if np.abs(found - exact).max() <= TOLERANCE:
            break
    show("OpenTURNS, with hindsight", size, seconds, found)
    for size in 2 ** np.arange(8, 16):
        (cube, *result), seconds = timed(ours, {**study, "design": {"n": int(size), "seed": 1}})
        if np.abs(result[0] - exact).max() <= TOLERANCE:
            break
    show("plain, with hindsight", cube.sizes["run"], seconds, *result)
    verdict("  chaos against plain", plain / times, least=20)


def smooth(max_n):
    """The runs that each estimator takes to meet the tolerance."""
    seitrv = {**workloads.caputo(1, steps=400), "outputs": {"I": "final(I)"}}
    for name, study in (("Ishigami", ishigami(1)), ("seitrv_caputo, I on day 200", seitrv)):
        chaos, plain = (
            sc.run(growing(study, estimator, max_n), workers=1).sizes["run"]
            for estimator in ("chaos", "saltelli")
        )
        verdict(f"  {name}: {plain:,} runs against {chaos:,}", plain / chaos, least=100)


def large(_):
    """20 parameters and 200 saved times, from a stored cube of 4,096 base points."""
    model = age_structured(groups=5, contacts=3)
    study = {
        "model": model,
        "vary": {name: {"relative": 0.3} for name in list(model["parameters"])[:20]},
        "design": {"n": 4096, "seed": 1, "estimator": "chaos"},
        "time": {"end": 199, "save_every": 1},
        "outputs": {"I": "I0 + I1 + I2 + I3 + I4"},
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cube.nc"
        sc.run(study, path, workers=1).close()
        megabytes, (seconds, explained, widths) = in_new_process(
            "import time, threadpoolctl, sweepcube as sc\n"
            "threadpoolctl.threadpool_limits(1); began = time.process_time()\n"
            f"found = sc.sobol({str(path)!r}); seconds = time.process_time() - began\n"
            f"plain = sc.sobol({str(path)!r}, estimator='saltelli')\n"
            "widths = [float((r.S1_high - r.S1_low).max()) / 2 for r in (found, plain)]\n"
            "result = seconds, float(found.explained.min()), widths"
        )
    print(f"  explains at least {explained:.2%}; half-width {widths[0]:.1e}, plain {widths[1]:.1e}")
    verdict("  time", seconds, most=60, unit="s")
    verdict("  memory", megabytes, most=1000, unit="MB")


def main():
    parts = {"precision": precision, "smooth": smooth, "large": large}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar=f"{{{','.join(parts)}}}")
    parser.add_argument("--max-n", type=int, default=2**20, help="cuts the plain estimator short")
    arguments = parser.parse_args()
    threadpool_limits(1)
    warnings.simplefilter("ignore", sc.SweepcubeWarning)
    for name in arguments.parts or parts:
        print(name, flush=True)
        parts[name](arguments.max_n)


if __name__ == "__main__":
    main()
