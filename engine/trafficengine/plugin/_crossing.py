"""What a map shows of a junction, from which a rule assumes its settings."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

Turn = tuple[str, str]  # a road in, and a road out


class Approach(NamedTuple):
    """A road into a crossing."""

    road: str  # its name
    heading: float  # of travel, in degrees anticlockwise from east
    lanes: float  # how many it has
    speed: float  # km/h
    sign: str  # "stop", "yield" or ""


class _Crossing(NamedTuple):
    has_lights: bool  # else it has only signs
    approaches: Sequence[Approach]  # the roads into it
    # The turns that may be taken, in degrees: 0 is straight on, and 90 across the oncoming traffic.
    turns: Mapping[Turn, float]
    conflicts: Mapping[Turn, Sequence[Turn]]  # the turns from other roads that cross or join each


class Crossing(_Crossing):
    """A junction on a map that has lights or signs, but no settings."""

    is_roundabout = False  # whether it is an entry into one. It is no item of the tuple, which plugins may unpack
