"""The commands that look without computing: `check`, `plugins` and `examples`."""

import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from trafficengine._cli import printing
from trafficengine._cli.options import NetworkArgument, json_option, takes_network
from trafficengine._core.errors import InputError, suggest

if TYPE_CHECKING:
    import networkx as nx


@click.command()
@takes_network
@json_option
def check(network: NetworkArgument, as_json: bool) -> None:
    """Say what was read, what was assumed and what is wrong."""
    graph = network.load()
    from trafficengine._api.model import Model
    from trafficengine._network.signals import signals_of
    from trafficengine._results.recorder import Recorder

    model = Model(graph)
    layout = model._layout
    Recorder(layout, path=Path())  # all that `run` does before its first step
    scenario, grid = layout.scenario, layout.grid
    facts = {
        "roads": len(scenario.roads),
        "nodes": len(scenario.nodes),
        "length_km": float(grid.true_length.sum() / 1000),
        "crs": scenario.settings.crs or "planar metres",
        "classes": list(scenario.classes),
        "diagrams": [diagram.name for diagram in layout.diagrams],
        "junctions": [rule.name for rule in layout.rules],
        "signals": len(signals_of(scenario)),
        "banned_turns": _banned_turns(graph),
        "demand": "synthetic" if scenario.settings.synthetic else "stated",
        "vehicles_demanded": sum(flow.integral(grid.start, grid.end) for flow in layout.tables.queue_flow),
        "duration": grid.steps * grid.dt,
        "dt": grid.dt,
        "cells": layout.net.cells,
        "streams": len(layout.convoys.members.stream_road_class),
    }
    if as_json:
        printing.print_json(facts | {"notes": model.notes, "warnings": model.warnings})
    else:
        printing.say(f"Read {network.path}:")
        printing.table((name, ", ".join(value) if isinstance(value, list) else value) for name, value in facts.items())
        printing.print_notes(model.notes)
        printing.say("It can be run.")
    printing.warn(model.warnings)


def _banned_turns(graph: "nx.MultiDiGraph") -> int:
    """Those that were read, without the ones that keep each turn lane to its own exits."""
    stated = (banned for *_, banned in graph.edges(data="banned_turns") if banned is not None)
    return sum(len(set(banned)) if isinstance(banned, list | tuple) else 1 for banned in stated)


@click.command()
@click.option("--check", "names", multiple=True, metavar="NAME", help="Test this plugin's contract and derivatives.")
@json_option
def plugins(names: tuple[str, ...], as_json: bool) -> None:
    """List the installed plugins, or test some."""
    from trafficengine.plugin._registry import load_registry

    registry = load_registry(())
    if names:
        from trafficengine._api.plugin_checks import check_plugin

        reports = [check_plugin(name) for name in names]
        if as_json:
            printing.print_json({report.name: report._asdict() for report in reports})
        else:
            for line in "\n".join(map(str, reports)).splitlines():
                printing.say(line)
        sys.exit(any(report.failures for report in reports))

    found = {
        kind: {name: [e.provider for e in each] for name, each in named.items()}
        for kind, named in registry.entries.items()
    }
    if as_json:
        printing.print_json(found | {"broken": registry.broken})
    else:
        printing.table((kind, name, " and ".join(by)) for kind, named in found.items() for name, by in named.items())
    printing.warn(f"The plugin {name} failed to load: {why}" for name, why in registry.broken.items())
    clashes = (f"{kind} {name!r}" for kind, named in found.items() for name, by in named.items() if len(by) > 1)
    printing.warn(f"The {clash} is claimed twice, and cannot be used until one is removed." for clash in clashes)


def _examples() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    folder = package / "networks" if (package / "networks").is_dir() else package.parent.parent / "networks"
    return {path.name: path for path in sorted(folder.iterdir()) if path.is_file()}


@click.command()
@click.argument("names", nargs=-1)
@click.option("--copy", "folder", metavar="FOLDER", help="Copy to this folder. [default: here, if NAMES are given]")
def examples(names: tuple[str, ...], folder: str | None) -> None:
    """List the example networks, or copy all or some of them."""
    files = _examples()
    if not names and folder is None:
        import tomllib

        printing.table(tomllib.loads(files["index.toml"].read_text("utf-8")).items())
        printing.say("Copy one with `trafficengine examples NAME`, or all with `--copy FOLDER`.")
        return
    del files["index.toml"]
    chosen = {} if names else files
    for name in names:
        matching = {
            file: path for file, path in files.items() if name in (file, path.stem) or file.startswith(f"{name}_")
        }
        if not matching:
            raise InputError(f"there is no example {name!r}; {suggest(name, (path.stem for path in files.values()))}")
        chosen |= matching
    target = Path(folder or ".")
    if edited := [
        str(target / file)
        for file, path in chosen.items()
        if (target / file).exists() and (target / file).read_bytes() != path.read_bytes()
    ]:
        raise InputError(
            f"{', '.join(edited)}: a different file is there already; move it, or copy elsewhere with --copy"
        )
    target.mkdir(parents=True, exist_ok=True)
    for file, path in chosen.items():
        if not (target / file).exists():
            shutil.copyfile(path, target / file)
        printing.say(str(target / file))
