"""Checks the tables of keys that a scenario sets on roads and nodes."""

import math
from collections.abc import Mapping
from typing import Any

from trafficengine._core.errors import SHOWN_PROBLEMS, Problems, suggest
from trafficengine._network.io.values import coordinate, decode_text, label, points
from trafficengine._network.keys import GRAPH_KEYS, read_access, read_reserved
from trafficengine._network.values import SWITCH
from trafficengine.plugin._table import fold


def patches_of(
    kind: str, items: Mapping[str, Any], patches: Any, known: tuple[str, ...], problems: Problems
) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    if not isinstance(patches, Mapping):
        problems.add(f"{kind}s", f"must be tables, each headed [{kind}s.NAME]")
        return found
    for stated, patch in patches.items():
        name = label(stated)
        place = f"[{kind}s.{name}]"
        if name not in items:
            remedy = suggest(name, items) if len(problems.found) < SHOWN_PROBLEMS else "correct it"
            remedy += " (A new one needs `source` and `target`.)" * (kind == "road")
            problems.add(place, f"the network has no such {kind}; {remedy}")
        elif not isinstance(patch, Mapping):
            problems.add(place, f"must be a table of settings, not {patch!r}")
        else:
            found[name] = checked({fold(key): value for key, value in patch.items()}, known, place, problems)
    return found


def checked(patch: dict[str, Any], known: tuple[str, ...], place: str, problems: Problems) -> dict[str, Any]:
    for key in patch:
        if key not in known:
            remedy = "put it above the first table" if key in GRAPH_KEYS else suggest(key, known)
            problems.add(place, f"unknown setting {key!r}; {remedy}")
        elif isinstance(patch[key], float) and math.isnan(patch[key]):  # in a network it would mean "not stated"
            problems.add(place, f"{key} is nan; give a number, or leave it out")
        elif key == "road" and not label(patch[key]):
            problems.add(place, "the new name is empty; give one, or leave `road` out")
    decode_text(patch, known, place, problems)
    for key, parse in (("x", coordinate), ("y", coordinate), ("geometry", points), ("road", label)):
        if key in patch:
            with problems.at(f"{place} {key}"):
                patch[key] = parse(patch[key])
    # In a network, a faulty value of these would pass for another program's attribute.
    for key, check in (("closed", SWITCH.schedule), ("access", read_access), ("reserved_lanes", read_reserved)):
        if patch.get(key) is not None:
            with problems.at(f"{place} {key}"):
                value = check(patch[key])
                patch.update({key: list(value)} if key == "access" else {})
    return patch
