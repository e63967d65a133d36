"""`collect`: the results of another simulator as a cube."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweepcube.api.matching import Matched, check_inputs, match, named_runs
from sweepcube.api.sample import repeatable_plan
from sweepcube.cube.describe import failure_summary
from sweepcube.cube.reader import blocks, open_cube
from sweepcube.cube.schema import RESERVED_NAMES, Schema, closing_notes
from sweepcube.cube.store.choice import store_at
from sweepcube.cube.store.disk import DiskStore
from sweepcube.cube.store.memory import MemoryStore
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.design.base import Design
from sweepcube.design.distributions import is_whole
from sweepcube.errors import InputError, at_key, counted, listing, reading, shorten, suggest
from sweepcube.files.atomic import check_distinct, file_exists
from sweepcube.files.cells import gap_codes
from sweepcube.files.keys import FileKeys
from sweepcube.files.results import Results, read_results, results_in
from sweepcube.files.sections import as_names
from sweepcube.files.spelling import checked_name, normal_name
from sweepcube.files.tables import printable
from sweepcube.files.text import FilePath
from sweepcube.notices import Notice
from sweepcube.sensitivity.doubts import dependence_notice
from sweepcube.solve.methods import method_names
from sweepcube.study.external import collected_study
from sweepcube.study.plan import Plan, make_plan
from sweepcube_kernels.status import INVALID_OUTPUT, SUCCESS


def collect(
    study: Any,
    results: Any = None,
    path: FilePath | None = None,
    *,
    inputs: str | Sequence[str] | None = None,
    outputs: str | Sequence[str] | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Make a cube of the results that another simulator gave for the rows of `sample`.

    `collect(table, inputs=[...])` needs no study: it takes any table of inputs and results.

    Args:
        study: the study that was sampled. With `inputs`, the table in its place.
        results: a CSV file, a workbook, a DataFrame, a dict of columns, or an array on (run) or
            (run, output). Rows are matched by a column `run`; in memory they may instead be in
            the design's order. A column `time` makes trajectories.
        path: where to store the cube. Without it, the cube is in memory.
        inputs: the columns of the table that are parameters.
        outputs: the columns to collect; by default all others. They name an array's columns.
        decimal: a file's decimal mark, "." or ",", if it is unclear.
        sheet: a workbook's sheet, if several have such a table.
        overwrite: replace a file at `path`.

    Returns:
        The cube. A result that is empty or not finite is NaN, and so are all of a run with no row.

    Examples:
        >>> import sweepcube as sc
        >>> study = {"vary": {"a": [0, 1], "b": [0, 1]}, "design": {"n": 1024, "seed": 1}}
        >>> rows = sc.sample(study)
        >>> cube = sc.collect(study, {"run": rows.run, "y": 2 * rows.a + rows.b})
        >>> sc.sobol(cube, "y")["S1"].values.round(2)
        array([0.8, 0.2])
    """
    if (results is None) == (inputs is None):
        raise InputError(
            "give either a study and its results, or one table and the names of its inputs, with "
            "--inputs a,b (inputs=[...])."
        )
    if decimal not in (None, ".", ","):
        raise InputError(f"""the decimal mark is "." or ",", not '{decimal}'.""")
    table = study if results is None else results
    source = os.fspath(table) if isinstance(table, str | os.PathLike) else ""
    store = _store_for(path, overwrite, [study, results])
    plan = None if results is None else repeatable_plan(study)
    parameters = as_names(inputs) if plan is None else plan.varied
    chosen = None if outputs is None else as_names(outputs)

    with reading(source):
        names = ["run", "time", *parameters, *(chosen or ())]
        if source:
            keys = FileKeys(sheet=sheet, decimal=decimal, spelling="--{0} ({0}=)")
            found = read_results(source, names, chosen is None, keys)
        else:
            labels = [*(parameters if plan is None else ()), *(chosen or ["y"])]
            found = results_in(_as_columns(table, labels), names, chosen is None)
        headers = _output_headers(found, parameters, chosen)
        if plan is None:
            plan, runs, kept = _table_design(found, parameters)
        else:
            runs = _run_numbers(found, plan.design, _is_ordered(table))
            kept = check_inputs(found, runs, plan.design)
        _check_distinct_names([*plan.varied, *headers])
        matched = match(found, runs, headers)
        schema = _schema(plan, matched, headers)
        matched, failures = _with_gaps_as_nan(matched, schema)

    kept += _notices_about_values(matched, plan.design)
    lines = [one._replace(text=printable(_capitalized(one.text))) for one in kept]
    cube = _cube_of(plan.design, schema, matched, lines)
    if store is not None:
        store.save(cube)
        cube = open_cube(store.path)
    for one in [*found.notices, *matched.notices, *kept, *failures]:
        one._replace(text=f"{source}: {one.text}" if source else _capitalized(one.text)).emit()
    return cube


def _capitalized(text: str) -> str:
    return text[0].upper() + text[1:]


def _store_for(path: FilePath | None, overwrite: bool, sources: list[Any]) -> DiskStore | None:
    if path is None:
        return None
    for source in sources:
        if isinstance(source, str | os.PathLike):
            check_distinct(path, source)
    if Path(path).exists() and not overwrite:
        raise file_exists(path=Path(path))
    return store_at(path, overwrite)


