"""A design under each of some scenarios, as one design of all their cases."""

from collections.abc import Mapping

import numpy as np

from sweepcube.design.base import Design
from sweepcube.design.factors import Listed
from sweepcube.expr.expression import Expr
from sweepcube.expr.numeric import evaluate
from sweepcube.notices import Notice

_SHARES = np.array([1e-4, 0.25, 0.5, 0.75, 1 - 1e-4])


class Cases(Design):
    """Row r S + s is run r under scenario s of S.

    A scenario gives some parameters new values, which are formulas of the run's own. Its factors
    only stand for those values, so that ranges can be checked and a step chosen.
    """

    def __init__(
        self, runs: Design, scenarios: list[dict[str, Expr]], values: Mapping[str, float]
    ) -> None:
        self._runs, self._scenarios, self._values = runs, scenarios, values
        changed = dict.fromkeys(name for scenario in scenarios for name in scenario)
        kept = {factor.name: factor for factor in runs.factors}
        self._names = list({**kept, **changed})
        typical = np.array([factor.quantile(_SHARES) for factor in runs.factors])
        spread = self._crossed(typical.reshape(-1, len(_SHARES)))
        factors = [
            Listed(name, row) if name in changed else kept[name]
            for name, row in zip(self._names, spread, strict=True)
        ]
        super().__init__(factors, runs.section)

    def notices(self) -> list[Notice]:
        return self._runs.notices()

    @property
    def size(self) -> int:
        return self._runs.size * len(self._scenarios)

    def rows(self, start: int, stop: int) -> np.ndarray:
        count = len(self._scenarios)
        first = start // count
        whole = self._crossed(self._runs.rows(first, -(-stop // count)))
        return np.ascontiguousarray(whole[:, start - first * count : stop - first * count])

    def _crossed(self, rows: np.ndarray) -> np.ndarray:
        values = {**self._values, **dict(zip(self._names, rows, strict=False))}
        cases = np.empty((len(self._names), rows.shape[1], len(self._scenarios)))
        for place, scenario in enumerate(self._scenarios):
            own = values | dict(
                zip(scenario, evaluate(list(scenario.values()), values), strict=True)
            )
            for row, name in zip(cases, self._names, strict=True):
                row[:, place] = own[name]
        return cases.reshape(len(self._names), rows.shape[1] * len(self._scenarios))
