"""An HTML page that needs no other file and runs no script."""

import base64
import contextlib
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from sweepcube.files.markup import Markup, element, escaped, joined, table
from sweepcube.notices import Notice
from sweepcube.reporting.plot import plot
from sweepcube.reporting.plot_kinds import PlotKind
from sweepcube.reporting.style import SIZE

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
p, ol { max-width: 52rem }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.5rem }
.table { overflow-x: auto }
table { border-collapse: collapse; margin: .8rem 0;
        font-variant-numeric: tabular-nums; font-size: .92rem }
th, td { padding: .2rem .7rem; text-align: left;
         border-bottom: 1px solid #e4e4e4; overflow-wrap: normal }
math { font-size: 1.1em }
mtd { text-align: left; text-align: -webkit-left }
figure { display: inline-block; width: 32.5rem; max-width: 100%; margin: .6rem 1rem .6rem 0;
         vertical-align: top; break-inside: avoid }
figure.wide { width: 46rem }
img { width: 100% }
figcaption { font-size: .86rem; color: #444 }
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap }
.warning { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .5rem 1rem }
nav a { margin-right: 1rem; color: #0072B2 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Page:
    """A page being written. Methods add to the section begun last, and escape all text."""

    def __init__(self, title: str) -> None:
        self._title, self._figures = title, 0
        self._sections: list[tuple[str, list[Markup]]] = []
        self._parts: list[Markup] = []
        self.notices: list[Notice] = []  # every notice that the page shows

    def section(self, title: str, *, first: bool = False) -> None:
        """A heading that the navigation links to. One that sums up the others can go `first`."""
        self._parts = []
        self._sections.insert(0 if first else len(self._sections), (title, self._parts))

    def add(self, markup: Markup) -> None:
        """HTML that is already made."""
        self._parts.append(markup)

    def heading(self, title: str) -> None:
        """A heading inside a section."""
        self.add(element("h3", title))

    def paragraph(self, text: str) -> None:
        """Running text."""
        self.add(element("p", text))

    def warn(self, *notices: Notice) -> None:
        """A highlighted paragraph for each notice. A text that recurs among them is shown once."""
        self.notices += notices
        for text in dict.fromkeys(notice.text for notice in notices):
            self.add(element("p", text, class_="warning"))

    def folded(self, summary: str, text: str) -> None:
        """Preformatted text that opens on a click."""
        lines = Markup("\n".join(map(escaped, text.split("\n"))))
        self.add(element("details", element("summary", summary), element("pre", lines)))

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """A table."""
        self.add(table(columns, rows))

    @contextlib.contextmanager
    def axes(self, subject: str, reading: str, size: tuple[float, float] = SIZE) -> Iterator[Axes]:
        """Axes to draw on. The figure's caption gives its subject, and how to read it."""
        figure = Figure(size, dpi=130)
        canvas = FigureCanvasAgg(figure)
        yield figure.add_subplot()
        # Laid out and drawn once each; savefig with a constrained layout takes twice as long.
        TightLayoutEngine(pad=0.4).execute(figure)
        image = io.BytesIO()
        canvas.print_png(image, pil_kwargs={"compress_level": 3})
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        self._figures += 1
        lead = element("b", f"Figure {self._figures}. {subject}.")
        picture = Markup(f'<img alt="{escaped(subject)}" src="{source}">')
        wide = {"class_": "wide"} if size[0] > SIZE[0] else {}
        self.add(element("figure", picture, element("figcaption", lead, f" {reading}"), **wide))

    def plot(
        self, subject: str, data: xr.Dataset, kind: PlotKind, reading: str = "", **options: Any
    ) -> None:
        """A figure of one kind of plot. A `reading` replaces that of the kind."""
        with self.axes(subject, reading or kind.reading, kind.size(data)) as axes:
            plot(data, kind.name, ax=axes, **options)

    def render(self) -> str:
        """The whole page."""
        titles = list(enumerate(title for title, _ in self._sections))
        links = joined((element("a", title, href=f"#s{i}") for i, title in titles), " ")
        body = [element("h1", self._title), element("nav", links)]
        for (i, title), (_, parts) in zip(titles, self._sections, strict=True):
            body += [element("h2", title, id=f"s{i}"), *parts]
        head = (
            f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"{element('title', self._title)}<style>{_STYLE}</style>"
        )
        lines = ["<!DOCTYPE html>", f'<html lang="en"><head>{head}</head><body>', *body]
        return "\n".join([*lines, "</body></html>\n"])
