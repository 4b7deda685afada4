"""Names all that the files hold and no part of the reader asked for."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from fnmatch import translate

from trafficengine.plugin import Source
from trafficengine_plugins.readers.sumo.files import Element

# What cannot change the traffic, as <element>, element@attribute or --option. All else that is unused is a warning.
_HARMLESS = (
    # looks and labels
    "*@id *@name *@color *@gui* *@imgFile *@osgFile *@line <poly> <poi> <viewsettings> <location> <metadata> "
    "busStop@* trainStop@* containerStop@* parkingArea@* chargingStation@* <access> taz@shape taz@center taz@fill "
    "*@friendlyPos rerouter@pos variableSpeedSign@pos vType@width vType@height vType@*Capacity "
    # outputs and reports
    "<*Detector> <inductionLoop> <instantInductionLoop> <edgeData> <laneData> <routeProbe> <vTypeProbe> <timedEvent> "
    "*@output *@emissionClass vehicle@arrival route@cost route@exitTimes calibrator@period calibrator@freq "
    "--*output* --*-dump* --tripinfo --summary --vehroutes* --save-* --write-* --precision* --human-readable-time "
    "--log* --*-log --*-log.* --verbose --*warnings --print-options --xml-validation* --device.emissions.* "
    "--gui-* --start --quit-on-end --delay --window-* --*threads --route-steps --routing-algorithm --seed --random "
    # what netconvert has already worked into the lanes and connections
    "net@* location@* type@* edge@type edge@priority edge@spreadType edge@length edge@distance lane@shape lane@width "
    "lane@type *@customShape *@outlineShape edge@crossingEdges junction@* request@* connection@shape "
    "connection@uncontrolled roundabout@* <prohibition> edge/<param> lane/<param> junction/<param>"
)
HARMLESS = re.compile("|".join(map(translate, _HARMLESS.lower().split())))


def report(roots: Iterable[Element]) -> None:
    counts: dict[Source, Counter[str]] = defaultdict(Counter)
    waiting = list(roots)[::-1]
    while waiting:
        element = waiting.pop()
        for key in element.stated.keys() - element.asked:
            if not key.startswith(("xmlns", "xsi:")):
                counts[element.source][f"{element.tag}@{key}"] += 1
        for child in element.children:
            if child.used:
                waiting.append(child)
            else:
                counts[child.source][f"{element.tag}/<param>" if child.tag == "param" else f"<{child.tag}>"] += 1
    for source, unused in counts.items():
        source.unread("elements and attributes", unused, harmless=HARMLESS)
