"""The built-in formats of networks and of trip tables."""

from trafficengine.plugin import Reader, TripReader, hookimpl
from trafficengine_plugins.readers import geojson, gis, gmns, graphml, osm, result, sumo, tntp, trips


@hookimpl
def trafficengine_readers() -> list[Reader]:
    return [result.READER, geojson.READER, graphml.READER, tntp.READER, gmns.READER]


@hookimpl(specname="trafficengine_readers", trylast=True)
def trafficengine_later_readers() -> list[Reader | TripReader]:
    return [osm.READER, gis.SHAPEFILE, gis.GEOPACKAGE, sumo.CONFIGURATION, sumo.NETWORK, *trips.READERS]
