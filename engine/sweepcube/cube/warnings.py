"""The warnings that a cube keeps, so that they reach whoever opens it later."""

from collections.abc import Iterable

import xarray as xr


def warnings_of(cube: xr.Dataset) -> list[str]:
    """All that the cube keeps: the accuracy check's, then those about meaning."""
    return [*_lines(cube, "accuracy_warning"), *_lines(cube, "warnings")]


def warnings_about(cube: xr.Dataset, outputs: Iterable[str]) -> list[str]:
    """The accuracy check's warning, and those about the meaning of these outputs."""
    own = (line for name in outputs for line in _lines(cube[name], "warnings"))
    return list(dict.fromkeys([*_lines(cube, "accuracy_warning"), *own]))


def _lines(holder: xr.Dataset | xr.DataArray, attribute: str) -> list[str]:
    return str(holder.attrs.get(attribute, "")).splitlines()
