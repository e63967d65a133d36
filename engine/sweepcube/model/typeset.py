"""Formulas as MathML, which browsers and notebooks typeset with no script and no network."""

import re
import unicodedata
from collections.abc import Collection
from typing import Any, NamedTuple

from sweepcube.errors import InputError, shorten
from sweepcube.expr.expression import COMPARISONS, Expr, fold
from sweepcube.expr.operations import ATOM, COMPARE, OPERATIONS, POWER, PRODUCT, SUM
from sweepcube.expr.parser import parse
from sweepcube.files.markup import Markup, element, joined
from sweepcube.model.outputs import OUTPUT_FUNCTIONS

_SIGNS = {"array shift": "shift"} | {
    name: op.typeset or op.sign or name for name, op in OPERATIONS.items()
}
_TURNED = {"<": ">", "≤": "≥", "=": "="}
_GREEK = re.compile(
    "alpha|beta|gamma|delta|epsilon|zeta|eta|theta|iota|kappa|lambda|mu|nu|xi|pi|rho|sigma|tau|"
    "upsilon|phi|chi|psi|omega"
)
_LONGEST = 3000  # characters; nobody reads a longer formula


class _Piece(NamedTuple):
    markup: Markup
    strength: int = ATOM
    plain: bool = False  # made of single letters, which need no sign to multiply them


def typeset(formula: Any, series: Collection[str] = ()) -> Markup:
    """A formula, or a number. Each term of a sum is a piece of its own, so lines can break."""
    try:
        root = (
            parse(formula, OUTPUT_FUNCTIONS, None, series) if len(str(formula)) < _LONGEST else None
        )
    except InputError:
        root = None
    if root is None:
        return element("code", shorten(str(formula)))
    signs, terms = [], []
    while root.op in ("add", "sub"):
        signs.append(_sign(_SIGNS[root.op], form="infix"))
        terms.append(root.args[1])
        root = root.args[0]
    first, *rest = fold([root, *reversed(terms)], _write)
    later = (
        math(sign, _term(piece, PRODUCT)) for sign, piece in zip(reversed(signs), rest, strict=True)
    )
    return joined([math(_term(first, SUM) if rest else first.markup), *later])


def math(*content: Markup) -> Markup:
    """MathML within a line, with fractions at full size."""
    return element("math", *content, displaystyle="true")


def name_of(name: str) -> Markup:
    """A name with its Greek letters and its subscript: gamma_1, f0 and mu_E."""
    found = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d+))", name)
    if found and len(base := _letters(found[1])) == 1:
        return element("msub", element("mi", base), _word(_letters(found[2] or found[3])))
    return _word(_letters(name))


def derivative(state: Markup, order: Any) -> Markup:
    """dx/dt, or Caputo's derivative of this order."""
    if order is None:
        d = element("mi", "d", mathvariant="normal")
        return element("mfrac", _row(d, state), _row(d, element("mi", "t")))
    power = _number(order) if isinstance(order, float) else name_of(order)
    return _row(element("msup", element("mi", "D"), power), _space(), state)


def _letters(word: str) -> str:
    if not _GREEK.fullmatch(word.lower()) or not (word.islower() or word.istitle()):
        return word
    size = "SMALL" if word.islower() else "CAPITAL"
    return unicodedata.lookup(f"GREEK {size} LETTER {word.upper().replace('LAMBDA', 'LAMDA')}")


def _word(text: str) -> Markup:
    return element("mn" if text.isdigit() else "mi", text)


def _row(*content: Markup) -> Markup:
    return element("mrow", *content)


def _sign(text: str, **attributes: str) -> Markup:
    return element("mo", text, **attributes)


def _space(width: str = "0.17em") -> Markup:
    return element("mspace", width=width)


def _fenced(content: Markup, fences: str = "()") -> Markup:
    return _row(_sign(fences[0]), content, _sign(fences[1]))


def _term(piece: _Piece, weakest: int) -> Markup:
    """A condition that stands for 0 or 1 goes in square brackets, as Iverson wrote it."""
    if piece.strength >= weakest:
        return piece.markup
    return _fenced(piece.markup, "[]" if piece.strength <= COMPARE < weakest else "()")


def _digits(value: float) -> str:
    """All that a user is likely to have typed; but of a ratio such as 1 / 7, only six."""
    if value.is_integer() and abs(value) < 1e12 and float(f"{value:.2g}") != value:
        return f"{value:.0f}"
    return f"{value:.9g}" if float(f"{value:.9g}") == value and value % 1 else f"{value:.6g}"


