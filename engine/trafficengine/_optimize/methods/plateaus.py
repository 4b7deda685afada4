"""Gets a search off a plateau, where some controls are *idle*: their derivatives are zero.

A meter above the flow, a limit that is never reached and a priority that nobody needs change nothing, so their
derivatives are zero and no descent moves them. Each matters only beyond an edge, which bisection finds.
"""

from collections.abc import Iterator

import numpy as np

from trafficengine._optimize.controls.box import Box
from trafficengine._optimize.methods.descent import Merit, Point, Walker
from trafficengine._solver.discretize.arrays import Flags, Floats
from trafficengine._solver.discretize.net import places_in

_FLAT = 1e-10  # of the merit, over a control's whole range
_HALVINGS = 6
_TRIAL = 25  # evaluations for a descent from an edge to show a gain
_MOST_SHARES = 4  # of one whole, that are tried in turn


def idle_controls(box: Box, here: Point) -> Flags:
    """Those that could move, and make no difference. A share is idle only with all of its whole."""
    gradient = np.abs(box.controls_at(box.point_of(here.vector))[1](here.gradient))
    gradient[box.shares] = box.summed(gradient[box.shares])
    return (gradient <= _FLAT * abs(here.merit)) & (box.range > 0)


def step_off(walker: Walker, merit: Merit, here: Point, tolerance: float) -> Point | None:
    """A better point, at which some of the controls that are idle here matter."""
    box, point = walker.box, walker.box.point_of(here.vector)
    for far in _far_ends(box, point, idle_controls(box, here)):
        for start in _beyond_the_edge(walker, merit, point, far):
            found, _ = walker.descend(merit, start, tolerance, _TRIAL)
            if here.merit - found.merit > tolerance * abs(here.merit):
                return found
    return None


def _far_ends(box: Box, point: Floats, idle: Flags) -> Iterator[Floats]:
    """The idle controls at their lower bounds, at their upper ones, and with one share of each whole at nothing."""
    place = np.full(len(point), -1)  # among the shares of its whole
    place[box.shares[np.argsort(box.group, kind="stable")]] = places_in(np.bincount(box.group))
    for moved, end in ((place < 0, 0.0), (place < 0, 1.0), *((place == k, 0.0) for k in range(_MOST_SHARES))):
        if ((far := np.where(moved & idle, end, point)) != point).any():
            yield far


def _beyond_the_edge(walker: Walker, merit: Merit, near: Floats, far: Floats) -> Iterator[Point]:
    """Points just past the edge, and well past it, since a gain may lie behind a first loss.

    All controls are bisected at once, each by its own derivative.
    """
    box = walker.box

    def at(point: Floats) -> Point:
        return walker.evaluate(merit, box.controls_at(point)[0])

    # Not at the very end: a closed road hides everything behind it.
    flat, binding = near, near + (far - near) * (1 - 0.5**_HALVINGS)
    moved = (far != near) & ~idle_controls(box, at(binding))
    if not moved.any():
        return
    for _ in range(_HALVINGS):
        middle = np.where(moved, (flat + binding) / 2, near)
        idle = idle_controls(box, at(middle))
        flat, binding = np.where(idle, middle, flat), np.where(idle, binding, middle)
    # Some seemed to matter only for the queues that others made.
    moved &= ~idle_controls(box, at(np.where(moved, binding, near)))
    for depth in (0.0, 0.5) if moved.any() else ():
        yield at(np.where(moved, binding + depth * (far - binding), near))
