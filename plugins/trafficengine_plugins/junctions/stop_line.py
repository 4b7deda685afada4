"""How much crosses the stop lines of a signal or a give-way sign in one step.

A step is cut wherever the lights change. Each part is solved by itself and counts by its length, so it has its own
part of the demand and of the supply. Within a part, three things limit a road: red lights, the gaps in the traffic
that it gives way to, and the idle moments that random arrivals cause. What is left shares the exits by the `general`
rule. Those who wait gather at the stop line, and so hold up the other movements of their road.
"""

import math

from trafficengine.plugin import Array, Node
from trafficengine_plugins.junctions.general import ROWS, WANTED, share_out

# The parameters start with these. Each phase's duration follows, then the place where each phase's greens start and
# where the last ones end, and then the greens.
OFFSET, LOST_TIME, SNEAKERS, HAS_FOLLOW_UP, PHASES, DURATIONS = range(6)
# A green. BEGINS and ENDS say whether it does so with this phase. Each of its FOES follows: a road, an exit and a gap.
ROAD, EXIT, BEGINS, ENDS, FOLLOW_UP, FOES, GREEN_SIZE = range(7)
FOE_SIZE = 3
EVERY_EXIT = -1
UNOPPOSED = -1  # in place of the count of foes, for a movement that need not give way
# The parameters end with these, each for every road in turn. The engine sets the last: see `Junction.sees_queues`.
LANES, IS_FOE, OVERFLOW, QUEUE = range(-4, 0)
STEADY = -1.0  # in place of a queue, where arrivals are not random

# The rows of `node.work` after those of `general`: by road, but the last by exit. Three tables by [road, exit] follow.
RATE, OPPOSING, EXTRA_HEADWAY, YIELDING_HEADWAY, STOPPING, PRIORITY, SENT, TABLES = range(ROWS, ROWS + 8)

STOP_TIME = 5.0  # s lost in stopping and moving off again, as in the Highway Capacity Manual
# Vehicles on one lane. A queue this long is never empty: without a bound, the steady state would be assumed long
# before a real queue reaches it, and delays near capacity would be a third too high. As the spread of random arrivals
# does, it grows with the root of the lanes.
SURE_QUEUE = 50.0
_FEW = 0.02  # added to a share that a priority is divided by
_MOST_ROUNDS, _CLOSE_ENOUGH = 4, 20.0  # the second in car equivalents an hour
_RELAXATION = 2 / 3  # lets roads that all wait for each other settle, where a full step would swing


def solve(node: Node, served: Array) -> None:
    """Add up what each phase that falls in this step serves. A change on the step's border counts as just before it."""
    plan, phases = node.parameters, int(node.parameters[PHASES])
    cycle = 0.0
    for phase in range(phases):
        cycle += plan[DURATIONS + phase]
    time = node.time - plan[OFFSET]
    start, phase = time // cycle * cycle - time, 0  # in seconds from the start of the step
    while start <= node.dt:
        end, moves_off = start + plan[DURATIONS + phase], start + plan[LOST_TIME]
        until = end if end <= node.dt else node.dt
        for in_lost_time in range(2 if end > 0 else 0):
            first = start if in_lost_time else moves_off
            last = moves_off if in_lost_time and moves_off <= until else until
            if moves_off > 0 if in_lost_time else moves_off <= until:
                serve_part(node, served, phase, in_lost_time == 1, (last - (first if first > 0 else 0.0)) / node.dt)
        start, phase = end, (phase + 1) % phases
    roads, exits = node.share.shape
    for i in range(roads):
        for j in range(exits):
            served[i, j] = node.work[TABLES + 2 * roads + i, j]


def serve_part(node: Node, served: Array, phase: int, in_lost_time: bool, part: float) -> None:
    """Add what passes in a `part` of the step, during which the lights stay as they are, to the last table."""
    roads, exits = node.share.shape
    opened = node.work[TABLES : TABLES + roads]
    find_rates(node, opened, phase, in_lost_time)
    crowded = lacks_room(node, opened)
    if crowded:
        share_exits(node, opened, served)
    for i in range(roads):
        passing = part * node.work[RATE, i] / node.demand[i] if node.work[RATE, i] < node.demand[i] else part
        for j in range(exits):
            node.work[TABLES + 2 * roads + i, j] += passing * opened[i, j] * (served[i, j] if crowded else 1.0)


def lacks_room(node: Node, opened: Array) -> bool:
    """Fill in what is SENT to each exit."""
    lacks = False
    for j in range(len(node.supply)):
        sent = 0.0
        for i in range(len(node.demand)):
            sent += node.work[RATE, i] * node.share[i, j] * opened[i, j]
        node.work[SENT, j] = sent
        lacks |= sent > node.supply[j]
    return lacks


