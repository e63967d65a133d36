"""[labels], and how models and studies are shown to people."""

import re
import sys
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.design.distributions import FAMILIES
from sweepcube.model.typeset import typeset
from tests.support.figures import AWKWARD, Parsed, drawn, labels
from tests.support.notices import notices
from tests.support.studies import function, save, scalar_model, sir

pytestmark = pytest.mark.allow_notices("sampling-error")
LABELS = {"gamma": {"unit": "1/week"}, "peak_I": "Beds", "time": {"name": "Age", "unit": "days"}}


@pytest.mark.parametrize("path", [None, "cube.nc", "cube.zarr"])
def test_labels_are_attributes_that_plain_xarray_reads(path):
    cube = sc.run(sir(8, labels=LABELS), path)
    for one in [cube, *([xr.open_dataset(path)] if path else [])]:
        assert one.beta.attrs == {"long_name": "Transmission rate", "units": "1/day"}
        assert one.gamma.attrs == {"long_name": "Recovery rate", "units": "1/week"}
        assert (one.peak_I.long_name, one.peak_I.units, one.I.long_name) == (
            "Beds",
            "people",
            "Infected",
        )
        assert one.time.attrs == {"long_name": "Age", "units": "day"} and one.time.dtype == float
    assert sc.open_cube(sc.convert(cube, "copy.zarr")).time.long_name == "Age"


def test_new_labels_do_not_keep_a_cube_from_being_extended():
    small = sc.run(sir(8), "cube.nc").load()
    model = sc.Model.load("sir").replace(labels={"I": "Ill"})
    large = sc.run(sir(16, model=model, labels=LABELS), "cube.nc")
    assert large.I.long_name == "Ill" and large.isel(run=slice(32)).equals(small)


def test_labels_reach_plots_and_tables(cli):
    cube = sc.run(sir(32, labels=LABELS), "cube.nc")
    axes = drawn(cube, output="peak_I", x="gamma")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Recovery rate (1/week)", "Beds (people)")
    axes = drawn(sc.sobol(cube, "peak_I"), labels={"beta": "Contacts"})
    assert sorted(labels(axes.get_yticklabels())) == ["Contacts", "Recovery rate"]
    assert drawn(sc.sobol(cube, "I")).get_xlabel() == "Age (days)"
    assert re.search(r"\ngamma .* Recovery rate\n", cli("sobol", "cube.nc").stdout)
    assert "Recovery" not in cli("sobol", "cube.nc", "--format", "csv").stdout


def test_a_label_for_no_name_is_noticed_but_a_changed_model_just_loses_it():
    with pytest.raises(sc.SweepcubeError, match=r"\[labels\] betta.*Did you mean 'beta'"):
        sc.Study(**sir(labels={"betta": "x"}))
    with pytest.raises(sc.SweepcubeError, match="Did you mean 'unit'"):
        sc.Study(**sir(labels={"beta": {"units": "x"}}))
    with notices("unused-label") as said:
        sc.Model(**scalar_model("-decay * y", 1, decay=1), labels={"decai": "x"})
    assert "Did you mean 'decay'" in said["unused-label"]
    keys = {**sc.Model.load("sir").to_dict(), **scalar_model("-k * y", 1, k=1)}
    assert list(sc.Model(**{**keys, "define": None, "epidemic": None}).to_dict()["labels"]) == [
        "time"
    ]


@pytest.mark.parametrize("text", AWKWARD)
@pytest.mark.slow
def test_a_label_stays_text(text):
    study = sc.Study(**sir(16, labels={"beta": {"name": text, "unit": text}, "I": text}))
    page = Parsed(sc.report(sc.run(study)))
    assert "script" not in [tag for tag, _ in page.tags] and text[:6] in page.text
    assert "<script" not in study._repr_html_() + study.model.replace(name=text)._repr_html_()


