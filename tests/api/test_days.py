"""Runs over days, and comparisons between them."""

import json

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import trafficengine as te
from networks import network, ramp, random_network, unaccounted
from trafficengine._cli import main
from trafficengine._optimize.days import draws
from trafficengine._results.days import interval

ALL = {"days": 4, "seed": 1, "demand": 0.1, "capacity": 0.05, "arrivals": "poisson"}


def road(flow=600, **variation):
    return network({"ab": {"capacity": 1800}}, {"a": {"inflow": flow}}, duration=600, dt=10, variation=variation)


def by_day(result, name="total_travel_time"):
    return result[name].sum("vehicle_class").values


def said(result):
    return " ".join(json.loads(result.attrs["warnings"]))


def command(*words):
    outcome = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.stdout


@pytest.mark.parametrize("mean", [0.01, 0.7, 12, 4000])
def test_a_poisson_draw_is_the_quantile(mean):
    chances = draws.uniform(draws.keys_of(range(2000)), 1, 2)
    assert stats.kstest(chances, "uniform").pvalue > 0.01
    assert np.array_equal(draws.poisson(chances, np.full(2000, mean)), stats.poisson.ppf(chances, mean))


def test_a_factor_has_the_mean_1_and_its_coefficient_of_variation():
    key = draws.keys_of([("capacity", "ab")])
    factors = draws.lognormal(np.concatenate([draws.uniform(key, 0, day) for day in range(5000)]), 0.1)
    assert (factors.mean(), factors.std()) == pytest.approx((1, 0.1), abs=0.004)


def test_demand_varies_as_stated():
    result = te.run(road(days=100, demand=0.2))
    vehicles = by_day(result, "vehicles_demanded")
    assert vehicles == pytest.approx(100 * result.day_demand.values)
    assert (vehicles.mean(), vehicles.std()) == pytest.approx((100, 20), abs=5)
    assert result.day_mean.sel(total="vehicles_demanded") == pytest.approx(vehicles.mean())
    assert result.day_percentile.sel(total="vehicles_demanded", percentile=50) == pytest.approx(np.median(vehicles))


@pytest.mark.parametrize("diagram", ["triangular", "greenshields"])
def test_a_day_is_a_road_of_another_width(diagram):
    graph = te.load(road(9000, days=40, capacity=0.1), {"diagram": diagram})
    result, stated = te.run(graph), te.run(graph, {"variation": False})
    width = by_day(result, "vehicles_arrived") / float(stated.vehicles_arrived.sum())
    assert width.std() == pytest.approx(0.1, abs=0.03)
    wider = te.run(graph, {"variation": False, "roads": {"ab": {"lanes": width[0]}}})
    assert by_day(result)[0] == pytest.approx(by_day(wider), rel=1e-9)


def test_poisson_arrivals_are_whole_vehicles_at_any_step():
    vehicles = by_day(te.run(road(days=100, arrivals="poisson")), "vehicles_demanded")
    assert vehicles == pytest.approx(vehicles.round())
    assert (vehicles.mean(), vehicles.std()) == pytest.approx((100, 10), abs=2.5)
    for dt in (3, 50):
        other = te.run(road(days=3, arrivals="poisson"), {"dt": dt})
        assert by_day(other, "vehicles_demanded") == pytest.approx(vehicles[:3])


def test_a_new_road_leaves_the_others_their_day():
    graph = road(2500, **ALL)
    larger = network({"AB": {}, "ab": {"capacity": 1800}}, {"A": {"inflow": 500}, "a": {"inflow": 2500}}, **graph.graph)
    both, alone = (te.Model(each).run(objective="delay@roads=ab") for each in (larger, graph))
    assert both.delay_roads_ab.values == pytest.approx(alone.delay_roads_ab.values, rel=1e-9)
    assert alone.delay_roads_ab.std() > 0.1


def test_workers_change_no_digit_and_the_result_replays(tmp_path):
    graph = random_network(3, trips=True)
    graph.graph["variation"] = ALL
    one, three = te.run(graph, workers=1).load(), te.run(graph, workers=3, output=tmp_path / "days.nc")
    again = te.run(tmp_path / "days.nc")
    for name in ("total_travel_time", "od_travel_time_95", "day_percentile"):
        np.testing.assert_array_equal(one[name], three[name])
        np.testing.assert_allclose(one[name], again[name], rtol=1e-10)
    assert max(unaccounted(one.sel(day=day)) for day in one.day.values) < 1e-12
    assert not np.allclose(by_day(one), by_day(te.run(graph, {"variation": {"seed": 2}})))


