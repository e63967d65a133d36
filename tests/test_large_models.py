import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweepcube as sc
from studies import age_structured

MODEL = age_structured(15, 15)
VARY = {name: {"relative": 0.5} for name in list(MODEL["parameters"])[:50]}


@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [
        ({}, 1e-6),
        ({"method": "rodas4"}, 1e-6),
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
