"""What can be controlled. `kinds.py` has the table, and `vector.py` joins them in one vector."""
