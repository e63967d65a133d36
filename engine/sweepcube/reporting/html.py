"""Pieces of an HTML page. Every piece of text is escaped here, and nowhere else is markup made."""

import base64
import contextlib
import html
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from sweepcube.files.tables import printable
from sweepcube.reporting.style import SIZE

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 66rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.5rem }
.table { overflow-x: auto }
table { border-collapse: collapse; margin: .8rem 0;
        font-variant-numeric: tabular-nums; font-size: .92rem }
th, td { padding: .2rem .7rem; text-align: left;
         border-bottom: 1px solid #e4e4e4; overflow-wrap: normal }
img { width: 32.5rem; max-width: 100%; vertical-align: top }
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap }
.warning { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .5rem 1rem }
nav a { margin-right: 1rem; color: #0072B2 }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _text(value: Any) -> str:
    return html.escape(printable(f"{value:.4g}" if isinstance(value, float) else str(value)))


class Page:
    """A page that needs no other file and runs no script."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._sections: list[str] = []
        self._parts: list[str] = []

    def section(self, title: str) -> None:
        """A heading that the navigation links to."""
        self._parts.append(f'<h2 id="s{len(self._sections)}">{_text(title)}</h2>')
        self._sections.append(title)

    def heading(self, title: str) -> None:
        """A heading inside a section."""
        self._parts.append(f"<h3>{_text(title)}</h3>")

    def paragraph(self, text: str, *, warning: bool = False) -> None:
        """Running text."""
        self._parts.append(f"<p{' class=warning' if warning else ''}>{_text(text)}</p>")

    def numbered(self, items: Iterable[str]) -> None:
        """A numbered list."""
        self._parts.append(f"<ol>{''.join(f'<li>{_text(item)}</li>' for item in items)}</ol>")

    def folded(self, summary: str, text: str) -> None:
        """Preformatted text that opens on a click."""
        lines = "\n".join(map(_text, text.split("\n")))
        self._parts.append(
            f"<details><summary>{_text(summary)}</summary><pre>{lines}</pre></details>"
        )

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """A table."""
        lines = [[f"<th>{_text(name)}</th>" for name in columns]]
        lines += [[f"<td>{_text(cell)}</td>" for cell in row] for row in rows]
        body = "".join(f"<tr>{''.join(cells)}</tr>" for cells in lines)
        self._parts.append(f'<div class="table"><table>{body}</table></div>')

    @contextlib.contextmanager
    def axes(self, description: str, size: tuple[float, float] = SIZE) -> Iterator[Axes]:
        """Axes to draw on. The figure then goes inside the page."""
        figure = Figure(size, dpi=130)
        canvas = FigureCanvasAgg(figure)
        yield figure.add_subplot()
        # Laid out and drawn once each; savefig with a constrained layout takes twice as long.
        TightLayoutEngine(pad=0.4).execute(figure)
        image = io.BytesIO()
        canvas.print_png(image, pil_kwargs={"compress_level": 3})
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        self._parts.append(f'<img alt="{_text(description)}" src="{source}">')

    def render(self) -> str:
        """The whole page."""
        links = " ".join(f'<a href="#s{i}">{_text(t)}</a>' for i, t in enumerate(self._sections))
        head = (
            f'<meta charset="utf-8"><meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{_text(self._title)}</title><style>{_STYLE}</style>"
        )
        body = "\n".join([f"<h1>{_text(self._title)}</h1>", f"<nav>{links}</nav>", *self._parts])
        return (
            f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
        )
