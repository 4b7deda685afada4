"""Detectors' measurements: reading them as people have them, and finding those that cannot be trusted."""
