"""Each variable of a result, declared once: its dimensions, units and meaning."""

from typing import Any

from numpy.typing import ArrayLike

from trafficengine.plugin import Variable

_CELLS, _ROADS, _CLASS = ("vehicle_class", "cell"), ("vehicle_class", "road"), ("vehicle_class",)
_PAIR = ("origin", "destination")
TOTAL_DIMS = ((), _CLASS)  # those that a figure of the whole run may have

# Those that change with time get `time` as their first dimension when they are saved.
CATALOGUE: dict[str, tuple[tuple[str, ...], str | None, str]] = {
    "time": (("time",), "s", "time on the scenario's clock"),
    "vehicle_class": (_CLASS, None, "vehicle class"),
    "pce": (_CLASS, None, "car equivalents of one vehicle"),
    "road": (("road",), None, "road"),
    "road_name": (("road",), None, "street name"),
    "road_source": (("road",), None, "the node where the road starts"),
    "road_target": (("road",), None, "the node where the road ends"),
    "road_length": (("road",), "m", "true length"),
    "road_capacity": (("road",), "h-1", "capacity of all lanes, in car equivalents"),
    "road_jam_density": (("road",), "km-1", "jam density of all lanes, in car equivalents"),
    "road_speed": (_ROADS, "km h-1", "stated free speed"),
    "free_flow_time": (_ROADS, "s", "time to cross the empty road as it is simulated"),
    "road_vertices": (("road",), "1", "number of vertices in the road's line"),
    "vertex_x": (("vertex",), None, "x of the roads' lines, one road after another"),
    "vertex_y": (("vertex",), None, "y of the roads' lines, one road after another"),
    "cell_road": (("cell",), None, "the road that the cell is on"),
    "cell_position": (("cell",), "m", "distance from the road's start to the cell's middle"),
    "cell_length": (("cell",), "m", "simulated length, which on a short road exceeds the true one"),
    "density": (_CELLS, "km-1", "density of the class, all lanes"),
    "flow": (_CELLS, "h-1", "flow of the class: density times speed"),
    "speed": (_CELLS, "km h-1", "speed of the class"),
    "total_density": (("cell",), "km-1", "density of all classes, all lanes"),
    "total_flow": (("cell",), "h-1", "flow of all classes"),
    "average_speed": (
        ("cell",),
        "km h-1",
        "speed averaged over the vehicles, or the classes if there are none",
    ),
    "entries": (_ROADS, "1", "vehicles that have entered the road"),
    "exits": (_ROADS, "1", "vehicles that have left the road"),
    "travel_time": (_ROADS, "s", "time to cross the road at the speeds of the moment"),
    "queue": (_ROADS, "1", "vehicles waiting at their origin to enter the road"),
    "buffer": (_ROADS, "1", "vehicles inside a junction, waiting to enter the road"),
    "road_vehicles": (_ROADS, "1", "vehicles on the road"),
    "road_flow": (_ROADS, "h-1", "mean flow along the road since the frame before"),
    "road_mean_speed": (_ROADS, "km h-1", "distance driven over time spent on the road since the frame before"),
    "road_hours": (_ROADS, "h", "vehicle-hours spent so far on the road"),
    "road_delay": (_ROADS, "h", "vehicle-hours lost so far on the road and queued for it"),
    "road_distance": (_ROADS, "km", "vehicle-kilometres driven so far on the road"),
    "vehicles_initial": (_CLASS, "1", "vehicles present at the start"),
    "vehicles_demanded": (_CLASS, "1", "vehicles that set out"),
    "vehicles_arrived": (_CLASS, "1", "vehicles that left the network"),
    "vehicles_on_roads": (_CLASS, "1", "vehicles on roads and in buffers at the end"),
    "vehicles_queued": (_CLASS, "1", "vehicles waiting at origins at the end"),
    "vehicles_within_zone": (_CLASS, "1", "trips that end where they start, and are not simulated"),
    "vehicles_unreachable": (_CLASS, "1", "trips with no path, which are not simulated"),
    "destination": (("destination",), None, "destination node"),
    "trips": (("destination",), "1", "vehicles bound for the destination"),
    "arrivals": (("destination",), "1", "vehicles that reached the destination"),
    "mean_travel_time": (("destination",), "s", "time in the network for each trip, finished or not"),
    "origin": (("origin",), None, "origin node"),
    "departure_period": (("departure_period",), "s", "start of a period of departure"),
    "od_trips": (_PAIR, "1", "vehicles that set out"),
    "od_travel_time": (_PAIR, "s", "time in the network for each trip, finished or not"),
    "od_travel_time_by_departure": (("departure_period", *_PAIR), "s", "mean time of those who set out in the period"),
    "assigned_flow": (("road",), "h-1", "steady flow of the trips' routing, in car equivalents"),
    "road_diverted": (("road",), "1", "vehicles that took the road, less those that the static routes send"),
    "diverted": (("destination",), "1", "trips that avoided a road of their static route, if all avoid a road alike"),
    "final_state": (("slot",), "1", "the last state, from which another run can continue"),
    "scenario": (("scenario_byte",), None, "the resolved network as GeoJSON, in UTF-8"),
}
# Each variable for all classes together, and its twin by class.
TOTALS = {"total_density": "density", "total_flow": "flow", "average_speed": "speed"}
# Objectives that go by each cell's own speed, which overstates the driving in a queue. Summaries lead with the fluxes.
BY_CELL_SPEED = ("total_travel_distance",)


def declared(**data: ArrayLike) -> dict[str, Variable]:
    return {name: Variable(CATALOGUE[name][0], values, *CATALOGUE[name][1:]) for name, values in data.items()}


def attributes(variable: Variable) -> dict[str, Any]:
    named = {"units": variable.units, "long_name": variable.long_name}
    on_mesh = {"mesh": "mesh", "location": "edge"} if variable.dims[-1:] == ("cell",) and variable.units else {}
    return {key: value for key, value in named.items() if value} | on_mesh | dict(variable.attrs)


def is_headline(variable: Any) -> bool:
    """Whether a variable of a result is one figure for the whole run, or one for each class."""
    return variable.dims in TOTAL_DIMS and "units" in variable.attrs
