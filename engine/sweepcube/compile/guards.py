"""The edges of the right-hand side's domain: poles, narrow dips, and the bases of roots."""

from collections.abc import Collection, Sequence

from sweepcube.expr.calculus import jacobian
from sweepcube.expr.expression import ZERO, Expr, at_most, depending_on, fold, less, walk, where
from sweepcube.expr.operations import SATURATING, operations_with

_PRODUCTS = ("mul", "div", "neg", "pow", "abs", "sqrt")
_SATURATING = operations_with(SATURATING)


def find_guards(rates: Sequence[Expr], states: Collection[Expr], memory: bool) -> list[Expr]:
    """Linear expressions of the states, at whose zeros a rate may do what no step would notice.

    A pole shows from afar, unless a zero of the numerator lies beside it. So the guards of a
    quotient are those factors of its numerator that share a state with its denominator, as S in
    S / (K + S). With no such factor, as in 1 / (1 + K / S), they are the denominator's own parts.
    So are those of the argument of a function that can be steep or level off, such as tanh.

    With `memory`, round-off can put a state between such a zero and its pole, so both are guards.
    """
    linear = linear_nodes(rates, states)
    guards: list[Expr] = []
    for node in walk(rates):
        if node.op == "div":
            factors, denominator = _factors(node.args[0], linear), node.args[1]
        elif node.op in _SATURATING or (node.op == "pow" and _is_negative(node.args[1])):
            factors, denominator = [], node.args[0]
        else:
            continue
        inside = walk([denominator], stop=linear.__contains__)
        used = {leaf for leaf in walk([denominator]) if leaf in states}
        shared = [factor for factor in factors if not used.isdisjoint(walk([factor]))]
        own = [factor for part in inside if part in linear for factor in _factors(part, linear)]
        guards += shared + own if memory or not shared else shared
    return list(dict.fromkeys(guards))


def _is_negative(exponent: Expr) -> bool:
    return exponent.op == "number" and exponent.value < 0


def linear_nodes(roots: Sequence[Expr], states: Collection[Expr]) -> set[Expr]:
    """The nodes that are linear in the states, with constant coefficients."""
    moving = depending_on(roots, lambda node: node in states or node.op == "time")
    linear: set[Expr] = set()
    for node in walk(roots):
        parts = [arg for arg in node.args if arg in moving]
        scaled = len(parts) == 1 and (
            node.op == "mul" or (node.op == "div" and parts[0] is node.args[0])
        )
        sums = bool(parts) and (scaled or node.op in ("add", "sub", "neg"))
        if node in states or (sums and linear.issuperset(parts)):
            linear.add(node)
    return linear


def _factors(product: Expr, linear: set[Expr]) -> list[Expr]:
    """The linear factors of a product, each without its constant multiple."""
    nodes = walk([product], stop=lambda node: node.op not in _PRODUCTS)
    return [node for node in nodes if node in linear and node.op not in _PRODUCTS]


def clamp_root_bases(
    roots: Sequence[Expr], states: Sequence[Expr], atol: Expr, rtol: Expr
) -> list[Expr]:
    """The roots, in which a base that is below 0 by no more than the states' errors counts as 0.

    Such a base has no real power. One that is further below still gives NaN.
    """
    moving = depending_on(roots, set(states).__contains__)

    def rule(node: Expr, args: list[Expr]) -> Expr:
        whole = node.op == "pow" and args[1].op == "number" and args[1].value.is_integer()
        if node.op not in ("pow", "sqrt") or whole or node.args[0] not in moving:
            return node.with_args(args)
        base, present = args[0], set(walk(args[:1]))
        used = [state for state in states if state in present]
        slack = ZERO
        for state, slope in zip(used, jacobian([base], used)[0], strict=True):
            # A state on its own errs by a share of itself, which cannot take it below 0.
            error = atol if base is state else atol + rtol * Expr("abs", state)
            slack += Expr("abs", slope) * error
        nearly_zero = Expr("and", at_most(-slack, base), less(base, ZERO))
        return node.with_args([where(nearly_zero, ZERO, base), *args[1:]])

    return fold(roots, rule)
