"""The schema of the graph's own settings, whichever file carried them. Those of roads and nodes are in `keys.py`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError

from trafficengine._core.errors import InputError, Problems, suggest
from trafficengine._core.writing import FORMAT_VERSION
from trafficengine._network.values import UNLIMITED, ByClass, Rule, Schedule
from trafficengine._network.variation import Variation

SHARE = Rule("number", most=1.0, absent=0.0, from_first=True)
FLOW = Rule("flow", absent=0.0, split=True)
LIMIT = Rule("flow", absent=UNLIMITED)
SPEED = Rule("speed", positive=True, most=10_000)
TOLL = Rule("number", absent=0.0)
PARAMETER = Rule("number", signed=True)  # of a diagram

DiagramTable = tuple[tuple[str, Any], ...]  # the items of a table: its `type`, and a Schedule for each setting


def _number(rule: Rule) -> Any:
    return PlainValidator(lambda value: rule(value))


def _listed(value: Any) -> tuple[str, ...]:
    return tuple(map(str, value if isinstance(value, list | tuple) else [value]))


def typed(value: Any) -> dict[str, Any]:
    """A plugin's name, or a table of its `type` and its settings."""
    if isinstance(value, str):
        return {"type": value.strip()}
    if isinstance(value, Mapping) and isinstance(value.get("type"), str):
        return dict(value)
    raise InputError(f'{value!r} names no rule; write its name, or a table such as {{"type": "NAME"}}')


