"""The flows that are found in equations."""

import numpy as np
import pytest

import sweepcube as sc
from sweepcube.expr.numeric import evaluate
from sweepcube.model.flows import net_rates
from sweepcube.model.model import system_of

PARAMETERS = {"b": 0.3, "g": 0.1, "mu": 0.01, "ve": 0.8, "k": 0.4, "shed": 0.001, "off": 0}
START = {"S": 0.6, "V": 0.3, "I": 0.05, "R": 0.05}


def system(initial=START, infected=("I",), **equations):
    keys = {"parameters": PARAMETERS, "initial": initial, "epidemic": {"infected": list(infected)}}
    return system_of(sc.Model(**keys, equations=equations))


def routes(system):
    return {f"{a}>{b}" for flow in system.flows for a in flow.sources for b in flow.targets}


@pytest.mark.parametrize(
    "equations",
    [
        {"S": "-b*S*I", "V": "-(1 - ve)*b*V*I", "I": "b*I*(S + (1 - ve)*V) - g*I"},
        {"S": "-b*S*I", "V": "ve*b*V*I - I*V*b", "I": "I*(b*(S + V) - g) - ve*b*V*I"},
        {"S": "-0.3*S*I + R - R", "V": "-0.06*I*V", "I": "S/(1/I)*0.3 + 0.06*V*I - I/10"},
        {
            "S": "where(t > 500, -b*S*I, 0)",
            "V": "-exp(-(t - 900)^2)*V*I",
            "I": "where(t > 500, b*S*I - g*I, -g*I) + exp(-(t - 900)^2)*V*I",
        },
    ],
)
def test_the_flows_do_not_depend_on_the_spelling(equations):
    found = system(**equations, R="0.1*I" if "0.3" in equations["S"] else "g*I")
    assert {"S>I", "V>I", "I>R"} <= routes(found)
    assert not routes(found) & {"S>V", "V>S", "I>S", "I>V"}
    point = {**PARAMETERS, **START}
    for time in (0, 900):
        rebuilt = [net_rates(found.flows)[state] for state in found.states]
        np.testing.assert_allclose(
            evaluate(rebuilt, point, time), evaluate([*found.rates.values()], point, time), 0, 1e-15
        )


@pytest.mark.parametrize("incidence", ["b*S*I*(1 - k*I)", "S*(1 - exp(-b*I))", "b*S*I*(1 - k*R)"])
def test_new_infections_are_found_whole(incidence):
    start = {"S": 0.9, "I": 0.05, "R": 0.05}
    found = system(start, S=f"k*I - {incidence}", I=f"{incidence} - (k + g)*I", R="g*I")
    (inflow,) = evaluate([found.epidemic.new_infections["I"]], {**PARAMETERS, **start})
    expected = eval(incidence, {"exp": np.exp}, {**PARAMETERS, **start})
    assert inflow == pytest.approx(expected, rel=1e-13)


def test_shedding_and_counting_are_no_moves():
    found = system(
        {"S": 99, "E": 0, "I": 1, "W": 1e4, "C": 1},
        ("E", "I", "W"),
        S="-b*S*W",
        E="b*S*W - k*E",
        I="k*E - g*I",
        W="shed*I - W",
        C="k*E",
    )
    assert routes(found) == {"S>E", "E>I"}


def test_implicit_susceptibles_need_their_new_infections_declared():
    with pytest.raises(sc.SweepcubeError, match="new_infections"):
        system({"I": 0.1}, I="b*(1 - I)*I - g*I")


@pytest.mark.parametrize(
    ("lost", "gained"),
    [
        ("1 - k*(I > 2*g)", "1 - (100*I/(g*2) >= 100)*k"),
        ("where(g < t < g + ve, k, 1)", "1 - (1 - k)*(not t <= g)*(t - ve < g)"),
        ("1 - k*(I > g or t > ve)", "where(I <= g and t <= ve, 1, 1 - k)"),
        ("min(k + I, g + R)", "min(R + g, I + k)"),
        ("1 + floor(t/7 + k)", "floor(k + t/7) + 1"),
    ],
)
def test_the_two_ends_of_a_flow_may_spell_a_switch_differently(lost, gained):
    start = {"S": 0.9, "I": 0.05, "R": 0.05}
    found = system(start, S=f"-b*S*I*({lost})", I=f"b*S*I*({gained}) - g*I", R="g*I")
    assert "S>I" in routes(found)
    assert all(flow.sources and flow.targets for flow in found.flows)


def test_a_pulse_between_two_steps_is_a_flow():
    doses = "k*S*((t > 300) - (t > 301))"
    found = system(S=f"-b*S*I - {doses}", V=doses, I="b*S*I - g*I", R="g*I")
    assert "S>V" in routes(found)


def test_a_flow_that_needs_nobody_infected_is_no_new_infection():
    start = {"S": 0.9, "E": 0, "I": 0.05, "R": 0.05}
    equations = {"S": "-b*S*I", "E": "b*S*I - k*E", "I": "k*E - g*I + off*R", "R": "g*I - off*R"}
    assert list(system(start, ("E", "I"), **equations).epidemic.new_infections) == ["E"]
