"""Notation from papers and other libraries gets a message that names the cause."""

import re
import tomllib

import pytest
from scipy import stats

import sweepcube as sc
from sweepcube.design.distributions import read_distribution
from tests.support.studies import scalar_model


def refusal(equation="-y", **tables):
    with pytest.raises(sc.SweepcubeError) as caught:
        sc.Study(model=scalar_model(equation, 1, k=1), **tables)
    return caught.value.problem


@pytest.mark.parametrize(
    ("equation", "said", "unsaid"),
    [
        ("-y(t - 2)", "delays are not supported", "multiply"),
        ("-k * y(t−k)", "delays are not supported", "multiply"),
        ("-delay(y, 2)", "delays are not supported", "multiply"),
        ("-k * y(t)", "Write y, without (t)", "multiply"),
        ("heaviside(t - 2)", "(t > 30)", "delay"),
        ("ln(t - 2)", "Did you mean 'log'", "delay"),
        ("k(1 - y)", "to multiply, write k * (...)", "delay"),
    ],
)
def test_a_name_before_a_bracket(equation, said, unsaid):
    assert said in refusal(equation) and unsaid not in refusal(equation)


def test_a_delay_in_an_output():
    assert "delays are not supported" in refusal(outputs={"late": "y(t - 2)"})
    assert "no function 'sinh'" in refusal(outputs={"wave": "sinh(t - 2)"})


def moments(family, **arguments):
    found = read_distribution(family, arguments)
    values = found.quantile(stats.qmc.Sobol(1, scramble=False).random_base2(14)[:, 0] + 2.0**-15)
    return values.mean(), values.std()


@pytest.mark.parametrize(
    ("family", "kept", "foreign", "expected"),
    [
        ("gamma", {"shape": 4}, {"rate": 2}, (2, 1)),
        ("weibull", {"shape": 1}, {"rate": 4}, (0.25, 0.25)),
        ("beta", {}, {"mean": 0.2, "sd": 0.1}, (0.2, 0.1)),
        ("normal", {"mean": 3}, {"precision": 4}, (3, 0.5)),
        ("uniform", {}, {"loc": 1, "scale": 2}, (2, 3**-0.5)),
    ],
)
def test_the_conversion_that_is_offered_is_right(family, kept, foreign, expected):
    message = refusal(vary={"k": {"dist": family, **kept, **foreign}})
    offered = tomllib.loads(re.search(r"write (.*)\.$", message)[1].replace(", ", "\n"))
    assert moments(family, **kept, **offered) == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ({"dist": "gamma", "alpha": 2}, "Did you mean 'shape'"),
        ({"dist": "gamma", "shape": 2, "beta": 2}, "either scale, or a rate"),
        ({"dist": "beta", "alpha": 2}, "Did you mean 'a'"),
        ({"dist": "normal", "mean": 2, "sd": 1, "min": 0}, "truncnormal"),
        ({"dist": "uniform", "rate": 2}, "Choose from: low, high."),
        ({"relativ": 0.2}, "Did you mean 'relative'"),
    ],
)
def test_other_names_of_arguments(entry, said):
    assert said in refusal(vary={"k": entry})
