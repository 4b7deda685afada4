"""Small networks that tests share."""

import networkx as nx
import numpy as np

import trafficengine as te

RULES = ["general", "merge", "fifo", "non_fifo", "priority", "max_flow", "stop_sign", "buffer", "signal"]
DIAGRAMS = ["triangular", "greenshields"]


def network(roads, nodes=None, **settings):
    """`roads` maps a name such as "ab", from node a to node b, to its settings. The default is 1 km at 60 km/h."""
    graph = nx.MultiDiGraph(**settings)
    for name, road in roads.items():
        graph.add_edge(name[0], name[1], **{"road": name, "length": 1000, "speed": 60} | road)
    for k, (name, node) in enumerate(graph.nodes(data=True)):
        node.update({"x": 1000.0 * k, "y": 500.0 * (k % 2)} | (nodes or {}).get(name, {}))
    return graph


def seven_roads(cases, alpha=(0.7, 0.4), beta=(0.1, 0.7)):
    def split(first, second, shares):
        named = dict(zip(("fast", "slow"), shares, strict=True))
        return {"turns": {first: named, second: {name: 1 - share for name, share in named.items()}}}

    return te.load(
        cases / "seven_roads.graphml", {"roads": {"r1": split("r2", "r3", alpha), "r2": split("r4", "r5", beta)}}
    )


def random_network(seed, rule="general", diagram="triangular", classes=2, trips=False, harsh=False):
    """A congested network with cycles. A harsh one has jammed, short and closed roads, and shares of zero.

    A rule that takes only some shapes gets the nodes that it fits, of which there are always some.
    """
    random = np.random.default_rng(seed)
    names = [f"c{k}" for k in range(classes)]
    table = {name: {"pce": 1 + 0.8 * k} for k, name in enumerate(names)}
    graph = nx.MultiDiGraph(duration=300, dt=4, diagram=diagram, junction=rule, classes=table)

    def by_class(low, high, zeros=False):
        return {name: random.uniform(low, high) * (not zeros or random.random() > 0.4) for name in names}

    pairs = [*("ab", "bc", "bd", "ce", "de", "ef", "fg", "fc", "hd", "ci", "if"), *("gb", "dd", "ec", "ce")[: seed % 5]]
    for k, (source, target) in enumerate([*pairs, "gz"]):
        jam = random.uniform(90, 160)
        road = {
            "road": f"{source}{target}{k}",
            "length": random.choice([0, 3, 80, 200]) if harsh else random.uniform(90, 260),
            "speed": by_class(25, 60),
            "jam_density": by_class(0.7 * jam, jam) if seed % 2 else jam,
            "priority": by_class(0.2, 2, harsh),
            "metering": random.uniform(500, 2500),
        }
        fill = 0.7 * jam * (random.choice([0, 0.5, 1]) if harsh else random.uniform(0.1, 0.7))
        road["initial_density"] = {name: fill / classes / table[name]["pce"] for name in names}
        graph.add_edge(source, target, **road)
    for _, target, road in graph.edges(data=True):
        onward = [name for *_, name in graph.out_edges(target, data="road")]
        if onward:
            shares = random.dirichlet(np.full(len(onward), 3), classes)
            if harsh:
                shares = (shares >= shares.max(axis=1, keepdims=True) * random.choice([0.5, 1])) * shares
            shares /= shares.sum(axis=1, keepdims=True)
            road["turns"] = {turn: dict(zip(names, shares[:, j], strict=True)) for j, turn in enumerate(onward)}
            road["exit_share"] = by_class(0.05, 0.3) if target in "ef" else 0
    for k, node in enumerate(graph.nodes.values()):
        node.update(x=100.0 * k, y=100.0 * (k % 3))
    for name in "ahc":
        graph.nodes[name]["inflow"] = by_class(900 / classes, 1700 / classes)
    for name in "zf":
        graph.nodes[name]["outflow"] = by_class(150 / classes, 600 / classes, harsh)
    if trips:
        ends = ("az", "hi", "ag", "bf")
        graph.graph["demand"] = [{"origin": o, "destination": d, "flow": by_class(50, 250)} for o, d in ends]
    return graph


def unaccounted(result):
    """The vehicles of each class that the balance misses, relative to all of them."""
    given = result.vehicles_initial + result.vehicles_demanded
    found = result.vehicles_arrived + result.vehicles_on_roads + result.vehicles_queued
    return float(abs(given - found).max() / max(float(given.sum()), 1))


def on_road(result, variable, road):
    return result[variable].isel(cell=(result.cell_road == road).values)


def ramp(**settings):
    """An on-ramp whose merge can back up over an off-ramp."""
    graph = nx.DiGraph(**{"duration": 5400, "dt": 5} | settings)
    graph.add_node("a", inflow=[[0, 5000], [1800, 0]])
    graph.add_node("r", inflow=[[0, 1200], [1800, 0]])
    graph.add_edge("a", "x", road="up", length=5000, speed=90, lanes=3, capacity=2000, turns={"main": 0.7, "off": 0.3})
    graph.add_edge("x", "q", road="off", length=500, speed=45, capacity=1800)
    graph.add_edge("x", "m", road="main", length=500, speed=90, lanes=2, capacity=2000)
    graph.add_edge("r", "m", road="ramp", length=500, speed=45, capacity=1800)
    graph.add_edge("m", "e", road="down", length=1000, speed=90, lanes=2, capacity=2000)
    return graph
