"""The parser and the generated code, against plain evaluation."""

import math
import random

import numpy as np
import pytest
import sympy
from scipy import special

import sweepcube as sc
from sweepcube.expr.calculus import jacobian
from sweepcube.expr.expression import symbol
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.parser import parse
from tests.support.studies import function, one_run

NUMPY = {
    **{
        name: getattr(np, name)
        for name in ["abs", "exp", "log", "sqrt", "sin", "cos", "tan", "tanh", "floor"]
    },
    "atan": np.arctan,
    "gammafn": special.gamma,
    "min": np.minimum,
    "max": np.maximum,
    "where": np.where,
    "pi": np.pi,
}


def random_formula(generator, depth):
    """Text that is valid both here and in Python, with few brackets, so precedence matters."""
    if depth == 0:
        return generator.choice(["a", "b", "c", "a", "b", "2.0", "0.5", "1.25e0", "pi"])
    x, y, z = (random_formula(generator, generator.randrange(depth)) for _ in range(3))
    comparison = generator.choice(["<", "<=", ">", ">=", "!="])
    return generator.choice(
        [
            f"{x} + {y}",
            f"{x} - {y} - {z}",
            f"{x} * {y}",
            f"{x} / a / (2.0 + abs({y}))",
            f"-{x}",
            f"({x})",
            f"({x}) ** {generator.choice([2, 3, -1 * 0, 4])}",
            f"b ** -tanh({x}) ** 2",
            f"(0.1 + abs({x})) ** {generator.choice([0.5, -1.5, 0.3, -2, 'c'])}",
            f"{generator.choice(['sin', 'cos', 'tanh', 'atan', 'abs'])}({x})",
            f"{generator.choice(['exp', 'tan'])}(sin({x}))",
            f"{generator.choice(['log', 'sqrt', 'gammafn'])}(1.5 + cos({x}))",
            f"{generator.choice(['min', 'max'])}({x}, {y})",
            f"where(a + 0.0123 {comparison} {x}, {y}, {z})",
        ]
    )


@pytest.mark.allow_notices("untaken-branch")
@pytest.mark.parametrize("seed", range(5))
def test_compiled_expressions_equal_plain_evaluation(seed):
    generator = random.Random(seed)
    outputs = {f"y{i}": random_formula(generator, 5) for i in range(60)}
    vary = {name: [0.3, 2] for name in "abc"}
    cube = sc.run(function(outputs, vary, {"kind": "lhs", "n": 37, "seed": seed}))
    values = {name: cube[name].values for name in "abc"}
    for name, formula in outputs.items():
        expected = eval(formula, {**NUMPY, **values})
        np.testing.assert_allclose(cube[name], expected, rtol=1e-9, atol=1e-9, err_msg=formula)
        found = evaluate([parse(formula)], {**values, "pi": np.pi})[0]
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12, err_msg=formula)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_random_equations_equal_scipy(seed):
    from scipy.integrate import solve_ivp

    generator = random.Random(seed)
    formulas = []
    while len(formulas) < 2:
        formula = random_formula(generator, 4)
        formulas += [formula] * ("where" not in formula)
    # a and b stay positive, and c is a parameter, so that some parts are hoisted.
    equations = {"a": f"2 - a + sin({formulas[0]} + t)", "b": f"2 - b + cos({formulas[1]})"}
    model = {"parameters": {"c": 0.7}, "initial": {"a": 1.1, "b": 1.3}, "equations": equations}

    def rates(t, y):
        return [
            eval(f, {**NUMPY, "a": y[0], "b": y[1], "c": 0.7, "t": t}) for f in equations.values()
        ]

    expected = solve_ivp(rates, (0, 2), [1.1, 1.3], method="DOP853", rtol=1e-12, atol=1e-13).y[
        :, -1
    ]
    for method in ("auto", "rodas4"):
        run = one_run(model, 2, {"a": "final(a)", "b": "final(b)"}, method=method, rtol=1e-9)
        np.testing.assert_allclose([run.a, run.b], expected, rtol=1e-7)


