"""Compiled code on disk. Each case needs fresh processes."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from sweepcube.compile.code import is_compiled, program_address
from sweepcube.compile.helpers import compiling_ahead
from sweepcube_kernels.simd.program import Tape
from tests.support.studies import save, wait_until

SCRIPT = """
import json, sys
from numba.core import event
from sweepcube_kernels import machine_code
import sweepcube as sc

programs, compile_program = [], machine_code.compile_program
machine_code.compile_program = lambda *a: programs.append(1) or compile_program(*a)
with event.install_recorder("numba:compile") as recorder:
    cube = sc.run(json.loads(sys.argv[1]))
print(json.dumps([len(recorder.buffer) + len(programs), cube.y.values.tolist()]))
"""
FUNCTION = {"model": {"parameters": {"x": 3}, "define": {"y": "x * x"}}}


def start(study, cache, before="", **environment):
    variables = {**os.environ, "SWEEPCUBE_CACHE_DIR": str(cache), **environment}
    command = [sys.executable, "-c", before + SCRIPT, json.dumps(study)]
    return subprocess.Popen(command, env=variables, stdout=subprocess.PIPE)


def finish(process):
    """The number of things compiled, and the result."""
    output, _ = process.communicate(timeout=200)
    assert process.returncode == 0
    return json.loads(output)


@pytest.mark.slow
def test_a_second_process_compiles_nothing_even_with_other_numbers():
    def study(vary, order, end, step, day):
        return {
            "model": "seitrv_caputo",
            "parameters": {"order": order},
            "vary": vary,
            "design": {"kind": "lhs", "n": 4},
            "time": {"end": end},
            "solver": {"step": step},
            "outputs": {"y": f"at(I, {day})"},
        }

    assert finish(start(study({"f0": [1e-8, 3e-8]}, 0.8, 50, 0.1, 20), "cache"))[0] > 0
    changed = study({"r": [1e-5, 1e-4], "I_init": [1, 9]}, 0.6, 90, 0.05, 35)
    assert finish(start(changed, "cache"))[0] == 0


@pytest.mark.slow
def test_of_several_processes_on_an_empty_cache_each_entry_is_compiled_once():
    alone = finish(start(FUNCTION, "alone"))[0]
    results = [finish(process) for process in [start(FUNCTION, "cache") for _ in range(3)]]
    assert [values for _, values in results] == [[9]] * 3
    assert sum(compiled for compiled, _ in results) == alone


@pytest.mark.slow
def test_a_damaged_cache_is_mended():
    finish(start(FUNCTION, "cache"))
    first, second = Path("cache").glob("*.bin")
    first.write_bytes(first.read_bytes()[:100])
    content = bytearray(second.read_bytes())
    content[len(content) // 2] ^= 1
    second.write_bytes(content)
    compiled, values = finish(start(FUNCTION, "cache"))
    assert compiled > 0 and values == [9]
    assert finish(start(FUNCTION, "cache")) == [0, [9]]


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_still_works_and_is_named(capfd):
    Path("file").touch()  # unlike permissions, this stops root too
    watched = "import sweepcube.compile.announcement as notice; notice._listeners = 1"
    assert finish(start(FUNCTION, "file/cache", watched))[1] == [9]
    assert "cannot be written. Set SWEEPCUBE_CACHE_DIR" in capfd.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(("order", "exact"), [(1, 0.36787944), (0.5, 0.42758358)])
def test_a_generic_processor_gives_right_answers(order, exact):
    study = {
        "model": {"order": order, "initial": {"x": 1}, "equations": {"x": "-x"}},
        "time": {"end": 1},
        "solver": {"step": 1e-4},
        "outputs": {"y": "exp(log(final(x)))"},
    }
    cache = os.environ["SWEEPCUBE_CACHE_DIR"]
    _, values = finish(start(study, cache, NUMBA_CPU_NAME="generic"))
    assert values == pytest.approx([exact], abs=2e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        "del compiler.CompileResult._rebuild",
        "del codegen.CPUCodeLibrary.serialize_using_object_code",
    ],
)
def test_a_numba_without_its_private_methods_gives_the_answer_and_a_warning(capfd, change):
    before = f"from numba.core import codegen, compiler; {change}"
    assert finish(start(FUNCTION, "cache", before))[1] == [9]
    assert capfd.readouterr().err.count("cannot be stored with Numba") == 1


@pytest.mark.slow
def test_a_newer_numba_compiles_helpers_in_its_own_way():
    before = "import numba; numba.version_info = numba.version_info._replace(short=(9, 0))\n"
    before += "from sweepcube_kernels import pipeline; del pipeline._Helper, pipeline._Kernel"
    assert finish(start(FUNCTION, "cache", before))[1] == [9]


@pytest.mark.slow
def test_a_command_says_once_that_it_compiles():
    command = [sys.executable, "-m", "sweepcube", "run", save(FUNCTION), "--overwrite"]
    variables = {**os.environ, "SWEEPCUBE_CACHE_DIR": "cache"}
    said = [subprocess.run(command, env=variables, capture_output=True).stderr for _ in range(2)]
    assert [text.count(b"Compiling") for text in said] == [1, 0]


def test_another_process_compiles_a_long_program(monkeypatch):
    monkeypatch.setenv("SWEEPCUBE_CACHE_DIR", "cache")
    monkeypatch.setattr("dask.system.cpu_count", lambda: 2)
    tape = Tape((("state", 0), *(("add", i, 0) for i in range(3000))), ((0, 3000),))
    with compiling_ahead([tape], 8) as helped:
        assert helped
        wait_until(lambda: is_compiled(tape, 8))
    monkeypatch.delattr("sweepcube_kernels.machine_code.compile_program")
    assert program_address(tape, 8)
