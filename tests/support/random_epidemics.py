"""Random epidemic models, with the reproduction numbers that they were built to have.

One structure comes with several sets of parameters, which are the rows of a table design. The
reproduction numbers come from the matrices below, and never from the text of the model.
"""

from typing import NamedTuple

import numpy as np

from tests.support.forms import COUNT, PLAIN, RATE, SAVED, TIME, Flow, Form, Quantity, Unit


class Structure(NamedTuple):
    """The choices that shape a model. A later feature adds a field, and its flows in `write`."""

    groups: int
    ageing: bool
    latent: bool
    asymptomatic: bool
    environment: bool
    incidence: str
    vaccination: str
    waning: bool
    births: str
    fatal: bool
    control: str
    fractional: bool
    end: float

    @property
    def infected(self):
        present = {"E": self.latent, "I": True, "A": self.asymptomatic, "W": self.environment}
        return [state for state in present if present[state]]

    @property
    def living(self):
        people = [state for state in self.infected if state != "W"]
        return ["S", *["V"] * bool(self.vaccination), *people, "R"]


def draw_structure(random, fractional=None):
    """`fractional` says whether it is a Caputo model. By default a fifth are."""

    def pick(*choices):
        return choices[random.integers(len(choices))]

    by_chance = random.random() < 0.2
    fractional = by_chance if fractional is None else fractional
    groups = pick(1, 1, 1, 2, 2, 3)
    ageing = groups > 1 and pick(False, True)
    births = pick("constant", "balanced", *["", ""] * (not ageing))
    vaccinations = ["", "", "coverage", "coverage", "campaign", "waning campaign"]
    vaccinations += ["at birth"] * bool(births) + ["pulse"] * (not fractional)
    return Structure(
        groups=groups,
        ageing=ageing,
        latent=pick(False, True),
        asymptomatic=pick(False, False, False, True),
        environment=pick(False, False, False, False, True),
        incidence=pick("frequency", "density", "saturated"),
        vaccination=pick(*vaccinations),
        waning=pick(False, False, True),
        births=births,
        fatal=pick(False, False, True),
        control=pick("", "", "threshold", "tiers", "lockdown", "triggered"),
        fractional=fractional,
        end=pick(120.0, 300.0, 300.0, 300.0 if fractional else 1500.0),
    )


def draw_values(s, random):
    """One set of parameters. Those of features that the structure lacks are neutral."""
    g, between = s.groups, random.uniform

    def decades(low, high, size=None):
        return 10 ** between(np.log10(low), np.log10(high), size)

    size = decades(1e2, 1e8) * between(0.3, 1, g)
    death = decades(3e-4, 1e-2) * between(0.7, 1, g) * bool(s.births)
    values = {
        "order": between(0.6, 1) if s.fractional else 1.0,
        "size": size,
        "seeded": size * decades(1e-7, 3e-4) * np.append(1, random.integers(2, size=g - 1)),
        "immune": between(0, 0.2) * random.integers(2),
        "beta": 1.0,
        "contacts": between(0.2, 2, (g, g)) + np.diag(between(0, 4, g)),
        "gamma": between(0.08, 0.4),
        "sigma": between(0.15, 0.8),
        "symptomatic": between(0.3, 0.9) if s.asymptomatic else 1.0,
        "weaker": between(0.2, 0.9),
        "shedding": between(0.02, 0.3),
        "decay": between(0.2, 1),
        "saturation": decades(0.3, 30) * (s.incidence == "saturated"),
        "ve": between(0.3, 0.95),
        "coverage": between(0.05, 0.75, g) * (random.random() < 0.9),
        "nu": decades(1e-3, 1e-2) * ("campaign" in s.vaccination),
        "loss": decades(1e-3, 2e-2) * (s.vaccination == "waning campaign"),
        "omega": decades(1e-3, 3e-2),
        "mu": death,
        "newborn": death * size * between(0.7, 1.3),
        "first": np.eye(g)[0],
        "ageing": np.append(decades(5e-4, 5e-3, g - 1), 0) * s.ageing,
        "alpha": decades(1e-3, 3e-2) * s.fatal,
        "cut": between(0.2, 0.6 if s.control == "tiers" else 0.85),
        "further": between(0.1, 0.35),
        "limit": decades(2e-3, 4e-2),
        "start": between(0.05, 0.4) * s.end,
        "days": between(0.05, 0.3) * s.end,
    }
    values["beta"] = decades(0.7, 6) / basic_number(s, values)
    return values


