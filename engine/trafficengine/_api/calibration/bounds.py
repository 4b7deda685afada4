"""Says which fitted numbers ended on a bound, where the measurements alone would have taken them further."""

import numpy as np

from trafficengine._network.measurements.readings import listed
from trafficengine._optimize.controls.demand import HIGHEST_PART
from trafficengine._optimize.controls.vector import Controls
from trafficengine._solver.discretize.arrays import Flags, Floats
from trafficengine.plugin._text import WARNING

_OF_TRAFFIC = ("demand", "inflow")  # at a bound, these leave counted vehicles out of the run
_OPEN_AT_MAX = ("outflow", "metering")  # at their default `max`, these are simply no limit


def bound_notes(controls: Controls, vectors: Floats, moved: Flags) -> list[str]:
    """`vectors` are by [day, control]. No traffic at all, or a whole share, is the end of a range and no bound."""
    at_max = np.isclose(vectors, controls.upper, rtol=1e-6, atol=0).any(axis=0)
    at_min = np.isclose(vectors, controls.lower, rtol=1e-6, atol=0).any(axis=0) & (controls.lower > 0)
    notes = []
    for block in controls.blocks:
        kind, variables, default_max = block.kind, block.variables, block.settings.max is None
        open_ended = default_max and (kind in _OPEN_AT_MAX or variables.group is not None)
        for end, flags in (("max", at_max & (not open_ended)), ("min", at_min)):
            if not len(items := np.unique(variables.item[block.table(flags & moved).any(axis=1)])):
                continue
            capped = f", {HIGHEST_PART:g} times the prior" * (kind == "demand" and end == "max" and default_max)
            notes.append(
                WARNING
                * (kind in _OF_TRAFFIC)
                + f"At a bound of `controls`: `{kind}` ended on its `{end}`{capped}, in {len(items):,} of "
                f"{len(np.unique(variables.item)):,} places: {listed((variables.labels[item] for item in items), 8)}. "
                f"To let it go further, set `{end}` under [controls.{kind}]."
            )
    return notes
