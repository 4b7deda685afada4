"""Counts as cities publish them find their roads, or are refused."""

import pandas as pd
import pytest
from small_town import bare_map, degrees, hourly, said

import trafficengine as te

QUICK = {"evaluations": 1, "tuning": {"static_fits": 1, "folds": 2}}


def fit(counts, network=None, **reading):
    table = pd.DataFrame(counts).assign(time="07:00-07:15") if isinstance(counts, list) else counts
    return te.calibrate(network or bare_map(), measurements=te.read_measurements(table, **reading), **QUICK)


def places(result):
    return {
        name: " ".join(filter(None, ends))
        for name, *ends in zip(*(result[key].values for key in ("count", "count_road", "count_next_road")), strict=True)
    }


def at(name, east, north, **more):
    return {"detector": name, **dict(zip(("lon", "lat"), degrees(east, north), strict=True)), "count": 50, **more}


def test_coordinates_and_a_direction_give_the_road_and_a_doubt_is_refused():
    result = fit([
        at("east", 600, 807, direction="Eastbound"),
        at("west", 600, 790, direction="265", street="MAIN ST"),
        at("north", 805, 1000, direction="NNE"),
        at("either", 1000, 800),
        at("across", 1000, 800, direction="N"),
        at("far", 600, 600, direction="E"),
        at("misnamed", 1000, 800, direction="E", street="Oak Street"),
    ])  # fmt: skip
    assert places(result) == {"east": "12-22", "west": "22-12", "north": "22-23"}
    assert result.count_moved.values == pytest.approx([7, 10, 5], abs=0.1)
    assert result.detector_position.values == pytest.approx([200, 200, 200], abs=1)
    for words in ("give its `direction`", "heads 0°", "200 m away", "is called 'Oak Street'"):
        assert words in said(result, "warnings")
    again = te.compare(result, measurements=pd.DataFrame([at("new", 200, 800, direction="E", time="07:00-07:15")]))
    assert again.detector_road.values.tolist() == ["02-12"]


@pytest.mark.parametrize(("letters", "roads"), [("EO", ["12-22", "22-12"]), ("WO", ["22-12", "12-22"])])
def test_one_cell_may_hold_both_coordinates_and_o_is_the_opposite_of_the_other_letter(letters, roads):
    point = "{1}, {0}".format(*degrees(600, 800))
    rows = [{"site": "loop", "geopoint": point, "verso": letter, "count": 50} for letter in letters]
    assert list(places(fit(rows, columns={"direction": "verso"})).values()) == roads


def test_a_street_needs_a_cross_street_unless_it_has_one_stretch():
    rows = [
        {"street": "Main St", "direction": "W", "cross_street": cross, "count": 50}
        for cross in ("2nd", "First Ave", "")
    ]
    result = fit(rows)
    assert list(places(result).values()) == ["22-12"]
    assert "no street '2nd'" in said(result, "warnings")
    assert "give its `cross_street`" in said(result, "warnings")
    with pytest.raises(te.InputError, match="has no place: it may be on any of"):
        fit(rows[2:])


@pytest.mark.parametrize(
    "junction",
    [
        {"intersection": "22"},
        {"intersection": "Main St & Second Ave"},
        dict(zip(("lon", "lat"), degrees(810, 795), strict=True)),
    ],
)
def test_a_sheet_of_turning_counts_is_placed_and_met(junction):
    turns = {"NBL": 20, "NBT": 60, "NBR": 10, "EBL": 30, "EBT": 100}
    result = fit([junction | turns])
    assert list(places(result).values()) == ["21-22 22-12", "21-22 22-23", "21-22 22-32", "12-22 22-23", "12-22 22-32"]
    assert result.count_modelled.values == pytest.approx([4 * count for count in turns.values()], rel=0.2, abs=15)


def test_sumos_counts_of_edges_and_turns(tmp_path):
    (tmp_path / "counts.xml").write_text(
        '<data><interval begin="7:00:00" end="26100"><edge id="12-22" entered="90" departed="10" speed="9"/>'
        '<edge id=":inner" entered="5"/><edge id="path" entered="0"/>'
        '<edgeRelation from="12-22" to="22-23" count="25"/></interval></data>'
    )
    result = fit(tmp_path / "counts.xml")
    assert places(result) == {"12-22": "12-22", "12-22 to 22-23": "12-22 22-23"}
    assert result.count_measured.values.tolist() == [400, 100]
    assert (result.attrs["start"], result.attrs["duration"]) == (7 * 3600, 900)


@pytest.mark.parametrize("layout", ["columns", "rows"])
def test_counts_by_class_give_trips_by_class(layout):
    wide = pd.DataFrame({"road": ["02-12", "20-21"], "time": "07:00-07:15", "Cars": 100, "HGV": [40, 1], "Bicycles": 9})
    long = wide.melt(["road", "time"], var_name="vehicle_class", value_name="count")
    result = fit(wide if layout == "columns" else long)
    assert result.count_measured.values.tolist() == [560, 404]
    trucks = result.entries.isel(time=-1).sel(vehicle_class="truck", road=["02-12", "20-21"])
    assert trucks.values == pytest.approx([40, 1], rel=0.2, abs=3)


def test_contradictions_are_named_and_a_few_unknown_roads_left_out():
    counts = {"12-22": 100, "32-22": 100, "21-22": 100, "23-22": 100, "22-32": 900, "02-12": 3900, "bus lane": 20}
    warnings = said(fit(hourly(counts)), "warnings")
    assert "more leave the junction '22' than enter it" in warnings
    assert "02-12 counts 3,900 veh/h" in warnings
    assert "no road 'bus lane'" in warnings
    with pytest.raises(te.InputError, match="no road '12-2'; did you mean"):
        fit(hourly({"12-2": 100, "22-32": 100}))
