"""Drivers who choose their routes by the signals' delays, and so adapt to each plan that a search tries."""

from collections.abc import Sequence

import numpy as np

from trafficengine._api.days.optimum import Request
from trafficengine._api.setup import Setup
from trafficengine._optimize.controls.replay import scenario_of
from trafficengine._optimize.optimum import has_signal_search
from trafficengine._optimize.problem import Problem
from trafficengine._results.replay.planning import ran_with
from trafficengine._solver.discretize.arrays import Floats

ADAPTED = "The drivers have adapted: under the stated plan and under the new one, they choose by that plan's delays."


def drivers_adapt(setup: Setup, kinds: Sequence[str], constrained: bool) -> bool:
    """They do in the search for signals alone, unless they are held to earlier routes, or to one set on all days."""
    scenario = setup.layout.scenario
    held = scenario.settings.variation or ran_with(scenario.records.settings)
    return has_signal_search(kinds, constrained) and bool(setup.unplanned.routing.departing) and not held


class AdaptingDrivers:
    """It keeps the last plan's setup, since each costs a pilot run."""

    def __init__(self, setup: Setup, stated: Problem, request: Request) -> None:
        self._stated, self._controls, self._request = setup, stated.controls, request
        self._plan, self._setup = stated.controls.stated, setup

    def under(self, plan: Floats) -> Setup:
        if not np.array_equal(plan, self._plan):
            settings = scenario_of(self._controls.layout, self._controls.blocks, plan)
            self._plan, self._setup = plan, self._stated.overlaid(settings)
        return self._setup

    def problem(self, plan: Floats) -> Problem:
        return self._request.posed_on(self.under(plan))
