"""SBML import, against libRoadRunner."""

from pathlib import Path

import libsbml
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweepcube as sc
from sweepcube.cube.store.identity import Identity
from sweepcube.cube.stored_study import StoredStudy
from sweepcube.files.toml import read_toml
from sweepcube.model.equivalence import computes_the_same
from sweepcube.model.model import system_of
from tests.support.notices import notices
from tests.support.sbml_files import Builder, bare


def compare(path, end, **values):
    """Every species, as its id stands in the mathematics, against a run of the changed file."""
    roadrunner = pytest.importorskip("roadrunner")
    document = libsbml.readSBMLFromFile(str(path))
    for name, value in values.items():
        document.getModel().getParameter(name).setValue(value)
    species = list(document.getModel().getListOfSpecies())
    runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-11, 1e-16
    runner.integrator.maximum_time_step, runner.integrator.maximum_num_steps = 0.1, 10**6
    columns = [s.getId() if s.getHasOnlySubstanceUnits() else f"[{s.getId()}]" for s in species]
    expected = np.array(runner.simulate(0, end, end + 1, columns))
    found = sc.simulate(
        path, end, save_every=1, parameters=values, outputs=[s.getId() for s in species]
    )
    for one, column in zip(species, expected.T, strict=True):
        np.testing.assert_allclose(
            found[one.getId()],
            column,
            rtol=1e-5,
            atol=1e-9 * abs(column).max(),
            err_msg=one.getId(),
        )


@pytest.mark.slow
@pytest.mark.parametrize("number", [955, 957, 982])
@pytest.mark.parametrize("varied", [False, True])
def test_biomodels(public_data, number, varied):
    (path,) = public_data.glob(f"sbml/*{number}*.xml")
    document, generator = libsbml.readSBMLFromFile(str(path)), np.random.default_rng(number)
    own = {p.getId() for p in document.getModel().getListOfParameters()}
    parameters = sc.Model.load(path).parameters.items()
    values = {
        name: value * generator.uniform(0.8, 1.2)
        for name, value in parameters
        if name in own and varied
    }
    compare(path, 100, **values)


def rules_and_functions(b):
    b.make("FunctionDefinition", Id="hill", Math="lambda(x, beta, x^2 / (beta^2 + x^2))")
    b.make("FunctionDefinition", Id="damped", Math="lambda(beta, x, 1 - hill(beta, x))")
    b.parameter("alarm", 0, rate="0.1 * (hill(I, 50) - alarm)")
    b.parameter("season", rule="piecewise(1, time < 10.5, 0.2, time < 20.5 && alarm > 0, 2)")
    b.species("W", BoundaryCondition=True)
    b.make("AssignmentRule", Variable="W", Math="infect + rateOf(S) + season")
    b.reaction("wane", {"R": 1}, {"S": 0.5}, "0.05 * season * damped(alarm, 0.3) * R")


def initial_assignments(b):
    b.parameter("N", rule="town * (S + I) + R + time")
    b.parameter("scaled", start="N * beta")
    b.parameter("S_init", 7)
    b.make("InitialAssignment", Symbol="S", Math="1e6 * beta - I + S_init")
    b.species("fixed", InitialAmount=3, Constant=True, BoundaryCondition=True)
    b.reaction("inflow", {"fixed": 1}, {"S": 1}, "scaled * fixed")


def growing_compartment(b):
    b.model.getCompartment("town").setConstant(False)
    b.make("RateRule", Variable="town", Math="0.01 * town")
    b.event("time >= 7.5", I="I + 4")


def events(b):
    b.parameter("day", 12.5)
    b.parameter("leak", start="10 * beta")
    b.reaction("leave", {"S": 1}, {}, "leak * S")
    b.event("time >= day", S="S / 2", R="R + S", beta="2 * beta")
    b.event("2 * time > 41 && time < 30 && day > 1", I="I + time")
    b.event("time >= 5 && day < 0", I="0")
    b.event("time >= 0", I="2 * I")
    b.event("time > 3", delay="day / 10", early=False, I="I + 1")
    if b.model.getLevel() == 3:
        b.event("time >= 0", held=False, R="50")


