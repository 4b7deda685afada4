"""Charts of what detectors measured, beside the model. With several days, all but the counts show the first."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from trafficengine._network.scenario import Physics
from trafficengine._results.views import style, words
from trafficengine._results.views.layers import steady
from trafficengine._results.views.subject import Subject
from trafficengine._solver.discretize.arrays import Floats

_MOST_NAMES, _MOST_DIAGRAMS = 24, 24


def has_measured(subject: Subject, quantity: str) -> bool:
    return f"measured_{quantity}" in subject.result and bool(subject.result[f"measured_{quantity}"].count())


def readings(result: xr.Dataset, name: str) -> Floats:
    """By [day, detector, period]."""
    return result[name].values.reshape(-1, result.sizes["detector"], result.sizes["period"])


def _names(result: xr.Dataset) -> list[str]:
    weights = zip(result["detector"].values, result["detector_weight"].values, strict=True)
    return [words.short(name, 14) + " *" * (not weight) for name, weight in weights]


def speeds(ax: Axes, subject: Subject) -> None:
    result = subject.result
    both = [readings(result, name)[0] for name in ("measured_speed", "detector_speed")]
    layer, starts = steady("speed", "km/h", "speed", np.array(both)), result["period"].values
    borders, rows = np.append(starts, starts[-1] + result["period"].attrs["length"]), np.arange(len(both[0]) + 1) - 0.5
    ax.set_axis_off()
    ax.set_title(
        "Speed at the detectors" + (f" on {words.short(result['day'].values[0])}" if "day" in result.dims else "")
    )
    panels = [ax.inset_axes((0.525 * k, 0, 0.475, 0.95)) for k in range(2)]
    for panel, values, title in zip(panels, both, ("measured", "modelled"), strict=True):
        unit = style.time_axis(panel, borders, ticks=3)
        mesh = panel.pcolormesh(borders / unit, rows, values, rasterized=True, **style.coloured_by(layer))
        panel.set_title(title, fontsize=9.5, fontweight="normal", pad=3)
        panel.set_yticks([])
    every, names = math.ceil(len(both[0]) / _MOST_NAMES), _names(result)
    panels[0].set_yticks(range(0, len(names), every), names[::every], fontsize=7.5)
    panels[0].set_ylabel("Direction of travel →" + "   (* left out)" * (not result["detector_weight"].all()))
    style.colour_key(ax, mesh, layer)


def counts(ax: Axes, subject: Subject) -> None:
    result, fitted = subject.result, subject.result["detector_weight"].values > 0
    counted, modelled = (readings(result, name) for name in ("measured_flow", "detector_flow"))
    top = 1.05 * max(np.nanmax(counted), modelled.max(), 1)
    for label, chosen, colour in (("fitted", fitted, style.BLUE), ("left out", ~fitted, style.ORANGE)):
        if np.isfinite(x := counted[:, chosen].ravel()).any():
            size = float(np.clip(150 / np.sqrt(counted.size), 2, 5))
            ax.plot(x, modelled[:, chosen].ravel(), ".", color=colour, markersize=size, label=label, rasterized=True)
    ax.plot([0, top], [0, top], color=style.INK, linewidth=0.8)
    ax.set(
        title="Flows against counts", xlabel="Counted (veh/h)", ylabel="Modelled (veh/h)", xlim=(0, top), ylim=(0, top)
    )
    ax.grid()
    style.legend(ax, loc="upper left", markerscale=3)


def diagrams(ax: Axes, subject: Subject) -> None:
    """Each detector's readings, under the diagram of its road's first class with all lanes open."""
    result = subject.result
    physics = {road.name: road.physics for road in subject.scenario.roads}
    flow, speed = (readings(result, name) for name in ("measured_flow", "measured_speed"))
    shown = np.flatnonzero(np.isfinite(flow / speed).any(axis=(0, 2)))
    shown = shown[:: math.ceil(len(shown) / _MOST_DIAGRAMS) or 1]
    columns = math.ceil(math.sqrt(1.5 * len(shown))) or 1
    rows, names = math.ceil(len(shown) / columns), _names(result)
    densities, flows = (0, 1.3 * np.nanmax(flow / speed, initial=1)), (0, 1.45 * np.nanmax(flow, initial=1))
    for place, k in enumerate(shown):
        row, column = divmod(place, columns)
        panel = ax.inset_axes((column / columns, 1 - (row + 1) / rows, 0.94 / columns, 0.92 / rows))
        panel.set(xlim=densities, ylim=flows)
        panel.plot(
            (flow / speed)[:, k].ravel(), flow[:, k].ravel(), ".", markersize=2, color=style.SKY, rasterized=True
        )
        panel.plot(*_curve(physics[result["detector_road"].values[k]]), color=style.RED, linewidth=1.2)
        panel.text(0.05, 0.98, names[k], transform=panel.transAxes, va="top", fontsize=7)
        panel.tick_params(labelsize=7, length=2, labelleft=not column, labelbottom=row == rows - 1)
    ax.set(title="Diagrams over the measurements", xticks=[], yticks=[], frame_on=False)
    ax.set_xlabel("Density (veh/km)", labelpad=18)
    ax.set_ylabel("Flow (veh/h)", labelpad=34)


def _curve(physics: Physics) -> tuple[Floats, list[float]]:
    road = physics.road(0)._replace(speed=physics.free_speed[0])
    density = np.linspace(0, road.jam_density, 300)
    return density, [physics.diagram.flow(each, road) for each in density.tolist()]
