"""`routing = "timed"`: at each fork, the trips to one destination split by shares that change with the time.

    bushes   the shares as arrays, and the commodities that follow them
    table    the shares as a scenario holds them

An equilibrium by destination finds such shares.
"""
