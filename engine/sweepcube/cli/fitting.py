"""The command `fit`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from typer import Argument

import sweepcube as sc
from sweepcube.cli import options
from sweepcube.cli.printing import Destination, dataset_table, write_aligned
from sweepcube.errors import counted
from sweepcube.files.tables import shown

if TYPE_CHECKING:
    import xarray as xr


def fit(
    study: Annotated[Path, Argument(help="A study whose [vary] gives bounds or priors.")],
    data: Annotated[Path, Argument(help="Observations: a CSV file or an .xlsx workbook.")],
    workers: options.Workers = None,
    form: options.Form = None,
    out: options.ResultFile = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Fit the varied parameters to observations. -o FILE.nc keeps the draws of a posterior."""
    destination = Destination(form, out, overwrite, study, data)
    result = sc.fit(study, data, workers=workers, progress=True)
    wanted = [name for name in result if result[name].dims == ("parameter",)]
    table = dataset_table(result[wanted])
    destination.write(
        table, dataset=result, document=_document(result), text=lambda s: _write(result, s)
    )
    if "posterior" in result and destination.form == "nc":  # its verdict is worth seeing at once
        _write(result, sys.stdout)


def _write(result: "xr.Dataset", stream: TextIO) -> None:
    from sweepcube.reporting.ranking import estimates_table

    facts = result.attrs
    write_aligned(estimates_table(result), stream)
    lines = [f"RMSE {facts['rmse']:.6g} over {counted(facts['observations'], 'observation')}"]
    lines.append(f"Columns: {facts['columns']}")
    if "origin" in facts:
        lines.append(f"t = 0 is {facts['origin'].removesuffix('T00:00:00')}")
    for series in result["series"].values if "likelihood" in result else ():
        one = result.sel(series=series)
        band = f"; the 95% band holds {one['covered']:.0%} of the data" if "covered" in one else ""
        lines.append(f"Likelihood of {series}: {one['likelihood'].item()}{band}")
    print("", *map(shown, lines), sep="\n", file=stream)


def _document(result: "xr.Dataset") -> dict[str, Any]:
    """All but the study, the curves and the draws."""
    facts = {key: value for key, value in result.attrs.items() if not key.startswith("study")}
    tables = {
        str(name): dict(zip(result[array.dims[0]].values.tolist(), array.values, strict=True))
        for name, array in result.items()
        if not {"draw", "curve_time"} & set(array.dims)
    }
    warnings = result.attrs["warnings"].splitlines()
    return {**facts, "warnings": warnings, "time": result["time"].values, **tables}
