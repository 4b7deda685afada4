"""Settles the coordinate system and the units, and gives each road its length."""

import math
from contextlib import suppress
from itertools import product
from statistics import median
from typing import Any

from trafficengine._core.errors import InputError
from trafficengine._core.units import quantity
from trafficengine._network.io.checked_options import unit_size
from trafficengine._network.io.crs import LON_LAT, crs_name, geodesic_length, is_geographic, planar_length, ruler
from trafficengine._network.io.positions import FOR_DRAWING
from trafficengine._network.io.survey import Point, Survey
from trafficengine._network.io.values import bare_number, scaled
from trafficengine.plugin._text import option

_LENGTH_UNITS = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
_TIME_UNITS = {"s": 1.0, "min": 60.0, "h": 3600.0}
_SAMPLE = 500  # roads that are measured to compare stated lengths with the geometry
_LONGEST_LINE = 10  # degrees: a map whose typical line is longer is a small plan in metres
_CONVINCING = 5  # roads that must agree before a contradiction is more than a coincidence

Sample = list[tuple[float, list[Point]]]  # stated lengths, each with its road's shape


def unit_of(survey: Survey, kind: str) -> float:
    """The size of the file's bare numbers of a kind, in m, s or km/h."""
    return survey.options.get(f"{kind}_unit") or unit_size(survey.draft.units.get(kind) or 1, kind)


def require_units(survey: Survey) -> None:
    unknown = []
    for kind, unit in survey.draft.units.items():
        try:
            if f"{kind}_unit" not in survey.options:
                unit_size(unit, kind)
        except InputError:
            unknown.append(kind)
    if unknown:
        names = " and ".join(f"{kind}s" for kind in unknown)
        remedy = " and ".join(option(f"{kind}_unit") for kind in unknown)
        survey.problems.add("units", f"the file does not give those of its {names}; set {remedy}{_hint(survey)}")
    survey.problems.raise_if_any()


def settle_lengths(survey: Survey) -> None:
    unit = unit_of(survey, "length")
    crs = _settle_crs(survey, unit)
    if not survey.tidied:
        if is_geographic(crs) and "length_unit" not in survey.options:
            _drop_lengths_in_degrees(survey, unit)
        unit = _checked_unit(survey, crs, unit) if crs else _fit_plane(survey, unit)
    if unit != 1:
        for link in survey.links:
            if "length" in link.values:
                link.values["length"] = scaled(link.values["length"], unit)
    if crs or survey.draft.to_scale or "length_unit" in survey.options:
        _measure_the_rest(survey, crs)


def _hint(survey: Survey) -> str:
    """The pairs of units under which the file's lengths and times make a road's speed."""
    paces = [
        length / time
        for link in survey.links
        if (length := bare_number(link.values.get("length"))) and (time := bare_number(link.tags.get("free_flow_time")))
    ]
    if not paces:
        return ""
    pace = median(paces)
    fits = [
        f"{speed:.0f} km/h in {length} and {time}"
        for (length, metres), (time, seconds) in product(_LENGTH_UNITS.items(), _TIME_UNITS.items())
        if 15 < (speed := 3.6 * pace * metres / seconds) < 140
    ]
    return f". A typical road would run at {', '.join(fits)}" if fits else ""


def _settle_crs(survey: Survey, unit: float) -> str | None:
    stated: Any = survey.options.get("crs", survey.settings.pop("crs", None))
    crs = None
    if stated is not None:
        with survey.problems.at("crs"):
            crs = crs_name(stated)
    elif not survey.tidied and _looks_like_degrees(survey, unit):
        crs = LON_LAT
        survey.notes.append("Coordinates were taken as longitude and latitude, since no crs is stated.")
    elif survey.osm and not survey.tidied and survey.shape(survey.links[0]):
        survey.notes.append(f"Coordinates were taken as planar metres; to map them, set {option('crs')}.")
    if is_geographic(crs) and (outside := _off_the_globe(survey)):
        survey.problems.add(
            f"node {outside}",
            f"{survey.position(outside)} is not a longitude and a latitude, as the crs {crs} says; "
            f"check their order, or set the right one with {option('crs')}",
        )
    survey.problems.raise_if_any()
    if crs:
        survey.settings["crs"] = crs
    return crs


def _off_the_globe(survey: Survey) -> str | None:
    nodes = survey.nodes.items()
    return next((name for name, at in nodes if "x" in at and (abs(at["x"]) > 360 or abs(at["y"]) > 90)), None)


