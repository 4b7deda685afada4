"""Many flows at once, on arrays. A trip table has thousands of rows, but few profiles in time (`courses`)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from trafficengine._network.values import Schedule, total

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_FINENESS = 2.0**48  # courses that differ only by rounding are one


@dataclass(frozen=True, eq=False)
class Flows:
    """Each flow is one of the `courses` times its `peak`. Taken one by one, they are Schedules."""

    courses: Sequence[Schedule]  # whose highest value is 1, unless they are zero throughout
    course: Ints
    peak: Floats

    @staticmethod
    def of(schedules: Iterable[Schedule]) -> "Flows":
        listed = list(schedules)
        peaks = [max(flow.values) for flow in listed]
        courses, course = _distinct(
            Schedule(flow.starts, tuple(value / (peak or 1) for value in flow.values))
            for flow, peak in zip(listed, peaks, strict=True)
        )
        return Flows(courses, course, np.array(peaks, float))

    @staticmethod
    def tabulated(starts: Floats, values: Floats) -> "Flows":
        """From tables by [flow, step of its schedule]."""
        peak = values.max(axis=1)
        shape = values / np.where(peak > 0, peak, 1)[:, None]
        keys = np.hstack([starts, np.round(shape * _FINENESS)])
        new = np.append(True, (keys[1:] != keys[:-1]).any(axis=1))  # most rows are like the one before
        rows = zip(starts[new].tolist(), shape[new].tolist(), strict=True)
        courses, course = _distinct(Schedule(tuple(times), tuple(levels)) for times, levels in rows)
        return Flows(courses, course[np.cumsum(new) - 1], peak)

    @staticmethod
    def joined(parts: Sequence["Flows"]) -> "Flows":
        lists = {id(part.courses): part.courses for part in parts}
        courses, numbers = _distinct(course for each in lists.values() for course in each)
        renumbered = dict(zip(lists, np.split(numbers, np.cumsum([*map(len, lists.values())])[:-1]), strict=True))
        course = np.concatenate([renumbered[id(part.courses)][part.course] for part in parts])
        return Flows(courses, course, np.concatenate([part.peak for part in parts]))

    def __len__(self) -> int:
        return len(self.peak)

    def __getitem__(self, index: int | np.integer) -> Schedule:
        return self.courses[self.course[index]].scaled(float(self.peak[index]))

    def __iter__(self) -> Iterator[Schedule]:
        return (self.courses[k].scaled(peak) for k, peak in zip(self.course.tolist(), self.peak.tolist(), strict=True))

    def take(self, chosen: Ints | NDArray[np.bool_] | slice) -> "Flows":
        return Flows(self.courses, self.course[chosen], self.peak[chosen])

    def scaled(self, factor: float | Floats) -> "Flows":
        return Flows(self.courses, self.course, self.peak * factor)

    def within(self, since: Floats, until: Floats) -> "Flows":
        """Each from one time to another, and zero otherwise."""
        cut = np.flatnonzero(np.isfinite(since) | np.isfinite(until))
        kinds, kind = np.unique(
            np.stack([self.course[cut], since[cut], until[cut]], axis=1), axis=0, return_inverse=True
        )
        parts = Flows.of(self.courses[int(course)].within(*times) for course, *times in kinds.tolist()).take(
            kind.ravel()
        )
        place = np.arange(len(self))
        place[cut] = len(self) + np.arange(len(cut))
        return Flows.joined([self, parts.scaled(self.peak[cut])]).take(place)

    def integral(self, start: float, end: float) -> Floats:
        """Each one's vehicles between two times."""
        return np.array([course.integral(start, end) for course in self.courses], float)[self.course] * self.peak

    def summed(self, owner: Ints) -> "Flows":
        """The total of each owner's flows. The owners are numbered from 0, with none left out."""
        peak = np.bincount(owner, self.peak).astype(float)
        course = np.zeros(len(peak), np.int64)
        course[owner] = self.course
        mixed = np.unique(owner[course[owner] != self.course])
        if not len(mixed):
            return Flows(self.courses, course, peak)
        order = np.argsort(owner, kind="stable")
        ends = zip(*(np.searchsorted(owner[order], mixed, side).tolist() for side in ("left", "right")), strict=True)
        totals = Flows.of(total(self.take(order[first:end])) for first, end in ends)
        place = np.arange(len(peak))
        place[mixed] = len(peak) + np.arange(len(mixed))
        return Flows.joined([Flows(self.courses, course, peak), totals]).take(place)


def _distinct(courses: Iterable[Schedule]) -> tuple[list[Schedule], Ints]:
    """The different ones, and each one's number among those."""
    found: dict[object, tuple[int, Schedule]] = {}
    numbers = [
        found.setdefault((each.starts, *(round(value * _FINENESS) for value in each.values)), (len(found), each))[0]
        for each in courses
    ]
    return [course for _, course in found.values()], np.array(numbers, np.int64)
