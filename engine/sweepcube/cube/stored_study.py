"""The study that a cube stores, and what follows from it."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr

from sweepcube.cube.study_attribute import data_tables, study_in
from sweepcube.design.base import Analysis, DesignSection
from sweepcube.design.blocks import SaltelliBlock
from sweepcube.design.kinds import KINDS, kind_named
from sweepcube.errors import InputError
from sweepcube.files.sections import Section, one_of
from sweepcube.model.schema import names_a_file
from sweepcube.solve.settings import SolverSection

FORMAT_VERSION = 3
SIMULATOR = "simulator"  # the key `external` of a model that stands for another simulator
Entry = dict[str, Any]  # one entry of [vary] or [scenarios]


class StorageSection(Section):
    """The [storage] table: how trajectories are stored."""

    dtype: Annotated[str, one_of("float64", "float32")] = "float64"
    compress: bool = False


class StoredStudy:
    """A typed view of the keys of a study that stands alone, as `Study.to_dict` gives them.

    The sections are not validated again, so that a cube of a later version can still be read.
    """

    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.keys = keys
        self.model: dict[str, Any] = keys["model"]
        self.parameters: dict[str, Any] = keys.get("parameters", {})
        self.vary: dict[str, Entry] = keys["vary"]
        self.scenarios: dict[str, Entry] = keys.get("scenarios", {})
        self.outputs: dict[str, float | str] = keys.get("outputs", {})
        self.design = DesignSection.model_construct(**keys["design"])
        self.kind = kind_named(self.design.kind)

    @classmethod
    def of(cls, cube: xr.Dataset) -> Self:
        """The study that made a cube. A dataset that is no cube is refused."""
        _check_format(cube.attrs)
        try:
            keys = study_in(cube.attrs)
            study = cls(keys) if _stands_alone(keys) else None
        except (ValueError, KeyError, TypeError, RecursionError):
            study = None
        if study is None:
            raise damaged("its 'study' attribute cannot be read")
        if "run" not in cube.dims:
            raise InputError("this has no 'run' dimension. Give the cube itself.")
        return study

    @property
    def solver(self) -> SolverSection:
        """The [solver] table. It means nothing unless the model has equations."""
        return SolverSection.model_construct(**self.keys.get("solver", {}))

    @property
    def storage(self) -> StorageSection:
        """The [storage] table."""
        return StorageSection.model_construct(**self.keys.get("storage", {}))

    @property
    def model_name(self) -> str:
        """The name of the model."""
        return str(self.model.get("name", "model"))

    @property
    def states(self) -> list[str]:
        """The names of the model's states, in the order in which they are solved."""
        return list(self.model.get("initial" if self.model.get("flows") else "equations", ()))

    @property
    def has_equations(self) -> bool:
        """Whether the model has differential equations, so that a solver made the runs."""
        return bool(self.states)

    @property
    def is_external(self) -> bool:
        """Whether a Python function or another simulator made the runs."""
        return "external" in self.model

    @property
    def is_simulator(self) -> bool:
        """Whether another simulator made the runs."""
        return self.model.get("external") == SIMULATOR

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """The members of each group of varied parameters, in first-seen order."""
        groups: dict[str, list[str]] = {}
        for name, entry in self.vary.items():
            groups.setdefault(entry.get("group", name), []).append(name)
        return groups

    @property
    def runs_per_block(self) -> int:
        """The number of consecutive runs that belong together."""
        return self.kind.block_size(len(self.groups), self.design)

    @property
    def saltelli_block(self) -> SaltelliBlock:
        """The layout of each block, for a design that suits Sobol indices."""
        return SaltelliBlock(len(self.groups), self.design.second_order)

    @property
    def design_runs(self) -> int:
        """The number of runs in the design. A selection of the cube has fewer."""
        lengths = [len(entry.get("values", ())) for entry in self.vary.values()]
        listed = max(lengths) if self.kind.is_given else math.prod(lengths)
        return int((self.design.n or listed) * self.runs_per_block)

    @property
    def largest_n(self) -> int:
        """The n that the design may grow to, or 0 if it has no n."""
        return int(self.design.max_n or self.design.n or 0)

    def with_value(self, table: str, key: str, value: Any) -> "StoredStudy":
        """The study with another value for one key."""
        return StoredStudy({**self.keys, table: {**self.keys.get(table, {}), key: value}})

    def independent(self, runs: np.ndarray) -> np.ndarray:
        """Whether an analysis that assumes a plain sample may use each of these run numbers."""
        return self.kind.independent(runs, len(self.groups), self.design)

    def check_suits(self, analysis: Analysis, results: str) -> None:
        """Refuse an analysis that needs another design. `results` is such as "Sobol indices"."""
        if self.kind.analysis != analysis:
            needed = next(name for name, kind in KINDS.items() if kind.analysis == analysis)
            raise InputError(
                f"{results} need a {needed} design, and this cube's is {self.design.kind}. What "
                f"applies to it: {self.kind.applies}. "
                f'Or run the study with [design] kind = "{needed}".'
            )


def damaged(cause: object) -> InputError:
    """The refusal of a file that cannot be read as a cube."""
    return InputError(
        "this is not a netCDF file or a Zarr store, or it is damaged "
        f"({getattr(cause, 'strerror', None) or cause}). "
        "Give a cube that `sweepcube run` wrote, restore it from a copy, or run its study again."
    )


def _check_format(attributes: Mapping[Any, Any]) -> None:
    version = attributes.get("format_version")
    if attributes.get("kind") == "fit":
        raise InputError(
            "this is the result of a fit, and no cube. `report` and `plot` take it, and so does a "
            'study with [design] kind = "table" and this as its file.'
        )
    if "study" not in attributes or not isinstance(version, int | np.integer):
        raise InputError(
            "this is not a sweepcube cube: it lacks the attributes 'format_version' and 'study'. "
            "Give a cube that `sweepcube run` wrote, or open this one with xarray."
        )
    if version > FORMAT_VERSION:
        raise InputError(
            f"the cube has format version {version}, and this sweepcube reads up to "
            f"{FORMAT_VERSION}. Upgrade sweepcube."
        )


def _stands_alone(keys: Any) -> bool:
    """Whether the study is whole and names no file, so that using it reads nothing else."""
    if not all(isinstance(keys[name], dict) for name in ("model", "vary", "design", "outputs")):
        return False
    in_files = "file" in keys["design"] or names_a_file(*data_tables(keys))
    return "kind" in keys["design"] and not in_files
