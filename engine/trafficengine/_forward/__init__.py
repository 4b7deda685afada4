"""The compiled time loop. `loop.py` gives the order of a step, and `simulator.py` drives it from Python."""
