"""Small scenarios, run here and in SUMO: the same trips, and about the same distance and time."""

import subprocess
import xml.etree.ElementTree as xml
from pathlib import Path

import numpy as np
import pytest

import trafficengine as te

sumo = pytest.importorskip("sumo")
HERE = Path(__file__).parent / "sumo"
ACROSS = '<flow id="f" from="ab" to="cd" begin="0" end="1200" number="30" {}/>'
STATED = '<route id="r" edges="ab bc cd"/><flow id="f" route="r" begin="0" end="1800" number="{}" {}/>'
WEST = '<flow id="w" from="wx" to="xe" begin="0" end="1800" period="13"/>'
CLOSURE = '<rerouter id="r" edges="ab"><interval begin="{}" end="{}">{}</interval></rerouter>'
CALIBRATOR = '<route id="c" edges="bc cd"/><calibrator id="c" edge="bc" pos="100"><flow {}/></calibrator>'
PROGRAM = """<tlLogic id="X" type="static" programID="{}" offset="{}"><phase duration="{}" state="rrGG"/>
<phase duration="3" state="rryy" {}/><phase duration="40" state="GGrr"/><phase duration="3" state="yyrr"/>
<phase duration="9" state="rrrr"/></tlLogic>"""
# The network, the routes, the additional file, and further options.
CASES = {
    "plain": ("fork", ACROSS.format(""), "", ""),
    "late begin": ("fork", '<flow id="f" from="ab" to="cd" begin="0" end="900" period="70"/>', "", '<b v="100"/>'),
    "timetable": ("fork", '<flow id="f" from="ab" to="cd" begin="0:01:00" period="0:10:00" number="4"/>', "", ""),
    "scaled": ("fork", ACROSS.format(""), "", "<scale>2</scale>"),
    "via": ("fork", ACROSS.format('via="be"'), "", ""),
    "from the far end": ("fork", ACROSS.format('departPos="-200" arrivalPos="-500" departSpeed="max"'), "", ""),
    "coordinates": ("fork", '<trip id="t" depart="0" fromXY="10,-2" toXY="1900,400"/>', "", ""),
    "via a junction": (
        "fork",
        '<trip id="t" depart="0" fromJunction="A" viaJunctions="E" toJunction="D"/>',
        "",
        '<junction-taz value="true"/>',
    ),
    "zones of several edges": (
        "fork",
        '<flow id="f" fromTaz="w" toTaz="e" begin="0" end="600" number="10"/>',
        '<taz id="w"><tazSource id="ab" weight="1"/><tazSource id="be" weight="1"/></taz><taz id="e" edges="cd ec"/>',
        "",
    ),
    "a bus stop": (
        "fork",
        '<trip id="t" depart="0" from="ab" to="cd"><stop busStop="s" duration="1"/></trip>',
        '<busStop id="s" lane="ec_0" startPos="100" endPos="120"/>',
        "",
    ),
    "two speeds of car": (
        "fork",
        '<vType id="slow" maxSpeed="8" speedDev="0"/>'
        '<flow id="a" from="ab" to="cd" begin="0" end="300" number="6"/>'
        '<flow id="b" from="ab" to="cd" begin="600" end="1200" number="12" type="slow"/>',
        "",
        "",
    ),
    "spread factor": (
        "fork",
        '<vType id="t" speedFactor="normc(1.3,0.02,0.2,2)"/>' + ACROSS.format('type="t"'),
        "",
        "",
    ),
    "moped": ("fork", '<vType id="t" vClass="moped" speedDev="0"/>' + ACROSS.format('type="t"'), "", ""),
    "closed for a while": ("fork", STATED.format(45, ""), CLOSURE.format(590, 1190, '<closingReroute id="bc"/>'), ""),
    "barred": (
        "fork",
        STATED.format(30, ""),
        CLOSURE.format(0, 3600, '<closingReroute id="bc" disallow="all"/>'),
        '<ignore-route-errors value="true"/>',
    ),
    "barred for a while": (
        "fork",
        '<flow id="f" from="ab" to="cd" begin="0" end="1800" number="18"/>',
        CLOSURE.format(590, 1190, '<closingReroute id="bc" disallow="all"/>'),
        "",
    ),
    "barred to trucks": (
        "fork",
        '<vType id="t" vClass="truck"/>' + ACROSS.format("") + ACROSS.format('type="t"').replace('"f"', '"g"'),
        CLOSURE.format(0, 3600, '<closingReroute id="bc" disallow="truck"/>'),
        "",
    ),
    "actuated": (
        "crossing",
        WEST + '<flow id="s" from="sx" to="xn" begin="0" end="1800" period="9"/>',
        """<tlLogic id="X" type="actuated" programID="a"><phase duration="80" minDur="5" maxDur="90" state="rrGG"/>
        <phase duration="3" state="rryy"/><phase duration="80" minDur="5" maxDur="90" state="GGrr"/>
        <phase duration="3" state="yyrr"/></tlLogic>""",
        "",
    ),
    "one of two lanes closed": (
        "wide",
        '<flow id="f" from="ab" to="cd" begin="0" end="900" number="200" departLane="best"/>',
        CLOSURE.format(0, 3600, '<closingLaneReroute id="bc_0"/>'),
        "",
    ),
    "a period in whole ms": ("fork", '<flow id="f" from="ab" to="cd" begin="0" end="1800" perHour="130"/>', "", ""),
    "a scooter's own pace": (
        "fork",
        '<vType id="t" vClass="scooter" maxSpeed="12" speedDev="0"/>'
        '<trip id="t" depart="0" from="ab" to="cd" type="t"/>',
        "",
        "",
    ),
    "advice with no other way": (
        "fork",
        '<flow id="f" from="be" to="cd" begin="0" end="1200" number="20"/>',
        CLOSURE.format(0, 3600, '<closingReroute id="ec"/>').replace("ab", "be"),
        "",
    ),
    "a closed destination": ("fork", ACROSS.format(""), CLOSURE.format(0, 3600, '<closingReroute id="cd"/>'), ""),
    "a sign that is lifted": (
        "fork",
        STATED.format(45, ""),
        '<variableSpeedSign id="v" lanes="bc_0"><step time="300" speed="6"/><step time="1200" speed="-1"/>'
        "</variableSpeedSign>",
        "",
    ),
    "calibrator adds": (
        "fork",
        STATED.format(30, ""),
        CALIBRATOR.format('begin="0" end="2400" route="c" vehsPerHour="150"'),
        "",
    ),
    "a phase that is skipped": ("crossing", WEST, PROGRAM.format("p", 17, 30, 'next="3"'), '<begin value="60"/>'),
    "the evening's program": (
        "crossing",
        WEST,
        PROGRAM.format("day", 0, 15, "")
        + PROGRAM.format("evening", 0, 90, "")
        + PROGRAM.format("night", 0, 10, "")
        + '<WAUT id="w" refTime="0" startProg="day"><wautSwitch time="100" to="evening"/>'
        '<wautSwitch time="9000" to="night"/></WAUT><wautJunction wautID="w" junctionID="X"/>',
        '<begin value="200"/>',
    ),
}


