"""Whether formulas compute the same, however they are written.

Arithmetic is done exactly, modulo a large prime, with a fixed pseudo-random value for each name.
Two rational functions of degree d that differ have the same value there with a chance of at most
d / prime (the Schwartz-Zippel lemma). Any other operation gets a hash of its arguments' values, so
no law of exp or min is known, and such formulas are at worst taken to differ.
"""

import hashlib
import math
from collections.abc import Sequence

from sweepcube.expr.expression import Expr, fold

# Modulo the Mersenne prime 2**127 - 1, the numbers 1 and 2**127 would be the same.
_PRIME = 2**127 - 25


def signatures(roots: Sequence[Expr]) -> list[int]:
    """A number for each root. Roots that are equal by the laws of arithmetic get the same."""
    return fold(roots, _signature)


def _signature(node: Expr, args: list[int]) -> int:
    match node.op, args:
        case "number", _ if math.isfinite(node.value):
            numerator, denominator = node.value.as_integer_ratio()
            return int(numerator * pow(denominator, -1, _PRIME) % _PRIME)
        case "add", [a, b]:
            return (a + b) % _PRIME
        case "sub", [a, b]:
            return (a - b) % _PRIME
        case "neg", [a]:
            return -a % _PRIME
        case "mul", [a, b]:
            return a * b % _PRIME
        case "div", [a, b] if b:
            return a * pow(b, -1, _PRIME) % _PRIME
        case "pow", [a, b] if b < 2**16:  # a whole exponent
            return pow(a, b, _PRIME)
    text = repr((node.op, node.value.name if node.op == "table" else node.value, args))
    return int.from_bytes(hashlib.sha256(text.encode()).digest(), "big") % _PRIME
