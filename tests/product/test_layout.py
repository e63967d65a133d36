"""Who may import what. docs/architecture.md gives the reasons."""

import ast
import graphlib
import sys

import pytest

from tests.support.studies import ROOT

ENGINE = ROOT / "engine" / "sweepcube"
# A package imports only those of earlier layers: so none of its own layer.
LAYERS = [
    {"files"},
    {"expr", "search"},
    {"importers"},
    {"model"},
    {"compile"},
    {"design"},
    {"epidemic"},
    {"solve"},
    {"cube"},
    {"study"},
    {"execution", "sensitivity", "calibration"},
    {"api", "reporting"},
    {"cli"},
]
# These folders import no more of the engine than this, besides their own modules.
CONFINED = {
    "sensitivity/estimators": ("design.blocks",),
    "study": (
        "errors",
        "notices",
        "limits",
        "expr",
        "files",
        "model",
        "design",
        "cube",
        "solve.methods",
        "solve.problem",
        "solve.settings",
    ),
}
LIBRARY_HOMES = {
    "netCDF4": "cube",
    "zarr": "cube",
    "distributed": "execution",
    "dask_jobqueue": "execution",
}


def imports(source):
    """The full name of all that is imported, also inside functions."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def violations(file, source):
    own = file.split("/")[0]
    position = next(i for i, layer in enumerate(LAYERS) if own in layer)
    barred = set().union(*LAYERS[position:]) - {own}
    for name in imports(source):
        top, _, inner = name.partition(".")
        if LIBRARY_HOMES.get(top, own) != own or (
            top == "sweepcube" and inner.split(".")[0] in barred
        ):
            yield name
        for folder, allowed in CONFINED.items():
            inside = file.startswith(f"{folder}/") and top == "sweepcube"
            if inside and not inner.startswith((*allowed, folder.replace("/", "."))):
                yield name


def test_each_package_imports_only_what_it_may():
    files = {path.relative_to(ENGINE).as_posix(): path for path in ENGINE.glob("*/**/*.py")}
    assert {file.split("/")[0] for file in files} == set().union(*LAYERS)
    found = [
        (file, name)
        for file, path in files.items()
        for name in violations(file, path.read_text(encoding="utf-8"))
    ]
    assert found == []


@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("execution/a.py", "from sweepcube.sensitivity.sobol import sobol"),
        ("sensitivity/a.py", "from sweepcube import calibration"),
        ("calibration/a.py", "def f():\n    import sweepcube.execution.local"),
        ("study/a.py", "from sweepcube.solve.evaluator import evaluator_for"),
        ("sensitivity/estimators/a.py", "from sweepcube.cube.reader import read"),
        ("model/a.py", "from sweepcube.compile import tapes"),
        ("api/a.py", "import netCDF4"),
    ],
)
def test_a_wrong_import_is_noticed(file, source):
    assert list(violations(file, source))


def circle(sources):
    """Some modules that import one another in a circle, given the source of each by its name."""
    graph = {
        module: {name if name in sources else name.rpartition(".")[0] for name in imports(source)}
        for module, source in sources.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def test_no_modules_import_one_another_in_a_circle():
    sources = {}
    for path in ENGINE.rglob("*.py"):
        module = ".".join(path.relative_to(ENGINE.parent).with_suffix("").parts)
        sources[module.removesuffix(".__init__")] = path.read_text(encoding="utf-8")
    assert circle(sources) == []


@pytest.mark.parametrize(
    "source",
    [
        "import p.a",
        "from p import a",
        "def f():\n    from p.a import g",
        "if TYPE_CHECKING:\n    from p.a import G",
    ],
)
def test_a_circle_is_noticed(source):
    assert set(circle({"p": "", "p.a": "from p.b import h", "p.b": source})) == {"p.a", "p.b"}


def test_the_kernels_stand_alone():
    sources = (path.read_text(encoding="utf-8") for path in (ROOT / "kernels").rglob("*.py"))
    used = {name.split(".")[0] for source in sources for name in imports(source)}
    assert used - sys.stdlib_module_names == {
        "numpy",
        "scipy",
        "numba",
        "llvmlite",
        "sweepcube_kernels",
    }
