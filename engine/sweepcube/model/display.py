"""A model for people to read, as HTML: its equations, its start, its events and its parameters."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from sweepcube.expr.dimensions import array_name
from sweepcube.files.markup import Markup, element, joined, table
from sweepcube.model.flows import FlowText, Participant, split_flow
from sweepcube.model.naming import Naming
from sweepcube.model.typeset import derivative, math, typeset

_MOST_ROWS = 60  # of each kind
_LEFT = "text-align: left; border: none; padding: .25rem .3rem; background: none"
_RIGHT = _LEFT.replace("left", "right") + "; white-space: nowrap"


def equations_html(model: Mapping[str, Any], orders: Mapping[str, Any], naming: Naming) -> Markup:
    """From the keys of a model file. `orders` has each Caputo state's: a name or a number."""
    series = model.get("series", {})
    flows = [
        (joined([_route(flow), " at the rate ", typeset(name)]), flow.rate, name)
        for name, text in model.get("flows", {}).items()
        for flow in [split_flow(text)]
    ]
    rates = [
        (math(derivative(_bare(state), orders.get(state))), formula, state)
        for state, formula in model.get("equations", {}).items()
    ]
    defined = [(typeset(name), formula, name) for name, formula in model.get("define", {}).items()]
    parts = []
    for lead, rows in (
        ("", flows),
        ("These terms are added to the flows:" if flows else "", rates),
        ("where" if flows or rates else "", defined),
    ):
        lines = [
            element(
                "tr",
                element("td", left, math(element("mo", "=", form="infix")), style=_RIGHT),
                element("td", typeset(formula, series), style=_LEFT),
                element(
                    "td", naming.meaning(key), style=f"{_LEFT}; color: #666; padding-left: 2rem"
                ),
            )
            for left, formula, key in rows[:_MOST_ROWS]
        ]
        parts += [element("p", lead)] if lead and rows else []
        parts += [element("div", element("table", *lines), class_="table")] if rows else []
        parts += _more(len(rows))
    notes = [*_notes(model, orders), *map(_event, model.get("events", ())[:_MOST_ROWS])]
    return joined([*parts, *(element("p", note) for note in notes)])


def parameters_html(
    model: Mapping[str, Any], naming: Naming, values: Mapping[str, Any], varied: Collection[str]
) -> Markup:
    """A table of the parameters that do not vary, with `values` in the place of the model's."""
    given = {**model.get("parameters", {}), **values}
    rows = [
        [typeset(name), naming.meaning(name), _value(value), naming.unit(name)]
        for name, value in given.items()
        if name not in varied
    ]
    if not rows:
        return Markup()
    kept = [i for i in range(4) if any(row[i] for row in rows)]
    headings = ["fixed parameter" if varied else "parameter", "meaning", "value", "unit"]
    shown = ([row[i] for i in kept] for row in rows[:_MOST_ROWS])
    return joined([table([headings[i] for i in kept], shown), *_more(len(rows))])


def _route(flow: FlowText) -> Markup:
    """The two sides of a flow, with an arrow between them."""

    def term(one: Participant) -> Markup:
        amount = [typeset(one.amount), " "] if one.amount else []
        onward = f" of the next {one.dimension}" if one.dimension else ""
        return joined([*amount, typeset(one.state + one.labels), onward])

    left, right = (joined(map(term, side), " + ") or "∅" for side in (flow.left, flow.right))
    return joined([left, " → ", right])


def _included_flow(name: str, flow: FlowText) -> Markup:
    rate = [] if flow.rate == name else [" = ", typeset(flow.rate)]
    return joined([_route(flow), " at the rate ", typeset(name), *rate])


def _bare(name: str) -> Markup:
    """A name's MathML, to go inside other MathML."""
    inside = typeset(name).partition(">")[2].rpartition("<")[0]
    return element("mrow", Markup(inside))


def _more(count: int) -> list[Markup]:
    return [element("p", f"There are {count - _MOST_ROWS:,} more.")] if count > _MOST_ROWS else []


def _value(value: Any) -> Markup:
    if not isinstance(value, Mapping):
        return typeset(value)
    entries, dims = np.array(value["values"], dtype=float), " and ".join(value["dims"])
    return joined([f"by {dims}: from ", typeset(entries.min()), " to ", typeset(entries.max())])


def _notes(model: Mapping[str, Any], orders: Mapping[str, Any]) -> Iterator[Markup]:
    if model.get("flows"):
        sides = (
            math(derivative(_bare(s), order)) for s, order in list(orders.items())[:_MOST_ROWS]
        )
        subject = [joined(sides, ", "), ": each"] if orders else ["Each state's derivative"]
        yield joined([*subject, " is the sum of the flows into the state, less those out of it."])
    if included := list(model.get("flows_in_equations", {}).items()):
        each = (_included_flow(name, split_flow(text)) for name, text in included[:_MOST_ROWS])
        more = "; ..." if len(included) > _MOST_ROWS else "."
        yield joined(["The equations hold these flows: ", joined(each, "; "), more])
    if orders:
        yield joined([math(element("mi", "D")), " is Caputo's derivative in time, from t = 0."])
    starts = list(model.get("initial", {}).items())
    if starts:
        each = (joined([typeset(k), " = ", _value(v)]) for k, v in starts[:_MOST_ROWS])
        more = ", ..." if len(starts) > _MOST_ROWS else "."
        yield joined(["At the start, ", joined(each, ", "), more])
    for name, labels in model.get("dimensions", {}).items():
        count = labels if isinstance(labels, int) else len(labels)
        ends = "" if isinstance(labels, int) else f", from {labels[0]} to {labels[-1]}"
        yield joined([f"The dimension {name} has {count:,} entries{ends}."])
    formulas = [x for key in ("flows", "equations", "define") for x in model.get(key, {}).values()]
    if model.get("dimensions"):
        product = ", and ∗ is the matrix product" if any("@" in str(f) for f in formulas) else ""
        yield joined([f"Arrays are combined entry by entry{product}."])
    for name, data in model.get("series", {}).items():
        times, shape = data["times"], data["interpolation"]
        yield joined(
            [
                typeset(array_name(name)),
                f" is a series of {len(times):,} values from t = {times[0]:g} to {times[-1]:g}, ",
                "joined by straight lines." if shape == "linear" else "each held until the next.",
            ]
        )


def _event(event: Mapping[str, Any]) -> Markup:
    words = {
        "at": "At t = ",
        "every": ", and again every ",
        "until": " until ",
        "when": "When, for the first time, "
        if event.get("once")
        else "Whenever it turns true that ",
        "delay": ", after a delay of ",
    }
    timing = (joined([text, typeset(event[key])]) for key, text in words.items() if key in event)
    changes = (joined([typeset(k), " becomes ", typeset(v)]) for k, v in event["set"].items())
    return joined([*timing, ": ", joined(changes, ", "), "."])
