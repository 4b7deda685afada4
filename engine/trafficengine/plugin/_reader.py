"""The contract of a reader: it lists what one file format holds, and the engine interprets that."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from trafficengine._core.read_option import ReadOption
from trafficengine.plugin._names import Names
from trafficengine.plugin._source import Source


@dataclass
class Draft:
    """A network as its file states it. Names may be in any case, and values may still be text.

    A road names its ends in `source` and `target`, or meets others where its `geometry` does. Beside
    the keys of the network description and OpenStreetMap's tags, it may state `directed` (False: one
    record stands for both directions), `free_flow_time`, and `total_capacity` (of all its lanes).
    """

    settings: dict[str, Any] = field(default_factory=dict)  # `demand` may be the Source of a trip table
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)  # each node's keys, by its name
    roads: list[dict[str, Any]] = field(default_factory=list)  # each road's keys
    # The unit of a bare "length", "time" or "speed", if not m, s and km/h. None: the user must say.
    units: dict[str, str | None] = field(default_factory=dict)
    to_scale: bool = True  # False: coordinates without a CRS are in some unknown unit, such as pixels
    centrelines: bool = False  # True: roads are a map's lines, two-way unless they say otherwise
    zones: dict[str, str] = field(default_factory=dict)  # the node for each zone of a trip table
    # For a zone with several nodes: the weights of those where its trips start, and of those where they end.
    districts: dict[str, tuple[dict[str, float], dict[str, float]]] = field(default_factory=dict)


@dataclass(frozen=True)
class Reader:
    """A network format. `recognises` is given the start of a file as text, in lower case.

    `read` returns a Draft or any networkx graph, and raises InputError for a bad file. A format of
    several files recognises its main one, and lists the others' names as patterns in `companions`.
    Where it recognises several files of a folder, those that fit a pattern in `main` are preferred.
    """

    name: str  # the format's
    recognises: Callable[[str], bool]
    read: Callable[[Source], Any]
    companions: tuple[str, ...] = ()
    main: tuple[str, ...] = ()
    options: tuple[ReadOption, ...] = ()  # those of this format, which become flags and keywords of `load`


class Trips(NamedTuple):
    """One entry of a trip table. With no `period`, vehicles leave in the run's first hour, and a rate always holds."""

    origin: str  # a zone or a node, as the table writes it
    destination: str  # likewise
    amount: float  # vehicles
    line: int = 0  # for messages
    hourly: bool = False  # True: the amount is in veh/h
    period: tuple[float, float] | None = None  # in s
    vehicle_class: str = ""  # its name, if the table states one
    route: tuple[str, ...] = ()  # its roads' names, if the table states them
    between_nodes: bool = False  # True: its ends are nodes, even where zones have the same names


@dataclass(frozen=True)
class TripReader:
    """A format of trip tables, offered on the same hook as a Reader. With no `recognises`, it takes what no other does.

    `read` is also given the network's zones and nodes. `columns` are those that the option `attribute` may rename.
    """

    name: str  # the format's
    recognises: Callable[[str], bool] | None
    read: Callable[[Source, Names], Iterable[Trips]]
    columns: tuple[str, ...] = ()
    options: tuple[ReadOption, ...] = ()  # as a Reader has them
