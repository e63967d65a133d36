"""The public interface as plain data. Running this module prints it, for a release."""

import inspect
import json

import typer

import sweepcube as sc
from sweepcube.cli.app import app
from sweepcube.design.distributions import FAMILIES
from sweepcube.design.kinds import KINDS
from sweepcube.expr.parser import FUNCTIONS
from sweepcube.files.sections import Section
from sweepcube.model.outputs import EPIDEMIC_NAMES, REDUCTIONS


def _arguments(function):
    """Each argument's kind and default; one that can be given by position also has that."""
    described = {}
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        by_position = argument.kind <= argument.POSITIONAL_OR_KEYWORD
        described[argument.name] = _facts(
            f"{argument.kind.name.lower()} {position}"
            if by_position
            else argument.kind.name.lower(),
            argument.default is argument.empty and argument.kind.name[:3] != "VAR",
            None if argument.default is argument.empty else argument.default,
        )
    return described


def _facts(kind, required, default):
    return f"{kind}, required" if required else f"{kind}, default {default!r}"


def _python():
    described = {}
    for name in sc.__all__:
        member = getattr(sc, name)
        if not inspect.isclass(member):
            described[name] = _arguments(member)
            continue
        bases = [base for base in member.__mro__[1:] if base is not object]
        described[name] = {f"is a {base.__name__}": "class" for base in bases}
        for key in vars(member):
            if key == "__init__" or not key.startswith("_"):
                is_data = not callable(getattr(member, key))
                described[f"{name}.{key}"] = {} if is_data else _arguments(getattr(member, key))
    return described


def _commands():
    root, described = typer.main.get_command(app), {}
    for name, command in {"": root, **root.commands}.items():
        positional = [p for p in command.params if not p.opts[0].startswith("-")]
        described[name] = {
            **{
                f"#{i}": _facts("argument", p.required, p.default) for i, p in enumerate(positional)
            },
            **{
                flag: _facts("flag" if p.is_flag else f"option of {p.nargs}", p.required, p.default)
                for p in command.params
                if p not in positional
                for flag in p.opts
            },
        }
    return described


def _file_keys():
    sc.Study(model="sir")  # loads the class of every table
    return {
        table.__name__: {
            key: _facts("key", field.is_required(), plain)
            for key, field in table.model_fields.items()
            for plain in [{} if isinstance(field.default, Section) else field.default]
        }
        for table in Section.__subclasses__()
    }


def _words():
    """The values that keys take, and the codes that cubes store."""
    cube = sc.run({"model": "sir", "outputs": {"N": "N"}})
    return {
        "models": dict.fromkeys(sc.models(), ""),
        "designs": dict.fromkeys(KINDS, ""),
        "functions": {name: str(count) for name, count in {**FUNCTIONS, **REDUCTIONS}.items()},
        "epidemic outputs": dict.fromkeys(EPIDEMIC_NAMES, ""),
        "cube attributes": dict.fromkeys(cube.attrs, ""),
        **{
            f"dist {name}": dict.fromkeys([*family.required, *family.optional], "")
            for name, family in FAMILIES.items()
        },
        **{
            f"{name} codes": {
                meaning: str(code) for code, meaning in enumerate(cube[name].flag_meanings.split())
            }
            for name in ("status", "method")
        },
    }


def describe():
    """Facts by part, name and member."""
    return {"python": _python(), "commands": _commands(), "keys": _file_keys(), "words": _words()}


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))
