"""SUMO's signal programs and right of way, as the settings of `signal` and `give_way`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from trafficengine.plugin import Draft
from trafficengine_plugins.readers.sumo.files import Element
from trafficengine_plugins.readers.sumo.network import Link
from trafficengine_plugins.readers.sumo.programs import Program
from trafficengine_plugins.readers.sumo.streets import Streets

LOST_TIME = 1.0  # s of each green: what a queue loses in moving off, less the part of the amber that drivers use
GAP = 5.5  # s: in SUMO, what a turn that gives way to a random flow q can pass falls as exp(−q × 5.5 s)
PROTECTED, PERMITTED, AMBER = "GO", "gso", "yY"  # the letters of a phase's state

Turn = tuple[str, str]


def add_junctions(draft: Draft, streets: Streets, programs: Mapping[str, Program]) -> None:
    network, adaptive = streets.network, set()
    driven: dict[str, set[int]] = defaultdict(set)  # by signal, the letters of a state that are for our roads
    for link in (link for links in streets.links.values() for link in links if link.signal_index >= 0):
        driven[link.signal].add(link.signal_index)
    linked = {(link.signal, link.signal_index) for edge in network.edges.values() for link in edge.links}
    for name, values in draft.nodes.items():
        crossing = _Crossing(
            [link for edge in network.junctions[name].incoming for link in streets.links.get(edge, ())]
        )
        signal = next((link.signal for link in crossing.links if link.signal in programs), None)
        if signal is not None:
            program = programs[signal]
            letters = range(len(program.phases[0].get("state", "")))
            # A letter that no connection has is taken for a crossing that the network leaves out.
            walked = network.crossings[signal] | {index for index in letters if (signal, index) not in linked}
            values["junction"] = {
                "type": "signal",
                "gap": GAP,
                "name": signal,
                "offset": program.offset,
                "lost_time": LOST_TIME,
                "phases": crossing.phases(program, driven[signal], walked),
            }
            if program.logic.get("type", "static") != "static":
                adaptive.add(signal)
        elif yields := crossing.yields([link for link in crossing.links if link.gives_way]):
            values["junction"] = {"type": "give_way", "gap": GAP, "yields": yields}
    for signal in programs.keys() - driven.keys():
        programs[signal].logic.dismiss()
    if adaptive:
        network.source.warn(f"Signals that react to traffic ({len(adaptive):,}) keep their stated durations.")


class _Crossing:
    def __init__(self, links: list[Link]) -> None:
        self.links = links
        self.gives_way_to = {link: link.goes_after(links) for link in links}

    def yields(self, minor: Iterable[Link], moving: Sequence[Link] | None = None) -> list[dict[str, Any]]:
        foes: dict[Turn, list[Link]] = defaultdict(list)
        for link in minor:
            others = [foe for foe in self.gives_way_to[link] if foe.before is not link.before]
            foes[_turn(link)] += [foe for foe in others if moving is None or foe in moving]
        return [{"turn": list(turn), "to": _turns(links)} for turn, links in foes.items() if links]

    def phases(self, program: Program, driven: set[int], walked: set[int]) -> list[dict[str, Any]]:
        states = [element.get("state", "") for element in program.phases]
        needed = 1 + max(link.signal_index for link in self.links)
        phases = []
        for number, (element, state) in enumerate(zip(program.phases, states, strict=True)):
            if len(state) < needed:
                program.logic.fail(f"the state {state!r} is too short; give a letter for each of its {needed} links")
            before = states[number - 1]
            bounds = _bounds(element, _green(state) & driven, (_green(state) | _green(before)) & walked)
            phases.append(
                {"duration": element.number("duration"), **self._shown(state, before), **bounds, "state": state}
            )
        return phases

    def _shown(self, state: str, before: str) -> dict[str, Any]:
        """Amber counts as red, but for those who waited in the junction for a gap: they leave then."""
        moving, minor = [], []
        for link in self.links:
            index = link.signal_index
            if index < 0:
                letter = "g" if link.gives_way else "G"
            else:
                letter = "g" if state[index] in AMBER and before[index : index + 1] == "g" else state[index]
            moving += [link] * (letter in PROTECTED + PERMITTED)
            minor += [link] * (letter in PERMITTED)
        shown = {"green": _turns(moving), "yields": self.yields(minor, moving)}
        return {key: value for key, value in shown.items() if value}


def _green(state: str) -> set[int]:
    return {index for index, letter in enumerate(state) if letter in "Gg"}


def _bounds(phase: Element, driving: set[int], walking: set[int]) -> dict[str, Any]:
    """How far a phase may be retimed. `walking` are the crossings that have green in it, or are being cleared."""
    duration, least, most = phase.number("duration"), phase.signed("minDur", -1.0), phase.signed("maxDur", -1.0)
    fixed = not driving or bool(set(phase.get("state", "")) & set(AMBER)) or least == most == duration
    bounds: dict[str, Any] = {"fixed": fixed, "walk": True} if walking else {"fixed": fixed}
    if least > 0 and not fixed:
        bounds["min_green"] = least
    if most > 0 and not fixed:
        bounds["max_green"] = max(most, duration, least)
    return bounds


def _turn(link: Link) -> Turn:
    return link.before.name, link.after.name


def _turns(links: Iterable[Link]) -> list[list[str]]:
    return [list(turn) for turn in dict.fromkeys(map(_turn, links))]
