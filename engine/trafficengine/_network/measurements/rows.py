"""One file's readings as rows, in the tidy table's units."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from trafficengine._core.errors import InputError, suggest
from trafficengine._network.measurements.cells import Cells
from trafficengine._network.measurements.columns import COUNT, Options, words
from trafficengine._network.measurements.layouts import PLACES, READINGS, SITE, LongTable, long_tables
from trafficengine._network.measurements.readings import listed
from trafficengine._network.measurements.row_times import RowTimes
from trafficengine._network.measurements.sites import kind_of_vehicle
from trafficengine._network.measurements.xml_counts import as_table
from trafficengine.plugin import Source
from trafficengine.plugin._table import TITLE_ROWS, Table

_READING = ["detector", "day", "seconds"]
MIX = "mix_"  # before the name of a class: the column of its flows


class NoReadings(InputError):
    """The file has no layout that is known."""


def read_rows(source: Source, options: Options) -> pd.DataFrame:
    """Of each sheet that holds readings. `flow` is a rate or, if its unit is a count, the vehicles in a period."""
    if source.opening.startswith("<"):
        source, options = as_table(source, NoReadings), Options(period=options.period)
    tables = source.tables()
    report = _pems_report(tables)
    if "start_date" in report:
        options = replace(options, dates="month-first")
    if not (longs := long_tables(tables, options)):
        rows = next(iter(tables.values())).rows[:TITLE_ROWS]
        header = max((cells for _, cells in rows), key=lambda cells: sum(map(bool, cells)), default=[])
        raise NoReadings(
            f"{source.name}: no row has headings for a detector, road or time, and for a flow or speed"
            + (f"; the likeliest has {listed(repr(cell[:30]) for cell in header)}" if header else "")
            + ". Name them detector, time, flow_veh_h and speed_km_h, or give --column flow=HEADING and so on. "
            "If each column is a detector, give the unit of them all, as in --unit flow=count"
        )
    others = {name: len(table.rows) for name, table in tables.items() if name not in longs and not _is_report(table)}
    source.unread("sheets", others)
    stem = Path(source.name).name.removesuffix(".gz").rsplit(".", 1)[0]
    return pd.concat(
        _rows(source, long, name if len(longs) > 1 else stem, options, report) for name, long in longs.items()
    )


def _is_report(table: Table) -> bool:
    return bool(table.rows) and words(table.rows[0][1][0]) == "report_description"


def _pems_report(tables: Mapping[str, Table]) -> dict[str, str]:
    """The parameters on the last sheet of an export from Caltrans' PeMS, which alone has the date and direction."""
    sheets = filter(_is_report, tables.values())
    pairs = ([cell for cell in cells if cell] for table in sheets for _, cells in table.rows)
    return {words(pair[0]): pair[1] for pair in pairs if len(pair) == 2}


def _rows(source: Source, long: LongTable, title: str, options: Options, report: Mapping[str, str]) -> pd.DataFrame:
    """`title` names the detector of a sheet that names none."""
    cells, unit = Cells(long), long.column("flow").unit if "flow" in long else "veh/h"
    _check_named(cells, options)
    falling = options.reverse or report.get("segment_name", "").endswith(("-S", "-W"))
    rows = pd.DataFrame(
        {
            "file": long.table.name,
            "line": cells.lines,
            "detector": _detectors(cells, title),
            "road": cells.names("road"),
            "position": cells.numbers("position", scaled=True) / (-1000 if falling else 1000),
            **RowTimes(cells, options, source.note).columns(report.get("start_date")),
            "flow": cells.numbers("flow", scaled=unit not in (COUNT, "")),
            "flow_unit": unit,
            "speed": cells.numbers("speed", scaled=True),
            "lanes": cells.numbers("lanes"),
            "observed": cells.numbers("observed"),
            **{role: cells.names(role) for role in (*SITE, "label", "class")},
        }
    )
    if words(options.columns.get("lon", "lon")) == words(options.columns.get("lat", "lat")):
        rows["point"], rows["lon"], rows["lat"] = rows.lon, "", ""
    rows["junction"] = cells.names("detector")
    is_named = _tell_apart(rows, named=any(role in long for role in PLACES))
    _check_used(source, cells)
    cells.problems.raise_if_any()
    if not is_named:
        _check_unnamed(source, long, rows)
    if "position" in long and (falling or long.column("position").implied):
        source.note(
            f"Traffic drives toward {'lower' if falling else 'higher'} positions."
            + " If not, give --reverse." * (not report and not falling)
        )
    if "class" in long.series[0].stated:
        headings = listed(series.columns["flow"].heading for series in long.series)
        source.note(f"The classes are summed: {headings}. For one alone, give --column flow=HEADING.")
        return _all_classes(rows, rows.line)
    if rows.drop_duplicates([*_READING, "class"]).duplicated(_READING).any():
        if others := [name for name in rows["class"].unique() if kind_of_vehicle(name) == ""]:
            source.note(f"Left out, as no class of motor vehicle: the rows of {listed(map(repr, others))}.")
        rows = rows[~rows["class"].isin(others)].drop_duplicates([*_READING, "class", "flow"])
        source.note(f"The classes are summed: {listed(rows['class'].unique())}.")
        return _all_classes(rows, rows.groupby(_READING, dropna=False, sort=False).ngroup())
    return rows


