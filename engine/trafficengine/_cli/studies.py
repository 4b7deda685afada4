"""The commands `gradient`, `optimize`, `control` and `pareto`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trafficengine._cli import printing
from trafficengine._cli.options import NetworkArgument, computes, controls, objectives, scheduler_option
from trafficengine._cli.searching import given, scenario_option, search, tuning_option
from trafficengine._results.files import save

if TYPE_CHECKING:
    import xarray as xr

_evaluations = click.option(
    "--evaluations", type=int, help="The most gradients that one search may take. [default: 1000]"
)
_constraints = click.option(
    "--constraint", "constraints", multiple=True, metavar="BOUND",
    help="Such as 'delay@roads=main <= 40', or 'vehicles@roads=ramp <= 50' for every moment. Repeats.",
)  # fmt: skip
_seed = click.option("--seed", type=click.IntRange(0), help="For the random starts. [default: 0]")


@click.command()
@computes
@controls
@click.option("--check", is_flag=True, help="Compare some of the derivatives with finite differences.")
@click.option("--top", type=click.IntRange(0), default=10, show_default=True, help="List this many controls.")
def gradient(network: NetworkArgument, output: str | None, as_json: bool, top: int, **options: Any) -> None:
    """The derivative of an objective by every control."""
    path = network.output(output)
    result = network.model().gradient(**given(options))
    save(result, path)
    largest = _largest(result, top)
    summary: dict[str, Any] = {"objective": float(result["objective"]), "largest": largest}
    rows = [
        (result["objective"].attrs["long_name"], summary["objective"], ""),
        ("", "", ""),
        ("matters most", "derivative", ""),
    ]
    rows += [(entry["control"], entry["derivative"], entry["units"]) for entry in largest]
    checks = []
    if "check" in result:
        columns = {name: result[f"check_{name}"].values.tolist() for name in ("adjoint", "below", "above", "agrees")}
        checks = [
            dict(zip(("control", *columns), row, strict=True))
            for row in zip(result["check"].values, *columns.values(), strict=True)
        ]
        summary |= {"check": checks, "check_passed": all(columns["agrees"])}
        rows += [("", "", ""), ("checked", "derivative", "one-sided differences")]
        rows += [
            (
                row["control"],
                row["adjoint"],
                f"{row['below']:.6g}, {row['above']:.6g}: {'agrees' if row['agrees'] else 'DIFFERS'}",
            )
            for row in checks
        ]
    printing.finish(result, path, as_json, summary, rows)
    if not all(row["agrees"] for row in checks):
        printing.warn(
            ["The check failed. Unless the scenario sits on a jump or several ties, a plugin's partials are wrong."]
        )
        sys.exit(1)


def _largest(result: "xr.Dataset", count: int) -> list[dict[str, Any]]:
    import numpy as np

    entries = []
    for name, variable in result.data_vars.items():
        if str(name).startswith("gradient_"):
            for flat in np.argsort(-np.abs(variable.values), axis=None, kind="stable")[:count]:  # NaN comes last
                at = dict(zip(map(str, variable.dims), np.unravel_index(flat, variable.shape), strict=True))
                item, *_, interval = at
                words = [f"{str(name).removeprefix('gradient_')} {result[item].values[at[item]]}"]
                if variable.sizes.get("vehicle_class", 1) > 1:
                    words.append(str(result["vehicle_class"].values[at["vehicle_class"]]))
                if variable.sizes[interval] > 1:
                    words.append(f"from {result[f'{interval}_start'].values[at[interval]]:g} s")
                if not np.isnan(value := float(variable.values.flat[flat])):
                    entries.append({"control": ", ".join(words), "derivative": value, "units": variable.attrs["units"]})
    return sorted(entries, key=lambda entry: -abs(entry["derivative"]))[:count]


@click.command()
@computes
@controls
@_constraints
@click.option("--risk", type=float, help="With days: the worst part of them that counts, such as 0.1. [default: all]")
@click.option("--check/--no-check", default=True, help="Try the answer at a finer step, and on new days. [default: do]")
@click.option("--starts", type=int, help="Search from the stated controls and from this many less one at random.")
@_evaluations
@_seed
@scheduler_option
@tuning_option
@scenario_option
def optimize(network: NetworkArgument, as_json: bool, **options: Any) -> None:
    """The controls that make an objective best. Ctrl-C saves the best so far."""
    result, path = search("optimize", network, **options)
    summary = {
        "initial": float(result["initial_objective"]),
        "objective": float(result["objective"]),
        "evaluations": result.sizes["evaluation"],
        "converged": bool(result["converged"]),
    }
    rows = [("goal", "{sense} {long_name} ({units})".format(**result["objective"].attrs)), *summary.items()]
    if "checked_objective" in result:
        summary |= {name: float(result[name]) for name in ("checked_initial_objective", "checked_objective")}
        before, after = (printing.number(summary[f"checked_{name}objective"]) for name in ("initial_", ""))
        rows.append(("checked", f"{before} to {after}, {result['checked_objective'].attrs['comment']}"))
    _finish_search(result, path, as_json, summary, rows)


@click.command()
@computes
@objectives
@click.option("--horizon", metavar="VALUE", help="How far each search looks ahead. [default: 30 min]")
@click.option("--every", metavar="VALUE", help="The time from one search to the next. [default: 5 min]")
@click.option("--plant", metavar="FILE.toml", help="A scenario that makes the true day, which the controller lacks.")
@_constraints
@click.option("--evaluations", type=int, help="The most gradients that one search may take. [default: 120]")
def control(network: NetworkArgument, as_json: bool, **options: Any) -> None:
    """Run the day under receding-horizon control."""
    result, path = search("control", network, **options)
    summary = {
        "initial": float(result["initial_objective"]),
        "objective": float(result["objective"]),
        "intervals": result.sizes["interval"],
        "longest_search_s": round(float(result["computing_time"].max()), 3),
    }
    rows = [("goal", "{sense} {long_name} ({units})".format(**result["objective"].attrs)), *summary.items()]
    _finish_search(result, path, as_json, summary, rows)


def _finish_search(result: "xr.Dataset", path: Path, as_json: bool, summary: dict[str, Any], rows: list[Any]) -> None:
    """Adds how each constraint fares."""
    if "constraint" in result.dims:
        columns = (result[name].values.tolist() for name in ("constraint", "constraint_value", "constraint_holds"))
        listed = list(zip(*columns, strict=True))
        summary["constraints"] = [dict(zip(("constraint", "value", "holds"), row, strict=True)) for row in listed]
        rows += [(text, f"{printing.number(value)}: {'holds' if holds else 'BROKEN'}") for text, value, holds in listed]
        for row, value in zip(
            summary["constraints"], getattr(result.get("checked_constraint_value"), "values", ()), strict=False
        ):
            row["checked_value"] = float(value)
            rows.append((f"{row['constraint']}, checked", float(value)))
    printing.finish(result, path, as_json, summary, rows)


@click.command()
@computes
@controls
@click.option("--points", type=int, help="How many points of the front to find. [default: 20]")
@_evaluations
@_seed
@scheduler_option
def pareto(network: NetworkArgument, as_json: bool, **options: Any) -> None:
    """The best compromises between two objectives."""
    result, path = search("pareto", network, **options)
    objectives, values = result["goal"].values.tolist(), result["objective"].values.tolist()
    summary = {
        "points": [dict(zip(objectives, point, strict=True)) for point in values],
        "evaluations": int(result["evaluations"]),
    }
    printing.finish(
        result, path, as_json, summary, [("point", *objectives), *((k, *point) for k, point in enumerate(values))]
    )
