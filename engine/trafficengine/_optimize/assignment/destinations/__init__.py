"""The equilibrium of many trips that choose only their route. Its work follows the network, and not the paths.

loading   simulates shares by destination, and reads off each road's travel times
sweeps    finds the costs from every fork and step to one destination, and moves the shares toward the least
search    repeats those two
probes    follows single drivers through the shares, to list the paths that they take
"""
