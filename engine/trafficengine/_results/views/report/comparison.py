"""The answer of before and after: what was changed, the verdict by travel time, and who gains and loses."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from trafficengine._results.catalogue import BY_CELL_SPEED
from trafficengine._results.days import interval, paired_days, stated_day
from trafficengine._results.views import words
from trafficengine._results.views.layers import Layer, on_cells, steady
from trafficengine._results.views.report import run, signals
from trafficengine._results.views.report.changes import changes_section
from trafficengine._results.views.report.closures import period
from trafficengine._results.views.report.days import check_words, days_section, interval_words
from trafficengine._results.views.report.figures import DELAY, TRAVEL_TIME, Figure, cards, paired, trend
from trafficengine._results.views.report.markup import (
    Answer,
    Html,
    alert,
    arrow,
    place,
    section,
    signed,
    table,
    tag,
    verdict,
)
from trafficengine._results.views.subject import Subject

_QUESTION = "Before and after"
_SHOWN, _MOST = 5, 30  # rows of those that gain, or lose: at first, and unfolded
_NOTICEABLE = 0.005  # of the vehicles, or of the largest change
_ROUNDING = 1e-5  # of the travel time
_COUNTS = ("initial", "demanded", "on_roads", "queued", "unreachable")
_MADE_UP_ANEW = (
    "The made-up demand differs between the runs: it is made to suit each network. To keep it the same, run the scheme "
    "on the first result's file in place of the map."
)


def answer(before: Subject, after: Subject) -> Answer:
    days = paired_days(before.by_day, after.by_day, ["total_travel_time"])
    if days.warnings:
        before, after = (
            Subject(each.by_day.sel(day=days.days) if days.days else stated_day(each.by_day))
            for each in (before, after)
        )
    sides, chance = (
        (before, after),
        interval_words(len(days.days), *np.ravel(interval(days.after - days.before)).tolist()),
    )
    old, new = map(_by_road, sides)
    old, new = old.align(new, axis=0)
    gone, change = new["street"].isna(), new[["hours", "vehicles"]].sub(old[["hours", "vehicles"]], fill_value=0)
    streets = new["street"].where(~gone, old["street"])
    totals = [{name: float(side.result[f"vehicles_{name}"].sum()) for name in _COUNTS} for side in sides]
    shown, about = paired(*sides), ""
    if (old["free_speed"] - new["free_speed"]).abs().max() > 1e-6:
        del shown[DELAY]
        about = "Delay is left out: it is measured against each road's own speed, which is not the same on both sides."
    opening = [
        verdict(_verdict(shown[TRAVEL_TIME], *totals) + chance),
        *map(alert, days.warnings),
        *_cautions(*totals),
        cards(shown),
        tag("p", about, class_="about"),
    ]
    if not np.allclose(period(before), period(after)):
        opening.insert(1, alert("The two runs cover different times, so their totals differ for that alone."))
    if after.result.attrs["demand"] == "synthetic" and not np.isclose(totals[0]["demanded"], totals[1]["demanded"]):
        opening.insert(1, alert(_MADE_UP_ANEW))
    moved = _diversion(sides, old, new, change["vehicles"], streets)
    own = change.loc[after.result["road"].values]
    return Answer(
        _QUESTION,
        [changes_section(*sides), *opening],
        tables=[
            days_section(after),
            _streets(old, new, change["hours"], streets),
            _junctions(*sides),
            moved,
            signals.changed_section(*sides),
        ],
        details=[run.bottlenecks_section(after, "Bottlenecks after the change", pinned=False)],
        charts=("queues", "time-space", *("timings", "greens") * (signals.timings(before) != signals.timings(after))),
        layer="change_in_vehicles" if moved else "change_in_time",
        layers=_layers(after, own["vehicles"].to_numpy(), own["hours"].to_numpy()),
    )


def stored_answer(subject: Subject) -> Answer:
    """Of what `compare` saved, which has the totals of both runs, but the scenario of neither."""
    result = subject.result
    columns = (result[name].values.tolist() for name in ("figure", "figure_units", "before", "after"))
    rows = {name: Figure(new, words.units(units), before=old) for name, units, old, new in zip(*columns, strict=True)}
    totals = [
        {name: float(result[side].sel(figure=f"vehicles_{name}")) for name in _COUNTS} for side in ("before", "after")
    ]
    names = ("total_travel_time", "mean_speed", "distance_driven")
    shown = {
        words.sentence(words.spoken(name)): each._replace(main=name in names)
        for name, each in rows.items()
        if name not in (*BY_CELL_SPEED, "delay") and not name.startswith("vehicles_")
    }
    hint = tag("p", "To see what was changed, make the report from the two runs themselves.", class_="about")
    layers = (
        _layers(subject, result["change_entries"].values, result["change_hours"].values)
        if "change_hours" in result
        else {}
    )
    text, time = _verdict(shown[TRAVEL_TIME], *totals), result.sel(figure="total_travel_time")
    if "change_low" in result:
        text += interval_words(int(result["days"]), float(time["change_low"]), float(time["change_high"]))
    opening = [verdict(text + check_words(result)), *_cautions(*totals), cards(shown), hint]
    return Answer(_QUESTION, opening, charts=("changes",), layer="change_in_vehicles", layers=layers)


def _by_road(subject: Subject) -> pd.DataFrame:
    traffic, result = subject.traffic, subject.result
    columns = {
        "street": subject.places.street,
        "hours": traffic.vehicle_hours + traffic.hours(traffic.waiting),
        "km": traffic.vehicle_km,
        "vehicles": traffic.counted("entries")[-1],
        "free_speed": result["road_speed"].values.mean(axis=0),
    }
    return pd.DataFrame(columns, result["road"].values)


def _layers(subject: Subject, vehicles: np.ndarray, hours: np.ndarray) -> dict[str, Layer]:
    changes = {
        "change_in_vehicles": ("change in traffic", "veh", vehicles),
        "change_in_time": ("change in travel time", "h", hours),
    }
    return {
        name: steady(title, units, "signed", on_cells(subject.result, values.round(6)), power=0.5)
        for name, (title, units, values) in changes.items()
    }


def _verdict(hours: Figure, old: Mapping[str, float], new: Mapping[str, float]) -> str:
    """A trip that cannot be made takes no time, so a total that lacks some is no verdict."""
    assert hours.before is not None
    text = trend(TRAVEL_TIME, hours.before, hours.value, "hours")
    if (lost := new["unreachable"] - old["unreachable"]) >= 0.5:
        text = f"{words.counted(lost, 'trip')} can no longer be made, so the totals cannot be compared."
    were, are = (each["initial"] + each["demanded"] for each in (old, new))
    if min(were, are) > 0 and not np.isclose(hours.before, hours.value):
        seconds = 3600 * (hours.value / are - hours.before / were)
        text += f" The average trip takes {words.duration(abs(seconds))} {'longer' if seconds > 0 else 'less'}."
    return text


def _cautions(old: Mapping[str, float], new: Mapping[str, float]) -> list[Html]:
    texts, (were, are) = [], (each["initial"] + each["demanded"] for each in (old, new))
    if abs(are - were) > _NOTICEABLE * were:
        texts.append(
            f"The runs do not have the same traffic: {words.number(were)} vehicles before, and {words.number(are)} "
            "after. That alone changes the totals, so go by the average trip."
        )
    more = new["on_roads"] + new["queued"] - old["on_roads"] - old["queued"]
    if abs(more) > max(4 * _NOTICEABLE * were, 0.5):
        texts.append(
            f"{abs(more):,.0f} {'more' if more > 0 else 'fewer'} vehicles are still under way at the end. "
            "The rest of their trips is not counted: run both for longer to see the whole change."
        )
    return list(map(alert, texts))


def _two_lists(
    name: str,
    title: str,
    headings: tuple[str, str],
    columns: list[str],
    rows: Sequence[Sequence[Sequence[object]]],
    about: str,
) -> Html:
    parts = (
        tag("div", tag("h3", heading), table(columns, own, _SHOWN) if own else tag("p", "None."), class_=looks)
        for heading, own, looks in zip(headings, rows, ("falls", "rises"), strict=True)
    )
    return section(name, title, tag("div", *parts, class_="two"), about=about) if any(rows) else Html()


def _extremes(change: pd.Series, least: float) -> list[pd.Series]:
    """The falls and the rises that matter, each from the largest."""
    least = max(least, _NOTICEABLE * change.abs().max())
    return [change[change < -least].nsmallest(_MOST), change[change > least].nlargest(_MOST)]


def _streets(old: pd.DataFrame, new: pd.DataFrame, hours: pd.Series, streets: pd.Series) -> Html:
    sums = [side[["km", "hours"]].groupby(streets).sum() for side in (old, new)]
    speeds, roads = (
        [each["km"] / each["hours"].where(each["hours"] > 1e-6) for each in sums],
        streets.groupby(streets).groups,
    )
    rows = [
        [
            [place(street, roads[street], opening=rank < 2), signed(change), arrow(*(each[street] for each in speeds))]
            for rank, (street, change) in enumerate(part.items())
        ]
        for part in _extremes(hours.groupby(streets).sum(), _ROUNDING * old["hours"].sum())
    ]
    about = "All the time that drivers spend on each street. It also falls where traffic leaves, or cannot get through."
    return _two_lists(
        "streets", "Streets", ("Less time", "More time"), ["Street", "Hours", "Speed (km/h)"], rows, about
    )


def _junctions(before: Subject, after: Subject) -> Html:
    if not (before.tables and after.tables):
        return Html()
    old, new = run.junction_rows(before).align(run.junction_rows(after), join="inner", axis=0)
    # Weighted by its traffic, so that an empty junction does not lead.
    change = (new["delay_s"] - old["delay_s"]).where(lambda seconds: seconds.abs() >= 1) * (
        old["flow_veh_h"] + new["flow_veh_h"]
    )
    rows = [
        [
            [
                run.junction_button(after, node),
                *(arrow(old.at[node, key], new.at[node, key]) for key in ("delay_s", "los")),
            ]
            for node in part.index
        ]
        for part in _extremes(change.dropna(), 0)
    ]
    columns, about = ["Junction", "Delay a vehicle (s)", "Level"], "Levels of service run from A, the best, to F."
    return _two_lists("junctions", "Junctions", ("Shorter waits", "Longer waits"), columns, rows, about)


def _diversion(
    sides: tuple[Subject, Subject], old: pd.DataFrame, new: pd.DataFrame, change: pd.Series, streets: pd.Series
) -> Html:
    """Each street by its road that changes most. A few vehicles that are only late or early are no diversion."""

    def row(road: str, rank: int) -> list[object]:
        places = next(side.places for side in sides[::-1] if road in side.places.number)
        counts = [float(np.nan_to_num(side.at[road, "vehicles"]).round()) for side in (old, new)]
        return [
            place(places.stretch(places.number[road]), [road], opening=rank < 2),
            signed(round(change[road])),
            arrow(*counts),
        ]

    moved = change[change.abs() > (0.05 * old["vehicles"].fillna(0)).clip(1)]
    falls, rises = (part.abs().groupby(streets).idxmax() for part in (moved[moved < 0], moved[moved > 0]))
    parts = _extremes(moved[[*falls, *rises]], _NOTICEABLE * old["vehicles"].max())
    rows = [[row(road, rank) for rank, road in enumerate(part.index)] for part in parts]
    about = "Vehicles over the whole run, against the run without the change, where each street changes most."
    return _two_lists(
        "diversion",
        "Where traffic moves",
        ("Less traffic", "More traffic"),
        ["Road", "Change", "Vehicles"],
        rows,
        about,
    )
