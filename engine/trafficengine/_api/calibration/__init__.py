"""Fits a network to what its detectors measured, and compares results with measurements and with each other."""
