"""SUMO's files in their many forms. The figures are those of SUMO 1.28 on the same files."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

import trafficengine as te

HERE = Path(__file__).parent / "sumo"
TRIPS = {
    "interval": 180, "include": 180, "include_only": 120, "calibrator": 300, "flow_small": 100, "vtype_scale": 120,
    "cfg_short": 30, "cfg_text": 60, "stale_gz": 120, "taz": 60, "junction_trips": 60, "cfg_space": 60, "cfg_v": 60,
    "cfg_env": 60, "flow_begin_word": 60, "calibrator_speed": 60, "taxi_default": 61, "tl_offset_begin": 143,
    "valid_refused": 10, "tiny_edge": 60,
}  # fmt: skip
METRES = {"closure": 5146, "speedsign": 5146, "via_stop": 5146, "departedge": 982, "departpos": 1203}
SECONDS = {
    "waut": 86, "tl_next": 86, "tl_off": 79, "tl_alloff": 79, "speedfactor": 264, "desiredmaxspeed": 349,
    "scooter": 581, "nested_cf": 223,
}  # fmt: skip
FLOW = '<flow id="f" from="ab" to="cd" begin="0" end="600" number="60" {}/>'


def run(case, **options):
    return te.run(te.load(HERE / case / "run.sumocfg", **options))


def per_trip(result, total):
    return result[total].sum().item() / result.vehicles_arrived.sum().item()


def warnings(graph):
    return " ".join(note for note in graph.graph["notes"] if note.startswith("Warning"))


def roads(graph):
    return {values["road"]: values for *_, values in graph.edges(data=True)}


@pytest.fixture
def scenario(tmp_path):
    def load(routes="", additional="", options="", network="fork", **reading):
        (tmp_path / "a.rou.xml").write_text(f"<routes>{routes}</routes>")
        (tmp_path / "a.add.xml").write_text(f"<additional>{additional}</additional>")
        (tmp_path / "a.sumocfg").write_text(
            f'<configuration><net-file value="{HERE / network}.net.xml"/><route-files value="a.rou.xml"/>'
            f'<additional-files value="a.add.xml"/><end value="1800"/>{options}</configuration>'
        )
        return te.load(tmp_path / "a.sumocfg", **reading)

    return load


@pytest.mark.parametrize("case", TRIPS)
def test_the_count_of_trips(case, monkeypatch):
    monkeypatch.setenv("NETS", str(HERE))
    graph = te.load(HERE / case / "run.sumocfg")
    assert te.run(graph).vehicles_arrived.sum().item() == pytest.approx(TRIPS[case])
    assert not warnings(graph)


@pytest.mark.parametrize("case", METRES)
def test_the_length_of_a_trip(case):
    """SUMO's car starts with its front 5.1 m along."""
    assert 1000 * per_trip(run(case), "distance_driven") == pytest.approx(METRES[case], abs=6)


@pytest.mark.parametrize("case", SECONDS)
def test_the_time_of_a_trip(case):
    """These flows are evenly spaced in SUMO, so nothing in them is random."""
    result = te.run(HERE / case / "run.sumocfg", {"random_delay": False})
    assert 3600 * per_trip(result, "total_travel_time") == pytest.approx(SECONDS[case], rel=0.08)


def test_a_type_s_own_probability_is_its_weight():
    assert run("vtype_probability").vehicles_arrived.sel(vehicle_class="truck").item() == pytest.approx(0.05 * 30)


def test_a_matrix_goes_between_zones_and_not_junctions_of_the_same_names():
    result = run("zone_matrix", demand=HERE / "zone_matrix" / "trips.od")
    assert result.vehicles_arrived.sum().item() == pytest.approx(60)
    assert 1000 * per_trip(result, "distance_driven") == pytest.approx(2195, abs=6)


def test_a_matrix_is_spread_over_a_zone_by_its_weights(scenario, tmp_path):
    (table := tmp_path / "trips.csv").write_text("origin,destination,trips\nw,e,100\nC,e,7\n")
    zones = '<taz id="w"><tazSource id="ab" weight="3"/><tazSource id="ec" weight="1"/></taz><taz id="e" edges="cd"/>'
    rows = scenario(additional=zones, demand=table).graph["demand"]
    flows = {(row["origin"], row["destination"]): row["flow"][0][1] for row in rows}
    assert flows == pytest.approx({("A", "D"): 75, ("E", "D"): 25, ("C", "D"): 7})
    table.write_text("origin,destination,trips\ne,w,100\n")
    with pytest.raises(te.InputError, match="zone 'w'"):
        scenario(additional=zones, demand=table)


