"""Flattens `plugin.Term` objects into the arrays that the kernels read."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from trafficengine._core.errors import PluginError
from trafficengine._solver.discretize.arrays import NONE, Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.forward.plugin_kernels import compiling, rate_kernel
from trafficengine._solver.forward.workspace import ON_CELLS, Terms
from trafficengine.plugin import Objective, Term
from trafficengine.plugin._objective import Series

NamedTerm = tuple[str, Term | Series]  # with words that name its plugin in an error


def terms_of(objective: Objective, layout: Layout) -> list[NamedTerm]:
    cache, key = layout.network.cache, f"terms of {objective.name}"
    if key not in cache:
        cache[key] = objective.terms(layout.network) if callable(objective.terms) else objective.terms
    return [(f"the objective {objective.name!r}", term) for term in cache[key]]


def combined(objective: Objective, sums: Sequence[Any]) -> Any:
    return objective.combine(*sums) if objective.combine else sum(np.sum(each) for each in sums)


def flatten(named_terms: Sequence[tuple[str, Term]], layout: Layout, tallied: int = 0) -> Terms:
    """The first `tallied` terms are also summed by place."""
    net, count = layout.net, len(named_terms)
    rates, strides = np.zeros(count, np.int64), np.full((count, 3, 4), NONE)
    parameters, weights, offset = [], [], 0
    for index, (name, term) in enumerate(named_terms):
        if term.rate:
            with compiling(name):
                rates[index] = rate_kernel(term.rate)
        try:
            given = np.atleast_2d(np.asarray(term.parameters, float))
            parameters.append(np.broadcast_to(given, (net.classes, given.shape[1])))
            tables = _weight_tables(term, layout)
        except ValueError as error:
            raise PluginError(f"{name} has a weight or parameters of the wrong shape: {error}") from error
        for kind, table in enumerate(tables):
            if kind == ON_CELLS or table.any():
                steps = np.array([table[0].size, table.shape[2], 1]) * (np.array(table.shape) > 1)
                if kind == ON_CELLS and table.shape[2] == 1:  # a kernel reads a whole block of weights
                    longest = longest_block(layout)
                    table, steps = np.repeat(table, longest, axis=2), steps * longest
                strides[index, kind] = offset, *steps
                weights.append(table.ravel())
                offset += table.size

    counts = np.array([rows.shape[1] for rows in parameters], np.int64)
    padded = np.zeros((count, net.classes, counts.max(initial=0)))
    for index, rows in enumerate(parameters):
        padded[index, :, : rows.shape[1]] = rows
    return Terms(
        rates,
        period_steps=np.array([term.period_steps for _, term in named_terms], np.int64),
        parameters=padded,
        parameter_count=counts,
        weights=np.concatenate([np.empty(0), *weights]),
        strides=strides,
        sums=np.zeros((len(net.blocks.node_start) - 1, count, net.classes)),
        tallied=tallied,
        on_cells=np.zeros((tallied, net.classes, net.cells)),
        waiting=np.zeros((tallied, net.classes, len(net.roads.source))),
    )


def longest_block(layout: Layout) -> int:
    net = layout.net
    return int(np.diff(net.roads.cell_start[net.nodes.road_start[net.blocks.node_start]]).max())


def _weight_tables(term: Term, layout: Layout) -> list[Floats]:
    """The weights on cells, waiting and arriving as [period, class, place], with dt folded in.

    An axis along which a weight is constant has length 1.
    """
    net = layout.net
    if term.period_steps < 1:
        raise ValueError("period_steps must be at least 1")
    periods = -(-layout.grid.steps // term.period_steps)
    places = (net.cells, len(net.roads.source), len(net.nodes.rule))
    tables = []
    for weight, count, factor in zip(
        (term.weight, term.waiting, term.arriving), places, (net.dt, net.dt, 1), strict=True
    ):
        table = np.array(weight, float, ndmin=3) * factor
        np.broadcast_to(table, (periods, net.classes, count))  # raises if the shape is wrong
        tables.append(table)
    if term.true_length and layout.true_part.min() < 1:
        tables[ON_CELLS] = tables[ON_CELLS] * layout.true_part
    return tables
