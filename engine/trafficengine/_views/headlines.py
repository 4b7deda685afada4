"""The few numbers that sum a result up."""

from typing import NamedTuple

import xarray as xr

from trafficengine._views import words
from trafficengine._views.subject import Subject
from trafficengine._views.traffic import has_run

_OF_SEARCH = {"initial_objective": "{}, as stated", "objective": "{}"}


class Headline(NamedTuple):
    value: float
    units: str
    main: bool = True


def headlines(subject: Subject) -> dict[str, Headline]:
    """By title. Objectives and add-ons speak for themselves, through their variables' attributes."""
    result, found = subject.result, {}
    for name, title in _OF_SEARCH.items():
        if name in result and not result[name].dims:
            title = title.format(_meaning(result[name])) + ", optimised" * (
                name == "objective" and "converged" in result
            )
            found[title] = Headline(float(result[name]), words.units_of(result[name]))
    for name, variable in result.data_vars.items():  # type: ignore[assignment]
        if _is_total(variable) and name not in _OF_SEARCH and not name.startswith("vehicles_"):
            title = words.spoken(name) if variable.dims else _meaning(variable)
            main = bool(variable.dims) or not has_run(result)
            if title + ", optimised" not in found:
                found.setdefault(title, Headline(float(variable.sum()), words.units_of(variable), main))
    if has_run(result):
        count = {name: float(result[f"vehicles_{name}"].sum()) for name in ("arrived", "on_roads", "queued")}
        found |= {
            "delay": Headline(float(subject.traffic.delay.sum()), "veh·h"),
            "arrived": Headline(count["arrived"], "vehicles"),
            "still under way": Headline(count["on_roads"] + count["queued"], "vehicles"),
        }
    return {words.sentence(title): headline for title, headline in found.items()}


def _is_total(variable: xr.DataArray) -> bool:
    return variable.dims in ((), ("vehicle_class",)) and "units" in variable.attrs


def _meaning(variable: xr.DataArray) -> str:
    return words.spoken(variable.attrs.get("long_name", variable.name))
