"""The public `Model`."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from sweepcube.errors import InputError, at_key, reading, suggest
from sweepcube.files.atomic import write_text
from sweepcube.files.sections import as_formula
from sweepcube.files.spelling import find_name
from sweepcube.files.text import FilePath
from sweepcube.files.toml import read_toml
from sweepcube.model.catalog import built_in_files
from sweepcube.model.expression import names_in
from sweepcube.model.numeric import evaluate
from sweepcube.model.sbml.translate import read_sbml
from sweepcube.model.schema import ModelFile
from sweepcube.model.scope import constant
from sweepcube.model.system import System, build_system, state_named
from sweepcube.model.tracing.trace import trace_function

_SBML_ENDINGS = (".xml", ".sbml")


class Model:
    """Equations, parameters and an initial state.

    The keyword arguments are the keys of a model file:

        Model(parameters={"k": 0.5}, initial={"y": 1}, equations={"y": "-k * y"})
    """

    def __init__(self, /, **keys: Any) -> None:
        self._file = ModelFile.checked(keys)
        self._system = build_system(self._file)

    @classmethod
    def load(cls, source: FilePath) -> "Model":
        """A built-in model by its name, or the model in a model file or an SBML file."""
        return _load(source, Path())

    @classmethod
    def from_function(
        cls,
        function: Callable[..., Any],
        initial: Mapping[str, float | str],
        parameters: Mapping[str, Any] | None = None,
        **keys: Any,
    ) -> "Model":
        """The model whose right-hand side is `function(t, y, ...)`, as for SciPy's solve_ivp.

        Args:
            function: takes its parameters by name, or together as a dict or a sequence.
            initial: the name and initial value of each state, in the order of `y`.
            parameters: their values. An argument with a numeric default is a parameter too.
            **keys: further keys of a model file, such as name, order and epidemic.
        """
        traced = trace_function(function, initial, parameters or {})
        traced["define"] |= keys.pop("define", {})
        return cls(**{"name": getattr(function, "__name__", "model"), **traced, **keys})

    def replace(self, /, **keys: Any) -> "Model":
        """A copy with other values for some keys of its file, such as `order=0.8`."""
        return Model(**{**self.to_dict(), **keys})

    @property
    def name(self) -> str:
        """The model's name."""
        return self._file.name

    @property
    def states(self) -> list[str]:
        """The names of the states, in the order of the equations."""
        return self._system.states

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter, with X_init for each numeric initial value."""
        return dict(self._system.parameters)

    def to_dict(self) -> dict[str, Any]:
        """The keys of the model file: `Model(**model.to_dict())` is the same model."""
        return {"name": self.name, **self._file.to_table()}

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the model as a model file."""
        if Path(path).suffix.lower() in _SBML_ENDINGS:
            raise InputError("a model file is TOML. End its name in .toml.", source=str(path))
        write_text(path, tomli_w.dumps(self.to_dict()), overwrite)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: states {self.states}, parameters {list(self.parameters)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return as_model, (self.to_dict(),)


ModelLike: TypeAlias = Model | Mapping[str, Any] | FilePath


def as_model(model: ModelLike, folder: Path = Path()) -> Model:
    """A model from a model, a table, a built-in name, or a path relative to `folder`."""
    if isinstance(model, Model):
        return model
    if isinstance(model, Mapping):
        return Model(**{str(key): value for key, value in model.items()})
    if not isinstance(model, str) and not hasattr(model, "__fspath__"):
        raise InputError("a model is a built-in name, a path, a table or a Model.")
    return _load(model, folder)


def system_of(model: Model) -> System:
    """The model's expressions."""
    return model._system


def _load(source: FilePath, folder: Path) -> Model:
    built_in = built_in_files()
    path = built_in.get(str(source)) or folder / str(source).replace("\\", "/")
    if not path.suffix and not path.is_file():
        raise InputError(
            f"'{source}' is neither a built-in model nor a file. {suggest(source, built_in)}"
        )
    with reading(path):
        keys = read_sbml(path) if path.suffix.lower() in _SBML_ENDINGS else read_toml(path)
        if "model" in keys:
            raise InputError("this is a study, not a model. Give the model that it names.")
        return Model(**{"name": path.stem, **keys})


def parameter_named(key: str, model: Model) -> str:
    """The parameter that a key spells."""
    name = find_name(key, model.parameters)
    if name is not None:
        return name
    if key in model.states:
        raise InputError(f"{key} is a state. Its initial value is the parameter {key}_init.")
    if key in system_of(model).definitions:
        raise InputError(f"{key} is computed under [define]. Set the parameters that it uses.")
    raise InputError(f"the model has no parameter '{key}'. {suggest(key, model.parameters)}")


def with_settable(model: Model, keys: Iterable[str]) -> Model:
    """The model with `order` and any X_init among `keys` turned into parameters."""
    system, table, keys = system_of(model), model.to_dict(), list(keys)
    for key in keys:
        if key in system.parameters or key in system.definitions or key in system.rates:
            continue
        if key == "order" and system.rates:
            orders = list(system.orders.values())
            used = names_in([*system.rates.values(), *system.definitions.values()])
            tied = set(names_in(orders)) & {*used, *keys}
            if tied:
                raise InputError(f"this model's order is the parameter {min(tied)}. Set that.")
            value = float(evaluate(orders[:1], system.parameters)[0])
            table.update(order="order", parameters={**table.get("parameters", {}), "order": value})
        for own_key in table.get("initial", {}):
            state = state_named(own_key, system.states)
            if key == f"{state}_init":
                start = evaluate([system.initial[state]], system.parameters)[0]
                table["initial"][own_key] = float(start)
    return model if table == model.to_dict() else Model(**table)


def read_overrides(model: Model, overrides: Mapping[str, Any]) -> dict[str, float]:
    """New values for some parameters, under their own names."""
    values = {}
    for key, formula in overrides.items():
        with at_key("parameters", key, formula):
            values[parameter_named(str(key), model)] = constant(as_formula(formula))
    return values
