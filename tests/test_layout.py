"""Who may import what, as docs/architecture.md has it."""

import ast
import re
import sys

from studies import ROOT


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_each_package_imports_only_those_above_it():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    layers = re.findall(r"^\| `(?:engine/sweepcube/)?(\w+)/` \|", page, re.MULTILINE)
    files = list((ROOT / "engine" / "sweepcube").glob("*/**/*.py"))
    assert len(files) > 50
    upward = []
    for path in files:
        own = path.relative_to(ROOT / "engine" / "sweepcube").parts[0]
        for name in imports(path):
            package, layer, *_ = [*name.split("."), ""]
            if package == "sweepcube" and layer in layers[layers.index(own) + 1 :]:
                upward.append((path.name, name))
            assert package != "netCDF4" or own == "cube"
            assert package not in ("distributed", "dask_jobqueue") or own == "execution"
    assert not upward


def test_the_kernels_stand_alone():
    used = {
        name.split(".")[0] for path in (ROOT / "kernels").rglob("*.py") for name in imports(path)
    }
    assert used - sys.stdlib_module_names == {
        "numpy",
        "scipy",
        "numba",
        "llvmlite",
        "sweepcube_kernels",
    }
