"""The tables of a GMNS folder, with their columns by the specification's names."""

import re
from collections import Counter, defaultdict
from typing import Any

from trafficengine.plugin import InputError, Source, Table, Tracked
from trafficengine_plugins.readers.clock import WEEK
from trafficengine_plugins.readers.headings import Headings, is_row_number

Row = dict[str, Any]  # the filled cells, and the row's `place` for messages

_TRAFFIC = "free_speed# lanes# capacity# toll# allowed_uses"
# The columns that are used. ! is required, # is a number, and = gives another name.
_COLUMNS = {
    "config": "crs long_length speed",
    "node": "node_id! x_coord# y_coord# zone_id node_type ctrl_type=control_type",
    "link": f"from_node_id!=from_node to_node_id!=to_node link_id name directed dir_flag length# {_TRAFFIC} "
    "facility_type link_type geometry geometry_id vdf_alpha#=vdf_alpha1 vdf_beta#=vdf_beta1",
    "geometry": "geometry_id! geometry",
    "lane": "link_id! lane_num# allowed_uses",
    "use_group": "use_group! uses",
    "link_tod": f"link_id! time_day timeday_id {_TRAFFIC}",
    "time_set_definitions": f"timeday_id! start_time! end_time! {' '.join(WEEK)}",
    "movement": "ib_link_id! ob_link_id! mvmt_id node_id type allowed_uses",
    "signal_timing_plan": "timing_plan_id! controller_id time_day timeday_id=time_day_id cycle_length# offset#",
    "signal_timing_phase": "timing_plan_id! timing_phase_id signal_phase_num min_green# max_green# clearance# ring "
    "barrier# position# walk_time# ped_clearance#",
    "signal_phase_mvmt": "timing_phase_id controller_id signal_phase_num mvmt_id link_id protection",
    "signal_coordination": "timing_plan_id! controller_id offset# coord_phase coord_ref_to",
}
_WITH_UNITS = ("length", "free_speed")  # a cell of these may be such as `25 mph`
# Tables and columns that cannot change the traffic of cars.
_HARMLESS_TABLES = re.compile(r".*(performance|assignment|poi|location|zones?|use_definition|controller|detector)\.csv")
_HARMLESS_COLUMNS = re.compile(
    r"(.*[ _.])?(id|name|notes?|comments?|remarks?|description|geometry\w*|facility|width|num)|z_coord"
    r"|((link|node|facility)_)?type"
    r"|is_boundary|parking|jurisdiction|version_number|currency|short_length"
    r"|[lr]_barrier|uses|barrier|position|ring|mvmt_(code|txt_id)"
)
_NOTHING = ("", "null", "nan", "na", "none", "<na>")


class Folder:
    def __init__(self, links: Source) -> None:
        self.source, self.prefix = links, links.filename.rpartition("link")[0]
        self.others = {file.filename: file for file in links.beside("*.csv") if file.filename != links.filename}
        self.unused: dict[str, Counter[str]] = defaultdict(Counter)  # by table: unknown columns, and values of no use
        self._read: dict[str, tuple[Source, list[Tracked]]] = {}

    def file(self, name: str) -> Source | None:
        """The table beside link.csv, with the same prefix if that has one. It then counts as used."""
        found = (self.others.pop(f"{self.prefix}{name}{plural}.csv", None) for plural in ("", "s"))
        return self.source if name == "link" else next(filter(None, found), None)

    def rows(self, name: str) -> list[Row]:
        if not (file := self.file(name)):
            return []
        table, stated = file.table(), [entry.split("=") for entry in _COLUMNS[name].split()]
        headings = Headings({first.rstrip("!#"): others for first, *others in stated})
        required, numbers = ([first[:-1] for first, *_ in stated if first.endswith(mark)] for mark in "!#")
        for index, header in table.headers():
            columns = [headings.column(heading) for heading in header]
            if any(columns) and set(required) <= set(columns):
                rows = self._below(name, table, index, columns, required, numbers)
                self._read[name] = file, rows
                return list(rows)
        if not required or not table.rows:
            return []
        raise InputError(f"{file.name}: no header row with the columns {', '.join(required)}; add one")

    def _below(
        self, name: str, table: Table, index: int, columns: list[str | None], required: list[str], numbers: list[str]
    ) -> list[Tracked]:
        rows, problems, header, read = [], [], table.rows[index][1], {"place"}
        others = {
            k: heading
            for k, heading in enumerate(header)
            if not (columns[k] and columns.index(columns[k]) == k) and not is_row_number(heading)
        }
        for line, cells in table.below(index):
            row: Row = {"place": f"{table.name}: line {line}"}
            for column, cell in zip(columns, cells, strict=True):
                if column and (cell.lower() not in _NOTHING or (column, cell.lower()) == ("allowed_uses", "none")):
                    row.setdefault(column, cell)
            problems += [f"{row['place']}: {column} is empty; fill it in" for column in required if column not in row]
            for column in row.keys() & numbers:
                try:
                    row[column] = table.number(row[column])
                except InputError as error:
                    if column not in _WITH_UNITS or not (row[column][0].isdigit() and row[column][-1].isalpha()):
                        problems.append(f"{row['place']}: {column}: {error}")
            for k, heading in others.items():
                if cells[k] and cells[k].lower() not in (*_NOTHING, "0", "0.0"):
                    self.unused[name][heading] += 1
            rows.append(Tracked(row, read))
        if problems:
            raise InputError(*problems)
        return rows

    def name_the_rest(self) -> None:
        tables = {name: 0 for name in self.others if name.startswith(self.prefix)}
        self.source.unread("companion tables", tables, harmless=_HARMLESS_TABLES)
        for name, (file, rows) in self._read.items():
            file.unread("columns", self.unused[name] + Tracked.unread(rows), harmless=_HARMLESS_COLUMNS)
