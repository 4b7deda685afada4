"""Which program each signal runs, and its phases in the order in which they come."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from trafficengine_plugins.readers.sumo.departures import DAY
from trafficengine_plugins.readers.sumo.files import Element
from trafficengine_plugins.readers.sumo.network import Link, Network
from trafficengine_plugins.readers.sumo.options import Options

OFF = "off"
PROTECTED, PERMITTED, AMBER = "GO", "gso", "yY"  # the letters of a phase's state. Amber counts as red
_MOST_REPEATS = 1000  # of a timetable within a run


class Program(NamedTuple):
    logic: Element
    phases: list[Element]  # one cycle
    offset: float  # a time at which that starts

    def states(self, links: Sequence[Link]) -> list[str]:
        """Each phase's, which has a letter for all these links."""
        states, needed = [phase.get("state", "") for phase in self.phases], 1 + max(link.signal_index for link in links)
        for state in (state for state in states if len(state) < needed):
            self.logic.fail(f"the state {state!r} is too short; give a letter for each of its {needed} links")
        return states


def letter_of(link: Link, state: str) -> str:
    return state[link.signal_index] if link.signal_index >= 0 else "g" if link.gives_way else "G"


def running_programs(network: Network, files: Sequence[Element], options: Options) -> dict[str, Program]:
    """The one that is loaded last runs, unless a <WAUT> chooses. Links of a signal that is off fall back on signs."""
    logics: dict[str, dict[str, Element]] = defaultdict(dict)
    offsets: dict[tuple[str, str], float] = {}
    chosen: dict[str, str] = {}
    for logic in (each for file in files for each in file.find("tlLogic")):
        signal, name = logic.get("id"), logic.get("programID", "")
        if name == OFF or any(child.tag == "phase" for child in logic.children):
            logics[signal][name], chosen[signal] = logic, name
        else:  # it only changes a program that is already there
            name = name if name in logics[signal] else chosen.get(signal, name)
        logic.get("type", "")
        offsets[signal, name] = options.begin if logic.get("offset", "") == "begin" else logic.signed("offset", 0.0)
    chosen |= _by_timetable(files, logics, options)
    if options.signals_off:
        chosen = dict.fromkeys(chosen, OFF)
    for link in (link for edge in network.edges.values() for link in edge.links if chosen.get(link.signal) == OFF):
        link.signal, link.state = "", {"o": "m", "O": "M"}.get(link.state, link.state)
    for signal, programs in logics.items():
        for name, logic in programs.items():
            if name != chosen[signal]:
                logic.dismiss()
    running = {signal: name for signal, name in chosen.items() if name != OFF}
    return {signal: _cycle(logics[signal][name], offsets[signal, name], options) for signal, name in running.items()}


def _by_timetable(files: Sequence[Element], logics: dict[str, dict[str, Element]], options: Options) -> dict[str, str]:
    timetables = {each.get("id"): _longest(each, options) for file in files for each in file.find("WAUT")}
    chosen = {}
    for element in (each for file in files for each in file.find("wautJunction")):
        signal, name = element.get("junctionID"), element.known(element.get("wautID"), timetables)
        if name != OFF:
            element.known(name, element.known(signal, logics))
        chosen[signal] = name
    return chosen


def _longest(timetable: Element, options: Options) -> str:
    """The program that a <WAUT> runs for most of the run."""
    zero, period = timetable.signed("refTime", 0.0), timetable.signed("period", 0.0)
    begin, end = options.begin, options.end if options.end < math.inf else options.begin + DAY
    switches = [(zero + each.signed("time"), each.get("to")) for each in timetable.find("wautSwitch")]
    if period > 0:
        first = max(int(begin // period) - 1, 0)
        rounds = range(first, min(int(end // period) + 1, first + _MOST_REPEATS))
        switches = [(time % period + k * period, name) for k in rounds for time, name in switches]
    steps = [(-math.inf, timetable.get("startProg")), *sorted(switches, key=lambda step: step[0]), (math.inf, "")]
    seconds: dict[str, float] = defaultdict(float)
    for (start, name), (stop, _) in pairwise(steps):
        if min(stop, end) > max(start, begin):
            seconds[name] += min(stop, end) - max(start, begin)
    longest = max(seconds, key=seconds.__getitem__, default=steps[0][1])
    if len(seconds) > 1:
        timetable.source.warn(
            f"The WAUT {timetable.get('id')!r} switches programs during the run, but a signal has one plan here: "
            f"{longest!r} runs throughout. Set <begin> and <end> to run each program's hours by themselves."
        )
    return longest


def _cycle(logic: Element, offset: float, options: Options) -> Program:
    """Follow each phase's `next`, from the one in which the run begins, until a phase comes again."""
    phases = list(logic.find("phase"))
    durations = [
        phase.number("duration") or phase.fail("it lasts 0 s; give a `duration` above zero") for phase in phases
    ]
    if not any("next" in phase for phase in phases):
        return Program(logic, phases, offset)
    starts = [0.0, *accumulate(durations)]
    into = (options.begin - offset) % starts[-1]
    number = max(k for k, start in enumerate(starts[:-1]) if start <= into)
    time, began = options.begin - into + starts[number], dict[int, float]()
    while number not in began:
        began[number], time = time, time + durations[number]
        number = _next(phases, number)
    order = list(began)[list(began).index(number) :]
    if len(order) < len(began):
        logic.source.warn(
            f"The signal {logic.get('id')!r} begins with phases that never come again; they are left out."
        )
    for k, phase in enumerate(phases):
        if k not in order:
            phase.dismiss()
    first = order.index(min(order))
    return Program(logic, [phases[k] for k in order[first:] + order[:first]], began[min(order)])


def _next(phases: Sequence[Element], number: int) -> int:
    """A choice among several is traffic's to make, so it stays unused, and the first is taken."""
    choices = phases[number].stated.get("next", "").split()
    if len(choices) < 2:
        phases[number].get("next", "")
    following = int(phases[number].parsed("next", choices[0])) if choices else -1
    if following >= len(phases):
        phases[number].fail(f"`next` is {following}, but the phases count from 0 to {len(phases) - 1}; lower it")
    return following if following >= 0 else (number + 1) % len(phases)
