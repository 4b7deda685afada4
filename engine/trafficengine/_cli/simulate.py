"""The command `run`."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trafficengine._cli import printing
from trafficengine._cli.options import NetworkArgument, computes, scheduler_option
from trafficengine._core.guard import current

if TYPE_CHECKING:
    import xarray as xr


@click.command()
@computes
@click.option("--objective", multiple=True, metavar="NAME", help="Report this objective too. Repeats.")
@click.option("--continue-from", metavar="RESULT.nc", help="Start from the end of an earlier run.")
@click.option(
    "--check-step", is_flag=True, help="Run at a quarter of the step too, and give the change of travel time."
)
@click.option("--workers", type=int, help="How many days run at once. [default: one for each core]")
@scheduler_option
def run(
    network: NetworkArgument,
    output: str | None,
    as_json: bool,
    objective: tuple[str, ...],
    continue_from: str | None,
    check_step: bool,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Simulate a network."""
    if continue_from and not output:  # the default name may well be the earlier run's
        current().aside.append(Path(continue_from))
    path = network.output(output)
    from trafficengine._api.days.run import Workers

    with printing.progress_bar() as progress:
        result = network.model()._run(objective, path, continue_from, progress, check_step, Workers(workers, scheduler))
    from trafficengine._results.catalogue import BY_CELL_SPEED
    from trafficengine._results.dataset import with_remarks
    from trafficengine._results.days import has_days, mean_day
    from trafficengine._results.files import open_unguarded
    from trafficengine._results.stranded import stranded

    with open_unguarded(path) as saved:  # only the file has the frames
        with_remarks(result, stranded(saved))
    result = mean_day(result)
    figures, vehicles = printing.figures(result), printing.vehicles(result)
    lost = printing.vehicles(result, ("within_zone", "unreachable"))
    summary: dict[str, Any] = {name: value for name, (value, _) in figures.items()}
    summary |= {"vehicles": vehicles, "not_simulated": lost}
    texts = {name: f"{printing.number(value)} {units}".removesuffix(" 1") for name, (value, units) in figures.items()}
    if has_days(result):
        summary["days"], summary["over_days"] = result.sizes["day"], _over_days(result, figures)
        for name, own in summary["over_days"].items():
            texts[name] += (
                f" (from {printing.number(own['percentiles'][5])} to {printing.number(own['percentiles'][95])})"
            )
    rows = [
        (name, text + " (by each cell's own speed)" * (name in BY_CELL_SPEED))
        for name, text in texts.items()
        if name not in BY_CELL_SPEED or name in objective
    ]
    terms = [f"{count:,.1f} {name.replace('_', ' ')}" for name, count in vehicles.items()]
    rows.append(("vehicles", f"{' + '.join(terms[:2])} = {' + '.join(terms[2:])}"))
    if has_days(result):
        rows.insert(0, ("days", f"{summary['days']:,}: their mean, and from the 5th to the 95th percentile"))
    if check_step:
        summary["step_error"] = float(result["step_error"])
        rows.append(("step_error", f"{summary['step_error']:+.2%} of travel time at a quarter of the step"))
    printing.finish(result, path, as_json, summary, rows)


def _over_days(result: "xr.Dataset", totals: Iterable[str]) -> dict[str, dict[str, Any]]:
    return {
        name: {
            "mean": float(result["day_mean"].sel(total=name)),
            "sd": float(result["day_sd"].sel(total=name)),
            "percentiles": result["day_percentile"].sel(total=name).to_series().to_dict(),
        }
        for name in totals
        if name in result["total"]
    }