def basic_number(s, p):
    """R0: at the state to which the population settles, once all are cured and none is immune."""
    g, one = s.groups, np.eye(s.groups)
    moves = np.diag(p["ageing"][:-1], -1) - np.diag(p["ageing"] + p["mu"])
    # The linear equations of S and V, with a last state that is 1 for the constant births.
    slopes = np.zeros((2 * g + 1, 2 * g + 1))
    slopes[:-1, :-1] = np.kron(np.eye(2), moves)
    slopes[:-1, :-1] += np.kron([[-p["nu"], p["loss"]], [p["nu"], -p["loss"]]], one)
    born = np.zeros((g, 2 * g + 1))
    if s.births == "constant":
        born[:, -1] = p["newborn"] / p["size"].sum()
    elif s.births == "balanced":
        born[:, :-1] = np.tile(np.diag(p["mu"]), 2)
    if s.ageing:
        born = np.outer(p["first"], born.sum(axis=0))
    protected = p["coverage"][:, None] * (s.vaccination == "at birth")
    slopes[:-1] += np.vstack([(1 - protected) * born, protected * born])
    vaccinated = _vaccinated_at_start(s, p)
    start = np.concatenate([p["size"] - vaccinated, vaccinated, [p["size"].sum()]])
    # Euler's steps have the equations' own limit, and the slowest rate is above 2e-4.
    settled = np.linalg.matrix_power(np.eye(2 * g + 1) + slopes, 2**18) @ start
    susceptible, vaccinated = settled[:g], settled[g:-1]
    return _spectral_radius(s, p, susceptible, vaccinated, susceptible + vaccinated)


def starting_number(s, p):
    """Rt at the start, when no control acts yet. It counts infections for each infected person."""
    vaccinated = _vaccinated_at_start(s, p)
    susceptible = (1 - p["immune"]) * p["size"] - vaccinated - p["seeded"]
    damping = 1 + p["saturation"] * p["seeded"].sum() / p["size"].sum()
    return _spectral_radius(s, p, susceptible, vaccinated, p["size"]) / damping


def _vaccinated_at_start(s, p):
    return p["size"] * p["coverage"] * (s.vaccination == "coverage")


def _spectral_radius(s, p, susceptible, vaccinated, living):
    """Of F V^-1, on the states E, I, A and W of each group. Those that are absent get nobody."""
    one = np.eye(s.groups)
    exposure = (susceptible + (1 - p["ve"]) * vaccinated)[:, None] * p["beta"] * p["contacts"]
    exposure /= living if s.incidence == "frequency" else p["size"]
    ill, silent = p["symptomatic"], 1 - p["symptomatic"]
    entering = [1, 0, 0, 0] if s.latent else [0, ill, silent, 0]
    new = np.kron(np.outer(entering, [0, 1, p["weaker"], s.environment]), exposure)
    stages = [
        [p["sigma"], 0, 0, 0],
        [-ill * p["sigma"], p["gamma"] + p["alpha"], 0, 0],
        [-silent * p["sigma"], 0, p["gamma"], 0],
        [0, -p["shedding"], 0, p["decay"]],
    ]
    leaving = np.diag(p["ageing"] + p["mu"]) - np.diag(p["ageing"][:-1], -1)
    transitions = np.kron(stages, one) + np.kron(np.diag([1, 1, 1, 0]), leaving)
    return np.abs(np.linalg.eigvals(new @ np.linalg.inv(transitions))).max()


_RATES = "beta gamma sigma shedding decay nu loss omega mu ageing alpha"
_UNITS = {
    **dict.fromkeys(_RATES.split(), RATE),
    **dict.fromkeys(["size", "seeded"], COUNT),
    **dict.fromkeys(["start", "days", "day"], TIME),
    "newborn": Unit(people=1, rate=1),
}
_CONTACT = {
    "": "1",
    "threshold": "1 - cut * (prevalence > limit)",
    "tiers": "1 - cut * (prevalence > limit) - further * (prevalence > 2 * limit)",
    "lockdown": "where(start < t < start + days, 1 - cut, 1)",
    "triggered": "1 - closed",
}


