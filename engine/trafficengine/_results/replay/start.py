"""The layout and the first state that a graph stands for."""

import os
from collections.abc import Mapping, Sequence

import networkx as nx
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._core.guard import note_named
from trafficengine._network.io.records import Records
from trafficengine._network.io.tidy import tidy
from trafficengine._network.resolve import resolve
from trafficengine._network.scenario import Scenario
from trafficengine._optimize.assignment.od_classes import lay_out_od_classes, stated_od_classes
from trafficengine._results.dataset import (
    CONTINUES,
    network_in,
)
from trafficengine._results.files import open_result
from trafficengine._results.replay import planning
from trafficengine._results.replay.moment import Moment
from trafficengine._routing.static.commodities import route
from trafficengine._routing.static.kept import table_of
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine.plugin._registry import load_registry


class Start:
    """All that a run depends on is in its graph: under `ran_with`, also a first state and what drivers planned on."""

    def __init__(self, graph: nx.Graph, plugins: Sequence[object]) -> None:
        self.plugins = plugins
        registry = load_registry(plugins)
        scenario = resolve(with_kept_routes(tidy(graph, registry), plugins), registry)
        self._earlier = _moment_before(scenario)
        scenario.elapsed = self._earlier.elapsed if self._earlier else 0.0
        self._planned_on, rows = planning.planned_on(scenario)
        self.layout = self.unplanned = planning.lay_out_as_planned(scenario, self._planned_on, rows)
        note_named(scenario.addons, scenario.folder)
        self.od_classes = stated_od_classes(self.unplanned, self._planned_on)
        if any(not od_class.group or od_class.group.plan for od_class in self.od_classes):
            self.layout = lay_out_od_classes(self.unplanned, self.od_classes)
        if self._earlier:
            self.layout = self._earlier.taken_over_by(self.layout)

    def state_for(self, layout: Layout) -> Floats | None:
        """The first state on one of its layouts, unless that is the stated one."""
        return self._earlier and self._earlier.state_for(layout)


def _moment_before(scenario: Scenario) -> Moment | None:
    """Of the run that its network continues."""
    if not (text := planning.ran_with(scenario.records.settings).get("state")):
        return None
    moment = Moment.from_text(text)
    if abs(moment.time - scenario.settings.start) > 1e-6:
        scenario.warn(
            f"The result started from an earlier run's state at {moment.time:g} s, which is not used with another "
            "`start`. Leave `start` as it was to keep those vehicles."
        )
        return None
    scenario.note(f"{CONTINUES} from {moment.time:g} s.")
    return moment


def with_kept_routes(records: Records, plugins: Sequence[object]) -> Records:
    """If `routing.routes` names a result, its static routes take the name's place, so the graph stands alone."""
    choice = records.settings.get("routing")
    if isinstance(choice, Mapping) and isinstance(named := choice.get("routes"), str | os.PathLike | xr.Dataset):
        earlier = resolve(Records.of(network_in(open_result(named))), load_registry(plugins))
        if earlier.settings.routing.type == "departure":
            return planning.planned_as(earlier, records)
        if earlier.settings.routing.type == "timed":
            records.settings["routing"] = earlier.records.settings["routing"]
            return records
        if not (static := route(earlier).static):
            raise InputError("routing.routes: in that result no trip chooses its route; leave `routes` out")
        records.settings["routing"] = {**choice, "routes": table_of(earlier, static)}
    return records