@pytest.mark.parametrize(
    "formula",
    [
        "a**b / (1 + a * b) - sqrt(a) * exp(-b) + log(a + b)",
        "sin(a) * cos(b) + tan(a / b) + tanh(a) * atan(b)",
        "gammafn(a) + gammafn(-b) + abs(a - b) + min(a, b) * max(a, b**2)",
    ],
)
def test_derivatives_equal_sympy(formula):
    a, b = sympy.symbols("a b", real=True)
    names = {"a": a, "b": b, "gammafn": sympy.gamma, "min": sympy.Min, "max": sympy.Max}
    exact = sympy.sympify(formula, locals=names)
    expected = [float(exact.diff(x).subs({a: 0.7, b: 1.6})) for x in (a, b)]
    found = evaluate(
        jacobian([parse(formula)], [symbol("a"), symbol("b")])[0], {"a": 0.7, "b": 1.6}
    )
    np.testing.assert_allclose(found, expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2 ** -x * 8", 1),
        ("1 < x <= 3", 1),
        ("not x > 5 and x == 3 or x < 0", 1),
        ("not (x > 1 or x < 0)", 0),
        ("min(x, 2, 5) + max(1, 2, x)", 5),
        ("1_000 * .5e-1 + floor(x / 2)", 51),
        ("2·x − x² ÷ 3 + (x ≥ 3)", 4),
        ("x⁻¹ × π", math.pi / 3),
    ],
)
def test_syntax(formula, expected):
    cube = sc.run({"model": {"parameters": {"x": 3}}, "outputs": {"y": formula}})
    assert cube.y.item() == pytest.approx(expected, rel=1e-15)


def test_a_models_own_names_win():
    names = ["E", "I", "N", "pi", "lambda", "gamma", "β", "t", "exp", "max", "__class__", "import"]
    model = {"parameters": {name: 2**i for i, name in enumerate(names)}}
    cube = sc.run({"model": model, "outputs": {"y": " + ".join(names) + " + max(exp(0), 0)"}})
    assert cube.y.item() == 2 ** len(names)


def test_greek_letters_stand_for_spelled_out_names():
    model = {"parameters": {"beta_1": 2, "Lambda": 3, "mu": 5}}
    assert sc.run({"model": model, "outputs": {"y": "β₁ * Λ * µ * 𝜇"}}).y.item() == 150


def test_long_sums_and_deeply_shared_definitions():
    define = {f"d{i}": f"(d{i - 1} + d{i - 1}) / 2" for i in range(1500, 0, -1)}
    model = {"parameters": {"d0": 3}, "define": define}
    cube = sc.run({"model": model, "outputs": {"y": "d1500" + " + d0" * 3000}})
    assert cube.y.item() == 9003


@pytest.mark.parametrize("name", ["exp", "log", "sin", "cos", "tanh", "power"])
def test_vector_functions_keep_their_digits_and_special_cases(name):
    from sweepcube.compile.code import program_address, run_kernel
    from sweepcube.compile.tapes import Hoister
    from sweepcube_kernels.evaluate import evaluate_rows
    from sweepcube_kernels.simd.arrays import LaneArray

    generator = np.random.default_rng(0)
    special = [0, 1, -1, 2, np.inf, -np.inf, np.nan, 5e-324, 1e308, 709.7, 710, -720, -745, -800]
    sizes = np.concatenate(
        [10 ** generator.uniform(-320, 308, 5000), 10 ** generator.uniform(-3, 7, 20_000)]
    )
    x = np.concatenate(
        [special, sizes, -sizes, np.pi / 2 * np.arange(3000), 1 + np.geomspace(1e-16, 1, 99)]
    )
    rows = np.array([x, generator.choice([*special, *generator.uniform(-3, 3, 50)], len(x))])
    leaves = {symbol("x"): ("state", 0), symbol("y"): ("state", 1)}
    tape = Hoister([], leaves).tape([parse("x ** y" if name == "power" else f"{name}(x)")])
    found, inputs = np.empty((1, len(x))), LaneArray.zeros(2, 32)
    run_kernel(
        evaluate_rows,
        program_address(tape, 32),
        inputs,
        LaneArray.zeros(1, 32),
        np.arange(2),
        rows,
        found,
    )
    with np.errstate(all="ignore"):
        expected = np.power(*rows) if name == "power" else getattr(np, name)(x)
    near_a_zero = (
        1e-27 * np.abs(np.nan_to_num(x, posinf=0, neginf=0)).clip(0, 1e6) * (name in ("sin", "cos"))
    )
    assert np.isclose(
        found[0], expected, 2e-14 if name == "power" else 6e-16, near_a_zero + 1e-323, True
    ).all()
