import os
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import pytest

from sweepcube import SweepcubeWarning

ROOT = Path(__file__).parent.parent


def pytest_configure(config):
    # Keeps the user's own cache out of it, yet spares a second test run the compiling.
    os.environ.setdefault("SWEEPCUBE_CACHE_DIR", str(ROOT / ".pytest_cache" / "compiled"))
    os.environ.setdefault("MPLBACKEND", "agg")


@pytest.hookimpl(wrapper=True, trylast=True)
def pytest_runtest_protocol(item):
    """Raise each notice as an error, unless the test expects it or allows its code."""
    allowed = {code for mark in item.iter_markers("allow_notices") for code in mark.args}
    show = warnings.showwarning

    def strict(warning, category, *place):
        if category is not SweepcubeWarning:
            show(warning, category, *place)
        elif warning.code not in allowed:
            raise warning

    with mock.patch.object(warnings, "showwarning", strict):
        return (yield)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run a command in this process, which is much quicker than starting one."""
    from sweepcube.cli.app import main

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["sweepcube", *map(str, arguments)])
        monkeypatch.setattr("signal.signal", lambda *_: None)
        with pytest.raises(SystemExit) as ended:
            main()
        return subprocess.CompletedProcess(arguments, ended.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def public_data():
    """A folder of public data sets that the repository does not carry."""
    folder = Path(os.environ.get("SWEEPCUBE_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set SWEEPCUBE_TEST_DATA to a folder with the public data sets")
    return folder


def pytest_addoption(parser):
    parser.addoption("--rewrite-manual", action="store_true", help="Update its output and figures.")