def triggers_on_states(b):
    b.parameter("contact", 1)
    b.parameter("seen", 0)
    b.reaction("wane", {"R": 1}, {"S": 0.5}, "0.2 * contact * R")
    b.event("I > 100", delay="2", contact="contact / 2", seen="I")
    b.event("seen > 50", R="R + seen")
    b.event("I > 150", delay="I / 100", early=False, I="I / 2")
    b.event("sin(time) > 0.9", delay="9.1", S="S + I / 10")


def priorities_and_persistence(b):
    b.event("I > 60", priority="1", S="S / 2")
    b.event("I > 60", priority="R", early=False, S="S + 50")
    b.event("I > 60 && S > 300", priority="0", persistent=False, R="0")
    b.event("I > 20 && I < 30", delay="5", persistent=False, R="1000")
    b.event("I > 1", held=False, I="I + 1")
    b.event("I > 1", I="0")


def conversion_and_stoichiometry(b):
    b.parameter("factor", 0.9)
    b.model.getParameter("factor").setConstant(True)
    b.model.getSpecies("R").setConversionFactor("factor")
    b.model.getReaction("infect").getProduct(0).setId("count")
    b.make("InitialAssignment", Symbol="count", Math="2 + beta")


def every_function(b):
    names = "sin cos tan sec csc cot sinh cosh tanh sech csch coth"
    names += " arcsin arccos arctan arcsinh arctanh arccot arcsech exp ln log10 sqrt abs ceil floor"
    texts = [f"{name}(x)" for name in names.split()]
    texts += [
        "arccosh(1 + x)",
        "arcsec(1 + x)",
        "root(3, x)",
        "log(2, x)",
        "factorial(3)",
        "min(x, 1, 0.4)",
        "max(x, 0.4)",
    ]
    texts += [
        "rem(7.5, 2)",
        "quotient(7, 2)",
        "exponentiale * pi",
        "avogadro / 1e23",
        "-x^2 - (x - 1) / (x / 3)",
        "2.5e-3",
    ]
    texts += [
        f"piecewise(1, {c}, 0)"
        for c in (
            "xor(x > 0.4, x > 0.5)",
            "!(x == 1) || false",
            "implies(x > 0.4, x != 3)",
            "lt(0.3, x, 0.5)",
        )
    ]
    b.parameter("x", rule="0.213 + time / 100")
    for i, text in enumerate(texts):
        b.species(f"f{i}", BoundaryCondition=True)
        b.make("AssignmentRule", Variable=f"f{i}", Math=text)


@pytest.mark.parametrize(
    ("feature", "level"),
    [
        (rules_and_functions, (3, 2)),
        pytest.param(initial_assignments, (3, 1), marks=pytest.mark.slow),
        pytest.param(initial_assignments, (2, 4), marks=pytest.mark.slow),
        pytest.param(growing_compartment, (3, 2), marks=pytest.mark.slow),
        (events, (3, 2)),
        (events, (2, 4)),
        (triggers_on_states, (3, 2)),
        (triggers_on_states, (2, 4)),
        pytest.param(priorities_and_persistence, (3, 2), marks=pytest.mark.slow),
        (conversion_and_stoichiometry, (3, 2)),
        (every_function, (3, 2)),
    ],
)
def test_features_of_the_specification(feature, level):
    builder = Builder(*level)
    feature(builder)
    compare(builder.save(), 40)
    compare("model.xml", 40, beta=0.0007)
    sc.Model.load("model.xml").save("saved.toml")
    saved, read = (system_of(sc.Model.load(name)) for name in ("saved.toml", "model.xml"))
    assert saved.declared_flows and computes_the_same(saved, read, {})
    one, other = sc.simulate("saved.toml", 40), sc.simulate("model.xml", 40)
    xr.testing.assert_allclose(one, other, rtol=1e-11, atol=0)


def test_initial_assignments_and_local_parameters_follow_each_run():
    builder = Builder()
    initial_assignments(builder)
    vary = {
        "beta": {"values": [1e-3, 2e-3]},
        "I_init": {"values": [1, 5]},
        "recover_gamma": {"values": [0]},
    }
    cube = sc.run(
        {
            "model": builder.save(),
            "vary": vary,
            "time": {"end": 1},
            "outputs": {"S0": "at(S, 0)", "R": "final(R)"},
        }
    )
    np.testing.assert_allclose(cube.S0, 1e6 * cube.beta - cube.I_init + 7)
    assert (cube.R == 2).all()


