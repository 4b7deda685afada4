"""The commands `calibrate` and `compare`."""

import functools
import json
from typing import TYPE_CHECKING, Any

import click

from trafficengine._cli import printing
from trafficengine._cli.changes import changes
from trafficengine._cli.options import Command, NetworkArgument, default_name, json_option, may_take_network, with_all
from trafficengine._cli.searching import pairs, scenario_option, tuning_option, write_scenario
from trafficengine._core.errors import InputError
from trafficengine._core.writing import RESULT, SCENARIO, claim
from trafficengine._results.files import note_input, save

if TYPE_CHECKING:
    import xarray as xr

_ERRORS = {"speed_error": "speed error", "flow_error": "flow error", "geh_under_5": "GEH under 5"}
_OF_TABLES = ("encoding", "decimal", "sheet")


def _takes_measurements(command: Command) -> Command:
    """Adds the options that read and choose them. The command gets a function that does so, or None."""

    @functools.wraps(command)
    def gathered(*arguments: Any, measurements: tuple[str, ...], **values: Any) -> Any:
        own = {name: values.pop(name) for name in ("column", "unit", "interval", "date_order", "reverse")}

        def read(**options: Any) -> Any:
            from trafficengine._network.measurements.load import read_measurements

            columns, units = pairs("column", own["column"]), pairs("unit", own["unit"])
            others = {"period": own["interval"], "date_order": own["date_order"], "reverse": own["reverse"]}
            return read_measurements(list(measurements), columns=columns, units=units, **others, **options)

        return command(*arguments, read=read if measurements else None, **values)

    decorators = [
        click.option("--measurements", multiple=True, metavar="FILE", help="Flows and speeds: CSV or Excel. Repeats."),
        click.option("--from", "start", metavar="TIME", help="The first time of day to use, such as 13:00."),
        click.option("--to", "end", metavar="TIME", help="And the last."),
        click.option("--date", "dates", multiple=True, metavar="DATE", help="Only this day, as 2024-03-05. Repeats."),
        click.option("--column", multiple=True, metavar="ROLE=HEADING", help="Name a column, as in flow=Q. Repeats."),
        click.option("--unit", multiple=True, metavar="ROLE=UNIT", help="Give a unit, as in speed=mph. Repeats."),
        click.option("--interval", metavar="VALUE", help="How long a reading lasts, if the rows do not say."),
        click.option("--date-order", metavar="ORDER", help="day-first or month-first, for dates like 03/05/2024."),
        click.option("--reverse", is_flag=True, help="Positions fall in the direction of travel."),
    ]
    return with_all(decorators, gathered)


@click.command()
@may_take_network
@_takes_measurements
@click.option("--zones", metavar="FILE", help="The zones between which to estimate trips: polygons, or SUMO's taz.")
@click.option("--fit", multiple=True, metavar="KIND", help="A kind of control to fit, such as demand. Repeats.")
@click.option("--leave-out", multiple=True, metavar="DETECTOR", help="Report it, but do not fit it. Repeats.")
@click.option("--evaluations", type=int, help="The gradients to take for each day.")
@tuning_option
@click.option("-o", "--output", metavar="FILE.nc", help="The result. [default: the first file's name, here]")
@json_option
@scenario_option
def calibrate(
    network: NetworkArgument, read: Any, output: str | None, as_json: bool, save_scenario: str | None, **options: Any
) -> None:
    """Fit a network to detectors, or estimate its trips from counts.

    Trips are estimated where the network states no demand. With no NETWORK, a freeway is built from the positions.
    """
    if not read:
        raise InputError("there is nothing to fit; give --measurements FILE")
    of_tables = {name: network.read_options[name] for name in _OF_TABLES if name in network.read_options}
    note_input(network.path)
    given = read(**of_tables)
    path = claim(output or default_name(network.path or given.source.split(", ")[0]), RESULT)
    if save_scenario:
        claim(save_scenario, SCENARIO)
    from trafficengine._api.calibration.calibrate import ASKED, chosen_measurements, fitted
    from trafficengine._api.calibration.compare import compare

    span = {name: options[name] for name in ("start", "end")}
    chosen = chosen_measurements(given, dates=options["dates"], **span).leaving_out(options["leave_out"], ASKED)
    with printing.progress_bar() as progress:
        search = options["zones"], options["fit"], options["evaluations"], options["tuning"], (), progress
        result, settings, left_out = fitted(network.path, network.scenarios, chosen, *search, network.read_options)
    save(result, path)
    if save_scenario:
        write_scenario(settings, save_scenario)
    if "determined" in result:
        summary, rows = _estimate(result)
    else:
        summary, rows = _errors(compare(result, measurements=given, **span))
    if "cross_validation" in result:
        summary["cross_validation"] = result["cross_validation"].to_series().to_dict()
    printing.finish(
        result,
        path,
        as_json,
        summary | {"left_out": dict(left_out), "converged": bool(result["converged"])},
        rows,
    )


