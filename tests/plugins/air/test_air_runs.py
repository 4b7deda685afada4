"""Traffic and air together: balance, units, the adjoint, wind, weights and maps."""

import json

import numpy as np
import pyproj
import pytest
import xarray as xr
from air_scenes import DOMAIN, street, write_raster, write_wind

import trafficengine as te

AIR = {"domain": DOMAIN, "cell_size": 50, "wind": ["2 m/s", "1 m/s"]}
LON_LAT = ((13.40, 52.50), (13.41, 52.504))
SAME = {"rel": 1e-10}


def pollution(**air):
    return float(te.run(street(AIR | air)).air_pollution)


@pytest.fixture
def busy(tmp_path):
    """Everything at once: two classes, queues, a short road, a changing wind field, decay and a last short period."""
    wind = write_wind(tmp_path / "wind.nc", lambda t, y, x: 3 - t / 100 + y / 300, lambda t, y, x: np.sin(x / 300))
    air = {"wind": wind, "half_life": "5 min", "initial_concentration": 0.2, "idle_weight": 0.01, "period": 28}
    graph = street(
        AIR | air | {"weights": [[400, 30, 2], [900, -60, 1], [10, 10, 1]]},
        classes=["car", "truck"],
        inflow={"car": 1900, "truck": 1200},
        diagram="greenshields",
    )
    graph.add_node("c", x=1010, y=10)
    graph.add_edge("b", "c", road="stub", speed=30)
    return graph


def test_emitted_mass_is_present_or_left_or_decayed(busy):
    result = te.Model(busy).run(objective="total_emission")
    parts = [float(result[name]) for name in ("present", "left", "decayed")]
    assert min(parts) > 0
    assert sum(parts) == pytest.approx(float(result.emitted + result.initially_present), **SAME)
    assert float(result.emitted) == pytest.approx(float(result.total_emission), **SAME)
    assert float(result.concentration[-1].sum()) * 50**3 / 1e6 == pytest.approx(parts[0], rel=1e-6)


def test_the_adjoint_gives_the_forward_fields_objective(busy):
    model = te.Model(busy)
    result = model.run()
    assert result.vehicles_queued.min() > 1
    by_adjoint = float(model.gradient("air_pollution", "speed").objective)
    assert by_adjoint == pytest.approx(float(result.air_pollution), **SAME)


@pytest.mark.parametrize("road", [("a", "b"), ("b", "c")])
def test_the_gradient_matches_differences_of_the_forward_field(busy, road):
    busy.graph["cell_length"] = 100
    busy.graph["controls"] = {"speed": {"max": 60}}  # so that the cells stay as they are
    stated = busy.edges[road]
    gradient = te.Model(busy).gradient("air_pollution", "speed").gradient_speed.sel(road=stated["road"])
    speed, values = stated["speed"], []
    for shift in (1e-4, -1e-4):
        stated["speed"] = speed + shift
        values.append(float(te.run(busy).air_pollution))
    assert float(gradient.sum()) == pytest.approx((values[0] - values[1]) / 2e-4, rel=1e-5)


def test_the_objective_does_not_depend_on_what_is_saved():
    often, seldom = (te.run(street(AIR, save_every=every)) for every in (20, 600))
    assert float(often.air_pollution) == pytest.approx(float(seldom.air_pollution), **SAME)


def test_a_road_across_the_wind_gives_the_box_models_concentration():
    """Downwind of a long road, concentration = emission per metre / (wind × mixing height)."""
    air = {"wind": [0, "2 m/s"], "diffusion": 0, "mixing_height": 25, "emission": {"type": "linear", "theta": 0}}
    result = te.run(street(AIR | air))
    micrograms_per_metre_second = 600 / 1000 / 3600 * 1e6
    found = float(result.concentration[-1].sel(x=525, y=225))
    assert found == pytest.approx(micrograms_per_metre_second / (2 * 25), rel=1e-5)
    assert result.concentration.sel(y=-125).max() == 0


def test_the_harm_map_is_the_time_that_a_gram_stays():
    """In calm air a gram emitted at time t stays for the rest of the run."""
    result = te.run(street(AIR | {"wind": [0, 0], "period": 60}, save_every=60))
    whole_run = 1e6 / (1400 * 1000 * 50)
    assert result.mean_harm.values == pytest.approx(whole_run / 2)
    assert result.harm.sel(time=120).values == pytest.approx(whole_run * (600 - 150) / 600)


