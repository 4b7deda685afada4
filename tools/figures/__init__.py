"""The sections of tools/judge.py. Each prints figures that the docs quote."""
