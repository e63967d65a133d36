"""Whether two texts of a model compute the same."""

from collections.abc import Iterator, Mapping
from typing import Any

from sweepcube.expr.expression import Expr
from sweepcube.expr.signatures import signatures
from sweepcube.model.outputs import read_outputs
from sweepcube.model.system import System


def computes_the_same(new: System, old: System, outputs: Mapping[str, float | str]) -> bool:
    """Whether both have the same states, parameters, rates, starts, events and outputs.

    Series are known by their names, so the caller compares their data.
    """
    if new.declared_flows and old.declared_flows and _flows(new) != _flows(old):
        return False
    ours, theirs = (
        [
            (system.states, system.parameters, system.dimensions, system.epidemic),
            (system.rates, system.initial, system.orders, system.events),
            read_outputs(outputs, system),
            # Queries may use any definition, so one that both have must not change its meaning.
            [system.meanings[name] for name in old.meanings if name in new.meanings],
        ]
        for system in (new, old)
    )
    return _described(ours) == _described(theirs)


def _flows(system: System) -> list[str]:
    return sorted(repr(_described(flow)) for flow in system.declared_flows)


def _described(item: Any) -> list[Any]:
    """The leaves of nested tables, lists and records, with a signature for each expression."""
    leaves = list(_leaves(item))
    roots = [leaf for leaf in leaves if isinstance(leaf, Expr)]
    known = dict(zip(roots, signatures(roots), strict=True))
    return [known[leaf] if isinstance(leaf, Expr) else leaf for leaf in leaves]


def _leaves(item: Any) -> Iterator[Any]:
    if hasattr(item, "__dataclass_fields__"):
        item = {name: getattr(item, name) for name in item.__dataclass_fields__}
    if isinstance(item, dict):
        item = sorted(item.items(), key=lambda pair: pair[0])
    if isinstance(item, list | tuple):
        yield len(item)
        for inner in item:
            yield from _leaves(inner)
    else:
        yield item
