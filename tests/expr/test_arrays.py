"""Models with [dimensions], against NumPy, xarray and SciPy."""

import json
import pickle
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from scipy.integrate import solve_ivp

import sweepcube as sc
from tests.support.studies import save

AGES = ["young", "adult", "65+"]
C = np.array([[8.0, 3.0, 0.5], [1.0, 6.0, 1.25], [0.75, 2.0, 3.0]])
N = np.array([2e5, 6e5, 1e5])
SIR = {
    "dimensions": {"age": AGES},
    "parameters": {
        "beta": 0.05,
        "mu": 0.01,
        "N": {"dims": ["age"], "values": N},
        "C": {"dims": ["age", "age"], "values": C},
    },
    "initial": {"S": "N - 10", "I": {"dims": ["age"], "values": [10, 10, 10]}},
    "define": {"infection": "beta * S * (C @ (I / N))"},
    "equations": {"S": "mu * (N - S) - infection", "I": "infection - I / 5"},
    "epidemic": {"infected": ["I"], "new_infections": {"I": "infection"}},
}


def changed(model, **tables):
    return {**model, **{name: {**model.get(name, {}), **keys} for name, keys in tables.items()}}


def by_scipy(times, beta=0.05, N=N, C=C, start=None):
    def rates(t, y):
        S, I = y.reshape(2, 3)
        infection = beta * S * (C @ (I / N))
        return np.r_[0.01 * (N - S) - infection, infection - I / 5]

    start = np.r_[N - 10, 10, 10, 10] if start is None else start
    found = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-9)
    return found.y.reshape(2, 3, -1)


def r0_by_numpy(C, N, beta=0.05):
    return np.abs(np.linalg.eigvals(5 * beta * N[:, None] * C / N)).max()


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        ({}, {}),
        ({"N[ 65+ ]": 3e5}, {"N": np.array([2e5, 6e5, 3e5])}),
        ({"C": C.T, "C[young, adult]": 4}, {"C": np.where(C.T == 1, 4, C.T)}),
        ({"N": {"65+": 1e3, "young": 2e3, "adult": 3e3}}, {"N": np.array([2e3, 3e3, 1e3])}),
        ({"I_init": [0, 5, 0]}, {"start": np.r_[N - 10, 0, 5, 0]}),
        ({"S_init": 1e5}, {"start": np.r_[1e5, 1e5, 1e5, 10, 10, 10]}),
        # The other entries of S still follow N.
        (
            {"S_init[adult]": 7e4, "N[young]": 50},
            {"N": np.r_[50, N[1:]], "start": np.r_[40, 7e4, 1e5 - 10, 10, 10, 10]},
        ),
    ],
)
def test_simulate_equals_scipy(parameters, expected):
    found = sc.simulate(SIR, 60, parameters=parameters, outputs=["infection"])
    assert found.infection.dims == ("age", "time") and found.age.values.tolist() == AGES
    np.testing.assert_allclose([found.S, found.I], by_scipy(found.time.values, **expected), 1e-6)


@pytest.mark.slow
def test_a_sweep_of_one_entry():
    cube = sc.run(
        {
            "model": SIR,
            "parameters": {"C": {"values": 1.5 * C}},
            "vary": {"N[65+]": {"values": [1e4, 4e5]}},
            "time": {"end": 60},
            "outputs": {"left": "final(S)", "all": "sum(left)", "R0": "R0"},
        }
    )
    for run, old in enumerate(cube["N[65+]"].values):
        sizes = np.r_[N[:2], old]
        expected = by_scipy([60], N=sizes, C=1.5 * C)[0, :, 0]
        np.testing.assert_allclose(cube["left"].sel(age=AGES)[run], expected, 1e-6)
        assert cube["all"][run] == pytest.approx(expected.sum(), 1e-6)
        assert cube["R0"][run] == pytest.approx(r0_by_numpy(1.5 * C, sizes), 1e-12)
    again = sc.simulate(cube, run=1, parameters={"N": N})
    np.testing.assert_allclose(again["left"], by_scipy([60], C=1.5 * C)[0, :, 0], 1e-6)


