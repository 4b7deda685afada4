"""`report`: one HTML file that needs nothing else. Whatever comes from a result is escaped, or set as text."""

import base64
import io
import json
import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._core.guard import guarded
from trafficengine._core.writing import PathLike, check_writable, replacing
from trafficengine._results.views import style, words
from trafficengine._results.views.headlines import Headline, headlines
from trafficengine._results.views.kinds import KINDS
from trafficengine._results.views.payload import payload
from trafficengine._results.views.plot import picture
from trafficengine._results.views.subject import Subject, reading
from trafficengine._results.views.traffic import has_run

_SCRIPTS = ("data.js", "map.js", "road.js", "main.js")
_CHARTS = (
    "sweep", "front", "front-controls", "departures", "costs", "gradient-over-time", "controls-over-time",
    "detectors", "counts", "diagrams", "changes", "convergence", "queues", "diverted", "signals", "timings",
    "greens", "time-space",
)  # fmt: skip
_BOTTLENECKS = 10
_KEY, _CODE = re.compile(r"`([\w.]+)`"), r"<code>\1</code>"
Labelled = Sequence[tuple[str, Subject]]
_MOST_DRAWN = 1000  # roads, beyond which a chart's lines are smaller as pixels


@guarded()
def report(result: xr.Dataset | PathLike, after: xr.Dataset | PathLike | None = None, *, output: PathLike) -> None:
    """Write a web page about a result to `output`. With `after`, it compares the two."""
    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: a report is a web page; end its name with .html")
    check_writable(output)
    with ExitStack() as stack:
        subjects = [Subject(stack.enter_context(reading(each))) for each in (result, after) if each is not None]
        page = _page(list(zip(["Before", "After"] if after is not None else [""], subjects, strict=True)))
    with replacing(output) as partial:
        partial.write_text(page, "utf-8", errors="replace")


def _source(name: str) -> str:
    return (files("trafficengine._results.views") / "page" / name).read_text("utf-8")


def _page(labelled: Labelled) -> str:
    subjects = [subject for _, subject in labelled]
    mapped = all(subject.layers for subject in subjects)
    data = json.dumps(payload(subjects) if mapped else None, separators=(",", ":"), allow_nan=False)
    # The map comes first, unless all that it can show is the bare network.
    pictures = [_source("map.html") if mapped else "", f'<section id="charts">{_charts(labelled)}</section>']
    return Template(_source("report.html")).substitute(
        title=escape(" and ".join(dict.fromkeys(words.network_name(subject.result) for subject in subjects))),
        about="".join(_tag("p", _prefixed(label, _about(subject.result))) for label, subject in labelled),
        warnings=_items(labelled, "warnings"),
        headlines=_headlines([headlines(subject) for subject in subjects]),
        pictures="".join(pictures if any(len(subject.layers) > 1 for subject in subjects) else pictures[::-1]),
        bottlenecks=_bottlenecks(subjects) if mapped else "",
        notes=_items(labelled, "notes") or _tag("li", "Nothing: the network states all that was needed."),
        source=escape(subjects[-1].result.attrs.get("source", "trafficengine")),
        styles=_source("report.css"),
        data=data.replace("<", "\\u003c"),
        script="\n".join(map(_source, _SCRIPTS)) if mapped else "",
    )


def _tag(name: str, text: object, looks: str = "") -> str:
    return f"<{name}{f' class={looks}' if looks else ''}>{escape(str(text))}</{name}>"


def _prefixed(label: str, text: str) -> str:
    return f"{label}: {text}" if label else words.sentence(text)


def _about(result: xr.Dataset) -> str:
    attrs, parts = result.attrs, [result.attrs["kind"]]
    if "road" in result.dims:
        parts.append(f"{result.sizes['road']:,} road" + "s" * (result.sizes["road"] > 1))
    if "vehicle_class" in result.dims:
        parts.append(", ".join(result["vehicle_class"].values))
    if "duration" in attrs:
        parts.append(f"{words.clock(attrs['start'])} to {words.clock(attrs['start'] + attrs['duration'])}")
        parts += [f"steps of {attrs['dt']:.3g} s", f"{attrs['demand']} demand"]
    return " · ".join(parts)


