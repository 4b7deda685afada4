"""SUMO's signal programs and right of way, as the settings of `signal`, `give_way` and the controller `actuated`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from trafficengine.plugin import Draft
from trafficengine_plugins.readers.sumo.drivers import Driver
from trafficengine_plugins.readers.sumo.files import Element
from trafficengine_plugins.readers.sumo.network import Link
from trafficengine_plugins.readers.sumo.programs import AMBER, PERMITTED, PROTECTED, Program, letter_of
from trafficengine_plugins.readers.sumo.right_of_way import GAP, RightOfWay, turn_of
from trafficengine_plugins.readers.sumo.streets import Streets

LOST_TIME = 1.0  # s of each green: what a queue loses in moving off, less the part of the amber that drivers use
MAX_GAP = 3.0  # s: SUMO's default for an actuated signal
REACTING = ("actuated", "delay_based")


def add_junctions(draft: Draft, streets: Streets, programs: Mapping[str, Program], car: Driver) -> None:
    network, nodes = streets.network, defaultdict(list)
    driven: dict[str, set[int]] = defaultdict(set)  # by signal, the letters of a state that are for our roads
    for link in (link for links in streets.links.values() for link in links if link.signal_index >= 0):
        driven[link.signal].add(link.signal_index)
    linked = {(link.signal, link.signal_index) for edge in network.edges.values() for link in edge.links}
    for name, values in draft.nodes.items():
        links = [link for edge in network.junctions[name].incoming for link in streets.links.get(edge, ())]
        crossing = RightOfWay(links, car)
        signal = next((link.signal for link in links if link.signal in programs), None)
        if signal is not None:
            program = programs[signal]
            letters = range(len(program.phases[0].get("state", "")))
            # A letter that no connection has is taken for a crossing that the network leaves out.
            walked = network.crossings[signal] | {index for index in letters if (signal, index) not in linked}
            values["junction"] = {
                "type": "signal",
                "gap": GAP,
                "sneakers": _sneakers(links, car),
                "name": signal,
                "offset": program.offset,
                "lost_time": LOST_TIME,
                "phases": _phases(crossing, program, driven[signal], walked),
            }
            nodes[signal].append(name)
        elif yields := crossing.yields([link for link in links if link.gives_way]):
            values["junction"] = {"type": "give_way", "gap": GAP, "yields": yields}
    for signal in programs.keys() - driven.keys():
        programs[signal].logic.dismiss()
    _add_controllers(draft, streets, programs, nodes)


def _add_controllers(
    draft: Draft, streets: Streets, programs: Mapping[str, Program], nodes: Mapping[str, Sequence[str]]
) -> None:
    """One for the actuated signals of each `max-gap`."""
    source, controllers = streets.network.source, dict[str, Any]()
    kinds = {signal: programs[signal].logic.get("type", "static") for signal in nodes}
    for signal in (signal for signal, kind in kinds.items() if kind in REACTING):
        phases = draft.nodes[nodes[signal][0]]["junction"]["phases"]
        if longest := max((phase["max_green"] for phase in phases if not phase["fixed"]), default=0):
            stated = [each for each in programs[signal].logic.children if each.stated.get("key") == "max-gap"]
            gap = stated[-1].number("value") if stated else MAX_GAP
            for each in stated:
                each.dismiss()
            name = "actuated" if gap == MAX_GAP else f"actuated_{gap:g}"
            table = controllers.setdefault(name, {"type": "actuated", "nodes": [], "gap": gap, "max_green": 0.0})
            table.update(nodes=[*table["nodes"], *nodes[signal]], max_green=max(table["max_green"], longest + 1))
    if controllers:
        draft.settings["controllers"] = controllers
        source.note(
            "Signals that react to traffic run under the controller `actuated`, between minDur and maxDur. "
            "To keep their stated durations, set `controllers = []`."
        )
    if others := sorted(set(kinds.values()) - {"static", *REACTING}):
        source.warn(f"Signals of the type {' or '.join(others)} keep their stated durations.")


def _phases(crossing: RightOfWay, program: Program, driven: set[int], walked: set[int]) -> list[dict[str, Any]]:
    states, reacts = program.states(crossing.links), program.logic.get("type", "static") in REACTING
    phases = []
    for number, (element, state) in enumerate(zip(program.phases, states, strict=True)):
        green = [link for link in crossing.links if letter_of(link, state) in PROTECTED + PERMITTED]
        shown = {
            "green": [list(turn) for turn in dict.fromkeys(map(turn_of, green))],
            "yields": crossing.yields([link for link in green if letter_of(link, state) in PERMITTED], green),
        }
        bounds = _bounds(element, _green(state) & driven, (_green(state) | _green(states[number - 1])) & walked, reacts)
        used = {key: value for key, value in shown.items() if value}
        phases.append({"duration": element.number("duration"), **used, **bounds, "state": state})
    return phases


def _sneakers(links: Sequence[Link], car: Driver) -> float:
    """Those who leave as a green ends: as many as there is room for to wait inside the junction, and one at least."""
    room = [link.inside[0].length / car.spacing for link in links if len(link.inside) > 1 and link.direction != "t"]
    return round(max(sum(room) / len(room) if room else 0.0, 1.0), 1)


def _green(state: str) -> set[int]:
    return {index for index, letter in enumerate(state) if letter in "Gg"}


def _bounds(phase: Element, driving: set[int], walking: set[int], reacts: bool) -> dict[str, Any]:
    """How far a phase may be retimed. `walking` are the crossings that have green in it, or are being cleared."""
    duration, least, most = phase.number("duration"), phase.signed("minDur", -1.0), phase.signed("maxDur", -1.0)
    if reacts:  # which stretches only a phase that states a range
        least, most = (duration if bound < 0 else bound for bound in (least, most))
    fixed = not driving or bool(set(phase.get("state", "")) & set(AMBER)) or least == most == duration
    bounds: dict[str, Any] = {"fixed": fixed, "walk": True} if walking else {"fixed": fixed}
    if least > 0 and not fixed:
        bounds["min_green"] = least
    if most > 0 and not fixed:
        bounds["max_green"] = max(most, duration, least)
    return bounds
