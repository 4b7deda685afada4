"""The options that commands share."""

import copy
import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import trafficengine as te
from trafficengine._core.guard import guarded
from trafficengine._core.writing import RESULT, claim
from trafficengine._network.io.options import OPTIONS
from trafficengine._results.files import note_input

if TYPE_CHECKING:
    import networkx as nx

Command = Callable[..., Any]

_READ = "read__"  # starts the parameter of a reading option
_SETTINGS = {
    "duration": "How long to simulate, such as '2 h'.",
    "dt": "The time step, such as '2 s'.",
    "scheme": "The numerical scheme: godunov, or muscl for second order.",
    "save_every": "The time between saved frames.",
    "demand_scale": "Multiply all demand, stated or synthetic, by this.",
    "routing": "How trips find their way: equilibrium, shortest, departure or reactive.",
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

        settings, options = given(_SETTINGS), given([name for name in values if name.startswith(_READ)])
        options = {name.removeprefix(_READ): value for name, value in options.items()}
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
    ]
    return with_all(decorators, gathered)


may_take_network = functools.partial(takes_network, required=False)


def with_read_options(command: click.Command, words: list[str]) -> click.Command:
    """Adds the flags of reading to a command that `takes_network`, for a call with these words.

    To find those of the readers, the plugins must be loaded. Of the help pages, only that of `check` waits for it.
    """
    if not {"network", "scenario"} <= {param.name for param in command.params}:
        return command
    command, options = copy.copy(command), list(OPTIONS)
    if words in (["-h"], ["--help"]) and command.name != "check":
        command.epilog = "For the options of single formats, such as --layer and --tolls: trafficengine check --help"
    else:
        from trafficengine._network.io.checked_options import declared_options
        from trafficengine.plugin._registry import load_registry

        options = declared_options(load_registry(()).all("reader"))
    for each in options:
        if not any(_flag(each.name) in param.opts for param in command.params):  # the command's own flag wins
            names, form = [_flag(each.name), _READ + each.name], "NAME=VALUE" if each.pairs else "VALUE"
            command.params = [*command.params, click.Option(names, multiple=each.pairs, metavar=form, help=each.help)]
    return command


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
