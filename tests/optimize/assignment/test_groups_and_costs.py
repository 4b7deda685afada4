import numpy as np
import pytest
from commutes import bridge, commuters, example, hours

import trafficengine as te
from networks import network
from trafficengine.plugin import CostForm, hookimpl
from trafficengine_plugins.costs import trafficengine_costs

FORMS = {form.name: form for form in trafficengine_costs()}


@pytest.mark.parametrize(
    ("form", "settings", "costs"),
    [
        ("linear", {"slope": -2, "time": "1 h"}, [2, 0, -4]),
        ("power", {"scale": 3, "exponent": 2, "time": 3600}, [0, 0, 12]),
        ("power", {"exponent": 2, "time": 3600, "side": "before"}, [1, 0, 0]),
        ("power", {"exponent": 3, "time": 3600, "side": "both"}, [1, 0, 8]),
        ("exponential", {"scale": 2, "rate": 0.5, "time": "60 min"}, 2 * np.exp([-0.5, 0, 1])),
        ("early_late", {"time": "1 h", "early": 0.5, "late": 2, "grace": "30 min"}, [0.25, 0, 3]),
        ("table", {"points": [["0.5 h", 1], ["1.5 h", 2], ["2 h", 4]]}, [0.5, 1.5, 8]),
    ],
)
def test_each_form_at_zero_one_and_three_hours(form, settings, costs):
    assert FORMS[form].prepare(settings)(np.array([0.0, 1.0, 3.0])) == pytest.approx(costs)


def test_a_plugin_adds_a_form():
    class Quadratic:
        @hookimpl
        def trafficengine_costs(self):
            return [CostForm("quadratic", lambda settings: lambda t: (t - settings["hour"]) ** 2, ("hour",))]

    graph = bridge({"g": commuters(arrival_cost={"type": "quadratic", "hour": 0.75})})
    result = te.Model(graph, plugins=[Quadratic()]).equilibrium(gap=0.002)
    # The first and the last driver meet no queue, and miss the time by a quarter of an hour.
    assert result["cost"].item() == pytest.approx(0.05 + 0.25**2, rel=0.02)


def test_a_plain_run_sends_a_group_evenly_and_says_so():
    model = te.Model(bridge([{"name": "g", **commuters(window=["10 min", "70 min"])}]))
    result = model.run()
    assert "leaves evenly from 600 to 4200 s" in " ".join(model.notes)
    assert result["entries"].sel(road="ab", time=2400).item() == pytest.approx(450)
    assert hours(result) == pytest.approx(900 * 0.05)


def test_a_continued_run_does_not_send_a_group_again():
    model = te.Model(bridge({"g": commuters()}))
    assert model.run(continue_from=model.run())["vehicles_demanded"].sum() == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"origin": "aa"}, "group 'g': origin: there is no node 'aa'; did you mean 'a'"),
        ({"origin": "c", "destination": "a"}, "no path leads from 'c' to 'a'"),
        ({"destination": "a"}, "ends where it starts"),
        ({"size": 0}, "size: 0 must be above zero"),
        ({"sise": 3}, "did you mean 'size'"),
        ({"class": "bus"}, "no class 'bus'"),
        ({"routes": [["bc"]]}, "must lead from node 'a' to node 'c'"),
        ({"routes": ["ab", "bc"]}, "no list of routes"),
        ({"window": [60, 0]}, "not after its start"),
        ({"travel_cost": 0, "arrival_cost": []}, "there are none"),
        ({"arrival_cost": {"type": "liner"}}, "unknown cost 'liner'; did you mean 'linear'"),
        ({"arrival_cost": {"type": "linear", "slop": 1}}, "did you mean 'slope'"),
        ({"arrival_cost": {"type": "early_late", "early": 1, "late": 1}}, "`time` is missing"),
        ({"arrival_cost": {"type": "table", "points": [[1, 1], [0, 2]]}}, "do not rise"),
        ({"arrival_cost": {"type": "exponential", "rate": 3600}}, "overflows"),
        ({"plan": [{"route": ["ab", "bc"], "flow": [[0, 100], [3600, 0]]}]}, "sends 100 drivers"),
        ({"plan": [{"route": ["ab", "bc"], "flow": 100}]}, "sends inf drivers"),
    ],
)
def test_a_faulty_group_is_named_with_its_remedy(change, message):
    with pytest.raises(te.InputError, match=message):
        te.Model(bridge({"g": commuters() | change}))


def test_all_of_the_groups_faults_come_together():
    with pytest.raises(te.InputError) as caught:
        te.Model(bridge({"g": commuters(origin="x", arrival_cost="liner"), "h": commuters(size=-1)}))
    assert len(caught.value.problems) == 3


def test_departures_outside_the_run_warn_a_run_and_stop_a_study():
    model = te.Model(bridge({"g": commuters(window=["1 h", "2 h"])}))
    assert "Only 450 of the 900 drivers" in model.warnings[0]
    with pytest.raises(te.InputError, match="Only 450 of the 900 drivers"):
        model.equilibrium()


@pytest.mark.parametrize(
    ("controls", "message"),
    [
        ({"routes": {"compliance": 1.5}}, "compliance: 1.5 is too large"),
        ({"routes": {"paths": 0}}, "count from 1 to 100"),
        ({"routes": {"paths": [["approach", "site"]]}}, "does not start where"),
        ({"routes": {"paths": [["approach"]]}}, "no trips that are free to choose"),
        ({"routes": {"nodes": ["wesst"]}}, "did you mean 'west'"),
        ({"routes": {"plan": [{"route": ["arterial_east", "onward"], "share": 0.5}]}}, "sum to 0.5 at 0 s"),
        ({"speed": {"compliance": 0.5}}, "`compliance` means nothing"),
    ],
)
def test_faulty_guidance_is_found_before_any_run(controls, message):
    with pytest.raises(te.InputError, match=message):
        example("incident", {"controls": controls})


def test_with_nobody_to_choose_each_study_says_what_it_needs():
    model = te.Model(network({"ab": {}}, {"a": {"inflow": 100}}))
    for study, message in (
        (model.departures, "no `groups`"),
        (model.equilibrium, "nobody has a choice"),
        (lambda: model.gradient("total_travel_time", "routes"), "two or more paths"),
        (lambda: model.gradient("total_travel_time", "departures"), "needs `groups`"),
    ):
        with pytest.raises(te.InputError, match=message):
            study()
