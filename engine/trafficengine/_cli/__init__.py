"""The command line: a thin shell over the Python API. Commands import what they need when they run."""

import atexit
import gc
import io
import os
import sys
from functools import partial
from typing import Any

import click

from trafficengine._cli import assignment, convert, inspect, measured, simulate, studies, sweep, views
from trafficengine._cli.interrupts import as_ctrl_c
from trafficengine._cli.options import with_read_options
from trafficengine._cli.printing import say
from trafficengine._core.errors import InputError, PluginError
from trafficengine._core.guard import guarded


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        name, command, rest = super().resolve_command(ctx, args)
        return name, command and with_read_options(command, rest), rest

    def main(self, *args: Any, **kwargs: Any) -> Any:
        """A letter that the terminal's code page lacks is printed as its escape."""
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
                stream.reconfigure(errors="backslashreplace")
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        """Errors that the user can mend come as a message and an exit status, with no traceback."""
        try:
            with as_ctrl_c(), guarded(partial(say, err=True)):
                return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (InputError, PluginError, OSError, MemoryError) as error:
            if os.environ.get("TRAFFICENGINE_DEBUG"):
                raise
            for line in (str(error) or type(error).__name__).splitlines():
                click.echo(line if line.startswith(" ") else f"Error: {line}", err=True)
            sys.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="trafficengine")
def main() -> None:
    """Simulate traffic on a road network, and find exactly how any outcome changes with any control."""
    atexit.register(gc.freeze)  # or the interpreter searches all of numba and xarray for garbage on its way out


for _command in (
    simulate.run,
    studies.gradient,
    studies.optimize,
    studies.control,
    studies.pareto,
    assignment.departures,
    assignment.equilibrium,
    measured.calibrate,
    measured.compare,
    sweep.sweep,
    views.plot,
    views.report,
    views.export,
    inspect.check,
    convert.convert,
    inspect.plugins,
    inspect.examples,
):
    main.add_command(_command)
