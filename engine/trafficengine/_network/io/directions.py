"""Makes every link one direction of one road."""

import math
from collections import Counter

from trafficengine._network.io.survey import Link, Survey
from trafficengine._network.io.values import label, truth
from trafficengine._network.osm_tags import tags as osm
from trafficengine._network.osm_tags.ways import keep_open_directions
from trafficengine.plugin._text import option

FORWARD, BACKWARD, BOTH = "forward", "backward", "both"
_CODES = (
    dict.fromkeys(("yes", "y", "true", "1", "ft", "forward", "with"), FORWARD)
    | dict.fromkeys(("-1", "tf", "reverse", "backward", "against"), BACKWARD)
    | dict.fromkeys(("no", "n", "false", "0", "b", "both", "tw", "reversible", "alternating"), BOTH)
)
_COLUMNS = ("oneway", "one_way", "direction", "dir", "trafdir", "traffic_direction", "dir_travel")


def settle_directions(survey: Survey) -> None:
    for link in survey.links:
        if "geometry" in link.values:
            _align_geometry(survey, link)
    of_a_map = survey.osm or survey.marks or survey.draft.centrelines
    if not (of_a_map or "direction" in survey.options or any(link.tags for link in survey.links)):
        return
    stated = _stated_directions(survey)
    ways = [_direction(survey, link, way) for link, way in zip(survey.links, stated, strict=True)]
    _note_assumptions(survey, stated, ways)
    pairs = {(link.source, link.target) for link in survey.links}
    lacking = _lacking_a_twin(survey, [link for link, way in zip(survey.links, ways, strict=True) if way == BOTH])
    links = []
    for link, said, way in zip(survey.links, stated, ways, strict=True):
        link.two_way = said == BOTH or (said is None and (way == BOTH or (link.target, link.source) in pairs))
        links.append(link.turned() if way == BACKWARD else link)
        if id(link) in lacking:
            links.append(_way_back(link))
    survey.links = links
    survey.note(len(lacking), "two-way road", "Made a road for each direction of {} listed once.")
    survey.note(ways.count(BACKWARD), "one-way road", "Turned {} marked as running against the line.")
    keep_open_directions(survey)


def _is_undirected(link: Link) -> bool:
    return "directed" in link.tags and truth(link.tags["directed"]) is False


def _align_geometry(survey: Survey, link: Link) -> None:
    """Have the geometry run from source to target. In an undirected graph, the geometry leads."""
    line = link.values["geometry"]
    start, end = survey.position(link.source) or line[0], survey.position(link.target) or line[-1]
    as_drawn = math.dist(line[0], start) + math.dist(line[-1], end)
    if as_drawn and math.dist(line[0], end) + math.dist(line[-1], start) < as_drawn:
        if _is_undirected(link) and "from" not in link.tags:
            link.source, link.target = link.target, link.source
        else:
            link.values["geometry"] = line[::-1]


def _stated_directions(survey: Survey) -> list[str | None]:
    codes = _CODES | survey.options.get("direction_code", {})
    column = _direction_column(survey, codes)
    stated, unknown = [], Counter[str]()
    for link in survey.links:
        way = None
        if column in link.tags:
            value = link.tags[column]
            meanings = {codes.get(code) for code in osm.words(value if type(value) is list else label(value))}
            way = meanings.pop() if len(meanings) == 1 else FORWARD if FORWARD in meanings else None
            if way is None and not link.osm:
                unknown[label(value)] += 1
        stated.append(way or (FORWARD if link.osm and _implies_one_way(link) else None))
    for code, count in unknown.items():
        survey.problems.add(
            f"{column} {code[:40]!r}, on {count} of the roads",
            f"not a known direction; say what it means with {option('direction_code')}, "
            f"as in {code[:40]}=forward, backward or both",
        )
    return stated


def _direction_column(survey: Survey, codes: dict[str, str]) -> str:
    """The attribute that holds directions. One that is not called `oneway` must look the part."""
    for column in _COLUMNS if survey.draft.centrelines and not survey.osm else _COLUMNS[:2]:
        values = {label(link.tags[column]).lower() for link in survey.links if column in link.tags}
        if values and column in _COLUMNS[:2]:
            return column
        if values and values != {"n"} and values <= codes.keys():
            meanings = ", ".join(f"{value} {codes[value]}" for value in sorted(values))
            survey.notes.append(f"Took directions along the lines from the attribute {column!r}: {meanings}.")
            return column
    return _COLUMNS[0]


def _implies_one_way(link: Link) -> bool:
    return osm.is_roundabout(link.tags) or link.values.get("highway") == "motorway"


def _direction(survey: Survey, link: Link, stated: str | None) -> str:
    undirected = _is_undirected(link)
    if stated and not (undirected and "geometry" not in link.values and "from" not in link.tags):
        return stated
    if stated == BOTH:
        return BOTH
    usual = "two_way" if undirected or survey.draft.centrelines else "one_way"
    return BOTH if survey.options.get("direction", usual) == "two_way" else stated or FORWARD


def _note_assumptions(survey: Survey, stated: list[str | None], ways: list[str]) -> None:
    if "direction" in survey.options:
        return
    opened = [(link, said) for link, said, way in zip(survey.links, stated, ways, strict=True) if way == BOTH]
    survey.note(
        sum(said in (FORWARD, BACKWARD) for _, said in opened),
        "one-way road",
        "Opened {} both ways, since an undirected graph without geometry does not show which way; "
        f"to take them as listed, set {option('direction')} to one-way.",
    )
    survey.note(
        sum(said is None and not link.osm and not _is_undirected(link) for link, said in opened),
        "line",
        f"Took {{}} with no stated direction as two-way; if not, set {option('direction')} to one-way, "
        "or name the attribute with --attribute oneway=NAME.",
    )


def _lacking_a_twin(survey: Survey, two_way: list[Link]) -> set[int]:
    """The two-way links whose other direction the file does not list."""

    def course(link: Link) -> tuple[object, ...]:
        return (link.source, *map(tuple, link.values.get("geometry", ())[1:-1]), link.target)

    lacking = [link for link in two_way if _is_undirected(link)]
    listed = [link for link in two_way if not _is_undirected(link)]
    pairs = {(link.source, link.target) for link in survey.links} if listed else set()
    paired = sum((link.target, link.source) in pairs and link.source != link.target for link in listed)
    if survey.draft.centrelines or paired <= len(listed) / 2:
        courses = Counter(map(course, survey.links)) if listed else Counter()
        lacking += [link for link in listed if courses[course(link)[::-1]] <= (course(link) == course(link)[::-1])]
    elif not survey.osm:  # in an OSMnx graph, a direction that is missing was removed on purpose
        lacking += [link for link in listed if (link.target, link.source) not in pairs]
    return set(map(id, lacking))


def _way_back(link: Link) -> Link:
    back = link.turned()
    back.values.pop("turns", None)  # they name the roads beyond the other end
    if "road" in back.values:
        back.values["road"] += "-back"
    return back
