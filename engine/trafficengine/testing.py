"""Checkers for plugin authors, for use in pytest. `trafficengine plugins --check NAME` runs the same."""

from trafficengine._api.plugin_checks import Report, assert_plugin, check_plugin, solve_junction

__all__ = ["Report", "assert_plugin", "check_plugin", "solve_junction"]
