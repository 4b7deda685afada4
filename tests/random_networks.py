"""Small random networks in which the features meet. A new feature is one more line of `FEATURES`.

Each feature draws from a stream of its own, so leaving one out, or adding one, changes none of the others' draws.
"""

import random
from collections import defaultdict
from copy import deepcopy
from typing import Any, NamedTuple

from networks import network

DURATION = 360
MINUTES = range(60, DURATION, 60)  # the times at which a step ends, whichever step is chosen
ORIGINS, EXITS = "op", "yz"


class Change(NamedTuple):
    """What is set while a simulation runs, `after` so many seconds. None brings back the stated value."""

    after: float
    table: str
    name: str
    key: str
    value: Any


class Mix(random.Random):
    """A network in the making, and the dice for it. The road "ab" leads from the node a to the node b."""

    def __init__(self, seed, features=None, start=0.0):
        """`features` are the names of those to have, by default as the seed draws them. `start` shifts every clock."""
        self.number, self.start = seed, start
        self.settings = {"duration": DURATION, "start": start, "dt": 2, "save_every": 10}
        self.settings["classes"] = {"car": {"value_of_time": 20}}
        self.roads, self.nodes = {}, defaultdict(dict)
        self.closures = []  # (road, key, from, until), in seconds after the start
        self.changes = []
        drawn = [name for name, (chance, _) in FEATURES.items() if self.dice(f"has {name}").random() < chance]
        self.features = drawn if features is None else list(features)
        streets(self.dice("streets"))
        for name in self.features:
            FEATURES[name][1](self.dice(name))
        if "demand" not in self.settings:
            inflows(self.dice("inflows"))

    def __repr__(self):
        return f"Mix({self.number}, {self.features})"

    def dice(self, purpose):
        self.seed(f"{self.number} {purpose}")
        return self

    def graph(self, **settings):
        return network(deepcopy(self.roads), deepcopy(self.nodes), **deepcopy(self.settings) | settings)

    def into(self, node):
        return [road for road in self.roads if road[1] == node]

    def out_of(self, node):
        return [road for road in self.roads if road[0] == node]

    def onward(self, road):
        """The next roads, without the way back and those that are banned."""
        banned = self.roads[road].get("banned_turns", ())
        return [turn for turn in self.out_of(road[1]) if turn[1] != road[0] and turn not in banned]

    def forks(self):
        return [road for road in self.roads if len(self.onward(road)) > 1]

    def some(self, items):
        """One at least, if there is any, and up to a half."""
        items = list(items)
        return self.sample(items, self.randint(1, (len(items) + 1) // 2)) if items else []

    def shares(self, names):
        weights = [self.uniform(0.2, 1) for _ in names]
        return {name: weight / sum(weights) for name, weight in zip(names, weights, strict=True)}

    def timed(self, low, high):
        """A number, or a schedule whose changes fall inside steps."""
        if self.random() < 0.5:
            return self.uniform(low, high)
        times = [0, *sorted(self.uniform(0, DURATION) for _ in range(2))]
        return [[self.start + time, self.uniform(low, high)] for time in times]

    def by_class(self, draw, *bounds):
        """One value for all classes, or one for each."""
        values = {name: draw(*bounds) for name in self.settings["classes"]}
        return values if self.random() < 0.5 else values["car"]

    def varied(self, low, high):
        return self.by_class(self.timed, low, high)


def streets(mix):
    """A ring with chords, ways back and perhaps a parallel road. Two roads lead in, and two out."""
    ring = "abcdef"[: mix.randint(3, 6)]
    names = [a + b for a, b in zip(ring, ring[1:] + ring[0], strict=True)]
    for _ in range(mix.randint(1, 4)):
        name = "".join(mix.sample(ring, 2))
        names.append(name + "2" * (name in names))
    names += [origin + mix.choice(ring) for origin in ORIGINS] + [mix.choice(ring) + end for end in EXITS]
    mix.junctions = list(ring)
    for name in names:
        mix.roads[name] = {"length": mix.uniform(80, 400), "speed": mix.uniform(35, 70), "lanes": mix.choice([1, 1, 2])}


def on_graph(key, draw):
    return lambda mix: mix.settings.update({key: draw(mix)})


def on_roads(key, draw):
    return lambda mix: [mix.roads[road].update({key: draw(mix)}) for road in mix.some(mix.roads)]


def on_nodes(key, draw, among):
    return lambda mix: [mix.nodes[node].update({key: draw(mix)}) for node in mix.some(among)]


def classes(mix):
    truck = {"pce": mix.uniform(1.5, 2.5), "max_speed": mix.uniform(30, 60), "share": 0.3, "value_of_time": 45}
    return mix.settings["classes"] | {"truck": truck}


def inflows(mix):
    for node in [*ORIGINS, *mix.sample(mix.junctions, mix.randint(0, 1))]:
        mix.nodes[node].setdefault("inflow", mix.varied(200, 1200))


def trips(mix):
    pairs = [(a, b) for a in [*ORIGINS, mix.junctions[0]] for b in [*EXITS, mix.junctions[-1]]]
    return [{"origin": a, "destination": b, "flow": mix.varied(100, 800)} for a, b in mix.sample(pairs, 4)]


def stated_route(mix):
    route = mix.out_of("o")
    while len(route) < 4 and (onward := [road for road in mix.onward(route[-1]) if road not in route]):
        route.append(mix.choice(onward))
    trip = {"origin": "o", "destination": route[-1][1], "route": route, "flow": mix.varied(100, 500)}
    mix.settings.setdefault("demand", []).append(trip)


def reactive(mix):
    return {"type": "reactive", "every": mix.choice([10, 35, 60]), "informed": mix.choice([1, 0.6])}


def banned_turn(mix):
    for road in mix.some(mix.forks())[:1]:
        mix.roads[road]["banned_turns"] = [mix.choice(mix.onward(road))]


def turns(mix):
    for road in mix.some(mix.forks()):
        mix.roads[road]["turns"] = mix.shares(mix.onward(road))


def turns_that_switch(mix):
    for road in mix.some(mix.forks()):
        first, second = mix.sample(mix.onward(road), 2)
        times = mix.start, mix.start + mix.uniform(30, 300)
        mix.roads[road]["turns"] = {first: [[times[0], 1], [times[1], 0]], second: [[times[0], 0], [times[1], 1]]}


def pulse(mix):
    return [[mix.start + mix.uniform(0, 60), mix.uniform(1000, 2500)], [mix.start + mix.uniform(90, 200), 0]]


def turn_lanes(mix):
    for road in mix.some(mix.forks()):
        first, *others = mix.onward(road)
        mix.roads[road]["turn_lanes"] = {"length": mix.uniform(20, 70), "lanes": [first, others]}


def junction(rule, settings=lambda mix, node: {}, fits=lambda mix, node: True):
    def add(mix):
        for node in mix.some(node for node in mix.junctions if fits(mix, node)):
            mix.nodes[node]["junction"] = {"type": rule, **settings(mix, node)}

    return add


def one_in(mix, node):
    return len(mix.into(node)) == 1 and not {"turn_lanes", "reserved_lanes"} & mix.roads[mix.into(node)[0]].keys()


def one_out(mix, node):
    return len(mix.out_of(node)) == 1 and "reserved_lanes" not in mix.roads[mix.out_of(node)[0]]


def meeting(mix, node):
    return len(mix.into(node)) > 1


def phases(mix, node):
    greens = [[road] for road in mix.into(node)] + [[]]
    plan = [{"duration": mix.uniform(8, 25) if green else 3, "green": green} for green in greens]
    return {"phases": plan, "offset": mix.start + mix.uniform(0, 40), "lost_time": mix.choice([0, 2])}


def phases_by_turn(mix, node):
    turns = [[road, turn] for road in mix.into(node) for turn in mix.onward(road)]
    mix.shuffle(turns)
    plan = [{"duration": mix.choice([10, 15, 22.5]), "green": turns[k::2] + turns[:k]} for k in range(2)]
    return {"phases": plan, "offset": mix.start, "lost_time": mix.choice([0, 2])}


def yields(mix, node):
    minor, major = mix.sample(mix.into(node), 2)
    return {"yields": [{"turn": [minor, turn], "to": [major]} for turn in mix.onward(minor)], "gap": mix.uniform(3, 6)}


def follow_ups(mix):
    for node in mix.nodes.values():
        if node.get("junction", {}).get("type") == "give_way":
            node["junction"]["follow_up"] = mix.uniform(2, 4)


def turn_penalties(mix):
    for road in mix.some(mix.forks()):
        mix.roads[road]["turn_penalty"] = {mix.choice(mix.onward(road)): mix.uniform(0, 30)}


def alinea(mix):
    road, watch = mix.sample(list(mix.roads), 2)
    law = {"type": "alinea", "road": road, "watch": watch, "set_point": mix.uniform(5, 25)}
    law |= {"every": mix.choice([20, 35])} | mix.choice([{}, {"max_queue": 15}])
    mix.settings.setdefault("controllers", {})["meter"] = law


def adaptive_signals(mix):
    if any(node.get("junction", {}).get("type") == "signal" for node in mix.nodes.values()):
        law = {"type": mix.choice(["actuated", "max_pressure"]), "max_green": 30}
        mix.settings.setdefault("controllers", {})["lights"] = law


def bus_gate(mix):
    mix.roads[mix.choice([road for road in mix.roads if road[0] not in ORIGINS])]["access"] = [
        *mix.settings["classes"]
    ][1:]


def bus_lanes(mix):
    for road in mix.some(mix.roads):
        mix.roads[road] |= {
            "lanes": mix.choice([2, 3]),
            "reserved_lanes": {mix.choice(["bus", *mix.settings["classes"]]): 1},
        }


def other_turns(mix, road):
    mix.roads[road].setdefault("turns", mix.shares(mix.onward(road)))
    return mix.shares(list(mix.roads[road]["turns"]))


def closure(key, shut, usual, whole_run=False):
    """A road's `key` is `shut` for a while. Otherwise it is as stated, or else `usual`."""

    def add(mix):
        road = mix.choice([road for road in mix.roads if road not in [closed for closed, *_ in mix.closures]])
        since, until = (0, DURATION) if whole_run else (mix.choice([0, mix.uniform(20, 150)]), mix.uniform(200, 330))
        stated = mix.roads[road].get(key, usual)
        usually = stated[0][1] if isinstance(stated, list) else stated
        steps = {0: usually, since: shut, until: mix.choice([usually, usual])}
        mix.roads[road][key] = [[mix.start + time, value] for time, value in steps.items()]
        if whole_run and key != "lanes":
            mix.roads[road][key] = shut
        mix.closures.append((road, key, since, until))

    return add


def live(key, draw, usual=None, table="roads", among=lambda mix: mix.roads):
    """A `key` is set during the run, and perhaps set back. Where it is not stated, it is first stated as `usual`."""

    def add(mix):
        for name in mix.some(among(mix))[:1]:
            if usual is not None:
                getattr(mix, table)[name].setdefault(key, usual)
            since, until = sorted(mix.sample(MINUTES, 2))
            mix.changes.append(Change(since, table, name, key, draw(mix, name)))
            if mix.random() < 0.5:
                mix.changes.append(Change(until, table, name, key, None))

    return add


def other_inflow(mix, node):
    """By class if the stated one is, since one number is a total."""
    stated = mix.nodes[node]["inflow"]
    return {name: mix.uniform(0, 1000) for name in stated} if isinstance(stated, dict) else mix.uniform(0, 1500)


# By name: the chance that a network has it, and what adds it. They are added in this order.
FEATURES = {
    "step": (0.4, on_graph("dt", lambda mix: mix.choice([1, 2.5, 5]))),
    "default step": (0.15, lambda mix: mix.settings.update(dt=None, save_every=60)),
    "second order": (0.25, on_graph("scheme", lambda mix: "muscl")),
    "classes": (0.5, on_graph("classes", classes)),
    "greenshields": (0.2, on_graph("diagram", lambda mix: "greenshields")),
    "diagrams": (0.2, on_roads("diagram", lambda mix: mix.choice(["greenshields", "triangular"]))),
    "short roads": (0.4, on_roads("length", lambda mix: mix.uniform(1, 20))),
    "speeds": (0.2, on_roads("speed", lambda mix: mix.varied(35, 70))),
    "lanes": (0.2, on_roads("lanes", lambda mix: [[mix.start, 2], [mix.start + mix.uniform(30, 300), 1]])),
    "capacities": (0.5, on_roads("capacity", lambda mix: mix.timed(400, 1200))),
    "jam densities": (0.2, on_roads("jam_density", lambda mix: mix.by_class(mix.uniform, 110, 170))),
    "wave speeds": (0.15, on_roads("wave_speed", lambda mix: mix.uniform(12, 30))),
    "room for faster waves": (0.1, on_roads("cell_speed", lambda mix: mix.uniform(70, 100))),
    "limits": (0.3, on_roads("speed_limit", lambda mix: mix.varied(15, 35))),
    "tolls": (0.3, on_roads("toll", lambda mix: mix.varied(0, 0.5))),
    "meters": (0.3, on_roads("metering", lambda mix: mix.timed(200, 900))),
    "priorities": (0.3, on_roads("priority", lambda mix: mix.varied(0.3, 3))),
    "full at first": (0.2, on_roads("initial_density", lambda mix: mix.uniform(5, 60))),
    "banned turn": (0.2, banned_turn),
    "inflows": (0.5, inflows),
    "turns": (0.5, turns),
    "turns that switch": (0.2, turns_that_switch),
    "pulses": (0.2, on_nodes("inflow", pulse, ORIGINS)),
    "exit shares": (0.2, on_roads("exit_share", lambda mix: mix.varied(0.05, 0.4))),
    "outflows": (0.3, on_nodes("outflow", lambda mix: mix.varied(100, 700), EXITS)),
    "origin priority": (0.2, on_graph("origin_priority", lambda mix: mix.uniform(0.2, 2))),
    "trips": (0.7, on_graph("demand", trips)),
    "stated route": (0.2, stated_route),
    "demand scale": (0.2, on_graph("demand_scale", lambda mix: mix.uniform(0.2, 2))),
    "shortest": (0.4, on_graph("routing", lambda mix: {"type": "shortest"})),
    "reactive": (0.35, on_graph("routing", reactive)),
    "departure": (0.25, on_graph("routing", lambda mix: {"type": "departure", "every": mix.choice([35, 60])})),
    "perceived speeds": (0.4, on_graph("perceived_times", lambda mix: "speeds")),
    "turn penalty": (0.3, turn_penalties),
    "turn lanes": (0.35, turn_lanes),
    "reserved lanes": (0.3, bus_lanes),
    "access": (0.3, bus_gate),
    "priority rule": (0.2, junction("priority")),
    "max_flow": (0.2, junction("max_flow")),
    "stop_sign": (0.2, junction("stop_sign")),
    "buffer": (0.25, junction("buffer", lambda mix, node: {"size": mix.uniform(2, 12)})),
    "capacity_drop": (0.25, junction("capacity_drop", lambda mix, node: {"drop": mix.uniform(0.05, 0.3)})),
    "merge": (0.25, junction("merge", fits=one_out)),
    "fifo": (0.25, junction("fifo", fits=one_in)),
    "non_fifo": (0.25, junction("non_fifo", fits=one_in)),
    "give_way": (0.25, junction("give_way", yields, fits=meeting)),
    "signals": (0.45, junction("signal", phases, fits=meeting)),
    "signals by turn": (0.2, junction("signal", phases_by_turn, fits=meeting)),
    "gap acceptance": (0.5, follow_ups),
    "random delay": (0.4, on_graph("random_delay", lambda mix: True)),
    "adaptive signals": (0.4, adaptive_signals),
    "alinea": (0.25, alinea),
    "closed by capacity": (0.25, closure("capacity", 0, 1200)),
    "closed by lanes": (0.25, closure("lanes", 0, 1)),
    "always closed by capacity": (0.15, closure("capacity", 0, 1200, whole_run=True)),
    "always closed by lanes": (0.1, closure("lanes", 0, 1, whole_run=True)),
    "closed": (0.3, closure("closed", True, False)),
    "always closed": (0.15, closure("closed", True, False, whole_run=True)),
    "live closure": (0.4, live("closed", lambda mix, road: mix.random() < 0.8, usual=False)),
    "live capacity": (0.4, live("capacity", lambda mix, road: mix.choice([0, 0, 300]), usual=1200)),
    "live lanes": (0.4, live("lanes", lambda mix, road: mix.choice([0, 0, 1]))),
    "live limit": (0.4, live("speed_limit", lambda mix, road: mix.uniform(10, 30))),
    "live meter": (0.3, live("metering", lambda mix, road: mix.uniform(0, 500), usual=2000)),
    "live toll": (0.3, live("toll", lambda mix, road: mix.uniform(0.2, 2), usual=0)),
    "live priority": (0.2, live("priority", lambda mix, road: mix.uniform(0.2, 5), usual=1)),
    "live turns": (0.2, live("turns", other_turns, among=Mix.forks)),
    "live exit share": (0.2, live("exit_share", lambda mix, road: mix.uniform(0, 0.8), usual=0.1, among=Mix.forks)),
    "live inflow": (0.3, live("inflow", other_inflow, 300, "nodes", lambda mix: ORIGINS)),
    "live outflow": (0.2, live("outflow", lambda mix, node: mix.uniform(0, 300), 3000, "nodes", lambda mix: EXITS)),
}
