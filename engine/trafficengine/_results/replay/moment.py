"""The end of an earlier run, from which another starts. A result holds it as text, under `ran_with.state`."""

import base64
import io
import json
import zipfile
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from trafficengine._core.errors import InputError
from trafficengine._results.replay.planning import as_json
from trafficengine._solver.discretize.arrays import Floats
from trafficengine._solver.discretize.layout import Layout
from trafficengine._solver.discretize.moving import Legend, moved, with_room_for
from trafficengine._solver.discretize.stored import resumed

_MOST_BYTES = 2**32
_NAMES = 4  # the legend's first fields, which are no arrays


class Moment(NamedTuple):
    result: xr.Dataset  # at its last time: the `final_state`, and whatever add-ons may resume from
    legend: Legend

    @property
    def time(self) -> float:
        return float(self.result["time"][-1])

    @property
    def elapsed(self) -> float:
        """The seconds since the first run started. An older file does not say, and counted by the clock."""
        return float(self.result["final_state"].attrs.get("elapsed", self.time))

    def fits(self, layout: Layout) -> bool:
        return self.result["final_state"].attrs["signature"] == layout.state_signature

    def taken_over_by(self, layout: Layout) -> Layout:
        """The layout with a stream for every vehicle, and with its add-ons resumed."""
        layout, scenario = layout.without_convoys(), layout.scenario
        if not self.fits(layout):
            layout = with_room_for(layout, self.legend, self.result["final_state"].values)
            scenario.note(
                "The cells or routes are not the earlier run's. Its vehicles keep their places and destinations, and "
                "those that are off the routes take the cheapest way back to them."
                + " Reacting drivers and controllers start afresh."
                * any(each.reactive for each in layout.routing.commodities)
            )
        for name in scenario.addons:
            resume = scenario.registry.find("addon", name).resume
            if not (resume and resume(layout.network, self.result)):
                scenario.note(f"The add-on {name!r} starts afresh.")
        return layout

    def state_for(self, layout: Layout) -> Floats:
        values = self.result["final_state"].values
        return resumed(layout, values if self.fits(layout) else moved(layout, self.legend, values))

    def as_text(self) -> str:
        """Base64 of a NumPy archive."""
        variables = self.result.variables
        header = {
            "attrs": self.result.attrs,
            "variables": [
                (name, each.dims, each.attrs, name in self.result.coords) for name, each in variables.items()
            ],
            "legend": self.legend[:_NAMES],
        }
        arrays = [np.frombuffer(as_json(header).encode(), np.uint8), *self.legend[_NAMES:]]
        arrays += [each.values.astype(str) if each.dtype == object else each.values for each in variables.values()]
        with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
            for number, array in enumerate(arrays):
                np.save(part := io.BytesIO(), array, allow_pickle=False)
                archive.writestr(zipfile.ZipInfo(f"{number}.npy"), part.getbuffer(), zipfile.ZIP_DEFLATED, 1)
        return base64.b64encode(data.getbuffer()).decode()

    @staticmethod
    def from_text(text: str) -> "Moment":
        try:
            with zipfile.ZipFile(io.BytesIO(base64.b64decode(text))) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > _MOST_BYTES:
                    raise ValueError("it is too large")
                arrays = (np.load(io.BytesIO(archive.read(name)), allow_pickle=False) for name in archive.namelist())
                header: Any = json.loads(next(arrays).tobytes())
                legend = Legend(*header["legend"], *(next(arrays) for _ in Legend._fields[_NAMES:]))
                parts: tuple[dict[str, Any], ...] = {}, {}
                for (name, dims, attrs, is_coordinate), values in zip(header["variables"], arrays, strict=True):
                    parts[is_coordinate][name] = xr.Variable(dims, values, attrs, fastpath=True)
            moment = Moment(xr.Dataset(parts[0], parts[1], header["attrs"]), legend)
            if not (np.isfinite(moment.time) and np.isfinite(moment.result["final_state"].values).all()):
                raise ValueError("it holds what is no number")
        except Exception as error:  # zip, zlib, numpy, JSON and xarray each have their own
            raise InputError(
                f"the graph, ran_with.state: it is damaged ({error}); use the whole result, or start empty with "
                "`ran_with.state = false`"
            ) from None
        return moment


def last_of(result: xr.Dataset, whole: bool) -> xr.Dataset:
    """The result at its last time. Unless `whole`, only its state."""
    kept = result.drop_vars("scenario", errors="ignore") if whole else result[["final_state", "time"]]
    return kept.isel(time=[-1])
