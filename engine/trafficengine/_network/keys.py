"""The table of the keys of roads and nodes. docs/network-format.md gives their meanings.

A key is one line of `RoadSettings`. Its validation, its unit, its place in sweeps and on turn lanes follow from that
line. If it `acts` on the time loop, so do its input, its kind of control, its live setting and its replay.
"""

import difflib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_type_hints

from pydantic import PlainValidator, WrapValidator

from trafficengine._core.errors import InputError
from trafficengine._network.schema import (
    FLOW,
    LIMIT,
    PARAMETER,
    SHARE,
    SPEED,
    TOLL,
    Amount,
    DiagramTable,
    Names,
    Settings,
    Typed,
    read_diagram,
)
from trafficengine._network.values import LARGEST, SWITCH, UNLIMITED, ByClass, Rule, Schedule

_NUMBER = Rule("number")


@dataclass(frozen=True)
class Key:
    """What the engine knows of a key beyond its type."""

    rule: Rule = _NUMBER  # its unit and its limits
    # One number, a schedule, or a schedule for each class. With None, the key's own type validates it.
    form: Literal["number", "schedule", "classes"] | None = None
    # An "input" is read by the kernels as it is stated, as `run.inputs.NAME`. The others are read by
    # `physics.calibrate`, which makes the road's diagram of them, and by `turning.set_turns`.
    acts: Literal["input", "diagram", "shares"] | None = None
    control: str | None = ""  # its kind of control, if that has another name; None if it has none
    bounds: tuple[float, float] | None = None  # that control's default bounds, as parts of the stated value
    fixed: bool = False  # it cannot be set during a run, though it takes a schedule
    # On a road with turn lanes it holds for every part, once before them, only on them, or is not handed on at all.
    bays: Literal["all", "upstream", "junction", "none"] = "all"
    all_lanes: bool = False  # it is a sum over the lanes, of which a turn lane gets its part

    @property
    def varies(self) -> bool:
        return bool(self.acts) and self.form != "number" and not self.rule.steady

    def read(self, value: Any, shares: Mapping[str, float]) -> Any:
        """`shares` names the classes, each with its part of a total."""
        if self.form == "classes":
            return self.rule.by_class(value, shares)
        return self.rule.schedule(value) if self.form == "schedule" else self.rule(value)

    def unstated(self, classes: int) -> ByClass:
        """A schedule for each class, or a single one unless the key is by class."""
        return (Schedule.constant(self.rule.absent or 0.0),) * (classes if self.form == "classes" else 1)

    def __get_pydantic_core_schema__(self, kind: Any, handler: Any) -> Any:
        if not self.form:
            return handler(kind)
        optional = type(None) in get_args(kind)
        check = PlainValidator(
            lambda value, info: None if optional and value is None else self.read(value, info.context)
        )
        return check.__get_pydantic_core_schema__(kind, handler)


def _lanes(value: Any) -> Schedule:
    """A schedule may close all lanes for a while."""
    lanes = _NUMBER.schedule(value)
    if max(lanes.values) < 1 / LARGEST:
        raise InputError(
            "the road never has a lane, and needs a number above zero. To close it for the whole run, keep its lanes "
            'and set `closed = true`; for a while, write lanes = [[0, 2], ["10 min", 0], ["40 min", 2]]'
        )
    return lanes


def _toll(value: Any, info: Any) -> ByClass:
    """A map only says whether there is a toll, which is no price."""
    words = value if isinstance(value, list | tuple) else [value]
    if all(isinstance(word, bool) or (isinstance(word, str) and word.isalpha()) for word in words):
        return ()
    return TOLL.by_class(value, info.context)


def read_access(value: Any) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else value
    if not (isinstance(names, list | tuple) and all(isinstance(name, str | int) for name in names)):
        raise InputError(
            f'{repr(value)[:80]} is no list of classes; write ["bus"]. To close a road for a while, use `closed`'
        )
    return tuple(str(name).strip() for name in names)


