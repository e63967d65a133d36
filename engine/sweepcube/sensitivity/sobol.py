"""Sobol indices of a Saltelli cube, computed one slab at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.quantity import Quantity
from sweepcube.cube.reader import blocks, read
from sweepcube.cube.scan import Scan, Slab, Workers
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.design.blocks import SaltelliBlock
from sweepcube.notices import Notice
from sweepcube.sensitivity.analysis import Analysis, Estimate, Indices
from sweepcube.sensitivity.chaos import chaos_inputs, estimator_for
from sweepcube.sensitivity.doubts import tails_notice
from sweepcube.sensitivity.estimators import tails
from sweepcube.sensitivity.estimators.chaos.indices import chaos_indices
from sweepcube.sensitivity.estimators.sobol import aggregated, side_by_side, sobol_indices, summed
from sweepcube.sensitivity.estimators.survey import survey
from sweepcube.sensitivity.responses import CONSTANT, Responses, not_whole, surveyed

_NO_BASE_VARIANCE = "constant in the base samples A and B, though not in all runs: raise n"
_SMALLEST_PREFIX = 16
_IMPLAUSIBLE = 0.02  # an estimate this far outside an index's possible range gets a notice
_MINOR_VARIANCE = 0.01  # times with less than this share of the largest variance are not judged
_MOST_DOUBLES = 2**22  # a trajectory with more values has its resamples summed as float32


@dataclass(frozen=True)
class Sobol(Analysis):
    """Sobol indices, of a whole cube of a Saltelli design."""

    kind = "sobol"
    aggregate: bool = False
    convergence: bool = False
    estimator: str | None = None  # None stands for the study's

    def check(self, cube: xr.Dataset, workers: Workers) -> None:
        study, index = StoredStudy.of(cube), cube.get_index("run")
        study.check_suits("sobol", "Sobol indices")
        if len(index) != study.design_runs or not (
            index.is_monotonic_increasing and index.is_unique
        ):
            raise not_whole("Sobol indices")
        layout = study.saltelli_block
        pieces = [
            (name, group, slice(part.start * layout.size, part.stop * layout.size))
            for group, members in enumerate(study.groups.values())
            for name in members
            if name in cube.variables
            for part in blocks(len(index) // layout.size, 8 * layout.size)
        ]
        if len(index) * len(pieces) < 2**20:  # too little work for a task each
            workers = Workers()
        if not all(workers.map(partial(_is_crossed, cube, layout), pieces)):
            raise not_whole("Sobol indices")

    def prepare(self, scan: Scan, quantities: Sequence[Quantity]) -> Estimate:
        jobs = {quantity.name: _Jobs(scan, quantity, self) for quantity in quantities}
        return lambda responses: jobs[responses.slice.quantity.name].estimate(responses)


class _Task(NamedTuple):
    """What is computed of each slab."""

    options: Sobol
    block: SaltelliBlock
    sizes: list[int]  # numbers of base points, the design's own last
    excluded: np.ndarray | None = None  # a bit for each run that lacks a value in any slab


class _Found(NamedTuple):
    """What one slab gave."""

    missing: np.ndarray | None  # a bit for each run; None if all have their values
    constant: dict[int, np.ndarray]  # by size
    indices: dict[int, Any]  # by size: those of each column, or what it adds to the aggregate
    tails: Any = None  # the Support of a whole slice, or the Weights of a part


class _Jobs:
    """The jobs for one output, which give its indices once their scan has run."""

    def __init__(self, scan: Scan, quantity: Quantity, options: Sobol) -> None:
        self._scan, study = scan, StoredStudy.of(quantity.cube)
        block, n = study.saltelli_block, quantity.runs // study.runs_per_block
        powers = (2**p for p in range(1, (n - 1).bit_length()) if options.convergence)
        sizes = [size for size in powers if size >= min(_SMALLEST_PREFIX, n / 2)]
        options = replace(options, estimator=estimator_for(study, options.estimator))
        options = options if quantity.is_path else replace(options, aggregate=False)
        self._task = _Task(options, block, [*sizes, n])
        job = partial(_analyse_slab, self._task)
        whole = options.estimator == "chaos"  # which fits one basis to all times
        self._found = {one.at: scan.add(one, job, whole) for one in quantity.slices()}

    def estimate(self, responses: Responses) -> Indices:
        """The indices of one slice. An output with gaps is refused, unless they may be dropped."""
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
            # Some run lacks a value at only some times. Every slab must leave out the same runs.
            job = partial(_analyse_slab, self._task._replace(excluded=bits))
            found = self._scan.add(responses.slice, job)
            self._scan.run()

        results = [self._indices(responses, found, n, dropped[n]) for n in sizes]
        parts, kept = [slab.tails for slab in found], sizes[-1] - dropped[sizes[-1]]
        support = parts[0] if len(parts) == 1 else tails.joint_support(parts, kept)
        result, name = results[-1], responses.name
        notice = (
            _noise_notice(name, result, responses.slice.quantity.solver_error)
            or tails_notice(name, support)
            or _small_n_notice(name, result)
        )
        if options.convergence:
            result = xr.concat(results, xr.Variable("n", sizes)).assign_attrs(result.attrs)
        return Indices(result, [notice] if notice else [])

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
        attributes = options.attributes(n, resamples=int(options.resamples), dropped_blocks=dropped)
        return responses.labelled(
            variables,
            list(responses.study.groups),
            reasons,
            attributes,
            over_time=not options.aggregate,
        )


def _analyse_slab(task: _Task, slab: Slab) -> _Found:
    options, block, quantity = task.options, task.block, slab.slice.quantity
    excluded = None if task.excluded is None else np.unpackbits(task.excluded).view(bool)
    large = quantity.is_path and quantity.runs * quantity.columns > _MOST_DOUBLES
    precision, bootstrap = np.float32 if large else np.float64, options.bootstrap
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
            inputs = chaos_inputs(StoredStudy.of(quantity.cube))
            found.indices[n] = chaos_indices(
                slab, block, part, bootstrap, inputs, options.aggregate
            )
        elif options.aggregate:
            found.indices[n] = summed(slab, block, part, bootstrap, precision)
        else:
            found.indices[n] = sobol_indices(slab, block, part, bootstrap, precision)
    pieces = slab.pieces(block.size)
    if slab.width == quantity.columns:
        return found._replace(tails=tails.variance_support(pieces, block.size, whole))
    columns = tails.judged_columns(whole, slab.columns, quantity.columns)
    return found._replace(tails=tails.weights_of(pieces, block.size, whole, columns))


def support_of(cube: xr.Dataset, output: str) -> tails.Support:
    """The base points that carry an output's variance, in the slice that has the fewest."""
    size = StoredStudy.of(cube).saltelli_block.size
    whole, _ = surveyed(Quantity(cube, output), size, drop_failed=False)
    found = [responses.support(size, own) for responses, own in whole]
    return min(found, key=lambda support: support.effective)


