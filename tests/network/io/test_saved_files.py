import gzip
import io
import pickle
import re
import tracemalloc
import zipfile

import pytest
from made_files import TNTP, content, noted, roads, saved

from trafficengine import InputError, load


def zipped(files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "blank first line": lambda text: f"\n {text}".encode(),
    "capitals": lambda text: text.replace('"speed"', '"Speed"').replace('"length"', '"LENGTH"').encode(),
    "numbers as text": lambda text: re.sub(r'": ([\d.]+)(?=, "[a-z]{3})', r'": "\1"', text).encode(),
    "typed as text": lambda text: text.replace("double", "string").encode(),
    "no namespace": lambda text: re.sub(r"<graphml[^>]*>", "<graphml>", text).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": lambda text: zipped({"__MACOSX/._a": "x", "README": "hello", "city/a": text}),
}  # fmt: skip


@pytest.mark.parametrize("name", ["six_roads.graphml", "six_roads.geojson"])
@pytest.mark.parametrize("saving", SAVINGS)
def test_same_network_however_it_was_saved_or_named(cases, tmp_path, name, saving):
    text = (cases / name).read_text().replace("r6", "Allée")
    clean = load(saved(tmp_path, {name: text}))
    graph = load(saved(tmp_path, {"network.dat": SAVINGS[saving](text)}))
    assert content(graph, without=["notes"]) == content(clean, without=["notes"])


def test_code_page_is_declared_given_or_noted(cases, tmp_path):
    text = (cases / "six_roads.graphml").read_text().replace("r6", "Мира")
    declared = saved(tmp_path, {"a.graphml": text.replace("utf-8", "windows-1251").encode("cp1251")})
    undeclared = saved(tmp_path, {"b.graphml": text.encode("cp1251")})
    assert "Мира" in roads(load(declared))
    assert "Мира" in roads(load(undeclared, encoding="cp1251"))
    assert noted(load(undeclared), "--encoding")


def test_zip_of_a_folder(tmp_path):
    path = saved(tmp_path / "zip", {"town.zip": zipped({f"town/{name}": text for name, text in TNTP.items()})})
    assert content(load(path)) == content(load(saved(tmp_path / "plain", TNTP)))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the pickle was opened",)


ENTITY = '<?xml version="1.0"?><!DOCTYPE graphml [<!ENTITY e {}>]><graphml><graph>&e;</graph></graphml>'
REFUSED = {
    "empty": (b" \n", "it is empty"),
    "pickle": (pickle.dumps(Trap()), "pickle"),
    "packed pickle": (gzip.compress(pickle.dumps(Trap())), "pickle"),
    "entity": (ENTITY.format('"text"'), "never expanded"),
    "entity in a file": (ENTITY.format('SYSTEM "other.txt"'), "never expanded"),
    "deep xml": ("<graphml>" + "<a>" * 200, "nested more than 100"),
    "deep json": ('{"features": ' + "[" * 150 + "]" * 150 + "}", "nested more than 100"),
    "unclosed json": ('{"features": ' + "[" * 100_000, "nested more than 100"),
    "zip in a zip": (zipped({"a.zip": zipped({"a.graphml": "<graphml/>"})}), "archive in an archive"),
    "two networks": (zipped({"a.graphml": "<graphml/>", "b.graphml": "<graphml/>"}), "several networks"),
    "cut xml": ("<graphml><graph><node id='a'", "not valid XML.*line 1"),
    "cut gzip": (gzip.compress(b"<graphml>" * 999)[:-12], "cannot be read"),
    "no roads": ("<graphml><graph/></graphml>", "no roads"),
    "cut osm": ('<?xml version="1.0"?><osm version="0.6">', "cut short"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_file_that_is_no_network_is_refused_by_name(tmp_path, case):
    data, message = REFUSED[case]
    with pytest.raises(InputError, match=rf"city\.graphml.*{message}"):
        load(saved(tmp_path, {"city.graphml": data}))


@pytest.mark.parametrize("packing", ["none", "gzip", "zip"])
def test_oversized_file_is_refused_before_it_takes_memory(tmp_path, packing):
    path, start = tmp_path / "city.graphml", b"<graphml>" + b" " * 2**20
    if packing == "none":
        with path.open("wb") as file:
            file.write(start)
            file.truncate(2**30 + 1)  # sparse, so it takes no disk
    else:
        path.write_bytes(gzip.compress(start) * 64 if packing == "gzip" else zipped({"a": start * 64}))
    with pytest.raises(InputError, match="no such file"):
        load(tmp_path / "missing")  # loads the plugins, whose memory is not the file's
    tracemalloc.start()
    with pytest.raises(InputError, match="too large"):
        load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2**20


@pytest.mark.parametrize("text", ["a = " + "[" * 5000, "air" + ".a" * 500 + " = 1"], ids=["lists", "keys"])
def test_deeply_nested_scenario_is_refused(cases, tmp_path, text):
    with pytest.raises(InputError, match="nested more than 100"):
        load(cases / "six_roads.graphml", saved(tmp_path, {"deep.toml": text}))
