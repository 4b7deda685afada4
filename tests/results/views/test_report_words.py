"""What the report says, where that needs no browser."""

import base64
import html
import re

import numpy as np
import pytest
import shown

import trafficengine as te


@pytest.fixture
def said(tmp_path):
    """Gives the text of each match of a pattern in the report of some results."""

    def find(pattern, *results):
        if results:
            te.report(*results, output=tmp_path / "it.html")
        found = re.findall(pattern, (tmp_path / "it.html").read_text("utf-8"), re.S)
        return [html.unescape(re.sub("<.*?>", "", text)) for text in found]

    return find


def pictures(said, title):
    sources = said(f'<img alt="{title}" src="data:image/svg\\+xml;base64,(.*?)"')
    return [re.findall(r">([^<>]+)</text>", base64.b64decode(source).decode()) for source in sources]


def test_changes_are_grouped_by_kind_and_street_without_what_only_follows_from_them(said):
    network = shown.village_network()
    network.add_edge("n", "e", road="ne", name="New Cut", speed=20)
    scenario = {
        "demand_scale": 1.2,
        "duration": 1200,  # as it was, in other units
        "roads": {
            "nj": {"speed": "30 km/h", "capacity": 1200},
            "js": {"speed": 30},
            "ab": {"lanes": 2},
            "be": {"lanes": 2, "speed_limit": [["425 min", 20]]},
        },
        "nodes": {"j": {"junction": network.nodes["j"]["junction"] | {"offset": 10}}},
    }
    (changes,) = said("<section id=changes>(.*?)</section>", shown.village(), te.run(network, scenario))
    items = said(r"<li>(<strong>.*?)</li>")
    assert [re.sub(r"[\d,]+ veh/h →", "... →", item) for item in items] == [
        "New road: New Cut",
        "Speed 50 km/h → 30 km/h: Mill Lane",
        "Speed limit 20 km/h from 7:05: Back Lane, northbound to Hämeentie",
        "Lanes 1 → 2: Back Lane",
        "Capacity of a lane ... → 1,200 veh/h: Mill Lane, southbound to Hämeentie",
        "Signal timings changed: Hämeentie / Mill Lane",
        "Demand, as a multiple 1 → 1.2: the whole network",
    ]
    assert changes.startswith("What was changed")
    assert "160 vehicles before, and 192 after" in said("<p class=alert>(.*?)</p>")[0]
    assert "0 → 10" in said("<section id=signals>(.*?)</section>")[0]
    for title in ("Vehicles and queues", "Occupancy along a route"):
        before, after = pictures(said, title)
        assert before == after  # the same ticks, and the same streets
        assert "7:05" in before


def test_a_result_beside_itself_has_no_change_and_no_pair_of_charts(said):
    (verdict,) = said("<p id=verdict>(.*?)</p>", shown.village(), shown.village())
    assert verdict.startswith("Total travel time stays at")
    assert "Nothing" in said("<section id=changes>(.*?)</section>")[0]
    assert said("<img|<section id=(?:streets|junctions|diversion)") == []


def test_trips_that_a_closure_stops_are_no_saving(said):
    (verdict,) = said("<p id=verdict>(.*?)</p>", shown.village(), shown.village(nj="capacity = 0"))
    assert verdict.startswith("40 trips can no longer be made")  # 200 veh/h for 12 minutes
    assert "falls" not in verdict


def test_vehicles_behind_a_lasting_closure_get_a_warning(said):
    warnings = said("<p class=alert>(.*?)</p>", shown.village(js='lanes = [[0, 1], ["420.1 min", 0]]'))
    assert "vehicles are stranded" in warnings[0]


def test_a_saved_comparison_has_the_verdict_of_its_two_runs(said, tmp_path):
    runs = shown.village(), shown.village(aj="capacity = 0")
    (verdict,) = said("<p id=verdict>(.*?)</p>", comparison := te.compare(*runs))
    assert te.plot(comparison, output=tmp_path / "it.png").axes
    assert "from {:.3g} to {:.3g} hours".format(*(float(run.total_travel_time.sum()) for run in runs)) in verdict


def test_an_estimate_of_trips_shows_its_error_beside_a_plain_guess_and_where_to_count(said):
    run = shown.village()
    on_back_lane = (run.road_name == "Back Lane").values
    fit = run.assign_attrs(kind="calibrate").assign(
        cross_validation=("predictor", [0.31, 0.25]),
        predictor=["model", "plain_guess"],
        flow_uncertainty=("road", 0.05 + on_back_lane),
        determined=("road", ~on_back_lane),
        next_count=("road", np.where(run.road == "be", 1, 0)),
        count=["west", "north"],
        count_road=("count", ["wa", "nj"]),
        count_next_road=("count", ["", "js"]),
        count_fitted=("count", [True, True]),
        count_measured=("count", [600.0, 400.0]),
        count_modelled=("count", [600.0, 200.0]),
    )
    (answer,) = said('<div id="answer">(.*?)<section', fit)
    assert all(text in answer for text in ("flows by 25%", "off by 31%", "a plain guess has 25%", "no better than"))
    assert "Mill Lane" in said("<section id=detectors>.*?<tbody>(.*?)</tr>")[0]
    assert "Back Lane" in said("<section id=next-counts>(.*?)</section>")[0]
