"""From a file to a validated scenario.

`io` reads and writes the files, `osm_tags` says what OpenStreetMap's tags mean, and `measurements` reads detectors'
data. The modules here validate the tidy graph, and leave nothing to assume: start at `schema.py` and `resolve.py`.
"""