A = xr.DataArray(np.arange(6.0).reshape(3, 2) + 1, {"age": AGES, "place": ["north", "south"]})
B = xr.DataArray([0.5, 7.0], {"place": ["north", "south"]})
X = xr.DataArray([2.0, 3.0, 5.0], {"age": AGES})
ALGEBRA = {
    "dimensions": {"age": AGES, "place": ["north", "south"], "other": AGES[::-1], "k": 2},
    "parameters": {
        "A": A,
        "B": B,
        "X": X,
        "C": {"dims": ["age", "age"], "values": C},
        "D": {"dims": ["age", "other"], "values": C},
        "K": {"dims": "k", "values": ["1/4", 9]},
    },
}


def values_of(formula, model=ALGEBRA):
    from sweepcube.expr.numeric import evaluate
    from sweepcube.model.model import system_of
    from sweepcube.model.outputs import read_outputs

    system = system_of(sc.Model(**model))
    outputs = read_outputs({"y": formula}, system)
    return outputs.dims.get("y", ()), evaluate([*outputs.scalars.values()], system.parameters)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("B * A - X", B * A - X),
        ("where(X > 2, B, exp(-A))", xr.where(X > 2, B, np.exp(-A))),
        ("sum(A * X, age) / sum(A)", (A * X).sum("age") / A.sum()),
        ("sum(A, place, age)", A.sum()),
        ("shift(A, age) - shift(B, place)", A.shift(age=1).fillna(0) - B.shift(place=1).fillna(0)),
        (
            "A[65+, south] + A['adult'] + A[north]",
            A[2, 1] + A[1].drop_vars("age") + A[:, 0].drop_vars("place"),
        ),
        ("-C[:, young]**2 + C[adult]", X.copy(data=-(C[:, 0] ** 2) + C[1])),
        ("X @ (2 * C + C) @ A", B.copy(data=X.values @ (3 * C) @ A.values)),
        ("C @ A", A.copy(data=C @ A.values)),
        ("D @ X", X.copy(data=C @ X.values[::-1])),
        ("(C @ X)[young] + X @ X + K[0]", xr.DataArray(C[0] @ X.values + 38.25)),
    ],
)
def test_algebra_equals_xarray(formula, expected):
    dims, values = values_of(formula)
    assert dims == expected.dims
    np.testing.assert_allclose(values, expected.values.ravel(), 1e-14)


def test_a_models_own_sum_and_shift_still_work():
    model = changed(ALGEBRA, parameters={"sum": 2, "shift": 3, "pi": B})
    assert values_of("sum * shift * sum(pi)", model) == ((), [45])


def test_erlang_stages_and_an_event_on_an_array():
    model = {
        "dimensions": {"stage": 4},
        "initial": {"x": {"dims": ["stage"], "values": 0}, "x[0]": 1, "out": 0},
        "equations": {"x": "2 * (shift(x, stage) - x)", "out": "2 * x[3]"},
        "events": [{"at": 2, "set": {"x": "x / 4", "out": "out + 0.75 * sum(x)"}}],
    }
    found = sc.simulate(model, 5, save_every=0.5).isel(time=slice(1, None))
    waiting = stats.poisson.pmf(np.arange(4)[:, None], 2 * found.time.values)
    waiting *= np.where(found.time < 2, 1, 0.25)
    np.testing.assert_allclose(found.x, waiting, 1e-6)
    np.testing.assert_allclose(found.out, 1 - waiting.sum(axis=0), 1e-6)


