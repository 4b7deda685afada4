"""The command `convert`."""

import click

from trafficengine._cli import printing
from trafficengine._cli.options import NetworkArgument, json_option, takes_network
from trafficengine._core.errors import InputError


@click.command()
@takes_network
@click.argument("file", required=False)
@click.option("-o", "--output", metavar="FILE", help="Another way to give FILE.")
@json_option
def convert(network: NetworkArgument, file: str | None, output: str | None, as_json: bool) -> None:
    """Write a network as FILE, .graphml or .geojson, with every assumed value."""
    from trafficengine._network.io.write import check_suffix, write

    if bool(file) == bool(output):
        raise InputError("name one file to write, as in -o city.graphml or -o city.geojson")
    path = network.output(file or output, ())
    check_suffix(path)
    model = network.model()
    graph = model.graph
    write(graph, path)
    roads, nodes = graph.number_of_edges(), graph.number_of_nodes()
    if as_json:
        summary = {"roads": roads, "nodes": nodes, "notes": model.notes, "warnings": model.warnings}
        printing.print_json(summary | {"output": str(path)})
    else:
        printing.print_notes(model.notes)
        printing.say(f"Saved {roads:,} roads and {nodes:,} nodes in {path}")
    printing.warn(model.warnings)
