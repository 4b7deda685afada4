"""Makes the model's junctions of a map's: bans, signals, signs, roundabouts and turn lanes."""

import cmath
import math
from collections.abc import Sequence

from trafficengine._network.io.survey import Link, Survey
from trafficengine._network.io.values import bare_number
from trafficengine._network.osm_tags import marks
from trafficengine._network.osm_tags.access import blocks_cars
from trafficengine._network.osm_tags.reshaping import contract, cut_at, dissolve
from trafficengine._network.osm_tags.restrictions import ban_restricted_turns
from trafficengine._network.osm_tags.side import driving_side
from trafficengine._network.osm_tags.sites import place_signs, signal_sites
from trafficengine._network.osm_tags.streets import Streets
from trafficengine._network.osm_tags.tags import is_roundabout
from trafficengine._network.osm_tags.turn_lanes import arrows, turn_lanes
from trafficengine.plugin import Crossing, Junction
from trafficengine.plugin._crossing import Approach
from trafficengine.plugin._text import option

PRECEDENCE = 10  # the `priority` of a road against one with a sign, when both wait for room on the same road
_HALF_A_ROAD = 0.02  # radians, as seen from the junction: how far each direction keeps to its side


def settle_junctions(survey: Survey) -> None:
    """The links must be named directions of roads, between nodes with positions."""
    if not (survey.marks or (survey.osm and marks.uses_junction_tags(survey))) or not survey.links:
        return
    streets = Streets(survey)
    _cut_at_barriers(streets)
    ban_restricted_turns(streets)
    place_signs(streets)
    lights = [node for node, tags in survey.marks.items() if marks.is_signal(tags)]
    survey.used_marks.update(lights)
    sites = signal_sites(streets) if survey.osm else [[node] for node in lights]  # a model's nodes are as it means them
    if survey.draft.centrelines:
        _drop_needless_nodes(streets, {node for nodes in sites for node in nodes})
    signals = _one_node_each(streets, sites)
    _set_rules(streets, signals)
    _set_turns(streets, set(signals))
    survey.links = streets.links


def _cut_at_barriers(streets: Streets) -> None:
    """One at a dead end has nothing to cut. One on a junction does not show which road it closes, so is not used."""
    survey = streets.survey
    barriers = [node for node, tags in survey.marks.items() if blocks_cars(tags)]
    survey.used_marks.update(node for node in barriers if len(streets.neighbours(node)) < 2)
    cuts = [node for node in barriers if cut_at(streets, node)]
    survey.used_marks.update(cuts)
    survey.note(len(cuts), "barrier", "Cut the road at {}.")


def _drop_needless_nodes(streets: Streets, needed: set[str]) -> None:
    """Those of stop lines, and those along turn lanes. They would leave only a stub of road before the junction."""
    survey = streets.survey
    along_lanes = [
        link.target
        for link in streets.links
        if (lanes := arrows(link)) and any(arrows(onto) == lanes for onto in streets.ahead(link))
    ]
    for node in dict.fromkeys([*survey.marks, *along_lanes]):
        if node in needed or node not in survey.nodes:
            continue
        if streets.neighbours(node):
            dissolve(streets, node)
        elif not streets.is_users(node):
            del survey.nodes[node]
    streets.forget_headings()


def _one_node_each(streets: Streets, sites: list[list[str]]) -> list[str]:
    signals, joined = [], 0
    for nodes in sites:
        if len(nodes) == 1 or any(map(streets.is_users, nodes)):
            signals += [node for node in nodes if streets.is_crossing(node)] or nodes[:1]
        else:
            signals.append(contract(streets, nodes))
            joined += 1
    streets.survey.note(
        joined,
        "signal",
        "Made one node of the several that the map has at {}, and left out the short roads between them; "
        f"to keep the map as it is, without signals, set {option('junction_tags')} to ignore.",
    )
    return signals