def _flows(s):
    flows = {}
    outcomes = {"I": "symptomatic * ", "A": "(1 - symptomatic) * "} if s.asymptomatic else {"I": ""}
    for target, share in ({"E": ""} if s.latent else outcomes).items():
        flows[f"infection{target}"] = Flow("S", target, f"{share}force * S")
        if s.vaccination:
            flows[f"breakthrough{target}"] = Flow("V", target, f"{share}(1 - ve) * force * V")
    for state, share in outcomes.items():
        if s.latent:
            flows[f"onset{state}"] = Flow("E", state, f"{share}sigma * E")
        flows[f"recovery{state}"] = Flow(state, "R", f"gamma * {state}")
    born = {"constant": "newborn", "balanced": "mu * N"}.get(s.births)
    born = f"first * sum({born})" if s.ageing else born
    at_birth = s.vaccination == "at birth"
    optional = {
        "shed": (s.environment, "", "W", "shedding * I"),
        "cleared": (s.environment, "W", "", "decay * W"),
        "doses": ("campaign" in s.vaccination, "S", "V", "nu * S"),
        "lapse": (s.vaccination == "waning campaign", "V", "S", "loss * V"),
        "waning": (s.waning, "R", "S", "omega * R"),
        "fatality": (s.fatal, "I", "D", "alpha * I"),
        "births": (s.births, "", "S", f"(1 - coverage) * {born}" if at_birth else born),
        "protected": (at_birth, "", "V", f"coverage * {born}"),
    }
    for x in s.living:
        optional[f"deaths{x}"] = (s.births, x, "", f"mu * {x}")
        optional[f"older{x}"] = (s.ageing, x, f"shift({x}, group)", f"ageing * {x}")
    return flows | {name: Flow(*flow) for name, (present, *flow) in optional.items() if present}


def _events(s):
    events = []
    if s.control == "triggered":
        events.append(
            {"when": "prevalence > limit", "delay": "days / 10", "set": {"closed": "cut"}}
        )
        events.append({"when": "prevalence < limit / 3", "set": {"closed": "0"}})
    if s.vaccination == "pulse":
        events.append({"at": "start", "set": {"S": "(1 - coverage) * S", "V": "V + coverage * S"}})
    return events


def write(s, rows):
    """The plain form of a structure, with arrays and flows, for these sets of parameters."""
    flows = _flows(s)
    cases = " + ".join(name for name in flows if name.startswith(("infection", "breakthrough")))
    infectious = " + ".join(["I", *["weaker * A"] * s.asymptomatic, *["W"] * s.environment])
    among = "N" if s.incidence == "frequency" else "size"
    damping = " / (1 + saturation * prevalence)" * (s.incidence == "saturated")
    states = [*s.living, *["W"] * s.environment, *["D"] * s.fatal]
    initial = dict.fromkeys(states, "0 * size")
    initial |= {"S": "(1 - immune) * size - seeded", "I": "seeded", "R": "immune * size"}
    if s.vaccination == "coverage":
        initial |= {"S": "(1 - immune - coverage) * size - seeded", "V": "coverage * size"}
    outputs = {
        "basic": Quantity("R0", PLAIN),
        "starting": Quantity("at(Rt, 0)", PLAIN),
        "closing": Quantity("final(Rt)", PLAIN),
        "curve": Quantity("sum(I)", COUNT),
        "top": Quantity("peak(sum(I))", COUNT),
        "midway": Quantity("at(sum(I), day)", COUNT),
        "spared": Quantity("final(sum(S)) / sum(size)", PLAIN),
        "cases": Quantity(f"cumulative(sum({cases}))", COUNT),
        "burden": Quantity("integral(prevalence)", TIME),
        "noticed": Quantity("first_time(prevalence > limit / 2)", TIME),
        "above": Quantity("integral(prevalence > limit)", TIME),
        "ratio": Quantity("beta / gamma", PLAIN),
    }
    values = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    values |= {"closed": np.zeros(len(rows)), "day": np.full(len(rows), s.end * 4 / SAVED)}
    if not s.fractional:
        del values["order"]
    return Form(
        groups=s.groups,
        parameters={name: Quantity(x, _UNITS.get(name, PLAIN)) for name, x in values.items()},
        initial=initial,
        define={
            "N": " + ".join(s.living),
            "prevalence": "sum(I) / sum(size)",
            "contact": _CONTACT[s.control],
            "force": f"beta * contact * (contacts @ (({infectious}) / {among})){damping}",
        },
        flows=flows,
        events=_events(s),
        infected=s.infected,
        outputs=outputs,
        end=s.end,
    )


def random_epidemic(random, rows, fractional=None):
    """A structure, its plain form with that many rows, and the outputs that are known for each."""
    structure = draw_structure(random, fractional)
    values = [draw_values(structure, random) for _ in range(rows)]
    known = {
        "basic": [basic_number(structure, p) for p in values],
        "starting": [starting_number(structure, p) for p in values],
        "ratio": [p["beta"] / p["gamma"] for p in values],
    }
    return structure, write(structure, values), {name: np.array(x) for name, x in known.items()}
