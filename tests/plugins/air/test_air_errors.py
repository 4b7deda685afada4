"""Bad air settings are refused when the model is made, by key and with a remedy."""

import numpy as np
import pytest
from air_scenes import DOMAIN, street, write_raster, write_wind

import trafficengine as te
from trafficengine.plugin import InputError


@pytest.mark.parametrize(
    ("air", "words"),
    [
        ("yes", "air: .* not a table"),
        ({"difusion": 1}, "air.difusion: .*did you mean 'diffusion'"),
        ({"diffusion": -1}, "air.diffusion: -1 is negative"),
        ({"diffusion": "1e9 km^2/h"}, "would take hours"),
        ({"domain": [0, -100, 500, 100]}, r"air.domain: it does not hold all of road 'main'.*\[0, 0, 1000, 0\]"),
        ({"domain": [0, 0, 0, 0]}, "air.domain: .* no area"),
        ({"cell_size": 0}, "air.cell_size: 0 is not above zero"),
        ({"cell_size": 0.01}, "air.cell_size: .* larger cells"),
        ({"mixing_height": "3 kg"}, "air.mixing_height: .* unknown unit"),
        ({"dispersion": "no"}, "air.dispersion: .* neither true nor false"),
        ({"initial_concentration": -1}, "air.initial_concentration: -1 is negative"),
        ({"wind": 5}, "air.wind: 5 is not a wind"),
        ({"wind": [[60, [1, 1]]]}, "air.wind: the schedule begins at 60 s"),
        ({"wind": [[0, [1, 1]], [0, [2, 2]]]}, "air.wind: .* do not rise"),
        ({"wind": "absent.nc"}, "air.wind: .*no file 'absent.nc'"),
        ({"wind": __file__}, "air.wind: .* not a NetCDF file"),
        ({"emission": "eaa"}, "air.emission: .*did you mean 'eea'"),
        ({"emission": {"type": "linear", "theta": -1}}, "air.emission: theta: -1 is negative"),
        ({"emission": {"theta": 1}}, "air.emission: theta: unknown key"),
        ({"emission": {"classes": {"cars": {}}}}, "classes.cars: .*did you mean 'car'"),
        ({"emission": {"classes": {"car": {"standard": "Euro 5"}}}}, "standard: .*did you mean 'Euro V'"),
        ({"weights": [[9000, 0]]}, r"air.weights: points: \[9000, 0\] lies outside"),
        ({"weights": [[0, 0, 0]]}, "air.weights: every weight .* is zero"),
        ({"weights": {"polygon": [[0, 0], [9, 9], [9, 0], [0, 9]]}}, "air.weights: polygon: it crosses itself"),
        ({"weights": {"geojson": __file__}}, "air.weights: geojson: .* not GeoJSON"),
        ({"weights": {"points": [[0, 0]], "raster": "a.nc"}}, "air.weights: it has both"),
    ],
)
def test_a_bad_setting_is_named(air, words):
    with pytest.raises(InputError, match=words):
        te.Model(street(air))


def test_all_faults_come_together():
    air = {"diffusion": -1, "wind": "up", "emission": "x", "colour": 1, "domain": [0, -9, 9, 9]}
    with pytest.raises(InputError) as caught:
        te.Model(street(air))
    assert sorted(problem.split(":")[0] for problem in caught.value.problems) == sorted(f"air.{k}" for k in air)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"time": [0, 300]}, "covers 0 to 300 s, but the run lasts from 0 to 600 s"),
        ({"time": [100, 900]}, "covers 100 to 900 s"),
        ({"x": [0, 100]}, "does not cover the air's domain"),
        ({"east": lambda t, y, x: np.where(x > 500, np.nan, 1)}, "u has missing values"),
        ({"units": None}, "u has no units"),
    ],
)
def test_a_wind_file_must_cover_the_run(tmp_path, change, words):
    with pytest.raises(InputError, match=f"air.wind: wind.nc: .*{words}"):
        te.Model(street({"domain": DOMAIN, "wind": write_wind(tmp_path / "wind.nc", **change)}))


@pytest.mark.parametrize(
    ("value", "coordinates", "words"),
    [
        (-9999, {"y": [0, 100], "x": [0, 100]}, "negative"),
        (1, {"y": [0, 100], "x": [9000, 9100]}, "outside the air's domain"),
        (1, {"lat": [0, 1], "lon": [0, 1]}, "set the network's `crs`"),
        (1, {"row": [0, 1], "column": [0, 1]}, "not on a grid"),
    ],
)
def test_a_bad_population_raster_is_named(tmp_path, value, coordinates, words):
    people = write_raster(tmp_path / "people.nc", {"people": lambda *_: value}, **coordinates)
    with pytest.raises(InputError, match=f"air.weights: raster: people.nc: .*{words}"):
        te.Model(street({"weights": {"raster": people}}))


def test_a_harm_map_that_would_fill_the_memory_is_refused():
    with pytest.raises(InputError, match=r"air\.period: .* GiB"):
        te.Model(street({"period": 0.1}, dt=0.1, duration="10 h"))


def test_air_pollution_needs_dispersion():
    with pytest.raises(InputError, match="use total_emission"):
        te.Model(street({"dispersion": False})).run(objective="air_pollution")
