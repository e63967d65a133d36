"""The Taylor coefficients of a tape's values, as another tape.

A value x is the series of x_k s^k, where s is the time since the step began, in some unit. Then

    (a b)_k = sum over j of a_j b_(k-j)
    (a / b)_k = (a_k - sum over j >= 1 of b_j (a / b)_(k-j)) / b_0

Any other function f comes with its derivative D as a value of the same tape, and f_k = D_(k-1) / k.
That holds for the states too, whose D are the rates. Jorba and Zou, Experimental Mathematics 14
(2005) 99-117.
"""

from collections.abc import Mapping
from itertools import product

from sweepcube_kernels.simd.operations import INPUTS
from sweepcube_kernels.simd.program import Tape, TapeWriter

# Two operations occur only in such derivatives.
RATE = "rate"  # the derivative of its operand
RATIO = "ratio"  # a quotient that is 0 where its denominator is, as x' / x for a state that stays 0

_SIDE_BY_SIDE = 3

Term = int | None  # a position on the new tape; None stands for 0


class SeriesWriter(TapeWriter):
    """Writes coefficients as they are asked for. Those that are always 0 cost nothing."""

    def __init__(
        self, tape: Tape, derivatives: Mapping[int, int], unit: tuple[str, int], order: int
    ) -> None:
        """`derivatives` gives the position of D for each function's; `unit` is that of time."""
        super().__init__()
        self._source, self._derivatives = tape.instructions, derivatives
        self._terms: dict[tuple[int, int], Term] = {}
        self._order = order
        self._older: dict[tuple[int, int, int], list[Term]] = {}
        self._sums: dict[tuple[int, int, int], Term] = {}
        self._bases: dict[int, tuple[int, list[int]]] = {}
        self._is_constant: list[bool] = []
        for operation, *x in tape.instructions:
            is_leaf = operation == "number" or operation in INPUTS
            moves = operation == "state" or (operation, *x) == ("time", 0)
            self._is_constant.append(not moves if is_leaf else all(self._is_constant[i] for i in x))
        self._inverses: dict[int, int] = {}
        self.zero, self.unit = self.put("number", 0.0), self.put(*unit)  # so no other term is 0
        self.states: list[list[Term]] = []  # the caller adds each order, on (k, state)

    def term(self, position: int, k: int) -> Term:
        """The coefficient k of the value at a position."""
        if (position, k) not in self._terms:
            self._terms[position, k] = self._later(position, k) if k else self._first(position)
        return self._terms[position, k]

    def _first(self, position: int) -> Term:
        operation, *operands = self._source[position]
        if operation == "state":
            return self.states[0][operands[0]]
        if operation == "number" or operation in INPUTS:
            return self.put(operation, *operands)
        if operation in (RATE, RATIO):
            return self._later(position, 0)
        return self.put(operation, *(self.term(x, 0) or self.zero for x in operands))

    def _later(self, position: int, k: int) -> Term:
        operation, *x = self._source[position]
        if position in self._derivatives:
            return self.scaled(self.term(self._derivatives[position], k - 1), 1 / k)
        match operation:
            case "state":
                return self.states[k][x[0]]
            case "time":
                return self.unit if (x[0], k) == (0, 1) else None
            case "add" | "sub":
                return self._sum(operation, self.term(x[0], k), self.term(x[1], k))
            case "neg":
                return self._sum("sub", None, self.term(x[0], k))
            case "mul":
                return self._convolution(x[0], x[1], 0, k)
            case "where":
                yes, no = self.term(x[1], k), self.term(x[2], k)
                test = self.term(x[0], 0)
                return (yes or no) and self.put("where", test, yes or self.zero, no or self.zero)
            case _ if operation in ("div", RATIO):
                known = self._convolution(x[1], position, 1, k)
                rest = self._sum("sub", self.term(x[0], k), known)
                return rest and self.put("mul", rest, self._inverse(position))
            case _ if operation == RATE:
                return self.scaled(self.term(x[0], k + 1), k + 1)
        return None  # a constant, or what is constant between its jumps

    def scaled(self, term: Term, factor: float) -> Term:
        """A term times a number."""
        if term is None or factor == 1:
            return term
        return self.put("mul", term, self.put("number", float(factor)))

    def _sum(self, operation: str, a: Term, b: Term) -> Term:
        if a and b:
            return self.put(operation, a, b)
        return self.put("neg", b) if b and operation == "sub" else a or b

    def _convolution(self, a: int, b: int, first: int, k: int) -> Term:
        """The sum of a_j b_(k-j) from j = `first`, which is 0 or 1."""
        total = None
        if k > 1 and not self._is_constant[a] and not self._is_constant[b]:
            (a_base, a_factors), (b_base, b_factors) = self._base(a), self._base(b)
            total = self._inner_sum(a_base, b_base, k)
            for factor in (*a_factors, *b_factors) if total else ():
                total = self.put("mul", total, factor)
        if a == b and k and not first:
            return self._sum("add", self.scaled(self._plus_product(None, a, 0, b, k), 2), total)
        for j in sorted({0, k} - {first - 1}):
            total = self._plus_product(total, a, j, b, k - j)
        return total

    def _base(self, position: int) -> tuple[int, list[int]]:
        """The value of which this is a multiple plus a constant, and the factor, if any.

        Sums over the base keep fewer series in memory, and several products may share them.
        """
        if position not in self._bases:
            operation, *x = self._source[position]
            self._bases[position] = position, []
            if operation in ("add", "mul") and self._is_constant[x[0]] != self._is_constant[x[1]]:
                constant, other = x if self._is_constant[x[0]] else x[::-1]
                base, factors = self._base(other)
                if operation == "mul":
                    own = self.term(constant, 0) or self.zero
                    factors = [self.put("mul", own, factors[0]) if factors else own]
                self._bases[position] = base, factors
        return self._bases[position]

    def _inner_sum(self, a: int, b: int, k: int) -> Term:
        """The sum of a_j b_(k-j) for j from 1 to k - 1.

        The processor waits for each addition, and can load only two values at a time. So the older
        terms of several sums are added side by side, and each adds its newest terms last.
        """
        a, b, block = min(a, b), max(a, b), k - k % _SIDE_BY_SIDE
        if (a, b, k) in self._sums:
            return self._sums[a, b, k]
        if (a, b, block) not in self._older:  # the terms below `block` are known to all its sums
            sums: list[Term] = [None] * _SIDE_BY_SIDE
            for j, later in product(
                range(1, block), range(min(_SIDE_BY_SIDE, self._order - block))
            ):
                if later < j and not (a == b and 2 * j >= block + later):
                    sums[later] = self._plus_product(sums[later], a, j, b, block + later - j)
            self._older[a, b, block] = sums
        total = self._older[a, b, block][k - block]
        for j in sorted(range(1, k), key=lambda j: max(j, k - j)):
            if max(j, k - j) >= block and not (a == b and 2 * j >= k):
                total = self._plus_product(total, a, j, b, k - j)
        if a == b:  # the sum is symmetric
            total = self.scaled(total, 2)
            total = total if k % 2 else self._plus_product(total, a, k // 2, a, k // 2)
        self._sums[a, b, k] = total
        return total

    def _plus_product(self, total: Term, a: int, j: int, b: int, i: int) -> Term:
        if (left := self.term(a, j)) and (right := self.term(b, i)):
            return self._sum("add", self.put("mul", left, right), total)
        return total

    def _inverse(self, quotient: int) -> int:
        if quotient not in self._inverses:
            operation, _, denominator = self._source[quotient]
            value = self.term(denominator, 0)
            inverse = self.put("div", self.put("number", 1.0), value)
            is_safe = operation == RATIO
            self._inverses[quotient] = (
                self.put("where", value, inverse, self.zero) if is_safe else inverse
            )
        return self._inverses[quotient]
