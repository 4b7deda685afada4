"""A motorway whose on-ramp, left open, backs traffic up over the off-ramp before it."""

from networks import ramp


def motorway(meter=1800, **settings):
    graph = ramp(**settings)
    graph["r"]["m"]["metering"] = meter
    return graph


def most_vehicles(result, road):
    return float((result.road_vehicles + result.queue).sel(road=road).max())
