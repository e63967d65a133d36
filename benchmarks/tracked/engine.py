import tempfile
from pathlib import Path
from typing import ClassVar

import sweepcube as sc
from benchmarks import many_models, wide, workloads
from sweepcube.cube.store.writers import FileWriter
from sweepcube.execution.job import Job
from sweepcube.study.study import plan_of


class DesignRows:
    params = (["lhs", "sobol", "saltelli"],)

    def setup(self, kind):
        study = {**workloads.ode(1), "design": {"kind": kind, "n": 2**20, "seed": 1}}
        self.design = plan_of(sc.Study(**study)).design
        self.design.rows(0, 1)

    def time_rows(self, kind):
        self.design.rows(2**19, 2**20)


class CubeWriting:
    params = (["scalars", "trajectories"],)

    def setup(self, kind):
        study = workloads.ode(2**17) if kind == "scalars" else workloads.ode(2**10, daily=True)
        self.job = Job(plan_of(sc.Study(**study)))
        self.chunk = self.job.solve_chunk(0, self.job.schema.runs)

    def time_write(self, kind):
        with tempfile.TemporaryDirectory() as folder:
            writer = FileWriter(self.job.schema, Path(folder) / "cube.nc")
            writer.write(self.chunk)
            writer.finish({}).close()


class SobolBootstrap:
    def setup(self):
        self.cube = sc.run(workloads.indices(outputs=50))

    def time_indices(self):
        sc.sobol(self.cube, "I", resamples=100)


class Sweep:
    def setup(self):
        sc.run(workloads.ode(32))

    def peakmem_a_million_runs(self):
        with tempfile.TemporaryDirectory() as folder:
            sc.run(workloads.ode(2**20), Path(folder) / "cube.nc").close()


class Start:
    repeat = 3

    def setup(self):
        sc.run(workloads.caputo(8))
        self.code = f"import sweepcube; sweepcube.run({workloads.caputo(8)})"

    def timeraw_warm(self):
        return self.code

    def timeraw_cold(self):
        return (
            "import os, tempfile\n"
            "with tempfile.TemporaryDirectory() as empty:\n"
            f"    os.environ['SWEEPCUBE_CACHE_DIR'] = empty; {self.code}"
        )


class ManyModels:
    """Whole sweeps of workload ode-many."""

    params = (list(many_models.CASES),)

    def setup(self, name):
        self.study = many_models.study(name, 2**15)
        sc.run(self.study, n=32)

    def time_sweep(self, name):
        sc.run(self.study, workers=1)


class Wide:
    """Whole sweeps whose runs are unlike."""

    params = (list(wide.SWEEPS),)

    def setup(self, sweep):
        study, runs, _ = wide.SWEEPS[sweep]
        self.study = study(runs // 4)
        sc.run(self.study, n=32)

    def time_sweep(self, sweep):
        sc.run(self.study, workers=1)


class Solving:
    """Whole runs, with no writing and no accuracy check."""

    studies: ClassVar = {
        "collocation": lambda: workloads.collocation(workloads.caputo(1024), 1e-4),
        "collocation, tight": lambda: workloads.collocation(workloads.caputo(1024), 1e-8),
        "collocation, lockdown": lambda: workloads.collocation(
            workloads.caputo_lockdown(1024), 1e-4
        ),
        "Robertson": lambda: workloads.robertson(256),
        "stiff chain": lambda: workloads.stiff_chain(100),
        "ages": lambda: workloads.ages(64),
    }
    params = (list(studies),)

    def setup(self, workload):
        self.job = Job(plan_of(sc.Study(**self.studies[workload]())))
        self.time_runs(workload)

    def time_runs(self, workload):
        self.job.solve_chunk(0, self.job.schema.runs)
