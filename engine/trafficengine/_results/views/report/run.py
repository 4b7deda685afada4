"""The answer of a run: how much time is lost, and where."""

from typing import Any

import pandas as pd

from trafficengine._results.views import words
from trafficengine._results.views.report.closures import closures_section, period
from trafficengine._results.views.report.days import days_section
from trafficengine._results.views.report.figures import DELAY, TRAVEL_TIME, cards, figures
from trafficengine._results.views.report.markup import Answer, Html, place, section, table, tag, verdict
from trafficengine._results.views.subject import Subject

PINS = 5  # the bottlenecks that are listed, and pinned on the map, before the rest unfold
_NOTICEABLE = 1e-3  # of the travel time: less delay is none to speak of
_CAUSES = {
    "capacity": "Too little capacity",
    "closure": "A closure",
    "signal": "A signal",
    "junction": "A junction",
    "gridlock": "Gridlock",
}
_MOST_ROWS = 50  # of bottlenecks, and of junctions; `export` has them all
CHARTS = ("queues", "time-space", "diverted")


def answer(subject: Subject) -> Answer:
    shown = figures(subject)
    return Answer(
        "Where is time lost?",
        [verdict(_verdict(subject, shown[TRAVEL_TIME].value, shown[DELAY].value)), cards(shown)],
        tables=[days_section(subject), closures_section(subject), bottlenecks_section(subject)],
        details=[junctions_section(subject)],
        charts=(*CHARTS, "timings", "greens"),
    )


def _verdict(subject: Subject, hours: float, delay: float) -> str:
    if not hours:
        return "No vehicle drives in this run."
    if delay <= _NOTICEABLE * hours:
        return "Traffic flows freely."
    text = f"Drivers lose {words.number(delay)} hours, which is {words.number(100 * delay / hours, 2)}% of their time."
    for worst in _queues(subject)[:1].itertuples():
        text += (
            f" The worst bottleneck is {_name(subject, worst)}: it costs {words.number(worst.delay_h)} hours, "
            f"{words.span(*_times(subject, worst))}."
        )
    return text


def _queues(subject: Subject) -> pd.DataFrame:
    return subject.tables.bottlenecks.dropna(subset="road")[:_MOST_ROWS] if subject.tables else pd.DataFrame()


def _name(subject: Subject, row: Any) -> str:
    return subject.places.stretch(subject.places.number[row.road])


def _times(subject: Subject, row: Any) -> tuple[float, float]:
    """To the minute, unless the run is short."""
    start, end = period(subject)
    step = 60 if end - start > 600 else 1
    return step * round(row.start / step), step * round(row.end / step)


def bottlenecks_section(subject: Subject, title: str = "Bottlenecks", pinned: bool = True) -> Html:
    if not subject.tables:
        return section("bottlenecks", title, tag("p", f"They cannot be traced. {subject.why_no_tables}"))
    rows = []
    for rank, row in enumerate(_queues(subject).itertuples(), 1):
        roads = dict.fromkeys([row.road, *subject.tables.queue_roads.get(row.road, ())])
        button = place(
            _name(subject, row),
            roads,
            rank if pinned and rank <= PINS else None,
            at=0.5 if row.cause in ("capacity", "closure") else 1,
            time=(row.start + row.end) / 2,
        )
        when = "–".join(map(words.time_of_day, _times(subject, row)))
        cause = _CAUSES.get(row.cause, words.sentence(row.cause))
        rows.append([button, cause, when, words.distance(row.longest_queue_m), float(row.delay_h)])
    if not rows:
        return section("bottlenecks", title, tag("p", "There are none: no queue forms."))
    rest = float(subject.tables.bottlenecks["delay_h"].iloc[len(rows) :].sum())
    columns = ["Head of the queue", "Cause", "When", "Longest queue", "Hours lost"]
    about = "Each queue is charged to its head, with all the delay behind it."
    about += f" All other delay is {words.number(round(rest, 3))} hours." * (rest > 5e-4)
    about = " ".join([about, *subject.tables.warnings])
    return section("bottlenecks", title, table(columns, rows, PINS), about=about)


def junction_rows(subject: Subject) -> pd.DataFrame:
    """By node, with the hours that each costs."""
    assert subject.tables
    rows = subject.tables.junctions.query("level == 'junction'").set_index("node")
    rows = rows.astype({"flow_veh_h": float, "delay_s": float})  # even if there are none
    vehicles = rows["flow_veh_h"] * subject.result.attrs["duration"] / 3600
    return rows.assign(hours=(rows["delay_s"] * vehicles / 3600).fillna(0))


def junction_button(subject: Subject, *nodes: str, pin: object = None, **looks: object) -> Html:
    places = subject.places
    return place(places.junction(*nodes), places.ids[places.approaches(*nodes)], pin, **looks)


def junctions_section(subject: Subject) -> Html:
    if not subject.tables:
        return Html()
    worst = junction_rows(subject).query("delay_s >= 1").nlargest(_MOST_ROWS, "hours")
    rows = [
        [
            junction_button(subject, row.Index),
            words.sentence(row.control),
            float(round(row.flow_veh_h)),
            round(row.delay_s, 1),
            row.los,
        ]
        for row in worst.itertuples()
    ]
    columns = ["Junction", "Control", "Vehicles an hour", "Delay a vehicle (s)", "Level of service"]
    about = (
        "Means over the run, for the junctions that cost the most time. Levels of service run from A, the best, to F."
    )
    return section("junctions", "Junctions", table(columns, rows, PINS), about=about) if rows else Html()
