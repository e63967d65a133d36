"""The manual's examples run without a warning, and it names all that is public."""

import doctest
import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer
from matplotlib import pyplot

import sweepcube as sc
from studies import ROOT
from sweepcube import limits
from sweepcube.cli.app import app
from sweepcube.files.sections import Section

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.filterwarnings("error::sweepcube.SweepcubeWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(sh|python)", text_of(p))], ids=lambda p: p.name
)
def test_examples(cli, page):
    shutil.copytree(ROOT / "sweeps", "sweeps")
    names = {}
    for file, language, content in BLOCK.findall(text_of(page)):
        if file:
            Path(file).write_text(content, encoding="utf-8")
        elif language == "python":
            exec(content, names)
        elif language == "sh":
            for line in content.splitlines():
                command, *arguments = shlex.split(line.removeprefix("uv run "), comments=True)
                if command != "pytest":
                    result = cli(*arguments)
                    assert (command, result.returncode) == ("sweepcube", 0), result.stderr
                    assert "warning" not in result.stderr
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        file = page.parent / target if target else page
        assert file.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(file), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_public_name_flag_and_key_is_described():
    manual = "\n".join(map(text_of, PAGES))
    commands = typer.main.get_command(app).commands
    flags = [
        option.opts[0]
        for c in commands.values()
        for option in c.params
        if option.opts[0].startswith("-")
    ]
    sc.Study(model="sir")  # loads the class of every table
    keys = [key for table in Section.__subclasses__() for key in table.model_fields]
    missing = [
        name
        for name in [*sc.__all__, *commands, *flags, *keys]
        if not re.search(rf"([`\[\n]| (?=-)){name}\b", manual)
    ]
    assert len(keys) > 50 and not missing


def test_the_stated_limits_are_the_real_ones():
    stated = text_of(ROOT / "docs" / "limits.md")
    for name in filter(str.isupper, dir(limits)):
        value = getattr(limits, name)
        forms = (
            [f"{value / 2**20:g} MiB"]
            if "BYTES" in name
            else [f"{value:,}", f"{value / 1e6:g} million", f"{value / 1e9:g} billion"]
        )
        assert any(f" {form}" in stated for form in forms), name


@pytest.mark.parametrize(
    "name", [name for name in sc.__all__ if ">>>" in (getattr(sc, name).__doc__ or "")]
)
def test_docstring_examples(name):
    (example,) = doctest.DocTestFinder(recurse=False).find(getattr(sc, name), name, globs={})
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed
