"""`init`: a first study for a model, to edit and run."""

import os
from pathlib import Path

import tomli_w

from sweepcube.cube.schema import RESERVED_NAMES
from sweepcube.errors import InputError
from sweepcube.files.atomic import check_distinct, write_text
from sweepcube.files.text import FilePath
from sweepcube.model.catalog import built_in_files
from sweepcube.model.expression import names_in
from sweepcube.model.model import Model, system_of
from sweepcube.model.system import System

_MOST_VARIED = 8
_MOST_OUTPUTS = 4


def init(model: FilePath, path: FilePath | None = None, *, overwrite: bool = False) -> Path:
    """Write a study file for a built-in model or a model file, and return its path."""
    system = system_of(Model.load(model))
    target = Path(path or f"{Path(model).stem}_study.toml")
    check_distinct(target, model)
    reference = str(model) if str(model) in built_in_files() else _relative(Path(model), target)
    vary, spare = _ranges(system)
    if not vary:
        raise InputError("the model has no parameter to vary. Add some under [parameters].")
    lines = [
        _entry("model", reference),
        "",
        "[parameters]   # fixed values that replace the model's",
        *(f"# {_entry(name, system.parameters[name])}" for name in spare),
        "",
        "[vary]         # [low, high], { relative = 0.2 }, or { dist = ... }",
        *vary,
        "",
        "[design]",
        'kind = "saltelli"   # for Sobol indices; also lhs, sobol, morris, grid and table',
        "n = 1024",
        "seed = 1",
        *(["", "[time]", "end = 200"] if system.rates else []),
        "",
        "[outputs]      # peak, trough, peak_time, final, integral, at(x, 30), first_time(x > 1)",
        *(_entry(name, formula) for name, formula in _outputs(system).items()),
    ]
    write_text(target, "\n".join(lines) + "\n", overwrite)
    return target


def _entry(key: str, value: object) -> str:
    return tomli_w.dumps({key: value}).strip()


def _relative(model: Path, study: Path) -> str:
    try:
        relative = Path(os.path.relpath(model.resolve(), study.resolve().parent)).as_posix()
    except ValueError:  # on another drive
        return model.resolve().as_posix()
    return f"./{relative}" if relative in built_in_files() else relative


def _ranges(system: System) -> tuple[list[str], list[str]]:
    """The lines of [vary], and the parameters that are left fixed."""
    orders = names_in(system.orders.values())
    used = names_in([*system.rates.values()] or system.definitions.values())
    if system.epidemic:  # those of transmission first
        used = [*names_in(system.epidemic.new_infections.values()), *used]
    lines: dict[str, str] = {}
    for name in dict.fromkeys([*orders, *used]):
        value = system.parameters.get(name)
        key = _entry(name, 0).removesuffix("0")
        if value is None or name in RESERVED_NAMES or len(lines) == _MOST_VARIED:
            continue
        if name in orders:
            if value < 1:
                lines[name] = f"{key}[{0.85 * value:.2g}, {min(1.15 * value, 1):.2g}]"
        elif value:
            lines[name] = f"{key}{{ relative = 0.2 }}   # about {value:.6g}"
        elif not system.rates:
            lines[name] = f"{key}[0.0, 1.0]"
    return list(lines.values()), [name for name in system.parameters if name not in lines]


def _outputs(system: System) -> dict[str, str]:
    if not system.rates:
        return {name: name for name in system.definitions}
    states = (system.epidemic.infected if system.epidemic else system.states)[: _MOST_OUTPUTS // 2]
    return {f"{kind}_{s}": f"{kind}({s})" for s in states for kind in ("peak", "final")}
