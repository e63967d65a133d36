"""The expression language. Text is parsed by precedence climbing and never run as Python."""

import difflib
import math
import re
from collections.abc import Collection, Container, Mapping
from typing import NamedTuple

from sweepcube import limits
from sweepcube.errors import InputError, counted, shorten, suggest
from sweepcube.expr.expression import RELATIONS, Expr, combine, number, symbol
from sweepcube.expr.numeric import evaluate
from sweepcube.expr.operations import COMPARE, NOT, OPERATIONS, POWER, PRODUCT, SIGN
from sweepcube.expr.unsupported import NO_DELAYS, refusal_of
from sweepcube.files.spelling import KEYWORDS, NAME, find_name, plain_label, plain_signs, tidy_entry

OVER_DIMENSIONS = 0  # in place of a number of arguments: an array, then names of dimensions
# Function names with their number of arguments; None means two or more.
FUNCTIONS: dict[str, int | None] = {
    name: None if name in ("min", "max") else operation.arity
    for name, operation in OPERATIONS.items()
    if operation.arity and not operation.sign and name != "series"
}

_LABELS = r"\[[^][]*\]"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME})|(?P<sign>\*\*|[<>=!]=|[-+*/@^<>(),])|(?P<labels>{_LABELS})|(?P<other>\S)"
)
_BINARY = {op.sign: (op.strength, n) for n, op in OPERATIONS.items() if op.sign and op.arity > 1}
_BINARY |= {"@": (PRODUCT, "matmul"), "^": (POWER, "pow")}
_REMEDIES = {
    "=": "Compare with ==, and give only the right-hand side of an equation.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(x).",
    "!": "Write 'not', or gammafn(n + 1).",
    "[": "Group with round brackets.",
    ",": "Write decimals with a point.",
    "if": "Write where(condition, a, b).",
}
_OTHER_SPELLINGS = {"ln": "log", "gamma": "gammafn"}
_STEPS = ("heaviside", "step")
_NOT_PYTHON = "An expression is arithmetic on the model's names, not Python code."


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(
    formula: str | float,
    functions: Mapping[str, int | None] = FUNCTIONS,
    names: Container[str] | None = None,
    series: Collection[str] = (),
) -> Expr:
    """The expression, with every name as a symbol.

    Among the known `names`, an entry such as N[old] is one symbol. Operations on whole arrays, and
    calls of `series`, are nodes that a `Scope` resolves for a model, and a `Formula` for a query.
    """
    if not isinstance(formula, str):
        return number(formula)
    if len(formula) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"an expression may have at most {limits.EXPRESSION_CHARACTERS:,} characters. "
            "Split it into parts under [define]."
        )
    parts = re.split(f"({_LABELS})", formula)
    parts[::2] = map(plain_signs, parts[::2])  # a label such as ≥65 stays as it is written
    return _Parser("".join(parts), functions, names, series).whole()