@pytest.mark.slow
def test_an_order_for_each_entry():
    from scipy.special import gamma

    model = {
        "dimensions": {"k": 2},
        "order": "a",
        "parameters": {"a": {"dims": ["k"], "values": [0.5, 0.8]}},
        "initial": {"y": "0 * a"},
        "equations": {"y": 1},
    }
    orders = np.array([0.5, 0.8])
    np.testing.assert_allclose(sc.simulate(model, 3).y[:, -1], 3**orders / gamma(1 + orders), 1e-6)


def test_analysis(cli):
    found = sc.analyze(SIR, bifurcation="beta")
    r0 = r0_by_numpy(C, N)
    assert found["R0"] == pytest.approx(r0, 1e-12)
    assert found["bifurcation"]["value"] == pytest.approx(0.05 / r0)
    nudged = C * np.where(C == 1.25, 1 + 1e-7, 1)
    slope = (r0_by_numpy(nudged, N) / r0 - 1) / 1e-7
    assert found["elasticity"]["C[adult,65+]"] == pytest.approx(slope, 1e-4)
    assert [found["elasticity"][name] for name in "CN"] == pytest.approx([1, 0], abs=1e-12)
    healthy, endemic = (one["state"] for one in found["equilibria"])
    assert healthy["S[65+]"] == pytest.approx(1e5)
    np.testing.assert_allclose(list(endemic.values()), by_scipy([5000]).ravel(), 1e-6)
    assert "I[65+]" in cli("analyze", save(sc.Model(**SIR).to_dict(), "sir.toml")).stdout


def test_the_formula_of_r0_has_labels():
    model = changed(SIR, define={"infection": "beta * S * sum(I) / sum(N) * C[young]"})
    assert "C[young,65+]" in sc.analyze(model)["R0_formula"]["text"]


@pytest.mark.slow
def test_commands_plots_and_a_fit(cli):
    Path("people.csv").write_text("age,N\n65+,1e5\nyoung,2e5\nadult,5e5\n")
    sc.Model(**SIR).save("sir.toml")
    cli("simulate", "sir.toml", "--end=60", "--set", "N=people.csv", "beta=0.06", "-o", "data.csv")
    data = pd.read_csv("data.csv")
    assert list(data)[:4] == ["time", "S[young]", "S[adult]", "S[65+]"]
    study = {"model": "sir.toml", "vary": {"beta": [0.01, 0.1], "N[adult]": [1e5, 1e6]}}
    fitted = sc.fit({**study, "fit": {"starts": 64}}, data[["time", "I[young]", "I[adult]"]])
    np.testing.assert_allclose(fitted.estimate, [0.06, 5e5], 1e-5)
    with pytest.raises(sc.SweepcubeError, match=r"I is an array.*I\[young\]"):
        sc.fit(study, {"t": [1, 2], "I": [3, 4]})
    axes = sc.plot(sc.simulate(SIR, 60), output="I")
    assert [text.get_text() for text in axes.get_legend().texts] == [f"I[{a}]" for a in AGES]
    assert "peak(sum(I))" in sc.init("sir.toml").read_text()


def matrix_of(given, labels=AGES):
    model = sc.Model(dimensions={"age": labels}, parameters={"C": {"dims": ["age"] * 2, **given}})
    return model.to_dict()["parameters"]["C"]["values"]


FRAME = pd.DataFrame(C, AGES, AGES)
MIXED = FRAME.iloc[[2, 0, 1], [1, 2, 0]]
LONG = MIXED.stack().rename_axis(["from", "to"]).rename("contacts")


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(header=False, index=False),
        FRAME.to_csv(header=False, index=False, sep=" "),
        FRAME.to_csv(index=False),
        FRAME.to_csv(header=["V1", "V2", "V3"], index=False),
        pd.DataFrame(C).to_csv(),
        MIXED.to_csv(),
        MIXED.rename_axis("age").reset_index().to_csv(),
        "Contacts a day\n\n" + MIXED.to_csv(sep=";", decimal=",") + "Source: made up\n",
        MIXED.rename(columns={"65+": "X65."}).to_csv(sep=" ", index_label=False, quoting=2),
        LONG.to_csv(),
        MIXED.assign(note="checked", age=MIXED.index).to_csv(index=False),
        MIXED.to_csv().replace("\n", "\n-,1/day,1/day,1/day\n", 1),
    ],
    ids=range(12),
)
def test_a_matrix_file(text):
    Path("C.csv").write_text(text)
    assert matrix_of({"file": "C.csv"}) == C.tolist()


