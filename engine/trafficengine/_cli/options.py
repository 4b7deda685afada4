"""The options that commands share."""

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import trafficengine as te
from trafficengine._core.guard import guarded
from trafficengine._core.writing import RESULT, claim
from trafficengine._network.io.options import READ_OPTIONS
from trafficengine._results.files import note_input

if TYPE_CHECKING:
    import networkx as nx

Command = Callable[..., Any]

_SETTINGS = {
    "duration": "How long to simulate, such as '2 h'.",
    "dt": "The time step, such as '2 s'.",
    "save_every": "The time between saved frames.",
    "demand_scale": "Multiply all demand, stated or synthetic, by this.",
    "routing": "How trips find their way: equilibrium, shortest or reactive.",
}
_SUFFIXES = (
    ".gz", ".bz2", ".xz", ".zip", ".graphml", ".gml", ".xml", ".geojson", ".json", ".tntp", ".csv", ".nc",
    ".osm", ".pbf", ".shp", ".gpkg", ".net", ".sumocfg", ".xlsx",
)  # fmt: skip


@dataclass(frozen=True)
class NetworkArgument:
    """A network on the command line, with all that is said of it."""

    path: str
    scenarios: list[Any]
    read_options: dict[str, Any]

    def load(self) -> "nx.MultiDiGraph":
        return te.load(self.path, self.scenarios, **self.read_options)

    def model(self) -> "te.Model":
        graph = self.load()  # first, so that a bad file fails before the slow imports
        return te.Model(graph)

    def output(self, stated: str | None, suffixes: Collection[str] = RESULT) -> Path:
        """Claim a file to write. By default it is the network's name with .nc, in the current folder."""
        note_input(self.path)
        return claim(stated or default_name(self.path), suffixes)


def default_name(source: str, suffix: str = ".nc") -> str:
    name = Path(source).resolve().name
    while Path(name).suffix.lower() in _SUFFIXES:
        name = Path(name).stem
    return name + suffix


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def takes_network(command: Command, required: bool = True) -> Command:
    """Adds NETWORK and the options that describe it. The command gets them as one `network`."""

    @functools.wraps(command)
    @guarded()
    def gathered(network: str, scenario: tuple[str, ...], **values: Any) -> Any:
        def given(names: Any) -> dict[str, Any]:
            return {name: value for name in names if (value := values.pop(name)) not in (None, ())}

        settings, options = given(_SETTINGS), given(option.name for option in READ_OPTIONS)
        return command(NetworkArgument(network, [*scenario, settings], options), **values)

    decorators = [
        click.argument("network", required=required),
        click.option(
            "--scenario",
            multiple=True,
            metavar="FILE.toml",
            help="Settings to lay over the network. Repeats.",
        ),
        *(click.option(_flag(name), metavar="VALUE", help=text) for name, text in _SETTINGS.items()),
        *(
            click.option(_flag(name), multiple=repeats, metavar="NAME=VALUE" if repeats else "VALUE", help=text)
            for name, text, repeats in READ_OPTIONS
        ),
    ]
    return with_all(decorators, gathered)


may_take_network = functools.partial(takes_network, required=False)


def with_all(decorators: list[Any], command: Command) -> Command:
    for decorator in reversed(decorators):
        command = decorator(command)
    return command


json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object and nothing else.")
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler, not the local cores.")


def computes(command: Command) -> Command:
    """For a command that takes a `network` and has a result: adds `output` and `as_json`."""
    output = click.option("-o", "--output", metavar="FILE.nc", help="The result. [default: the network's name, here]")
    return takes_network(with_all([output, json_option], command))


def objectives(command: Command) -> Command:
    """Adds `objective` and `control`."""
    decorators = [
        click.option(
            "--objective", multiple=True, required=True, metavar="NAME",
            help="[max:][WEIGHT*]NAME[@classes=A,B][@roads=X,Y]. Repeats.",
        ),
        click.option(
            "--control", multiple=True, required=True, metavar="KIND",
            help="Such as speed, metering, signals, toll, routes, capacity or parameters. Repeats.",
        ),
    ]  # fmt: skip
    return with_all(decorators, command)


def controls(command: Command) -> Command:
    """Adds the same, and `intervals` and `memory`."""
    decorators = [
        objectives,
        click.option("--intervals", type=int, help="Controls are constant over this many intervals. [default: 1]"),
        click.option("--memory", type=float, metavar="MIB", help="For stored states; with less, more is recomputed."),
    ]  # fmt: skip
    return with_all(decorators, command)
