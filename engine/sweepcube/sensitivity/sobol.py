"""Sobol indices of a Saltelli cube, with percentile bootstrap intervals, a slab at a time."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.quantity import Quantity, QuantitySlice
from sweepcube.cube.reader import blocks, groups_in, read, saltelli_block
from sweepcube.cube.scan import Scan, Slab, Workers
from sweepcube.design.blocks import SaltelliBlock
from sweepcube.errors import warn
from sweepcube.sensitivity.chaos import chaos_variables, estimator_for
from sweepcube.sensitivity.doubts import few_runs_decide
from sweepcube.sensitivity.estimators import tails
from sweepcube.sensitivity.estimators.bootstrap import Bootstrap
from sweepcube.sensitivity.estimators.sobol import aggregated, side_by_side, sobol_indices, summed
from sweepcube.sensitivity.estimators.survey import survey
from sweepcube.sensitivity.responses import CONSTANT, Responses, design_of, for_labels, not_whole

_NO_BASE_VARIANCE = "constant in the base samples A and B, though not in all runs: raise n"
_SMALLEST_PREFIX = 16
_IMPLAUSIBLE = 0.02  # how far an estimate may pass what a true index can be, unremarked
_MINOR_VARIANCE = 0.01  # as a share of a trajectory's largest
_MOST_DOUBLES = 2**22  # in a trajectory; the resamples of a larger one are summed as float32


class SobolOptions(NamedTuple):
    """What is wanted, as the arguments of `sobol` say it."""

    bootstrap: Bootstrap
    aggregate: bool = False
    convergence: bool = False
    drop_failed: bool = False
    estimator: str | None = None  # the study's, if None


class _Task(NamedTuple):
    """What is computed of each slab."""

    options: SobolOptions
    block: SaltelliBlock
    sizes: list[int]  # numbers of base points, the design's own last
    excluded: np.ndarray | None = None  # a bit for each run that lacks a value in any slab


class _Found(NamedTuple):
    """What one slab gave."""

    missing: np.ndarray | None  # a bit for each run; None if all have their values
    constant: dict[int, np.ndarray]  # by size
    indices: dict[int, Any]  # by size: those of each column, or what it adds to the aggregate
    tails: Any = None  # the Support of a whole series, or the Weights of a part


class SobolAnalysis:
    """Adds its jobs to a scan, and has a result once that has run."""

    def __init__(self, scan: Scan, quantity: Quantity, options: SobolOptions) -> None:
        self._workers, self._quantity = scan.workers, quantity
        self._labels, block = list(groups_in(quantity.cube)), saltelli_block(quantity.cube)
        n = quantity.runs // block.size
        powers = (2**p for p in range(1, (n - 1).bit_length()) if options.convergence)
        sizes = [size for size in powers if size >= min(_SMALLEST_PREFIX, n / 2)]
        options = options._replace(
            aggregate=options.aggregate and quantity.is_path,
            estimator=estimator_for(quantity.cube, options.estimator),
        )
        self._task = _Task(options, block, [*sizes, n])
        job = partial(_analyse_slab, self._task)
        whole = options.estimator == "chaos"  # which fits one basis to all times
        self._found = {series.at: scan.add(series, job, whole) for series in quantity.slices()}

    def result(self) -> xr.Dataset:
        """The indices, with their warnings; or the refusal of an output with gaps."""
        return for_labels(self._quantity, self._of_series)

    def _of_series(self, responses: Responses) -> xr.Dataset:
        options, block, sizes, _ = self._task
        found: list[_Found] = self._found[responses.slice.at]
        missing = np.zeros(responses.runs, dtype=bool)
        if gaps := [slab.missing for slab in found if slab.missing is not None]:
            bits = np.bitwise_or.reduce(gaps)
            missing = np.unpackbits(bits, count=responses.runs).view(bool)
        dropped = {
            n: responses.check_gaps(missing[: n * block.size], block.size, options.drop_failed)
            for n in reversed(sizes)
        }
        if gaps and (len(gaps) < len(found) or any((own != bits).any() for own in gaps)):
            found = self._again(responses.slice, bits)

        results = [self._indices(responses, found, n, dropped[n]) for n in sizes]
        parts, kept = [slab.tails for slab in found], sizes[-1] - dropped[sizes[-1]]
        support = parts[0] if len(parts) == 1 else tails.joint_support(parts, kept)
        spread, error = float(results[-1]["variance"].max()) ** 0.5, self._quantity.solver_error
        if 0 < spread < error:
            responses.doubts.append(
                f"{responses.name} varies by {spread:.2g}, which is within the solver's error of "
                f"{error:.2g}. Its indices are those of that error, and mean nothing."
            )
        elif doubt := few_runs_decide(responses.name, support):
            responses.doubts.append(doubt)
        else:
            _hint_at_small_n(results[-1])
        if not options.convergence:
            return results[-1]
        return xr.concat(results, xr.Variable("n", sizes)).assign_attrs(results[-1].attrs)

    def _again(self, series: QuantitySlice, excluded: np.ndarray) -> list[_Found]:
        """A failed run has no value at any time. Where one lacks only some, all slabs must know."""
        scan = Scan(self._workers)
        found = scan.add(series, partial(_analyse_slab, self._task._replace(excluded=excluded)))
        scan.run()
        return found

    def _indices(
        self, responses: Responses, found: list[_Found], n: int, dropped: int
    ) -> xr.Dataset:
        options, parts = self._task.options, [slab.indices[n] for slab in found]
        constant = np.concatenate([slab.constant[n] for slab in found])
        if options.aggregate:
            constant = np.array([constant.all()])
        if options.estimator == "chaos":
            (variables,) = parts
        elif options.aggregate:
            variables = aggregated(parts, self._task.block, options.bootstrap)
        else:
            variables = side_by_side(parts)
        no_variance = np.isnan(variables["ST"][0])
        reasons = np.select([constant, no_variance], [CONSTANT, _NO_BASE_VARIANCE], "")
        attributes = {
            "kind": "sobol",
            "n": n,
            "resamples": options.bootstrap.resamples,
            "confidence": options.bootstrap.confidence,
            "dropped_blocks": dropped,
        }
        return responses.labelled(
            variables, self._labels, reasons, attributes, over_time=not options.aggregate
        )


def _analyse_slab(task: _Task, slab: Slab) -> _Found:
    options, block, quantity = task.options, task.block, slab.slice.quantity
    excluded = None if task.excluded is None else np.unpackbits(task.excluded).view(bool)
    large = quantity.is_path and quantity.runs * quantity.columns > _MOST_DOUBLES
    precision = np.float32 if large else np.float64
    whole = survey(slab.pieces(block.size), block.size, quantity.resolution, excluded)
    found = _Found(None if whole.kept.all() else np.packbits(whole.missing), {}, {})
    if whole.kept[: task.sizes[0]].sum() < 2 or not (whole.kept.all() or options.drop_failed):
        return found
    for n in task.sizes:
        part = whole
        if n < len(whole.kept):
            part = survey(slab.pieces(block.size, n), block.size, quantity.resolution, excluded)
        found.constant[n] = part.constant
        if options.estimator == "chaos":
            settings = (quantity.cube, options.bootstrap, options.aggregate)
            found.indices[n] = chaos_variables(slab, part, *settings)
        elif options.aggregate:
            found.indices[n] = summed(slab, block, part, options.bootstrap, precision)
        else:
            found.indices[n] = sobol_indices(slab, block, part, options.bootstrap, False, precision)
    pieces = slab.pieces(block.size)
    if slab.width == quantity.columns:
        return found._replace(tails=tails.variance_support(pieces, block.size, whole))
    columns = tails.judged_columns(whole, slab.columns, quantity.columns)
    return found._replace(tails=tails.weights_of(pieces, block.size, whole, columns))


def support_of(cube: xr.Dataset, output: str) -> tails.Support:
    """On how many base points of a Saltelli cube an output's variance rests, at the fewest."""
    size, found = saltelli_block(cube).size, []
    for responses in map(Responses, Quantity(cube, output).slices()):
        found.append(responses.support(size, responses.survey(size, drop_failed=False)))
    return min(found, key=lambda support: support.effective)


