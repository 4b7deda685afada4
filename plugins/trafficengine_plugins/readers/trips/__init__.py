"""Trip tables: CSV and spreadsheets, OMX, and the text forms of TNTP and Visum."""

from trafficengine_plugins.readers.trips import omx, tables, tntp, visum

READERS = [tables.READER, omx.READER, tntp.READER, visum.READER]
