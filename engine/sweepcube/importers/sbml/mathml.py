"""libSBML's syntax trees as expressions. SBML Level 3 Version 2 Core, section 3.4."""

import itertools
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import libsbml

from sweepcube.errors import InputError
from sweepcube.expr.expression import (
    ONE,
    RELATIONS,
    TIME,
    ZERO,
    Expr,
    combine,
    number,
    substitute,
    symbol,
    where,
)
from sweepcube.expr.math_functions import FUNCTIONS
from sweepcube.importers.sbml.document import unsupported


def _chain(compare: Callable[[Expr, Expr], Expr]) -> Callable[..., Expr]:
    return lambda *args: combine("and", itertools.starmap(compare, itertools.pairwise(args)), ONE)


def _piecewise(*args: Expr) -> Expr:
    result = args[-1] if len(args) % 2 else number(math.nan)
    for value, condition in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = where(condition, value, result)
    return result


def _exclusive_or(*args: Expr) -> Expr:
    result = ZERO
    for arg in args:
        result = Expr("eq", result, Expr("not", arg))
    return result


_AS_IN_NUMPY = [name for name in FUNCTIONS if hasattr(libsbml, f"AST_FUNCTION_{name.upper()}")]
_RELATIONS = {"lt": "<", "leq": "<=", "gt": ">", "geq": ">=", "eq": "==", "neq": "!="}
_RECIPROCALS = {
    "sec": "cos",
    "csc": "sin",
    "cot": "tan",
    "sech": "cosh",
    "csch": "sinh",
    "coth": "tanh",
}
# By libSBML's names for the kinds of node.
_BY_NAME: dict[str, Any] = {
    **{f"FUNCTION_{name}": FUNCTIONS[name] for name in _AS_IN_NUMPY},
    **{f"FUNCTION_{n}": lambda x, of=of: ONE / FUNCTIONS[of](x) for n, of in _RECIPROCALS.items()},
    **{
        f"FUNCTION_arc{n}": lambda x, of=of: FUNCTIONS[f"arc{of}"](ONE / x)
        for n, of in _RECIPROCALS.items()
    },
    "PLUS": lambda *args: combine("add", args, ZERO),
    "TIMES": lambda *args: combine("mul", args, ONE),
    "MINUS": lambda a, b=None: -a if b is None else Expr("sub", a, b),
    "DIVIDE": FUNCTIONS["divide"],
    "POWER": FUNCTIONS["power"],
    "FUNCTION_abs": FUNCTIONS["absolute"],
    "FUNCTION_ceiling": FUNCTIONS["ceil"],
    "FUNCTION_ln": FUNCTIONS["log"],
    "FUNCTION_log": lambda base, x: Expr("log", x) / Expr("log", base),
    "FUNCTION_root": lambda n, x: Expr("sqrt", x) if n is number(2) else Expr("pow", x, ONE / n),
    "FUNCTION_min": lambda first, *rest: combine("min", [first, *rest], first),
    "FUNCTION_max": lambda first, *rest: combine("max", [first, *rest], first),
    "FUNCTION_rem": FUNCTIONS["fmod"],
    "FUNCTION_quotient": lambda a, b: FUNCTIONS["trunc"](a / b),
    "FUNCTION_piecewise": _piecewise,
    "FUNCTION_rate_of": lambda x: Expr("rate of", x),
    "LOGICAL_and": lambda *args: combine("and", args, ONE),
    "LOGICAL_or": lambda *args: combine("or", args, ZERO),
    "LOGICAL_xor": _exclusive_or,
    "LOGICAL_not": FUNCTIONS["logical_not"],
    "LOGICAL_implies": lambda a, b: Expr("or", Expr("not", a), b),
    **{f"RELATIONAL_{name}": _chain(RELATIONS[sign]) for name, sign in _RELATIONS.items()},
    "NAME_time": lambda: TIME,
    "NAME_avogadro": lambda: number(6.02214179e23),
    "CONSTANT_e": lambda: number(math.e),
    "CONSTANT_pi": lambda: number(math.pi),
    "CONSTANT_true": lambda: ONE,
    "CONSTANT_false": lambda: ZERO,
}
_OPERATORS = {getattr(libsbml, f"AST_{n.upper()}"): build for n, build in _BY_NAME.items()}


class MathReader:
    """Reads the mathematics of one model. Calls of its function definitions are written out."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._bodies: dict[str, tuple[list[Expr], Expr]] = {}

    def read(self, tree: Any, local: Mapping[str, Expr] | None = None) -> Expr:
        """An expression whose symbols are SBML ids, except for those in `local`."""
        kind = tree.getType()
        if tree.isNumber():
            # Rounded, because libSBML multiplies a mantissa by its power of ten.
            value = tree.getValue()
            return number(float(f"{value:.15g}") if kind == libsbml.AST_REAL_E else value)
        if kind == libsbml.AST_NAME:
            return (local or {}).get(tree.getName(), symbol(tree.getName()))
        args = [self.read(tree.getChild(i), local) for i in range(tree.getNumChildren())]
        if kind == libsbml.AST_FUNCTION:
            arguments, body = self._function(tree.getName())
            if len(arguments) == len(args):
                return substitute([body], dict(zip(arguments, args, strict=True)))[0]
        elif kind not in _OPERATORS:
            name = "delay" if kind == libsbml.AST_FUNCTION_DELAY else tree.getName()
            raise unsupported(f"the MathML function '{name}'")
        elif tree.hasCorrectNumberArguments():
            return _OPERATORS[kind](*args)
        raise InputError(f"'{tree.getName()}' has the wrong number of arguments. Correct the file.")

    def _function(self, name: str) -> tuple[list[Expr], Expr]:
        if name not in self._bodies:
            definition = self._model.getFunctionDefinition(name)
            if definition is None or definition.getBody() is None:
                raise InputError(f"the function '{name}' has no definition. Correct the file.")
            arguments = map(definition.getArgument, range(definition.getNumArguments()))
            names = [argument.getName() for argument in arguments]
            local = {own: Expr("argument", value=(name, own)) for own in names}
            self._bodies[name] = list(local.values()), self._body(definition, local)
        return self._bodies[name]

    def _body(self, definition: Any, local: dict[str, Expr]) -> Expr:
        """The body of a function definition.

        COPASI marks the functions that older levels lack with an annotation. Those of the kind
        "function", such as max, have a true body. The others have a stand-in: NaN for a rate of
        change, and the mean for a random draw.
        """
        annotation = definition.getAnnotationString()
        kinds = set(re.findall(r"sbml\.org/annotations/(\w+)", annotation))
        if kinds == {"symbols"} and "wiki/Derivative" in annotation and len(local) == 1:
            return Expr("rate of", *local.values())
        body = self.read(definition.getBody(), local)
        if kinds - {"function"} or (kinds and not body.args):
            raise unsupported(
                f"functions that only an annotation defines, such as '{definition.getId()}'"
            )
        return body