def _tell_apart(rows: pd.DataFrame, named: bool) -> bool:
    """Where rows share a name and a time, what differs in their sites joins the name. Says if the rows are named."""
    roles = ["next_road", "direction", "turn"] if named else list(SITE)
    if "next_road" in roles and rows.next_road.ne("").any():
        roles.insert(0, "road")
    if rows.drop_duplicates([*_READING, *roles]).duplicated(_READING).any():
        own = (rows.groupby("detector")[roles].transform("nunique") > 1) if named else True
        parts = rows[roles].where(own, "") if named else rows[[*roles, "label"]]
        names = zip(rows.detector if named else [""] * len(rows), *(parts[role] for role in parts), strict=True)
        rows["detector"] = [" ".join(filter(None, each)) for each in names]
        return True
    return named


def _detectors(cells: Cells, title: str) -> list[str]:
    """By the row's own name, and then its column's."""
    labels = cells.names("label")
    if not (role := next((role for role in PLACES if role in cells.long), None)):
        return [label or title for label in labels]
    names = cells.names(role)
    cells.require(names, "the row names no detector; fill it in, or delete the row")
    return [f"{name} {label}" if label else name for name, label in zip(names, labels, strict=True)]


def _all_classes(rows: pd.DataFrame, reading: pd.Series) -> pd.DataFrame:
    """A reading's flows are summed, unless one is missing. Its speed is the mean over its vehicles."""
    timed = rows.flow.where(rows.speed > 0)
    flows = rows.flow.where(rows.flow >= 0)
    flow = flows.groupby(reading).sum().mask(flows.isna().groupby(reading).any())
    speed = (timed * rows.speed).groupby(reading).sum() / timed.groupby(reading).sum()
    mix = flows.groupby([reading, rows["class"]]).sum().unstack().add_prefix(MIX)
    columns = {"flow": flow, "speed": speed, **mix}
    return rows[~reading.duplicated()].assign(**{name: values.to_numpy() for name, values in columns.items()})


def _check_named(cells: Cells, options: Options) -> None:
    header = cells.long.header
    for role, heading in options.columns.items():
        if words(heading) not in map(words, header) and role not in READINGS:  # those may be in files of their own
            cells.problems.add("", f"there is no column {heading!r} for the {role}; {suggest(heading, header)}")


def _check_used(source: Source, cells: Cells) -> None:
    """Says which units were assumed, and names all that nothing took from the table."""
    long, implied = cells.long, dict[str, list[str]]()
    folded = [words(heading) for heading in long.header]
    for column in long.used_columns():
        if folded.count(words(column.heading)) > 1 and column not in map(long.series[0].columns.get, (*SITE, "class")):
            cells.problems.add("", f"two columns are headed {column.heading!r}; rename or delete one")
        if column.implied:
            implied.setdefault(column.unit, []).append(repr(column.heading))
    for unit, headings in implied.items():
        subject = f"column {headings[0]} is" if len(headings) == 1 else f"columns {listed(headings, 6)} are"
        meaning = "the vehicles in each period" if unit == COUNT else unit
        source.note(f"The {subject} read as {meaning}; --unit changes that.")
    source.unread("columns", long.unused_columns(), harmless=True)
    source.unread("rows", long.other_rows, harmless=True)


def _check_unnamed(source: Source, long: LongTable, rows: pd.DataFrame) -> None:
    """With no column of names, each time can come but once."""
    repeated = rows.duplicated(["detector", "day", "seconds"], keep=False)
    if repeated.mean() > 0.5 and np.any(rows[repeated].groupby(["detector", "day"])[list(READINGS)].nunique() > 1):
        raise InputError(
            f"{long.table.name}: several rows have each time, and no heading is known as a detector's; "
            f"give --column detector=HEADING, with one of {listed(map(repr, filter(None, long.header)))}"
        )
    if "label" not in long:
        source.note(f"No column names a detector, so all rows are of one, {rows.detector.iloc[0]!r}.")
