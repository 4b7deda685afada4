#!/usr/bin/env python3
"""Write the example town: make_town.py OUT.graphml

An invented town, placed in the open sea so that it is taken for no real one. The old town lies west of a
river and the suburb east of it. In the morning rush the suburb queues for the narrow Town Bridge, past
the school.
"""

import json
import sys
from itertools import pairwise

import networkx as nx
import numpy as np
from pyproj import Transformer
from scipy.interpolate import CubicSpline

TO_LON_LAT = Transformer.from_crs("+proj=tmerc +lon_0=3 +lat_0=54 +datum=WGS84", "EPSG:4326", always_xy=True)
SCHOOL = (700, 60)

# Metres east and north of the river's middle.
PLACES = {
    "market": (-500, 0), "cross": (-260, 20), "abbey": (-390, 220), "mint": (-640, 200),
    "westgate": (-750, -30), "well": (-620, -230), "forge": (-370, -200),
    "bridgefoot": (20, 40), "quay": (-140, 450), "northgate": (-520, 580), "castle": (-900, 430),
    "pound": (-1090, -60), "station": (-850, -510), "southgate": (-480, -600), "tannery": (-110, -400),
    "west": (-1600, -210), "north": (-1250, 900), "south": (-1120, -950), "east": (2050, 60),
    "toll": (330, 20), "heath": (-300, 870), "weir": (330, 960), "hilltop": (990, 860),
    "farm": (1570, 600), "turnpike": (1760, 90), "works": (-150, -830), "depot": (170, -900),
    "willow": (560, -540), "ash": (860, -600), "birch": (1150, -570), "cedar": (1400, -450),
    "alder": (600, -270), "hazel": (880, -310), "holly": (1170, -280), "laurel": (1450, -200),
    "chapel": (590, -10), "school": (880, -20), "green": (1170, 10), "inn": (1470, 60),
    "elm": (540, 260), "lime": (840, 270), "maple": (1130, 290), "oak": (1400, 320),
    "pine": (560, 520), "rowan": (810, 560), "yew": (1060, 560),
}  # fmt: skip
KINDS = {  # speed in km/h, and width in m, each way
    "trunk": (70, 5.0), "primary": (50, 4.5), "secondary": (40, 4.0), "residential": (30, 3.0),
}  # fmt: skip
STREETS = [  # each is a smooth two-way curve through its places
    ("Bypass", "trunk", "northgate heath weir hilltop farm turnpike"),
    ("East Road", "primary", "east turnpike inn green school chapel toll"),
    ("Town Bridge", "secondary", "toll bridgefoot"),
    ("High Street", "secondary", "bridgefoot cross market westgate pound"),
    ("West Road", "primary", "pound west"),
    ("Ring Road", "primary", "bridgefoot quay northgate castle pound station southgate tannery bridgefoot"),
    ("Old Wall", "residential", "cross abbey mint westgate well forge cross"),
    ("Castle Street", "secondary", "north castle mint market"),
    ("Station Road", "secondary", "south station well market"),
    ("Abbey Lane", "residential", "market abbey quay"),
    ("Forge Lane", "residential", "market forge tannery"),
    ("Works Road", "secondary", "southgate works depot"),
    ("Orchard Crescent", "residential", "alder willow ash birch cedar laurel"),
    ("Meadow Way", "residential", "alder hazel holly laurel"),
    ("Park Avenue", "residential", "elm lime maple oak"),
    ("Hill Crescent", "residential", "elm pine rowan yew oak"),
    ("Chapel Lane", "residential", "alder chapel elm"),
    ("School Lane", "residential", "ash hazel school lime rowan"),
    ("Green Lane", "residential", "birch holly green maple yew hilltop"),
    ("Inn Lane", "residential", "laurel inn oak"),
]
BRIDGE_CAPACITY = 1000  # veh/h
# For each signal, the seconds of green and the neighbours whose roads have it. Three seconds of red follow.
SIGNALS = {
    "pound": [(27, "west westgate"), (27, "castle station")],
    "northgate": [(27, "heath"), (27, "quay castle")],
}

