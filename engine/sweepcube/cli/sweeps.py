"""The commands that make a cube and describe it."""

import os
import signal
import sys
import time
from pathlib import Path
from typing import Annotated, Any, NoReturn, TextIO

from typer import Argument, Option

import sweepcube as sc
from sweepcube.cli import options
from sweepcube.cli.printing import Destination, facts_table, say, write_aligned, write_notices
from sweepcube.errors import InputError, SweepcubeError, counted
from sweepcube.files.atomic import check_distinct
from sweepcube.files.tables import TextTable, shown, size_text
from sweepcube.notices import Notice

_FIRST_FACTS = ("model", "design", "runs", "status", "methods")


def run(
    study: Annotated[Path, Argument(help="A study file, or a cube to extend.")],
    out: Annotated[Path | None, options.out("Default: STUDY.nc, here.")] = None,
    n: Annotated[int | None, Option("--n", help="Replaces n; extends a cube.")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster: Annotated[bool, Option("--cluster", help="Submit the [cluster] jobs.")] = False,
    wait: Annotated[float | None, Option(help="Seconds to wait for a first worker.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the cube.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only estimate the cost.")] = False,
    form: options.Form = None,
) -> None:
    """Run a study into a cube. The same command resumes a sweep that was stopped."""
    from sweepcube.cube.reader import is_cube
    from sweepcube.design.kinds import kind_named

    path = out or (study if is_cube(study) else Path(f"{study.stem}.nc"))
    destination = Destination(form)
    if not is_cube(study):
        check_distinct(path, study)
    if dry_run:
        facts = sc.dry_run(study, path, n=n, workers=workers, cluster=cluster)
        destination.write(facts_table(facts), document=facts, text=lambda s: _write_cost(facts, s))
        return
    began = time.monotonic()
    try:
        cube = sc.run(
            study,
            path,
            n=n,
            workers=workers,
            scheduler=scheduler,
            cluster=cluster,
            wait=wait,
            overwrite=overwrite,
            progress=True,
        )
    except KeyboardInterrupt as interrupt:
        _stop(interrupt)
    from sweepcube.cube.describe import has_values

    facts = sc.info(cube)
    say(f"Wrote {path}: {counted(facts['runs'], 'run')} in {time.monotonic() - began:.1f} s.")
    if facts["failed"] == facts["runs"] and not has_values(cube):
        raise SweepcubeError(
            f"no run gave any value. `sweepcube simulate {path} --run 0` says why of one."
        )
    if kind_named(facts["design"]["kind"]).analysis == "sobol":
        from sweepcube.cli.indices import write_indices
        from sweepcube.execution.analysis import workers_for
        from sweepcube.sensitivity.sobol import Sobol

        try:
            with workers_for(cube, workers, None, None) as pool:
                write_indices(Sobol(aggregate=True), cube, None, destination, pool)
            return
        except InputError as error:
            Notice("no-indices", f"no Sobol indices: {error.problem}").emit()
    _write_info(path, facts, destination)


def _stop(interrupt: KeyboardInterrupt) -> NoReturn:
    say("Stopped. The finished runs are kept: run the same command to resume.")
    sys.stdout.flush()
    # An ordinary exit would wait for threads that are inside a long kernel.
    os._exit(128 + (interrupt.args[0] if interrupt.args else signal.SIGINT))


def _write_cost(facts: dict[str, Any], stream: TextIO) -> None:
    seconds, cores = facts["seconds"], counted(facts["cores"], "core")
    length, unit = (3600, "h") if seconds > 7200 else (60, "min") if seconds > 120 else (1, "s")
    trial = f"{counted(facts['trial_runs'], 'run')}, of which {facts['trial_failures']:,} failed"
    rows = [
        ["size on disk", f"{size_text(facts['cube_bytes'])}, before any compression"],
        ["disk while it runs", size_text(facts["peak_disk_bytes"])],
        ["time to solve", f"about {seconds / length:.2g} {unit} on {cores}"],
        *([["step", shown(facts["step"])]] if facts["step"] else []),
        ["trial", trial],
    ]
    write_aligned(TextTable(["runs", f"{facts['runs']:,}"], rows), stream)
    if "job_script" in facts:
        print(f"\n{facts['job_script']}", file=stream)


def info(cube: options.Cube, form: options.Form = None) -> None:
    """Describe a cube, or say how far its sweep is."""
    _write_info(cube, sc.info(cube), Destination(form))


def _write_info(path: Path, facts: dict[str, Any], destination: Destination) -> None:
    from sweepcube.cube.warnings import notices_of

    def text(stream: TextIO) -> None:
        rows = []
        if facts["finished"]:
            rows += [[key, shown(facts[key])] for key in _FIRST_FACTS]
            if gaps := facts.get("without_value"):
                rows.append(["without a value", shown(gaps)])
            rows += [[f"scenario {n}", shown(x)] for n, x in facts.get("scenarios", {}).items()]
            rows += [[f"vary {name}", shown(entry)] for name, entry in facts["vary"].items()]
            rows += [[f"output {name}", _output_text(o)] for name, o in facts["outputs"].items()]
        if part := facts.get("unfinished", None if facts["finished"] else facts):
            done, runs = part["runs_done"], part["runs"]
            share = f"of {counted(runs, 'run')} ({done / runs:.0%})" if runs else "runs"
            rows += [
                ["unfinished", f"{done:,} {share} are done; the same `run` command resumes it"]
            ]
        write_aligned(TextTable(["title", facts.get("title", "")], rows), stream)
        if facts.get("warnings"):  # the facts have only their texts
            with sc.open_cube(path) as cube:
                write_notices(notices_of(cube), stream)

    destination.write(facts_table(facts), document=facts, text=text)


def _output_text(output: dict[str, Any]) -> str:
    error = f", error about {output['estimated_error']:.2g}" if "estimated_error" in output else ""
    frozen = ", with the rates at t = 0" if "rates_frozen_at" in output else ""
    return f"{output.get('expression', '')} on ({', '.join(output['dimensions'])}){error}{frozen}"