def test_labels_that_are_numbers():
    ages = [0, 20, 65]
    pd.DataFrame(C, ages, ages).iloc[::-1, [1, 0, 2]].rename_axis("age").to_csv("C.csv")
    assert matrix_of({"file": "C.csv"}, ages) == C.tolist()


@pytest.mark.parametrize(
    "values", [MIXED, MIXED.reset_index(), LONG, MIXED.T.to_dict(), pd.DataFrame(C)], ids=range(5)
)
def test_a_matrix_in_memory(values):
    assert matrix_of({"values": values}) == C.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "2\n3\n5\n",
        "size\n2\n3\n5\n",
        "2,3,5\n",
        "adult,young,65+\n3,2,5\n",
        "adult,3\nyoung,2\n65+,5\n",
        ",group,X,deaths\n0,65+,5,1\n1,Young,2,0\n2,adult,3,4\n",
    ],
)
def test_a_vector_file(text):
    Path("X.csv").write_text(text)
    model = changed(ALGEBRA, parameters={"X": {"dims": ["age"], "file": "X.csv"}})
    assert values_of("X", model) == (("age",), [2, 3, 5])


def test_a_model_stands_alone_and_a_cube_reads_no_file():
    Path("data").mkdir()
    book = openpyxl.Workbook()
    for row in [["Contacts"], [], [None, *MIXED.columns], *MIXED.itertuples()]:
        book.active.append(list(row))
    book.save("data/C.xlsx")
    keys = changed(
        sc.Model(**SIR).to_dict(), parameters={"C": {"dims": ["age"] * 2, "file": "C.xlsx"}}
    )
    model = sc.Model.load(save(keys, "data/sir.toml"))
    assert pickle.loads(pickle.dumps(model)).to_dict() == {**sc.Model(**SIR).to_dict()}

    cube = sc.run({"model": "sir", "outputs": {"y": "beta"}})
    study = json.loads(cube.attrs["study"])
    study["model"] = changed(keys, parameters={"C": {"dims": ["age"] * 2, "file": "data/C.xlsx"}})
    with pytest.raises(sc.SweepcubeError, match="damaged"):
        sc.simulate(cube.assign_attrs(study=json.dumps(study)), 1, run=0)


