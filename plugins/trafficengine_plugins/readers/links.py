"""What the link tables of transport models have in common, whichever format carries them."""

from collections.abc import Collection
from itertools import product

import networkx as nx

from trafficengine.plugin import Draft, ReadOption, Source

TOLLS = ReadOption("tolls", "A model's tolls: read or ignore. [default: ignore]", choices=("read", "ignore"))


def settle_tolls(draft: Draft, source: Source) -> None:
    """A toll means nothing without its currency's value of time, so it is kept only on request."""
    wanted, tolled = source.option("tolls") == "read", 0
    for road in draft.roads:
        if toll := road.pop("toll", None):
            tolled += 1
            if wanted:
                road["toll"] = toll
    if tolled and not wanted:
        source.note(f"Not used: the tolls of {tolled:,} of the links. Give --tolls read, and a `value_of_time`.")


def close_zones(draft: Draft, zones: Collection[str], source: Source) -> None:
    """Let no trip cut through those of these nodes that hang on connectors: the roads do without them."""
    whole = nx.DiGraph((road["source"], road["target"]) for road in draft.roads)
    whole.add_edges_from((road["target"], road["source"]) for road in draft.roads if road.get("directed") is False)
    streets = nx.DiGraph(whole.subgraph(whole.nodes - zones))
    part = {node: k for k, nodes in enumerate(nx.strongly_connected_components(streets)) for node in nodes}

    def hangs(zone: str) -> bool:
        ways = list(product(whole.pred[zone], whole.succ[zone]))
        joined = (a in part and b in part and (part[a] == part[b] or nx.has_path(streets, a, b)) for a, b in ways)
        return all(joined)

    present = [zone for zone in zones if zone in whole]
    hanging = [zone for zone in present if hangs(zone)]
    if len(hanging) > len(present) / 2:
        for zone in hanging:
            draft.nodes.setdefault(zone, {})["through"] = False
        source.note(
            f"No trip cuts through the zones that hang on connectors ({len(hanging):,}); "
            "to let them, set `through = true` on their nodes."
        )
