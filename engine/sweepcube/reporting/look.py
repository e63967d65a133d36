"""What a plot calls things, and the colours in which it draws them."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
from matplotlib.colors import is_color_like

from sweepcube.errors import InputError, at_key
from sweepcube.files.sections import Section
from sweepcube.model.naming import Label, Naming, spelled
from sweepcube.reporting import style

_MOST_APART = 6  # more labels than this, such as ages, run from dark to light


class _Given(Section):
    labels: dict[str, Label]


def _as_list(colors: Any) -> list[Any]:
    alone = isinstance(colors, str) or is_color_like(colors) or not hasattr(colors, "__iter__")
    return [colors] if alone else list(colors)


class Look:
    """The labels and colours of a plot. The user gives colours by name, or as a list."""

    def __init__(self, naming: Naming, labels: Any = None, colors: Any = None) -> None:
        self.naming = naming.updated(spelled(_Given.checked({"labels": labels or {}}).labels))
        self._by_name: dict[str, Any] = dict(colors) if isinstance(colors, Mapping) else {}
        self._listed = [] if isinstance(colors, Mapping | None) else _as_list(colors)
        for colour in (*self._by_name.values(), *self._listed):
            if not is_color_like(colour):
                with at_key("", "colors", colour):
                    raise InputError(
                        'this is no colour of matplotlib\'s, such as "teal" or "#0072B2".'
                    )

    def name(self, key: object) -> str:
        """The label of a name, or else the name."""
        return self.naming.name(str(key))

    def names(self, keys: Sequence[object]) -> str:
        """The labels of some names, such as a scenario and an age group."""
        return ", ".join(map(self.name, keys))

    def axis(self, key: object) -> str:
        """The label of a name, with its unit if it has one."""
        return self.naming.with_unit(str(key))

    def is_chosen(self, key: str) -> bool:
        """Whether the user gave this name a colour."""
        return key in self._by_name

    def parameter(self, key: str, everyone: Sequence[str]) -> dict[str, Any]:
        """A parameter's colour and dashes follow from its place in the study, whatever its rank."""
        position = list(everyone).index(key) if key in everyone else 0
        return self._line(key, position, style.PARAMETER_COLOURS)

    def series(self, key: str, position: int = 0, count: int = 1) -> dict[str, Any]:
        """The line of one of `count` outputs, scenarios or labels."""
        if count > _MOST_APART and not (self._listed or key in self._by_name):
            return {"color": matplotlib.colormaps["viridis"](0.9 * position / (count - 1))}
        return self._line(key, position, style.SERIES_COLOURS)

    def _line(self, key: str, position: int, palette: Sequence[Any]) -> dict[str, Any]:
        """Lines differ in colour and in dashes, so they survive grey print too."""
        palette = self._listed or palette
        return {
            "color": self._by_name.get(key, palette[position % len(palette)]),
            "linestyle": style.DASHES[(position + position // 12) % len(style.DASHES)],
        }
