"""The arrays of the reverse sweep. Most mirror one of the forward run's."""

from typing import NamedTuple

from trafficengine._solver.discretize.arrays import Flags, Floats, Ints
from trafficengine._solver.discretize.inputs import Inputs
from trafficengine._solver.forward.workspace import Muscl, Ports, Scratch, Share

NEGLIGIBLE_GRADIENT = 1e-150  # derivatives die away too, and must not become subnormal


class Gradient(NamedTuple):
    inputs: Inputs  # collected since each input last changed
    ports: Ports
    events: Floats  # the gradient: by each event's value
    terms: Floats  # by each term's sum
    readings: Floats  # by each of the observables'
    diagram_kernels: Ints
    shape_kernels: Ints  # by diagram, for its numbers other than the speed; none unless those derivatives are wanted
    law_kernels: Ints
    rule_kernels: Ints
    rate_kernels: Ints
    of_shares: bool  # whether the derivatives by turning shares are wanted
    of_junctions: bool  # and those by the rules' parameters and by the capacities that they see
    overflow: Ints  # the node whose rule filled the tape, or NONE


class ReverseScratch(NamedTuple):
    share: Share
    forward: Scratch
    muscl_bar: Muscl
    numbers: Floats  # memory for Taped numbers
    numbers_bar: Floats
    tape: Floats
    density_bar: Floats
    speed_bar: Floats
    demand_bar: Floats
    supply_bar: Floats
    leaving_bar: Floats
    gain: Floats  # what moving one vehicle on from a cell is worth


class ReverseStep(NamedTuple):
    number: int
    first: bool  # of a call
    gradient: Gradient
    state: Floats  # the one that it started from
    solved: Flags  # by node
    state_bar: Floats  # the derivative by the state after it, which is turned in place into that by `state`
    spare: Floats  # as long as a state, of which little is touched
