"""Parameter sweeps and global sensitivity analysis of ODE and Caputo fractional models.

The names listed here are the whole public interface; every submodule is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweepcube.analysis.epidemic import analyze
    from sweepcube.analysis.fit import fit
    from sweepcube.analysis.sobol import sobol
    from sweepcube.cube.reader import open_cube
    from sweepcube.errors import SweepcubeError, SweepcubeWarning
    from sweepcube.execution.estimate import dry_run
    from sweepcube.execution.run import run
    from sweepcube.execution.simulate import simulate
    from sweepcube.execution.status import info
    from sweepcube.model.catalog import models
    from sweepcube.model.model import Model
    from sweepcube.study.starter import init
    from sweepcube.study.study import Study

# Imported on first use, so that `sweepcube --help` loads neither Numba nor Dask.
_HOMES = {
    "Model": "model.model",
    "Study": "study.study",
    "SweepcubeError": "errors",
    "SweepcubeWarning": "errors",
    "analyze": "analysis.epidemic",
    "dry_run": "execution.estimate",
    "fit": "analysis.fit",
    "info": "execution.status",
    "init": "study.starter",
    "models": "model.catalog",
    "open_cube": "cube.reader",
    "run": "execution.run",
    "simulate": "execution.simulate",
    "sobol": "analysis.sobol",
}
__all__ = [
    "Model",
    "Study",
    "SweepcubeError",
    "SweepcubeWarning",
    "analyze",
    "dry_run",
    "fit",
    "info",
    "init",
    "models",
    "open_cube",
    "run",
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