def _as_columns(table: Any, names: list[str]) -> Any:
    """A DataFrame or a dict as it is; the columns of an array under names."""
    if isinstance(table, pd.Series):
        return table.to_frame((table.name or "y") if names == ["y"] else names[-1])
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, Mapping):
        return _aligned(table)
    if getattr(getattr(table, "dtype", None), "names", None):
        return {name: table[name] for name in table.dtype.names}
    if isinstance(table, list) and table and all(isinstance(row, Mapping) for row in table):
        return pd.DataFrame(table)
    try:
        array: np.ndarray = np.ma.asarray(table, dtype=float).filled(np.nan)
    except (TypeError, ValueError):
        array = np.empty(())
    if array.ndim not in (1, 2):
        raise InputError(
            "results are a file, a DataFrame, a dict, or numbers on (run) or (run, output)."
        )
    columns = list(array.T) if array.ndim == 2 else [array]
    if len(names) != len(columns):
        raise InputError(
            f"the array has {counted(len(columns), 'column')}. Name each, with outputs=[...]; or, "
            'for a trajectory, give {"time": times, "y": array}.'
        )
    return dict(zip(names, columns, strict=True))


def _aligned(columns: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Series that have the same index in other orders are matched by it, as pandas would."""
    series = {key: x for key, x in columns.items() if isinstance(x, pd.Series) and key != "time"}
    indexes = [column.index for column in series.values()]
    if all(index.equals(indexes[0]) for index in indexes):
        return columns
    first = indexes[0].sort_values()
    if not first.is_unique or not all(index.sort_values().equals(first) for index in indexes):
        raise InputError(
            "the Series have different indexes, so their rows cannot be matched. Give one "
            "DataFrame, or plain arrays in the same order."
        )
    return {**columns, **{key: column.reindex(indexes[0]) for key, column in series.items()}}


def _is_ordered(table: Any) -> bool:
    """Whether rows with no run may be taken to be in the design's order."""
    if isinstance(table, pd.DataFrame | pd.Series):  # its index shows if it was sorted or cut
        return table.index.equals(pd.RangeIndex(len(table)))
    if isinstance(table, Mapping):
        return all(_is_ordered(column) for key, column in table.items() if key != "time")
    return not isinstance(table, str | os.PathLike)


def _output_headers(
    results: Results, parameters: list[str], chosen: list[str] | None
) -> dict[str, str]:
    """The header of each output's column, by the output's name."""
    free = [name for name in results.columns if name not in ("run", "time", *parameters)]
    for name in chosen or ():
        if name not in free:
            raise InputError(f"there is no column of results called '{name}'. Check the name.")
    if not free:
        raise InputError("no column holds results. Add one of numbers, with a name of its own.")
    names = [_name_for(header) for header in free]
    _check_distinct_names(names)
    return dict(zip(names, free, strict=True))


def _name_for(header: str) -> str:
    """A name that expressions can use: peak_I for `peak I` or `peak.I`."""
    name = normal_name(header)
    if not name.isidentifier():
        name = re.sub(r"\W+", "_", name).strip("_")
    with at_key("", "column", header):
        if name in RESERVED_NAMES:
            raise InputError(
                "every cube uses this name. Rename the column, or leave it out by naming the "
                "others with --outputs (outputs=). A failed run is one with an empty result."
            )
        return checked_name(name)


def _check_distinct_names(names: list[str]) -> None:
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two columns stand for '{twice[0]}'. Rename or remove one.")


def _run_numbers(results: Results, design: Design, ordered: bool) -> np.ndarray:
    """The run of each row."""
    if "run" not in results.columns:
        # With every parameter beside them, a wrong order cannot pass unnoticed.
        verifiable = all(factor.name in results.columns for factor in design.factors)
        count = results.rows // results.rows_per_run
        if count != design.size or not (ordered or verifiable):
            raise InputError(
                f"the results have no column run, so their {counted(count, 'row')} cannot "
                f"be matched to the study's {counted(design.size, 'run')}. Copy that column from "
                "the sample."
            )
        return np.arange(results.rows) // results.rows_per_run
    runs = _whole_runs(results)
    if (outside := (runs < 0) | (runs >= design.size)).any():
        row = int(outside.argmax())
        from_one = (runs.min(), runs.max()) == (1, design.size)
        raise InputError(
            f"{results.place(row)} is of run {runs[row]}, and the study's runs are 0 to "
            f"{design.size - 1}. "
            + ("Count them from 0." if from_one else "Use the study, and n, that was sampled.")
        )
    return runs


def _whole_runs(results: Results) -> np.ndarray:
    runs = results.filled("run")
    if not (whole := is_whole(runs)).all():
        row = int(whole.argmin())
        raise InputError(f"{results.place(row)} has run {runs[row]}. A run is a whole number.")
    return runs.astype(np.int64)


def _table_design(results: Results, inputs: list[str]) -> tuple[Plan, np.ndarray, list[Notice]]:
    """The plan of a table design with these columns, the run of each row, and any notices."""
    for header in inputs or [""]:
        if header not in results.columns:
            remedy = suggest(header, [name for name in results.columns if name not in inputs])
            raise InputError(f"there is no column '{shorten(header)}'. {remedy}")
    names = [_name_for(header) for header in inputs]
    _check_distinct_names(names)
    values = np.array([results.filled(header) for header in inputs])
    if "run" in results.columns:
        labels = _whole_runs(results)
    elif "time" in results.columns and results.rows_per_run == 1:
        # The rows of one trajectory are known by their inputs.
        labels = pd.MultiIndex.from_arrays(values).factorize()[0]
    else:
        labels = np.arange(results.rows) // results.rows_per_run
    numbers, firsts, runs = np.unique(labels, return_index=True, return_inverse=True)
    if len(conflicts := np.argwhere(values != values[:, firsts[runs]])):
        column, row = conflicts[0]
        raise InputError(
            f"{results.place(firsts[runs[row]])} and {results.place(row)} are both of run "
            f"{labels[row]}, and differ under {inputs[column]}. Give each run its own number."
        )
    vary = {name: {"values": column[firsts]} for name, column in zip(names, values, strict=True)}
    plan = make_plan({"vary": vary, "design": {"kind": "table"}})
    if np.array_equal(numbers, np.arange(len(numbers))):
        return plan, runs, []
    text = (
        f"the table's runs, from {numbers[0]} to {numbers[-1]}, are numbered 0 to "
        f"{len(numbers) - 1} in the cube, in the same order."
    )
    return plan, runs, [Notice("renumbered-runs", text)]


def _schema(plan: Plan, matched: Matched, headers: dict[str, str]) -> Schema:
    medians = {f.name: float(f.quantile(np.array([0.5]))[0]) for f in plan.design.factors}
    study = StoredStudy(collected_study(plan.to_table(), {**plan.values, **medians}, headers))
    scalars, paths = list(matched.scalars), list(matched.paths)
    return Schema(study, plan.design.size, matched.times, plan.varied, scalars, paths)


def _with_gaps_as_nan(matched: Matched, schema: Schema) -> tuple[Matched, list[Notice]]:
    """The results with NaN for each that cannot be stored, and notices of what is missing."""
    scalars, paths = (
        {name: np.where(np.abs(y) <= np.finfo(kind).max, y, np.nan) for name, y in part.items()}
        for part, kind in ((matched.scalars, "float64"), (matched.paths, schema.path_dtype))
    )
    results = {name: np.isnan(y).reshape(len(y), -1) for name, y in {**scalars, **paths}.items()}
    if all(gaps.all() for gaps in results.values()):
        raise InputError(
            f"every run has a result that is empty or not finite, under {listing(results)}. "
            "Correct that, or name the columns to collect with --outputs (outputs=)."
        )
    notices = []
    if len(absent := np.setdiff1d(np.arange(schema.runs), matched.runs)):
        summary = failure_summary(len(absent), schema.runs)
        notices.append(
            Notice("failed-runs", f"{summary}: there is no row for {named_runs(absent)}.")
        )
    if gaps := {name: own.any(axis=1) for name, own in results.items() if own.any()}:
        runs = matched.runs[np.any(list(gaps.values()), axis=0)]
        text = (
            f"a result under {listing(gaps)} is empty or not finite in {named_runs(runs)}, and is "
            "NaN in the cube. Any other results of those runs are kept."
        )
        notices.append(Notice("missing-values", text, tuple(gaps)))
    return matched._replace(scalars=scalars, paths=paths), notices


def _notices_about_values(matched: Matched, design: Design) -> Iterator[Notice]:
    for name, values in {**matched.scalars, **matched.paths}.items():
        for code in gap_codes(values):
            runs = matched.runs[(values == code).reshape(len(values), -1).any(axis=1)]
            yield Notice(
                "possible-gap-code",
                f"the result {name} is {code:g} in {named_runs(runs)}, and is kept as a value. If "
                "that stands for a failure, leave those cells empty.",
            )
    if design.is_given:
        columns = {factor.name: factor.values for factor in design.factors}
        yield from filter(None, [dependence_notice(columns, design.size)])


def _cube_of(design: Design, schema: Schema, matched: Matched, notices: list[Notice]) -> xr.Dataset:
    """The cube of every run of the design, in memory. Those that `matched` lacks have failed."""
    store = MemoryStore()
    store.check_space(schema)
    writer = store.open_draft(schema)
    for part in blocks(schema.runs, schema.bytes_per_run):
        writer.whole.parameters[:, part] = design.rows(part.start, part.stop)
    columns = schema.columns(writer.whole)
    whole = np.ones(len(matched.runs), dtype=bool)
    for name, values in {**matched.scalars, **matched.paths}.items():
        columns[name][:] = np.nan
        columns[name][matched.runs] = values
        whole &= ~np.isnan(values).reshape(len(values), -1).any(axis=1)
    columns["status"][:] = INVALID_OUTPUT
    columns["status"][matched.runs[whole]] = SUCCESS
    columns["method"][:] = method_names().index("external")
    return writer.finish(closing_notes(notices))