class _Parser:
    def __init__(
        self,
        text: str,
        functions: Mapping[str, int | None],
        names: Container[str] | None,
        series: Collection[str],
    ) -> None:
        found = [_Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(text)]
        self._tokens = [_Token("end", "", len(text)), *reversed(found)]
        self._functions = functions
        self._names = names
        self._series = series
        self._depth = 0

    def whole(self) -> Expr:
        for token in reversed(self._tokens):
            if token.kind == "other":
                raise _unexpected(token, _REMEDIES.get(token.text, _NOT_PYTHON))
        result = self._expression(0)
        self._expect("")
        return result

    def _take(self, text: str) -> bool:
        if self._tokens[-1].text != text:
            return False
        self._tokens.pop()
        return True

    def _expect(self, text: str) -> None:
        token = self._tokens[-1]
        if self._take(text):
            return
        if token.text in _REMEDIES:
            raise _unexpected(token, _REMEDIES[token.text])
        if token.kind in ("end", "sign") and token.text != "(":
            raise _unexpected(token, "Check that the brackets match.")
        raise _unexpected(token, "Put an operator before it: * to multiply.")

    def _expression(self, weakest: int) -> Expr:
        """Everything that binds more tightly than `weakest`."""
        self._depth += 1
        if self._depth > limits.NESTING:
            raise InputError(
                f"an expression may be nested at most {limits.NESTING} deep. "
                "Name its inner parts under [define]."
            )
        left = self._picks(self._operand())
        while True:
            sign = self._tokens[-1].text
            if sign in RELATIONS and weakest < COMPARE:
                left = self._comparisons(left)
            elif sign in _BINARY and weakest < _BINARY[sign][0]:
                self._tokens.pop()
                strength, op = _BINARY[sign]
                right = self._expression(SIGN if op == "pow" else strength)  # ** leans right
                left = _apply(op, left, right)
            else:
                self._depth -= 1
                return left

    def _comparisons(self, left: Expr) -> Expr:
        links = []  # a < t < b means a < t and t < b
        while self._tokens[-1].text in RELATIONS:
            compare = RELATIONS[self._tokens.pop().text]
            right = self._expression(COMPARE)
            links.append(compare(left, right))
            left = right
        return combine("and", links, left)

    def _picks(self, array: Expr) -> Expr:
        while self._tokens[-1].kind == "labels":
            labels = tidy_entry(self._tokens.pop().text)
            if array.op == "symbol" and array.value + plain_label(labels) in (self._names or ()):
                array = symbol(array.value + plain_label(labels))
            else:
                array = Expr("pick", array, value=tuple(labels[1:-1].split(",")))
        return array

    def _operand(self) -> Expr:
        token = self._tokens.pop()
        if token.kind == "number":
            return _finite(float(token.text))
        if token.text == "(":
            inner = self._expression(0)
            self._expect(")")
            return inner
        if token.text in ("-", "+"):
            operand = self._expression(SIGN)
            return -operand if token.text == "-" else operand
        if token.text == "not":
            return Expr("not", self._expression(NOT))
        if token.kind == "labels":
            raise _unexpected(token._replace(text="["), _REMEDIES["["])
        if token.kind != "name" or token.text in KEYWORDS:
            raise _unexpected(token, "A number, a name or a bracket belongs here.")
        return self._call(token.text) if self._take("(") else symbol(token.text)

    def _call(self, name: str) -> Expr:
        series = find_name(name, self._series)
        if not (series or name in self._functions or name in ("sum", "shift")):
            raise InputError(self._not_a_function(name))
        wanted = 1 if series else self._functions.get(name, OVER_DIMENSIONS)
        if wanted == OVER_DIMENSIONS:
            return self._array_call(name)
        args = [self._expression(0)]
        while self._take(","):
            args.append(self._expression(0))
        self._expect(")")
        if wanted is None and len(args) > 1:
            return combine(name, args, args[0])
        if len(args) != wanted:
            takes = counted(wanted, "argument") if wanted else "two or more arguments"
            remedy = "" if wanted else " For an extreme over time, use peak or trough in [outputs]."
            raise InputError(f"{name} takes {takes}, not {len(args)}.{remedy}")
        return Expr("call", *args, value=series) if series else Expr(name, *args)

    def _array_call(self, name: str) -> Expr:
        array, dims = self._expression(0), []
        while self._take(",") and self._tokens[-1].kind == "name":
            dims.append(self._tokens.pop().text)
        if self._tokens[-1].text not in (")", "") or (name == "shift" and len(dims) != 1):
            whole = "" if name == "shift" else f"{name}(x) or "
            raise InputError(f"write {whole}{name}(x, dimension), with a name from [dimensions].")
        self._expect(")")
        return Expr(f"array {name}", array, value=tuple(dims))

    def _not_a_function(self, name: str) -> str:
        """The message for an unknown name before a bracket, which may be meant as a delay."""
        start, shown = [token.text for token in self._tokens[:-3:-1]], shorten(name)
        if self._names is None:
            functions = [*self._functions, *_OTHER_SPELLINGS, *_STEPS]
            is_quantity = not difflib.get_close_matches(name.lower(), functions, 1, 0.75)
        else:
            is_quantity = find_name(name, self._names) is not None
        if is_quantity and start == ["t", "-"]:
            return f"{shown}(t - ...) reads as {shown} at an earlier time, and {NO_DELAYS}"
        if is_quantity and start == ["t", ")"]:
            return f"a name stands for its value at the time t. Write {shown}, without (t)."
        refusal = refusal_of(name)
        if refusal is NO_DELAYS or (refusal and not (is_quantity and self._names)):
            return refusal
        if name.lower() in _STEPS:
            return f"there is no function '{shown}'. Write a step as a condition, such as (t > 30)."
        product = f" (to multiply, write {shown} * (...))" if is_quantity else ""
        closest = suggest(_OTHER_SPELLINGS.get(name, name), [*self._functions, *self._series])
        return f"there is no function '{shown}' here{product}. {closest}"


def _apply(op: str, left: Expr, right: Expr) -> Expr:
    node = Expr(op, left, right)
    is_constant = left.op == right.op == "number" and op != "matmul"
    return _finite(float(evaluate([node], {})[0])) if is_constant else node


def _finite(value: float) -> Expr:
    if not math.isfinite(value):
        raise InputError(
            "a constant in it is not a finite number. "
            "Look for a division by zero, or a value above 1e308."
        )
    return number(value)


def _unexpected(token: _Token, remedy: str) -> InputError:
    if token.kind == "end":
        return InputError(f"the expression ends too soon. {remedy}")
    return InputError(
        f"unexpected {shorten(token.text)!r} at character {token.position + 1}. {remedy}"
    )
