"""The commands `plot`, `report` and `export`."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trafficengine._cli import printing
from trafficengine._core.errors import InputError, suggest
from trafficengine._core.writing import claim
from trafficengine._results.files import open_result

if TYPE_CHECKING:
    import xarray as xr

_vehicle_class = click.option("--class", "vehicle_class", metavar="NAME", help="Only this vehicle class.")


def _output_option(formats: str, default: str) -> Callable[..., Any]:
    text = f"The file to write: {formats}. [default: the result's name with {default}, here]"
    return click.option("-o", "--output", metavar="FILE", help=text)


@contextmanager
def _saving(stated: str | None, result: str, suffix: str) -> Iterator[Path]:
    path = claim(stated or Path(result).stem + suffix)
    with warnings.catch_warnings(record=True) as caught:
        yield path
    printing.say(f"Saved {path}")
    no_font = (
        "No installed font has all the letters of the names. Save as .svg or make a report, or install Noto fonts."
    )
    printing.warn(dict.fromkeys(no_font if "Glyph" in str(each.message) else str(each.message) for each in caught))


def _selected(result: "xr.Dataset", choices: tuple[str, ...]) -> "xr.Dataset":
    """Each choice fixes a front's point or a sweep's parameter."""

    def same(value: Any, text: str) -> bool:
        try:
            return str(value) == text or math.isclose(float(value), float(text), rel_tol=1e-5)
        except ValueError:
            return False

    for choice in choices:
        name, _, text = choice.partition("=")
        known = [str(dim) for dim in result.dims if dim == "point" or result.attrs["kind"] == "sweep"]
        if name not in known:
            raise InputError(
                f"--select {choice}: this is no point of a front or parameter of a sweep; {suggest(name, known)}"
            )
        values = result[name].values.tolist()
        index = next((index for index, value in enumerate(values) if same(value, text)), None)
        if index is None:
            raise InputError(f"--select {choice}: there is no such value; {suggest('', map(str, values))}")
        result = result.isel({name: index})
    return result


@click.command()
@click.argument("result", metavar="RESULT.nc")
@_output_option(".png, .svg, .pdf, .jpg, or .gif to animate a map", ".png")
@click.option(
    "--kind",
    metavar="KIND",
    help="map, air, time-space, cumulative, queues, bottlenecks, gradient, gradient-over-time, controls, "
    "controls-over-time, convergence, front, front-controls, departures, costs, sweep, detectors, counts, "
    "diagrams, diversion, diverted, changes, signals, timings or greens. [default: an overview]",
)
@click.option("--variable", metavar="NAME", help="What the colours show: congestion, density, speed, flow, delay, ...")
@click.option("--time", metavar="VALUE", help="The moment of a map, such as '20 min'. [default: the most congested]")
@click.option("--road", "roads", multiple=True, metavar="NAME", help="A road of the route, or one to count. Repeats.")
@_vehicle_class
@click.option("--select", multiple=True, metavar="NAME=VALUE", help="Fix a front's point or a sweep's parameter.")
def plot(result: str, output: str | None, select: tuple[str, ...], **options: Any) -> None:
    """Draw a result."""
    with _saving(output, result, ".png") as path, open_result(result) as opened:
        from trafficengine._results.views.plot import plot

        plot(_selected(opened, select), output=path, **options)


@click.command()
@click.argument("result", metavar="RESULT.nc")
@click.argument("after", metavar="[AFTER.nc]", required=False)
@_output_option(".html", ".html")
def report(result: str, after: str | None, output: str | None) -> None:
    """Write a web page about a result, or about two as before and after."""
    from trafficengine._results.views.report import report

    with _saving(output, after or result, ".html") as path:
        report(result, after, output=path)


@click.command()
@click.argument("result", metavar="RESULT.nc")
@_output_option(".csv, .xlsx, .geojson, .gpkg or .omx, or .xml for SUMO", ".TABLE.csv")
@click.option("--bottlenecks", is_flag=True, help="A row for the head of each queue, with all that the queue costs.")
@click.option("--junctions", is_flag=True, help="Capacity, delay, level of service and queues, by movement.")
@click.option("--roads", is_flag=True, help="A row for each road. This is the default for .csv and .geojson.")
@click.option("--over-time", is_flag=True, help="A row for each road at each saved moment.")
@click.option("--signals", is_flag=True, help="A timing table: a row for each phase of each signal.")
@click.option("--skims", is_flag=True, help="Time and distance from each origin to each destination.")
@click.option("--trips", is_flag=True, help="The trip table, by period and class.")
@click.option("--select-link", metavar="ROAD", help="Where the trips that use this road come from and go.")
@click.option("--start", metavar="TIME", help="Of the junction table's period, such as 7:30. [default: the run's]")
@click.option("--end", metavar="TIME", help="Likewise.")
@_vehicle_class
def export(result: str, output: str | None, **options: Any) -> None:
    """Write a result's tables for a spreadsheet, a GIS or another model.

    A workbook (.xlsx) or a GeoPackage holds several, and by default all.
    """
    from trafficengine._results.views.export import FORMATS, export

    names = [name for name in FORMATS if options[name] and name != "over_time"] or ["roads"]
    with _saving(output, result, f".{names[0]}.csv" if len(names) == 1 else ".xlsx") as path:
        export(result, output=path, **options)
