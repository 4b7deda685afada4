"""The names of the network description. docs/network-format.md gives their meanings."""

FORMAT_VERSION = 1

GRAPH_KEYS = (
    "format_version", "duration", "start", "dt", "cell_length", "save_every", "classes", "diagram",
    "junction", "crs", "demand", "demand_scale", "routing", "controls", "groups", "notes", "source",
    "synthetic", "origin_priority", "detectors", "controllers", "ran_with", "random_delay", "perceived_times",
)  # fmt: skip
ROAD_KEYS = (
    "road", "length", "speed", "speed_limit", "lanes", "capacity", "jam_density", "wave_speed", "diagram",
    "initial_density", "width", "priority", "turns", "exit_share", "metering", "bpr_b", "bpr_power",
    "geometry", "name", "highway", "toll", "banned_turns", "turn_lanes", "cell_speed", "turn_penalty",
)  # fmt: skip
NODE_KEYS = ("x", "y", "junction", "inflow", "outflow", "turns", "through", "priority")
# A file of format 1 may hold attributes of its own that look like these, so they are never taken for misspellings.
LATER_KEYS = frozenset((
    "origin_priority", "detectors", "controllers", "toll", "banned_turns", "turn_lanes", "cell_speed", "priority",
    "ran_with",
))  # fmt: skip
