"""SBML models that are built from submodels."""

from pathlib import Path

import libsbml
import numpy as np
import pytest

import sweepcube as sc
from tests.support.sbml_files import bare


def composite():
    b = bare(3, 1)
    b.model.setId("whole")
    b.document.enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True)
    b.document.setPackageRequired("comp", True)
    return b


def add_submodel(b, name, of, parent=None, **keys):
    return b.make("Submodel", (parent or b.model).getPlugin("comp"), Id=name, ModelRef=of, **keys)


def add_external(b, source, name="outside"):
    b.make("ExternalModelDefinition", b.document.getPlugin("comp"), Id=name, Source=source)
    add_submodel(b, "part", name)
    return b


def decay():
    """x = exp(-k t), and it is refilled whenever it has halved."""
    b = bare(3, 1)
    b.model.setId("decay")
    b.parameter("k", 1)
    b.parameter("x", 1, rate="-k * x")
    b.event("x < 0.5", x="1")
    return b


def sawtooth(rate, times):
    return np.exp(-(rate * times % np.log(2)))


def test_submodels_with_a_replaced_parameter_and_their_own_time():
    b, inner = composite(), decay()  # a model is freed with its document
    b.document.getPlugin("comp").addModelDefinition(libsbml.ModelDefinition(inner.model))
    b.parameter("shared", 3)
    b.parameter("slower", 4)
    add_submodel(b, "a", "decay")
    add_submodel(b, "b", "decay", TimeConversionFactor="slower")
    plugin = b.model.getParameter("shared").getPlugin("comp")
    b.make("ReplacedElement", plugin, SubmodelRef="a", IdRef="k")
    run = sc.simulate(b.save(), 5, parameters={"shared": 2})
    np.testing.assert_allclose(run.a__x, sawtooth(2, run.time), rtol=1e-6)
    np.testing.assert_allclose(run.b__x, sawtooth(1 / 4, run.time), rtol=1e-6)


def test_external_models_are_found_beside_the_file_that_names_them():
    Path("models/más partes").mkdir(parents=True)
    text = libsbml.writeSBMLToString(decay().document).replace("UTF-8", "UTF-16")
    Path("models/más partes/decay.xml").write_text(text, encoding="utf-16")
    middle = libsbml.writeSBMLToString(add_external(composite(), "file:decay.xml").document)
    Path("models/más partes/middle.xml").write_text(middle, encoding="utf-8")
    top = add_external(composite(), "m%C3%A1s%20partes/middle.xml").save("models/top.xml")
    run = sc.simulate(top, 2)
    np.testing.assert_allclose(run.part__part__x, sawtooth(1, run.time), rtol=1e-6)


@pytest.mark.parametrize(
    "source", ["../decay.xml", "%2E%2E/decay.xml", "{here}/decay.xml", "file://{here}/decay.xml"]
)
def test_a_file_outside_the_folder_is_not_opened(source):
    decay().save("decay.xml")
    Path("inner").mkdir()
    b = add_external(composite(), source.format(here=Path.cwd().as_posix()))
    with pytest.raises(sc.SweepcubeError, match="not a relative path within this file's folder"):
        sc.Model.load(b.save("inner/top.xml"))


@pytest.mark.parametrize("source", ["unknown://nowhere/decay.xml", "urn:example:decay.xml"])
def test_an_address_is_not_followed(source):
    decay().save("decay.xml")
    with pytest.raises(sc.SweepcubeError, match="no other is opened"):
        sc.Model.load(add_external(composite(), source).save())


def doubling(b):
    plugin = b.document.getPlugin("comp")
    for level in range(30):
        definition = b.make("ModelDefinition", plugin, Id=f"level{level}")
        for name in "ab" if level else "":
            add_submodel(b, name, f"level{level - 1}", definition)
    add_submodel(b, "part", "level29")


def dangling(b):
    add_external(b, decay().save("decay.xml"))
    b.parameter("shared", 3)
    plugin = b.model.getParameter("shared").getPlugin("comp")
    b.make("ReplacedElement", plugin, SubmodelRef="part", IdRef="absent")


def algebraic(b):
    inner = decay()
    inner.make("AlgebraicRule", Math="k - 1")
    add_external(b, inner.save("decay.xml"))


def with_entity(b):
    Path("entity.xml").write_text('<!DOCTYPE x [<!ENTITY a "b">]><x>&a;</x>')
    add_external(b, "entity.xml")


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda b: add_submodel(b, "part", "other"), "has no model 'other'"),
        (lambda b: add_submodel(b, "part", "whole"), "contains itself"),
        (lambda b: add_external(b, "model.xml"), "contains itself"),
        (lambda b: add_external(b, "lost.xml"), r"lost\.xml: there is no such file"),
        (doubling, "over 200,000 elements"),
        (dangling, "cannot be put together: .*absent"),
        (algebraic, "algebraic rules"),
        (with_entity, r"entity\.xml: .*DOCTYPE"),
    ],
)
def test_refusals(change, expected):
    b = composite()
    change(b)
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.Model.load(b.save())
