"""The tables of a GMNS folder, with their columns by the specification's names."""

from typing import Any

from trafficengine.plugin import InputError, Source, Table
from trafficengine_plugins.readers.clock import WEEK
from trafficengine_plugins.readers.headings import Headings, listed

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
    "barrier# position#",
    "signal_phase_mvmt": "timing_phase_id controller_id signal_phase_num mvmt_id protection",
    "signal_coordination": "timing_plan_id! controller_id offset#",
}
_WITH_UNITS = ("length", "free_speed")  # a cell of these may be such as `25 mph`
# Columns that would change the traffic, but are not used.
_MISSED = Headings({name: [] for name in ("grade", "penalty", "capacity", "ctrl_type", "pct_grade", "turn_penalty")})
_NOTHING = ("", "null", "nan", "na", "none", "<na>")


class Folder:
    def __init__(self, links: Source) -> None:
        self.source, self.prefix = links, links.filename.rpartition("link")[0]
        self.others = {file.filename: file for file in links.beside("*.csv") if file.filename != links.filename}
        self.unused: dict[str, None] = {}  # columns and values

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
                return self._below(table, index, columns, required, numbers)
        if not required or not table.rows:
            return []
        raise InputError(f"{file.name}: no header row with the columns {', '.join(required)}; add one")

    def _below(
        self, table: Table, index: int, columns: list[str | None], required: list[str], numbers: list[str]
    ) -> list[Row]:
        rows, problems, header = [], [], table.rows[index][1]
        missed = [k for k, heading in enumerate(header) if not columns[k] and _MISSED.column(heading)]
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
            for k in missed:
                if cells[k].lower() not in (*_NOTHING, "0", "0.0"):
                    self.unused[f"{header[k]} of {table.name.rpartition('/')[2]}"] = None
            rows.append(row)
        if problems:
            raise InputError(*problems)
        return rows

    def note_the_rest(self) -> None:
        tables = [name for name in self.others if name.startswith(self.prefix)]
        if tables:
            self.source.note(f"Not used: the tables {listed(tables, 30)}.")
        if self.unused:
            self.source.note(f"Not used: {listed(self.unused)}.")
