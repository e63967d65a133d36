"""Lists, tuples and pandas' tables that can be indexed by a traced value, as in beta[int(t)]."""

from functools import cache
from typing import Any

import numpy as np

from sweepcube.importers.tracing.tracer import Tracer, traced_array


class _Indexed:
    label = ""

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Tracer) and key.changes():
            return traced_array(np.array(self, dtype=object), self.label)[key]
        return super().__getitem__(key)  # type: ignore[misc]


class TracedList(_Indexed, list):
    """A list that a traced value can index."""


class TracedTuple(_Indexed, tuple):
    """A tuple that a traced value can index."""


def traced_pandas(table: Any) -> Any:
    """A copy of a pandas Series or DataFrame, whose columns a traced value can index."""
    column, frame = _pandas_classes()
    return (column if table.ndim == 1 else frame)(table, copy=True)


class _ByPosition:
    def __init__(self, column: Any, indexer: Any) -> None:
        self._column, self._indexer = column, indexer

    def __getitem__(self, key: Any) -> Any:
        return self._column.values[key] if isinstance(key, Tracer) else self._indexer[key]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._indexer, name)


@cache
def _pandas_classes() -> tuple[type, type]:
    import pandas as pd  # loaded already, as the function uses it

    class Column(pd.Series):
        @property
        def values(self) -> Any:
            return traced_array(super().values, str(self.name))

        @property
        def iloc(self) -> Any:
            return _ByPosition(self, super().iloc)

        def __getitem__(self, key: Any) -> Any:
            if not isinstance(key, Tracer):
                return super().__getitem__(key)
            if not self.index.equals(pd.RangeIndex(len(self))):
                raise TypeError("its index is not 0, 1, 2, ..., so read it with np.interp or .iloc")
            return self.values[key]

    class Frame(pd.DataFrame):
        _constructor_sliced = Column

    return Column, Frame
