"""From SUMO's files to a draft: read what they say, route the trips, make roads of the edges, and name the rest."""

from collections import defaultdict
from collections.abc import Sequence

from trafficengine.plugin import Draft, InputError, Source
from trafficengine_plugins.readers.sumo import rows, unread
from trafficengine_plugins.readers.sumo.buses import add_access
from trafficengine_plugins.readers.sumo.calibrators import calibrated
from trafficengine_plugins.readers.sumo.changes import Changes
from trafficengine_plugins.readers.sumo.closures import add_closures
from trafficengine_plugins.readers.sumo.drivers import Driver, Fleet
from trafficengine_plugins.readers.sumo.files import Element, parse
from trafficengine_plugins.readers.sumo.junctions import add_junctions
from trafficengine_plugins.readers.sumo.network import Network
from trafficengine_plugins.readers.sumo.options import Configuration, Options
from trafficengine_plugins.readers.sumo.paths import with_routes
from trafficengine_plugins.readers.sumo.places import Places
from trafficengine_plugins.readers.sumo.programs import running_programs
from trafficengine_plugins.readers.sumo.roads import draft_roads
from trafficengine_plugins.readers.sumo.streets import Streets
from trafficengine_plugins.readers.sumo.trips import Demand, evened_out


def from_configuration(source: Source) -> Draft:
    configuration = Configuration(source)
    networks = configuration.files("net-file")
    if len(networks) != 1:
        raise InputError(f'{source.name}: names {len(networks)} networks; give one, as <net-file value="FILE"/>')
    others = configuration.files("additional-files") + configuration.files("route-files")
    draft = _draft(networks[0], others, configuration.options())
    configuration.report()
    return draft


def from_network(source: Source) -> Draft:
    source.note("A SUMO network holds no trips; for those, open the .sumocfg that names it.")
    return _draft(parse(source), [], Options())


def _draft(net: Element, others: Sequence[Element], options: Options) -> Draft:
    network, files, source = Network(net), [net, *others], net.source
    programs = running_programs(network, files, options)
    changes = Changes(network, others, options)
    places = Places(network, files, options.zones_first)
    demand = Demand(places, others, options)

    trips = with_routes(evened_out(demand.trips, options.begin), network, changes, demand.left_out)
    trips = rows.without_loops([trip for trip in calibrated(trips, others, demand) if trip.span.vehicles > 0], source)
    if demand.outside:
        (source.note if trips else source.warn)(f"Left out trips that depart outside the run ({demand.outside:,}).")
    for which, count in (+demand.left_out).items():
        source.warn(f"Left out trips {which} ({count:,}).")

    counts: dict[Driver, float] = defaultdict(float)
    for trip in trips:
        counts[trip.driver] += trip.span.vehicles
    fleet = Fleet(counts, max((edge.speed for edge in network.edges.values()), default=1.0))
    streets = Streets(network, trips)
    draft = draft_roads(streets, fleet, changes, programs)
    add_closures(draft, streets, fleet, changes)
    add_access(draft, streets, fleet)
    add_junctions(draft, streets, programs, fleet.car)
    draft.settings |= rows.settings(trips, fleet, options, source)
    draft.districts = rows.districts(places.zones, streets)
    unread.report(files)
    return draft
