"""Names, and the signs that come with equations pasted from a paper."""

import re
import unicodedata
from collections.abc import Container

from sweepcube.errors import InputError

KEYWORDS = ("and", "or", "not")
NAME = r"[^\W\d]\w*"
_LONGEST_NAME = 200  # in bytes; netCDF allows 256

_SIGNS = str.maketrans(
    {
        **dict.fromkeys("−–‐‑", "-"),
        **dict.fromkeys("·⋅∙×∗•", "*"),
        **dict.fromkeys("÷∕⁄", "/"),
        **dict.fromkeys("\u200b\u2060\ufeff\u00ad", ""),
        "\u2062": "*",  # the invisible times of MathML
        "≤": "<=",
        "≥": ">=",
        "≠": "!=",
    }
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_SUBSCRIPT = re.compile("(?<!_)(?<![₀-₉ₐ-ₜᵢ-ᵥ])([₀-₉ₐ-ₜᵢ-ᵥ]+)")


def plain_signs(text: str) -> str:
    """An expression with typographic signs, spaces and powers in their ASCII form."""
    if text.isascii():
        return text
    powers = _SUPERSCRIPT.sub(lambda found: f"**({unicodedata.normalize('NFKC', found[0])})", text)
    if re.search("[¼-¾⅐-⅞ⁱⁿ]", powers):  # compatibility forms of these would change the meaning
        raise InputError("write fractions as (1/2) and powers as x**n.")
    return powers.translate(_SIGNS)


def normal_name(name: str) -> str:
    """One spelling for letters that look the same, such as the micro sign and mu."""
    return unicodedata.normalize("NFKC", name.strip())


def plain_label(label: str) -> str:
    """One spelling for a label, whose signs an expression will have changed: 0-4 for 0–4."""
    return label if label.isascii() else normal_name(label).translate(_SIGNS)


def tidy_entry(name: str) -> str:
    """C[young,old] for C[young, old]: the name of an array's entry has no space around a label."""
    return re.sub(r"\s*([][,])\s*", r"\1", name) if "[" in name else name


def checked_name(name: str) -> str:
    """The normal form of a name that a file defines."""
    normal = normal_name(name)
    if not re.fullmatch(NAME, normal) or len(normal.encode()) > _LONGEST_NAME:
        proposal = re.sub(r"\W+", "_", normal).strip("_")[:40]
        example = proposal if re.fullmatch(NAME, proposal) else "my_name"
        raise InputError(
            "a name has only letters, digits and underscores, starts with a letter, and is "
            f"at most {_LONGEST_NAME} bytes long. Try '{example}'."
        )
    if normal in KEYWORDS:
        raise InputError(f"'{normal}' is a word of the expression language. Choose another name.")
    return normal


def find_name(name: str, known: Container[str]) -> str | None:
    """The known name that `name` stands for: itself, or beta_1 for β₁ if nothing has that name."""
    if name.isascii() and name in known:
        return name
    name = tidy_entry(name)
    spellings = [normal_name(name), normal_name(_SUBSCRIPT.sub(r"_\1", name))]
    spellings += ["".join(map(_spelled_out, spelling)) for spelling in spellings]
    return next((spelling for spelling in spellings if spelling in known), None)


def find_array(name: str, arrays: Container[str], scalars: Container[str]) -> str | None:
    """The array that `name` stands for. A scalar called β wins over an array called beta."""
    array = find_name(name, arrays)
    return array if array is None or normal_name(tidy_entry(name)) not in scalars else None


def _spelled_out(letter: str) -> str:
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not found:
        return letter
    word = found[2].lower().replace("lamda", "lambda")
    return word.capitalize() if found[1] == "CAPITAL" else word
