"""The built-in network formats."""

from trafficengine.plugin import Reader, hookimpl
from trafficengine_plugins.readers import geojson, gmns, graphml, result, sumo, tntp


@hookimpl
def trafficengine_readers() -> list[Reader]:
    return [result.READER, geojson.READER, graphml.READER, tntp.READER, gmns.READER, sumo.CONFIGURATION, sumo.NETWORK]