def with_matrix(values):
    return {"parameters": {"C": {"dims": ["age", "age"], "values": values}}}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (with_matrix(C[:2]), "the shape 2 x 3, and (age, age) needs 3 x 3"),
        (with_matrix([[1, 2, 3], [1]]), "differ in length"),
        (with_matrix(np.where(C == 2, np.nan, C)), "C[65+,adult] is not a finite number"),
        (with_matrix(FRAME.rename(index={"65+": "old"})), "missing: '65+'; not known: 'old'"),
        (with_matrix(MIXED.reset_index(drop=True)), "Label the rows too"),
        ({"parameters": {"N": [1, 2, 3]}}, "an array with its dimensions"),
        ({"parameters": {"N": {"dims": ["ages"], "values": 1}}}, "Did you mean 'age'?"),
        ({"parameters": {"N": {"dims": ["age"], "value": 1}}}, "Did you mean 'values'?"),
        ({"dimensions": {"k": ["a", "a"]}}, "appears twice"),
        ({"dimensions": {"k": ["a/b"]}}, "Rename 'a/b'"),
        ({"dimensions": {"time": 3}}, "results use this name"),
        ({"dimensions": {"k": 10**12}}, "2,000 labels"),
        ({"initial": {"I": 10}}, "I is one number"),
        ({"initial": {"S": "N - I"}}, "I_init"),
        ({"initial": {"S": "C"}}, "cannot be on age twice"),
        ({"initial": {"I[olde]": 1}}, "not a state"),
        ({"define": {"x": "I[adlut]"}}, "Did you mean 'adult'?"),
        ({"define": {"x": "C * I"}}, "Use @"),
        ({"define": {"x": "sum(C, age)"}}, "rows or its columns"),
        ({"define": {"x": "sum(beta)"}}, "integral"),
        ({"define": {"x": "shift(I)"}}, "shift(x, dimension)"),
        ({"define": {"x": "beta @ I"}}, "Use * to multiply"),
        ({"define": {"x": "beta * [S + I]"}}, "round brackets"),
        ({"define": {"x": "beta[S + I]"}}, "round brackets"),
        ({"dimensions": {"k": 2000}, "parameters": {"x": {"dims": "k,k", "values": 1}}}, "100,000"),
        ({"dimensions": {"k": 2000}, "initial": {"S": {"dims": "k", "values": 1}}}, "2,000 states"),
        (
            {
                "dimensions": {"k": 100},
                "parameters": {"M": {"dims": "k,k", "values": 1}},
                "define": {"x": "M @ M"},
            },
            "500,000 operations",
        ),
    ],
)
def test_faults_are_named(changes, expected):
    model = changed(SIR, **changes)
    if changes.get("initial") == {"I": 10}:
        model["define"] = {"infection": "beta * S * I"}
    with pytest.raises(sc.SweepcubeError, match=re.escape(expected)):
        sc.Model(**model)


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"vary": {"N": [1, 2]}}, '"N[young]"'),
        ({"vary": {"N[old]": [1, 2]}}, "no parameter 'N[old]'"),
        ({"vary": {"I[adult]": [1, 2]}}, "I_init[adult]"),
        ({"parameters": {"beta": [1, 2]}}, "beta is not an array"),
        ({"parameters": {"N": [1, 2]}}, "needs 3"),
        ({"outputs": {"age": "I"}}, "a dimension has this name"),
        ({"outputs": {"y": "2 * C"}}, "cannot be on age twice"),
    ],
)
def test_faults_of_a_study(tables, expected):
    with pytest.raises(sc.SweepcubeError, match=re.escape(expected)):
        sc.Study(model=SIR, time={"end": 1}, **tables)


@pytest.mark.slow
def test_r0_with_ageing_and_stages():
    ageing = np.array([0.02, 0.01, 0])
    more = {
        "a": {"dims": ["age"], "values": ageing},
        "born": {"dims": ["age"], "values": [1e3, 0, 0]},
        "first": {"dims": ["stage"], "values": [1, 0]},
    }
    model = changed(
        SIR,
        dimensions={"stage": 2},
        parameters=more,
        initial={"I": {"dims": ["age", "stage"], "values": 1}},
        define={"infection": "beta * S * (C @ (sum(I, stage) / N)) * first"},
        equations={
            "S": "born + shift(a * S, age) - (a + mu) * S - sum(infection, stage)",
            "I": "infection + 0.4 * (shift(I, stage) - I) + shift(a * I, age) - a * I",
        },
    )
    older = np.diag(ageing) - np.diag(ageing[:2], -1)
    S = np.linalg.solve(older + 0.01 * np.eye(3), [1e3, 0, 0])
    F = np.kron(0.05 * S[:, None] * C / N, [[1, 1], [0, 0]])
    V = np.kron(older, np.eye(2)) + np.kron(np.eye(3), [[0.4, 0], [-0.4, 0.4]])
    expected = np.abs(np.linalg.eigvals(F @ np.linalg.inv(V))).max()
    assert sc.analyze(model)["R0"] == pytest.approx(expected, 1e-10)
