"""The options that a reader declares: as keywords, as keys of [read], and as flags."""

import json
import re
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from made_files import GMNS, roads, saved, warned

import trafficengine as te
from trafficengine._cli import main
from trafficengine.plugin import Draft, Reader, ReadOption, _registry, hookimpl

RELEASED_FLAGS = """demand format sheet layer matrix lookup encoding decimal length-unit time-unit speed-unit
    capacity-unit tolls junction-tags driving-side crs attribute direction direction-code day trip-times flow-unit
    period modes"""


def legs(*options):
    """A plugin whose format has one road of 100 m, times its option `stretch`."""

    def read(source):
        return Draft(roads=[{"source": "a", "target": "b", "length": 100 * (source.option("stretch") or 1)}])

    options = (ReadOption("stretch", "Lengthen the legs.", float), *options)
    reader = Reader("legs", lambda opening: opening == "legs", read, options=options)
    return SimpleNamespace(trafficengine_readers=hookimpl(lambda: [reader]))


@pytest.fixture
def file(tmp_path):
    return saved(tmp_path, {"a.legs": "legs"})


@pytest.mark.parametrize(
    ("table", "keywords", "length"),
    [({}, {}, 100), ({"Stretch": 2}, {}, 200), ({"stretch": 2}, {"stretch": "3"}, 300)],
)
def test_a_keyword_beats_the_table(file, table, keywords, length):
    graph = te.load(file, {"read": table}, plugins=[legs()], **keywords)
    assert roads(graph)["a-b"]["length"] == length
    assert not warned(graph, "stretch")


@pytest.mark.parametrize(
    ("keywords", "words"), [({"stretch": "far"}, "--stretch.*'far'"), ({"strech": 2}, "did you mean 'stretch'")]
)
def test_a_bad_option_is_named(file, keywords, words):
    with pytest.raises(te.InputError, match=words):
        te.load(file, plugins=[legs()], **keywords)


def test_an_installed_reader_has_flags_and_takes_none_from_a_command(file, monkeypatch):
    point = SimpleNamespace(name="legs", load=lambda: legs(ReadOption("output", "Taken.")))
    installed = [*_registry._entry_points(), (point, "legs 1.0")]
    monkeypatch.setattr(_registry, "_entry_points", lambda: installed)
    flags = re.findall(r"^  --([\w-]+)", CliRunner().invoke(main, ["check", "--help"]).stdout, re.MULTILINE)
    assert set(flags) >= {"stretch", *RELEASED_FLAGS.split()}
    words = ["convert", str(file), "--stretch", "4", "--json", "--output", str(file.with_suffix(".graphml"))]
    written = json.loads(CliRunner().invoke(main, words, catch_exceptions=False).stdout)["output"]
    assert roads(te.load(written))["a-b"]["length"] == 400


def test_an_option_that_no_reader_took_is_named(tmp_path):
    graph = te.load(saved(tmp_path, GMNS), tolls=True, modes="car", layer="roads")
    assert warned(graph, "--layer (or layer under [read]) had no effect on these files; leave it out. It is for geop")
    assert warned(graph, "--modes")
    assert not warned(graph, "--tolls")


def test_two_meanings_of_a_name_fail_only_those_who_give_it(file):
    plugin = legs(ReadOption("layer", "The same as a GeoPackage's."), ReadOption("tolls", "A price.", float))
    assert warned(te.load(file, plugins=[plugin], layer="top"), "It is for legs, geopackage")
    with pytest.raises(te.PluginError, match="different things by --tolls"):
        te.load(file, plugins=[plugin], tolls=2)
