"""GMNS's timing plans, in rings and barriers, as fixed-time signals."""

from collections import defaultdict
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from trafficengine.plugin import Draft, Names
from trafficengine_plugins.junctions.assumed import LOST_TIME
from trafficengine_plugins.readers.gmns.movements import Movement
from trafficengine_plugins.readers.gmns.tables import Folder, Row
from trafficengine_plugins.readers.gmns.times import Calendar
from trafficengine_plugins.readers.headings import listed


class Green(NamedTuple):
    start: float  # s into the cycle
    end: float
    phase: Row


def read_signals(folder: Folder, draft: Draft, movements: dict[str, Movement], calendar: Calendar) -> None:
    """Each controller runs the first of its plans that has a cycle and holds on the day, or else its first."""
    plans: dict[str, Row] = {}
    for plan in sorted(folder.rows("signal_timing_plan"), key=lambda plan: "cycle_length" not in plan):
        if calendar.period(plan):
            plans.setdefault(plan.get("controller_id") or plan["timing_plan_id"], plan)
    if not plans:
        return
    phases, served, offsets = map(folder.rows, ("signal_timing_phase", "signal_phase_mvmt", "signal_coordination"))
    ids, used, unused = Names(list(movements)), [], []
    for controller, plan in plans.items():
        own = [row for row in served if row.get("controller_id", controller) == controller and "mvmt_id" in row]
        greens, cycle = _timeline([row for row in phases if row["timing_plan_id"] == plan["timing_plan_id"]])
        going = [
            (green, movements[name], row.get("protection", "").lower() == "protected" or "protection" not in row)
            for green in greens
            for row in own
            if _serves(row, green.phase) and (name := ids.find(row["mvmt_id"]))
        ]
        if not going or abs(cycle - plan.get("cycle_length", cycle)) > 1:
            unused.append(controller)
            continue
        used.append(f"{plan['timing_plan_id']} of {controller}")
        stated = (row for row in [plan, *offsets] if row["timing_plan_id"] == plan["timing_plan_id"])
        offset = next((row["offset"] for row in stated if "offset" in row), 0.0)
        for node in dict.fromkeys(movement.node for _, movement, _ in going):
            here = [each for each in going if each[1].node == node]
            free = {each.turn for each in movements.values() if each.node == node} - {each.turn for _, each, _ in here}
            settings = {"name": controller, "offset": offset, "lost_time": LOST_TIME}
            times = sorted({0.0, cycle, *(time for green, *_ in going for time in green[:2])})
            stages = [_stage(start, end, here, sorted(free)) for start, end in pairwise(times)]
            draft.nodes.setdefault(node, {})["junction"] = {"type": "signal", **settings, "phases": stages}
    if used:
        folder.source.note(f"Signals run one plan all day, each phase for its longest green: {listed(used)}.")
    if unused:
        folder.source.warn(
            f"Not used: the timing plans of the controllers {listed(unused)}, whose phases serve no known movement "
            "or do not add up to the cycle_length; correct them, or state the nodes' `junction` in a scenario."
        )


def _serves(row: Row, phase: Row) -> bool:
    key = "timing_phase_id" if "timing_phase_id" in row else "signal_phase_num"
    return key in row and row[key] == phase.get(key)


def _timeline(phases: list[Row]) -> tuple[list[Green], float]:
    """The rings run side by side, and the last green of the shorter lasts until both can cross the barrier."""

    def green(phase: Row) -> float:
        return max(phase.get("max_green", 0.0), phase.get("min_green", 0.0), 0.0)

    def clearance(phase: Row) -> float:
        return max(phase.get("clearance", 0.0), 0.0)

    greens, start = [], 0.0
    ordered = sorted(phases, key=lambda phase: (phase.get("barrier", 0), phase.get("position", 0)))
    for _, together in groupby(ordered, lambda phase: phase.get("barrier", 0)):
        rings = defaultdict(list)
        for phase in together:
            rings[phase.get("ring")].append(phase)
        end = start + max(sum(green(phase) + clearance(phase) for phase in ring) for ring in rings.values())
        for ring in rings.values():
            time = start
            for phase in ring:
                greens.append(Green(time, end - clearance(phase) if phase is ring[-1] else time + green(phase), phase))
                time = greens[-1].end + clearance(phase)
        start = end
    return greens, start


def _stage(
    start: float, end: float, going: list[tuple[Green, Movement, bool]], free: list[tuple[str, str]]
) -> dict[str, Any]:
    """A permitted left turn waits for all protected movements, and any other for those that it joins."""
    now = [(movement, protected) for green, movement, protected in going if green.start <= start < green.end]
    first = sorted({movement.turn for movement, protected in now if protected})
    yields = [
        {"turn": list(movement.turn), "to": others}
        for movement, _ in now
        if movement.turn not in first
        and (others := [list(turn) for turn in first if movement.kind == "left" or turn[1] == movement.turn[1]])
    ]
    green = [list(turn) for turn in dict.fromkeys([*(movement.turn for movement, _ in now), *free])]
    clearing = not now or any(green.end == start for green, *_ in going)
    return {"duration": end - start, "green": green, "fixed": clearing} | ({"yields": yields} if yields else {})