def in_sumo(configuration, output):
    command = [Path(sumo.SUMO_HOME, "bin", "sumo"), "-c", configuration, "--tripinfo-output", output]
    subprocess.run([*command, "--xml-validation", "never", "--no-step-log"], check=True, capture_output=True)
    trips = [trip.attrib for trip in xml.parse(output).iter("tripinfo")]
    seconds = [float(trip["duration"]) + float(trip["departDelay"]) for trip in trips]
    return len(trips), np.mean([float(trip["routeLength"]) for trip in trips]), np.mean(seconds)


@pytest.mark.parametrize("case", CASES)
def test_trips_distance_and_time_are_sumo_s(case, tmp_path):
    network, routes, additional, options = CASES[case]
    (tmp_path / "a.rou.xml").write_text(f"<routes>{routes}</routes>")
    (tmp_path / "a.add.xml").write_text(f"<additional>{additional}</additional>")
    (configuration := tmp_path / "a.sumocfg").write_text(
        f'<configuration><n value="{HERE / network}.net.xml"/><r value="a.rou.xml"/><a value="a.add.xml"/>'
        f'<end value="3000"/>{options}</configuration>'
    )
    trips, metres, seconds = in_sumo(configuration, tmp_path / "trips.xml")
    result = te.run(configuration)
    ours = result.vehicles_arrived.sum().item()
    assert ours == pytest.approx(trips, rel=0.011)
    assert 1000 * result.distance_driven.sum().item() / ours == pytest.approx(metres, rel=0.03)
    assert 3600 * result.total_travel_time.sum().item() / ours == pytest.approx(seconds, rel=0.1)
