"""The manual's examples run without a warning, and it names all that is public."""

import doctest
import inspect
import re
import shlex
import shutil
from decimal import Decimal
from pathlib import Path

import pytest
import typer
from matplotlib import pyplot

import sweepcube as sc
from sweepcube import limits
from sweepcube.cli.app import app
from sweepcube.files.sections import Section
from tests.support.studies import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block may follow the name of the file that it is, or the mark that it is what the last printed.
BLOCK = re.compile(
    r"(?:`(?P<file>[\w.]+)`:\n\n|(?P<mark><!-- printed(?:, within (?P<share>\d+)%)? -->)\n)?"
    r"```(?P<language>\w+)\n(?P<content>.*?)```",
    re.DOTALL,
)
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")


def text_of(page):
    return page.read_text(encoding="utf-8")


def differences(printed, shown, share=1e-5):
    """Another processor may round the last digit otherwise, or make other draws of a posterior."""

    def words(text):
        return re.sub(r"(?<= )#*\+*(?=\s)", "", NUMBER.sub("0", text)).split()  # less the bars

    if words(printed) != words(shown):
        return ["the words"]
    pairs = zip(*(NUMBER.findall(text) for text in (printed, shown)), strict=True)
    numbers = [[Decimal(text.replace(",", "")) for text in pair] for pair in pairs]
    return [
        (new, old)
        for new, old in numbers
        if abs(new - old) > max(Decimal(share) * abs(old), _last_digit(new, old))
    ]


def _last_digit(*numbers):
    exponent = min(number.as_tuple().exponent for number in numbers)
    return Decimal(10) ** exponent if exponent < 0 else 0


def test_a_wrong_number_or_word_would_be_noticed():
    shown = "beta  0.512 [0.4, 0.6]  1,024 runs  ##+\n"
    assert not differences("beta 0.513 [0.4, 0.6] 1,024 runs ###\n", shown)
    for old, new in [("0.512", "0.514"), ("1,024", "1,025"), ("beta", "gamma"), ("0.4", "-0.4")]:
        assert differences(shown.replace(old, new), shown)


def output_of(block, cli, capsys, names):
    if block["language"] == "python":
        exec(block["content"], names)
        return capsys.readouterr().out
    printed = ""
    for line in block["content"].splitlines():
        command, *arguments = shlex.split(line.removeprefix("uv run "), comments=True)
        if command != "pytest":
            result = cli(*arguments)
            assert (command, result.returncode) == ("sweepcube", 0), result.stderr
            assert "warning" not in result.stderr
            printed += result.stdout
    return printed


@pytest.mark.slow
@pytest.mark.filterwarnings("error::sweepcube.SweepcubeWarning")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(sh|python)", text_of(p))], ids=lambda p: p.name
)
def test_examples(cli, capsys, monkeypatch, request, tmp_path, page):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))  # for ArviZ
    shutil.copytree(ROOT / "sweeps", "sweeps")
    names, printed, owed = {}, "", False
    rewrite = request.config.getoption("--rewrite-manual")

    def visit(block):
        nonlocal printed, owed
        assert block["mark"] or not owed, f"the manual does not show this:\n{printed}"
        owed = False
        if block["file"]:
            Path(block["file"]).write_text(block["content"], encoding="utf-8")
        elif block["language"] in ("python", "sh"):
            printed = re.sub(r" +\n", "\n", output_of(block, cli, capsys, names))
            owed = bool(printed) and block["language"] == "python"
        elif block["mark"] and rewrite:
            return f"{block['mark']}\n```text\n{printed}```"
        elif block["mark"]:
            share = int(block["share"]) / 100 if block["share"] else 1e-5
            assert printed and not differences(printed, block["content"], share), printed
        return block[0]

    text = BLOCK.sub(visit, text_of(page))
    pyplot.close("all")
    assert not owed
    if rewrite:
        page.write_text(text, encoding="utf-8")
        for figure in Path().glob("*.png"):
            shutil.copy(figure, ROOT / "docs" / "figures")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        file = page.parent / target if target else page
        assert file.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(file), re.MULTILINE)
            assert anchor in [heading.lower().strip("[]").replace(" ", "-") for heading in headings]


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


PUBLIC = {name: getattr(sc, name) for name in sc.__all__}
PUBLIC |= {
    f"{owner.__name__}.{name}": getattr(owner, name)
    for owner in (sc.Model, sc.Study)
    for name in vars(owner)
    if name[0] != "_" and callable(getattr(owner, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_each_docstring_has_its_arguments_its_result_and_an_example_that_runs(name):
    thing = PUBLIC[name]
    if not name.startswith("Sweepcube"):  # an error or a warning
        signature = inspect.signature(thing)
        assert all(f"{key}: " in thing.__doc__ for key in signature.parameters.keys() - {"self"})
        assert signature.return_annotation is None or "Returns:" in thing.__doc__
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), {}, name, None, None)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    pyplot.close("all")
    assert result.attempted and not result.failed


def test_the_version_to_cite_is_this_one():
    assert f"\nversion: {sc.__version__}\n" in text_of(ROOT / "CITATION.cff")
