"""Two small scenarios in which trips take longer in SUMO than here."""

import subprocess
import tempfile
from pathlib import Path

import sumo

import trafficengine as te
from figures.signals import in_sumo

FORK = Path(__file__).resolve().parents[2] / "tests" / "network" / "io" / "sumo" / "fork.net.xml"
# The network, the routes and the additional file.
CASES = {
    "3 km of one lane": ("lane.net.xml", '<flow id="f" from="ab" to="ab" begin="0" end="1800" period="10"/>', ""),
    "barred for 10 of 30 minutes": (
        FORK,
        '<flow id="f" from="ab" to="cd" begin="0" end="1800" number="45"/>',
        '<rerouter id="r" edges="ab"><interval begin="600" end="1200"><closingReroute id="bc" disallow="all"/>'
        "</interval></rerouter>",
    ),
}


def trip_times() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "n.xml").write_text('<nodes><node id="a" x="0" y="0"/><node id="b" x="3000" y="0"/></nodes>')
        (folder / "e.xml").write_text('<edges><edge id="ab" from="a" to="b" speed="10"/></edges>')
        options = ["-n", "n.xml", "-e", "e.xml", "-o", "lane.net.xml", "-X", "never"]
        subprocess.run(
            [Path(sumo.SUMO_HOME, "bin", "netconvert"), *options], cwd=folder, check=True, capture_output=True
        )
        for case, (network, routes, additional) in CASES.items():
            (folder / "a.rou.xml").write_text(f"<routes>{routes}</routes>")
            (folder / "a.add.xml").write_text(f"<additional>{additional}</additional>")
            (config := folder / "a.sumocfg").write_text(
                f'<configuration><n value="{network}"/><r value="a.rou.xml"/><a value="a.add.xml"/>'
                '<end value="3000"/></configuration>'
            )
            result = te.run(config)
            ours = 3600 * float(result["total_travel_time"].sum() / result["vehicles_arrived"].sum())
            print(f"{case}: a trip takes {in_sumo(config)[1]:.0f} s in SUMO, over three seeds, and {ours:.0f} s here")
