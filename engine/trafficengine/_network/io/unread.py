"""Formats that people bring and that no built-in reads. Each is refused by name, with a way round."""

import re

from trafficengine.plugin import Source

_TO_GIS = "export its links as a Shapefile or a GeoPackage, and its matrices as OMX or CSV"
_TO_SUMO = "convert it with SUMO's netconvert, and give the .net.xml"
_WITH_GDAL = "convert it to a GeoPackage, with QGIS or ogr2ogr"
_WITH_NETWORKX = "save it with networkx.write_graphml"

# How a file begins, what it is then, and what to do.
_BY_BYTES = (
    ((b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"ccopy_reg\n", b"(dp0\n", b"(lp0\n"),
     "a Python pickle, which could run code and is never opened",
     "save the graph with osmnx.save_graphml or networkx.write_graphml"),
    ((b"\x00\x00\x27\x0a",), "a Shapefile without lines", "give the one that holds the roads"),
    ((b"SQLite format",), "a database, and no GeoPackage", _WITH_GDAL),
    ((b"PK\x03\x04", b"\x1f\x8b"), "an archive in an archive, nested beyond the limit", "unpack it"),
    ((b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"), "a 7z, RAR or Zstandard archive", "unpack it"),
    ((b"version https://git-lfs",), "a Git LFS pointer", "fetch the file itself with git lfs pull"),
    ((b"graph [", b"graph\n["), "GML, not GraphML", _WITH_NETWORKX),
    ((b"PAR1", b"ARROW1"), "Parquet or Arrow", "save a table as CSV, and roads as a GeoPackage"),
    ((b"fgb\x03",), "FlatGeobuf", _WITH_GDAL),
    ((b"RDX2", b"RDX3", b"X\n\x00\x00\x00"), "R's own format", "save it with write.csv or sf::st_write"),
    ((b"MATLAB 5", b"\x93NUMPY"), "an array of MATLAB or NumPy", "save it as CSV, with the zones as headings"),
    ((b"\x00\x01\x00\x00Standard",), "an Access database", "export its tables as CSV, or its roads as a GeoPackage"),
    ((b"NET PGM=", b"MAT PGM="), "a binary file of Cube", _TO_GIS),
    ((b"%PDF",), "a PDF", "give the data that it was made from"),
)  # fmt: skip
_BY_TEXT = (
    (r"<osmchange\b", "a list of changes to OpenStreetMap", "apply it with osmium apply-changes"),
    (r"<(!doctype )?(population|plans)\b", "MATSim's plans", "give the trips as CSV, with a row for each"),
    (r"(?s)<!doctype network|<network\b.*<(nodes|links|attributes)\b", "a MATSim network", _TO_SUMO),
    (r"<opendrive\b", "OpenDRIVE", _TO_SUMO),
    (r"<network\b[^>]*vissim", "a PTV Vissim network", _TO_SUMO),
    (r"^\$vision", "a PTV Visum network or list", _TO_GIS),
    (r"(?m)^t +(nodes|links|matrices)\b", "an Emme transaction file", _TO_GIS),
    (r"^<.*\s*(<!--[^>]*>\s*)*<(edges|nodes)\b", "SUMO's plain XML", _TO_SUMO),
    (r"<(kml|gpx|\w+:featurecollection)\b", "KML, GPX or GML", _WITH_GDAL),
    (r"\"type\"\s*:\s*\"topology\"", "TopoJSON", _WITH_GDAL),
    (r"<gexf\b|^\*vertices|^(strict )?(di)?graph\b[^\n]*\{", "GEXF, Pajek or DOT", _WITH_NETWORKX),
    (r"\"multigraph\"\s*:", "networkx's node-link JSON", _WITH_NETWORKX),
    (r"^(<!doctype html|<html)", "a web page", "download the file itself, not the page that shows it"),
)  # fmt: skip


def why_unread(file: Source) -> str | None:
    """What the file is and what to do about it, if it is of a known kind."""
    if file.is_workbook:
        return None
    opening = file.opening[:2000]
    kinds = [(what, remedy) for starts, what, remedy in _BY_BYTES if file.head.startswith(starts)]
    kinds += [(what, remedy) for pattern, what, remedy in _BY_TEXT if re.search(pattern, opening)]
    if file.head[257:262] == b"ustar":
        kinds.append(("a tar archive", "unpack it"))
    if file.filename.endswith(".gdbtable"):
        kinds.append(("an Esri file geodatabase", _WITH_GDAL))
    return "this is {}; {}".format(*kinds[0]) if kinds else None
