"""The product's features, each as an edit of one small study or a check of its cube.

One row of `FEATURES` adds a feature. Methods and designs come from the product's own tables.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.pyplot import close as close_figure
from scipy.integrate import solve_ivp

import sweepcube as sc
from sweepcube.design.kinds import KINDS
from sweepcube.solve.loops import FixedStep
from sweepcube.solve.methods import METHODS
from tests.support.sbml_files import bare

END, TIMES = 16, np.linspace(0, 16, 5)
RANGES = {"beta": [0.5, 0.9], "gamma": [0.1, 0.2]}
START = {"S": 0.96, "I": 0.04, "R": 0.0}
DEFAULTS = {"beta": 0.7, "gamma": 0.15}
RUNS = 64  # of a design that takes no n; given-data indices need 50
SCALING = 0.9  # of beta, in the scenario "meant"


class Feature(NamedTuple):
    """`edit` changes the study's keys, `solve` makes its cube, and `check` is given the case."""

    edit: Callable = lambda study: None
    check: Callable = lambda case: None
    axis: str | None = None  # a study has only one feature of an axis
    solve: Callable | None = None
    in_model: bool = False  # it is written in the model, so a black box cannot have it
    in_reference: bool = False  # it changes the numbers, so the plain reference run has it too


class Case(NamedTuple):
    """A study with some features; its cube; and the plain reference run of the same rows."""

    study: dict
    cube: object
    reference: object

    def meant(self, variable):
        """The scenario that equals the reference."""
        return (
            variable.sel(scenario="meant", drop=True) if "scenario" in variable.dims else variable
        )

    def close(self, found, right):
        """The error of a fixed step is of first order past a switch, so it is allowed more."""
        accuracy = 1e-2 if "step" in self.study["solver"] else 1e-4
        error = float(abs(self.meant(found) - right).max(skipna=False) / abs(right).max())
        assert error <= accuracy, f"{found.name} is off by {error:.2g} of its size"

    def plain_cube(self):
        """The same design and numbers, with no model, scenarios or store."""
        study = {key: self.study[key] for key in ("vary", "design")}
        return sc.collect(study, {"top": self.meant(self.cube["top"]).values})


def plain_study():
    """An SIR model of scalars and equations, with no design yet."""
    return {
        "model": {
            "parameters": dict(DEFAULTS),
            "initial": dict(START),
            "define": {"contact": "1", "infection": "beta * contact * S * I", "spread": "1 - S"},
            "equations": {"S": "-infection", "I": "infection - gamma * I", "R": "gamma * I"},
        },
        "time": {"end": END, "save_every": TIMES[1]},
        "solver": {},
        "outputs": {"top": "peak(I)", "left": "final(S)", "curve": "I"},
    }


def _join(table, additions):
    for key, value in additions.items():
        if isinstance(value, dict):
            _join(table.setdefault(key, {}), value)
        else:
            table[key] = table.get(key, []) + value if isinstance(value, list) else value


def _with(**tables):
    return partial(_join, additions=tables)


def _dynamics(contact="1", outputs=None, **tables):
    """A feature that changes the numbers: a factor on the contacts, and other keys of the model."""

    def edit(study):
        _join(study, {"model": tables, "outputs": outputs or {}})
        study["model"]["define"]["contact"] += f" * ({contact})"

    return Feature(edit, in_model=True, in_reference=True)


def _flows(study):
    del study["model"]["equations"], study["model"]["define"]["infection"]
    study["model"]["flows"] = {
        "infection": "S -> I: beta * contact * S * I",
        "recovery": "I -> R: gamma * I",
    }


def _arrays(study):
    """Two groups that mix and are alike, so that each follows the plain model."""
    model = study["model"]
    model["dimensions"] = {"age": ["young", "old"]}
    model["parameters"]["C"] = {"dims": ["age", "age"], "values": [[0.7, 0.3], [0.4, 0.6]]}
    model["initial"] = {state: {"dims": ["age"], "values": x} for state, x in START.items()}
    table = model["define" if "infection" in model["define"] else "flows"]
    table["infection"] = table["infection"].replace("S * I", "S * (C @ I)")
    model["define"]["spread"] = "1 - S[young]"
    study["outputs"] |= {"top": "peak(I[old])", "curve": "sum(I) / 2"}


def _rates(t, y, beta, gamma):
    return [-beta * y[0] * y[1], beta * y[0] * y[1] - gamma * y[1], gamma * y[1]]


def _black_box(beta, gamma):
    times = np.linspace(0, END, 801)
    start = list(START.values())
    S, I, _ = solve_ivp(_rates, (0, END), start, "DOP853", times, args=(beta, gamma), rtol=1e-8).y
    return {"top": I.max(), "left": S[-1], "curve": I[::200]}


def _from_callable(study):
    study["model"] = sc.Model.from_callable(_black_box, DEFAULTS)
    del study["outputs"]


