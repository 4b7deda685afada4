"""`routing = "departure"`: drivers choose a route as they set out, by that period's travel times, and keep to it.

    periods   when drivers choose, and which trips share one search
    costs     what each turn costs in a period, from the network and the delays that were seen
    choice    the routes of one period after another, gathered into commodities

The delays come from a pilot run, which `pilot.py` of the assignment makes.
"""
