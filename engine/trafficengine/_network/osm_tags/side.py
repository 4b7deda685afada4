"""The side of the road that traffic keeps to, which says whose turns cross the oncoming traffic."""

import cmath
import math
from itertools import pairwise

from trafficengine._network.io.crs import LON_LAT
from trafficengine._network.osm_tags.streets import Streets
from trafficengine._network.osm_tags.tags import is_roundabout
from trafficengine.plugin._text import option

# Rough outlines in degrees of where traffic keeps left. Two corners stand for a box.
_KEEPS_LEFT = {
    "Britain and Ireland": "-11 49.9, -2.8 49.1, -2 49.1, -2 49.9, 1.5 50.9, 2 53, 0 61, -11 59",
    "Malta": "14.1 35.7, 14.7 36.1",
    "Cyprus": "32.2 34.5, 34.7 35.8",
    "Japan": "122.8 24, 128.5 33, 130.5 35.5, 141 45.6, 146 44, 142 26",
    "Hong Kong": "113.83 22.15, 114.45 22.51",
    "Macau": "113.53 22.1, 113.6 22.215",
    "South Asia": "61.6 25, 63.3 27.2, 61 29.7, 66.3 29.9, 66.6 31.1, 69.3 32, 71.1 34.1, 71.4 36.3, 75 37, 79.5 34.5, "
    "79 31.3, 82 30.3, 86 28, 92 27.9, 96 29.2, 97.2 27.5, 95 26.3, 93.3 23, 92.3 20.7, 94 6.5, 72 -1",
    "Thailand to New Zealand": "97.6 18.5, 98.2 19.7, 100.2 20.4, 101.2 19.5, 101 17.6, 102.1 18.1, 102.7 17.88, "
    "103.4 18.35, 104.7 17.5, 104.75 16.5, 105.6 15.6, 105.2 14.35, 103 14.3, 102.4 13.5, 102.8 11.7, 105 7, 109 5, "
    "117 7.4, 119.3 5.2, 127 5, 142 0, 163 -5, 160 -24, 180 -30, 180 -48, 110 -45, 94 3, 95 6.2, 98.2 8.5, "
    "98.7 10.3, 99.6 11.8, 98.3 15, 98.5 16.7",
    "Fiji": "176.8 -19.5, 180 -16",
    "southern and eastern Africa": "11 -17.3, 23.3 -17.6, 22 -16, 22 -13, 24 -13, 24 -11, 27.8 -12.3, 29.7 -13.3, "
    "28.5 -11.5, 28.9 -8.5, 30.7 -8.2, 29.5 -4.6, 30.8 -3.2, 30.6 -1.1, 29.6 -1.3, 29.9 0.6, 31.2 2.2, 30.9 3.6, "
    "34.2 4.4, 36 4.5, 39.5 3.4, 41.9 4, 41 2.8, 41.5 -1.7, 41.5 -15, 33 -36, 15 -36",
    "Mauritius": "57 -20.6, 58 -19.9",
    "the Bahamas": "-79.4 23.5, -74 27.3",
    "Jamaica": "-78.5 17.6, -76 18.6",
    "Saint Lucia to Trinidad": "-61.8 10, -59.3 14.15",
    "Guyana and Suriname": "-59.7 2, -54.1 8.3",
}


def driving_side(streets: Streets) -> tuple[str, str]:
    """Left or right, and a note on how that is known unless the user said so."""
    if side := streets.survey.options.get("driving_side"):
        return side, ""
    if abs(winding := _winding(streets)) > math.pi:
        side, why = "right" if winding > 0 else "left", "as its roundabouts show"
    elif position := _longitude_and_latitude(streets):
        side, why = "left" if _keeps_left(*position) else "right", "from where the map lies"
    else:
        side, why = "right", "as in most countries"
    return side, f"Took traffic to keep {side}, {why}; if it does not, set {option('driving_side')}."


def _winding(streets: Streets) -> float:
    """How far the roundabouts bend anticlockwise, all together, in radians."""
    total = 0.0
    for ring in streets.links:
        if is_roundabout(ring.tags):
            onward = [streets.line(link)[1] for link in streets.out[ring.target] if is_roundabout(link.tags)]
            steps = [there - here for here, there in pairwise(streets.line(ring) + onward[:1]) if there != here]
            total += sum(cmath.phase(second / first) for first, second in pairwise(steps))
    return total


def _longitude_and_latitude(streets: Streets) -> list[float] | None:
    survey = streets.survey
    crs, position = survey.settings.get("crs"), survey.position(survey.links[0].source)
    if not (crs and position) or crs == LON_LAT:
        return position if crs else None
    import pyproj

    return list(pyproj.Transformer.from_crs(crs, LON_LAT, always_xy=True).transform(position[0], position[1]))


def _keeps_left(longitude: float, latitude: float) -> bool:
    import shapely

    for outline in _KEEPS_LEFT.values():
        corners = [tuple(map(float, corner.split())) for corner in outline.split(",")]
        area = shapely.box(*corners[0], *corners[1]) if len(corners) == 2 else shapely.Polygon(corners)
        if shapely.contains_xy(area, longitude, latitude):
            return True
    return False
