"""GMNS's timing plans, in rings and barriers, as fixed-time signals."""

from collections import Counter, defaultdict
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from trafficengine.plugin import Draft, Names
from trafficengine_plugins.junctions.assumed import LOST_TIME
from trafficengine_plugins.readers.gmns.movements import Movement
from trafficengine_plugins.readers.gmns.tables import Folder, Row
from trafficengine_plugins.readers.gmns.times import Calendar
from trafficengine_plugins.readers.headings import letters, listed


class Green(NamedTuple):
    start: float  # s into the cycle
    end: float
    phase: Row


def read_signals(folder: Folder, draft: Draft, movements: dict[str, Movement], calendar: Calendar) -> None:
    """Each controller runs the first of its plans that has a cycle and holds on the day, or else its first."""
    plans: dict[str, Row] = {}
    later = Counter[str]()
    for plan in sorted(folder.rows("signal_timing_plan"), key=lambda plan: "cycle_length" not in plan):
        controller = plan.get("controller_id") or plan["timing_plan_id"]
        if calendar.period(plan) and plans.setdefault(controller, plan) is not plan:
            later[plan["timing_plan_id"]] += 1
    remedy = "A signal runs one plan all day; to run another, put it first in signal_timing_plan.csv."
    folder.source.unread("timing plans", later, remedy=remedy)
    if not plans:
        return
    phases, served, offsets = map(folder.rows, ("signal_timing_phase", "signal_phase_mvmt", "signal_coordination"))
    ids, used, unused = Names(list(movements)), [], []
    for controller, plan in plans.items():
        own = [row for row in served if row.get("controller_id", controller) == controller]
        greens, cycle = _timeline([row for row in phases if row["timing_plan_id"] == plan["timing_plan_id"]])
        going = [
            (green, movements[name], row.get("protection", "").lower() == "protected" or "protection" not in row)
            for green in greens
            for row in own
            if _serves(row, green.phase) and (name := ids.find(row.get("mvmt_id", "")))
        ]
        if not going or abs(cycle - plan.get("cycle_length", cycle)) > 1:
            unused.append(controller)
            continue
        used.append(f"{plan['timing_plan_id']} of {controller}")
        stated = (row for row in [plan, *offsets] if row["timing_plan_id"] == plan["timing_plan_id"])
        rows = [row for row in stated if "offset" in row]
        rows = [row for row in rows if row.get("controller_id", controller) == controller] or rows
        offset = _offset(folder, rows[0], greens, cycle) if rows else 0.0
        walks = [green for green in greens if _has_walkers(green.phase, own)]
        for node in dict.fromkeys(movement.node for _, movement, _ in going):
            here = [each for each in going if each[1].node == node]
            free = {each.turn for each in movements.values() if each.node == node} - {each.turn for _, each, _ in here}
            settings = {"name": controller, "offset": offset, "lost_time": LOST_TIME}
            times = sorted({0.0, cycle, *(time for green, *_ in going for time in green[:2])})
            stages = [
                _stage(start, end, here, sorted(free)) | _limits(start, end, greens, walks)
                for start, end in pairwise(times)
            ]
            draft.nodes.setdefault(node, {})["junction"] = {"type": "signal", **settings, "phases": stages}
    if used:
        draft.settings["random_delay"] = True
        folder.source.note(f"Signals run one plan all day, each phase for its longest green: {listed(used)}.")
    if unused:
        folder.source.warn(
            f"Not used: the timing plans of the controllers {listed(unused)}, whose phases serve no known movement "
            "or do not add up to the cycle_length; correct them, or state the nodes' `junction` in a scenario."
        )


def _offset(folder: Folder, row: Row, greens: list[Green], cycle: float) -> float:
    """When the cycle starts. The stated offset is that of a moment in the coordinated phase, if one is named."""
    if "coord_phase" not in row:
        return float(row["offset"])
    number, moment = row["coord_phase"], row.get("coord_ref_to", "begin_of_green")
    for green in greens:
        red = green.end + green.phase.get("clearance", 0.0)  # GMNS does not part the yellow from the all-red
        times = {"beginofgreen": green.start, "beginofyellow": green.end, "beginofred": red}
        if Names([number]).find(green.phase.get("signal_phase_num", "")) and letters(moment) in times:
            return float(row["offset"] - times[letters(moment)]) % cycle
    folder.source.warn(
        f"{row['place']}: the plan has no {moment[:40]} of a phase {number[:40]}, so the offset is that of its first."
    )
    return float(row["offset"])


def _has_walkers(phase: Row, served: list[Row]) -> bool:
    """A phase serves a crosswalk by its link, and traffic by its movements."""
    times = phase.get("walk_time", 0.0) + phase.get("ped_clearance", 0.0)
    return times > 0 or any(_serves(row, phase) and "link_id" in row and "mvmt_id" not in row for row in served)


def _limits(start: float, end: float, greens: list[Green], walks: list[Green]) -> dict[str, Any]:
    """What a search may do to a stage. A phase with a `max_green` runs for that long already."""
    now = [green for green in greens if green.start < end and start < green.end]
    limits: dict[str, Any] = {"walk": True} if any(green in walks for green in now) else {}
    if capped := [green for green in now if green.phase.get("max_green")]:
        limits["max_green"] = end - start
        if part := max(green.phase.get("min_green", 0.0) / (green.end - green.start) for green in capped):
            limits["min_green"] = min(part, 1.0) * (end - start)
    return limits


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
