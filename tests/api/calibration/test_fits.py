"""Fits to simulated detectors, whose truth is known."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import trafficengine as te
from networks import network
from trafficengine._api.calibration.background import expected_speeds
from trafficengine._api.calibration.tuning import CalibrationTuning
from trafficengine._cli import main


def cli(*words):
    ran = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert ran.exit_code == 0, ran.output
    return ran.stdout


@pytest.fixture(scope="module")
def freeway(cases):
    """From 5.6 to 7.2 km it carries 5,400 veh/h, and elsewhere 6,600. The readings have 3% of noise."""
    return cases.parent.parent / "networks" / "freeway.csv"


@pytest.fixture(scope="module")
def fit(freeway, tmp_path_factory):
    te.save(te.calibrate(measurements=freeway), path := tmp_path_factory.mktemp("fit") / "fit.nc")
    return path


@pytest.mark.judge
def test_the_bottleneck_is_found_with_its_capacity(fit):
    result = te.run(fit)
    capacity = result.road_capacity.to_series().filter(regex="^D")
    assert capacity.min() == pytest.approx(5400, rel=0.03)
    assert capacity.idxmin()[:3] in ("D07", "D08", "D09")


@pytest.mark.judge
def test_a_fit_replays_and_is_as_near_as_the_noise_allows(fit, freeway):
    stored, again = te.compare(fit), te.compare(te.run(fit), measurements=freeway)
    errors = again.sel(guess="model", readings="fitted")
    assert stored.speed_error.sel(guess="model", readings="fitted").item() == pytest.approx(errors.speed_error.item())
    assert errors.speed_error < 5
    assert errors.flow_error < 3.5


def test_a_fit_is_drawn_and_reported(freeway, tmp_path):
    te.save(te.calibrate(measurements=freeway, end="15:45", evaluations=10), fit := tmp_path / "fit.nc")
    for kind in ("detectors", "counts", "diagrams"):
        assert te.plot(fit, kind, output=tmp_path / f"{kind}.png").axes
    te.report(fit, output=tmp_path / "fit.html")
    assert "Flows against counts" in (tmp_path / "fit.html").read_text("utf-8")


def test_several_days_share_their_roads_and_the_scenario_is_kept(freeway, tmp_path):
    day = pd.read_csv(freeway, comment="#")
    days = [day.assign(time=f"2024-03-1{k} " + day.time, flow_veh_h=day.flow_veh_h * (1 - k / 10)) for k in (0, 1)]
    pd.concat(days).to_csv(counts := tmp_path / "counts.csv", index=False)
    fit, scenario = tmp_path / "fit.nc", tmp_path / "fit.toml"
    cli("calibrate", "--measurements", counts, "--to", "15:45", "--leave-out", "D03", "--evaluations", 20, "-o", fit,
        "--save-scenario", scenario)  # fmt: skip
    assert te.run(fit, scenario).total_travel_time.item() == pytest.approx(te.run(fit).total_travel_time.item())
    assert "left out" in cli("compare", fit)
    assert json.loads(cli("compare", fit, "--json"))


def test_between_far_apart_detectors_the_road_is_like_both():
    """The free speed falls evenly, by a tenth each km. The nearest detector's would be a tenth off."""
    rows = [
        {"detector": f"D{km}", "position_km": km, "time_s": time, "flow_veh_h": 2000, "speed_km_h": 120 * 0.9**km}
        for km in range(3)
        for time in range(0, 3600, 300)
    ]
    fit = te.calibrate(measurements=pd.DataFrame(rows), leave_out="D1", evaluations=60)
    assert list(fit.detector.values) == ["D0", "D1", "D2"]
    np.testing.assert_allclose(fit.detector_speed.sel(detector="D1"), 108, rtol=0.02)
    assert "Nothing measures it" in fit.attrs["notes"]

    bare = te.calibrate(measurements=pd.DataFrame(rows), leave_out="D1", evaluations=60, tuning={"midpoints": False})
    assert abs(bare.detector_speed.sel(detector="D1").mean() / 108 - 1) > 0.05
    assert "Nothing measures it" not in bare.attrs["notes"]


