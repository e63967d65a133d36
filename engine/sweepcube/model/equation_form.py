"""The two forms of a built-in or SBML model: with flows, and with those written out as equations.

People read and edit the first. `Model.to_dict` and cubes hold the second, in which the table
[flows_in_equations] keeps the flows and adds nothing to any rate. Programs edit those equations,
and unfinished sweeps know a model by a digest of their text, so that text must never change.
"""

import re
from collections.abc import Collection, Mapping
from typing import Any

from sweepcube.files.spelling import NAME, normal_name
from sweepcube.model.flows import FlowText, split_flow, states_of_flows

INCLUDED = "flows_in_equations"
_SIMPLE_RATE = re.compile(rf"(?:(?:(?P<factor>{NAME})|\((?P<sum>[\w +]+)\)) \* )?(?P<name>{NAME})")


def with_equations(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a built-in model, whose flows have plain states, with those as equations.

    A simple rate, such as gamma * I, is written out. Any other becomes a definition.
    """
    define, included = dict(keys.get("define", {})), {}
    for name, text in keys["flows"].items():
        rate = split_flow(text).rate
        if not _SIMPLE_RATE.fullmatch(rate):
            define[name], text = rate, _with_rate(text, name)
        included[name] = text
    flows = list(map(split_flow, included.values()))
    infections = _new_infections(flows, keys["epidemic"]["infected"])
    return {
        **keys,
        "define": define,
        "flows": {},
        "equations": {s: _equation(s, flows, keys["parameters"]) for s in keys["initial"]},
        "epidemic": {**keys["epidemic"], "new_infections": infections},
        INCLUDED: included,
    }


def with_flows(keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a checked model, with flows in the place of the equations that hold them."""
    if not (included := keys.get(INCLUDED)):
        return dict(keys)
    define = {normal_name(name): formula for name, formula in keys.get("define", {}).items()}
    flows = {
        name: _with_rate(text, define.pop(name)) if name in define else text
        for name, text in included.items()
    }
    covered = states_of_flows(included, keys["initial"])
    equations = {s: x for s, x in keys["equations"].items() if normal_name(s) not in covered}
    # With flows, it is [initial] that gives the order of the states.
    first = keys["initial"] if keys.get("flows") else keys["equations"]
    initial = {s: keys["initial"][s] for s in first if s in keys["initial"]} | keys["initial"]
    epidemic = dict(keys.get("epidemic", {}))
    parts = list(map(split_flow, included.values()))
    if epidemic.get("new_infections") == _new_infections(parts, epidemic.get("infected", ())):
        del epidemic["new_infections"]  # they follow from the flows, also after an edit
    tables = {"initial": initial, "define": define, "equations": equations, "epidemic": epidemic}
    changed = {**keys, **tables, INCLUDED: flows | keys.get("flows", {}), "flows": {}}
    return {"flows" if key == INCLUDED else key: x for key, x in changed.items() if x != {}}


def _with_rate(flow: str, rate: str | float) -> str:
    return f"{flow.rpartition(':')[0]}: {rate}"


def _equation(state: str, flows: list[FlowText], parameters: Collection[str]) -> str:
    """The state's gains and losses in turn. Those at constant rates per head come last, as one."""
    terms: list[str] = []
    per_head: list[str] = []
    for left, right, rate in flows:
        if any(one.state == state for one in right):
            terms.append(f"+ {rate}")
        if any(one.state == state for one in left):
            found = _SIMPLE_RATE.fullmatch(rate)
            names = (found["factor"] or found["sum"] or "").split(" + ") if found else []
            if found and found["name"] == state and all(name in parameters for name in names):
                per_head += names
            else:
                terms.append(f"- {rate}")
    if per_head:
        total = " + ".join(per_head)
        terms.append(f"- ({total}) * {state}" if len(per_head) > 1 else f"- {total} * {state}")
    text = " ".join(terms)
    return text[2:] if text.startswith("+") else f"-{text[2:]}"


def _new_infections(flows: list[FlowText], infected: Collection[str]) -> dict[str, str]:
    rates: dict[str, list[str]] = {}
    for left, right, rate in flows:
        if any(one.state not in infected for one in left):
            for target in (one.state for one in right if one.state in infected):
                rates.setdefault(target, []).append(rate)
    return {state: " + ".join(own) for state, own in rates.items()}