def _number(value: float) -> Markup:
    digits, _, exponent = _digits(value).replace("-", "−").partition("e")
    if not exponent:
        return element("mn", digits)
    power = re.sub(r"\+?(?<!\d)0+", "", exponent).lstrip("+")
    ten = element("msup", element("mn", "10"), element("mn", power))
    return ten if digits == "1" else _row(element("mn", digits), _sign("×"), ten)


def _write(node: Expr, args: list[_Piece]) -> _Piece:
    op, inner = node.op, [arg.markup for arg in args]
    if op == "number":
        strength = SUM if node.value < 0 else PRODUCT if "e" in _digits(node.value) else ATOM
        return _Piece(_number(node.value), strength, plain=strength == ATOM)
    if op == "symbol":
        base = re.split(r"[_\d]", node.value)[0]
        return _Piece(name_of(node.value), plain=len(_letters(base)) == 1)
    if op == "mul":
        return _product(node, *args)
    if op == "matmul":  # in brackets beside any other product, with which it does not associate
        left, right = (_term(arg, POWER) for arg in args)
        return _Piece(_row(left, _sign("∗"), right), SUM)
    if op in (*COMPARISONS, "or", "and", "add", "sub"):
        return _infix(node, *args)
    if op == "neg":
        sign = _sign(_SIGNS[op], form="prefix", lspace="0", rspace="0")
        return _Piece(_row(sign, _term(args[0], PRODUCT)), SUM, args[0].plain)
    if op == "not":
        return _Piece(_row(_sign(_SIGNS[op]), _term(args[0], ATOM)), COMPARE)
    if op == "div":
        return _Piece(element("mfrac", *(_term(arg, SUM) for arg in args)), POWER, True)
    if op == "pow":
        return _Piece(element("msup", _term(args[0], ATOM), inner[1]), POWER, args[0].plain)
    if op == "pick":
        labels = element("mtext", ", ".join(node.value))
        return _Piece(element("msub", _term(args[0], ATOM), labels), plain=args[0].plain)
    if op == "where":
        cases = [(inner[1], _row(element("mtext", "if"), _space("0.4em"), inner[0]))]
        cases.append((inner[2], element("mtext", "otherwise")))
        rows = (element("mtr", *(element("mtd", cell) for cell in case)) for case in cases)
        return _Piece(_row(_sign("{"), element("mtable", *rows, displaystyle="true")), SUM)
    if op == "array sum":
        over = element("munder", _sign("∑"), element("mtext", ", ".join(node.value)))
        return _Piece(_row(over, _term(args[0], PRODUCT)), SUM)
    if op == "sqrt":
        return _Piece(element("msqrt", inner[0]), plain=True)
    if op in ("abs", "floor"):
        return _Piece(_fenced(inner[0], _SIGNS[op]), plain=True)
    name = name_of(node.value) if op == "call" else element("mi", _SIGNS.get(op, op))
    inner += [element("mtext", dim) for dim in node.value] if op == "array shift" else []
    return _Piece(_row(name, _fenced(Markup(_sign(",").join(inner)))))


def _product(node: Expr, left: _Piece, right: _Piece) -> _Piece:
    """Letters stand side by side. Words and numbers need a dot."""
    first = node.args[0]
    while first.op == "mul":
        first = first.args[0]
    signed = first.op == "neg" or (first.op == "number" and first.value < 0)
    left_plain, right_plain = (x.plain or x.strength < PRODUCT for x in (left, right))
    last = node.args[1]
    while last.op in ("pow", "mul"):
        last = last.args[0]
    between = _space() if left_plain and right_plain and last.op != "number" else _sign("⋅")
    markup = _row(left.markup if signed else _term(left, PRODUCT), between, _term(right, PRODUCT))
    return _Piece(markup, SUM if signed else PRODUCT, right_plain)


def _infix(node: Expr, left: _Piece, right: _Piece) -> _Piece:
    sign, strength = _SIGNS[node.op], OPERATIONS[node.op].strength
    if strength != COMPARE:
        return _Piece(
            _row(_term(left, strength), _sign(sign), _term(right, strength + 1)), strength
        )
    turned = node.args[0].op == "number"  # the parser reads I > 100 as 100 < I
    sides = [_term(side, SUM) for side in ((right, left) if turned else (left, right))]
    return _Piece(_row(sides[0], _sign(_TURNED[sign] if turned else sign), sides[1]), COMPARE)
