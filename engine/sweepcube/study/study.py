"""The public `Study`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w
import xarray as xr

from sweepcube.cube.reader import is_cube, open_cube
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.design.salib import parameter_file_text, problem_from_factors
from sweepcube.errors import InputError, at_key, counted, reading, suggest
from sweepcube.expr.dimensions import array_name
from sweepcube.files.atomic import write_text
from sweepcube.files.text import FilePath
from sweepcube.files.toml import read_toml
from sweepcube.model.model import Model
from sweepcube.study.display import study_html
from sweepcube.study.external import is_external
from sweepcube.study.plan import Plan, make_plan
from sweepcube.study.schema import NOISE_ENDINGS


class Study:
    """A model, what varies, the design, and the outputs.

    Making one checks it, and solves nothing.

    Args:
        **keys: the keys of a study file, such as model, vary, design and outputs. The model may
            be a `Model`, and the design the result of a `fit` with draws.

    Examples:
        >>> import sweepcube as sc
        >>> sc.Study(
        ...     model="sir",
        ...     vary={"beta": [0.2, 0.5]},
        ...     design={"kind": "lhs", "n": 1000},
        ...     time={"end": 200},
        ...     outputs={"peak_I": "peak(I)"},
        ... )
        <Study of 'sir': lhs, 1,000 runs, varies ['beta']>
    """

    def __init__(self, /, **keys: Any) -> None:
        self._plan = _checked(make_plan(keys))
        self._source = ""

    @classmethod
    def load(cls, path: FilePath) -> "Study":
        """The study in a study file, or the one that made a cube.

        Args:
            path: the study file or the cube. Paths in a study file are relative to that file.

        Returns:
            The study, checked.

        Examples:
            >>> import sweepcube as sc
            >>> sc.run({"model": "sir", "outputs": {"R0": "R0"}}, "one.nc").close()
            >>> sc.Study.load("one.nc").runs
            1
        """
        if is_cube(path):
            with open_cube(path) as cube, reading(path):
                return cls(**StoredStudy.of(cube).keys)
        study = cls.__new__(cls)
        with reading(path):
            keys = read_toml(path)
            if "model" not in keys and keys.keys() & {"flows", "equations", "define"}:
                raise InputError(
                    "this is a model, not a study. `sweepcube init` writes one for it."
                )
            study._plan, study._source = _checked(make_plan(keys, Path(path).parent)), str(path)
        return study

    @property
    def model(self) -> Model:
        """The model."""
        return self._plan.model

    @property
    def runs(self) -> int:
        """The number of runs in the design."""
        return self._plan.design.size

    def to_dict(self) -> dict[str, Any]:
        """The keys of the study, with its model: `Study(**study.to_dict())` is the same study.

        Returns:
            Plain data that name no file, with every range written out.

        Examples:
            >>> import sweepcube as sc
            >>> sc.Study(model="sir", vary={"N": {"relative": 0.5}}).to_dict()["vary"]
            {'N': {'dist': 'uniform', 'low': 500.0, 'high': 1500.0}}
        """
        return self._plan.to_table()

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write the study, with its model, as one study file.

        Args:
            path: the TOML file to write.
            overwrite: replace an existing file.

        Examples:
            >>> import sweepcube as sc
            >>> sc.Study(model="sir", vary={"beta": [0.2, 0.5]}).save("whole.toml")
            >>> sc.Study.load("whole.toml").model.name
            'sir'
        """
        write_text(path, tomli_w.dumps(self.to_dict()), overwrite)

    def to_salib(self, path: FilePath | None = None, *, overwrite: bool = False) -> dict[str, Any]:
        """The varied parameters as a SALib problem.

        Args:
            path: where to write them as a SALib parameter file too.
            overwrite: replace an existing file.

        Returns:
            A dict with `num_vars`, `names` and `bounds`, and where needed `dists` and `groups`.

        Examples:
            >>> import sweepcube as sc
            >>> sc.Study(model="sir", vary={"beta": [0.2, 0.5]}).to_salib()["bounds"]
            [[0.2, 0.5]]
        """
        design = self._plan.design
        problem = problem_from_factors(design.factors, design.section.correlation)
        if path is not None:
            write_text(path, parameter_file_text(problem), overwrite)
        return problem

    def __repr__(self) -> str:
        kind, runs = self._plan.design.section.kind, counted(self.runs, "run")
        return f"<Study of {self.model.name!r}: {kind}, {runs}, varies {self._plan.varied}>"

    def _repr_html_(self) -> str:
        """Its equations, ranges and outputs, in a notebook."""
        kind, runs = self._plan.design.section.kind, counted(self.runs, "run")
        title = self._plan.file.title or f"Study of {self.model.name}"
        return study_html(StoredStudy(self.to_dict()), f"{title}: {kind} design, {runs}")

    def __reduce__(self) -> tuple[Any, ...]:
        return as_study, ({**self.to_dict(), "model": self.model},)


def _checked(plan: Plan) -> Plan:
    """The plan, unless a label is for a name that it lacks. A function's outputs are not known."""
    file, system = plan.file, plan.problem.system
    known = [*system.meanings, *system.parameters, *system.series, *system.dimensions]
    known += [*file.outputs, *file.scenarios, "time", "scenario", "R0"]
    known += [getattr(factor, "group", factor.name) for factor in plan.design.factors]
    known += [str(label) for labels in system.dimensions.values() for label in labels]
    names = dict.fromkeys(map(array_name, known))
    for key, label in () if is_external(plan.model) else file.labels.items():
        if array_name(key) not in names and not array_name(key).endswith(NOISE_ENDINGS):
            with at_key("labels", key, label):
                raise InputError(f"the study has nothing of this name. {suggest(key, names)}")
    return plan


StudyLike: TypeAlias = Study | Mapping[str, Any] | FilePath


def as_study(study: StudyLike) -> Study:
    """A study from a study, a table, a cube or a path."""
    if isinstance(study, Study):
        return study
    if isinstance(study, xr.Dataset):
        return Study(**StoredStudy.of(study).keys)
    if isinstance(study, Mapping):
        return Study(**{str(key): value for key, value in study.items()})
    if not isinstance(study, str) and not hasattr(study, "__fspath__"):
        raise InputError("a study is a path, a table or a Study.")
    return Study.load(study)


def plan_of(study: Study) -> Plan:
    """The plan of a study."""
    return study._plan


def source_of(study: Study) -> str:
    """The file that the study came from, if any, for messages."""
    return study._source
