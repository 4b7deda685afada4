"""A scenario's `[[edits]]`: keys that are set on all the roads that a `where` describes.

The graph keeps those that were made under `edits`, each with the roads that it `matched`, so a sweep can vary them.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from trafficengine._core.errors import InputError, Problems
from trafficengine._network.io.bays import WholeRoad, listed, whole_roads
from trafficengine._network.io.patches import checked
from trafficengine._network.io.records import Records, Values
from trafficengine._network.io.selection import select
from trafficengine._network.io.survey import counted
from trafficengine._network.keys import ROAD_KEYS
from trafficengine.plugin._table import fold

_EXAMPLE = 'where = { name = "Mill Lane" }'
_STREETS = 6  # that a note names


def made_edits(settings: Mapping[str, Any]) -> list[Values]:
    """Another program's attribute of the same name holds none."""
    stated = settings.get("edits")
    return [each for each in stated if isinstance(each, dict) and "matched" in each] if type(stated) is list else []


def with_own_edits(records: Records, source: str) -> Records:
    """A network may state edits itself, as a scenario does."""
    stated, problems = records.settings.get("edits"), Problems(source)
    if type(stated) is list and (new := [each for each in stated if isinstance(each, dict) and "where" in each]):
        apply_edits(records, new, Path(source).parent, problems)
        problems.raise_if_any()
    return records


def apply_edits(
    records: Records, edits: Any, folder: Path, problems: Problems, assumed: Callable[[], set[str]] = set
) -> None:
    """`assumed` names the roads whose `capacity` was only written out. A new `speed` takes that away again."""
    if not (isinstance(edits, list | tuple) and all(isinstance(edit, Mapping) for edit in edits)):
        problems.add("edits", f"must be a list of tables; head each with [[edits]], and give it {_EXAMPLE}")
        return
    made = [] if any("matched" in edit for edit in edits) else made_edits(records.settings)
    notes = list(records.settings.get("notes", []))
    for number, edit in enumerate(edits, 1):
        keys, place = {fold(key): value for key, value in edit.items()}, f"edit {number}"
        where, matched = keys.pop("where", None), keys.pop("matched", None)
        if "within" in keys and isinstance(where or {}, Mapping):
            where = {**(where or {}), "within": keys.pop("within")}
        with problems.at(place):
            if matched is not None:
                names = set(listed(matched))
                roads = [road for road in whole_roads(records) if road.values["road"] in names]
            elif isinstance(where, Mapping) and where:
                roads = select(records, where, folder, notes)
            else:
                raise InputError(f'it must say which roads it changes, as in {_EXAMPLE}; road = "*" takes all')
            if not keys or "road" in keys:
                raise InputError(
                    "give it the keys to set, such as speed = 30. To choose by `road`, put that in `where`"
                )
            keys = checked(keys, ROAD_KEYS, place, problems)
            derived = assumed() if "speed" in keys else set()
            for road in roads:
                for part in (part for part in (road.values, *road.bays, *road.lanes) if part["road"] in derived):
                    part.pop("capacity", None)
                road.patch(deepcopy(keys))
            if "capacity" in keys and (later := assumed()):
                later -= {part["road"] for road in roads for part in (road.values, *road.bays, *road.lanes)}
            made.append({**keys, "matched": [road.values["road"] for road in roads]})
            if matched is None:
                notes.append(f"Edit {len(made)} set {', '.join(f'`{key}`' for key in keys)} on {_told(roads)}.")
    records.settings.update(edits=made, notes=notes)


def _told(roads: list[WholeRoad]) -> str:
    """Such as "6 roads (1.2 km): Mill Lane, High Street"."""
    streets = Counter[str]()
    for road in roads:
        streets[road.values.get("name", "")] += round(road.length)
    names = [str(name) for name, _ in streets.most_common() if name] or [road.values["road"] for road in roads]
    more = f" and {len(names) - _STREETS:,} more" * (len(names) > _STREETS)
    return f"{counted(len(roads), 'road')} ({streets.total() / 1000:,.2f} km): {', '.join(names[:_STREETS])}{more}"