def _looks_like_degrees(survey: Survey, unit: float) -> bool:
    step = 1 + len(survey.links) // _SAMPLE
    shapes = [shape for link in survey.links[::step] if (shape := survey.shape(link))]
    if not shapes or _off_the_globe(survey):
        return False
    if survey.in_degrees:
        return True
    span = median(map(planar_length, shapes))
    sample = _sample(survey, unit)
    if survey.draft.centrelines and span < _LONGEST_LINE:  # RFC 7946, unless the file shows that it is planar
        ratios = [stated * unit / planar_length(shape) for stated, shape in sample]
        if _unit_that_fits(ratios) is None and (sample or span < 1 or "length_unit" not in survey.options):
            return span > 0
    if not sample:
        return survey.draft.to_scale and 0 < span < 1
    ratio = median(stated * unit / max(geodesic_length(shape), 1e-9) for stated, shape in sample)
    surveyed = sum(round(shape[0][0], 2) != shape[0][0] for shape in shapes) > len(shapes) / 2
    return 0.5 < ratio < 2 or (surveyed and 0.1 < ratio < 20) or (survey.draft.to_scale and span < 0.05)


def _sample(survey: Survey, unit: float) -> Sample:
    """Stated lengths in the file's unit."""
    sample = []
    for link in survey.links[:: 1 + len(survey.links) // _SAMPLE]:
        stated = link.values.get("length")
        if isinstance(stated, str):
            with suppress(InputError):
                stated = quantity(stated, "length") / unit
        length, shape = bare_number(stated), survey.shape(link)
        if length and length > 0 and shape and planar_length(shape) > 0:
            sample.append((length, shape))
    return sample


def _unit_that_fits(ratios: list[float]) -> str | None:
    """The unit of lengths that are these multiples of the geometry's metres. Roads may wind a little."""
    for name, metres in _LENGTH_UNITS.items():
        if sum(0.9 < ratio * metres < 1.3 for ratio in ratios) > 0.7 * len(ratios):
            return name
    return None


def _drop_lengths_in_degrees(survey: Survey, unit: float) -> None:
    """A GIS that measures lines in longitude and latitude gives such lengths."""
    ratios = [stated / planar_length(shape) for stated, shape in _sample(survey, unit)]
    if ratios and _unit_that_fits(ratios) == "m":
        for link in survey.links:
            if survey.shape(link):
                link.values.pop("length", None)
        survey.notes.append("Not used: the stated lengths, which are in degrees.")


def _checked_unit(survey: Survey, crs: str | None, unit: float) -> float:
    """Say so where the lengths fit the geometry in another unit than the one they are said to have."""
    if "length_unit" in survey.options and not crs:
        return unit
    if not (sample := _sample(survey, unit)):
        return unit
    measure = ruler(crs, sample[0][1][0])
    fitting = _unit_that_fits([stated / max(measure(shape), 1e-9) for stated, shape in sample])
    if fitting is None or math.isclose(_LENGTH_UNITS[fitting], unit, rel_tol=0.3):
        return unit
    claimed = survey.draft.units.get("length")
    finding = f"The stated lengths match the geometry only if their unit is {fitting}"
    if "length_unit" in survey.options or not crs or (len(sample) < _CONVINCING and not survey.draft.centrelines):
        survey.notes.append(f"{finding}; they were used as stated. If that is wrong, set {option('length_unit')}.")
    elif claimed:
        survey.notes.append(
            f"{finding}, not {claimed} as the file says, so they were read as {fitting}; "
            f"to overrule that, set {option('length_unit')}."
        )
        return _LENGTH_UNITS[fitting]
    else:
        raise InputError(
            f"{survey.problems.prefix}{finding}, but a bare length is in m; "
            f"set {option('length_unit')} to {fitting}, or to m to keep them as they are"
        )
    return unit


def _fit_plane(survey: Survey, unit: float) -> float:
    """Bring planar coordinates to metres, where there is reason to think that they are not."""
    if survey.draft.to_scale and "length_unit" not in survey.options:
        return _checked_unit(survey, None, unit)
    sample = _sample(survey, unit)
    factor = median(stated * unit / planar_length(shape) for stated, shape in sample) if sample else unit
    if 0.9 < factor / unit < 1.3:
        factor = unit
    elif survey.draft.to_scale or not 1e-9 < factor < 1e9:
        return unit
    placed = [values for values in survey.nodes.values() if "x" in values]
    if factor != 1 and placed:
        for values in placed:
            values["x"], values["y"] = values["x"] * factor, values["y"] * factor
        for link in survey.links:
            if "geometry" in link.values:
                link.values["geometry"] = [[x * factor, y * factor] for x, y in link.values["geometry"]]
        survey.notes.append(f"Coordinates have no crs, and were scaled to metres at {factor:.4g} m a unit.")
    return unit


def _measure_the_rest(survey: Survey, crs: str | None) -> None:
    schematic = any(FOR_DRAWING in note for note in survey.notes)
    unmeasured = [
        (link, shape)
        for link in survey.links
        if "length" not in link.values
        and (not schematic or "geometry" in link.values)
        and (shape := survey.shape(link))
    ]
    if unmeasured:
        measure = ruler(crs, unmeasured[0][1][0])
        for link, shape in unmeasured:
            link.values["length"] = measure(shape)
    survey.note(len(unmeasured), "road", "Measured the length of {} from the coordinates.")
