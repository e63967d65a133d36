"""One tracing of a function, for one order of its first two arguments, with its checks."""

import itertools
import numbers
import random
import traceback
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from pathlib import Path as FilePath
from typing import Any, Self

import numpy as np

from sweepcube.errors import InputError, listing
from sweepcube.expr.expression import TIME, Expr, symbol, walk
from sweepcube.expr.numeric import evaluate
from sweepcube.importers.tracing.paths import Outcomes, Path, every_path
from sweepcube.importers.tracing.recording import RECORDING, Recording
from sweepcube.importers.tracing.sandbox import Sandbox, is_numeric
from sweepcube.importers.tracing.signature import Signature
from sweepcube.importers.tracing.tracer import Tracer, expression_of, traced_array

_CHECKED_TIMES = (0.0, 0.731, 17.3, 193.7)
_MOST_PAIRS = 600  # pairs of paths that are run in turn, to see if one call affects the next
_REMEDY = (
    "Use arithmetic, `if`, and the elementary functions of NumPy or math; or write a model file."
)


class RemembersError(InputError):
    """The function's value depends on its earlier calls."""


class Attempt:
    """The rates of a function. Parameters named in `constants` are passed as plain values.

    A `literal` attempt takes both sides of every comparison, also of each entry of an array and
    where an earlier one has settled it. That is how version 0.1.0 wrote its equations.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        signature: Signature,
        initial: Mapping[str, Any],
        tfirst: bool,
        constants: Collection[str] = (),
        literal: bool = False,
    ) -> None:
        self._function, self._signature, self._initial = function, signature, initial
        self._order = slice(None, None, 1 if tfirst else -1)
        self.parameters: dict[str, float] = {}
        self.replaced: dict[str, list[Any]] = {}
        self.held: dict[str, set[str]] = defaultdict(set)  # the symbols in each local variable
        self._owners: dict[str, str] = {}
        self._plain, self._traced = dict(signature.given), dict(signature.given)
        for name, value in signature.given.items():
            if not callable(value):
                self._add_parameter(name, value, name in constants)
        if "t" in {*self.parameters, *initial}:
            raise InputError("t is the time. Give the state or parameter another name.")
        whole = [name for name, x in signature.given.items() if isinstance(x, numbers.Integral)]
        self.recording = Recording(self.parameters, whole, initial, literal)
        self.rates: list[Expr] = []

    def _add_parameter(self, name: str, value: Any, constant: bool) -> None:
        """Add a parameter, or one for each entry of an array."""
        if not is_numeric(value):
            raise InputError(f"the parameter {name} must be a number or an array of numbers.")
        array, entries = np.asarray(value), np.empty(np.shape(value), dtype=object)
        self._plain[name] = self._traced[name] = array if array.ndim else value
        if not constant:
            for index in np.ndindex(array.shape):
                own = "_".join([name, *map(str, index)])
                self.parameters[own], entries[index] = float(array[index]), Tracer(symbol(own))
                self._owners[own] = name
            self._traced[name] = entries[()]
            if array.ndim:  # of floats, as it may be changed in place
                self._plain[name] = array.astype(float)

    @property
    def new_constants(self) -> set[str]:
        """The parameters that were used as a size, an index or the data of a series."""
        return {self._owners[name] for name in self.recording.constants}

    @property
    def uses_states(self) -> bool:
        """Whether any rate depends on a state."""
        return self.recording.uses_states(*self.rates)

    @property
    def uses_time(self) -> bool:
        """Whether any rate depends on time."""
        return TIME in walk(self.rates)

    def trace(self, check_memory: bool = True) -> Self:
        """Find the rates, and check them. If it finds `new_constants`, trace again with those."""
        token = RECORDING.set(self.recording)
        try:
            literal = self.recording.literal
            self.rates, outcomes = every_path(self._first_call, len(self._initial), literal)
            if not self.new_constants:
                if check_memory:
                    self._check_memory(outcomes)
                self._check_values()
        except InputError:
            raise
        except Exception as error:
            if not self.new_constants:
                cause = str(error)
                if isinstance(error, KeyError) and "Tracer" in cause:
                    cause = 'it looks up a key by time or state. Write df["m"].values[int(t)]'
                raise InputError(
                    f"the function cannot be traced{_place(error)}: {cause}. {_REMEDY}"
                ) from error
        finally:
            RECORDING.reset(token)
        return self

    def _sandbox(self, tracing: bool) -> Sandbox:
        values = self._traced if tracing else self._plain
        outside = {name: values[name] for name in self._signature.outside}
        return Sandbox(outside, tracing, self.recording.literal)

    def _call(self, sandbox: Sandbox, t: Any, y: Any, values: Mapping[str, Any]) -> Any:
        copies = {name: sandbox.copy(value, name) for name, value in values.items()}
        return self._signature.call(sandbox.copy(self._function), (t, y)[self._order], copies)

    def _rates_on(self, path: Path, sandbox: Sandbox) -> list[Expr]:
        self.recording.path = path
        self.recording.frames.clear()
        states = np.array([Tracer(symbol(state)) for state in self._initial], dtype=object)
        result = self._call(sandbox, Tracer(TIME), traced_array(states), self._traced)
        return [expression_of(rate) for rate in np.asarray(result, dtype=object).ravel()]

    def _first_call(self, path: Path) -> list[Expr]:
        sandbox = self._sandbox(True)
        rates = self._rates_on(path, sandbox)
        self.replaced |= sandbox.replaced
        for frame in self.recording.frames:
            for name, value in frame.f_locals.items():
                if type(value) is Tracer and value.node.op == "symbol":
                    self.held[name].add(value.node.value)
        if len(rates) != len(self._initial):
            raise InputError(
                f"the function returns {len(rates)} rates for {len(self._initial)} states. Name "
                "each state in `initial`."
            )
        return rates

    def _check_memory(self, outcomes: Outcomes) -> None:
        """Check that each path gives the same rates after another path as in a first call."""
        if len(outcomes) ** 2 <= _MOST_PAIRS:
            pairs = list(itertools.product(outcomes, outcomes))
        else:
            generator = random.Random(0)
            pairs = [(one, generator.choice(outcomes)) for one in outcomes * 2][-4 * _MOST_PAIRS :]
        literal = self.recording.literal
        for (before, _), (taken, rates) in pairs:
            sandbox = self._sandbox(True)
            first = self._rates_on(Path(before, literal), sandbox)
            if self._rates_on(Path(taken, literal), sandbox) != rates or (
                before is taken and first != rates
            ):
                kept = f" (it assigns to {listing(names)})" if (names := sandbox.assigned()) else ""
                raise RemembersError(
                    f"the function's value depends on its earlier calls{kept}, which a solver "
                    "makes in no fixed order. Remove anything random. Keep a rate that changes "
                    "with time in a local variable; for a switch that stays on, pass events=[...]."
                )

    def _check_values(self) -> None:
        """Check that the rates equal the function's own on plain numbers."""
        generator, given = np.random.default_rng(0), self._initial.values()
        start = np.array([float(x) if isinstance(x, numbers.Real) else 1.0 for x in given])
        spread = start + 0.01 * (np.abs(start).max() or 1)
        points = [(t, spread * generator.uniform(0.5, 1, len(start))) for t in _CHECKED_TIMES]
        errors: list[Exception] = []
        for time, y in [*points, (0.0, start)]:
            if y is start and len(errors) < len(points):
                break  # the start is a last resort, as terms such as 0 / 0 abound there
            try:
                expected = self._on_numbers(time, y)
            except Exception as error:  # outside the function's domain
                errors.append(error)
                continue
            point = {**self.parameters, **dict(zip(self._initial, y, strict=True))}
            noise = 1e-13 * np.abs(np.nan_to_num(expected)).max()
            if not np.allclose(evaluate(self.rates, point, time), expected, 1e-8, noise, True):
                raise InputError(
                    f"at t = {time:g} the traced equations give other values than the function "
                    "does. Remove anything random, and any test of a value's type."
                )
        if len(errors) > len(points) and not isinstance(errors[0], ArithmeticError | ValueError):
            raise errors[0]

    def _on_numbers(self, time: float, y: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            try:
                result = self._call(self._sandbox(False), time, y.copy(), self._plain)
            except TypeError:
                if len(y) > 1:
                    raise
                # Older NumPy let math.exp take an array of one state.
                result = self._call(self._sandbox(False), time, y[0], self._plain)
        return np.array([np.ravel(rate)[0] for rate in np.asarray(result, object).ravel()], float)


def _place(error: Exception) -> str:
    """The last line of the user's own code that an error passed through."""
    frames, own = traceback.extract_tb(error.__traceback__), str(FilePath(__file__).parent)
    users = [f for f in frames if own not in f.filename and "site-packages" not in f.filename]
    return f" at line {users[-1].lineno}, `{users[-1].line}`" if users else ""