def test_every_way_to_write_one_wind_agrees(tmp_path):
    hours = xr.Variable("time", [5, 6, 7], {"units": "hours since 2025-06-01"})
    dated = write_wind(tmp_path / "dated.nc", lambda t, y, x: np.where(t < 6, 9, 2), time=hours)
    winds = [
        [7.2, 3.6],
        {"speed": f"{5**0.5} m/s", "from": 180 + np.degrees(np.arctan2(2, 1))},
        [[-60, [7.2, 3.6]], ["1 h", [0, 0]]],
        write_wind(tmp_path / "wind.nc"),
        write_wind(tmp_path / "kmh.nc", lambda *_: 7.2, lambda *_: 3.6, "km h**-1", time=[0]),
        {"file": dated, "date": "2025-06-01T06:00"},
    ]
    assert [pollution(wind=wind) for wind in winds] == pytest.approx([pollution()] * len(winds), **SAME)


def test_a_field_is_interpolated_in_time_like_a_fine_schedule(tmp_path):
    field = write_wind(tmp_path / "wind.nc", lambda t, y, x: t / 100)
    schedule = [[start, [f"{(start + 30) / 100} m/s", "1 m/s"]] for start in range(0, 600, 60)]
    assert pollution(wind=field, period=60) == pytest.approx(pollution(wind=schedule, period=60), **SAME)


def test_a_field_blows_each_place_its_own_way(tmp_path):
    field = write_wind(tmp_path / "wind.nc", lambda *_: 0, lambda t, y, x: (x - 500) / 200)
    mean = te.run(street(AIR | {"wind": field, "diffusion": 0})).mean_concentration
    assert mean.sel(x=875, y=125) > 0 == mean.sel(x=875, y=-125)
    assert mean.sel(x=125, y=-125) > 0 == mean.sel(x=125, y=125)


def test_weights_pick_out_their_part_of_the_mean_field(tmp_path):
    mean = te.run(street(AIR)).mean_concentration
    block, point = float(mean.sel(x=slice(300, 600), y=slice(0, 200)).mean()), float(mean.interp(x=410, y=90))
    corners = [[300, 0], [600, 0], [600, 200], [300, 200], [300, 0]]
    people = write_raster(
        tmp_path / "people.nc",
        {"people": lambda x, y: np.where((abs(x - 450) < 150) & (y > 0), 8, np.nan)},
        x=np.arange(5, 900, 10),
        y=np.arange(195, -100, -10),
    )
    features = [
        {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [corners]}, "properties": None},
        {"type": "Feature", "geometry": {"type": "Point", "coordinates": [410, 90]}, "properties": {"weight": 3}},
    ]
    (tmp_path / "places.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))

    assert pollution(weights=[[410, 90]]) == pytest.approx(point)
    assert pollution(weights={"polygon": corners, "points": []}) == pytest.approx(block)
    assert pollution(weights={"raster": people}) == pytest.approx(block)
    assert pollution(weights={"geojson": tmp_path / "places.json"}) == pytest.approx((block + 3 * point) / 4)


def test_an_earlier_result_can_be_the_initial_concentration(tmp_path):
    air = {"cell_size": 50}
    with te.run(street(air, ends=LON_LAT, crs="EPSG:4326"), output=tmp_path / "first.nc") as first:
        present = float(first.present)
    air["initial_concentration"] = {"file": str(tmp_path / "first.nc"), "variable": "concentration"}
    second = te.run(street(air, ends=LON_LAT, crs="EPSG:4326"))
    assert float(second.initially_present) == pytest.approx(present, rel=1e-6)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32633", "EPSG:3857"])
def test_any_crs_gives_a_grid_in_true_metres_that_lies_on_the_road(crs, tmp_path):
    to_crs = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    people = write_raster(
        tmp_path / "people.nc",
        {"people": lambda lat, lon: 1.0 * (np.hypot(lat - 52.502, lon - 13.405) < 1.05e-3)},
        lat=np.linspace(52.49, 52.51, 101),
        lon=np.linspace(13.39, 13.42, 151),
    )
    air = {"wind": [0, 0], "diffusion": 0, "weights": {"raster": people}}
    result = te.run(street(air, ends=[to_crs.transform(*end) for end in LON_LAT], crs=crs))
    to_grid = pyproj.Transformer.from_crs(4326, result[result.concentration.grid_mapping].crs_wkt, always_xy=True)
    start, end = (np.array(to_grid.transform(*place)) for place in LON_LAT)

    assert np.hypot(*(end - start)) == pytest.approx(pyproj.Geod(ellps="WGS84").inv(*np.ravel(LON_LAT))[2], rel=1e-3)
    for field, metres in ((result.concentration[-1], 30), (result.exposure_weight, 3)):
        centre = [float((field * field[axis]).sum() / field.sum()) for axis in "xy"]
        assert centre == pytest.approx((start + end) / 2, abs=metres)