def test_drivers_who_react_meet_the_days_demand():
    trips = [{"origin": "a", "destination": "d", "flow": 2500}]
    graph = network({name: {} for name in ("ab", "ac", "bd", "cd")}, duration=600, dt=10, demand=trips)
    result = te.run(graph, {"routing": "reactive", "variation": {"days": [0.5, 1.5]}})
    for day, scale in ((1, 0.5), (2, 1.5)):
        alone = te.run(graph, {"routing": "reactive", "demand_scale": scale})
        assert result.total_travel_time.sel(day=day).item() == pytest.approx(alone.total_travel_time.item())


def test_reliability_by_pair_is_that_of_the_days_run_one_by_one():
    trips, scales = [{"origin": "a", "destination": "c", "flow": [[0, 1000], [300, 0]]}], [0.8, 1.0, 1.2, 1.5]
    graph = network({"ab": {}, "bc": {"capacity": 900}}, duration=900, dt=10, demand=trips)
    result = te.run(graph, {"variation": {"days": scales}}).squeeze()
    times = np.array([te.run(graph, {"demand_scale": scale}).od_travel_time.item() for scale in scales])
    assert result.od_travel_time_mean == pytest.approx(times.mean())
    assert result.od_travel_time_sd == pytest.approx(times.std(ddof=1))
    assert result.od_buffer_index == pytest.approx(np.percentile(times, 95) / times.mean() - 1)


def test_measured_days_are_scenarios_which_the_result_holds(tmp_path):
    (tmp_path / "trips.csv").write_text("origin,destination,flow\na,b,1200\n")
    (tmp_path / "busy.toml").write_text('demand = "trips.csv"')
    (tmp_path / "wet.toml").write_text("[roads.ab]\ncapacity = 500")
    (tmp_path / "week.toml").write_text('variation.days = ["busy.toml", "wet.toml"]')
    graph = network({"ab": {}}, duration=600, dt=10, demand=[{"origin": "a", "destination": "b", "flow": 600}])
    alone = [float(by_day(te.run(graph, tmp_path / f"{day}.toml"))) for day in ("busy", "wet")]
    te.run(graph, tmp_path / "week.toml", output=tmp_path / "week.nc").close()
    for path in [*tmp_path.glob("*.toml"), tmp_path / "trips.csv"]:
        path.unlink()
    result = te.run(tmp_path / "week.nc")
    assert result.day.values.tolist() == ["busy", "wet"]
    assert by_day(result) == pytest.approx(alone)


def test_poisson_arrivals_take_the_place_of_random_delay():
    signal = {"type": "signal", "phases": [{"green": ["ab"], "duration": 30}, {"green": [], "duration": 30}]}
    graph = network({"ab": {}, "bc": {}}, {"a": {"inflow": 900}, "b": {"junction": signal}}, duration=600, dt=2)

    def hours(random_delay, arrivals):
        variation = {"days": 2, "demand": 0.01, "arrivals": arrivals}
        return by_day(te.run(graph, {"random_delay": random_delay, "variation": variation}))

    assert np.array_equal(hours(True, "poisson"), hours(False, "poisson"))
    assert (hours(True, "steady") > hours(False, "steady")).all()


def test_a_continued_run_has_days_from_the_same_state():
    model = te.Model(road(2500, **ALL))
    later = model.run(continue_from=(first := model.run()))
    assert np.ptp(by_day(later, "vehicles_initial")) == 0 < np.ptp(by_day(later))
    assert by_day(later, "vehicles_initial")[0] == pytest.approx((first.road_vehicles + first.queue)[-1].sum())


@pytest.mark.parametrize(
    ("variation", "words"),
    [
        ({"days": 0}, "variation.days: 0 is neither"),
        ({"demand": 10}, "such as 0.1 for 10%"),
        ({"demnd": 0.1}, "did you mean 'demand'"),
        ({"arrivals": "random"}, "'steady' or 'poisson'"),
        ({"days": [1.0, {}]}, "give every day as"),
        ({"days": [{"name": "x", "roads": {"zz": {"lanes": 1}}}]}, "the day 'x'.*zz"),
        ({"days": ["gone.toml"]}, "gone.toml"),
    ],
)
def test_bad_days_are_refused(variation, words):
    with pytest.raises(te.InputError, match=words):
        te.run(road(), {"variation": variation})


