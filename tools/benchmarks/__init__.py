"""The parts of tools/benchmark.py: one module of jobs for each engine, and the sections that compare them."""