def _traced():
    def rates(t, y, rate, gamma):
        return _rates(t, y, rate, gamma)

    return sc.Model.from_function(rates, START, {"rate": 1, "gamma": DEFAULTS["gamma"]})


def _sbml():
    builder = bare()
    for state, amount in START.items():
        builder.species(state, InitialAmount=amount, HasOnlySubstanceUnits=True)
    builder.parameter("rate", 1)
    builder.parameter("gamma", DEFAULTS["gamma"])
    builder.reaction("infect", {"S": 1, "I": 1}, {"I": 2}, "rate * S * I")
    builder.reaction("recover", {"I": 1}, {"R": 1}, "gamma * I")
    return sc.Model.load(builder.save())


def _imported(load):
    """A model from elsewhere, whose `rate` becomes a definition that other features can scale."""

    def edit(study):
        model = load().to_dict()
        del model["parameters"]["rate"]
        _join(model, {"define": study["model"]["define"] | {"rate": "beta * contact"}})
        study["model"] = model | {"parameters": model["parameters"] | DEFAULTS}

    return Feature(edit, axis="source", in_model=True)


def _flags(variable):
    return {variable.attrs["flag_meanings"].split()[code] for code in np.unique(variable)}


def _method(name):
    solver = {"method": name}
    if name != "auto" and isinstance(METHODS[name].loop, FixedStep):
        solver["step"] = 0.002 if METHODS[name].order(1) == 1 else 0.02

    def check(case):
        assert name == "auto" or _flags(case.cube["method"]) == {name}

    return Feature(_with(solver=solver), check, "method")


def _design(name):
    kind, count = KINDS[name], 8 if KINDS[name].is_grid else RUNS
    vary, design = RANGES, {"kind": name, "n": 16, "seed": 1}
    if not kind.random:
        shares = np.random.default_rng(1).random((len(RANGES), count))
        pairs = zip(RANGES.items(), np.sort(shares) if kind.is_grid else shares, strict=True)
        vary = {key: {"values": (a + (b - a) * x).tolist()} for (key, (a, b)), x in pairs}
        design = {"kind": name}

    def check(case):
        rows = sc.sample({key: case.study[key] for key in ("vary", "design")})
        assert all(np.array_equal(case.cube[key], rows[key]) for key in RANGES)

    return Feature(_with(vary=vary, design=design), check, "design")


def _stored(path):
    def solve(study):
        sc.run(study, path, workers=1).close()
        with sc.open_cube(path) as cube:
            return cube.load()

    return Feature(axis="store", solve=solve)


def _extended(path):
    def solve(study):
        sc.run(study, path, n=8, workers=1).close()
        with sc.run(study, path, workers=1) as cube:
            return cube.load()

    return Feature(axis="store", solve=solve)


def _enough_runs(study):
    if "n" in study["design"]:
        study["design"]["n"] = RUNS


def _indices(function, **options):
    """The indices must be those of the same numbers in a plain cube."""

    def check(case):
        found = function(case.cube, "top", **options)
        plain = function(case.plain_cube(), "top", **options)
        for name, right in ((k, x) for k, x in plain.items() if x.dtype == float):
            np.testing.assert_allclose(case.meant(found[name]), right, 1e-9, 1e-12, err_msg=name)

    return Feature(check=check)


def _query(case):
    top = "top[meant]" if "scenarios" in case.study else "top"
    level = float(case.meant(case.cube["top"]).mean())
    found = sc.query(case.cube, f"{top} > {level}", columns="at(curve, 8) + gamma", workers=1)
    assert np.array_equal(found.run, np.flatnonzero(case.meant(case.cube["top"]) > level))
    right = case.reference["curve"].sel(time=8) + case.reference["gamma"]
    case.close(found["at(curve, 8) + gamma"], right.sel(run=found.run))


def _as_grid(case):
    right = case.reference["top"].isel(run=11, drop=True)
    place = {name: case.cube[name][11].item() for name in RANGES}
    case.close(sc.as_grid(case.cube)["top"].sel(place, drop=True), right)


def _simulate(case):
    case.close(sc.simulate(case.cube, run=5)["curve"], case.reference["curve"].sel(run=5))


def _convert(case):
    with sc.open_cube(sc.convert(case.cube, "copy.zarr")) as copy:
        assert all(copy[name].equals(variable) for name, variable in case.cube.items())
    facts = sc.info("copy.zarr")
    assert (facts["runs"], facts["failed"]) == (case.reference.sizes["run"], 0)


def _fit(case):
    """The curve of one reference run gives its parameters back."""
    run = case.reference.sel(run=5)
    study = case.study | {"fit": {"starts": 16}}
    found = sc.fit(study, {"time": TIMES[1:], "curve": run["curve"].values[1:]}, workers=1)
    case.close(found["estimate"].sel(parameter=list(RANGES)), np.array([run[x] for x in RANGES]))


