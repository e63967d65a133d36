"""What the outputs ask a kernel to gather, and how they are computed from its results."""

from collections.abc import Collection

from sweepcube.expr.conditions import kinks_as_conditions
from sweepcube.expr.expression import (
    END,
    INFINITY,
    ONE,
    ZERO,
    Expr,
    combine,
    depending_on,
    fold,
    less,
    number,
    walk,
    where,
)
from sweepcube.model.outputs import FLOW_TOTALS, REDUCTIONS, Outputs

_NAN = Expr("sub", INFINITY, INFINITY)
_EXTREMES = ("peak", "trough", "peak_time")


class Reductions:
    """The distinct things that the outputs ask a kernel to gather."""

    def __init__(self, outputs: Outputs, as_states: Collection[str], kinks_in: set[Expr]) -> None:
        """Totals with the operations `as_states` are solved as states, and the others as integrals.

        Kinks in the states `kinks_in` become conditions: max(I - cap, 0) is flat until it matters.
        """
        nodes = [node for node in outputs.nodes() if node.op in (*REDUCTIONS, *FLOW_TOTALS)]
        arguments = [node.args[0] for node in nodes]
        moving = depending_on(arguments, kinks_in.__contains__)
        of = dict(zip(nodes, kinks_as_conditions(arguments, moving.__contains__), strict=True))
        self._peaks = {n: -of[n] if n.op == "trough" else of[n] for n in nodes if n.op in _EXTREMES}
        self._margins = {n: _margin(of[n]) for n in nodes if n.op == "first_time"}
        self.peaks = list(dict.fromkeys(self._peaks.values()))
        self.watches = [*self.peaks, *self._margins.values()]
        sums = [node for node in nodes if node.op in FLOW_TOTALS]
        flows = [node for node in sums if node.op in as_states]
        integrals = [node for node in sums if node not in flows]
        self.flows, self.integrands = ([of[node] for node in part] for part in (flows, integrals))
        totals = {node: total_so_far(row) for row, node in enumerate([*flows, *integrals])}
        self.running = {node: row for node, row in totals.items() if node.op == "running total"}
        self.probes = {  # node -> (value, time)
            node: (totals.get(node, node.args[0]), node.args[1] if node.op == "at" else END)
            for node in nodes
            if node.op in ("at", "final", "integral", "cumulative")
        }
        waves = depending_on(self.watches, lambda node: node.op in ("sin", "cos", "tan"))
        self.oscillating = [watch for watch in self.watches if watch in waves]

    def results(self) -> dict[Expr, Expr]:
        """Each reduction, as read from the observer's results."""
        count = len(self.watches)
        found = {}
        for node, peaked in self._peaks.items():
            j = self.peaks.index(peaked)
            best = result_row(count + j if node.op == "peak_time" else j)
            found[node] = ZERO - best if node.op == "trough" else best
        found |= {n: result_row(count + len(self.peaks) + j) for j, n in enumerate(self._margins)}
        return found | {node: result_row(2 * count + j) for j, node in enumerate(self.probes)}


def with_validity_flag(scalars: list[Expr]) -> list[Expr]:
    """The scalar outputs as they are stored, then a row that is 1 where one is invalid.

    An output may have no value without being invalid, as when the condition of a first_time is
    never met or stability has no verdict. It is then NaN too.
    """
    stored, invalid = [], []
    for output, lost in zip(scalars, fold(scalars, _reads_nan), strict=True):
        optional = [node for node in walk([output]) if node.op in ("first_time", "epidemic")]
        all_present = combine("and", map(is_finite, optional), ONE)
        stored.append(where(is_finite(output), where(lost, _NAN, output), _NAN))
        invalid += [lost, Expr("and", all_present, Expr("not", is_finite(output)))]
    return [*stored, combine("or", (test for test in invalid if test is not ZERO), ZERO)]


def _reads_nan(node: Expr, inner: list[Expr]) -> Expr:
    """Whether a node reads a reduction that is NaN, which a comparison would turn into a 0."""
    if node.op in REDUCTIONS:
        return Expr("not", Expr("eq", node, node))
    if node.op == "where":
        inner = [inner[0], where(node.args[0], *inner[1:])]
    return combine("or", (test for test in inner if test is not ZERO), ZERO)


def total_so_far(row: int) -> Expr:
    """The leaf for the value of one of the rows that total a flow."""
    return Expr("total so far", value=row)


def result_row(row: int) -> Expr:
    """The leaf for one row of the observer's results."""
    return Expr("result", value=row)


def is_finite(value: Expr) -> Expr:
    """The condition that a value is neither infinite nor NaN."""
    return less(Expr("abs", value), INFINITY)


def _margin(condition: Expr) -> Expr:
    """A continuous function that is positive exactly where the condition holds."""
    tiny = number(1e-300)  # makes an equality count

    def rule(node: Expr, inner: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
        """The margins of the node and of its negation."""
        if node.op in ("lt", "le"):
            gap = node.args[1] - node.args[0]
            return (gap, tiny - gap) if node.op == "lt" else (gap + tiny, -gap)
        if node.op == "not":
            return inner[0][1], inner[0][0]
        if node.op in ("and", "or"):
            ops = ("min", "max") if node.op == "and" else ("max", "min")
            return Expr(ops[0], inner[0][0], inner[1][0]), Expr(ops[1], inner[0][1], inner[1][1])
        return Expr("abs", node), tiny - Expr("abs", node)

    return fold([condition], rule)[0][0]
