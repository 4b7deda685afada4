"""Pictures, pages and tables of a result. They read only the Dataset.

`plot`, `report` and `export` are the three ways in. `traffic`, `layers` and `controls` work out what to show,
and `geometry` where. `maps`, `traffic_charts` and `study_charts` each draw on one matplotlib Axes.
The report's markup, styles and script are in `page/`, and `payload` packs their data.
"""
