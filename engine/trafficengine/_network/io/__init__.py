"""From a file to a tidy graph, and back. Start at `load.py`."""