def test_a_compartment_with_no_size_has_the_size_1():
    builder = Builder()
    builder.model.getCompartment("town").unsetSize()
    with notices("compartment-size"):
        assert sc.Model.load(builder.save()).parameters["town"] == 1


def test_an_id_that_has_a_meaning_here_is_renamed():
    builder = Builder()
    builder.parameter("t", 3)
    builder.parameter("x", rule="t * time")
    with notices("renamed-id"):
        assert sc.simulate(builder.save(), 2, outputs=["x"]).x[-1] == 6


@pytest.mark.slow
def test_it_can_be_given_a_caputo_order_and_saved(cli):
    assert cli("convert", Builder().save(), "--order", 0.8).stdout.strip() == "model.toml"
    own = {
        "order": 0.8,
        "initial": {"S": 490, "I": 10},
        "equations": {"S": "-0.001 * S * I", "I": "0.001 * S * I - 0.1 * I"},
    }
    expected = sc.simulate(own, 40, step=0.02).I
    np.testing.assert_allclose(sc.simulate("model.toml", 40, step=0.02).I, expected, rtol=1e-11)
    np.testing.assert_allclose(
        sc.simulate("model.xml", 40, parameters={"order": 0.8}, step=0.02).I, expected, rtol=1e-11
    )


def with_package(b):
    b.document.enablePackage(libsbml.QualExtension.getXmlnsL3V1V1(), "qual", True)
    b.document.setPackageRequired("qual", True)


def annotated(b, name, text, kind, definition):
    tag = f'<{kind} xmlns="http://sbml.org/annotations/{kind}" definition="{definition}"/>'
    b.make("FunctionDefinition", Id=name, Math=text).setAnnotation(tag)


def random_draw(b):
    annotated(b, "draw", "lambda(m, s, m)", "distribution", "http://example.org/normal")
    b.parameter("x", rule="draw(1, 2)")


def test_timed_events_that_a_sweep_brings_together_read_the_values_before_both():
    b = bare()
    b.parameter("x", 0, rate="a")
    b.parameter("a", 1)
    b.parameter("T", 2)
    b.event("time >= 1", a="0")
    b.event("time >= T", x="x + 10 * a")
    study = {"model": b.save(), "vary": {"T": {"values": [0.5, 1, 2]}}, "time": {"end": 3}}
    np.testing.assert_allclose(sc.run(study).final_x, [11, 11, 1])


def test_copasis_functions_and_layout_in_level_2():
    b = bare(2, 4)
    body = "lambda(a, b, piecewise(a, a >= b, b))"
    annotated(b, "larger", body, "function", "http://sbml.org/annotations/function/max")
    annotated(b, "slope", "lambda(a, NaN)", "symbols", "http://en.wikipedia.org/wiki/Derivative")
    b.parameter("x", 1, rate="-larger(x, 0.1)")
    b.parameter("square", rule="x^2")
    b.parameter("v", rule="slope(square)")
    layout = f'xmlns:layout="{libsbml.LayoutExtension.getXmlnsL3V1V1()}" layout:required="false"'
    text = Path(b.save()).read_text().replace("<sbml ", f"<sbml {layout} ")
    Path("model.xml").write_text(text)
    run = sc.simulate("model.xml", 2, outputs=["v"])
    np.testing.assert_allclose(run.v, -2 * np.exp(-2 * run.time), rtol=1e-6)


def test_an_event_without_states_and_one_at_an_instant_with_a_rate():
    b = bare()
    b.parameter("p", 1)
    b.event("time == 1", p="5")
    assert list(sc.simulate(b.save(), 2, save_every=0.5).p) == [1, 1, 5, 5, 5]
    b.parameter("x", 1, rate="-x")
    b.parameter("q", 0)
    b.event("time == 1.5 || x < 0", q="rateOf(x)")
    assert sc.simulate(b.save(), 2, outputs=["q"]).q[-1] == pytest.approx(-np.exp(-1.5))


