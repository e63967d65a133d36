"""What a search minimizes, and what it finds.

Values of the parameters are on (parameter, run), so that many runs are evaluated in one batch.
"""

from typing import NamedTuple, Protocol

import numpy as np

from sweepcube.search.box import Box


class Optimum(NamedTuple):
    """A local minimum."""

    cost: float
    box: Box
    point: np.ndarray  # in the unit cube of that box
    converged: bool

    @property
    def values(self) -> np.ndarray:
        """The values of the parameters, as one column."""
        return self.box.values(self.point[None])


class Objective(Protocol):
    """A cost to minimize, together with the local method that suits it.

    The search sees one number for each run. Whatever else there is to know, such as residuals or
    constraints, stays between the objective and its local method. An objective with constraints
    gives costs that rank a run which breaks them behind the runs which keep them.
    """

    def costs(self, values: np.ndarray) -> np.ndarray:
        """The cost of each run. It is not finite where the run fails."""

    def descend(self, box: Box, start: np.ndarray) -> Optimum:
        """The local minimum below a point of the unit cube. Its cost is infinite if that fails."""