def _plot(case):
    axes = sc.plot(
        case.cube, "fan", output="curve[meant]" if "scenarios" in case.study else "curve"
    )
    right = case.reference["curve"].median("run")
    median = min((line.get_ydata() for line in axes.lines), key=lambda y: abs(y - right).max())
    close_figure(axes.figure)
    case.close(right.copy(data=median), right)


def _report(case):
    """Its first finding is the median of `top`, in the first scenario."""
    page = sc.report(case.cube, "report.html", workers=1).read_text(encoding="utf-8")
    median = re.search(r"median\D*(\d\.\d+)", re.sub(r"<[^>]*>", "", page[page.index("<body") :]))
    assert abs(float(median[1]) - case.meant(case.cube["top"]).median()) <= 5e-4


# In the order in which they edit the study.
FEATURES = {
    "flows": Feature(_flows, axis="source", in_model=True),
    "sbml": _imported(_sbml),
    "traced function": _imported(_traced),
    "black box": Feature(_from_callable, axis="source"),
    "arrays": Feature(_arrays, in_model=True),
    "caputo": _dynamics(order=0.8),
    "series": _dynamics("m(t)", series={"m": {"times": [0, 5, END], "values": [1, 0.8, 1.2]}}),
    "switch": _dynamics("where(2 < t < 4, 0.7, 1)"),
    "threshold": _dynamics("1 + 0.3 * (spread > 0.3)"),  # which cannot slide
    "timed event": _dynamics("u", parameters={"u": 1}, events=[{"at": 6, "set": {"u": 1.3}}]),
    "triggered event": _dynamics(
        "w", parameters={"w": 1}, events=[{"when": "spread > 0.2", "set": {"w": 0.8}}]
    ),
    "pulse": _dynamics(events=[{"at": 3, "set": {"S": "0.8 * S", "R": "R + 0.2 * S"}}]),
    "totals": _dynamics(
        outputs={
            "cases": "cumulative(infection)",
            "new": "incidence(infection, 4)",
            "burden": "integral(I)",
            "noticed": "first_time(spread > 0.15)",
        }
    ),
    "reproduction number": _dynamics(
        epidemic={"infected": ["I"]}, outputs={"R0": "R0", "effective": "Rt"}
    ),
    **{f"method {name}": _method(name) for name in ["auto", *METHODS]},
    **{f"design {name}": _design(name) for name in KINDS},
    "scenarios": Feature(
        _with(scenarios={"meant": {"beta": f"{SCALING} * beta"}, "other": {"gamma": 0.3}})
    ),
    "check all": Feature(_with(solver={"check": "all"})),
    "float32": Feature(_with(storage={"dtype": "float32", "compress": True})),
    "netcdf": _stored("cube.nc"),
    "zarr": _stored("cube.zarr"),
    "extended netcdf": _extended("cube.nc"),
    "extended zarr": _extended("cube.zarr"),
    "sobol": _indices(sc.sobol, resamples=20),
    "chaos": _indices(sc.sobol, estimator="chaos", resamples=20),
    "morris": _indices(sc.morris, resamples=20),
    "prcc": _indices(sc.prcc),
    "given data": _indices(sc.given_data, methods=["pawn", "rbd-fast"], resamples=2)._replace(
        edit=_enough_runs
    ),
    "query": Feature(check=_query),
    "as grid": Feature(check=_as_grid),
    "simulate": Feature(check=_simulate),
    "convert": Feature(check=_convert),
    "fit": Feature(check=_fit),
    "plot": Feature(check=_plot),
    "report": Feature(check=_report),
}


def can_be_written(first, second):
    """Whether one study can state both features."""
    a, b = FEATURES[first], FEATURES[second]
    in_a_black_box = "black box" in (first, second) and (a.in_model or b.in_model)
    return not in_a_black_box and (a.axis is None or a.axis != b.axis)


def run_and_check(names):
    """Solve the study that has these features, and check its numbers and each feature."""
    features = [feature for name, feature in FEATURES.items() if name in names]
    study, plain = plain_study(), plain_study()
    for feature in features:
        feature.edit(study)
        if feature.in_reference:
            feature.edit(plain)
    solve = next((f.solve for f in features if f.solve), partial(sc.run, workers=1))
    cube = solve(study)
    assert _flags(cube["status"]) == {"success"}, _flags(cube["status"])

    rows = {name: cube[name].values for name in RANGES}
    rows["beta"] = rows["beta"] * (SCALING if "scenarios" in study else 1)
    plain["vary"] = {name: {"values": values.tolist()} for name, values in rows.items()}
    plain |= {"design": {"kind": "table"}, "solver": {"rtol": 1e-7, "check": False}}
    case = Case(study, cube, sc.run(plain, workers=1))
    for name in plain["outputs"]:
        case.close(cube[name], case.reference[name])
    for feature in features:
        feature.check(case)
