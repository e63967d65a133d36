"""Reading figures and HTML pages back."""

from html.parser import HTMLParser
from pathlib import Path

import sweepcube as sc

AWKWARD = ["<script>alert(1)</script>", "$x_$", "=1+1", "[bold]\x1b[31m"]


def drawn(*arguments, **options):
    axes = sc.plot(*arguments, **options)
    axes.figure.canvas.draw()
    return axes


def labels(texts):
    return [text.get_text() for text in texts]


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data + " "
