"""One way of writing a model and its questions, which can be rewritten and then run."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

import sweepcube as sc

SAVED = 10  # intervals between the saved times
NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")


class Unit(NamedTuple):
    """Powers of the units. A rate is per time^order."""

    people: int = 0
    time: int = 0
    rate: int = 0


PLAIN, COUNT, TIME, RATE = Unit(), Unit(people=1), Unit(time=1), Unit(rate=1)


class Quantity(NamedTuple):
    value: Any  # an output's expression, or a parameter's values on (row[, group[, group]])
    unit: Unit


class Flow(NamedTuple):
    source: str  # "" stands for the outside
    target: str
    rate: str


@dataclass
class Form:
    """The parts of a study. All states are arrays on `group`, unless there are no `groups`."""

    groups: int
    parameters: dict[str, Quantity]
    initial: dict[str, str]
    define: dict[str, str]
    flows: dict[str, Flow]
    events: list[dict]
    infected: list[str]
    outputs: dict[str, Quantity]
    end: float
    equations: dict[str, str] = field(default_factory=dict)
    new_infections: dict[str, str] = field(default_factory=dict)
    scenarios: dict[str, dict] = field(default_factory=dict)  # the answers are those of "meant"
    queries: dict[str, Quantity] = field(default_factory=dict)  # asked of the cube afterwards
    person: float = 1.0  # the number that stands for one person
    day: float = 1.0  # and for one day
    rewrites: list[str] = field(default_factory=list)

    def edit(self, change, *, questions=True):
        """Apply a function to the text of each expression."""

        def each(table):
            return {key: each(x) if isinstance(x, dict) else change(x) for key, x in table.items()}

        self.initial, self.define = each(self.initial), each(self.define)
        self.equations, self.new_infections = each(self.equations), each(self.new_infections)
        self.flows = {name: f._replace(rate=change(f.rate)) for name, f in self.flows.items()}
        self.events = [each(event) for event in self.events]
        if questions:
            self.outputs = {k: Quantity(change(x), unit) for k, (x, unit) in self.outputs.items()}

    def study(self, method="auto"):
        """The keys of the study. What differs between the rows is a column of a table design."""
        model = {
            "dimensions": {"group": self.groups} if self.groups else {},
            "initial": self.initial,
            "define": self.define,
            "flows": {name: "{} -> {}: {}".format(*flow) for name, flow in self.flows.items()},
            "equations": self.equations,
            "events": self.events,
            "epidemic": {"infected": self.infected},
        }
        if self.new_infections:
            model["epidemic"]["new_infections"] = self.new_infections
        outputs = {name: output.value for name, output in self.outputs.items()}
        used = {"order", *NAME.findall(repr([model, outputs, self.scenarios, self.queries]))}
        model["parameters"], vary = {}, {}
        for name, (values, _) in self.parameters.items():
            if name not in used:
                continue
            dims, first = ["group"] * (values.ndim - 1), values[0].tolist()
            model["parameters"][name] = {"dims": dims, "values": first} if dims else first
            for index in np.ndindex(values.shape[1:]):
                if np.ptp(column := values[:, *index]):
                    entry = f"{name}[{','.join(map(str, index))}]" if index else name
                    vary[entry] = {"values": column.tolist()}
        return {
            "model": {key: table for key, table in model.items() if table},
            "vary": vary,
            "design": {"kind": "table"},
            "time": {"end": self.end, "save_every": self.end / SAVED},
            "solver": {"method": method},
            "outputs": outputs,
        } | ({"scenarios": self.scenarios} if self.scenarios else {})

    def answers(self, method="auto"):
        """Each row's status by name, and the outputs on (row, time or 1), in people and days."""
        cube = sc.run(self.study(method), workers=1)

        def meant(variable):
            return variable.sel(scenario="meant") if "scenario" in variable.dims else variable

        found = {name: (cube[name], output.unit) for name, output in self.outputs.items()}
        for name, (text, unit) in self.queries.items():
            asked = sc.query(cube, columns=[text], workers=1)
            (column,) = set(asked.data_vars) - {"status", "method"}
            found[name] = asked[column], unit
        meanings = np.array(cube.status.attrs["flag_meanings"].split())
        return meanings[meant(cube.status).values], {
            name: meant(x).transpose("run", ...).values.reshape(cube.sizes["run"], -1)
            / (self.person**unit.people * self.day**unit.time)
            for name, (x, unit) in found.items()
        }
