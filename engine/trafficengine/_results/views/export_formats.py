"""Writes tables as CSV, Excel, GeoJSON, GeoPackage, OMX and SUMO's `tazRelation`."""

import csv
import json
import math
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree as xml

import numpy as np
import pandas as pd

from trafficengine._core.errors import InputError
from trafficengine._network.io.crs import LON_LAT
from trafficengine._results.views.geometry import transformed
from trafficengine._solver.discretize.arrays import Floats

Columns = dict[str, np.ndarray]
NEEDS = {".xlsx": "openpyxl", ".gpkg": "pyogrio", ".omx": "h5py"}
_FORMULA = re.compile(r"\s*[-=+@＝＋－＠]|[\t\r\n]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_MOST_ROWS = 2**20 - 1  # of a worksheet, below its headings
_MOST_ZONES = 11_585  # a matrix of 1 GiB
_WIDEST = 40  # letters


class Table(NamedTuple):
    name: str
    blocks: Iterable[Columns]  # of rows. Only a table over time has several, which are made as they are written
    # By row of its one block: a line [point, 2], a point [2], or None.
    shapes: Callable[[], Sequence[Floats | None]] | None = None

    @property
    def columns(self) -> Columns:
        return next(iter(self.blocks))


def require_library(output: object, suffix: str) -> None:
    try:
        import_module(NEEDS.get(suffix, "csv"))
    except ImportError:
        raise InputError(f'{output}: to write {suffix}, run: pip install "trafficengine[formats]"') from None


def _rows(columns: Columns) -> Iterator[list[Any]]:
    """Numbers have 10 digits, and are None where they are not finite."""

    def plain(value: Any) -> Any:
        return (float(f"{value:.10g}") if math.isfinite(value) else None) if isinstance(value, float) else value

    for row in zip(*(values.tolist() for values in columns.values()), strict=True):
        yield [plain(value) for value in row]


def _with_headings(table: Table) -> Iterator[list[Any]]:
    for index, columns in enumerate(table.blocks):
        if not index:
            yield list(columns)
        yield from _rows(columns)


def write_csv(path: Path, table: Table) -> None:
    """Text is quoted, and starts with an apostrophe where a spreadsheet would run it as a formula."""
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        for row in _with_headings(table):
            writer.writerow(f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row)


def write_workbook(path: Path, tables: Iterable[Table]) -> None:
    """A sheet for each table. Text is stored as text, whatever it looks like."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheets: dict[str, list[list[Any]]] = {}
    for table in tables:
        rows = sheets.setdefault(table.name, [])
        for row in _with_headings(table):
            if len(rows) > _MOST_ROWS:
                raise InputError(f"the table `{table.name}` has more rows than a worksheet can; write it to .csv")
            rows.append(row)

    def cell(sheet: Any, value: Any, heading: bool) -> Any:
        made = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", value) if isinstance(value, str) else value)
        if isinstance(value, str):
            made.data_type, made.quotePrefix = "s", bool(_FORMULA.match(value))
        elif isinstance(value, float) and not value.is_integer():
            made.number_format = "#,##0.00" if abs(value) >= 0.01 else "General"
        if heading:
            made.font = Font(bold=True)
        return made

    book = Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for index, column in enumerate(zip(*rows[:200], strict=True), 1):
            width = max(len(value) for value in column if isinstance(value, str))
            sheet.column_dimensions[get_column_letter(index)].width = min(max(width, 8), _WIDEST) + 4
        sheet.freeze_panes, sheet.auto_filter.ref = "A2", f"A1:{get_column_letter(len(rows[0]))}{len(rows)}"
        for index, row in enumerate(rows):
            sheet.append([cell(sheet, value, not index) for value in row])
    book.save(path)


def write_geojson(path: Path, table: Table, crs: str | None) -> None:
    """In longitude and latitude, if the network has a coordinate system."""
    assert table.shapes
    columns, shapes = table.columns, table.shapes()
    points = np.concatenate([np.empty((0, 2)), *(shape.reshape(-1, 2) for shape in shapes if shape is not None)])
    moved = iter(transformed(points, crs, LON_LAT).round(7).tolist())

    def geometry(shape: Floats | None) -> dict[str, Any] | None:
        if shape is None or shape.ndim == 1:
            return None if shape is None else {"type": "Point", "coordinates": next(moved)}
        return {"type": "LineString", "coordinates": [next(moved) for _ in shape]}

    features = (
        {"type": "Feature", "properties": dict(zip(columns, row, strict=True)), "geometry": geometry(shape)}
        for row, shape in zip(_rows(columns), shapes, strict=True)
    )
    text = ",\n".join(json.dumps(feature, ensure_ascii=False) for feature in features)
    path.write_text(f'{{"type": "FeatureCollection", "features": [\n{text}\n]}}\n', "utf-8")


def write_geopackage(path: Path, tables: Iterable[Table], crs: str | None) -> None:
    """A layer for each table, in the network's own coordinates."""
    import shapely
    from pyogrio.raw import write

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        made = Path(folder) / "tables.gpkg"  # GDAL adds layers only to a file of its own making
        for table in tables:
            columns, shapes = table.columns, table.shapes() if table.shapes else None
            kind = "Point" if any(shape is not None and shape.ndim == 1 for shape in shapes or ()) else "LineString"
            drawn = [None if shape is None else getattr(shapely, kind)(shape) for shape in shapes or ()]
            write(
                str(made),
                None if shapes is None else shapely.to_wkb(np.array(drawn, object)),
                [
                    np.where(np.isinf(each), np.nan, each) if each.dtype.kind == "f" else each
                    for each in columns.values()
                ],
                list(columns),
                layer=table.name,
                driver="GPKG",
                geometry_type=None if shapes is None else kind,
                crs=crs,
            )
        shutil.copyfile(made, path)


def write_omx(path: Path, tables: Sequence[Table]) -> None:
    """A square matrix for each figure, over all periods and classes. A pair with no trips has no time or distance."""
    import h5py

    frames = [pd.DataFrame(table.columns) for table in tables]
    zones = sorted({zone for frame in frames for end in ("origin", "destination") for zone in frame[end]})
    numbered = all(re.fullmatch(r"0|[1-9][0-9]{0,8}", zone) for zone in zones)
    zones = sorted(zones, key=int) if numbered else zones
    if not 0 < len(zones) <= _MOST_ZONES:
        raise InputError(f"the trips have {len(zones):,} zones, and a matrix takes 1 to {_MOST_ZONES:,}; write .csv")
    matrices = {}
    for frame in frames:
        pairs = tuple(pd.Index(zones).get_indexer(frame[end]) for end in ("origin", "destination"))
        matrices["trips"] = np.zeros((len(zones),) * 2)
        np.add.at(matrices["trips"], pairs, frame["trips"])
        for name in frame.columns.intersection(["time_s", "distance_m"]):
            matrices[name] = np.full((len(zones),) * 2, np.nan)
            matrices[name][pairs] = frame[name]
    with h5py.File(path, "w") as file:
        file.attrs["OMX_VERSION"], file.attrs["SHAPE"] = np.bytes_("0.2"), np.array([len(zones)] * 2, np.int32)
        for name, matrix in matrices.items():
            stored = file.create_dataset(f"data/{name}", data=matrix, compression="gzip", compression_opts=1)
            stored.attrs["CLASS"] = np.bytes_("CARRAY")  # PyTables lists no other array as a matrix
        file["lookup/zone"] = (
            np.array([*map(int, zones)], np.int32) if numbered else np.array([*map(str.encode, zones)])
        )


def write_taz_relations(path: Path, table: Table) -> None:
    """An interval for each period and class. SUMO takes its id for the vehicles' type."""
    root, frame = xml.Element("data"), pd.DataFrame(table.columns)
    classes = frame["class"].unique()
    for (start, end), period in frame.groupby(["start", "end"], sort=False):
        for name in classes:
            kind = name if len(classes) > 1 else "DEFAULT_VEHTYPE"
            interval = xml.SubElement(root, "interval", id=kind, begin=f"{start:.10g}", end=f"{end:.10g}")
            for origin, to, trips in period.loc[period["class"] == name, ["origin", "destination", "trips"]].values:
                xml.SubElement(interval, "tazRelation", {"from": origin, "to": to, "count": f"{trips:.10g}"})
    xml.indent(root)
    path.write_bytes(xml.tostring(root, "utf-8", xml_declaration=True) + b"\n")
