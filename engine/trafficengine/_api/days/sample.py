"""The days that a model's `variation` stands for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from trafficengine._api.setup import Setup
from trafficengine._core.errors import Problems
from trafficengine._network.variation import Variation
from trafficengine._optimize.days.events import Day


class Sample(NamedTuple):
    variation: Variation
    labels: list[Any]
    days: list[Day]
    setups: list[Setup]  # the stated scenario's, and one for each measured day that has a scenario of its own

    def unseen(self) -> "Sample":
        """As many days again, with other draws."""
        return self._replace(days=[day._replace(number=-day.number) for day in self.days])


def sample_of(setup: Setup) -> Sample | None:
    settings = setup.layout.scenario.settings
    if not (variation := settings.variation):
        return None
    listed = [1.0] * variation.days if isinstance(variation.days, int) else variation.days
    sample, problems = Sample(variation, [], [], [setup]), Problems(settings.source)
    for number, stated in enumerate(listed, 1):
        if not isinstance(stated, Mapping):
            sample.labels.append(number)
            sample.days.append(Day(number, stated))
            continue
        sample.labels.append(str(stated.get("name", number)))
        with problems.at(f"the graph, variation.days, the day {sample.labels[-1]!r}"):
            sample.days.append(Day(number, scenario=len(sample.setups)))
            sample.setups.append(_measured(setup, {key: value for key, value in stated.items() if key != "name"}))
    problems.raise_if_any()
    return sample


def _measured(setup: Setup, settings: Mapping[str, Any]) -> Setup:
    """Drivers plan on the stated scenario. That they do is no news on such a day, so it gets no warning."""
    graph, planned, warnings = setup.changed(settings)
    graph.graph.pop("variation")
    day = Setup(graph, setup.plugins, setup.threads)
    own = day.layout.scenario.warnings
    own[:] = [each for each in own if not (planned and each in warnings)]
    return day
