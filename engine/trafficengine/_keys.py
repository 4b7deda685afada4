"""The names of the network description. docs/network-format.md gives their meanings."""

FORMAT_VERSION = 1

GRAPH_KEYS = (
    "format_version", "duration", "start", "dt", "cell_length", "save_every", "classes", "diagram",
    "junction", "crs", "demand", "demand_scale", "routing", "controls", "groups", "notes", "source",
    "synthetic",
)  # fmt: skip
ROAD_KEYS = (
    "road", "length", "speed", "speed_limit", "lanes", "capacity", "jam_density", "wave_speed", "diagram",
    "initial_density", "width", "priority", "turns", "exit_share", "metering", "bpr_b", "bpr_power",
    "geometry", "name", "highway",
)  # fmt: skip
NODE_KEYS = ("x", "y", "junction", "inflow", "outflow", "turns", "through")
