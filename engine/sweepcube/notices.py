"""Notices: what a user should know about a result or an input that was not refused.

Code that finds something returns a `Notice`, and whoever holds it decides whether to emit it, to
store it in a cube or to show it in a report. Programs tell notices apart by their code, never by
their text. docs/warnings.md explains each code.
"""

import inspect
import warnings
from pathlib import Path
from types import FrameType
from typing import NamedTuple

from sweepcube.errors import SweepcubeWarning


class Notice(NamedTuple):
    """One warning, with the code of its kind and the outputs that it is about, if any."""

    code: str
    text: str
    outputs: tuple[str, ...] = ()

    def emit(self) -> None:
        """Issue it as a Python warning that points at the first caller outside this package."""
        package, level = str(Path(__file__).parent), 1
        frame: FrameType | None = inspect.currentframe()
        while frame is not None and frame.f_code.co_filename.startswith(package):
            frame, level = frame.f_back, level + 1
        warning = SweepcubeWarning(self.text)
        warning.code = self.code
        warnings.warn(warning, stacklevel=level)