def _set_rules(streets: Streets, signals: list[str]) -> None:
    survey = streets.survey
    signed = [link.target for link in streets.links if link in streets.signs]
    lights = dict.fromkeys(signed, False) | dict.fromkeys(signals, True)
    if not (nodes := [node for node in lights if "junction" not in survey.nodes[node]]):
        return
    rules = [rule for rule in survey.registry.all("junction") if rule.assume]
    side, how_known = driving_side(streets)
    settled = [node for node in nodes if _set_rule(streets, node, _crossing(streets, node, lights[node], side), rules)]
    without_lights = [node for node in settled if not lights[node]]
    for link in (link for node in without_lights for link in streets.into[node]):
        link.values.setdefault("priority", 1 if link in streets.signs else PRECEDENCE)
    survey.note(
        len(settled) - len(without_lights),
        "signal",
        "Assumed a fixed-time plan for {}, since the file gives no timings: opposite roads share a phase, and turns "
        "across them give way. State the real one in a node's `junction`, or search with --control signals.",
    )
    survey.note(len(without_lights), "junction", "Traffic gives way at {} with a sign or on a roundabout.")
    if settled and "random_delay" not in survey.settings:
        survey.settings["random_delay"] = True
        survey.notes.append("Signals and signs add the delay of random arrivals; `random_delay = false` leaves it out.")
    if settled and how_known:
        survey.notes.append(how_known)


def _set_rule(streets: Streets, node: str, crossing: Crossing, rules: Sequence[Junction]) -> bool:
    for rule in rules if crossing.turns else ():
        if rule.assume and (settings := rule.assume(crossing)) is not None:
            streets.survey.nodes[node]["junction"] = {"type": rule.name, **settings}
            return True
    return False


def _crossing(streets: Streets, node: str, has_lights: bool, side: str) -> Crossing:
    """Two turns conflict if they end on one road, or if their ends alternate around the junction."""
    across = 1 if side == "right" else -1
    bearings = {
        (link, True): cmath.phase(streets.arm(link, True)) + across * _HALF_A_ROAD for link in streets.into[node]
    }
    bearings |= {
        (link, False): cmath.phase(streets.arm(link, False)) - across * _HALF_A_ROAD for link in streets.out[node]
    }
    turns = {(_name(link), _name(onto)): (link, onto) for link in streets.into[node] for onto in streets.onward(link)}

    def conflict(turn: tuple[Link, Link], other: tuple[Link, Link]) -> bool:
        start, end, *others = (
            bearings[each] for pair in (turn, other) for each in zip(pair, (True, False), strict=True)
        )
        sides = {(bearing - start) % math.tau < (end - start) % math.tau for bearing in others}
        return turn[0].source != other[0].source and (turn[1] is other[1] or len(sides) == 2)

    def angle(link: Link, onto: Link) -> float:
        degrees = across * streets.angle(link, onto)
        return degrees + 360 if degrees < -165 else degrees  # turning back is always across

    approaches = [
        Approach(
            _name(link),
            math.degrees(cmath.phase(streets.heading(link, True))),
            bare_number(link.values.get("lanes")) or 1.0,
            bare_number(link.values.get("speed")) or 50.0,
            streets.signs.get(link, ""),
        )
        for link in streets.into[node]
    ]
    conflicts = {name: [each for each in turns if conflict(turn, turns[each])] for name, turn in turns.items()}
    crossing = Crossing(has_lights, approaches, {name: angle(*turn) for name, turn in turns.items()}, conflicts)
    crossing.is_roundabout = any(is_roundabout(link.tags) for link in streets.into[node])
    return crossing


def _set_turns(streets: Streets, signals: set[str]) -> None:
    with_lanes = 0
    for link in streets.links:
        if banned := streets.banned.get(link):
            link.values.setdefault("banned_turns", [_name(onto) for onto in streets.out[link.target] if onto in banned])
        if "turn_lanes" not in link.values and (lanes := turn_lanes(streets, link, link.target in signals)):
            link.values["turn_lanes"] = lanes
            with_lanes += 1
    streets.survey.note(with_lanes, "road", "Gave the turn lanes of {} their own queues, by the arrows of turn:lanes.")


def _name(link: Link) -> str:
    return str(link.values["road"])