def share_exits(node: Node, opened: Array, served: Array) -> None:
    """By the `general` rule, among the movements that are open."""
    roads, exits = node.share.shape
    share = node.work[TABLES + roads : TABLES + 2 * roads]
    for i in range(roads):
        moving = open_share(node, opened, i)
        node.work[WANTED, i] = node.work[RATE, i] * moving
        for j in range(exits):
            share[i, j] = node.share[i, j] * opened[i, j] / moving if moving > 1e-30 else node.share[i, j]
            served[i, j] = 1.0
        node.work[PRIORITY, i] = node.priority[i] / (bound_for_jams(node, share, i) if is_street(node) else 1.0)
    share_out(node, share, node.work[PRIORITY], served)


def bound_for_jams(node: Node, share: Array, i: int) -> float:
    """A road's mean share to the exits that lack room, each weighted by how much it lacks. It divides the priority.

    The `general` rule gives a road a part of an exit in proportion to its share bound there. A few drivers who turn
    into a jam then hold their road to the pace of that jam, and a ring of such roads grinds to a halt. On a street they
    are let in by turns, however few they are.
    """
    bound, lacking = 0.0, 1e-30
    for j in range(len(node.supply)):
        if node.work[SENT, j] > node.supply[j]:
            lack = 1 - node.supply[j] / node.work[SENT, j]
            bound, lacking = bound + share[i, j] * lack, lacking + lack
    return bound / lacking + _FEW


def find_rates(node: Node, opened: Array, phase: int, in_lost_time: bool) -> None:
    """Fill in what is `opened`, and each road's RATE: the flow with which it comes up to the open movements.

    A road's gaps depend on what the others really pass, which is less than their demand if they wait too. So each
    round moves their OPPOSING flows toward the rates of the round before, until that would change little.
    """
    roads, limited = len(node.demand), is_street(node)
    for i in range(roads):
        node.work[RATE, i] = node.work[OPPOSING, i] = node.demand[i]
    for _ in range(_MOST_ROUNDS):
        open_greens(node, opened, phase, in_lost_time)
        settled = True
        for i in range(roads if limited else 0):
            node.work[RATE, i] = discharge(node, opened, i)
            if by_road(node, IS_FOE, i) > 0:
                change = first_in_first_out(node, opened, i, node.work[RATE, i]) - node.work[OPPOSING, i]
                if abs(change) > _CLOSE_ENOUGH:
                    node.work[OPPOSING, i] += _RELAXATION * (change - _CLOSE_ENOUGH * (1 if change > 0 else -1))
                    settled = False
        if settled:
            return


def open_greens(node: Node, opened: Array, phase: int, in_lost_time: bool) -> None:
    roads, exits = node.share.shape
    for i in range(roads):
        node.work[EXTRA_HEADWAY, i] = node.work[YIELDING_HEADWAY, i] = node.work[STOPPING, i] = 0.0
        for j in range(exits):
            opened[i, j] = 0.0
    plan, places = node.parameters, DURATIONS + int(node.parameters[PHASES]) + phase
    k = int(plan[places])
    while k < int(plan[places + 1]):
        i, j, foes = int(plan[k + ROAD]), int(plan[k + EXIT]), int(plan[k + FOES])
        if j == exits or (in_lost_time and plan[k + BEGINS] > 0):  # the first if no trip ends here
            pass
        elif foes != UNOPPOSED and not is_unused(node.share[i, j]):
            give_way(node, opened, phase, k, foes)
        elif j == EVERY_EXIT:
            for j in range(exits):
                opened[i, j] = 1.0
        else:
            opened[i, j] = 1.0
        k += GREEN_SIZE + FOE_SIZE * max(foes, 0)


def is_unused(share: float) -> bool:
    """Most turns are, and nothing that they meet can matter: unless the share carries a derivative."""
    return share == 0 and not hasattr(share, "value")


