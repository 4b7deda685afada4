"""The commands `departures` and `equilibrium`."""

from typing import TYPE_CHECKING, Any

import click

from trafficengine._cli import printing
from trafficengine._cli.options import NetworkArgument, computes
from trafficengine._cli.searching import scenario_option, search

if TYPE_CHECKING:
    import xarray as xr

_SHOWN_GROUPS = 12
_intervals = click.option("--intervals", type=int, help="Choices are constant over this many intervals of the run.")


@click.command()
@computes
@click.option("--method", type=click.Choice(["exact", "adjoint"]), help="[default: exact where it applies]")
@_intervals
@click.option("--evaluations", type=int, help="The most gradients that the adjoint method may take. [default: 600]")
@scenario_option
def departures(network: NetworkArgument, **options: Any) -> None:
    """The departure times and paths that cost the groups least in all."""
    _study("departures", network, **options)


@click.command()
@computes
@_intervals
@click.option("--gap", type=float, help="Stop at this relative gap. [default: 0.005]")
@click.option("--iterations", type=int, help="The most simulations to take. [default: 200]")
@click.option("--compare", is_flag=True, help="Find the system optimum's total cost too.")
@scenario_option
def equilibrium(network: NetworkArgument, **options: Any) -> None:
    """The paths and departure times that no driver alone can improve on."""
    _study("equilibrium", network, **options)


def _study(kind: str, network: NetworkArgument, as_json: bool, **options: Any) -> None:
    result, path = search(kind, network, **options)
    scalars = ("total_cost", "toll_cost", "optimum_cost", "relative_gap", "converged")
    summary = {name: result[name].item() for name in scalars if name in result}
    summary |= {f"{name}s": result.sizes[name] for name in ("iteration", "evaluation") if name in result.sizes}
    columns, groups = _by_group(result), result["group"].values.tolist()
    blank = [""] * (len(columns) - 1)
    rows = [(*row, *blank) for row in summary.items()]
    if len(groups) <= _SHOWN_GROUPS:
        rows += [("", "", *blank), ("group", *columns), *zip(groups, *columns.values(), strict=True)]
    summary |= {name: dict(zip(groups, column, strict=True)) for name, column in columns.items()}
    if "gap_history" in result:
        summary["gap_history"] = result["gap_history"].values.tolist()
    printing.finish(result, path, as_json, summary, rows)


def _by_group(result: "xr.Dataset") -> dict[str, list[float]]:
    columns = {name: result[name].values.tolist() for name in ("cost", "marginal_cost") if name in result}
    rate, time, half = result["departure_rate"], result["departure_time"], result["departure_span"] / 2
    leaving = rate > 1e-3 * rate.max("departure_time")
    columns["first_departure"] = (time - half).where(leaving).min("departure_time").values.tolist()
    columns["last_departure"] = (time + half).where(leaving).max("departure_time").values.tolist()
    return columns