def read_aloud(element):
    """MathML as one line of text, with its layout spelled out."""
    parts = [read_aloud(child) for child in element]
    forms = {"mfrac": "{{{}}}/{{{}}}", "msup": "{}^{{{}}}", "msub": "{}_{}", "msqrt": "√{{{}}}"}
    if element.tag in forms:
        return forms[element.tag].format(*parts)
    return " " if element.tag == "mspace" else (element.text or "") + "".join(parts)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("Lambda - beta * S * I / N - mu_E * E", "Λ−{β S I}/{N}−μ_E E"),
        ("-(a + b) * x", "−(a+b) x"),
        ("a - (b - c)", "a−(b−c)"),
        ("a - (-b * c)", "a−(−b c)"),
        ("a * -b", "a (−b)"),
        ("(-a)**2 - a**(b + 1)", "(−a)^{2}−a^{b+1}"),
        ("(a / b)**2", "({a}/{b})^{2}"),
        ("(a * b)**2", "(a b)^{2}"),
        ("x * 2 * 3e-5", "x⋅2⋅3×10^{−5}"),
        ("1e10 * x**2e-7", "10^{10}⋅x^{2×10^{−7}}"),
        ("contact * f0 * sqrt(x)", "contact⋅f_0 √{x}"),
        ("(I > 100) * k + log(abs(x))", "[I>100] k+ln(|x|)"),
        ("(a < b) + 1", "[a<b]+1"),
        ("where(t < 3, 1, a)", "{1if t<3aotherwise"),
        ("sum(C @ (I / N), age) + N[old]", "∑age(C∗{I}/{N})+N_old"),
        ("x * (C @ y)", "x (C∗y)"),
    ],
)
def test_formulas_keep_their_meaning_when_typeset(formula, expected):
    assert read_aloud(ElementTree.fromstring(f"<p>{typeset(formula)}</p>")) == expected


def test_a_notebook_shows_equations_and_ranges():
    events = [{"when": "y < 0.5", "delay": 2, "set": {"k": "k / 2"}}]
    model = sc.Model(**scalar_model("-k * y", 1, 0.8, k=1), events=events)
    study = sc.Study(
        model=model, vary={"k": {"dist": "lognormal", "mu": 0, "sigma": 1}}, time={"end": 5}
    )
    for shown in (model, study):
        text = read_aloud(ElementTree.fromstring(shown._repr_html_()))
        assert "D^{0.8} y=−k y" in text
    assert "median 1; 95% lies from 0.1409 to 7.099" in study._repr_html_()
    assert "after a delay of" in model._repr_html_() and "from 0 to 5" in study._repr_html_()
    assert "<mfrac>" in sc.Study(model="sir")._repr_html_().split("</tr>")[0]  # its order is 1


@pytest.mark.parametrize("family", FAMILIES)
def test_every_distribution_has_its_words(family):
    values = {"low": 2, "high": 9, "mode": 3, "mean": 5}
    entry = {"dist": family, **{key: values.get(key, 0.5) for key in FAMILIES[family].required}}
    text = sc.Study(**function({"y": "x"}, {"x": entry}, {}))._repr_html_()
    assert family == "lognormal" or all(f" {entry[key]}" in text for key in entry if key != "dist")


def test_progress_in_a_notebook_needs_no_widgets(monkeypatch, capsys):
    lines = []
    handle = SimpleNamespace(update=lambda data, raw: lines.append(data["text/plain"]))
    shell = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=None))
    monkeypatch.setitem(sys.modules, "IPython", shell)
    monkeypatch.setitem(
        sys.modules, "IPython.display", SimpleNamespace(display=lambda *_, **__: handle)
    )
    sc.run(sir(8), progress=True)
    assert "0% 0 of 32 runs" in lines[0] and "100% 32 of 32 runs" in lines[-1]
    assert capsys.readouterr().err == ""


@pytest.mark.slow
def test_a_tiny_p_value_is_not_zero(cli):
    cli("run", save(sir(4096, "lhs", outputs={"R0": "R0"})))
    assert (sc.prcc("study.nc").p_value > 0).all() and "< 1e-300" in cli("prcc", "study.nc").stdout
