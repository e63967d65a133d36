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
    from sweepcube.api.indices import given_data, morris, prcc, sobol
    from sweepcube.api.info import info
    from sweepcube.api.init import init
    from sweepcube.api.query import query
    from sweepcube.api.run import run
    from sweepcube.api.sample import sample
    from sweepcube.api.simulate import simulate
    from sweepcube.cube.grid import as_grid
    from sweepcube.cube.reader import open_cube
    from sweepcube.epidemic.analyze import analyze
    from sweepcube.errors import SweepcubeError, SweepcubeWarning
    from sweepcube.model.catalog import models
    from sweepcube.model.model import Model
    from sweepcube.reporting.plot import plot
    from sweepcube.reporting.report import report
    from sweepcube.study.study import Study

# Each name is imported on first use, so that `sweepcube --help` loads neither Numba nor Dask. It
# lives in the module of api/ that has its name, unless it is listed here.
_HOMES = {
    "Model": "model.model",
    "Study": "study.study",
    "analyze": "epidemic.analyze",
    "as_grid": "cube.grid",
    "models": "model.catalog",
    "open_cube": "cube.reader",
    "plot": "reporting.plot",
    "report": "reporting.report",
    **dict.fromkeys(["SweepcubeError", "SweepcubeWarning"], "errors"),
    **dict.fromkeys(["given_data", "morris", "prcc", "sobol"], "api.indices"),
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
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = _HOMES.get(name, f"api.{name}")
    return getattr(importlib.import_module(f"{__name__}.{home}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
