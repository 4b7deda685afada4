"""A tidy graph's content in plain lists, which are several times as quick as networkx to build and to go through."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, repeat
from typing import Any, NamedTuple, TypeVar

import networkx as nx
import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
Values = dict[str, Any]
BATCH = 2048  # tables; so few stay in the processor's cache from one pass over them to the next


class Parts(NamedTuple):
    """To be gone through once."""

    settings: Values
    nodes: dict[str, Values]
    edges: Iterable[tuple[str, str, Values]]

    def graph(self) -> nx.MultiDiGraph:
        """A new one, with tables of its own."""
        graph = nx.MultiDiGraph()
        graph.graph.update(self.settings)
        graph.add_nodes_from(self.nodes.items())
        graph.add_edges_from(self.edges)
        return graph


class Records(NamedTuple):
    """The roads are in the order of the graph's edges: by their source, with parallel ones together."""

    settings: Values
    nodes: dict[str, Values]
    roads: list[Values]
    source: NDArray[np.int64]  # by road, its node's number
    target: NDArray[np.int64]

    @staticmethod
    def between(
        settings: Values, nodes: dict[str, Values], roads: list[Values], sources: Sequence[str], targets: Sequence[str]
    ) -> "Records":
        """From roads in any order, with the names of their ends."""
        number = dict(zip(nodes, range(len(nodes)), strict=True)).__getitem__
        source, target = (np.fromiter(map(number, ends), np.int64, len(roads)) for ends in (sources, targets))
        _, first, pair = np.unique(source * len(nodes) + target, return_index=True, return_inverse=True)
        order = np.argsort(source * len(roads) + first[pair], kind="stable")
        return Records(settings, nodes, list(map(roads.__getitem__, order.tolist())), source[order], target[order])

    @staticmethod
    def of(graph: nx.MultiDiGraph) -> "Records":
        """They share their tables with the graph."""
        edges = list(graph.edges(data=True))
        sources, targets, roads = ([edge[part] for edge in edges] for part in range(3))
        return Records.between(graph.graph, dict(graph.nodes.items()), roads, sources, targets)

    def parts(self, roads: Iterable[Values] | None = None) -> Parts:
        """With other tables for its `roads`, if those are given."""
        names = np.array(list(self.nodes), object)
        ends = names[self.source].tolist(), names[self.target].tolist()
        return Parts(self.settings, self.nodes, zip(*ends, self.roads if roads is None else roads, strict=True))

    def graph(self) -> nx.MultiDiGraph:
        return self.parts().graph()

    def without(self, nodes: Sequence[str]) -> "Records":
        """No road may touch them."""
        gone = set(nodes)
        number = np.cumsum([name not in gone for name in self.nodes]) - 1
        kept = {name: values for name, values in self.nodes.items() if name not in gone}
        return Records(self.settings, kept, self.roads, number[self.source], number[self.target])


def in_batches(items: Iterable[T], size: int = BATCH) -> Iterator[list[T]]:
    rest = iter(items)
    return iter(lambda: list(islice(rest, size)), [])


def keys_in(tables: Iterable[Mapping[str, Any]]) -> set[str]:
    return set[str]().union(*tables)


def column(tables: Iterable[Values], key: str, absent: Any = None) -> list[Any]:
    return list(map(dict.get, tables, repeat(key), repeat(absent)))