def test_a_matrix_between_large_zones_keeps_their_weights(scenario, tmp_path, monkeypatch):
    monkeypatch.setattr("trafficengine._network.io.districts.MOST_PAIRS", 3)
    (table := tmp_path / "trips.csv").write_text("origin,destination,trips\n" + "w,e,1\n" * 200)
    zones = """<taz id="w"><tazSource id="ab" weight="3"/><tazSource id="be"/></taz>
    <taz id="e"><tazSink id="ec"/><tazSink id="cd" weight="9"/></taz>"""
    rows = scenario(additional=zones, demand=table).graph["demand"]
    for end, node, trips in ("origin", "A", 150), ("origin", "B", 50), ("destination", "D", 180):
        assert sum(row["flow"][0][1] for row in rows if row[end] == node) == pytest.approx(trips, abs=2)


def test_whatever_is_not_used_is_named_with_its_count(scenario):
    graph = scenario(
        '<vType id="t" color="red" lcStrategic="0" carFollowModel="IDM"/><person id="p"/><person id="q"/>'
        + FLOW.format('type="t" neverHeardOf="1"'),
        '<rerouter id="r" edges="ab"><interval><destProbReroute id="be"/></interval></rerouter><novelty/>'
        '<inductionLoop id="d"/>',
        '<max-num-vehicles value="5"/><tripinfo-output value="t.xml"/>',
    )
    for name in ("lcStrategic", "carFollowModel", "<person> (2)", "neverHeardOf", "<destProbReroute>", "<novelty>"):
        assert name in warnings(graph)
    assert "--max-num-vehicles" in warnings(graph)
    for name in ("vType@color", "<inductionLoop>", "--tripinfo-output"):
        assert name in " ".join(graph.graph["notes"])
        assert name not in warnings(graph)


@pytest.mark.parametrize(
    ("routes", "cause"),
    [
        ('<trip id="t" depart="0" from="cd" to="ab"/>', "no route joins"),
        ('<trip id="t" depart="triggered" from="ab" to="cd"/>', "wait for a passenger"),
        ('<trip id="t" depart="0" from="ab" to="cd" type="DEFAULT_BIKETYPE"/>', "class bicycle"),
        ('<trip id="t" depart="0" from="ab" to="cd"><stop edge="bc" duration="60"/></trip>', "stop@duration"),
        ('<vType id="t" speedDev="0.3"/>', "speedDev"),
        ('<vType id="t" speedFactor="norm(1,0.3)"/>', "speedFactor"),
    ],
)
def test_what_the_model_cannot_express_is_a_warning(scenario, routes, cause):
    assert cause in warnings(scenario(routes + FLOW.format("")))


def test_a_switch_of_programs_during_the_run_is_a_warning(scenario):
    additional = (HERE / "waut" / "a.add.xml").read_text().replace("79200", "300").replace("additional>", "add>")
    graph = scenario(additional=additional.replace("<add>", "").replace("</add>", ""), network="crossing")
    assert "'night' runs throughout" in warnings(graph)
    assert graph.nodes["X"]["junction"]["phases"][0]["duration"] == 10


def test_a_road_that_is_barred_admits_nobody_until_it_opens(scenario):
    closure = '<rerouter id="r" edges="ab"><interval begin="0" end="900"><closingLaneReroute id="cd_0"/></interval>'
    exits = te.run(scenario(FLOW.format(""), closure + "</rerouter>")).exits.sel(road="cd").sum("vehicle_class")
    assert exits.sel(time=slice(0, 900)).max() == 0
    assert exits[-1].item() == pytest.approx(60)


def test_a_road_that_is_barred_during_the_run_traps_nobody(scenario):
    flow = '<route id="r" edges="ab bc cd"/><flow id="f" route="r" begin="0" end="900" number="90"/>'
    closure = '<interval begin="300" end="600"><closingReroute id="bc" disallow="all"/></interval>'
    result = te.run(scenario(flow, f'<rerouter id="r" edges="ab">{closure}</rerouter>'), {"random_delay": False})
    assert result.exits.isel(time=-1).sum("vehicle_class").sel(road=["bc", "be"]).values == pytest.approx([60, 30])
    assert 3600 * per_trip(result, "total_travel_time") == pytest.approx((2 * 160 + 286) / 3, rel=0.02)


def test_a_closed_lane_is_missing_until_it_opens(scenario):
    closure = '<rerouter id="r" edges="ab"><interval begin="60" end="900"><closingLaneReroute id="bc_0"/></interval>'
    graph = scenario(FLOW.format(""), closure + "</rerouter>", network="wide")
    assert roads(graph)["bc"]["lanes"] == [[0, 2], [60, 1], [900, 2]]


