"""An earlier result as a network: it holds the scenario that made it."""

from typing import Any

from trafficengine.plugin import Draft, InputError, Reader, Source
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
            continues = "It continues an earlier run" in str(getattr(result, "notes", ""))
            changes = _changes_of_point(result.variables.get("point_changes"))
    except (OSError, RuntimeError) as error:
        raise InputError(f"{source.name}: cannot be read as NetCDF ({error}); is it whole?") from None
    draft = geojson.draft_of(source.holding(scenario).json(), source)
    if continues and "ran_with" not in draft.settings:
        source.warn(
            "This result continued another run, but is too old to hold the state that it started from, so the network "
            "starts empty. Continue the earlier run again."
        )
    if changes:
        _change(draft, source.holding(changes).json(), source)
    return draft


def _changes_of_point(variable: Any) -> bytes:
    """Those of the one point that was chosen from a front."""
    if variable is None or "point" in variable.dimensions or variable.size > MAX_BYTES:
        return b""
    variable.set_auto_chartostring(False)
    text = variable[...]
    return text.encode() if isinstance(text, str) else text.tobytes().rstrip(b"\0")


def _change(draft: Draft, rows: Any, source: Source) -> None:
    roads = {road.get("road"): road for road in draft.roads}
    tables: dict[str, Any] = {"graph": {"": draft.settings}, "nodes": draft.nodes, "roads": roads}
    try:
        for table, name, key, value in rows:
            tables[table][name].pop(key, None)
            tables[table][name].update({} if value is None else {key: value})
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{source.name}: its `point_changes` do not fit its scenario; save the point again") from None


READER = Reader("result", lambda opening: opening.startswith("\ufffdhdf\r\n"), _read)