@pytest.mark.parametrize(
    ("setting", "words"),
    [("midpoint=false", "did you mean 'midpoints'"), ("rounds=0", "tuning, rounds"), ("ridge", "NAME=VALUE")],
)
def test_a_wrong_setting_of_the_search_is_named(freeway, tmp_path, setting, words):
    line = ["calibrate", "--measurements", str(freeway), "--tune", setting, "-o", str(tmp_path / "fit.nc")]
    ran = CliRunner().invoke(main, line, catch_exceptions=False)
    assert ran.exit_code and words in ran.stderr


def test_ctrl_c_gives_the_best_fit_so_far(freeway):
    def interrupt(done, total, words):
        if done == 3:
            raise KeyboardInterrupt

    fit = te.calibrate(measurements=freeway, progress=interrupt)
    assert fit.sizes["evaluation"] == 3
    assert "Interrupted" in fit.attrs["warnings"]


def test_a_given_network_gets_back_its_speed_and_its_inflow():
    def road(speed, inflow):
        detectors = {"d": {"road": "ab", "position": 500}}
        return network({"ab": {"speed": speed}}, {"a": {"inflow": inflow}}, detectors=detectors)

    true = te.run(road(66, 900))[["detector_flow", "detector_speed"]].isel(period=slice(1, None)).to_dataframe()
    readings = true.reset_index().set_axis(["detector", "time_s", "flow_veh_h", "speed_km_h"], axis=1)
    fit = te.calibrate(road(60, 600), measurements=readings, evaluations=150).isel(period=slice(2, None))
    np.testing.assert_allclose(fit.detector_speed, 66, rtol=0.01)
    np.testing.assert_allclose(fit.detector_flow, 900, rtol=0.02)


def test_counts_on_half_of_anaheim_mend_its_trips_on_the_other_half(shared_data):
    graph, random = te.load(shared_data / "tntp" / "Anaheim"), np.random.default_rng(0)
    everywhere = {"detectors": {name: {"road": name, "period": 3600} for *_, name in graph.edges(data="road")}}
    counts = te.run(graph, everywhere).detector_flow[:, 0].to_series()
    for row in graph.graph["demand"]:
        row["flow"][0][1] *= random.uniform(0.5, 1.5)
    given = random.permutation(len(counts)) < len(counts) // 2
    table = pd.DataFrame({"road": counts.index, "time": 0, "flow_veh_h": counts.where(given).values})
    prior, fit = (
        (result.detector_flow[:, 0].to_series() - counts)[~given].abs().mean()
        for result in (te.run(graph, everywhere), te.calibrate(graph, measurements=table))
    )
    assert fit < prior / 2


def test_two_results_are_set_side_by_side(tmp_path):
    te.run(network({"ab": {}}, {"a": {"inflow": [[0, 600], [1800, 0]]}}), output=tmp_path / "before.nc")
    changes = te.compare(tmp_path / "before.nc", scenario={"roads": {"ab": {"speed": 30}}})
    assert [changes[name].sel(figure="total_travel_time").item() for name in ("before", "after")] == pytest.approx(
        [5, 10]
    )
    assert "total_travel_time" in cli("compare", tmp_path / "before.nc", tmp_path / "before.nc")


def test_a_missing_speed_follows_its_neighbour_s_as_on_other_days():
    """At the second detector the speed is always 0.8 of the first one's, which dips by more on the last day."""
    times = pd.date_range("2024-03-11 07:00", periods=24, freq="5min")
    dips = [100 - depth * np.sin(np.linspace(0, np.pi, 24)) for depth in (10, 50, 30, 45)]
    rows = [
        pd.DataFrame({"detector": name, "time": times + pd.Timedelta(days=day), "speed_km_h": part * speed})
        for day, speed in enumerate(dips)
        for name, part in (("a", 1.0), ("b", 0.8 if day < 3 else np.nan))
    ]
    measured = te.read_measurements(pd.concat(rows).assign(flow_veh_h=3000))
    expected, usual = expected_speeds(measured, measured, CalibrationTuning()), 0.8 * np.mean(dips[:3], axis=0)
    assert abs(expected[3, 1] - 0.8 * dips[3]).mean() < abs(usual - 0.8 * dips[3]).mean() / 3
    np.testing.assert_array_equal(expected[:3], measured.speed[:3])
