"""The cases' outcomes as one Dataset."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from trafficengine._api.sweep.case import Outcome
from trafficengine._api.sweep.design import LABEL, Design, as_text
from trafficengine._network.keys import NODES, ROADS
from trafficengine._results.dataset import names

_SHOWN = 10  # failures and warnings of single cases, in the sweep's own warnings
_UNITS = dict.fromkeys(("duration", "start", "dt", "save_every"), "s") | {"cell_length": "m"}  # of a bare number
_UNITS |= {name: key.rule.units for name, key in (NODES | ROADS).items() if key.rule.units != "1"}


def gather(design: Design, keys: Mapping[str, str], outcomes: Sequence[Outcome], base: Mapping[str, Any]) -> xr.Dataset:
    """`keys` gives the setting that each parameter changes. `base` is the header of the unchanged scenario."""
    runs = {index: outcome for index, outcome in enumerate(outcomes) if not isinstance(outcome, str)}
    stacked, warnings = _stacked(runs, len(outcomes))
    errors = [outcome if isinstance(outcome, str) else "" for outcome in outcomes]
    own = {kind: [_beyond(base, outcome, kind) for outcome in outcomes] for kind in ("notes", "warnings")}
    steps = [runs[index].attrs["dt"] if index in runs else np.nan for index in range(len(outcomes))]
    stacked = stacked.assign(
        time_step=(LABEL, steps, {"units": "s", "long_name": "the case's time step"}),
        error=(LABEL, names(errors), {"long_name": "why the case failed; empty if it did not"}),
        case_notes=(LABEL, names(own["notes"]), {"long_name": "what was assumed for this case alone"}),
        case_warnings=(LABEL, names(own["warnings"]), {"long_name": "the warnings of this case alone"}),
    )
    warnings += _by_case(design, errors, "failed", "error")
    warnings += _by_case(design, own["warnings"], "warns", "case_warnings")
    if np.nanmin(steps) < np.nanmax(steps) and "dt" not in keys.values():
        warnings.append("The cases chose different time steps, which adds to their differences; state `dt`.")

    coordinates = {
        _netcdf_name(parameter): _coordinate(values, parameter, keys[parameter])
        for parameter, values in design.columns.items()
    }
    return _arranged(stacked, design, coordinates).assign_attrs(
        base,
        Conventions="CF-1.11",
        parameters=json.dumps(list(coordinates), ensure_ascii=False),
        warnings=json.dumps([*json.loads(base["warnings"]), *warnings], ensure_ascii=False),
    )


def describe(case: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={as_text(value)}" for key, value in case.items()) or "with nothing changed"


def _stacked(runs: Mapping[int, xr.Dataset], count: int) -> tuple[xr.Dataset, list[str]]:
    """Along `case`, with NaN where a case lacks a variable, a time or a class."""
    stacked, warnings = xr.Dataset(coords={LABEL: range(count)}), []
    for name in dict.fromkeys(name for run in runs.values() for name in run.data_vars):
        parts = {index: run[name] for index, run in runs.items() if name in run}
        try:
            joined = xr.concat(list(parts.values()), LABEL, coords="different", compat="equals", join="outer")
            stacked = stacked.merge(joined.assign_coords({LABEL: list(parts)}), join="outer", compat="no_conflicts")
        except ValueError:
            warnings.append(f"Left out {name!r}, whose shape differs between cases; state `dt` and `cell_length`.")
        else:
            stacked[name].attrs = {key: value for key, value in joined.attrs.items() if key not in ("mesh", "location")}
    return stacked.drop_vars(LABEL).drop_attrs(deep=False), warnings


def _arranged(stacked: xr.Dataset, design: Design, coordinates: Mapping[str, tuple[Any, Any]]) -> xr.Dataset:
    if design.labels is not None:
        on_cases = {name: (LABEL, *coordinate) for name, coordinate in coordinates.items()}
        return stacked.assign_coords({LABEL: _values(design.labels), **on_cases})
    shape = [len(values) for values in design.columns.values()]
    index = xr.DataArray(np.arange(stacked.sizes[LABEL]).reshape(shape), dims=list(coordinates))
    return stacked.isel({LABEL: index}).assign_coords({name: (name, *each) for name, each in coordinates.items()})


def _netcdf_name(parameter: str) -> str:
    return re.sub(r"[/\x00-\x1f\x7f]", "_", parameter.strip().replace('"', "").replace("'", ""))


def _values(values: Sequence[Any]) -> Any:
    """Numbers if they all are, and else text."""
    if all(value is None or type(value) in (int, float) for value in values):
        return np.array([np.nan if value is None else value for value in values])
    return names(map(as_text, values))


def _coordinate(values: Sequence[Any], parameter: str, key: str) -> tuple[Any, dict[str, str]]:
    data = _values(values)
    units = _UNITS.get(key)
    return data, {"long_name": parameter} | ({"units": units} if units and data.dtype != object else {})


def _beyond(base: Mapping[str, Any], outcome: Outcome, kind: str) -> str:
    """A case's notes or warnings, a line each, without those of the unchanged scenario."""
    if isinstance(outcome, str):
        return ""
    common = json.loads(base[kind])
    return "\n".join(line for line in json.loads(outcome.attrs[kind]) if line not in common)


def _by_case(design: Design, texts: Iterable[str], verb: str, variable: str) -> list[str]:
    lines = [
        f"The case {describe(case)} {verb}: {'; '.join(text.splitlines())}"
        for case, text in zip(design.cases, texts, strict=True)
        if text
    ]
    more = len(lines) - _SHOWN
    return lines[:_SHOWN] + [f"... and {more:,} more; see the variable `{variable}`."] * (more > 0)
