"""An expression of a cube's variables: resolved against its labels, and evaluated on its runs.

Every value is an array on (run, each labelled dimension of the expression, time), with one
place along any that it lacks, so NumPy broadcasts by name. Only what is asked for is read.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweepcube.cube.conditions import operate, over_labels, over_time
from sweepcube.cube.labels import SCENARIO, flat_name, positions_of
from sweepcube.cube.reader import blocks
from sweepcube.cube.sources import Parameter, Sources, Stored
from sweepcube.errors import InputError, listing, shorten, suggest
from sweepcube.expr.dimensions import array_name
from sweepcube.expr.expression import TIME, Expr, fold, walk
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.parser import FUNCTIONS, OVER_DIMENSIONS, parse
from sweepcube.expr.scope import BUILT_IN
from sweepcube.files.spelling import find_name
from sweepcube.model.outputs import REDUCTIONS
from sweepcube.notices import Notice

# In place of a position: the label that is asked for, or every label, under a sum.
_ASKED, _EVERY = -1, -2
_FUNCTIONS = {**FUNCTIONS, **REDUCTIONS, "incidence": 2, "missing": 1}
_FUNCTIONS |= dict.fromkeys(("any", "all"), OVER_DIMENSIONS)
# What a model can compute and a query cannot, with the reason and the remedy.
_AS_SOLVED = "is computed as the model is solved. Add it under [outputs]"
_REFUSALS = {
    "incidence": f"incidence {_AS_SOLVED}.",
    "cumulative": f"cumulative {_AS_SOLVED}; or, at order 1, use integral.",
    "matmul": "a query has no @. Write sum(a * b, dimension), or add this under [outputs].",
    "array shift": "a query has no shift. Pick each label, or add this under [outputs].",
}


class _Leaf(NamedTuple):
    name: str
    positions: tuple[tuple[str, int], ...]  # for each labelled dimension


class Formula:
    """A checked expression. It has the labelled dimensions that it neither picks nor sums."""

    def __init__(self, cube: xr.Dataset, text: str) -> None:
        self._times = cube["time"].values if "time" in cube.dims else np.empty(0)
        self._names = Sources(cube)
        self._sources: dict[str, Stored | Parameter] = {}
        parsed = parse(text, _FUNCTIONS, set(map(array_name, self._names.stored)))
        self._root = fold(fold([parsed], _join_picks), self._resolve)[0]

        self.dims = _dims_of(self._root)
        self.paths = self._paths_in(self._root)  # the trajectories outside any reduction
        read = (
            [str(source.array.name)] if isinstance(source, Stored) else source.varied
            for source in self._sources.values()
        )
        self.stored = list(dict.fromkeys(name for names in read for name in names))
        leaves = [node.value for node in walk([self._root]) if node.op == "symbol"]
        self._axes = list(dict.fromkeys(dim for leaf in leaves for dim, _ in leaf.positions))
        self.labels = {dim: self._names.labels(dim) for dim in self._axes}
        summed = {dim for leaf in leaves for dim, at in leaf.positions if at == _EVERY}
        self._size = len(walk([self._root])) * math.prod(len(self.labels[dim]) for dim in summed)
        self._reads_paths = any(source.is_path for source in self._sources.values())
        self._check_events()

    @property
    def is_difference(self) -> bool:
        """Whether it is one stored value less another, as in y[baseline] - y[lockdown]."""
        return self._root.op == "sub" and all(arg.op == "symbol" for arg in self._root.args)

    def read(self, asked: Mapping[str, int], rows: slice, times: np.ndarray) -> np.ndarray:
        """The values on (run, time) for one label of each dimension, at positions of `time`."""
        values = np.empty((rows.stop - rows.start, len(times) if self.paths else 1))
        width = len(self._times) if self._reads_paths or self.paths else 1
        for part in blocks(len(values), 4 * self._size * width):
            runs = slice(rows.start + part.start, rows.start + part.stop)
            with np.errstate(all="ignore"):
                found = self._evaluate(self._root, asked, runs, times)
            values[part] = found.reshape(len(found), -1)
        return values

    def _check_events(self) -> None:
        """Refuse, or point out, a parameter that does not keep its first value for a whole run."""
        for name, source in self._sources.items():
            if not (changed := self._names.set_by_events(source)):
                continue
            fact = f"change {listing(changed)} during a run, and the cube has only its first value."
            if self._reads_paths:
                raise InputError(f"events {fact} Add this under [outputs], and run it again.")
            if name not in self._names.stored:
                remedy = f"For its last, add final({name}) under [outputs]."
                Notice("first-value", f"Events {fact} {remedy}").emit()

    def _resolve(self, node: Expr, args: list[Expr]) -> Expr:
        if node.op in _REFUSALS:
            raise InputError(_REFUSALS[node.op])
        if node.op == "name":
            return self._leaf(*node.value)
        if node.op == "pick":
            labels = {dim: self._names.labels(dim) for dim in _dims_of(args[0])}
            return _with_positions(args[0], positions_of("(...)", node.value, labels))
        if node.op.startswith("array "):
            return _over_labels(node.op.removeprefix("array "), node.value, args[0])
        return self._reduction(node.op, args) if node.op in REDUCTIONS else node.with_args(args)

    def _leaf(self, name: str, given: tuple[str, ...]) -> Expr:
        flat = flat_name(name, given)
        for key, picks in self._readings(name, given):
            if (source := self._names.find(key)) is not None:
                self._sources[key] = source
                labels = {dim: self._names.labels(dim) for dim in source.dims}
                picked = positions_of(key, picks, labels)
                positions = tuple((dim, picked.get(dim, _ASKED)) for dim in source.dims)
                return Expr("symbol", value=_Leaf(key, positions))
        if built_in := find_name(flat, BUILT_IN):
            return BUILT_IN[built_in]
        known = self._names.known()
        raise InputError(f"the name '{shorten(flat)}' is not known. {suggest(flat, known)}")

    def _readings(self, name: str, given: tuple[str, ...]) -> Iterator[tuple[str, tuple[str, ...]]]:
        """The ways to read a name with labels: each is a source, and the labels to pick from it."""
        if (flat := flat_name(name, given)) in self._names.stored:
            yield flat, ()
        yield name, given
        yield flat, ()  # an entry of a matrix, perhaps with a scenario after or before its labels
        yield flat_name(name, given[:-1]), given[-1:]
        yield flat_name(name, given[1:]), given[:1]

    def _reduction(self, op: str, args: list[Expr]) -> Expr:
        if not self._paths_in(args[0]) or not len(self._times):
            raise InputError(f"{op} needs a stored trajectory. Use a scalar output as it is.")
        if op != "at":
            return Expr(op, args[0])
        time, first, last = self._fixed_value(args[1]), self._times[0], self._times[-1]
        if not first <= time <= last:
            raise InputError(
                f"the time in at(x, time) must be a number from {first:g} to {last:g}."
            )
        position = np.interp(time, self._times, np.arange(len(self._times)))
        return Expr(op, args[0], value=float(position))

    def _fixed_value(self, root: Expr) -> float:
        """The value of numbers and fixed parameters; NaN if it is not the same in all runs."""
        values = {}
        for node in walk([root]):
            if node.op == "symbol":
                source = self._sources[node.value.name]
                if isinstance(source, Stored) or source.dims or source.varied:
                    return math.nan
                values[node.value] = source.read({}, slice(0), self._times).item()
            elif node is TIME or node.op in (*REDUCTIONS, "labels", "missing"):
                return math.nan
        return float(evaluate([root], values)[0])

    def _paths_in(self, root: Expr) -> list[str]:
        return [
            "t" if node is TIME else node.value.name
            for node in walk([root], stop=lambda node: node.op in REDUCTIONS)
            if node is TIME or (node.op == "symbol" and self._sources[node.value.name].is_path)
        ]

    def _evaluate(
        self, root: Expr, asked: Mapping[str, int], rows: slice, times: np.ndarray
    ) -> np.ndarray:
        ones = (1,) * (1 + len(self._axes))
        values: dict[Expr, np.ndarray] = {}
        for node in walk([root], stop=lambda node: node.op in REDUCTIONS):
            if node.op == "symbol":
                value = self._read_leaf(node.value, asked, rows, times)
            elif not node.args:
                value = np.reshape(self._times[times] if node is TIME else node.value, (*ones, -1))
            elif node.op in REDUCTIONS:
                value = self._reduce(node, asked, rows)[..., None]
            elif node.op == "labels":
                axes = tuple(1 + self._axes.index(dim) for dim in node.value[1])
                value = over_labels(node.value[0], values[node.args[0]], axes)
            else:
                value = operate(node.op, [values[arg] for arg in node.args])
            values[node] = value
        return values[root]

    def _reduce(self, node: Expr, asked: Mapping[str, int], rows: slice) -> np.ndarray:
        if node.op == "at":
            around = np.array([math.floor(node.value), math.ceil(node.value)])
            y, share = self._evaluate(node.args[0], asked, rows, around), node.value % 1
            return np.asarray((1 - share) * y[..., 0] + share * y[..., 1] if share else y[..., 0])
        times = np.arange(len(self._times))[-1 if node.op == "final" else 0 :]
        return over_time(node.op, self._evaluate(node.args[0], asked, rows, times), self._times)

    def _read_leaf(
        self, leaf: _Leaf, asked: Mapping[str, int], rows: slice, times: np.ndarray
    ) -> np.ndarray:
        picks: dict[str, int | slice] = {
            dim: slice(None) if at == _EVERY else asked[dim] if at == _ASKED else at
            for dim, at in leaf.positions
        }
        values = self._sources[leaf.name].read(picks, rows, times).astype(np.float64, copy=False)
        whole = [dim for dim, at in leaf.positions if at == _EVERY]
        order = [1 + whole.index(dim) for dim in self._axes if dim in whole]
        absent = [1 + axis for axis, dim in enumerate(self._axes) if dim not in whole]
        return np.expand_dims(values.transpose(0, *order, -1), absent)


def _join_picks(node: Expr, args: list[Expr]) -> Expr:
    """Make each symbol a name with the labels that follow it, as N[old] may be a variable."""
    if node.op == "symbol":
        return Expr("name", value=(node.value, ()))
    if node.op == "pick" and args[0].op == "name" and ":" not in args[0].value[1]:
        name, labels = args[0].value
        return Expr("name", value=(name, labels + node.value))
    return node.with_args(args)


def _dims_of(root: Expr) -> tuple[str, ...]:
    """The dimensions that an expression neither picks nor sums, with the scenario first."""
    leaves = (node.value for node in walk([root]) if node.op == "symbol")
    found = dict.fromkeys(dim for leaf in leaves for dim, at in leaf.positions if at == _ASKED)
    return tuple(sorted(found, key=lambda dim: dim != SCENARIO))


def _with_positions(root: Expr, positions: Mapping[str, int]) -> Expr:
    """The expression with some of its dimensions read at these positions."""

    def rule(node: Expr, args: list[Expr]) -> Expr:
        if node.op != "symbol":
            return node.with_args(args)
        name, own = node.value
        moved = tuple((dim, positions.get(dim, at) if at == _ASKED else at) for dim, at in own)
        return Expr("symbol", value=_Leaf(name, moved))

    return fold([root], rule)[0]


def _over_labels(op: str, named: tuple[str, ...], inner: Expr) -> Expr:
    """`sum`, `any` or `all` over the dimensions that are named, or else over all."""
    has = _dims_of(inner)
    # Scenarios are alternatives, so their total means nothing unless it is asked for.
    every = [dim for dim in has if dim != SCENARIO or op != "sum"]
    dims = dict.fromkeys([find_name(dim, has) or dim for dim in named] or every, _EVERY)
    if dim := next((dim for dim in dims if dim not in has), None):
        raise InputError(f"what {op} is given has no dimension '{dim}'. {suggest(dim, has)}")
    if not dims:
        raise InputError(
            f"{op} goes over labels, such as age groups, and there are none here. Over time, "
            "use integral or peak."
        )
    return Expr("labels", _with_positions(inner, dims), value=(op, tuple(dims)))


def check_one_value(formula: Formula, dims_allowed: bool = False) -> None:
    """Refuse an expression that has many values in each run, and say how to make it one."""
    if formula.paths:
        name = formula.paths[0]
        raise InputError(
            f"{name} has many values in each run. Reduce it, as in peak({name}) or at({name}, 30)."
        )
    if formula.dims and not dims_allowed:
        labels = ", ".join(formula.labels[dim][0] for dim in formula.dims)
        raise InputError(
            f"this has a value for each {listing(formula.dims)}. Choose one, as in x[{labels}], or "
            "join them with sum(...), any(...) or all(...). A summary takes each in turn."
        )
