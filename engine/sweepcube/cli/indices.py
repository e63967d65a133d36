"""Computing sensitivity indices for a command, and writing them in each format."""

from typing import TextIO

import xarray as xr

from sweepcube.cli.printing import Destination, dataset_table, write_aligned, write_notices
from sweepcube.cube.labels import SCENARIO, entries, flat_name
from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import output_names
from sweepcube.cube.scan import Workers
from sweepcube.errors import InputError, counted, reading
from sweepcube.files.tables import TextTable, shown
from sweepcube.model.naming import Naming
from sweepcube.notices import Notice
from sweepcube.reporting.index_kinds import indices_in, kind_of
from sweepcube.reporting.ranking import curves_table, labels_table, pairs_table, ranking_table
from sweepcube.sensitivity.analysis import Analysis, lasting
from sweepcube.sensitivity.results import combine_outputs, dropped_from, labelled_dims, running_dims

_BAR = 24
_MOST_TIMES = 21


def write_indices(
    analysis: Analysis,
    cube: xr.Dataset,
    outputs: list[str] | None,
    destination: Destination,
    workers: Workers | None = None,
) -> None:
    """Compute and write the indices of some outputs, or of all."""
    results, notices, refusals = {}, {}, []
    names = [name.strip() for name in outputs or output_names(cube)]
    with reading(cube.encoding.get("source")):
        for name, indices in analysis.of_outputs(cube, names, workers or Workers()).items():
            try:
                results[name], notices[name] = indices()
            except InputError as error:
                refusals.append(error)
            for notice in notices.get(name, ()):
                notice.emit()
        # One output with gaps must not hide the others, unless it was asked for by name.
        if refusals and (outputs or not results):
            raise refusals[0]
    for refusal in refusals:
        Notice("no-indices", refusal.problem).emit()

    if destination.form == "nc":
        alike = {n: r for n, r in results.items() if "time" not in r.dims} or results
        if len(alike) < len(results):
            text = "a .nc file holds scalars or trajectories. Choose these with --output."
            Notice("trajectories-left-out", text).emit()
        dataset = combine_outputs(alike) if len(alike) > 1 else next(iter(alike.values()))
        destination.write(TextTable([], []), dataset=dataset)
        return

    def for_a_person(stream: TextIO) -> None:
        """Write a table for each output and scenario, and for each label too if it has curves."""
        gap = ""
        for name, result in results.items():
            aggregated = Quantity(cube, name).is_path and "time" not in result.dims
            dims = [dim for dim in labelled_dims(result) if dim == SCENARIO or running_dims(result)]
            for labels, part in entries(result, dims):
                stream.write(gap)
                _write_table(part.assign_attrs(output=flat_name(name, labels)), aggregated, stream)
                gap = "\n"
            write_notices(lasting(notices[name]), stream)

    destination.write(_long_table(results), text=for_a_person)


def _long_table(results: dict[str, xr.Dataset]) -> TextTable:
    """A row for each output, parameter and time; then one for each pair, if there are pairs."""
    records = []
    for name, result in results.items():
        pairs = [key for key in result if "other" in result[key].dims]
        for part in [result.drop_dims("other"), result[pairs]] if pairs else [result]:
            columns, rows = dataset_table(part)
            found = ({"output": name, **dict(zip(columns, row, strict=True))} for row in rows)
            order = result.get_index("parameter").get_loc
            records += [
                r for r in found if "other" not in r or order(r["parameter"]) < order(r["other"])
            ]
    keys = dict.fromkeys(key for record in records for key in record)
    labels = dict.fromkeys(dim for result in results.values() for dim in labelled_dims(result))
    leading = [k for k in ("output", *labels, "parameter", "other", "time", "n") if k in keys]
    columns = [*leading, *(key for key in keys if key not in leading)]
    return TextTable(columns, ([record.get(key) for key in columns] for record in records))


def _write_table(result: xr.Dataset, aggregated: bool, stream: TextIO) -> None:
    facts, kind, (dropped, unit) = result.attrs, kind_of(result), dropped_from(result)
    notes = [f"n = {facts['n']:,}", f"{facts['confidence']:.0%} intervals"]
    if aggregated:
        notes.append("whole trajectory")
    if "explained" in result and (result["explained"] >= 0).any():
        least = float(result["explained"].isel(n=-1, missing_dims="ignore").min())
        bound = "at least " if "time" in result.dims else ""
        notes.append(f"chaos explains {bound}{least:.2%}")
    if dropped:
        notes.append(f"{counted(dropped, unit)} dropped")
    print(f"{kind.title} of {shown(facts['output'])} ({', '.join(notes)})", file=stream)

    if (result["reason"] != "").all():
        print(f"None: the output is {result['reason'].values.flat[-1]}.", file=stream)
    elif along := running_dims(result):
        result = result.isel(n=-1) if len(along) > 1 else result
        columns, rows = curves_table(result, along[0], _MOST_TIMES)
        header, *body = zip(columns, *rows, strict=True)  # a terminal has room downwards
        write_aligned(TextTable(list(header), body), stream)
        print("--format csv gives every index and row.", file=stream)
    elif labelled_dims(result):
        write_aligned(labels_table(result), stream)
        print("--format csv gives every index and parameter.", file=stream)
    else:
        columns, rows = ranking_table(result)
        key = "# alone, + with others" if kind.alone else ""
        naming = Naming.of_data(facts)
        rows = [[*row, _bar(result, row[0]), naming.meaning(row[0])] for row in rows]
        write_aligned(TextTable([*columns, key, ""], rows), stream)
        if "S2" in result and result.sizes["parameter"] > 1:
            write_aligned(pairs_table(result), stream)


def _bar(result: xr.Dataset, parameter: str) -> str:
    """The size of a parameter's leading index: # for what it causes alone, and + for the rest."""
    kind, sizes = kind_of(result), abs(result[indices_in(result)[0]]).fillna(0)
    full = max(float(sizes.max()), 1.0 if kind.bounded else 1e-300)
    length = round(_BAR * float(sizes.sel(parameter=parameter)) / full)
    own = float((result[kind.alone] if kind.alone else sizes).sel(parameter=parameter))
    return ("#" * min(round(_BAR * own / full), length)).ljust(length, "+")