RUSH = {0: 0.4, 10: 0.8, 15: 1.0, 35: 0.6, 45: 0.3}  # from each minute on, the part of the peak flow
HOMES = "willow ash birch cedar hazel holly laurel elm lime maple oak pine rowan yew"
TRIPS = [  # class, origins, destinations, and the peak veh/h of each pair
    ("car", HOMES, "market works station", 27),
    ("car", "east", "market station west north", 130),
    ("car", "west north south", "market works east", 130),
    ("car", "abbey mint well forge quay tannery", "school east station", 30),
    ("car", "alder cedar pine oak", "east north", 60),
    ("truck", "east north west", "depot", 25),
    ("truck", "depot", "east north", 20),
]


def lon_lat(points: np.ndarray) -> list[list[float]]:
    return np.column_stack(TO_LON_LAT.transform(*np.transpose(points))).round(6).tolist()


def add_street(town: nx.DiGraph, name: str, kind: str, places: list[str]) -> None:
    points = np.array([PLACES[place] for place in places], dtype=float)
    along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    curve = CubicSpline(along, points, bc_type="periodic" if places[0] == places[-1] else "natural")
    speed, width = KINDS[kind]
    for ends, stretch in zip(pairwise(places), pairwise(along), strict=True):
        line = curve(np.linspace(*stretch, 7))
        length = round(float(np.hypot(*np.diff(line, axis=0).T).sum()), 1)
        for way in (1, -1):
            source, target = ends[::way]
            town.add_edge(
                source,
                target,
                road=f"{source}-{target}",
                name=name,
                highway=kind,
                length=length,
                speed=speed,
                lanes=1,
                width=width,
                geometry=f"LINESTRING ({', '.join(f'{x} {y}' for x, y in lon_lat(line[::way]))})",
            )


def signal(node: str, greens: list[tuple[int, str]]) -> dict:
    phases: list[dict] = []
    for duration, neighbours in greens:
        roads = [f"{neighbour}-{node}" for neighbour in neighbours.split()]
        phases += [{"duration": duration, "green": roads}, {"duration": 3}]
    return {"type": "signal", "phases": phases}


def demand() -> list[dict]:
    return [
        {
            "origin": origin,
            "destination": destination,
            "class": vehicle_class,
            "flow": [[60 * minute, round(peak * part, 1)] for minute, part in RUSH.items()],
        }
        for vehicle_class, origins, destinations, peak in TRIPS
        for origin in origins.split()
        for destination in destinations.split()
    ]


def settings() -> dict:
    vehicles = {
        "car": {"vehicle": "diesel_car", "standard": "Euro VI A/B/C"},
        "truck": {"vehicle": "truck_40t", "standard": "Euro V"},
    }
    return {
        "classes": {"car": {}, "truck": {"pce": 2, "max_speed": 60}},
        "demand": demand(),
        "controls": {"speed": {"min": 20}},
        "air": {
            "emission": {"type": "eea", "classes": vehicles},
            "wind": [5, 4],
            "diffusion": 15,
            "mixing_height": 20,
            "cell_size": 25,
            "weights": lon_lat(np.array([SCHOOL])),
        },
    }


def make_town() -> nx.DiGraph:
    town = nx.DiGraph(crs="EPSG:4326", duration="75 min", dt=2.0, save_every=60, routing="shortest")
    town.graph.update({key: json.dumps(value) for key, value in settings().items()})
    for place, (x, y) in zip(PLACES, lon_lat(np.array(list(PLACES.values()))), strict=True):
        town.add_node(place, x=x, y=y)
    for name, kind, places in STREETS:
        add_street(town, name, kind, places.split())
    for ends in (("toll", "bridgefoot"), ("bridgefoot", "toll")):
        town.edges[ends]["capacity"] = BRIDGE_CAPACITY
    for node, greens in SIGNALS.items():
        town.nodes[node]["junction"] = json.dumps(signal(node, greens))
    return town


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    nx.write_graphml(make_town(), sys.argv[1])
