"""Trip tables: CSV and spreadsheets, OMX, SUMO's tazRelation, and the text forms of TNTP and Visum."""

from trafficengine_plugins.readers.trips import omx, tables, taz_relation, tntp, visum

READERS = [tables.READER, omx.READER, tntp.READER, visum.READER, taz_relation.READER]
