"""The contract of a junction rule."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from trafficengine.plugin._crossing import Crossing
from trafficengine.plugin._extras import Extras

Array = NDArray[Any]  # A NumPy array. While a function is differentiated, its numbers also carry derivatives.


class Node(NamedTuple):
    """What a rule sees: one node, for one class, during one step.

    Index i runs over the incoming roads and j over the exits. The exits are the outgoing roads and,
    where trips end at the node, one more for leaving the network. Flows are in car equivalents per hour.
    """

    demand: Array  # [i] what each road could send; always above zero, if only by 1e-50
    supply: Array  # [j] what each exit could take; likewise above zero
    share: Array  # [i, j] the turning shares; each row sums to 1
    priority: Array  # [i] above zero, and summing to 1
    capacity: Array  # [i] each road's stated capacity
    stored: Array  # [j] car equivalents inside the node, for a rule that `stores`; else zeros
    work: Array  # [row, column] zeros, as many as the rule's `work_shape` asks for
    parameters: Array  # [k] what the rule's `prepare` returned
    time: float  # the start of the step, s
    dt: float  # the length of the step, s


class Partials(NamedTuple):
    """The derivatives of served[i, j], zero until a rule's `partials` fills them in."""

    demand: Array  # [i, j, k] by demand[k]
    supply: Array  # [i, j, l] by supply[l]
    share: Array  # [i, j, k, l] by share[k, l]
    priority: Array  # [i, j, k] by priority[k]
    stored: Array  # [i, j, l] by stored[l]


class RoadNames(list[str]):
    """The names of a node's `incoming` roads, by i. `outgoing` holds those of the roads that leave it, by j.

    `lanes` holds each incoming road's number of lanes. `like` names, for a reserved lane or a new road that the
    settings do not mention, the road whose settings it should share.
    """

    def __init__(
        self,
        incoming: Iterable[str],
        outgoing: Iterable[str] = (),
        lanes: Iterable[float] = (),
        like: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(incoming)
        self.like = dict(like or {})
        self.outgoing = list(outgoing)
        self.lanes = list(lanes) or [1.0] * len(self)


class _Stage(NamedTuple):
    duration: float  # s
    least: float | None  # the shortest that it may be made, s; None for a clearance, which keeps its duration
    green: frozenset[tuple[int, int]]  # the movements (i, j) that go
    state: str  # how another program spells it, or ""
    parameter: int  # where `Node.parameters` holds the duration


class Stage(Extras, _Stage):
    """One phase of a timed rule: the tuple (duration, least, green, state, parameter), with two attributes more."""

    most: float = math.inf  # the longest that it may be made, s
    walk: bool = False  # pedestrians cross in it, so no setting of a controller may undercut `least`

    def __new__(
        cls, duration: float, least: float | None, green: frozenset[tuple[int, int]], state: str, parameter: int,
        most: float = math.inf, walk: bool = False,
    ) -> Self:  # fmt: skip
        stage = super().__new__(cls, duration, least, green, state, parameter)
        stage.most, stage.walk = most, walk
        return stage


class Timing(NamedTuple):
    """The plan of a rule that runs through stages by the clock: what is optimised, drawn and exported."""

    name: str | None  # nodes with the same name are one signal; None for the node's own name
    stages: Sequence[Stage]  # in their order; the cycle is the sum of their durations
    offset: float  # a time at which the first stage starts, s
    parameter: int  # where `Node.parameters` holds the offset
    retimed: Callable[[Sequence[float], float], Mapping[str, Any]]  # the settings for other durations and offset


@dataclass(frozen=True, eq=False)
class Junction:
    """A rule that says which fraction of each movement gets through a node.

    `solve(node, served)` lowers entries of `served[i, j]`, which start at 1: it has a row for each incoming
    road and a column for each exit, like `node.share`. numba compiles it, and the engine differentiates it;
    `partials(node, out)` replaces that with derivatives written by hand.
    """

    name: str  # by which a scenario chooses it
    solve: Callable[[Node, Array], None]
    partials: Callable[[Node, Partials], None] | None = None
    # Turns the node's settings and the names of its roads into `Node.parameters`.
    prepare: Callable[[Mapping[str, Any], RoadNames], Sequence[float]] | None = None
    settings: Sequence[str] = ()  # the keys that the node's table may hold, beside `type`
    work_shape: Callable[[int, int], tuple[int, int]] | None = None  # from the counts of roads in and exits
    max_incoming: int | None = None  # the most roads into a node that it can solve; None for any number
    max_outgoing: int | None = None  # likewise for the roads out
    # The rule serves everyone whenever every exit can take all that is sent, so the engine may skip it then.
    passes_free_flow: bool = False
    # Shares and priorities are averaged over the classes on each road, so classes compete for one supply.
    mixes_classes: bool = False
    # Served vehicles wait inside the node until their exit can take them.
    stores: bool = False
    equal_priority: bool = False  # where no road states a priority, they are equal, not in proportion to capacity
    default: bool = False  # used where a network names no rule
    # It serves all movements of a road alike, so the mix on a road stays as it is.
    first_in_first_out: bool = False
    longest_step: float = math.inf  # s; the default step is no longer, so that it resolves what the rule does in time
    # From the same arguments as `prepare`: the part of the time in which each incoming road may send, if not all.
    open_share: Callable[[Mapping[str, Any], RoadNames], Sequence[float]] | None = None
    timing: Callable[[Mapping[str, Any], RoadNames], Timing | None] | None = None  # likewise
    # The settings for a junction of which a map shows only lights or signs, or None if it is not one for this rule.
    assume: Callable[[Crossing], Mapping[str, Any] | None] | None = None
    # Those of the `settings` that say how traffic behaves, which nobody can set. A search moves one only by name.
    physics: Sequence[str] = ()
    # Under `random_delay`, the engine sets the last of its parameters in every step: one for each incoming road, to the
    # car equivalents that wait there. Else they stay as `prepare` made them.
    sees_queues: bool = False
