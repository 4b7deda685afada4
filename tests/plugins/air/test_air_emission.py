"""The emission models, and the objectives that need no grid."""

import csv
from importlib.resources import files
from types import SimpleNamespace

import numpy as np
import pytest
from air_scenes import street

import trafficengine as te
from trafficengine.plugin import Cell, EmissionModel, Fleet, hookimpl
from trafficengine_plugins.air import eea

TABLE = files("trafficengine_plugins.air") / "eea.csv"
ROWS = list(csv.DictReader(TABLE.read_text().splitlines()))


def grams_per_km(row, v):
    a, b, c, d, e, z, h, reduction = (float(row[key]) for key in (*"abcdezh", "reduction"))
    return (a * v**2 + b * v + c + d / v) / (e * v**2 + z * v + h) * (1 - reduction)


def row_of(vehicle, output=eea.NOX):
    return next(r for r in ROWS if (r["vehicle"], r["standard"], r["output"]) == (vehicle, eea.STANDARD, output))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['vehicle']} {row['standard']} {row['output']}")
def test_a_curve_gives_its_check_value_and_is_never_clean(row):
    stated = {"classes": {"car": {"vehicle": row["vehicle"], "standard": row["standard"]}}}
    fleet = eea.prepare(stated, SimpleNamespace(classes=("car",)), row["output"])
    slowest, fastest = float(row["min_kmh"]), float(row["max_kmh"])

    def per_hour(speed):
        return eea.rate(Cell(1.0, speed, 0.0, 0.0, fleet.parameters[0]))

    assert per_hour(15) / 15 == pytest.approx(float(row["check_at_15_kmh"]), rel=1e-12)
    assert per_hour(0) == fleet.idle[0] == pytest.approx(slowest * grams_per_km(row, slowest))
    assert per_hour(200) / 200 == pytest.approx(grams_per_km(row, fastest))
    assert min(map(per_hour, np.arange(200))) > 0


def test_the_shipped_table_is_the_published_one(shared_data):
    assert TABLE.read_text() == (shared_data / "eea_emission_factors.csv").read_text()


@pytest.mark.parametrize(
    ("name", "vehicle"),
    [("car", "petrol_car"), ("Heavy_Trucks", "truck_40t"), ("van", "diesel_car"), ("caravan", "petrol_car")],
)
def test_free_flow_emits_distance_times_the_factor_with_no_air_table(name, vehicle):
    model = te.Model(street(classes=[name]))
    result = model.run(objective=["total_emission", "total_energy", "total_co2"])
    distance = float(result.total_travel_distance.sum())
    assert float(result.total_emission) == pytest.approx(distance * grams_per_km(row_of(vehicle), 50))
    assert float(result.total_energy) == pytest.approx(distance * grams_per_km(row_of(vehicle, eea.ENERGY), 50))
    kg_per_tj = 69_300 if vehicle == "petrol_car" else 74_100
    assert float(result.total_co2) == pytest.approx(float(result.total_energy) * kg_per_tj / 1e6)
    assert any(vehicle in note for note in model.notes)
    assert "concentration" not in result


def test_bicycles_emit_nothing():
    assert te.Model(street(classes=["bike"])).run(objective="total_emission").total_emission == 0


def test_vehicles_behind_a_closed_road_idle():
    graph = street({"dispersion": False})
    graph.edges["a", "b"]["capacity"] = 0
    result = te.Model(graph).run(objective="total_emission")
    idling = float(result.total_travel_time.sum()) * 5 * grams_per_km(row_of("petrol_car"), 5)
    assert idling > 0
    assert [float(result.total_emission), float(result.emitted)] == pytest.approx([idling, idling])
    assert "concentration" not in result


def test_the_linear_model_is_distance_plus_theta_times_time():
    result = te.run(street({"emission": {"type": "linear", "theta": 7}}))
    expected = result.total_travel_distance + 7 * result.total_travel_time
    assert float(result.emitted) == pytest.approx(float(expected.sum()), rel=1e-12)


def tyre_wear(cell):
    return cell.vehicles * cell.speed * cell.parameters[0]


class Tyres:
    @hookimpl
    def trafficengine_emission_models(self):
        return [EmissionModel("tyres", tyre_wear, lambda table, _: Fleet("dust", [table["per_km"]]), ["per_km"])]


def test_another_plugin_can_supply_the_emission():
    result = te.run(street({"emission": {"type": "tyres", "per_km": 0.03}}), plugins=[Tyres()])
    assert float(result.emitted) == pytest.approx(0.03 * float(result.total_travel_distance.sum()))
    assert "dust" in result.concentration.long_name
