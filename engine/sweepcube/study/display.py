"""A study for people to read, as HTML."""

from collections.abc import Mapping
from typing import Any

from sweepcube.cube.stored_study import StoredStudy
from sweepcube.design.phrases import in_words
from sweepcube.files.markup import Markup, element, joined, table
from sweepcube.files.tables import shown
from sweepcube.model.display import equations_html, parameters_html
from sweepcube.model.model import as_model, caputo_orders
from sweepcube.model.naming import Naming
from sweepcube.model.typeset import typeset

_MOST_ROWS = 200


def model_html(study: StoredStudy) -> Markup:
    """The equations, the fixed parameters and the time span."""
    model, naming, fixed = study.model, Naming.of_study(study.keys), study.parameters
    changing = {*study.vary, *(key for keys in study.scenarios.values() for key in keys)}
    settled = {**model.get("parameters", {}), **fixed}
    orders = {
        state: order
        for state, order in caputo_orders(as_model(model)).items()
        if order in changing or settled.get(order) != 1
    }
    starts = {k.removesuffix("_init"): k for k in (*fixed, *changing) if k.endswith("_init")}
    initial = {state: starts.get(state, value) for state, value in model.get("initial", {}).items()}
    parts = [
        equations_html({**model, "initial": initial}, orders, naming),
        parameters_html(model, naming, fixed, study.vary),
    ]
    if "time" in study.keys and "fit" not in study.keys:
        unit = f" Its unit is the {naming.unit('time')}." if naming.unit("time") else ""
        parts.append(element("p", f"Time runs from 0 to {study.keys['time']['end']:,g}.{unit}"))
    return joined(parts)


def ranges_html(vary: Mapping[str, Any], naming: Naming, heading: str = "values") -> Markup:
    """A table of the varied parameters, each with its distribution in words."""
    rows = [
        [naming.with_key(name), in_words(entry), naming.unit(name)] for name, entry in vary.items()
    ]
    count = 3 if any(row[2] for row in rows) else 2
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS:] = [[f"and {len(rows) - _MOST_ROWS:,} more", "", ""]]
    columns = ["varied parameter", heading, "unit"]
    return table(columns[:count], (row[:count] for row in rows)) if rows else Markup()


def scenarios_html(scenarios: Mapping[str, Any], naming: Naming) -> Markup:
    """A table of what each scenario sets."""

    def setting(name: str, value: Any) -> Markup:
        is_array = isinstance(value, Mapping | list)
        return joined([typeset(name), " becomes ", shown(value) if is_array else typeset(value)])

    rows = []
    for name, keys in scenarios.items():
        settings = joined((setting(*pair) for pair in keys.items()), ", ")
        rows.append([naming.with_key(name), settings or "nothing"])
    return table(["scenario", "sets"], rows) if rows else Markup()


def study_html(study: StoredStudy, heading: str) -> Markup:
    """The whole study, for a notebook."""
    naming = Naming.of_study(study.keys)
    outputs = [[naming.with_key(k), element("code", v)] for k, v in study.outputs.items()]
    return element(
        "div",
        element("p", element("b", heading)),
        model_html(study),
        ranges_html(study.vary, naming),
        scenarios_html(study.scenarios, naming),
        table(["output", "expression"], outputs) if outputs else "",
    )
