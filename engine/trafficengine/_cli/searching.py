"""What the commands that search share."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from trafficengine._cli import printing
from trafficengine._cli.options import NetworkArgument
from trafficengine._core.errors import InputError
from trafficengine._core.writing import SCENARIO, claim, replacing
from trafficengine._results.files import save

if TYPE_CHECKING:
    import xarray as xr

scenario_option = click.option("--save-scenario", metavar="FILE.toml", help="Write the answer as a scenario for `run`.")
tuning_option = click.option(
    "--tune", "tuning", multiple=True, metavar="NAME=VALUE", help="Change a setting of the search. Repeats.",
    callback=lambda _context, _option, stated: pairs("tune", stated, "NAME=VALUE"),
)  # fmt: skip


def pairs(option: str, stated: tuple[str, ...], form: str = "ROLE=VALUE, such as speed=...") -> dict[str, str]:
    if wrong := [pair for pair in stated if "=" not in pair]:
        raise InputError(f"--{option} {wrong[0]}: write it as {form}")
    return {name.strip().lower(): value for name, _, value in (pair.partition("=") for pair in stated)}


def given(options: dict[str, Any]) -> dict[str, Any]:
    """The defaults are the Python API's."""
    return {name: value for name, value in options.items() if value is not None}


def search(
    method: str, /, network: NetworkArgument, output: str | None, save_scenario: str | None = None, **options: Any
) -> tuple["xr.Dataset", Path]:
    """Call a method of the Model under a progress bar, and save what it finds."""
    path = network.output(output)
    if save_scenario:
        claim(save_scenario, SCENARIO)
    with printing.progress_bar() as progress:
        model = network.model()
        result = getattr(model, method)(**given(options), progress=progress)
    save(result, path)
    if save_scenario:
        write_scenario(model.scenario(result), save_scenario)
    return result, path


def write_scenario(settings: dict[str, Any], path: str) -> None:
    import tomli_w

    with replacing(path) as partial:
        partial.write_text(tomli_w.dumps(settings), "utf-8")