def _items(labelled: Labelled, attribute: str) -> str:
    """The notes or the warnings. Those that only one of two results has say which."""
    lists = {label: json.loads(subject.result.attrs.get(attribute, "[]")) for label, subject in labelled}
    texts = (
        text if all(text in other for other in lists.values()) else f"{label}: {text}"
        for label, own in lists.items()
        for text in own
    )
    return "".join(f"<li>{_KEY.sub(_CODE, escape(text))}</li>" for text in dict.fromkeys(texts))


def _headlines(of_each: Sequence[dict[str, Headline]]) -> str:
    cards: dict[bool, list[str]] = {True: [], False: []}
    for title, last in (of_each[0] | of_each[-1]).items():
        values = [each[title].value for each in of_each if title in each]
        if last.main or any(values):
            note = "" if len(of_each) == 1 else "after" if title in of_each[1] else "before"
            if (earlier := values[0] if len(values) == 2 else last.stated) is not None:
                note = _change(earlier, last.value)
            value = f"<dd>{_tag('strong', words.number(last.value))} {escape(last.units)}{_tag('small', note)}</dd>"
            cards[last.main].append(f"<div>{_tag('dt', title)}{value}</div>")
    return f"<dl class=main>{''.join(cards[True])}</dl><dl class=minor>{''.join(cards[False])}</dl>"


def _change(before: float, after: float) -> str:
    if np.isclose(before, after):
        return "no change"
    arrow = "▲" if after > before else "▼"
    percent = f" {words.number(100 * abs(after / before - 1), 2)}%" if abs(before) > 1e-6 else ""
    return f"{arrow}{percent} from {words.number(before)}"


def _bottlenecks(subjects: Sequence[Subject]) -> str:
    """Those of both results, with the details of the last one that has the road."""
    runs = [subject for subject in subjects if has_run(subject.result)]
    if not runs:
        return ""
    delays = [dict(zip(run.result["road"].values, run.traffic.delay, strict=True)) for run in runs]
    names = {name for run in runs for name in run.result["road"].values[run.traffic.bottlenecks(_BOTTLENECKS)]}
    worst = sorted(names, key=lambda name: (-max(each.get(name, 0) for each in delays), name))[:_BOTTLENECKS]
    if not worst:
        return "<h2>Worst bottlenecks</h2><p>There are none: traffic flows freely.</p>"
    when = [" before", " after"] if len(runs) == 2 else [""]
    columns = ["Road", *(f"Delay{each} (veh·h)" for each in when)]
    columns += [f"{name}{when[-1]}{unit}" for name, unit in (("Mean speed", " (km/h)"), ("Vehicles through", ""))]
    rows = "".join(f"<tr>{''.join(_bottleneck(name, runs, delays))}</tr>" for name in worst)
    head = "".join(_tag("th", column) for column in columns)
    return f"<h2>Worst bottlenecks</h2><table><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>"


def _bottleneck(name: str, runs: Sequence[Subject], delays: Sequence[dict[str, float]]) -> Iterable[str]:
    run = runs[-1] if name in delays[-1] else runs[0]
    road = run.result.indexes["road"].get_loc(name)
    label = words.road_label(run.result, road)
    button = f'<button data-road="{escape(name)}">{escape(label)}</button>'
    yield f"<td>{button} {_tag('small', name if name != label else '')}</td>"
    details = [run.traffic.mean_speed[road], run.traffic.counted("exits")[-1, road]]
    for value in [each.get(name, np.nan) for each in delays] + (details if run is runs[-1] else [np.nan] * 2):
        yield _tag("td", words.number(round(value, 3)))


def _charts(labelled: Labelled) -> str:
    """Those of both results come first, so that each pair shares a row."""
    rows = [[_chart(*each, kind) for each in labelled if KINDS[kind].fits(each[1])] for kind in _CHARTS]
    return "".join(chart for row in sorted(rows, key=len, reverse=True) for chart in row)


def _chart(label: str, subject: Subject, kind: str) -> str:
    image = io.BytesIO()
    with style.styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser finds its own fonts
        figure = picture(subject, [kind])
        figure.set_size_inches(6.4, 4.0)
        if len(subject.result.get("road", ())) > _MOST_DRAWN:
            for shapes in figure.axes[0].collections + figure.axes[0].lines:
                shapes.set_rasterized(True)
        figure.savefig(
            image, format="svg", dpi=style.DPI, metadata=dict.fromkeys(("Date", "Creator", "Type", "Format"))
        )
    source = f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
    description = escape(figure.axes[0].get_title("left"))
    return f'<figure>{_tag("figcaption", label)}<img alt="{description}" src="{source}"></figure>'
