"""What R0 is made of, and how it responds to each parameter.

With l and r the left and right Perron vectors of the next-generation matrix K, and l.r = 1,
R0 = l.K.r, and its change is l.dK.r. K is linear in the new infections, so any split of those
splits R0. Where K has rank one, the parts are the familiar sum over routes.
"""

import math

import numpy as np
from scipy.linalg import eig, null_space

from sweepcube.epidemic.next_generation import NextGeneration, Threshold
from sweepcube.epidemic.structure import TRACE, Structure
from sweepcube.expr.calculus import gradient, jacobian
from sweepcube.expr.expression import ZERO, Expr, depending_on, substitute, symbol, walk
from sweepcube.expr.numeric import evaluate, evaluate_matrix


class Reproduction:
    """R0 of one set of parameter values, taken apart."""

    def __init__(self, generation: NextGeneration, found: Threshold) -> None:
        self._generation, self._structure = generation, generation.structure
        structure = self._structure
        self.r0 = float(found.r0[0])
        healthy = dict(zip(structure.system.states, found.disease_free[:, 0], strict=True))
        self.point = {**structure.values, **healthy, **dict.fromkeys(structure.infected, TRACE)}
        values, left, right = eig(evaluate_matrix(generation.matrix, self.point), left=True)
        top = int(np.argmax(values.real))
        # Where two strains tie, R0 has a corner, and neither parts nor a slope. Nor can they be
        # trusted where the matrix is so near such a tie that LAPACK misses R0.
        ties = np.count_nonzero(np.abs(values - values[top]) <= 1e-9 * self.r0)
        self.simple = ties == 1 and abs(values[top] - self.r0) <= 1e-7 * self.r0
        self.left, self.right = np.abs(left[:, top]), np.abs(right[:, top])
        self.left = self.left / (self.left @ self.right) if self.simple else self.left * np.nan
        self.mix = evaluate_matrix(generation.sojourn, self.point) @ self.right
        self._healthy_change, self.unique = self._disease_free_change()

    def parts_by_state(self) -> dict[str, float]:
        """The share of R0 that is passed on from each infected state."""
        f = evaluate_matrix(self._structure.f_and_v[0], self.point)[self._generation.entry_rows]
        return dict(
            zip(self._structure.infected, map(_clean, self.left @ f * self.mix), strict=True)
        )

    def parts_by_term(self) -> dict[str, float]:
        """The share of each named term of the new infections."""
        structure, inflows = self._structure, list(self._structure.new_infections.values())
        terms = _named_terms(structure, self.point)
        standing = {term: symbol(f"term {name}") for name, term in terms.items()}
        point = {**self.point, **{leaf.value: 0.0 for leaf in standing.values()}}
        by_term = evaluate_matrix(
            jacobian(substitute(inflows, standing), list(standing.values())), point
        )
        by_state = evaluate_matrix(
            structure.derivatives(list(terms.values()), structure.infected), point
        )
        shares = self.left @ by_term * (by_state.reshape(len(terms), len(self.mix)) @ self.mix)
        parts = dict(zip(terms, map(_clean, shares), strict=True))
        rest = self.r0 - sum(parts.values())
        return {**parts, "(unnamed)": rest} if parts and abs(rest) > 1e-12 * self.r0 else parts

    def elasticities(self) -> dict[str, float]:
        """(dR0 / dp) (p / R0) for each parameter, through the disease-free state too."""
        structure = self._structure
        names = list(structure.values)
        rows = zip(self.left, self._generation.matrix, strict=True)
        terms = (x * float(l * r) for l, row in rows for x, r in zip(row, self.right, strict=True))
        if not self.simple or self.r0 == 0:
            return dict.fromkeys(names, math.nan)
        r0 = sum(terms, ZERO)
        by_state = self._slopes([r0], structure.uninfected, self.point)[0]
        change = self._by_logarithm([r0], self.point)[0] + by_state @ self._healthy_change
        return {name: _clean(x, 1e-13) for name, x in zip(names, change / self.r0, strict=True)}

    def _slopes(self, roots: list[Expr], names: list[str], point: dict) -> np.ndarray:
        """The derivatives on (root, name). With arrays there are far more names than roots."""
        variables, slopes = list(map(symbol, names)), np.zeros((len(roots), len(names)))
        if not self._structure.system.arrays:
            return evaluate_matrix(jacobian(roots, variables), point)
        for row, root in zip(slopes, roots, strict=True):
            own = {j: x for j, x in enumerate(gradient(root, variables)) if x is not ZERO}
            row[list(own)] = evaluate(list(own.values()), point)
        unclear = np.flatnonzero(np.isnan(slopes).any(axis=0))
        slopes[:, unclear] = evaluate_matrix(
            jacobian(roots, [variables[j] for j in unclear]), point
        )
        return slopes

    def _by_logarithm(self, roots: list[Expr], point: dict) -> np.ndarray:
        """p d(root) / dp, on (root, parameter)."""
        values = np.array(list(self._structure.values.values()))
        slopes = self._slopes(roots, list(self._structure.values), point)
        return np.where(values == 0, 0, slopes.reshape(len(roots), len(values))) * values

    def _disease_free_change(self) -> tuple[np.ndarray, bool]:
        """p du / dp, and whether u is unique. What its rates conserve follows the start."""
        structure, states = self._structure, self._structure.uninfected
        point = {**self.point, **dict.fromkeys(structure.infected, 0.0)}
        rates = [structure.rates[state] for state in states]
        forcing = self._by_logarithm(rates, point)
        if not states:
            return forcing, True
        slopes = evaluate_matrix(structure.derivatives(rates, states), point)
        scale = np.where(slopes.any(axis=1), np.abs(slopes).max(axis=1), 1)[:, None]
        conserved = (null_space((slopes / scale).T, 1e-12) / scale).T
        conserved /= np.abs(conserved).max(axis=1, keepdims=True)
        start = self._by_logarithm([structure.start[state] for state in states], point)
        equations = np.vstack([slopes / scale, conserved])
        change = np.linalg.lstsq(equations, np.vstack([-forcing / scale, conserved @ start]))[0]
        return change, not len(conserved)


def _clean(value: float, noise: float = 1e-60) -> float:
    """Zero for what is left of the trace of infection, or of cancellation."""
    return 0.0 if abs(value) < noise else float(value)


def _named_terms(structure: Structure, point: dict) -> dict[str, Expr]:
    """The definitions into which the new infections divide, as finely as they do divide."""
    inflows = list(structure.new_infections.values())
    infected = set(map(symbol, structure.infected))
    carriers = depending_on(inflows, infected.__contains__)
    names: dict[Expr, str] = {}
    for name, definition in structure.system.definitions.items():
        node = structure.frozen(definition)
        if node in carriers and node.args and abs(evaluate([node], point)[0]) < 1e-40:
            names.setdefault(node, name)

    def below(roots: list[Expr]) -> list[Expr]:
        """The nearest named terms, and any infected state that is reached without one."""
        nodes = walk(roots, stop=names.__contains__)
        return [node for node in nodes if node in names or node in infected]

    divided: dict[Expr, list[Expr]] = {}
    for node in (node for node in walk(inflows) if node in names):
        inner = below(list(node.args))
        parts = [part for term in inner if term in names for part in divided[term]]
        divided[node] = parts if len(parts) > 1 or (parts and len(inner) > 1) else [node]
    return {names[part]: part for term in below(inflows) if term in names for part in divided[term]}