@pytest.mark.judge
def test_a_sweep_gathers_the_means():
    swept = te.sweep(graph := road(**ALL), {"demand_scale": [1.0]}, variables="delay", workers=1).squeeze()
    result = te.run(graph)
    assert swept.total_travel_time == pytest.approx(by_day(result).mean())
    assert swept.delay.values == pytest.approx(result.delay.values)


def test_intervals_hold_the_true_change_of_skewed_days():
    """A queue's delay grows with the square of the excess demand, and on half the days there is none."""
    changes = np.random.default_rng(0).normal(size=(20, 4000)).clip(0) ** 2
    low, high = interval(changes)
    assert 0.9 < np.mean((low <= 0.5) & (high >= 0.5)) < 0.99


def test_a_comparison_pairs_the_days():
    before, scheme = te.run(graph := road(1700, **ALL | {"days": 12})), {"roads": {"ab": {"speed": 50}}}
    changes = by_day(te.run(graph, scheme)) - by_day(before)
    comparison = te.compare(before, scenario=scheme)
    time = comparison.sel(figure="total_travel_time")
    low, high = stats.t.interval(0.95, 11, changes.mean(), stats.sem(changes))
    assert time.change == pytest.approx(changes.mean())
    assert 0 < time.change_low <= low + 1e-12 < high <= time.change_high + 1e-12
    assert time.change_high - time.change_low < min(2 * (high - low), by_day(before).std())
    assert "chance" not in said(comparison)


def test_a_change_within_its_interval_is_called_chance(tmp_path):
    for name, factors in {"a": [1.0] * 10, "b": [0.9, 1.11] * 5}.items():
        te.run(road(days=factors), output=tmp_path / f"{name}.nc").close()
    assert "may be chance" in command("compare", tmp_path / "a.nc", tmp_path / "b.nc")
    summary = json.loads(command("compare", tmp_path / "a.nc", tmp_path / "b.nc", "--json", "-o", tmp_path / "c.nc"))
    for results in (["a.nc", "b.nc"], ["c.nc"]):
        command("report", *(tmp_path / name for name in results), "-o", tmp_path / "page.html")
        assert "may be chance: over 10 days" in (tmp_path / "page.html").read_text("utf-8")
    assert summary["totals"]["total_travel_time"]["change_low"] < 0 < summary["totals"]["total_travel_time"]["change"]


def test_a_run_with_no_days_is_compared_with_the_stated_day():
    comparison = te.compare(te.run(road(**ALL), {"variation": False}), te.run(road(**ALL)))
    assert "change_low" not in comparison
    assert "no day in common" in said(comparison)
    assert not comparison.change.any()


def test_the_step_is_checked_on_a_run_and_on_a_change(tmp_path):
    graph, limit = ramp(duration=2400, dt=10, cell_length=500), {"roads": {"up": {"speed_limit": 60}}}
    fine = te.load(graph, {"dt": 2.5, "cell_length": 125})
    (a, b), (fine_a, fine_b) = ([by_day(te.run(each, scheme)) for scheme in (None, limit)] for each in (graph, fine))
    run = te.run(graph, check_step=True, output=tmp_path / "run.nc")
    assert run.step_error == pytest.approx(fine_a / a - 1)
    comparison = te.compare(run, scenario=limit, check_step=True)
    assert comparison.step_error == pytest.approx((fine_b - fine_a) / (b - a) - 1)
    assert comparison.checked_change.sel(figure="total_travel_time") == pytest.approx(fine_b - fine_a)
    summary = json.loads(command("run", tmp_path / "run.nc", "--check-step", "--json", "-o", tmp_path / "again.nc"))
    assert summary["step_error"] == pytest.approx(float(run.step_error)) != 0


def test_the_command_gives_means_and_percentiles(tmp_path):
    result = te.run(road(**ALL), output=tmp_path / "days.nc")
    summary = json.loads(command("run", tmp_path / "days.nc", "--json", "-o", tmp_path / "again.nc"))
    assert summary["total_travel_time"] == pytest.approx(by_day(result).mean())
    assert summary["over_days"]["delay"]["percentiles"]["95"] == pytest.approx(np.percentile(result.delay, 95))
    with xr.open_dataset(tmp_path / "again.nc") as again:
        assert again.total_travel_time.dims == ("day", "vehicle_class")
