"""The command `sweep`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trafficengine._cli import printing
from trafficengine._cli.options import NetworkArgument, computes, scheduler_option
from trafficengine._core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

_SHOWN_CASES = 50


@click.command()
@computes
@click.option(
    "--vary", multiple=True, metavar="KEY=VALUES",
    help="Such as demand_scale=0.8,1,1.2 or roads.r1.speed=30:70:5 (START:STOP:COUNT). Repeats, to make a grid.",
)  # fmt: skip
@click.option("--table", metavar="CASES.csv", help="A column for each key, and a row for each case.")
@click.option("--objective", multiple=True, metavar="NAME", help="Report this objective too. Repeats.")
@click.option("--variable", multiple=True, metavar="NAME", help="Keep this variable of each run too. Repeats.")
@click.option("--workers", type=int, help="Local processes. [default: one for each core]")
@scheduler_option
def sweep(
    network: NetworkArgument,
    output: str | None,
    as_json: bool,
    vary: tuple[str, ...],
    table: str | None,
    variable: tuple[str, ...],
    **options: Any,
) -> None:
    """Simulate many variants of a scenario.

    Finished cases are kept in a folder beside the result. After an interruption, give the same command again.
    """
    if bool(vary) == bool(table):
        raise InputError("give either --vary KEY=V1,V2,... or --table CASES.csv")
    cases, path, graph = table or _grid(vary), network.output(output), network.load()
    from trafficengine._api.sweep.run import sweep

    with printing.progress_bar() as progress:
        result = sweep(graph, cases, variables=variable, output=path, progress=progress, **options)
    _report(result, path, as_json)


def _grid(stated: tuple[str, ...]) -> dict[str, str]:
    grid = {}
    for text in stated:
        key, equals, values = text.partition("=")
        if not equals:
            raise InputError(f"--vary {text}: the values are missing; write KEY=V1,V2,... or KEY=START:STOP:COUNT")
        if key in grid:
            raise InputError(f"--vary {key}: it is given twice; put all its values in one list")
        grid[key] = values
    return grid


def _cases(result: "xr.Dataset") -> list[dict[str, Any]]:
    """For each case: what it set, its figures with the classes summed, and its error or None."""
    dims, shape = result["error"].dims, result["error"].shape

    def column(name: str) -> list[Any]:
        values = result[name].variable
        values = values.sum("vehicle_class", min_count=1) if "vehicle_class" in values.dims else values
        return values.set_dims(dict(zip(dims, shape, strict=True))).values.ravel().tolist()

    def rows(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    figures = [
        str(name)
        for name, values in result.data_vars.items()
        if set(values.dims) - {"vehicle_class"} == set(dims) and "units" in values.attrs
        and not str(name).startswith(("vehicles_", "time_step"))
    ]  # fmt: skip
    parameters = dict.fromkeys([*map(str, dims), *json.loads(result.attrs["parameters"])])
    return rows(
        {
            "parameters": rows({name: column(name) for name in parameters}),
            **{name: column(name) for name in figures},
            "vehicles": rows({name: column(f"vehicles_{name}") for name in printing.BALANCE}),
            "error": [text or None for text in column("error")],
        }
    )


def _report(result: "xr.Dataset", path: Path, as_json: bool) -> None:
    notes, warnings, parameters = (json.loads(result.attrs[name]) for name in ("notes", "warnings", "parameters"))
    cases, reused = _cases(result), int(result.attrs["reused"])
    failed = sum(bool(case["error"]) for case in cases)
    if as_json:
        counts = {"parameters": parameters, "cases": cases, "failed": failed, "reused": reused}
        printing.print_json({**counts, "notes": notes, "warnings": warnings, "output": str(path)})
    else:
        printing.print_notes(notes)
        printing.say(f"Cases: {len(cases):,}, of which {reused:,} had run before and {failed:,} failed:")
        figures = [name for name in cases[0] if name not in ("parameters", "vehicles", "error")]
        rows = [[*cases[0]["parameters"], *(f"{name} ({result[name].attrs['units']})" for name in figures)]]
        for case in cases[:_SHOWN_CASES]:
            stated = [
                "" if isinstance(each, float) and math.isnan(each) else each for each in case["parameters"].values()
            ]
            rows.append([*stated, *("failed" if case["error"] else case[name] for name in figures)])
        printing.table(rows)
        printing.say(f"Saved {path}" + f", which holds all {len(cases):,}" * (len(cases) > _SHOWN_CASES))
    printing.warn(warnings)
