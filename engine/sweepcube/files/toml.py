"""Reading TOML, with messages that show the line."""

import re
import tomllib
from typing import Any

from sweepcube import limits
from sweepcube.errors import InputError, reading, shorten
from sweepcube.files.text import FilePath, decode, read_bytes
from sweepcube.notices import Notice

# Characters that pasted text brings, and that TOML allows only inside strings and comments.
_PASTED = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": ""})
_BARE_KEY = re.compile(r"^([ \t]*)(\w*[^\W\x00-\x7f]\w*)([ \t]*=)", re.MULTILINE)
_HINTS = (
    (r"[“”‘’]", 'Replace the curly quotes with straight ones (").'),
    (r"=\s*-?\d+,\d", "Write decimals with a point, and no thousands separator."),
    (r"[=,\[]\s*-?\.\d|\d\.(?!\d)", "A number needs digits on both sides of its point: 0.5, 1.0."),
    (r'"[^"]*\\', "In a path write / for each backslash, or use 'single quotes'."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"=\s*[^\"'\s\[{]", 'Put text and expressions in quotes: "like this".'),
)


def read_toml(path: FilePath) -> dict[str, Any]:
    """The tables of a TOML file."""
    with reading(path):
        text, guessed = decode(read_bytes(path, limits.TOML_BYTES))
        try:
            tables = _parse(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(_explain(error, text, guessed)) from None
        except (RecursionError, ValueError):
            raise InputError("a value is too long or nested too deeply. Simplify it.") from None
    if guessed and not repr(tables).isascii():
        remark = f"{path} is not UTF-8, so it was read as Windows-1252. Save it as UTF-8."
        Notice("encoding", remark).emit()
    return tables


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Only a file that is not valid TOML is mended, so a valid one is never changed.
        return tomllib.loads(_BARE_KEY.sub(r'\1"\2"\3', text.translate(_PASTED)))


def _explain(error: tomllib.TOMLDecodeError, text: str, guessed: bool) -> str:
    found = re.search(r"at line (\d+)", str(error))
    lines = text.rstrip().split("\n")
    line = lines[min(int(found[1]), len(lines)) - 1] if found else lines[-1]
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "Correct it.")
    if "overwrite" in str(error) or "twice" in str(error):
        hint = "This key or table appears twice: remove one."
    elif guessed and not line.isascii():
        hint = "The file is not UTF-8: save it as UTF-8."
    return f"not valid TOML: {error}, in `{shorten(line.strip())}`. {hint}"
