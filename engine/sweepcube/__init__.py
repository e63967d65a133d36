"""Parameter sweeps and global sensitivity analysis of ODE and Caputo fractional models.

The names listed here are the whole public interface; every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweepcube.api.collect import collect
    from sweepcube.api.convert import convert
    from sweepcube.api.dry_run import dry_run
    from sweepcube.api.fit import fit
    from sweepcube.api.info import info
    from sweepcube.api.init import init
    from sweepcube.api.query import query
    from sweepcube.api.run import run
    from sweepcube.api.sample import sample
    from sweepcube.api.simulate import simulate
    from sweepcube.api.sobol import sobol
    from sweepcube.cube.grid import as_grid
    from sweepcube.cube.reader import open_cube
    from sweepcube.epidemic.analyze import analyze
    from sweepcube.errors import SweepcubeError, SweepcubeWarning
    from sweepcube.model.catalog import models
    from sweepcube.model.model import Model
    from sweepcube.reporting.plot import plot
    from sweepcube.reporting.report import report
    from sweepcube.sensitivity.given_data import given_data
    from sweepcube.sensitivity.morris import morris
    from sweepcube.sensitivity.prcc import prcc
    from sweepcube.study.study import Study

# Imported on first use, so that `sweepcube --help` loads neither Numba nor Dask.
_HOMES = {
    "Model": "model.model",
    "Study": "study.study",
    "SweepcubeError": "errors",
    "SweepcubeWarning": "errors",
    "analyze": "epidemic.analyze",
    "as_grid": "cube.grid",
    "collect": "api.collect",
    "convert": "api.convert",
    "dry_run": "api.dry_run",
    "fit": "api.fit",
    "given_data": "sensitivity.given_data",
    "info": "api.info",
    "init": "api.init",
    "models": "model.catalog",
    "morris": "sensitivity.morris",
    "open_cube": "cube.reader",
    "plot": "reporting.plot",
    "prcc": "sensitivity.prcc",
    "query": "api.query",
    "report": "reporting.report",
    "run": "api.run",
    "sample": "api.sample",
    "simulate": "api.simulate",
    "sobol": "api.sobol",
}
__all__ = [
    "Model",
    "Study",
    "SweepcubeError",
    "SweepcubeWarning",
    "analyze",
    "as_grid",
    "collect",
    "convert",
    "dry_run",
    "fit",
    "given_data",
    "info",
    "init",
    "models",
    "morris",
    "open_cube",
    "plot",
    "prcc",
    "query",
    "report",
    "run",
    "sample",
    "simulate",
    "sobol",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
