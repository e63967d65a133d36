import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweepcube as sc
from sweepcube_kernels import steady
from tests.support.studies import age_structured, function

MODEL = age_structured(15, 15)
VARY = {name: {"relative": 0.5} for name in list(MODEL["parameters"])[:50]}


@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [
        ({}, 1e-6),
        ({"method": "rodas4"}, 1e-6),
        ({"method": "radau"}, 1e-6),
        ({"method": "abm", "step": 0.02}, 1e-4),
        ({"method": "abm-implicit", "step": 0.02}, 1e-4),
    ],
)
def test_sixty_states_and_fifty_parameters(solver, tolerance):
    design = {"kind": "lhs", "n": 8, "seed": 0}
    cube = sc.run(
        {"model": MODEL, "vary": VARY, "design": design, "time": {"end": 60}, "solver": solver}
    )
    run = cube.isel(run=5)
    values = {**MODEL["parameters"], **{name: run[name].item() for name in VARY}}
    code = compile("[" + ", ".join(MODEL["equations"].values()) + "]", "rates", "eval")
    expected = solve_ivp(
        lambda t, y: eval(code, values, dict(zip(MODEL["equations"], y, strict=True))),
        (0, 60),
        list(MODEL["initial"].values()),
        "DOP853",
        rtol=1e-11,
        atol=1e-14,
    )
    np.testing.assert_allclose(
        [run[f"final_{s}"] for s in MODEL["equations"]], expected.y[:, -1], rtol=tolerance
    )


def test_sobol_indices_of_fifty_parameters():
    study = {"model": MODEL, "vary": VARY, "design": {"n": 256, "seed": 0}, "time": {"end": 2}}
    found = sc.sobol(sc.run({**study, "outputs": {"E": "final(E0)"}}), "E")
    assert found.ST.idxmax() == "q0" and found.ST.sel(parameter="w7") < 1e-6


@pytest.mark.slow
def test_a_full_contact_matrix_runs_as_loops():
    size, generator = 64, np.random.default_rng(0)  # its right-hand side is too long to unroll
    C = generator.uniform(0, 1 / size, (size, size))
    model = {
        "dimensions": {"age": size},
        "parameters": {"C": {"dims": ["age", "age"], "values": C}},
        "initial": {"I": {"dims": ["age"], "values": 0.01}},
        "define": {"infection": "(1 - I) * (C @ I)"},
        "equations": {"I": "infection - 0.2 * I"},
        "epidemic": {"infected": ["I"], "new_infections": {"I": "infection"}},
    }
    study = {"model": model, "time": {"end": 20}, "outputs": {"I": "final(I)", "R0": "R0"}}
    run = sc.run(study).isel(run=0)
    expected = solve_ivp(
        lambda t, I: (1 - I) * (C @ I) - 0.2 * I, (0, 20), np.full(size, 0.01), rtol=1e-10, atol=0
    )
    np.testing.assert_allclose(run.I, expected.y[:, -1], 1e-6)
    assert pytest.approx(5 * np.abs(np.linalg.eigvals(C)).max(), 1e-12) == run.R0


@pytest.mark.slow
def test_ten_thousand_sines():
    formula = " + ".join(f"sin({k} * x)" for k in range(1, 10_001))
    cube = sc.run(function({"y": formula}, {"x": [0.1, 3]}, {"kind": "lhs", "n": 5, "seed": 0}))
    half = cube.x / 2
    np.testing.assert_allclose(
        cube.y, np.sin(10_000 * half) * np.sin(10_001 * half) / np.sin(half), atol=1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize("pivots", ["fixed", "unusable"])
def test_the_equilibrium_of_a_long_chain_of_stages(monkeypatch, pivots):
    """With n stages of rate n g in a closed SIRS model, S = g / beta, and the stages are equal."""
    if pivots == "unusable":  # the equations stay in an order that has zeros on the diagonal

        def unmatched(costs):
            return None, np.roll(np.arange(costs.shape[0]), 7)

        monkeypatch.setattr(steady, "min_weight_full_bipartite_matching", unmatched)
    model = {
        "dimensions": {"stage": 30},
        "parameters": {"beta": 0.5, "first": {"dims": ["stage"], "values": [1] + [0] * 29}},
        "initial": {"S": 0.99, "I": "0.01 * first", "R": 0},
        "define": {"infection": "first * beta * S * sum(I)"},
        "equations": {
            "S": "0.5 * R - sum(infection)",
            "I": "infection + 3 * (shift(I, stage) - I)",
            "R": "3 * I[29] - 0.5 * R",
        },
        "epidemic": {"infected": ["I"], "new_infections": {"I": "infection"}},
    }
    vary, outputs = {"beta": {"values": [0.05, 0.12, 0.2, 0.3]}}, {"I": "endemic(I)"}
    cube = sc.run({"model": model, "vary": vary, "outputs": outputs})
    expected = np.maximum(1 - 0.1 / cube.beta, 0) / (1 + 0.1 / 0.5) / 30
    np.testing.assert_allclose(cube.I, expected.broadcast_like(cube.I), rtol=1e-10)
