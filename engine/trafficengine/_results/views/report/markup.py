"""The page's parts. Any text that is not `Html` is escaped, so users' names stay text."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape

from trafficengine._results.views import words
from trafficengine._results.views.layers import Layer

ROWS = 10  # of a table that show before it is unfolded


class Html(str):
    """Markup that is safe as it stands."""


@dataclass
class Answer:
    """What one kind of result has to say."""

    question: str
    opening: list[Html]  # the verdict and its figures
    tables: list[Html] = field(default_factory=list)  # before the map
    details: list[Html] = field(default_factory=list)  # after it
    charts: Sequence[str] = ()  # kinds of picture, of which those that fit are drawn
    layer: str = ""  # that the map opens on
    layers: dict[str, Layer] = field(default_factory=dict)  # its own, on the last result's cells


def joined(parts: Iterable[object], between: str = "") -> Html:
    return Html(between.join(part if isinstance(part, Html) else escape(str(part)) for part in parts))


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """`class_` is written `class`, and `data_pin` `data-pin`. An attribute that is None or False is left out."""
    stated = "".join(
        f" {key.rstrip('_').replace('_', '-')}" + ("" if value is True else f"={_quoted(str(value))}")
        for key, value in attributes.items()
        if value is not None and value is not False
    )
    return Html(f"<{name}{stated}>{joined(children)}" + f"</{name}>" * (name != "img"))


def _quoted(value: str) -> str:
    return value if re.fullmatch(r"[a-z-]+", value) else f'"{escape(value)}"'


def verdict(*parts: object) -> Html:
    return tag("p", *parts, id="verdict")


def alert(text: str) -> Html:
    return tag("p", text, class_="alert")


def section(name: str, title: str, *parts: object, about: str = "") -> Html:
    return tag("section", tag("h2", title), tag("p", about, class_="about"), *parts, id=name)


def place(label: str, roads: Iterable[str], pin: object = None, **looks: object) -> Html:
    """A button that shows these roads on the map. The page's script finds all that it marks there by these.

    A `pin` stands `at` a fraction of the first road, by default its end. `mark` is "changed" or "closed", the latter
    during `spans`. With `opening`, the map's first view includes the roads. A `time` is where the clock goes.
    """
    data = {f"data_{key}": value for key, value in looks.items()}
    badge = tag("span", pin, class_="pin") if pin else ""
    return tag("button", badge, tag("bdi", label), data_roads=json.dumps(list(roads)), data_pin=pin, **data)


def some(items: Sequence[Html], most: int) -> Html:
    """In a sentence. The rest unfold."""
    if len(items) <= most + 1:
        return joined(items, ", ")
    rest = tag("span", ", ", joined(items[most:], ", "), class_="rest")
    return tag(
        "span", joined(items[:most], ", "), rest, tag("button", f"and {len(items) - most:,} more", class_="more")
    )


def table(columns: Sequence[str], rows: Sequence[Sequence[object]], shown: int = ROWS) -> Html:
    """Each cell carries its column's name, which a phone shows beside it."""

    def row(cells: Sequence[object]) -> Html:
        texts = [words.number(round(cell, 3)) if isinstance(cell, float) else cell for cell in cells]
        others = (tag("td", text, data_label=column) for column, text in zip(columns[1:], texts[1:], strict=True))
        return tag("tr", tag("th", texts[0], scope="row"), *others)

    head = tag("thead", tag("tr", *(tag("th", column, scope="col") for column in columns)))
    rest = tag("tbody", *map(row, rows[shown:]), class_="rest") if rows[shown:] else ""
    more = tag("button", f"and {len(rows) - shown:,} more", class_="more") if rest else ""
    return tag("div", tag("table", head, tag("tbody", *map(row, rows[:shown])), rest), more)


def arrow(before: object, after: object) -> str:
    """ "60 → 72", or "60" if it stays."""
    texts = (words.number(round(each, 1)) if isinstance(each, float) else str(each) for each in (before, after))
    return " → ".join(dict.fromkeys(texts))


def signed(value: float) -> str:
    return "+" * (value > 0) + words.number(value)
