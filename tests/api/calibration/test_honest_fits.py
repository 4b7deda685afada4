"""A fit says where it was held back, and is a result like any other: it replays, and it can be continued."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import trafficengine as te
from networks import network


def town(**settings):
    demand = [{"origin": "a", "destination": "c", "flow": 200}, {"origin": "a", "destination": "b", "flow": 100}]
    return network({"ab": {}, "bc": {}}, **{"demand": demand} | settings)


def counts(ab, bc):
    return pd.DataFrame({"road": ["ab", "bc"], "start": "00:15", "end": "00:30", "flow_veh_h": [ab, bc]})


def assert_replays(fit, tmp_path):
    te.save(fit, tmp_path / "fit.nc")
    again = te.run(tmp_path / "fit.nc")
    for name in ("total_travel_time", "detector_flow", "detector_speed"):
        np.testing.assert_allclose(again[name], fit[name], rtol=1e-9)


def test_a_pair_that_ends_on_its_cap_is_named_with_the_remedy():
    capped = te.calibrate(town(), measurements=counts(1000, 900))
    (warning,) = (each for each in json.loads(capped.attrs["warnings"]) if "bound" in each)
    assert all(words in warning for words in ("3 times the prior", "a -> c", "[controls.demand]"))
    free = te.calibrate(town(controls={"demand": {"max": 1500}}), measurements=counts(1000, 900))
    assert "bound" not in free.attrs["warnings"]
    assert free.detector_flow.sel(period=900).values == pytest.approx([1000, 900], rel=0.02)


def test_a_fit_has_converged_only_if_it_got_there(tmp_path):
    assert not te.calibrate(town(), measurements=counts(400, 250), evaluations=3).converged
    fit = te.calibrate(town(), measurements=counts(400, 250))
    assert fit.converged
    assert_replays(fit, tmp_path)


def test_counts_of_the_peak_hours_do_not_cut_the_demand():
    demand = [{"origin": "a", "destination": "c", "flow": 800}, {"origin": "a", "destination": "b", "flow": 200}]
    graph = town(demand=demand, start=7 * 3600, duration=11 * 3600, dt=30)
    fit = te.calibrate(graph, measurements=Path(__file__).parent / "counts" / "stated_end.csv", evaluations=20)
    assert 900 * 0.98 < fit.detector_flow.sel(detector="ab", period=17 * 3600) < 1100 * 1.02


def test_flows_that_the_roads_could_not_carry_are_a_question():
    with pytest.raises(te.InputError, match=r"'ab' has 12,000 veh/h.*--unit flow"):
        te.calibrate(town(), measurements=counts(12_000, 9000))


def test_a_freeway_replays_and_keeps_its_cells_when_it_is_fitted_again(cases, tmp_path):
    options = {"measurements": cases.parent.parent / "networks" / "freeway.csv", "end": "15:30", "evaluations": 3}
    assert_replays(first := te.calibrate(**options), tmp_path)
    assert not first.converged
    second = te.calibrate(tmp_path / "fit.nc", **options)
    assert second.sizes["cell"] == first.sizes["cell"]
    later = te.Model(te.load(tmp_path / "fit.nc")).run(continue_from=second)
    assert later.time[0] == second.time[-1]
    assert_replays(second, tmp_path)


def test_a_continued_run_is_fitted_from_the_state_that_it_started_with(tmp_path):
    """Its first minutes count the vehicles that were already under way, so the stated trips are right."""
    graph = town(duration=300, detectors={name: {"road": name, "period": 300} for name in ("ab", "bc")})
    te.save(later := te.Model(graph).run(continue_from=te.run(graph)), tmp_path / "later.nc")
    readings = pd.DataFrame({"road": ["ab", "bc"], "time_s": 300, "flow_veh_h": later.detector_flow.values[:, 0]})
    fit = te.calibrate(tmp_path / "later.nc", measurements=readings, evaluations=20)
    np.testing.assert_allclose(fit.detector_flow, [[300], [200]], rtol=0.005)
    assert_replays(fit, tmp_path)
