"""Units in the header of a column, as in `C (mg/L)`. They are never converted."""

import re

_BRACKETS = re.compile(r"(.+?)\s*(?:\(([^()]+)\)|\s\[([^][]+)\])")
# Not any remark: `cases (cumulative)`, `C (SD)` and `I (%)` are other quantities than their names.
_UNIT = re.compile(
    r"[kcdmµμunp]?(g|[lL]|m|M|mol|s|V|A|Pa|Hz|J|W|K|I?U)[23²³]?"
    r"|(?i:h|d|y|(hr|hour|min|minute|sec|second|day|wk|week|month|yr|year)s?"
    r"|counts?|cells|people|persons|individuals|cfu|pp[mb]|mmhg|a\.?u\.?|-)"
    r"|°\s?[CF]|per [a-z]+|[^%]*(/\s?[^\W\d]|[^\W\d]\^?[-−⁻][123¹²³])[^%]*"
)


def without_unit(header: str) -> str:
    """The header up to its unit, if it ends in one."""
    found = _BRACKETS.fullmatch(header)
    return found[1] if found and _UNIT.fullmatch((found[2] or found[3]).strip()) else header
