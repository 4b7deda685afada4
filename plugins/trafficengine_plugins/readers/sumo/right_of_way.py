"""Who gives way to whom at one of SUMO's junctions, with the gaps that its drivers accept.

The times were fitted to the capacities of lone junctions in SUMO, which docs/sumo.md lists.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from trafficengine_plugins.readers.sumo.drivers import Driver
from trafficengine_plugins.readers.sumo.network import Link

GAP, GAP_IN_TURN = 6.4, 3.3  # s: to cross a stream, and at an all-way stop
MERGING = 0.67  # s²/m: to join a stream of speed v at the speed u, the gap is longer by this × (v − u)² / v
AFTER_A_STOP = 6.3  # s: the follow-up time where each driver must stop
LOOKING_SPEED = 6.0  # m/s, at which a driver who must give way can stop within sight of the junction

Turn = tuple[str, str]


def turn_of(link: Link) -> Turn:
    return link.before.name, link.after.name


class RightOfWay:
    def __init__(self, links: list[Link], car: Driver) -> None:
        self.links, self.car, self.lanes = links, car, Counter(map(turn_of, links))
        self._foes: dict[Link, list[Link]] = {}

    def yields(self, minor: Iterable[Link], green: Sequence[Link] | None = None) -> list[dict[str, Any]]:
        """A row for each turn and gap. At a signal, only those that have `green` go first."""
        waits: dict[Turn, dict[Turn, float]] = defaultdict(lambda: defaultdict(float))
        follow_up: dict[Turn, float] = {}
        for link in minor:
            stops, turn = link.state in ("s", "w") and green is None, turn_of(link)
            speed = 0.0 if stops else link.slowest(LOOKING_SPEED)
            follow_up[turn] = AFTER_A_STOP if stops else round(self.car.headway(speed), 2)
            if link not in self._foes:
                self._foes[link] = [foe for foe in link.goes_after(self.links) if foe.before is not link.before]
            # A driver waits only for the lanes that conflict with its own. Capacity falls with gap − follow_up / 2.
            own = waits[turn]
            for foe in (foe for foe in self._foes[link] if green is None or foe in green):
                pairs = self.lanes[turn] * self.lanes[turn_of(foe)]
                own[turn_of(foe)] += (_gap(link, speed, foe) - follow_up[turn] / 2) / pairs
        rows = []
        for turn, own in waits.items():
            by_gap: dict[float, list[list[str]]] = {} if own or green is not None else {GAP: []}
            for other, wait in own.items():
                by_gap.setdefault(round(wait + follow_up[turn] / 2, 1), []).append(list(other))
            row = {"turn": list(turn), "follow_up": follow_up[turn]}
            rows += [row | {"to": foes} | ({} if gap == GAP else {"gap": gap}) for gap, foes in by_gap.items()]
        return rows


def _gap(link: Link, speed: float, foe: Link) -> float:
    if link.state == "w":
        return GAP_IN_TURN
    theirs = foe.slowest(foe.after.speed) if foe.to_lane is link.to_lane else 0.0
    return GAP + (MERGING * (theirs - speed) ** 2 / theirs if theirs > speed else 0.0)
