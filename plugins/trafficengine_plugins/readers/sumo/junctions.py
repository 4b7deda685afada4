"""SUMO's signal programs and right of way, as the settings of `signal` and `give_way`."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any
from xml.etree.ElementTree import Element

from trafficengine.plugin import Draft
from trafficengine_plugins.junctions.signal_plan import MIN_GREEN
from trafficengine_plugins.readers.sumo.files import Document
from trafficengine_plugins.readers.sumo.network import GIVES_WAY, Connection, Streets

LOST_TIME = 1.0  # s of each green: what a queue loses in moving off, less the part of the amber that drivers use
GAP = 5.5  # s: in SUMO, what a turn that gives way to a random flow q can pass falls as exp(−q × 5.5 s)
PROTECTED, PERMITTED, AMBER = "GO", "gso", "yY"  # the letters of a phase's state

Turn = tuple[str, str]


def add_junctions(draft: Draft, streets: Streets, documents: Sequence[Document]) -> None:
    """Of a signal's programs, the one that is loaded last runs, as in SUMO."""
    programs = {
        logic.get("id"): (file, logic) for file in documents for logic in file.root.iter("tlLogic") if len(logic)
    }
    offsets = {logic.get("id"): (file, logic) for file in documents for logic in file.root.iter("tlLogic")}
    adaptive = set()
    for name, values in draft.nodes.items():
        crossing = _Crossing(streets, streets.net.getNode(name))
        signal = next((link.getTLSID() for link in crossing.links if link.getTLSID() in programs), None)
        if signal is not None:
            (file, logic), (last_file, last) = programs[signal], offsets[signal]
            values["junction"] = {
                "type": "signal",
                "gap": GAP,
                "name": signal,
                "offset": last_file.seconds(last, "offset", 0.0),
                "lost_time": LOST_TIME,
                "phases": crossing.phases(file, logic),
            }
            if logic.get("type", "static") != "static":
                adaptive.add(signal)
        elif yields := crossing.yields([link for link in crossing.links if link.getState() in GIVES_WAY]):
            values["junction"] = {"type": "give_way", "gap": GAP, "yields": yields}
    if adaptive:
        streets.document.source.note(f"Signals that react to traffic ({len(adaptive):,}) keep their stated durations.")


class _Crossing:
    def __init__(self, streets: Streets, node: Any) -> None:
        self.links = [link for edge in node.getIncoming() if edge in streets.kept for link in streets.connections(edge)]
        self.gives_way_to = {link: streets.goes_after(link, self.links) for link in self.links}

    def yields(self, minor: Iterable[Connection], moving: Sequence[Connection] | None = None) -> list[dict[str, Any]]:
        foes: dict[Turn, list[Connection]] = defaultdict(list)
        for link in minor:
            others = [foe for foe in self.gives_way_to[link] if foe.getFrom() is not link.getFrom()]
            foes[_turn(link)] += [foe for foe in others if moving is None or foe in moving]
        return [{"turn": list(turn), "to": _turns(links)} for turn, links in foes.items() if links]

    def phases(self, file: Document, logic: Element) -> list[dict[str, Any]]:
        elements = logic.findall("phase")
        if not elements:
            file.fail(logic, "it has no <phase>; give it some")
        states = [element.get("state", "") for element in elements]
        needed = 1 + max(link.getTLLinkIndex() for link in self.links)
        phases = []
        for number, (element, state) in enumerate(zip(elements, states, strict=True)):
            if len(state) < needed:
                file.fail(logic, f"the state {state!r} is too short; give a letter for each of its {needed} links")
            phase = {"duration": file.number(element, "duration"), **self._shown(state, states[number - 1])}
            if set(state) & set(AMBER) or "g" not in state.lower():
                phase["fixed"] = True
            else:
                phase["fixed"] = False
                if (least := file.number(element, "minDur", 0.0)) > MIN_GREEN:
                    phase["min_green"] = least
            phases.append(phase | {"state": state})
        return phases

    def _shown(self, state: str, before: str) -> dict[str, Any]:
        """Amber counts as red, but for those who waited in the junction for a gap: they leave then."""
        moving, minor = [], []
        for link in self.links:
            index = link.getTLLinkIndex()
            if index < 0:
                letter = "g" if link.getState() in GIVES_WAY else "G"
            else:
                letter = "g" if state[index] in AMBER and before[index : index + 1] == "g" else state[index]
            moving += [link] * (letter in PROTECTED + PERMITTED)
            minor += [link] * (letter in PERMITTED)
        shown = {"green": _turns(moving), "yields": self.yields(minor, moving)}
        return {key: value for key, value in shown.items() if value}


def _turn(link: Connection) -> Turn:
    return link.getFrom().getID(), link.getTo().getID()


def _turns(links: Iterable[Connection]) -> list[list[str]]:
    return [list(turn) for turn in dict.fromkeys(map(_turn, links))]
