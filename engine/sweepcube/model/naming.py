"""The [labels] table: the names and units that people read in plots, tables and files."""

import difflib
import json
import re
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from sweepcube.errors import InputError
from sweepcube.expr.dimensions import array_name
from sweepcube.files.sections import Section
from sweepcube.files.spelling import NAME, normal_name, tidy_entry
from sweepcube.notices import Notice

LabelTable = Mapping[str, Mapping[str, str]]

_REDUCED = {
    "peak": "Peak of {}",
    "trough": "Trough of {}",
    "final": "Final value of {}",
    "peak_time": "Time of the peak of {}",
}
_ENTRY = rf"{NAME}(?:\[[^][]*\])?"
_REDUCTION = re.compile(rf"({'|'.join(_REDUCED)})\s*\(\s*(?:({_ENTRY})|sum\(({NAME})\))\s*\)")
_DIFFERENCE = re.compile(rf"({NAME})\[([^][]*)\] ?- ?\1\[([^][]*)\]")
_PROPER = ("Caputo", "Hill", "Michaelis", "Monod", "Holling", "Allee")
# xarray takes a variable in "days" for a duration, and no longer for a number.
_PLURAL_TIME = re.compile(r"(day|hour|minute|(milli|micro|nano)?second)s")


class LabelSection(Section):
    """One entry of [labels]."""

    name: str = ""
    unit: str = ""


def _as_label(value: Any) -> dict[str, str]:
    if not isinstance(value, str | Mapping):
        raise InputError('write a name in "quotes", or { name = "...", unit = "..." }.')
    return LabelSection.checked_within(
        {"name": value} if isinstance(value, str) else value
    ).to_table()


Label = Annotated[Any, PlainValidator(_as_label)]


def spelled(table: LabelTable) -> dict[str, Any]:
    """The table, with its keys in the form that names have."""
    return {tidy_entry(normal_name(key)): label for key, label in table.items()}


def of_known_names(table: LabelTable, known: Collection[str]) -> dict[str, Any]:
    """A model's labels, less those of names that it lacks: `replace` may have removed them."""
    table = spelled(table)
    kept = {key: label for key, label in table.items() if array_name(key) in known}
    for key in table.keys() - kept.keys():
        if close := difflib.get_close_matches(key, set(known) - set(kept), 1, 0.75):
            text = f"[labels] {key} is not used, as the model lacks it. Did you mean '{close[0]}'?"
            Notice("unused-label", text).emit()
    return kept


class Naming:
    """What to call each name. One that has no label is called by itself."""

    def __init__(self, table: LabelTable) -> None:
        self.table = {key: dict(label) for key, label in table.items()}

    @classmethod
    def of_study(cls, study: Mapping[str, Any]) -> "Naming":
        """The model's labels, the study's over them, and those that follow for plain outputs."""
        naming = cls(_checked(study["model"].get("labels"))).updated(_checked(study.get("labels")))
        derived = {
            name: label
            for name, formula in study.get("outputs", {}).items()
            if (label := naming._derived(str(formula).strip()))
        }
        # An output may have the name of a state or a definition, and mean something else.
        others = {name for name, text in study.get("outputs", {}).items() if text != name}
        tables = ("initial", "define", "flows", "flows_in_equations")
        others &= {x for key in tables for x in study["model"].get(key, ())}
        kept = {key: label for key, label in naming.table.items() if key not in others}
        return cls(derived).updated(kept).updated(_checked(study.get("labels")))

    @classmethod
    def of_data(cls, attributes: Mapping[Any, Any]) -> "Naming":
        """The labels in the attributes of a cube or a result."""
        try:
            if "study" in attributes:
                return cls.of_study(json.loads(attributes["study"]))
            return cls(_checked(json.loads(attributes.get("labels", "{}"))))
        except (ValueError, KeyError, TypeError, AttributeError):  # labels are never worth failing
            return cls({})

    def updated(self, table: LabelTable) -> "Naming":
        """With these names and units in the place of its own."""
        return Naming(self.table | {k: {**self.table.get(k, {}), **v} for k, v in table.items()})

    def to_attributes(self) -> dict[str, str]:
        """What a result without a study keeps of them."""
        return {"labels": json.dumps(self.table)} if self.table else {}

    def name(self, key: str) -> str:
        """Such as "Transmission rate"."""
        return self._label(str(key)).get("name") or str(key)

    def meaning(self, key: str) -> str:
        """The same, but empty where there is no label."""
        return self._label(str(key)).get("name", "")

    def unit(self, key: str) -> str:
        """Such as "1/day"; empty if none was given."""
        return self._label(str(key)).get("unit", "")

    def with_unit(self, key: str) -> str:
        """Such as "Transmission rate (1/day)", for an axis."""
        return f"{self.name(key)} ({self.unit(key)})" if self.unit(key) else self.name(key)

    def with_key(self, key: str) -> str:
        """Such as "Transmission rate (beta)", for a table that is read beside the equations."""
        return str(key) if self.name(key) == key else f"{self.name(key)} ({key})"

    def netcdf_attributes(self, key: str) -> dict[str, str]:
        """`long_name` and `units`, as the CF conventions have them."""
        label = self._label(key)
        unit = label.get("unit", "")
        found = {
            "long_name": label.get("name", ""),
            "units": unit[:-1] if _PLURAL_TIME.fullmatch(unit) else unit,
        }
        return {name: text for name, text in found.items() if text}

    def _label(self, key: str) -> dict[str, str]:
        whole, own = array_name(key), self.table.get(key, {})
        if found := _DIFFERENCE.fullmatch(key):
            compared = f"{self._each(found[2])} less {self._each(found[3])}"
            return self._worded(whole, lambda name: f"{name}, {compared}") | own
        if whole != key and re.fullmatch(_ENTRY, key):
            labels = self._each(key[len(whole) + 1 : -1])
            return self._worded(whole, lambda name: f"{name}, {labels}") | own
        if key.endswith("_init"):
            return self._worded(key.removesuffix("_init"), "{} at the start".format) | own
        return own

    def _each(self, labels: str) -> str:
        parts = (label.strip() for label in labels.split(","))
        return ", ".join(self.table.get(part, {}).get("name", part) for part in parts)

    def _worded(self, key: str, words: Callable[[str], str]) -> dict[str, str]:
        label = self._label(key)
        return label | {"name": words(label["name"])} if "name" in label else label

    def _derived(self, formula: str) -> dict[str, str]:
        if re.fullmatch(_ENTRY, formula):
            return self._label(formula)
        if not (found := _REDUCTION.fullmatch(formula)):
            return {}
        label = self._worded(found[2] or found[3], lambda x: _REDUCED[found[1]].format(in_text(x)))
        if found[1] == "peak_time":
            label = {**label, "unit": self.unit("time")} if "name" in label else {}
        return label


def in_text(name: str) -> str:
    """A label inside a sentence: "Transmission rate" loses its capital, and "ICU beds" keeps it."""
    first = name.partition(" ")[0].rstrip(",")
    is_word = len(first) > 3 and first.isalpha() and first[1:].islower()
    return name[0].lower() + name[1:] if is_word and first not in _PROPER else name


def _checked(table: Any) -> dict[str, dict[str, str]]:
    """Stored labels, which a stranger may have written."""
    entries = table.items() if isinstance(table, Mapping) else ()
    return {
        str(key): {part: str(label[part]) for part in ("name", "unit") if part in label}
        for key, label in entries
        if isinstance(label, Mapping)
    }
