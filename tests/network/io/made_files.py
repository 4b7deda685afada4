"""Small input files for the tests of reading."""

import io
import json
from pathlib import Path

import networkx as nx

from trafficengine import load

AWKWARD = Path(__file__).parent / "awkward"
TNTP_NET = """<NUMBER OF ZONES> 2
<NUMBER OF NODES> 4
<FIRST THRU NODE> 3
<NUMBER OF LINKS> 4
<ORIGINAL HEADER>~ Tail Head Capacity (veh/h) Length (mi) Free Flow Time (min) B Power
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\t;
\t1\t3\t999999\t0\t0\t0.15\t4\t;
\t3\t4\t5000\t2\t3\t0.25\t2\t;
\t3\t4\t900\t0.1\t1.5\t0.15\t4\t;
\t4\t2\t1500\t1\t1\t0.15\t4\t;
"""
TNTP_TRIPS = """<NUMBER OF ZONES> 2
<TOTAL OD FLOW> 615.5
<END OF METADATA>
Origin 1
  1 : 10.0;  2 : 600.5;
Origin 2
  1 : 5;  2 : 0.0;
"""
TNTP = {"town_net.tntp": TNTP_NET, "town_trips.tntp": TNTP_TRIPS}
GMNS = {
    "config.csv": "dataset_name,long_length,speed\ntown,km,mph\n",
    "node.csv": "node_id,x_coord,y_coord,zone_id,node_type\n"
    "11,0,0,1,\n12,1000,0,1,\n13,2000,0,1,\n14,3000,0,2,centroid\n15,3000,500,2,\n",
    "link.csv": "link_id,from_node_id,to_node_id,directed,length,lanes,capacity,free_speed,allowed_uses\n"
    "a,11,12,false,1,2,1700,30,\nb,12,13,true,1,1,1500,30,auto\nc,13,14,true,1,1,5000,50,\n"
    "d,14,15,true,0.5,1,900,5,walk\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n1,2,300\n11,2,40\n2,2,0\n",
}


def saved(folder, files):
    """Write the files, and return the path of the first."""
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / next(iter(files))


def line(*positions, kind="LineString", **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": positions}}


def geojson(folder, *features, **members):
    text = json.dumps({"type": "FeatureCollection", **members, "features": features})
    return saved(folder, {"roads.geojson": text})


def roads(graph):
    return {road["road"]: road for *_, road in graph.edges(data=True)}


def content(graph, without=()):
    """All that a graph holds, in order, but for where it came from."""
    settings = {key: value for key, value in graph.graph.items() if key not in ("source", "folder", *without)}
    return settings, list(graph.nodes(data=True)), list(graph.edges(data=True))


def noted(graph, words):
    return any(words in note for note in graph.graph["notes"])


def osm_street(two_way=False, **tags):
    """The tidy roads of one OSMnx street from node 1 to node 2."""
    graph = nx.MultiDiGraph(crs="epsg:4326")
    graph.add_nodes_from([(1, {"x": 9.5, "y": 47.1}), (2, {"x": 9.501, "y": 47.1})])
    tags = {"osmid": 7, "highway": "residential", "length": 76.0, "oneway": not two_way} | tags
    graph.add_edge(1, 2, reversed=False, **tags)
    if two_way:
        graph.add_edge(2, 1, reversed=True, **tags)
    return roads(load(graph))


def workbook(**sheets):
    """The bytes of an Excel file with these rows on each sheet."""
    import openpyxl

    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def omx(matrices, **lookups):
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["OMX_VERSION"] = b"0.2"
        for group, arrays in (("data", matrices), ("lookup", lookups)):
            for name, array in arrays.items():
                file.create_dataset(f"{group}/{name}", data=array)
    return buffer.getvalue()


def warned(graph, words):
    return any(note.startswith("Warning: ") and words in note for note in graph.graph["notes"])
