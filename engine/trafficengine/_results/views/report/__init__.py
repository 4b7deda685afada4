"""`report`: one HTML file that needs nothing else, and opens with the answer to its result's question.

Each kind of result has a module whose `answer` gives an `Answer`: `run`, `comparison`, `signals`, `fit` and `study`.
This one puts that on the page, with the map, the charts, the warnings and the assumptions.
"""

import json
import re
from collections.abc import Sequence
from contextlib import ExitStack
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template

import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._core.guard import guarded
from trafficengine._core.writing import PathLike, check_writable, replacing
from trafficengine._results.files import reading
from trafficengine._results.stranded import stranded
from trafficengine._results.views import words
from trafficengine._results.views.report import comparison, fit, run, signals, study
from trafficengine._results.views.report.charts import charts
from trafficengine._results.views.report.closures import period
from trafficengine._results.views.report.markup import Answer, Html, alert, joined, tag
from trafficengine._results.views.report.payload import payload
from trafficengine._results.views.subject import Subject
from trafficengine._results.views.traffic import has_run
from trafficengine.plugin._text import WARNING

_SCRIPTS = ("data.js", "map.js", "marks.js", "panel.js", "controls.js", "main.js")
_KEY = re.compile(r"`([^`]+)`")
_MOMENT = re.compile(r"(?<=from )(-?[\d.]+) s(?= near |\.$)")
_OPEN_NOTES = 8


@guarded()
def report(result: xr.Dataset | PathLike, after: xr.Dataset | PathLike | None = None, *, output: PathLike) -> None:
    """Write a web page about a `result` to the file `output`. With a second result `after`, it compares the two.

    Each is a Dataset, or the path of a saved one. The page is one file, and needs no network.
    """
    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: a report is a web page; end its name with .html")
    check_writable(output)
    with ExitStack() as stack:
        page = _page([Subject(stack.enter_context(reading(each))) for each in (result, after) if each is not None])
    with replacing(output) as partial:
        partial.write_text(page, "utf-8", errors="replace")


def _answer(subjects: Sequence[Subject]) -> Answer:
    subject, result = subjects[-1], subjects[-1].result
    if len(subjects) == 2:
        return comparison.answer(*subjects) if all(has_run(each.result) for each in subjects) else study.pair(*subjects)
    if "figure" in result.dims:
        return comparison.stored_answer(subject)
    if fit.is_fit(result):
        return fit.answer(subject)
    if "control_signals" in result and result.attrs["kind"] == "optimize":
        return signals.answer(subject)
    return run.answer(subject) if result.attrs["kind"] == "run" and has_run(result) else study.answer(subject)


def _source(name: str) -> str:
    return (files(__name__) / "page" / name).read_text("utf-8")


def _page(subjects: Sequence[Subject]) -> str:
    for subject in subjects:  # so that before and after have their means over the same intervals
        subject.least_interval = max(each.longest_cycle for each in subjects)
    answer, mapped = _answer(subjects), all(subject.layers for subject in subjects)
    data = json.dumps(payload(subjects, answer) if mapped else None, separators=(",", ":"), allow_nan=False)
    warnings, notes = _remarks(subjects)
    # The map comes first, unless all that it can show is the bare network.
    pictures = [_source("map.html") if mapped else "", joined(answer.details), charts(subjects, answer.charts)]
    is_bare = not answer.layers and all(len(subject.layers) < 2 for subject in subjects)
    return Template(_source("report.html")).substitute(
        title=escape(" and ".join(dict.fromkeys(words.network_name(subject.result) for subject in subjects))),
        question=escape(answer.question),
        about=escape("; ".join(dict.fromkeys(map(_about, subjects)))),
        opening=joined([*answer.opening, *warnings]),
        tables=joined(answer.tables),
        pictures="".join(pictures[::-1] if is_bare else pictures),
        notes=notes,
        source=escape(subjects[-1].result.attrs.get("source", "trafficengine")),
        styles=_source("report.css"),
        data=data.replace("<", "\\u003c"),
        script="\n".join(map(_source, ("text.js", *_SCRIPTS * mapped))),
    )


def _about(subject: Subject) -> str:
    result, parts = subject.result, []
    if "duration" in result.attrs:
        parts.append(words.span(*period(subject)).removeprefix("from "))
    if "road" in result.dims:
        parts.append(words.counted(result.sizes["road"], "road"))
    if "vehicle_class" in result.dims:
        parts.append(", ".join(result["vehicle_class"].values))
    return " · ".join(parts + ["made-up demand"] * (result.attrs.get("demand") == "synthetic"))


def _remarks(subjects: Sequence[Subject]) -> tuple[list[Html], Html]:
    """The warnings that go with the answer, and the list at the end: those of reading the files, and the notes."""
    of_run, of_files, notes = [], [], []
    for subject in subjects:
        result, stored = (
            subject.result,
            subject.records.settings.get("notes", ()) if "scenario" in subject.result else (),
        )
        warnings = [*json.loads(result.attrs.get("warnings", "[]")), *(stranded(result) if has_run(result) else ())]
        of_run.append([text for text in warnings[::-1] if WARNING + text not in stored])
        of_files.append([text for text in warnings if WARNING + text in stored])
        notes.append(json.loads(result.attrs.get("notes", "[]")))
    first, later = (list(map(alert, _merged(each))) for each in (of_run, of_files))
    if later:
        first.append(
            tag("p", tag("a", f"{words.counted(len(later), 'warning')} about the files", href="#notes"), class_="about")
        )
    items = [tag("li", text) for text in _merged(notes) or [Html("Nothing: the network states it all.")]]
    rest = tag("ul", *items)
    return first, joined(
        [
            *later,
            rest if len(items) <= _OPEN_NOTES else tag("details", tag("summary", f"{len(items)} assumptions"), rest),
        ]
    )


def _merged(lists: Sequence[Sequence[str]]) -> list[Html]:
    """A text that only one of two results has says which."""
    texts = dict.fromkeys(
        text if all(text in other for other in lists) else f"{label}: {text}"
        for label, own in zip(("After", "Before"), lists[::-1], strict=False)
        for text in own
    )
    timed = (_MOMENT.sub(lambda match: words.time_of_day(float(match[1])), text) for text in texts)
    return [Html(_KEY.sub(r"<code>\1</code>", escape(text))) for text in timed]
