"""The few numbers that sum a result up."""

from typing import NamedTuple

import xarray as xr

from trafficengine._results.catalogue import BY_CELL_SPEED, is_headline
from trafficengine._results.views import words
from trafficengine._results.views.subject import Subject
from trafficengine._results.views.traffic import has_run


class Headline(NamedTuple):
    value: float
    units: str
    main: bool = True
    stated: float | None = None  # the value before an optimisation


def headlines(subject: Subject) -> dict[str, Headline]:
    """By title. Objectives and add-ons speak for themselves, through their variables' attributes."""
    result, found = subject.result, {}
    if "objective" in result and is_headline(objective := result["objective"]):
        stated = float(result["initial_objective"]) if "initial_objective" in result else None
        found[_meaning(objective)] = Headline(float(objective), words.units_of(objective), stated=stated)
    if "point" in result.dims:
        found |= _ends_of_front(result)
    for name, variable in result.data_vars.items():
        if is_headline(variable) and not str(name).startswith(("vehicles_", "objective", "initial_objective")):
            main = bool(variable.dims) or variable.attrs["units"] == "1" or "role" in variable.attrs
            main &= not (name in BY_CELL_SPEED and "road_distance" in result)  # the others are details
            title = words.spoken(name) if main else _meaning(variable)
            found.setdefault(title, Headline(float(variable.sum()), words.units_of(variable), main))
    if has_run(result):
        count = {name: float(result[f"vehicles_{name}"].sum()) for name in ("arrived", "on_roads", "queued")}
        found |= {
            "delay": Headline(float(subject.traffic.delay.sum()), "veh·h"),
            "arrived": Headline(round(count["arrived"], 3), "veh"),
            "still under way": Headline(round(count["on_roads"] + count["queued"], 3), "veh"),
        }
    return {words.sentence(title): headline for title, headline in found.items()}


def _ends_of_front(result: xr.Dataset) -> dict[str, Headline]:
    found = {}
    for goal in result["goal"].values:
        own = result.sel(goal=goal)
        word, best = (
            ("most", own["objective"].max()) if own["goal_sense"] == "max" else ("least", own["objective"].min())
        )
        units, stated = words.units(own["goal_units"].item()), float(own["initial_objective"])
        found[f"{word} {words.spoken(goal)}"] = Headline(float(best), units, stated=stated)
    return found


def _meaning(variable: xr.DataArray) -> str:
    return words.spoken(variable.attrs.get("long_name", variable.name))