def read_reserved(value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise InputError(f"{repr(value)[:80]} names no class; write {{ bus = 1 }}")
    if any(isinstance(count, list | tuple) for count in value.values()):
        raise InputError("this cannot vary with time; give one number of lanes for each class")
    return {str(name): lanes for name, count in value.items() if (lanes := _NUMBER(count))}


def _checked_only(turns: Any, check: Callable[[Any], Any]) -> Any:
    """They stay as they are stated, for `turning.py` to read all at once."""
    for share in turns.values() if type(turns) is dict else [None]:
        if not (type(share) is float and 0 <= share <= 1):
            check(turns)
            break
    return turns


_SHARES = Key(SHARE, "classes")
Turns = Annotated[dict[str, Annotated[Any, _SHARES]], WrapValidator(_checked_only)]
_Seconds = Annotated[float, Key(Rule("time"), "number")]
_JAM = Rule("density", positive=True, steady=True)
_DENSITY = Rule("density", absent=0.0, split=True, steady=True)
_ONE = Schedule.constant(1.0)


class RoadSettings(NamedTuple):
    """A new key goes at the end: see `_LATER`."""

    road: Annotated[str, Key(bays="none")]
    length: Annotated[float, Key(Rule("length"), "number", bays="none")]
    speed: Annotated[ByClass, Key(SPEED, "classes", "diagram", "free_speed", (0.5, 1.25), fixed=True)]
    speed_limit: Annotated[ByClass, Key(replace(SPEED, absent=UNLIMITED), "classes", "diagram", "speed")] = ()
    lanes: Annotated[Schedule, Key(form="schedule", acts="diagram", control=None), PlainValidator(_lanes)] = _ONE
    capacity: Annotated[Schedule | None, Key(Rule("flow"), "schedule", "diagram", bounds=(0.5, 1.25))] = None
    jam_density: Annotated[ByClass | None, Key(_JAM, "classes", "diagram", bounds=(0.75, 1.25))] = None
    wave_speed: Annotated[float | None, Key(SPEED, "number", "diagram", bounds=(0.5, 1.5))] = None
    # Each setting of a diagram is a kind of control of its own.
    diagram: Annotated[
        DiagramTable, Key(PARAMETER, "schedule", "diagram", None, (0.5, 1.5)), PlainValidator(read_diagram)
    ] = ()
    initial_density: Annotated[ByClass, Key(_DENSITY, "classes", "input", all_lanes=True)] = ()
    width: Annotated[float | None, Key(Rule("length", positive=True), "number", all_lanes=True)] = None
    priority: Annotated[ByClass, Key(form="classes", acts="input", bays="junction", all_lanes=True)] = ()
    turns: Annotated[Turns | None, Key(SHARE, acts="shares", bays="none")] = None
    exit_share: Annotated[ByClass, Key(SHARE, "classes", "shares", bays="upstream")] = ()
    metering: Annotated[Schedule | None, Key(LIMIT, "schedule", "input", bays="upstream")] = None
    bpr_b: Amount = 0.15
    bpr_power: Amount = 4.0
    geometry: Annotated[Any, Key(bays="none")] = None
    name: Any = None
    highway: Any = None
    toll: Annotated[ByClass, Key(TOLL, "classes", "input", bays="upstream"), PlainValidator(_toll)] = ()
    banned_turns: Annotated[Names, Key(bays="junction")] = ()
    turn_lanes: Annotated[Any, Key(bays="none")] = None
    cell_speed: Annotated[float | None, Key(SPEED, "number")] = None
    turn_penalty: Annotated[dict[str, _Seconds] | None, Key(bays="junction")] = None
    closed: Annotated[Schedule | None, Key(SWITCH, "schedule", "diagram", control=None)] = None
    access: Annotated[tuple[str, ...] | None, PlainValidator(read_access)] = None
    reserved_lanes: Annotated[dict[str, float] | None, Key(bays="upstream"), PlainValidator(read_reserved)] = None


PLAN = "plan"  # in place of a requested phase: the stated durations


def _requests(stated: Any) -> tuple[tuple[float, Any], ...]:
    if not isinstance(stated, list | tuple) or not all(
        isinstance(row, list | tuple) and len(row) == 2 for row in stated
    ):
        raise InputError(f'{repr(stated)[:80]} is not a list of requests; write [[time, phase], ..., [time, "{PLAN}"]]')
    times = [Rule("time", signed=True)(time) for time, _ in stated]
    if times != sorted(times):
        raise InputError(f"the times {times[:8]} do not rise; put them in order")
    return tuple((time, phase) for time, (_, phase) in zip(times, stated, strict=True))


class NodeSettings(NamedTuple):
    x: float
    y: float
    junction: Typed | None = None
    inflow: Annotated[ByClass, Key(FLOW, "classes", "input")] = ()
    outflow: Annotated[ByClass, Key(LIMIT, "classes", "input")] = ()
    turns: Turns | None = None
    through: bool = True
    priority: Amount | None = None  # of its origin, against the through traffic's 1
    phase_requests: Annotated[tuple[tuple[float, Any], ...], PlainValidator(_requests)] = ()
    trip_zone: Any = None  # the name under which tables by origin and destination sum it


def _table(settings: type) -> dict[str, Key]:
    notes = {name: get_args(hint)[1:] for name, hint in get_type_hints(settings, include_extras=True).items()}
    return {name: next((each for each in found if isinstance(each, Key)), Key()) for name, found in notes.items()}


ROADS, NODES = _table(RoadSettings), _table(NodeSettings)
KEYS = {"roads": ROADS, "nodes": NODES}
GRAPH_KEYS, ROAD_KEYS, NODE_KEYS = tuple(Settings.model_fields), tuple(ROADS), tuple(NODES)
ROAD_INPUTS = {name: key for name, key in ROADS.items() if key.acts == "input"}
# The kinds of control that act through a diagram's `calibrate`.
DIAGRAM_KINDS = {
    key.control or name: key
    for name, key in ROADS.items()
    if key.acts == "diagram" and key.bounds and key.control is not None
}
# A file of format 1 may hold attributes of its own that look like these, so they are never taken for misspellings.
_LATER = {*GRAPH_KEYS[GRAPH_KEYS.index("origin_priority") :], *ROAD_KEYS[ROAD_KEYS.index("toll") :]}
_DESCRIPTIVE = {"name", "geometry", "highway", "notes", "source", "road"}


@cache
def _meant(key: str, known: frozenset[str]) -> str | None:
    later = _LATER if known == frozenset(ROAD_KEYS) else _LATER.union(NODE_KEYS[NODE_KEYS.index("priority") :])
    alike = [name for name in sorted(known - _DESCRIPTIVE - later) if abs(len(name) - len(key)) <= 1]
    return next(iter(difflib.get_close_matches(key.lower(), alike, n=1, cutoff=0.8)), None)


def misspellings(keys: Collection[str], known: frozenset[str]) -> list[str]:
    """An attribute that means nothing here is a fault only if it is a letter away from a missing key."""
    return [
        f"unknown setting {key!r}; did you mean {meant!r}? If not, rename it"
        for key in sorted(str(key) for key in keys if key not in known)
        if (meant := _meant(key, known)) and meant not in keys
    ]
