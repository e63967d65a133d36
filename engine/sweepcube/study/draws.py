"""The draws of a posterior, as the rows of a table design."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweepcube.cube.results import fitted_study
from sweepcube.errors import InputError, listing
from sweepcube.expr.dimensions import array_name, flat_variables
from sweepcube.model.model import Model, as_model, read_overrides, with_settable
from sweepcube.notices import Notice

_DIMS = ("chain", "draw")


def without_dataset(keys: Any) -> tuple[Any, xr.Dataset | None]:
    """The keys of a study with a plain table design, and the Dataset that stood for its rows."""
    if not isinstance(keys, Mapping):
        return keys, None
    design, vary = keys.get("design"), keys.get("vary")
    if isinstance(design, xr.Dataset):
        return {**keys, "design": {"kind": "table"}}, design
    if isinstance(vary, xr.Dataset):
        return {**keys, "vary": {}, "design": {"kind": "table", **(design or {})}}, vary
    if isinstance(design, Mapping) and isinstance(design.get("file"), xr.Dataset):
        return {**keys, "design": {"kind": "table", **design, "file": None}}, design["file"]
    return keys, None


def columns_of(draws: xr.Dataset, names: Collection[str]) -> dict[str, np.ndarray]:
    """The draws of these parameters, chain after chain: from `fit`, or in ArviZ's layout."""
    if "posterior" in draws and "parameter" in draws["posterior"].dims:
        noise = str(draws.attrs.get("noise", "")).splitlines()
        table = draws["posterior"].to_dataset("parameter").drop_vars(noise, errors="ignore")
    else:
        table = draws[[name for name in draws if "draw" in draws[name].dims]]
    if not table.data_vars:
        raise InputError(
            "this has no draws. Set [fit] draws = 4000 and fit again; or give variables on (chain, "
            "draw) that are named after parameters."
        )
    rows = table.stack(time=[dim for dim in _DIMS if dim in table.dims], create_index=False)
    found = {str(name): values.values for name, values in flat_variables(rows).items()}
    columns = {name: values for name, values in found.items() if name in names}
    if not columns:
        raise InputError(f"the model has none of the parameters of these draws: {listing(found)}.")
    if unused := dict.fromkeys(array_name(name) for name in found if name not in columns):
        text = f"Draws not used, as the model has no such parameters: {listing(unused)}."
        Notice("unused-column", text).emit()
    for line in str(draws.attrs.get("warnings", "")).splitlines():
        Notice("from-fit", f"From the fit that made these draws: {line}").emit()
    return columns


def warn_of_other_values(draws: xr.Dataset, model: Model, chosen: Collection[str]) -> None:
    """Warn of fixed values that differ from the fit's, as draws are valid only beside those.

    `chosen` has the parameters that the study sets or varies, and so means to change.
    """
    if (study := fitted_study(draws)) is None:
        return
    fixed = study.parameters
    fitted = with_settable(as_model(study.model), fixed)
    now = with_settable(model, fixed).parameters
    changes = [
        f"{name} was {value:g} and is {now[name]:g}"
        for name, value in {**fitted.parameters, **read_overrides(fitted, fixed)}.items()
        if now.get(name, value) != value and not {name, array_name(name)} & set(chosen)
    ]
    if changes:
        Notice(
            "other-fixed-values",
            f"The draws were fitted with other fixed values: {listing(changes)}. Set them under "
            "[parameters]: to the old values, or to the new ones if the change is meant.",
        ).emit()