def widest_half_width(indices: xr.Dataset) -> float:
    """Half of the widest interval: 0 if there is none, infinite if more runs are needed."""
    if (indices["reason"] == _NO_BASE_VARIANCE).any():
        return np.inf
    names = [name for name in ("S1", "ST", "S2") if name in indices]
    widths = ((indices[f"{name}_high"] - indices[f"{name}_low"]).fillna(0).max() for name in names)
    return float(max(widths)) / 2


def _is_crossed(cube: xr.Dataset, layout: SaltelliBlock, piece: tuple[str, int, slice]) -> bool:
    """Whether each run of a block holds A's or B's value of a parameter, as the design has it."""
    name, group, rows = piece
    values = read(cube[name], rows).reshape(-1, layout.size)
    expected = np.where(layout.from_b()[group], values[:, layout.b], values[:, layout.a])
    return np.array_equal(values, expected)


def _noise_notice(name: str, indices: xr.Dataset, error: float) -> Notice | None:
    """The notice for an output that varies by less than the solver's error, if it does."""
    spread = float(indices["variance"].max()) ** 0.5
    if not 0 < spread < error:
        return None
    text = (
        f"{name} varies by {spread:.2g}, which is within the solver's error of {error:.2g}. Its "
        "indices are those of that error, and mean nothing."
    )
    return Notice("within-solver-error", text, (name,))


def _small_n_notice(name: str, indices: xr.Dataset) -> Notice | None:
    """The notice for estimates that no true index could equal, if there are any."""
    first, total = indices["S1"].values, indices["ST"].values
    # Where a trajectory has all but died away, no affordable n would help.
    matters = indices["variance"].values >= _MINOR_VARIANCE * indices["variance"].values.max()
    if not (matters & ((first < -_IMPLAUSIBLE) | (first > total + _IMPLAUSIBLE))).any():
        return None
    text = (
        f"Some first-order index of {name} is below 0 or above its total index. That is sampling "
        f"error: raise n, for example to {4 * indices.attrs['n']}."
    )
    return Notice("sampling-error", text, (name,))
