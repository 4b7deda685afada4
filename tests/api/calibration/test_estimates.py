"""Trips from a bare map and counts: they meet the counts, reroute, replay, and say how far to trust them."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from small_town import bare_map, degrees, flows, hourly, said, true_flows

import trafficengine as te
from networks import network
from trafficengine._cli import main
from trafficengine._optimize.estimation.mixed import MixedRun

CLOSED = {"roads": {"12-22": {"capacity": 0}}}


@pytest.fixture(scope="module")
def truth():
    return true_flows()


@pytest.fixture(scope="module")
def fit(truth):
    return te.calibrate(bare_map(), measurements=hourly(truth.iloc[::2].to_dict()))


def test_the_counts_are_met_and_the_other_roads_are_near(fit, truth):
    error = (flows(fit) - truth).abs()
    assert (2 * error**2 <= 25 * (flows(fit) + truth)).iloc[::2].all()
    assert error.iloc[1::2].sum() < 0.5 * (truth.iloc[1::2] - truth.iloc[::2].median()).abs().sum()
    assert fit.cross_validation.sel(predictor="model") < 0.7 * fit.cross_validation.sel(predictor="plain_guess")


def test_the_fit_replays_and_a_closure_diverts_its_trips(fit, truth, tmp_path):
    te.save(fit, tmp_path / "fit.nc")
    np.testing.assert_allclose(te.run(tmp_path / "fit.nc").detector_flow, fit.detector_flow, rtol=1e-9)
    closed = flows(te.run(tmp_path / "fit.nc", CLOSED))
    assert closed["12-22"] == 0
    assert closed["32-42"] == pytest.approx(flows(fit)["32-42"], rel=0.1)


def test_cross_validation_never_sees_the_count_that_it_predicts():
    counts = {"02-12": 400, "22-32": 380, "20-21": 150, "32-22": 250}
    usual, odd = (te.calibrate(bare_map(), measurements=hourly(counts | {"22-32": flow})) for flow in (380, 900))
    assert odd.count_left_out.sel(count="22-32") == pytest.approx(float(usual.count_left_out.sel(count="22-32")))
    model, plain = usual.cross_validation.values
    assert model == pytest.approx(float(abs(usual.count_left_out - usual.count_measured).sum()) / 1180)
    assert plain == pytest.approx((150 + 130 + 230 + 130) / 1180)  # each against the median of the other three


def test_roads_far_from_any_count_are_not_determined_and_are_counted_next():
    result = te.calibrate(bare_map(), measurements=hourly({"02-12": 400, "12-22": 400, "22-32": 400}))
    assert result.determined.sel(road="12-22") and not result.determined.sel(road="24-23")
    assert result.flow_uncertainty.sel(road="12-22") < 0.1 < result.flow_uncertainty.sel(road="24-23")
    assert sorted(result.next_count.values)[-10:] == list(range(1, 11))
    assert not result.next_count.sel(road=["02-12", "12-22", "22-32"]).any()


def test_each_period_has_its_table_and_days_are_averaged():
    rows = [
        {"road": road, "time": f"2024-03-0{day} 07:{minute}", "flow_veh_h": flow * level * (0.9 if day == 4 else 1.1)}
        for road, flow in {"02-12": 300, "32-42": 250, "20-21": 100}.items()
        for minute, level in (("00", 1), ("30", 2))
        for day in (4, 5)
    ]
    result = te.calibrate(bare_map(), measurements=pd.DataFrame(rows))
    assert result.detector_flow.values == pytest.approx(np.outer([300, 250, 100], [1, 2]), rel=0.1)


def queued(**settings):
    """A bare network, and readings. 1,500 veh/h come to a bottleneck of 1,000. Both counts are in or past its queue."""
    roads = {"ab": {"length": 3000, "lanes": 2}, "bc": {"length": 400, "lanes": 2}, "cd": {"capacity": 1000}}
    roads = {name: {"speed": 100} | keys for name, keys in roads.items()}
    detectors = {name: {"road": name, "period": 600} for name in ("bc", "cd")}
    demand = [{"origin": "a", "destination": "d", "flow": 1500}]
    true = te.run(network(roads, demand=demand, detectors=detectors, duration=1800, dt=5))
    table = true[["detector_flow", "detector_speed"]].to_dataframe().reset_index()
    table = table.set_axis(["road", "time_s", "flow_veh_h", "speed_km_h"], axis=1)
    return network(roads, dt=5, **settings), table


def test_speeds_tell_a_queues_count_from_its_demand():
    graph, table = queued()
    by_counts, by_speeds = (te.calibrate(graph, measurements=each) for each in (table.iloc[:, :3], table))
    assert by_counts.detector_speed.sel(detector="bc")[-1] > 50 or by_counts.vehicles_demanded.sum() < 560
    assert by_speeds.detector_speed.sel(detector="bc")[-1] < 20
    assert by_speeds.vehicles_demanded.sum() > by_counts.vehicles_demanded.sum() + 30


def test_the_refinement_s_gradient_matches_finite_differences(monkeypatch):
    seen, exact = [], MixedRun.gradient
    monkeypatch.setattr(MixedRun, "gradient", lambda run, flows: seen.append((run, flows)) or exact(run, flows))
    graph, table = queued(classes={"car": {"share": 0.9}, "truck": {"share": 0.1, "pce": 2}})
    te.calibrate(graph, measurements=table, evaluations=2)
    run, flows = seen[0]
    flows = flows * 1.37  # well into the queue
    way = flows * np.random.default_rng(0).normal(size=flows.shape)
    above, below = (exact(run, flows + step * way)[0] for step in (1e-7, -1e-7))
    assert abs(above - below) > 1e-8
    assert (exact(run, flows)[1] * way).sum() == pytest.approx((above - below) / 2e-7, rel=1e-5)


def square(name, west, east, **keys):
    ring = [degrees(*corner) for corner in ((west, -50), (east, -50), (east, 1650), (west, 1650), (west, -50))]
    return {
        "type": "Feature",
        "properties": {"zone": name, **keys},
        "geometry": {"type": "Polygon", "coordinates": [ring]},
    }


def test_polygons_with_productions_and_attractions_shape_the_table(tmp_path):
    zones = [
        square("homes", -50, 600, productions=900, attractions=1),
        square("works", 600, 1650, productions=1, attractions=900),
    ]
    (tmp_path / "zones.geojson").write_text(json.dumps({"features": [*zones, square("sea", 5000, 6000)]}))
    result = te.calibrate(bare_map(), measurements=hourly({"12-22": 300}), zones=tmp_path / "zones.geojson")
    assert flows(result)["12-22"] == pytest.approx(300, rel=0.1)
    assert flows(result)["22-12"] < 10
    assert "hold no street, and get no trips: sea" in said(result, "warnings")
    assert "nothing checks the fit" in said(result, "warnings")


def test_the_command_takes_sumos_zones_and_an_old_table_between_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ends = {"west": ("02-12", "12-02"), "east": ("42-32", "32-42"), "north": ("24-23", "23-24")}
    zones = "".join(f'<taz id="{z}"><tazSource id="{a}"/><tazSink id="{b}"/></taz>' for z, (a, b) in ends.items())
    (tmp_path / "taz.xml").write_text(f"<additional>{zones}</additional>")
    (tmp_path / "od.xml").write_text(
        '<data><interval id="DEFAULT_VEHTYPE" begin="0" end="3600"><tazRelation from="west" to="east" count="200"/>'
        '<tazRelation from="west" to="north" count="100"/><tazRelation from="east" to="west" count="70"/>'
        "</interval></data>"
    )
    te.save(te.run(bare_map()), "map.nc")
    hourly({"02-12": 600, "32-42": 400}).to_csv("counts.csv", index=False)
    words = "calibrate map.nc --measurements counts.csv --zones taz.xml --demand od.xml -o fit.nc --json"
    summary = json.loads(CliRunner().invoke(main, words.split(), catch_exceptions=False).stdout)
    assert summary["cross_validation"].keys() == {"model", "plain_guess"}
    graph = te.load("fit.nc")
    table = {(row["origin"], row["destination"]): row["flow"][0][1] for row in graph.graph["demand"]}
    assert table.keys() == {("02", "42"), ("02", "24"), ("42", "02")}
    assert [table["02", "42"], table["02", "24"]] == pytest.approx([400, 200], rel=0.1)
    assert graph.nodes["02"]["trip_zone"] == "west"
    assert not [note for note in te.Model(graph).notes if "trip_zone" in note]


def test_inflows_and_turns_can_still_be_fitted():
    result = te.calibrate(bare_map(), measurements=hourly({"12-22": 300}), fit=["inflow", "turns"], evaluations=3)
    assert "determined" not in result and "od_trips" not in result


@pytest.mark.parametrize(("retime", "passed"), [(True, 1000), (False, 540)])
def test_a_signal_that_cannot_pass_its_count_gets_more_green(retime, passed):
    phases = [{"duration": 20, "green": ["ax"]}, {"duration": 40, "green": ["bx"]}]
    roads = {name: {"length": 300, "capacity": 1800} for name in ("ax", "bx", "xc")}
    crossing = network(roads, {"x": {"junction": {"type": "signal", "phases": phases, "lost_time": 2}}}, dt=2)
    result = te.calibrate(crossing, measurements=hourly({"ax": 1000, "bx": 200}), tuning={"retime": retime})
    assert flows(result)["ax"] == pytest.approx(passed, rel=0.08)
    assert ("green times were changed at the nodes x" in said(result, "warnings")) == retime
    assert ("misses 1 count" in said(result, "warnings")) != retime


def test_no_more_is_sent_onto_an_uncounted_road_than_it_carries():
    roads = {"ab": {"lanes": 3, "speed": 100}, "bc": {"lanes": 3, "speed": 100}, "bd": {"capacity": 200, "speed": 100}}
    result = te.calibrate(
        network(roads, dt=5), measurements=hourly({"ab": 4000}), tuning={"static_fits": 1}, evaluations=1
    )
    assert result.assigned_flow.sel(road="bd") < 220
    assert flows(result)["ab"] == pytest.approx(4000, rel=0.05)
