"""The few numbers that sum a result up."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from trafficengine._results.catalogue import BY_CELL_SPEED, is_headline
from trafficengine._results.days import has_days
from trafficengine._results.views import words
from trafficengine._results.views.report.markup import Html, joined, tag
from trafficengine._results.views.subject import Subject
from trafficengine._results.views.traffic import has_run

TRAVEL_TIME, DELAY = "Total travel time", "Delay"


class Figure(NamedTuple):
    value: float
    units: str
    main: bool = True
    before: float | None = None  # the value before a change or an optimisation
    note: str = ""


def figures(subject: Subject) -> dict[str, Figure]:
    """By title. Objectives and add-ons speak for themselves, through their variables' attributes."""
    result, found = subject.result, {}
    if "objective" in result and is_headline(objective := result["objective"]):
        before = float(result["initial_objective"]) if "initial_objective" in result else None
        found[meaning(objective)] = Figure(float(objective), words.units_of(objective), before=before)
    if "point" in result.dims:
        found |= _ends_of_front(result)
    hidden = BY_CELL_SPEED if has_run(result) else ()  # one distance is enough: the one driven
    for name, variable in result.data_vars.items():
        if (
            is_headline(variable)
            and name not in hidden
            and not (str(name).startswith("vehicles_") or "objective" in str(name))
        ):
            main = bool(variable.dims) or variable.attrs["units"] == "1" or "role" in variable.attrs
            title = words.spoken(name) if main else meaning(variable)
            found.setdefault(title, Figure(float(variable.sum()), words.units_of(variable), main))
    if has_run(result):
        count = {name: float(result[f"vehicles_{name}"].sum()) for name in ("arrived", "on_roads", "queued")}
        found.setdefault("distance driven", Figure(float(subject.traffic.vehicle_km.sum()), "km"))
        delay = result["delay"] if has_days(result) else subject.traffic.delay.sum()
        found["delay"] = found.get("delay", Figure(0, ""))._replace(value=float(delay), units="h")
        found["arrived"] = Figure(_vehicles(count["arrived"]), "veh")
        found["still under way"] = Figure(_vehicles(count["on_roads"] + count["queued"]), "veh")
    return {words.sentence(title): figure for title, figure in found.items()}


def paired(before: Subject, after: Subject) -> dict[str, Figure]:
    old, new = figures(before), figures(after)
    return {title: each._replace(before=old[title].value if title in old else None) for title, each in new.items()}


def _vehicles(count: float) -> float:
    """The papers' examples count in units of many vehicles, so a small number keeps its decimals."""
    return round(count, 0 if count >= 10 else 2)


def _ends_of_front(result: xr.Dataset) -> dict[str, Figure]:
    found = {}
    for name in result["goal"].values:
        own = result.sel(goal=name)
        word, best = (
            ("most", own["objective"].max()) if own["goal_sense"] == "max" else ("least", own["objective"].min())
        )
        units, before = words.units(own["goal_units"].item()), float(own["initial_objective"])
        found[f"{word} {words.spoken(name)}"] = Figure(float(best), units, before=before)
    return found


def meaning(variable: xr.DataArray) -> str:
    return words.spoken(variable.attrs.get("long_name", variable.name))


def cards(shown: Mapping[str, Figure]) -> Html:
    rows: dict[bool, list[Html]] = {True: [], False: []}
    for title, (value, units, main, before, note) in shown.items():
        if main or value or before:
            small = tag("small", note if before is None else _change(before, value))
            value_part = tag("dd", tag("strong", words.number(value)), f" {units}", small)
            rows[main].append(tag("div", tag("dt", title), value_part))
    return joined([tag("dl", *rows[True], class_="main"), tag("dl", *rows[False], class_="minor")])


def percent(before: float, after: float) -> str:
    return f"{words.number(100 * abs(after / before - 1), 2)}%" if abs(before) > 1e-6 else ""


def _change(before: float, after: float) -> str:
    if np.isclose(before, after):
        return "no change"
    return f"{'▲' if after > before else '▼'} {percent(before, after)} from {words.number(before)}"


def trend(title: str, before: float, after: float, units: str) -> str:
    """ "Total travel time rises by 10%, from 250 to 275 h." """
    if np.isclose(before, after):
        return f"{title} stays at {words.number(after)} {units}".strip() + "."
    digits = next((n for n in (3, 4, 5) if words.number(before, n) != words.number(after, n)), 6)
    size = f" by {percent(before, after)}," * bool(percent(before, after))
    values = f"from {words.number(before, digits)} to {words.number(after, digits)} {units}".strip()
    return f"{title} {'rises' if after > before else 'falls'}{size} {values}."