def give_way(node: Node, opened: Array, phase: int, green: int, foes: int) -> None:
    """Let one movement through the gaps of a random flow q, which are open for the part exp(−q × gap) of the time.

    With no follow-up time, that part of its demand passes. With one, its drivers have longer headways, which slow
    their whole road: the Highway Capacity Manual's shared lane.
    """
    plan, opposing, blocking = node.parameters, 0.0, 0.0  # Σ q in vehicles a second, and Σ q × gap
    for k in range(green + GREEN_SIZE, green + GREEN_SIZE + FOE_SIZE * foes, FOE_SIZE):
        i, j = int(plan[k]), int(plan[k + 1])
        flow = min(node.work[OPPOSING, i] * node.share[i, j], node.supply[j]) / 3600
        opposing, blocking = opposing + flow, blocking + flow * plan[k + 2]
    i, j, follow_up = int(plan[green + ROAD]), int(plan[green + EXIT]), plan[green + FOLLOW_UP]
    gaps, headway = math.exp(-blocking), least_headway(node, i)
    opened[i, j] = 1.0 if follow_up > 0 else gaps
    if follow_up > 0:
        capacity = by_road(node, LANES, i) * gaps * drivers_in_a_gap(opposing * follow_up) / follow_up
        if plan[green + ENDS] > 0:
            capacity += plan[SNEAKERS] / plan[DURATIONS + phase]
        extra = max(1 / (capacity + 1e-9) - headway, 0.0)
        node.work[EXTRA_HEADWAY, i] += node.share[i, j] * extra
        headway += extra
    node.work[YIELDING_HEADWAY, i] += node.share[i, j] * opened[i, j] * headway
    node.work[STOPPING, i] += node.share[i, j] * opened[i, j] * (1 - gaps)


def drivers_in_a_gap(x: float) -> float:
    """x / (1 − exp(−x)), which completes Harders' capacity q exp(−q × gap) / (1 − exp(−q × follow_up))."""
    return x / (1 - math.exp(-x)) if x > 0.2 else 1 + x / 2 + x * x / 12 * (1 - x * x / 60 * (1 - x * x / 42))


def discharge(node: Node, opened: Array, i: int) -> float:
    """The most that a road brings to its open movements, in car equivalents an hour."""
    queue, lanes = by_road(node, QUEUE, i), by_road(node, LANES, i)
    waits = node.work[YIELDING_HEADWAY, i] + by_road(node, OVERFLOW, i) > 0
    if not waits or (queue < 0 and node.work[EXTRA_HEADWAY, i] == 0):
        return node.demand[i]
    moving = open_share(node, opened, i)
    if moving <= 1e-30:
        return node.demand[i]
    headway = least_headway(node, i) + node.work[EXTRA_HEADWAY, i] / moving
    yielding = node.work[YIELDING_HEADWAY, i] / (moving * headway)  # the part of the time that goes to those who do
    randomness = yielding * lanes + (1 - yielding) * by_road(node, OVERFLOW, i)
    busy, sure = 1.0, SURE_QUEUE * math.sqrt(lanes)
    if 0 <= queue < sure:
        passing = (node.dt + STOP_TIME * node.work[STOPPING, i]) / headway + yielding * lanes
        busy = utilisation(queue / (1 - queue / sure), passing, randomness)
    return min(node.demand[i], 3600 * busy / headway)


def utilisation(queue: float, passing: float, randomness: float) -> float:
    """The part ρ of the time in which a stop line is busy, if the steady state has this mean queue.

    It inverts Pollaczek and Khinchine's N = a ρ + k ρ² / (1 − ρ), where a vehicles are `passing` at full capacity and k
    is the `randomness`: 1 for random service, and 0 for none at all. This is the pointwise stationary fluid-flow
    approximation of Wang, Tipper and Banerjee (1996).
    """
    return 2 * queue / (passing + queue + math.sqrt((passing - queue) * (passing - queue) + 4 * randomness * queue))


def first_in_first_out(node: Node, opened: Array, i: int, flow: float) -> float:
    """What is left of a road's flow when its fullest exit holds it back."""
    for j in range(len(node.supply)):
        if flow * node.share[i, j] * opened[i, j] > node.supply[j]:
            flow = node.supply[j] / (node.share[i, j] * opened[i, j])
    return flow


def is_street(node: Node) -> bool:
    """Whether it has gap acceptance or random arrivals, and so asks for drivers as a street has them."""
    return node.parameters[HAS_FOLLOW_UP] > 0 or by_road(node, QUEUE, 0) >= 0


def open_share(node: Node, opened: Array, i: int) -> float:
    moving = 0.0
    for j in range(len(node.supply)):
        moving += node.share[i, j] * opened[i, j]
    return moving


def least_headway(node: Node, i: int) -> float:
    """In seconds, over all of a road's lanes."""
    return 3600 / (node.capacity[i] + 1e-9)


def by_road(node: Node, part: int, i: int) -> float:
    return node.parameters[len(node.parameters) + part * len(node.demand) + i]


def work_shape(roads_in: int, exits: int) -> tuple[int, int]:
    return TABLES + 3 * roads_in, max(roads_in, exits)
