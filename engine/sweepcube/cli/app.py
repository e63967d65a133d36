"""The `sweepcube` command: its subcommands, and how it ends."""

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

import sweepcube
from sweepcube.cli import epidemics, external, fitting, models, queries, sensitivity, sweeps
from sweepcube.cli.printing import say, warning_line
from sweepcube.compile.announcement import telling_of_compiling
from sweepcube.errors import InputError, SweepcubeError, SweepcubeWarning

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    models.models,
    models.init,
    models.convert,
    models.simulate,
    sweeps.run,
    external.sample,
    external.collect,
    sweeps.info,
    sensitivity.sobol,
    sensitivity.prcc,
    sensitivity.morris,
    sensitivity.given_data,
    queries.query,
    queries.report,
    epidemics.analyze,
    fitting.fit,
):
    app.command()(_command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sweepcube {sweepcube.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Parameter sweeps and global sensitivity analysis of ODE and Caputo fractional models."""


def main() -> None:
    """Run a command. It exits with 2 for bad input and 1 for any other failure."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # A cube is never changed in place, so HDF5 needs no locks, which some file systems lack.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    atexit.register(gc.freeze)  # the last collection would take up to a second, to free nothing
    terminated = False

    def terminate(*_: Any) -> None:
        nonlocal terminated
        terminated = True
        raise KeyboardInterrupt(signal.SIGTERM)

    said: set[str] = set()

    def show_once(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        """Print a warning once, though `run` and the indices of each output may all emit it."""
        if str(message) not in said:
            said.add(str(message))
            say(warning_line(message, getattr(message, "code", "")))

    signal.signal(signal.SIGTERM, terminate)
    with warnings.catch_warnings(), telling_of_compiling():
        warnings.simplefilter("default", SweepcubeWarning)
        warnings.showwarning = show_once
        try:
            app(prog_name="sweepcube")
        except SweepcubeError as error:
            say(f"error: {error}")
            sys.exit(2 if isinstance(error, InputError) else 1)
        except SystemExit:  # Typer ends with 130 for any interrupt
            if terminated:
                sys.exit(128 + signal.SIGTERM)
            raise
        except (OSError, MemoryError) as error:
            say(f"error: {str(error) or 'out of memory'}")
            sys.exit(1)