def test_a_calibrator_ends_the_trips_that_exceed_its_flow(scenario):
    calibrator = '<calibrator id="c" edge="bc" pos="0"><flow begin="0" end="1800" vehsPerHour="40"/></calibrator>'
    exits = te.run(scenario(FLOW.format(""), calibrator)).exits.isel(time=-1).sum("vehicle_class")
    assert exits.sel(road=["ab", "cd"]).values == pytest.approx([60, 20])


def test_phases_keep_their_limits_and_their_walkers(scenario):
    program = """<tlLogic id="X" type="static" programID="city">
    <phase duration="20" state="GGrrrr" minDur="4" maxDur="25"/><phase duration="3" state="yyrrrr"/>
    <phase duration="20" state="rrGGGr"/><phase duration="5" state="rrGGrr"/><phase duration="9" state="rrGGrr"/>
    <phase duration="25" state="rrrrGG"/></tlLogic>"""
    phases = scenario(additional=program, network="walkers").nodes["X"]["junction"]["phases"]
    assert (phases[0]["min_green"], phases[0]["max_green"]) == (4, 25)
    assert [phase["fixed"] for phase in phases] == [False, True, False, False, False, True]
    assert [phase.get("walk", False) for phase in phases] == [True, False, True, True, False, True]


def test_a_zip_holds_a_scenario_with_its_includes(tmp_path):
    with zipfile.ZipFile(packed := tmp_path / "city.zip", "w") as archive:
        for file in (HERE / "fork.net.xml", *(HERE / "include").iterdir()):
            archive.write(file, file.name)
    assert te.run(packed).vehicles_arrived.sum().item() == pytest.approx(180)


@pytest.mark.parametrize(
    ("routes", "message"),
    [
        ('<include href="a.rou.xml"/>', "includes itself"),
        ('<include href="gone.xml"/>', "'gone.xml', which is not there"),
        (FLOW.format('type="lorry"'), "flow 'f': it names 'lorry'"),
        (FLOW.format('departSpeed="fast"'), "`departSpeed` has 'fast'"),
        ('<flow id="f" from="ab" to="cd" period="0"/>', "no `number`"),
        ('<trip id="t" depart="0" fromTaz="z" toTaz="D"/>', "it names 'z'"),
        ('<vehicle id="v" depart="0"><route edges="ab cd"/></vehicle>', "from 'ab' to 'cd'"),
        ('<vehicle id="v" depart="0" departEdge="5"><route edges="ab bc"/></vehicle>', "past its last edge"),
    ],
)
def test_a_fault_is_named(scenario, routes, message):
    with pytest.raises(te.InputError, match=message):
        scenario(routes)


def test_no_value_of_an_attribute_gives_a_traceback(scenario):
    """Each attribute in turn gets each awkward value."""
    routes = (
        '<vType id="t" speedFactor="1" scale="1" maxSpeed="9" minGap="1" tau="1" probability="1"/>'
        '<vTypeDistribution id="d" vTypes="t" probabilities="1"/><route id="r" edges="ab bc cd"/>'
        '<flow id="f" type="d" route="r" begin="0" end="90" period="9" departPos="1" arrivalPos="1" departEdge="0"/>'
        '<flow id="g" fromXY="1,1" to="cd" number="3"/>'
    )
    additional = (
        '<variableSpeedSign id="v" lanes="bc_0"><step time="9" speed="5"/></variableSpeedSign>'
        '<calibrator id="c" edge="bc" pos="1"><flow begin="0" end="99" vehsPerHour="9" speed="9"/></calibrator>'
        '<rerouter id="r" edges="ab" probability="1">'
        '<interval begin="9"><closingReroute id="bc"/></interval></rerouter>'
    )
    parts, refused = f"{routes}|{additional}".split('"'), 0
    for k in range(1, len(parts), 2):
        for value in ("0", "-1", "1e300"):
            try:
                graph = scenario(*'"'.join([*parts[:k], value, *parts[k + 1 :]]).split("|"))
                assert np.isfinite([road["length"] for road in roads(graph).values()]).all()
            except te.InputError:
                refused += 1
    assert refused > len(parts) / 2


def test_an_actuated_signal_keeps_its_stated_durations_with_no_controllers(scenario):
    program = """<tlLogic id="X" type="{}" programID="a"><phase duration="80" minDur="5" maxDur="90" state="rrGG"/>
    <phase duration="3" state="rryy"/><phase duration="80" minDur="5" maxDur="90" state="GGrr"/>
    <phase duration="3" state="yyrr"/></tlLogic>"""
    flow = '<flow id="w" from="wx" to="xe" begin="0" end="900" period="13"/>'
    actuated, static = (scenario(flow, program.format(kind), network="crossing") for kind in ("actuated", "static"))
    fixed = te.run(static).delay.sum().item()
    assert te.run(actuated, {"controllers": []}).delay.sum().item() == pytest.approx(fixed)
    assert te.run(actuated).delay.sum().item() < fixed / 2
