"""An earlier result as a network: it holds the scenario that made it."""

from trafficengine.plugin import InputError, Reader, Source
from trafficengine_plugins.readers import geojson

MAX_BYTES = 2**30


def _read(source: Source) -> object:
    import netCDF4

    try:
        with netCDF4.Dataset(source.path or "result", memory=None if source.path else source.data()) as result:
            variable = result.variables.get("scenario")
            if variable is None or variable.dtype not in ("u1", "i1", "S1"):
                raise InputError(f"{source.name}: this NetCDF file is not a result with a scenario; give a network")
            if variable.size > MAX_BYTES:
                raise InputError(f"{source.name}: its scenario is over the limit of {MAX_BYTES // 2**20} MiB")
            variable.set_auto_maskandscale(False)
            variable.set_auto_chartostring(False)
            scenario = variable[...].tobytes()
    except (OSError, RuntimeError) as error:
        raise InputError(f"{source.name}: cannot be read as NetCDF ({error}); is it whole?") from None
    return geojson.READER.read(source.holding(scenario))


READER = Reader("result", lambda opening: opening.startswith("\ufffdhdf\r\n"), _read)