def widest_half_width(indices: xr.Dataset) -> float:
    """Half of the widest interval: 0 if there is none, infinite if more runs are needed."""
    if (indices["reason"] == _NO_BASE_VARIANCE).any():
        return np.inf
    names = [name for name in ("S1", "ST", "S2") if name in indices]
    widths = ((indices[f"{name}_high"] - indices[f"{name}_low"]).fillna(0).max() for name in names)
    return float(max(widths)) / 2


def check_design(cube: xr.Dataset, workers: Workers) -> None:
    """Refuse a cube that is not a whole Saltelli design in its order."""
    n, layout = design_of(cube, "saltelli", "Sobol indices")["n"], saltelli_block(cube)
    index = cube.get_index("run")
    if len(index) != n * layout.size or not (index.is_monotonic_increasing and index.is_unique):
        raise not_whole("Sobol indices")
    pieces = [
        (name, group, slice(part.start * layout.size, part.stop * layout.size))
        for group, members in enumerate(groups_in(cube).values())
        for name in members
        if name in cube.variables
        for part in blocks(n, 8 * layout.size)
    ]
    small = len(index) * len(pieces) < 2**20  # not worth a task each
    if not all((Workers() if small else workers).map(partial(_is_crossed, cube, layout), pieces)):
        raise not_whole("Sobol indices")


def _is_crossed(cube: xr.Dataset, layout: SaltelliBlock, piece: tuple[str, int, slice]) -> bool:
    """Whether each run of a block holds A's or B's value of a parameter, as the design has it."""
    name, group, rows = piece
    values = read(cube[name], rows).reshape(-1, layout.size)
    expected = np.where(layout.from_b()[group], values[:, layout.b], values[:, layout.a])
    return np.array_equal(values, expected)


def _hint_at_small_n(indices: xr.Dataset) -> None:
    first, total = indices["S1"].values, indices["ST"].values
    # Where a trajectory has all but died away, no affordable n would help.
    matters = indices["variance"].values >= _MINOR_VARIANCE * indices["variance"].values.max()
    if (matters & ((first < -_IMPLAUSIBLE) | (first > total + _IMPLAUSIBLE))).any():
        warn(
            f"Some first-order index of {indices.attrs['output']} is below 0 or above its total "
            f"index. That is sampling error: raise n, for example to {4 * indices.attrs['n']}."
        )