def settings_for(plugin: Any, table: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of a `Typed` table beside its `type`, all of which the plugin must take."""
    settings = {key: value for key, value in table.items() if key != "type"}
    for key in settings:
        if key not in plugin.settings:
            raise InputError(f"{plugin.name!r} has no setting {key!r}; {suggest(key, plugin.settings)}")
    return settings


def _costs(value: Any) -> list[dict[str, Any]]:
    return [typed(part) for part in (value if isinstance(value, list | tuple) else [value])]


def _routes(value: Any) -> tuple[tuple[str, ...], ...]:
    if not (isinstance(value, list | tuple) and all(isinstance(route, list | tuple) for route in value)):
        raise InputError(f'{repr(value)[:80]} is no list of routes; write [["ROAD", "ROAD"], ...]')
    return tuple(map(_listed, value))


def _paths(value: Any) -> int | tuple[tuple[str, ...], ...]:
    if isinstance(value, list | tuple) and value:
        return _routes(value)
    if type(value) is not int or not 1 <= value <= 100:
        raise InputError(f"{repr(value)[:80]} is neither a list of routes nor a count from 1 to 100; give one")
    return value


def _routing(value: Any) -> Any:
    return {"type": value.strip()} if isinstance(value, str) else value


def read_diagram(value: Any) -> DiagramTable:
    table = {} if value in (None, "") else typed(value)
    for name in table.keys() - {"type"}:
        try:
            table[name] = PARAMETER.schedule(table[name])
        except InputError as error:
            raise InputError(f"`{name}`: {error}") from None
    return tuple(table.items())


def _class_table(value: Any) -> Any:
    return _by_name([name.strip() for name in value.split(",")] if isinstance(value, str) else value)


def class_names(stated: Any) -> list[str]:
    """Of the key `classes`, before it is validated. There are none if it is faulty."""
    try:
        return list(map(str, _class_table(stated)))
    except (InputError, TypeError):
        return []


def _by_name(value: Any) -> Any:
    """Classes and groups come as a table by name, or as a list of names or of tables that each hold a `name`."""
    if not isinstance(value, list | tuple):
        return value
    rows = [dict(row) if isinstance(row, Mapping) else {"name": row} for row in value]
    table = {str(row.pop("name", "")): row for row in rows}
    if len(table) < len(rows) or "" in table:
        raise InputError("each needs a `name` of its own")
    return table


Names = Annotated[tuple[str, ...], PlainValidator(_listed)]
Name = Annotated[str, BeforeValidator(str)]
Positive = Annotated[float, _number(Rule("number", positive=True))]
Amount = Annotated[float, _number(Rule("number"))]
Duration = Annotated[float, _number(Rule("time", positive=True))]
Time = Annotated[float, _number(Rule("time", signed=True))]
Speed = Annotated[float, _number(SPEED)]
Typed = Annotated[dict[str, Any], PlainValidator(typed)]


class Table(BaseModel):
    """A table that users write themselves, so an unknown key is a mistake."""

    model_config = ConfigDict(extra="forbid", defer_build=True)


class VehicleClass(Table):
    pce: Positive = 1.0
    max_speed: Speed = UNLIMITED
    share: Amount = 1.0  # its weight when a total is shared out among the classes
    value_of_time: Positive | None = None  # what an hour is worth, in the tolls' currency


class Guidance(Table):
    """The share of a pair's complying trips that takes a route."""

    route: Names
    share: Annotated[Schedule, PlainValidator(lambda value: SHARE.schedule(value))]
    vehicle_class: Name | None = Field(None, alias="class")


class Control(Table):
    min: Any = None  # the bounds' unit depends on the kind
    max: Any = None
    intervals: int = Field(default=1, ge=1)
    roads: Names | None = None
    nodes: Names | None = None
    classes: Names | None = None
    names: Names | None = None  # of parameters
    cycles: Annotated[list[Duration], Field(max_length=50)] | None = None  # of signals, to try; none keeps the stated
    common_cycle: bool | None = None  # by default whichever is better
    max_difference: Annotated[float, _number(Rule("speed"))] | None = None
    paths: Annotated[int | tuple[tuple[str, ...], ...], PlainValidator(_paths)] = 4
    compliance: Annotated[float, _number(SHARE)] = 1.0
    plan: list[Guidance] = []


class TimedShares(Table):
    """As an equilibrium by destination writes them: see `_routing/timed/table.py`."""

    times: Annotated[list[Time], Field(min_length=1)]  # at which the intervals start
    turns: list[tuple[str, str]]  # the road before a fork, or "" where any may be, and a road on
    first_roads: Annotated[list[str], Field(min_length=1)]
    weights: list[tuple[str, str, str]]  # a destination, a class, and its numbers for each turn and first road


class RouteChoice(Table):
    type: Literal["equilibrium", "shortest", "reactive", "departure", "timed"] = "equilibrium"
    informed: Annotated[float, _number(SHARE)] = 1.0
    every: Duration = 60.0
    scale: Duration = 60.0
    detour: Annotated[float, _number(Rule("time"))] | None = None  # the most that reacting drivers know of
    zones: bool | None = None  # whether trips that choose as they set out travel by zones; by default if they are many
    routes: dict[str, dict[str, list[tuple[str, str, Annotated[float, Field(ge=0, le=1)]]]]] | None = None  # to keep
    shares: TimedShares | None = None  # of the type "timed"


class Settings(BaseModel):
    model_config = ConfigDict(extra="ignore", defer_build=True)  # other programs leave their own among a graph's

    format_version: int = Field(FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    duration: Duration = 3600.0
    start: Time = 0.0
    dt: Duration | None = None
    cell_length: Annotated[float, _number(Rule("length", positive=True))] | None = None
    save_every: Duration | None = None
    classes: Annotated[dict[str, VehicleClass], BeforeValidator(_class_table), Field(min_length=1)] = {
        "car": VehicleClass()
    }
    diagram: Annotated[DiagramTable, PlainValidator(read_diagram)] = ()
    junction: Typed | None = None
    crs: str | None = None
    demand: list[Any] = []
    demand_scale: Amount = 1.0
    routing: Annotated[RouteChoice, BeforeValidator(_routing)] = Field(default_factory=RouteChoice)
    controls: dict[str, Control] = {}
    groups: Annotated[dict[Name, Any], BeforeValidator(_by_name)] = {}
    notes: list[str] = []
    source: Name = ""
    synthetic: bool = False
    origin_priority: Amount = 0.0
    random_delay: bool = False
    scheme: Literal["godunov", "muscl"] = "godunov"
    perceived_times: Literal["driven", "speeds"] = "driven"
    detectors: Annotated[dict[Name, Any], BeforeValidator(_by_name)] = {}
    controllers: Annotated[dict[Name, Any], BeforeValidator(_by_name)] = {}
    variation: Annotated[Variation | None, BeforeValidator(lambda value: None if value is False else value)] = None
    ran_with: Any = None  # `_results/replay/planning.py` checks it
    edits: Any = None  # those that were made: see `io/edits.py`
    new_roads: Any = None  # the names of those that scenarios added


class DemandRow(Table):
    origin: Name
    destination: Name
    flow: Annotated[ByClass, PlainValidator(lambda value, info: FLOW.by_class(value, info.context))]
    route: Names | None = None
    first_road: Name | None = None
    last_road: Name | None = None


class Departures(Table):
    route: Names
    flow: Annotated[Schedule, PlainValidator(lambda value: FLOW.schedule(value))]


class GroupRow(Table):
    origin: Name
    destination: Name
    size: Positive
    vehicle_class: Name | None = Field(None, alias="class")
    travel_cost: Amount = 0.0  # per hour
    departure_cost: Annotated[list[dict[str, Any]], PlainValidator(_costs)] = []
    arrival_cost: Annotated[list[dict[str, Any]], PlainValidator(_costs)] = []
    routes: Annotated[tuple[tuple[str, ...], ...], PlainValidator(_routes)] = ()
    window: tuple[Time, Time] | None = None
    plan: list[Departures] = []


M = TypeVar("M", bound=BaseModel)
MISSING = "this is missing; state it in the network or in a scenario file"


def validate(model: type[M], data: Any, place: str, problems: Problems, shares: Any = None) -> M | None:
    """`data` as a `model`, or None with its faults added to `problems`. `shares` names the classes."""
    try:
        return model.model_validate(data, context=shares)
    except ValidationError as error:
        for fault in error.errors():
            path = [str(part) for part in fault["loc"]]
            problems.add(f"{place}, {'.'.join(path)}" if path else place, explain(model, fault, path))
        return None


def _keys_beside(kind: Any, path: list[str]) -> list[str]:
    """The keys of the table in which `path` ends, starting from a type."""
    if not (isinstance(kind, type) and issubclass(kind, BaseModel)):
        inner = path[1:] if get_origin(kind) in (dict, list) else path
        return [key for part in get_args(kind) for key in _keys_beside(part, inner)]
    fields = {field.alias or key: field.annotation for key, field in kind.model_fields.items()}
    return _keys_beside(fields.get(path[0]), path[1:]) if len(path) > 1 else list(fields)


def explain(model: type, fault: Any, path: list[str]) -> str:
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"] == "missing":
        return MISSING
    if fault["type"] == "extra_forbidden":
        return f"unknown setting; {suggest(path[-1], _keys_beside(model, path))}"
    if path == ["format_version"]:
        return f"this release reads version {FORMAT_VERSION}, not {fault['input']!r}; upgrade trafficengine"
    rule = "should be a table" if fault["type"] in ("model_type", "dict_type") else fault["msg"].removeprefix("Input ")
    return f"{repr(fault['input'])[:80]} {rule}"
