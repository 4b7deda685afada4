"""The junction table of a lone signal over an hour, as a ratio to the Highway Capacity Manual's formulas."""

import math

import networkx as nx

import trafficengine as te

SATURATION, JAM = 1800, 140  # a lane's veh/h and veh/km
SIGNALS = [(40, 90, 1), (15, 90, 1), (20, 60, 2), (60, 120, 3)]  # green, cycle, lanes
LOADS = (0.5, 0.7, 0.85, 0.95, 1.0, 1.1)


def by_manual(x: float, green: float, cycle: float, lanes: int) -> tuple[float, float]:
    """The control delay in seconds, and the 95th-percentile back of queue in metres."""
    capacity, red, slowing = SATURATION * lanes * green / cycle, cycle - green, 1 - min(x, 1) * green / cycle
    overflow = capacity / 4 * (x - 1 + math.sqrt((x - 1) ** 2 + 4 * x / capacity))
    back = (min(x, 1) * capacity * red / 3600 / slowing + overflow) / lanes
    overload = 0.6 * 1.64**0.24 * (green / cycle) ** 0.33 * (1 - math.exp(2 - 2 * max(x, 1)))
    factor = min(1.8, 1 + 1.64 / math.sqrt(back) + overload)
    return red**2 / (2 * cycle * slowing) + 3600 * overflow / capacity, back * factor * 1000 / JAM


def simulated(x: float, green: float, cycle: float, lanes: int) -> tuple[float, float]:
    graph = nx.DiGraph(duration=3600, random_delay=True)
    phases = [{"duration": green, "green": ["in"]}, {"duration": cycle - green, "green": []}]
    graph.add_node("a", inflow=x * SATURATION * lanes * green / cycle)
    graph.add_node("b", junction={"type": "signal", "phases": phases, "lost_time": 0})
    for source, target, name in (("a", "b", "in"), ("b", "c", "out")):
        graph.add_edge(
            source, target, road=name, length=500, speed=50, lanes=lanes, capacity=SATURATION, jam_density=JAM
        )
    row = te.junctions(te.run(graph)).iloc[0]
    return row["delay_s"], row["queue_95_m"]


def against_the_manual() -> None:
    print("green, cycle, lanes; then the ratios of delay and of queue at v/c", *LOADS)
    for signal in SIGNALS:
        pairs = [(simulated(x, *signal), by_manual(x, *signal)) for x in LOADS]
        print(signal, *(f"{ours[0] / theirs[0]:.2f}, {ours[1] / theirs[1]:.2f}" for ours, theirs in pairs), sep=" | ")
