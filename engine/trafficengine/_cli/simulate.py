"""The command `run`."""

from pathlib import Path

import click

from trafficengine._cli import printing
from trafficengine._cli.options import NetworkArgument, computes
from trafficengine._core.guard import current


@click.command()
@computes
@click.option("--objective", multiple=True, metavar="NAME", help="Report this objective too. Repeats.")
@click.option("--continue-from", metavar="RESULT.nc", help="Start from the end of an earlier run.")
def run(
    network: NetworkArgument,
    output: str | None,
    as_json: bool,
    objective: tuple[str, ...],
    continue_from: str | None,
) -> None:
    """Simulate a network."""
    if continue_from and not output:  # the default name may well be the earlier run's
        current().aside.append(Path(continue_from))
    path = network.output(output)
    with printing.progress_bar() as progress:
        result = network.model()._run(objective, path, continue_from, progress)
    from trafficengine._results.catalogue import BY_CELL_SPEED
    from trafficengine._results.dataset import with_remarks
    from trafficengine._results.files import open_unguarded
    from trafficengine._results.stranded import stranded

    with open_unguarded(path) as saved:  # only the file has the frames
        with_remarks(result, stranded(saved))
    figures, vehicles = printing.figures(result), printing.vehicles(result)
    lost = printing.vehicles(result, ("within_zone", "unreachable"))
    summary = {name: value for name, (value, _) in figures.items()} | {"vehicles": vehicles, "not_simulated": lost}
    texts = {name: f"{printing.number(value)} {units}".removesuffix(" 1") for name, (value, units) in figures.items()}
    rows = [
        (name, text + " (by each cell's own speed)" * (name in BY_CELL_SPEED))
        for name, text in texts.items()
        if name not in BY_CELL_SPEED or name in objective
    ]
    terms = [f"{count:,.1f} {name.replace('_', ' ')}" for name, count in vehicles.items()]
    rows.append(("vehicles", f"{' + '.join(terms[:2])} = {' + '.join(terms[2:])}"))
    printing.finish(result, path, as_json, summary, rows)
