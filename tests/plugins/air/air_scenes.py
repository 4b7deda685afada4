"""Small networks and files for the air's tests."""

from pathlib import Path

import networkx as nx
import numpy as np
import xarray as xr

NETWORKS = Path(__file__).resolve().parents[3] / "networks"
DOMAIN = [-200, -500, 1200, 500]


def street(air=None, *, inflow=600, speed=50, classes=("car",), ends=((0, 0), (1000, 0)), **settings):
    """One road, which ten minutes of traffic runs along."""
    graph = nx.DiGraph(**{"duration": 600, "dt": 4, "classes": list(classes)} | settings)
    graph.add_node("a", x=ends[0][0], y=ends[0][1], inflow=inflow)
    graph.add_node("b", x=ends[1][0], y=ends[1][1])
    graph.add_edge("a", "b", road="main", speed=speed)
    if air is not None:
        graph.graph["air"] = air
    return graph


def write_raster(path, fields, units=None, **coordinates):
    """Each field is a function of the coordinates, which are named in the order of their dimensions."""
    dataset = xr.Dataset(coords=coordinates)
    axes = np.meshgrid(*(dataset[name].values for name in coordinates), indexing="ij")
    for name, field in fields.items():
        values = field(*axes) + np.zeros(axes[0].shape)
        dataset[name] = tuple(coordinates), values, {"units": units} if units else {}
    dataset.to_netcdf(path)
    return str(path)


def write_wind(path, east=lambda t, y, x: 2, north=lambda t, y, x: 1, units="m s-1", **coordinates):
    around = {"time": [0, 600], "y": np.linspace(600, -600, 5), "x": np.linspace(-300, 1300, 4)}
    return write_raster(path, {"u": east, "v": north}, units, **around | coordinates)
