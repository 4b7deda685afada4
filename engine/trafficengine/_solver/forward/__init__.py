"""The compiled time loop. Start at `step.py`; `simulator.py` drives it from Python."""
