"""What commands print. Results go to standard output; progress and warnings to standard error."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trafficengine._core.progress import Progress, silent

if TYPE_CHECKING:
    import xarray as xr

BALANCE = ("initial", "demanded", "arrived", "on_roads", "queued")


@contextmanager
def progress_bar() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield silent
        return
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
        rich.TextColumn("{task.description}", markup=False),
    )
    with rich.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda done, total, words: bar.update(task, completed=done, total=total, description=words)


def say(text: str = "", *, err: bool = False) -> None:
    """Names come from users' files, and must not steer the terminal."""
    click.echo("".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text), err=err)


def number(value: Any) -> str:
    if not isinstance(value, float):
        return f"{value:,}" if type(value) is int else str(value)
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:,.6g}"


def table(rows: Iterable[Sequence[Any]]) -> None:
    cells = [[number(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_json(summary: Mapping[str, Any]) -> None:
    def finite(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: finite(item) for key, item in value.items()}
        if isinstance(value, list):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    click.echo(json.dumps(finite(summary)))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", err=True)


def print_notes(notes: Sequence[str]) -> None:
    if notes:
        say("Assumed:")
        for note in notes:
            say(f"  - {note}")


def figures(result: "xr.Dataset") -> dict[str, tuple[float, str]]:
    """A run's headline values with their units: the objectives, and what add-ons give as single numbers."""
    from trafficengine._results.catalogue import is_headline

    return {
        str(name): (float(variable.values.sum()), variable.attrs["units"])
        for name, variable in result.variables.items()
        if is_headline(variable) and not str(name).startswith("vehicles_")
    }


def vehicles(result: "xr.Dataset", names: Iterable[str] = BALANCE) -> dict[str, float]:
    return {name: float(result.variables[f"vehicles_{name}"].values.sum()) for name in names}


def finish(
    result: "xr.Dataset", path: Path, as_json: bool, summary: Mapping[str, Any], rows: Iterable[Sequence[Any]]
) -> None:
    """End a computing command: with `summary` as JSON, or else with `rows` as a table."""
    notes, warnings = (json.loads(result.attrs[name]) for name in ("notes", "warnings"))
    if as_json:
        context = {
            "roads": result.sizes["road"],
            "dt": float(result.attrs["dt"]),
            "demand": result.attrs["demand"],
        }
        print_json({**summary, **context, "notes": notes, "warnings": warnings, "output": str(path)})
    else:
        print_notes(notes)
        say(
            f"{result.sizes['road']:,} roads in {result.sizes['cell']:,} cells, {result.attrs['duration']:,g} s "
            f"in steps of {result.attrs['dt']:.4g} s, {result.attrs['demand']} demand:"
        )
        table(rows)
        say(f"Saved {path}")
    warn(warnings)
