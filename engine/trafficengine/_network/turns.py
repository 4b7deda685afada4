"""The turning shares of all roads, on arrays. A network has several turns for every road."""

from dataclasses import dataclass, field

import numpy as np

from trafficengine._network.flows import Floats, Ints
from trafficengine._network.values import ByClass, Schedule


@dataclass(eq=False)
class Turns:
    """In order of the road that they leave, and then of the one that they lead into."""

    start: Ints = field(default_factory=lambda: np.zeros(1, np.int64))  # by road: its first turn
    onward: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    share: Floats = field(default_factory=lambda: np.empty((0, 1)))  # by [turn, class]: at first
    varying: dict[int, ByClass] = field(default_factory=dict)  # those that have a schedule

    @property
    def counts(self) -> Ints:
        """By road."""
        return np.diff(self.start)

    @property
    def road(self) -> Ints:
        """By turn."""
        return np.repeat(np.arange(len(self.start) - 1), self.counts)

    def __getitem__(self, turn: int) -> ByClass:
        return self.varying.get(turn) or tuple(map(Schedule.constant, self.share[turn].tolist()))

    def __setitem__(self, turn: int, shares: ByClass) -> None:
        self.share[turn] = [share.values[0] for share in shares]
        if any(len(share.starts) > 1 for share in shares):
            self.varying[turn] = shares

    def of(self, road: int) -> dict[int, ByClass]:
        """By the next road."""
        return {int(self.onward[turn]): self[turn] for turn in range(self.start[road], self.start[road + 1])}


def spans(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """Ranges laid end to end: which range each number is of, and the number."""
    owner = np.repeat(np.arange(len(count)), count)
    return owner, np.arange(len(owner)) + (first - np.cumsum(count) + count)[owner]
