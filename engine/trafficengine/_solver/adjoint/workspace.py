"""The arrays of the reverse sweep. Most mirror one of the forward run's."""

from typing import NamedTuple

from trafficengine._solver.discretize.arrays import Flags, Floats, Ints
from trafficengine._solver.discretize.inputs import Inputs
from trafficengine._solver.forward.workspace import Member, Ports, Share

NEGLIGIBLE_SLOPE = 1e-150  # derivatives die away too, and must not become subnormal


class Slopes(NamedTuple):
    inputs: Inputs  # collected since each input last changed
    ports: Ports
    changes: Floats  # the gradient: by each change's value
    terms: Floats  # by each term's sum
    readings: Floats  # by each of the gauges'
    diagram_kernels: Ints
    shape_kernels: Ints  # by diagram, for its numbers other than the speed; none unless those derivatives are wanted
    actor_kernels: Ints
    rule_kernels: Ints
    rate_kernels: Ints
    of_shares: bool  # whether the derivatives by turning shares are wanted
    of_junctions: bool  # and those by the rules' parameters and by the capacities that they see
    overflow: Ints  # the node whose rule filled the tape, or NONE


class ReverseMember(NamedTuple):
    share: Share
    forward: Member
    numbers: Floats  # memory for Taped numbers
    by_numbers: Floats
    tape: Floats
    by_density: Floats
    by_speed: Floats
    by_demand: Floats
    by_supply: Floats
    by_leaving: Floats
    gain: Floats  # what moving one vehicle on from a cell is worth


class ReverseStep(NamedTuple):
    number: int
    first: bool  # of a call
    slopes: Slopes
    state: Floats  # the one that it started from
    solved: Flags  # by node
    by_state: Floats  # the derivative by the state after it, which is turned in place into that by `state`
    spare: Floats  # as long as a state, of which little is touched
