"""Objectives, controls, and the searches for the best. Start at `problem.py`. Nothing here knows xarray."""
