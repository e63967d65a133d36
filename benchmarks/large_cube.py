"""The analysis of large cubes on two cores: its time beside one plain read, and its memory.

uv run python -m benchmarks.large_cube [time] [trajectories] [scalars] [morris] [--suffix .zarr]

`time` takes a Saltelli cube of 1 GB with six trajectories. The others give the peak memory of
each command: on cubes of 4 GB, which need 9 GB of disk, and for Morris with 200 parameters.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import netCDF4

import sweepcube as sc
from benchmarks import workloads
from benchmarks.measure import in_new_process, seconds, side_by_side, use_cores, verdict

SUMMARY = ["query", "--summary", "-o", "summary.nc"]
COMMANDS = {
    "trajectories": [
        ["sobol", "-o", "indices.nc"],
        ["query", "--where", "peak(I) > 3e5", "--sort", "f0", "--limit", "100", "--times", "30,60"],
        ["query", "--where", "f0 > 2e-8", "-o", "most.nc"],
        SUMMARY,
        ["report"],
    ],
    "scalars": [
        ["sobol", "-o", "indices.csv"],
        ["query", "--where", "a > 0.1", "--sort", "y", "--limit", "100"],
        ["query", "--where", "a > 0.5", "-o", "half.nc"],
        [*SUMMARY, "--where", "y > 1"],
        ["report"],
    ],
    "morris": [["morris", "-o", "effects.csv"]],
}


def trajectories(n):
    """Workload ode-daily on a Saltelli design: 1 GB for each 8,192 base points."""
    return {**workloads.ode(n, daily=True), "design": {"kind": "saltelli", "n": n, "seed": 1}}


def formulas(names, outputs, **design):
    model, vary = {"parameters": dict.fromkeys(names, 0)}, {name: [0, 1] for name in names}
    return {"model": model, "vary": vary, "design": {"seed": 1, **design}, "outputs": outputs}


MANY = [f"x{i}" for i in range(200)]
STUDIES = {
    "trajectories": trajectories(2**15),
    "scalars": formulas("abcde", {"y": "a + b * c", "z": "d * e - a"}, kind="saltelli", n=2**23),
    "morris": formulas(MANY, {"y": " + ".join(MANY)}, kind="morris", n=1000),
}


def plain_read(path):
    with netCDF4.Dataset(path) as file:
        for variable in file.variables.values():
            variable[:]


def times(folder, suffix, rounds):
    """Each analysis from the path, beside a plain read of the same cube as netCDF."""
    plain, cube = folder / "cube.nc", folder / f"cube{suffix}"
    for path in {plain, cube}:
        sc.run(trajectories(2**13), path).close()
    actions = {
        "one plain read": (lambda: plain_read(plain), None),
        "sobol": (lambda: sc.sobol(cube, list(workloads.STATES), workers=2), 4),
        "summary": (lambda: sc.query(cube, summary=True, workers=2), 4),
        "report": (lambda: sc.report(cube, overwrite=True, workers=2), 12),
    }
    with warnings.catch_warnings(action="ignore", category=sc.SweepcubeWarning):
        found = side_by_side([lambda f=f: seconds(f) for f, _ in actions.values()], rounds)
    verdict("one plain read", found[0], unit="s")
    for (label, (_, most)), taken in list(zip(actions.items(), found, strict=True))[1:]:
        verdict(f"{label}, over one plain read", taken / found[0], most=most)


def memory(folder, suffix, kind):
    cube = folder / f"cube{suffix}"
    study = folder / "study.toml"
    sc.Study(**STUDIES[kind]).save(study)
    peak, size = in_new_process(
        f"import sweepcube as sc; result = sc.run({str(study)!r}, {str(cube)!r}).nbytes"
    )
    verdict(f"{kind}: the sweep of {size / 1e9:.2f} GB", peak, most=1000, unit="MB")
    for command, *options in COMMANDS[kind]:
        began = time.perf_counter()
        peak, _ = in_new_process(
            f"import os; from sweepcube.cli.app import app; os.chdir({str(folder)!r})\n"
            f"app({[command, cube.name, *options]}, standalone_mode=False)"
        )
        label = f"{command} {' '.join(options)} ({time.perf_counter() - began:.0f} s)"
        verdict(label, peak, most=1000, unit="MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of time, {', '.join(STUDIES)}; by default all")
    parser.add_argument("--suffix", choices=[".nc", ".zarr"], default=".nc")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    use_cores(2)
    for part in arguments.parts or ["time", *STUDIES]:
        with tempfile.TemporaryDirectory() as folder:
            if part == "time":
                times(Path(folder), arguments.suffix, arguments.rounds)
            else:
                memory(Path(folder), arguments.suffix, part)


if __name__ == "__main__":
    main()
