"""Makes a map's nodes into the model's: one for a crossing, none for a stop line, and two for a barrier."""

from collections.abc import Iterator
from statistics import fmean

from trafficengine._network.io.survey import Link, Point
from trafficengine._network.io.values import bare_number
from trafficengine._network.osm_tags.streets import SIGHT, Streets

LONGEST_INNER = 80.0  # m: a longer road between two nodes of a crossing is a loop outside it
_OF_A_PIECE = ("road", "length", "geometry", "width")


def cut_at(streets: Streets, node: str) -> bool:
    """Make a dead end of each side of a node in the middle of a road."""
    neighbours = sorted(streets.neighbours(node))
    if len(neighbours) != 2 or streets.is_users(node):
        return False
    far_side = f"{node}.2"
    streets.survey.nodes[far_side] = dict(streets.survey.nodes[node])
    for link in [*streets.into[node], *streets.out[node]]:
        if neighbours[1] in (link.source, link.target):
            streets.move(link, *(far_side if end == node else end for end in (link.source, link.target)))
    return True


def dissolve(streets: Streets, node: str) -> None:
    """Make one link of the two on each side of a node, if the road merely goes on unchanged."""
    arriving = list(streets.into[node])
    if len(streets.neighbours(node) - {node}) != 2 or len(arriving) != len(streets.out[node]) or streets.is_users(node):
        return
    pairs = [(link, ahead[0]) for link in arriving if len(ahead := streets.onward(link)) == 1]
    if len({onto for _, onto in pairs}) != len(arriving) or not all(_alike(*pair) for pair in pairs):
        return
    for link, onto in pairs:
        line = (streets.survey.shape(link) or [])[:-1] + (streets.survey.shape(onto) or [])
        length = streets.length(link) + streets.length(onto)
        link.values |= {"road": streets.new_name(f"{link.source}-{onto.target}"), "geometry": line, "length": length}
        link.tags, link.against, link.two_way = onto.tags, onto.against, onto.two_way
        streets.banned[link] = streets.banned.pop(onto, set())
        if onto in streets.signs:
            streets.signs[link] = streets.signs.pop(onto)
        streets.remove(onto)
        streets.move(link, link.source, onto.target)
    for link, onto in pairs:  # a ban on turning back into the second piece now concerns the whole
        for before in streets.into[link.source]:
            streets.banned[before].discard(onto)
    del streets.survey.nodes[node]


def _alike(link: Link, onto: Link) -> bool:
    keys = (link.values.keys() | onto.values.keys()).difference(_OF_A_PIECE)
    return all(link.values.get(key) == onto.values.get(key) for key in keys)


def contract(streets: Streets, nodes: list[str]) -> str:
    """Make one node of a crossing's, with the turns that its inner links allowed. The roads keep their names."""
    survey = streets.survey
    centre = [round(fmean(survey.nodes[node][axis] for node in nodes), 7) for axis in "xy"]
    kept = min(nodes, key=lambda node: abs(streets.place(node) - streets.metres(centre)))
    leaving = [link for node in nodes for link in streets.out[node]]
    inner = {link for link in leaving if link.target in nodes and streets.length(link) <= LONGEST_INNER}
    entries = [link for node in nodes for link in streets.into[node] if link not in inner]
    exits = [link for link in leaving if link not in inner]
    for entry in entries:
        streets.banned[entry] = set(exits).difference(_exits_from(streets, entry, inner))
    for link in inner:
        streets.remove(link)
    for at_end, links in ((True, entries), (False, exits)):
        for link in links:
            _extend(streets, link, at_end, centre)
            streets.move(link, *((link.source, kept) if at_end else (kept, link.target)))
    survey.nodes[kept].update(x=centre[0], y=centre[1])
    for node in nodes:
        if node != kept:
            del survey.nodes[node]
            survey.draft.zones.setdefault(node, kept)
    return kept


def _exits_from(streets: Streets, entry: Link, inner: set[Link]) -> Iterator[Link]:
    """No one turns round inside a crossing, or comes back to where they entered it."""
    reached = [entry]
    for link in reached:
        for onto in streets.out[link.target]:
            if onto in streets.banned[link]:
                continue
            if onto not in inner:
                yield onto
            elif onto not in reached and onto.target not in (link.source, entry.target):
                reached.append(onto)


def _extend(streets: Streets, link: Link, at_end: bool, centre: Point) -> None:
    """Lead one end to the centre. Its length changes by the part along the road, so through trips keep theirs."""
    line = (streets.survey.shape(link) or [])[:: 1 if at_end else -1]
    end, heading = streets.metres(line[-1]), streets.heading(link, at_end)
    streets.heading(link, not at_end)
    added = ((streets.metres(centre) - end) / heading).real * (1 if at_end else -1)
    if length := bare_number(link.values.get("length")):
        link.values["length"] = max(length + added, length / 2)
    while len(line) > 1 and abs(streets.metres(line[-1]) - end) < SIGHT:
        line.pop()
    link.values["geometry"] = [*line, centre][:: 1 if at_end else -1]
