"""An expression as a sum of terms."""

from collections.abc import Callable, Sequence

from sweepcube.expr.expression import ZERO, Expr, fold, less, walk, where

_MOST_TERMS = 512
_ARITHMETIC: dict[str, Callable[..., Expr]] = {
    "add": Expr.__add__,
    "sub": Expr.__sub__,
    "neg": Expr.__neg__,
    "mul": Expr.__mul__,
    "div": Expr.__truediv__,
}


def terms_of(
    root: Expr, opens: Callable[[Expr, list[Expr]], bool], *, branches: bool = False
) -> list[Expr]:
    """Terms whose sum is `root`.

    A product or a numerator is multiplied out over each factor for which `opens(factor, its
    terms)` is true. With `branches`, the terms in each branch of a `where` are taken apart too.
    """
    linear = (*_ARITHMETIC, *["where"] * branches)
    terms: dict[Expr, list[Expr]] = {}
    for node in walk([root], stop=lambda node: node.op not in linear):
        found = [node]
        if node.op in ("add", "sub", "neg"):
            *kept, last = (terms[arg] for arg in node.args)
            found = [
                *(kept[0] if kept else []),
                *(last if node.op == "add" else map(Expr.__neg__, last)),
            ]
        elif node.op == "where" and branches and opens(node, found):
            test, yes, no = node.args
            found = [where(test, term, 0) for term in terms[yes]]
            found += [where(test, 0, term) for term in terms[no]]
        elif node.op in ("mul", "div"):
            left, right = (terms[a] if opens(a, terms[a]) else [a] for a in node.args)
            if node.op == "div":
                found = [_signed(Expr.__truediv__, term, node.args[1]) for term in left]
            elif len(left) * len(right) <= _MOST_TERMS:
                found = [_signed(Expr.__mul__, a, b) for a in left for b in right]
        terms[node] = found if len(found) <= 8 * _MOST_TERMS else [node]
    return terms[root]


def gross_sizes(roots: Sequence[Expr]) -> list[Expr]:
    """The size that each root would have if none of its terms cancelled."""

    def gross(node: Expr, sizes: list[Expr]) -> Expr:
        if node.op in ("add", "sub", "neg"):
            return sum(sizes, ZERO)
        if node.op in ("mul", "div"):
            return sizes[0] * sizes[1] if node.op == "mul" else sizes[0] / Expr("abs", node.args[1])
        return where(node.args[0], *sizes[1:]) if node.op == "where" else Expr("abs", node)

    return fold(roots, gross)


def without_round_off(roots: Sequence[Expr]) -> list[Expr]:
    """Each root, or exactly 0 where it is no more than the round-off of its terms."""
    pairs = zip(roots, gross_sizes(roots), strict=True)
    return [where(less(Expr("abs", root), size * 1e-15), 0, root) for root, size in pairs]


def is_subtracted(term: Expr) -> bool:
    """Whether a term is written with a minus sign."""
    return term.op == "neg" or (term.op == "number" and term.value < 0)


def _signed(operation: Callable[[Expr, Expr], Expr], a: Expr, b: Expr) -> Expr:
    """The operation, with any minus sign moved to the front."""
    minus_a, minus_b = is_subtracted(a), is_subtracted(b)
    result = operation(-a if minus_a else a, -b if minus_b else b)
    return -result if minus_a != minus_b else result
