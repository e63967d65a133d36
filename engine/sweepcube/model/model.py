"""The public `Model`."""

import contextlib
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import tomli_w

from sweepcube.errors import InputError, at_key, reading, suggest
from sweepcube.expr.dimensions import array_name, suffixed
from sweepcube.expr.expression import names_in
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.scope import constant
from sweepcube.files.atomic import write_text
from sweepcube.files.markup import element
from sweepcube.files.sections import as_formula, as_table
from sweepcube.files.spelling import find_array, find_name, tidy_entry
from sweepcube.files.text import FilePath
from sweepcube.files.toml import read_toml
from sweepcube.importers.sbml.translate import read_sbml
from sweepcube.importers.tracing.trace import trace_function
from sweepcube.model.array_table import is_array, read_array_table
from sweepcube.model.black_box import BlackBox
from sweepcube.model.catalog import built_in_files
from sweepcube.model.display import equations_html, parameters_html
from sweepcube.model.equation_form import INCLUDED, with_equations, with_flows
from sweepcube.model.fingerprint import fingerprint, name_of
from sweepcube.model.naming import Naming
from sweepcube.model.schema import read_model_file
from sweepcube.model.system import System, build_system

_SBML_ENDINGS = (".xml", ".sbml")


class Model:
    """Equations, parameters and an initial state.

    Args:
        **keys: those of a model file, such as parameters, initial, flows, equations and order.

    Examples:
        >>> import sweepcube as sc
        >>> sc.Model(parameters={"k": 0.5}, initial={"y": 1}, equations={"y": "-k * y"})
        <Model 'model': states ['y'], parameters ['k', 'y_init']>
    """

    def __init__(self, /, **keys: Any) -> None:
        self._read(keys, Path())

    def _read(self, keys: Mapping[str, Any], folder: Path) -> None:
        self._file = read_model_file(keys, folder)
        self._system = build_system(self._file)
        if self._file.flows_in_equations and self._system.included_names is None:
            # The equations were edited. They count, so the flows and their labels are dropped.
            gone = self._file.flows_in_equations.keys() - self._system.meanings.keys()
            labels = {key: x for key, x in self._file.labels.items() if key not in gone}
            self._file = self._file.model_copy(update={INCLUDED: {}, "labels": labels})
        self._black_box: BlackBox | None = None

    @classmethod
    def load(cls, source: FilePath) -> "Model":
        """A built-in model by its name, or the model in a model file or an SBML file.

        Args:
            source: that name, or a path. One that ends in .xml or .sbml is read as SBML.

        Returns:
            The model, with the data of any files that it names.

        Examples:
            >>> import sweepcube as sc
            >>> sc.Model.load("sir").states
            ['S', 'I', 'R']
        """
        return _load(source, Path())

    @classmethod
    def from_function(
        cls,
        function: Callable[..., Any],
        initial: Mapping[str, float | str],
        parameters: Mapping[str, Any] | None = None,
        *,
        tfirst: bool | None = None,
        **keys: Any,
    ) -> "Model":
        """The model whose right-hand side is a function written for SciPy's solve_ivp or odeint.

        Args:
            function: takes the time and the states, then any parameters: by name, or together as
                a dict or a sequence. Neither it nor anything that it reaches is changed.
            initial: the name and initial value of each state, in the order of `y`.
            parameters: their values. One that is no argument replaces the global, attribute or
                variable of a closure with its name. An argument with a numeric default is a
                parameter too.
            tfirst: True for `f(t, y)` and False for `f(y, t)`. None reads it from their names.
            **keys: further keys of a model file, such as name, order and epidemic.

        Returns:
            The model, with the function's arithmetic as its equations.

        Examples:
            >>> import sweepcube as sc
            >>> def sis(I, t, beta, gamma):
            ...     return beta * I * (1 - I) - gamma * I
            >>> model = sc.Model.from_function(sis, {"I": 0.01}, {"beta": 0.5, "gamma": 0.2})
            >>> model.to_dict()["equations"]
            {'I': 'beta * I * (1 - I) - gamma * I'}
        """
        return cls(**trace_function(function, initial, parameters or {}, tfirst, keys))

    @classmethod
    def from_callable(
        cls, function: Callable[..., Any], parameters: Mapping[str, float], vectorized: bool = False
    ) -> "Model":
        """A black box: any function whose results are the outputs of a run.

        Args:
            function: `function(**parameters)` returns a dict of numbers or arrays. An array whose
                last axis goes with the result "time", or the study's saved times, is a trajectory.
            parameters: the name and the usual value of each.
            vectorized: it takes each varied parameter as an array of many runs, and returns
                arrays whose first axis is those runs.

        Returns:
            A model for `run`, on all cores or on a cluster. A run in which the function raises an
            exception fails, and the cube keeps the text. It keeps none of the function's code.

        Examples:
            >>> import sweepcube as sc
            >>> model = sc.Model.from_callable(lambda a, b: {"y": a * b}, {"a": 1, "b": 2})
            >>> study = sc.Study(model=model, vary={"a": {"values": [1, 2, 3]}})
            >>> sc.run(study, workers=1)["y"].values
            array([2., 4., 6.])
        """
        if not callable(function):
            raise InputError("give the function itself, without calling it.")
        name, values = name_of(function), as_table(parameters)
        external = f"function {name} (digest {fingerprint(function)})"
        model = cls(name=name, parameters=values, external=external)
        if list(model.parameters) != list(values):
            raise InputError("each parameter must be one number, under a plain Python name.")
        integers = frozenset(key for key, x in values.items() if isinstance(x, int | np.integer))
        return with_black_box(model, BlackBox(function, bool(vectorized), integers))

    def replace(self, /, **keys: Any) -> "Model":
        """A copy with other values for some keys of its file.

        Args:
            **keys: each replaces the whole of that key or table. In a built-in or SBML model,
                `flows` and `equations` are two forms of one table, so either replaces both.

        Returns:
            The new model. This one stays as it is.

        Examples:
            >>> import sweepcube as sc
            >>> sc.Model.load("sir").replace(order=0.8).to_dict()["order"]
            0.8
        """
        own = self.to_dict()
        if "flows" in keys:
            return with_black_box({**with_flows(own), **keys}, self._black_box)
        try:
            return with_black_box({**own, **keys}, self._black_box)
        except InputError:
            if INCLUDED in own and "equations" not in keys:  # the keys may use a flow's name
                with contextlib.suppress(InputError):
                    return Model(**{**with_flows(own), **keys})
            raise

    @property
    def name(self) -> str:
        """The model's name."""
        return self._file.name

    @property
    def states(self) -> list[str]:
        """The names of the states, in the order of the equations, or of [initial] with flows.

        The entries of an array have names like S[old].
        """
        return self._system.states

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter, with X_init for each numeric initial value."""
        return dict(self._system.parameters)

    def to_dict(self) -> dict[str, Any]:
        """The keys of the model file: `Model(**model.to_dict())` is the same model.

        Returns:
            Plain data that name no file: arrays and series are in them, as lists. The flows of a
            built-in or SBML model are written out as `equations`.

        Examples:
            >>> import sweepcube as sc
            >>> sc.Model.load("sir").to_dict()["equations"]["R"]
            'gamma * I'
        """
        return {"name": self.name, **self._file.to_table()}

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the model as a model file.

        Args:
            path: of the TOML file.
            overwrite: replace an existing file.

        Examples:
            >>> import sweepcube as sc
            >>> sc.Model.load("sir").save("my_sir.toml")
            >>> sc.Model.load("my_sir.toml").parameters["beta"]
            0.3
        """
        if self._black_box:
            raise InputError("a model file holds no code, and this model is a Python function.")
        if Path(path).suffix.lower() in _SBML_ENDINGS:
            raise InputError("a model file is TOML. End its name in .toml.", source=str(path))
        write_text(path, tomli_w.dumps(with_flows(self.to_dict())), overwrite)

    def __repr__(self) -> str:
        states, parameters = (
            [*dict.fromkeys(map(array_name, names))] for names in (self.states, self.parameters)
        )
        return f"<Model {self.name!r}: states {states}, parameters {parameters}>"

    def _repr_html_(self) -> str:
        """Its equations and parameters, in a notebook."""
        keys, naming = self.to_dict(), Naming(self._file.labels)
        return element(
            "div",
            element("p", element("b", self.name), f" {self._file.description}"),
            equations_html(keys, caputo_orders(self), naming),
            parameters_html(keys, naming, {}, ()),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return with_black_box, (self.to_dict(), self._black_box)


ModelLike: TypeAlias = Model | Mapping[str, Any] | FilePath


def as_model(model: ModelLike, folder: Path = Path()) -> Model:
    """A model from a model, a table, a built-in name, or a path. Paths are relative to `folder`."""
    if isinstance(model, Model):
        return model
    if isinstance(model, Mapping):
        built = Model.__new__(Model)
        built._read({str(key): value for key, value in model.items()}, folder)
        return built
    if not isinstance(model, str) and not hasattr(model, "__fspath__"):
        raise InputError("a model is a built-in name, a path, a table or a Model.")
    return _load(model, folder)


def system_of(model: Model) -> System:
    """The model's expressions."""
    return model._system


def caputo_orders(model: Model) -> dict[str, Any]:
    """For each state whose order need not be 1, that order: a parameter's name, or a number."""
    system, orders = model._system, {}
    for key in model._file.states:
        own = [system.orders[entry].value for entry in system.entries_of(key)]
        if set(own) != {1}:
            orders[key] = own[0] if len(set(own)) == 1 else "order"
    return orders


def origin_of(model: Model) -> datetime | None:
    """The date of t = 0, if the model has a series with dates."""
    dates = (series.get("origin") for series in model._file.series.values())
    return next((datetime.fromisoformat(date) for date in dates if date), None)


def _load(source: FilePath, folder: Path) -> Model:
    built_in = built_in_files()
    path = built_in.get(str(source)) or folder / str(source).replace("\\", "/")
    if not path.suffix and not path.is_file():
        raise InputError(
            f"'{source}' is neither a built-in model nor a file. {suggest(source, built_in)}"
        )
    with reading(path):
        keys = read_sbml(path) if path.suffix.lower() in _SBML_ENDINGS else read_toml(path)
        if str(source) in built_in:
            keys = with_equations(keys)
        if "model" in keys:
            raise InputError("this is a study, not a model. Give the model that it names.")
        return as_model({"name": path.stem, **keys}, path.parent)


def external_of(model: Model) -> str:
    """What computes the outputs in place of equations; empty if the model has its own."""
    return model._file.external or ""


def black_box_of(model: Model) -> BlackBox | None:
    """The function of a model from `from_callable`."""
    return model._black_box


def with_black_box(model: Model | Mapping[str, Any], box: BlackBox | None) -> Model:
    """A copy of a model, or the model with these keys, that has this function."""
    copy = Model(**(model.to_dict() if isinstance(model, Model) else model))
    copy._black_box = box
    return copy


def parameter_named(key: str, model: Model) -> str:
    """The parameter that a key spells."""
    system = system_of(model)
    name = find_name(key, system.parameters)
    if name is not None:
        return name
    whole = find_name(array_name(key).strip(), system.arrays)
    entries = system.entries_of(whole or key)
    if entries[0] in system.rates:
        raise InputError(
            f"{key} is a state. Its initial value is the parameter {suffixed(key, '_init')}."
        )
    if entries[0] in system.definitions:
        table = "flows" if find_name(array_name(key), model._file.flows) else "define"
        raise InputError(f"{key} is computed under [{table}]. Set the parameters that it uses.")
    if key in system.series:
        raise InputError(f"{key} is a series. Multiply it by a parameter, or change [series].")
    if whole and "[" not in key:
        raise InputError(
            f'{key} is an array. Name one entry, in quotes, such as "{entries[0]}"; or multiply '
            "it by a parameter in the model."
        )
    choices = entries if whole else dict.fromkeys(map(array_name, system.parameters))
    raise InputError(f"the model has no parameter '{key}'. {suggest(key, choices)}")


def with_settable(model: Model, keys: Iterable[str]) -> Model:
    """The model with `order` and any X_init among `keys` turned into parameters."""
    system, table, keys = system_of(model), model.to_dict(), list(map(tidy_entry, keys))
    for key in keys:
        first = system.entries_of(key)[0]
        own = first in system.parameters and first == key
        if own or first in system.definitions or first in system.rates:
            continue
        if key == "order" and system.rates and key not in system.arrays:
            orders = list(system.orders.values())
            used = names_in([*system.rates.values(), *system.definitions.values()])
            tied = set(names_in(orders)) & {*used, *keys}
            if tied:
                raise InputError(f"this model's order is the parameter {min(tied)}. Set that.")
            value = float(evaluate(orders[:1], system.parameters)[0])
            table.update(order="order", parameters={**table.get("parameters", {}), "order": value})
        array, bracket, labels = key.partition("[")
        if array.endswith("_init"):
            _fix_start(
                table.get("initial", {}), array.removesuffix("_init") + bracket + labels, system
            )
    return model if table == model.to_dict() else Model(**table)


def _fix_start(initial: dict[str, Any], state: str, system: System) -> None:
    """In an [initial] table, give a state or one of its entries its present value as a number."""
    entries = system.entries_of(state)
    if entries[0] not in system.rates or all(
        suffixed(e, "_init") in system.parameters for e in entries
    ):
        return
    values = np.array(evaluate([system.initial[entry] for entry in entries], system.parameters))
    key = next((key for key in initial if find_name(key, [state])), state)
    if dims := system.arrays.get(state):
        shape = [len(system.dimensions[dim]) for dim in dims]
        initial[key] = {"dims": list(dims), "values": values.reshape(shape).tolist()}
    else:
        initial[key] = values.item()


def with_arrays_set(
    model: Model, overrides: Mapping[str, Any], folder: Path = Path()
) -> tuple[Model, dict[str, Any]]:
    """The model with the whole arrays among some overrides as its own; and the other overrides."""
    system = system_of(model)
    whole = {k: x for k, x in overrides.items() if find_array(k, system.arrays, system.meanings)}
    if not whole:
        return model, dict(overrides)
    model = with_settable(model, whole)
    table = model.to_dict()
    for key, value in whole.items():
        with at_key("parameters", key, value):
            name, array = read_whole(model, key, value, folder)
        keys = {key: name for key in table.get("parameters", {}) if find_name(key, [name])}
        if keys:
            table["parameters"] |= dict.fromkeys(keys, array)
        else:  # an initial value, which replaces those of single entries too
            state = name.removesuffix("_init")
            others = {
                k: v for k, v in table["initial"].items() if not find_name(array_name(k), [state])
            }
            table["initial"] = {**others, state: array}
    return Model(**table), {key: value for key, value in overrides.items() if key not in whole}


def read_whole(
    model: Model, key: str, value: Any, folder: Path | None
) -> tuple[str, dict[str, Any]]:
    """The name of an array parameter, and the new value as an inline array."""
    system = system_of(model)
    name = find_array(key, system.arrays, system.meanings)
    if name is None or system.entries_of(name)[0] not in system.parameters:
        raise InputError(
            f"{parameter_named(key, model)} is not an array, so this must be a number, or an "
            'expression in "quotes".'
        )
    return name, read_array_table(name, value, system.dimensions, folder, system.arrays[name])


def read_overrides(
    model: Model, overrides: Mapping[str, Any], folder: Path | None = None
) -> dict[str, float]:
    """New values for some parameters, under their own names. An entry wins over its whole array.

    An array may name a file only if there is a `folder`.
    """
    system, values = system_of(model), {}
    arrays: dict[str, float] = {}
    for key, value in overrides.items():
        with at_key("parameters", key, value):
            if is_array(value) or find_array(str(key), system.arrays, system.meanings):
                name, array = read_whole(model, str(key), value, folder)
                entries = np.ravel(array["values"]).tolist()
                arrays |= dict(zip(system.entries_of(name), entries, strict=True))
            else:
                values[parameter_named(str(key), model)] = constant(as_formula(value))
    return arrays | values