def _estimate(result: "xr.Dataset") -> tuple[dict[str, Any], list[Any]]:
    """The errors are of each count's mean flow."""
    summary: dict[str, Any] = {}
    rows: list[Any] = [("counts", "against", "sum of errors over sum of counts", "GEH under 5")]
    counts = result[["count_modelled", "count_measured", "count_fitted", "count_moved"]].to_pandas()
    for is_fitted, own in counts.dropna(subset="count_measured").groupby("count_fitted"):
        error, counted = (own.count_modelled - own.count_measured).abs(), own.count_measured
        good = 100 * float((2 * error**2 <= 25 * (own.count_modelled + counted)).mean())
        group, whole = "fitted" if is_fitted else "not fitted", 100 * float(error.sum() / max(counted.sum(), 1e-9))
        summary[group.replace(" ", "_")] = {"model": {"flow_error": whole, "geh_under_5": good}}
        rows.append((group, "model", f"{whole:.1f}%", f"{good:.1f}%"))
    scores = result["cross_validation"].to_series().dropna()
    rows += [("cross-validated", name.replace("_", " "), f"{error:.1%}", "") for name, error in scores.items()]
    ranks = result["next_count"].to_series()
    return summary | {
        "trips": float(result["vehicles_demanded"].sum()),
        "moved_m": counts.count_moved.dropna().round(1).to_dict(),
        "next_counts": ranks[ranks > 0].sort_values().index.tolist(),
    }, rows


def _errors(comparison: "xr.Dataset") -> tuple[dict[str, Any], list[Any]]:
    summary: dict[str, Any] = {}
    rows: list[Any] = [("readings", "against", *_ERRORS.values())]
    for group in comparison["readings"].values:
        for guess in comparison["guess"].values:
            values = {name: float(comparison[name].sel(readings=group, guess=guess)) for name in _ERRORS}
            if known := [value == value for value in values.values()].count(True):
                summary.setdefault(group.replace(" ", "_"), {})[guess.replace("'", "").replace(" ", "_")] = values
            rows += [(group, guess, *(f"{v:.1f}%" if v == v else "-" for v in values.values()))] * bool(known)
    return summary, rows


@click.command()
@click.argument("result", metavar="RESULT.nc")
@click.argument("after", metavar="[AFTER.nc]", required=False)
@_takes_measurements
@click.option("--scenario", multiple=True, metavar="FILE.toml", help="Run the last result again with these. Repeats.")
@click.option("--check-step", is_flag=True, help="Run both at a quarter of the step too, and give the change there.")
@click.option("-o", "--output", metavar="FILE.nc", help="Save the comparison too.")
@json_option
def compare(
    result: str, after: str | None, read: Any, scenario: tuple[str, ...], output: str | None, as_json: bool, **span: Any
) -> None:
    """Set a result against measurements, or against a later result."""
    path = claim(output, RESULT) if output else None
    from trafficengine._api.calibration.compare import compare

    comparison = compare(result, after, measurements=read and read(), scenario=list(scenario), **span)
    if path:
        save(comparison, path)
    summary, rows = changes(comparison) if "figure" in comparison.dims else _errors(comparison)
    notes, warnings = (json.loads(comparison.attrs[name]) for name in ("notes", "warnings"))
    if as_json:
        printing.print_json(summary | {"notes": notes, "warnings": warnings, "output": path and str(path)})
    else:
        printing.print_notes(notes)
        printing.table(rows)
        if path:
            printing.say(f"Saved {path}")
    printing.warn(warnings)
