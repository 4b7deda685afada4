"""Gives each trip its way through the network before the run. Start at `commodities.py`."""
