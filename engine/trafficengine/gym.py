"""A Gymnasium environment for signals and ramp meters. It needs: pip install "trafficengine[gym]" """

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from trafficengine._api.model import Model
from trafficengine._core.errors import InputError, suggest
from trafficengine._network.phases import greens_of
from trafficengine._network.signals import driven_nodes, signals_of

__all__ = ["TrafficEnv"]


class TrafficEnv(gymnasium.Env[Any, Any]):
    """One episode is one run of a model, and the reward of a step is minus the vehicle-hours that were spent in it.

    Args:
        model: the `Model`. Of a list, such as one for each day, every episode draws one by the environment's seed.
        signals: a node of each signal to switch. By default, all that no controller runs.
        meters: the roads to meter. By default, those that state a `metering` and that no controller sets.
        every: the time from one action to the next, in seconds or as text such as "1 min".

    An action has, for each of the `signals`, the number of one of its greens, counted without the fixed phases. For
    each of the `meters` it has the rate, as a part of the road's capacity. With both kinds, it is a dict of the two.
    An observation has how full each road is, from 0 to 1, and then for each green whether it was last requested.
    `simulation` is the episode's, so `simulation.result()` gives the usual result.
    """

    def __init__(
        self,
        model: Model | Sequence[Model],
        signals: Sequence[str] | None = None,
        meters: Sequence[str] | None = None,
        every: float | str = 10.0,
    ) -> None:
        self.models, self.every = [model] if isinstance(model, Model) else list(model), every
        self.simulation, scenario = self.models[0].start(), self.models[0]._layout.scenario
        timed = [each for each in signals_of(scenario) if greens_of(each)]
        greens = {scenario.nodes[node].name: greens_of(signal) for signal in timed for node in signal.nodes}
        roads = {road.name: road for road in scenario.roads}
        if signals is None:
            firsts = (scenario.nodes[next(iter(signal.nodes))].name for signal in timed)
            signals = [name for name in firsts if name not in driven_nodes(scenario)]
        if meters is None:
            taken = {each.place for law in scenario.controllers for wiring in law.wirings for each in wiring.sets}
            meters = [name for name, road in roads.items() if road.stated.metering and name not in taken]
        for names, known, what in ((signals, greens, "signal at a node"), (meters, roads, "road")):
            for name in (name for name in names if name not in known):
                raise InputError(f"there is no {what} {name!r}; {suggest(name, known)}")
        if not (signals or meters):
            raise InputError("there is no signal or meter to set; name `meters`, or take the `controllers` out")
        self.signals = {name: greens[name] for name in signals}
        self.meters = {name: roads[name].physics.capacity for name in meters}

        counts = [len(each) for each in self.signals.values()]
        self._first_green, self._requested = np.cumsum([0, *counts])[:-1], np.zeros(sum(counts))
        room = [max(road.physics.jam_density) * road.stated.length / 1000 for road in scenario.roads]
        whole = np.bincount([scenario.whole_road(road.index) for road in scenario.roads], room, len(room))
        self._room = whole[[roads[name].index for name in self.simulation.observe().vehicles.index]].clip(1.0)
        kinds: dict[str, spaces.Space[Any]] = {"signals": spaces.MultiDiscrete(counts)} if signals else {}
        kinds |= {"meters": spaces.Box(0, 1, (len(meters),))} if meters else {}
        self._kinds = list(kinds)
        self.action_space = spaces.Dict(kinds) if len(kinds) > 1 else kinds[self._kinds[0]]
        self.observation_space = spaces.Box(0, 1, (len(self._room) + sum(counts),))

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode, and give its first observation.

        `seed` starts the draws of models anew. `options` are accepted, as Gymnasium requires, and not used.
        """
        super().reset(seed=seed)
        self.simulation = self.models[self.np_random.integers(len(self.models))].start()
        self._requested[:] = 0
        return self._seen(), {"time": self.simulation.time}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply the `action` for one interval. An episode never terminates; it is truncated when the run ends."""
        given = action if len(self._kinds) > 1 else {self._kinds[0]: action}
        chosen, rates = (np.ravel(given.get(kind, ())) for kind in ("signals", "meters"))
        if (len(chosen), len(rates)) != (len(self.signals), len(self.meters)) or not all(
            k in range(len(greens)) for k, greens in zip(chosen, self.signals.values(), strict=True)
        ):
            raise InputError(f"{action!r} is no action; give one of {self.action_space}")
        greens, limits = zip(self.signals.items(), chosen, strict=True), zip(self.meters.items(), rates, strict=True)
        nodes = {name: {"phase": phases[int(k)]} for (name, phases), k in greens}
        roads = {name: {"metering": most * min(max(float(rate), 0), 1)} for (name, most), rate in limits}
        self.simulation.set({"nodes": nodes, "roads": roads})
        self.simulation.advance(self.every)
        self._requested[:] = 0
        self._requested[self._first_green + chosen.astype(int)] = 1
        reward = -float(self.simulation.observe().hours.to_numpy().sum())
        return self._seen(), reward, False, self.simulation.done, {"time": self.simulation.time}

    def _seen(self) -> np.ndarray:
        full = (self.simulation.observe().vehicles.to_numpy() / self._room).clip(0, 1)
        return np.concatenate([full, self._requested], dtype=np.float32)
