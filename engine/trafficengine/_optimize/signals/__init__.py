"""The search for signal timings: cycles from outside, and greens and offsets by gradient."""