def test_a_new_size_keeps_amounts_and_a_delayed_concentration_meets_the_new_size():
    b = bare()
    b.model.getCompartment("town").setConstant(False)
    for name in "ABCD":
        b.species(name, InitialConcentration=1, BoundaryCondition=True)
    b.make("RateRule", Variable="C", Math="1")
    b.event("time >= 1", town="8", B="3")
    b.event("time >= 0.5", delay="1", D="town")
    last = sc.simulate(b.save(), 2, outputs=list("ABD")).isel(time=-1)
    np.testing.assert_allclose([last[name] for name in "ABCD"], [1 / 4, 3 / 4, 2 / 4 + 1, 2])


def test_a_constant_keeps_the_first_value_of_what_an_event_sets():
    b = bare()
    b.parameter("k", 1)
    b.parameter("x", start="2 * k", rate="first")
    b.parameter("first", start="x")
    b.event("time >= 1", k="5")
    assert sc.simulate(b.save(), 2).x[-1] == pytest.approx(6)


@pytest.mark.parametrize("case", ["00935", "01165", "01269", "01505", "01757", "01779"])
def test_cases_of_the_sbml_test_suite(public_data, case):
    stem = public_data / "sbml-suite" / case / case
    expected = pd.read_csv(f"{stem}-results.csv", index_col=0, skipinitialspace=True)
    model, end = sc.Model.load(f"{stem}-sbml-l3v2.xml"), expected.index[-1]
    run = sc.simulate(model, end, save_every=end / (len(expected) - 1), outputs=list(expected))
    for name, column in expected.items():
        found = run[name] * run.C1 if name == "S1" and "C1" in expected else run[name]  # an amount
        np.testing.assert_allclose(found, column, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda b: b.make("AlgebraicRule", Math="S - 1"), "algebraic rules"),
        (lambda b: b.make("Constraint", Math="S > 0"), "constraints"),
        (lambda b: b.model.getReaction(0).setFast(True), "fast reactions"),
        (lambda b: b.parameter("past", rule="delay(S, 1)"), "'delay'"),
        (lambda b: b.event("I == 50", beta="0"), "only for an instant"),
        (random_draw, "only an annotation defines, such as 'draw'"),
        (with_package, "package 'qual'"),
        (lambda b: b.model.getParameter("beta").unsetValue(), "'beta' has no value"),
        (lambda b: b.model.getReaction(0).unsetKineticLaw(), "no kinetic law"),
        (lambda b: (b.parameter("u", rule="v"), b.parameter("v", rule="u")), "cyclic"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(change, expected):
    builder = Builder(3, 1)
    change(builder)
    with pytest.raises(sc.SweepcubeError, match=rf"model\.xml: .*{expected}"):
        sc.Model.load(builder.save())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('<!DOCTYPE x [<!ENTITY a "b">]><x>&a;</x>', "DOCTYPE"),
        ("<sbml><model>", "not valid XML"),
        ("<html/>", "not valid SBML"),
        ("<a>" * 5000 + "</a>" * 5000, "nested"),
    ],
    ids=range(4),
)
def test_other_xml(text, expected):
    Path("model.xml").write_text(text)
    with pytest.raises(sc.SweepcubeError, match=expected):
        sc.Model.load("model.xml")


def test_reactions_are_flows_with_their_stoichiometry():
    b = Builder()
    b.species("food", InitialAmount=1, BoundaryCondition=True)
    b.reaction("pair", {"S": 2, "food": 1}, {"S": 1, "R": 3}, "0.5 * S")
    model = sc.Model.load(b.save())
    model.save("model.toml")
    assert read_toml("model.toml")["flows"] == {
        "infect": "(1 / town) S + (1 / town) I -> (2 / town) I: town * beta * S * I",
        "recover": "(1 / town) I -> R: town * recover_gamma * I",
        "pair": "(2 / town) S -> (1 / town) S + 3 R: 0.5 * S",
    }
    for form in (model, sc.Model.load("model.toml")):
        ends = [(flow.sources, flow.targets) for flow in system_of(form).declared_flows]
        assert ends == [(["S"], ["I"]), (["I"], ["R"]), (["S"], ["R"])]
        assert form.states == ["S", "I", "R", "food"]


def test_a_model_has_the_digest_that_unfinished_sweeps_of_0_2_0_hold():
    study = sc.Study(model=Builder().save(), vary={"order": [0.5, 1]})
    digests = Identity.of(StoredStudy(study.to_dict())).digests
    assert digests["model"].startswith("e7bb4d20bfadf41a")
