"""The built-in formats of networks and of trip tables."""

from trafficengine.plugin import Reader, TripReader, hookimpl
from trafficengine_plugins.readers import geojson, gmns, graphml, result, sumo, tntp, trips


@hookimpl
def trafficengine_readers() -> list[Reader | TripReader]:
    return [
        result.READER,
        geojson.READER,
        graphml.READER,
        tntp.READER,
        gmns.READER,
        sumo.CONFIGURATION,
        sumo.NETWORK,
        *trips.READERS,
    ]
