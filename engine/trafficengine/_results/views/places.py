"""Streets, stretches and junctions, named as people name them. Ids stand in only where a network has no names."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._network.io.bays import find_bays
from trafficengine._results.views.geometry import Streets

_BOUND = ("eastbound", "northbound", "westbound", "southbound")
_MOST_STREETS = 3  # in a junction's name
_NEIGHBOURS = 64  # ends of roads, among which another street is looked for


class Places:
    """Roads are numbers, and nodes are names."""

    def __init__(self, result: xr.Dataset, streets: Streets) -> None:
        self.ids, self.names, self.sources, self.targets = (
            result[name].values for name in ("road", "road_name", "road_source", "road_target")
        )
        self.lengths, self._streets, self._named = result["road_length"].values, streets, self.names != ""
        self.number = {name: road for road, name in enumerate(self.ids)}
        self.bays = find_bays(self.ids.tolist(), self.sources)
        self.whole = np.arange(len(self.ids))  # the road itself, or the one whose turn lane it is
        for road, bays in self.bays.items():
            self.whole[bays] = road
        self._into, self._out_of = defaultdict[str, list[int]](list), defaultdict[str, list[int]](list)
        for road, (source, target) in enumerate(zip(self.sources, self.targets, strict=True)):
            self._out_of[source].append(road)
            self._into[target].append(road)

    @cached_property
    def street(self) -> np.ndarray:
        """By road. One with no name goes by its id, unless that is a map's serial number."""
        streets = np.where(self._named, self.names, self.ids[self.whole]).astype(object)
        if self._named.any():
            serial = np.flatnonzero(~self._named & [sum(map(str.isdigit, name)) > 5 for name in streets])
            streets[serial] = [f"Unnamed road{self._near(road)}" for road in serial.tolist()]
        return streets

    @cached_property
    def _named_ends(self) -> tuple[Any, np.ndarray]:
        from scipy.spatial import KDTree

        named = np.flatnonzero(self._named)
        ends = np.concatenate([self._streets.at(named, end) for end in (0.0, 1.0)])
        return KDTree(ends * self._streets.metres), np.append(np.tile(self.names[named], 2), "")

    def _near(self, road: int) -> str:
        """ " near Mill Lane": the other street that is nearest to a road's end, if there is one."""
        tree, names = self._named_ends
        found = names[tree.query(self._streets.at(road, 1.0) * self._streets.metres, _NEIGHBOURS)[1]]
        return next((f" near {name}" for name in found if name not in ("", self.names[road])), "")

    def approaches(self, *nodes: str) -> np.ndarray:
        return np.array([road for node in nodes for road in self._into[node]], int)

    def _streets_at(self, *nodes: str) -> list[str]:
        roads = [road for node in nodes for road in self._into[node] + self._out_of[node]]
        return sorted(set(self.names[roads]) - {""})

    def junction(self, *nodes: str) -> str:
        """ "High Street / Mill Lane", or "High Street near Mill Lane" if only one street is there."""
        streets, roads = self._streets_at(*nodes), self.approaches(*nodes)[:1]
        if len(streets) > 1:
            return " / ".join(streets[:_MOST_STREETS])
        if len(roads) and (near := self._near(roads[0])) and near.removeprefix(" near ") not in streets:
            return (streets[0] if streets else "Junction") + near
        return f"{streets[0]} at {nodes[0]}" if streets else nodes[0]

    def stretch(self, road: int) -> str:
        """One road: "High Street, westbound to Mill Lane"."""
        road = self.whole[road]
        if self.street[road] == self.ids[road]:
            return str(self.ids[road])
        east, north = (self._streets.at(road, 1.0) - self._streets.at(road, 0.0)) * self._streets.metres
        text = f"{self.street[road]}, {_BOUND[round(np.arctan2(north, east) / (np.pi / 2)) % 4]}"
        for word, node in (("to", self.targets[self.bays.get(road, [road])[0]]), ("from", self.sources[road])):
            if others := [name for name in self._streets_at(node) if name != self.names[road]]:
                return f"{text} {word} {others[0]}"
        return text + self._near(road) * bool(self._named[road])
