"""A run that the user takes forward bit by bit, and steers on the way."""

import json
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import xarray as xr

from trafficengine._api.live import LiveSettings
from trafficengine._api.live_phases import LivePhases
from trafficengine._api.observation import Counts, Observation, Readings
from trafficengine._api.setup import Setup
from trafficengine._api.steering import SteeredSimulator
from trafficengine._core.errors import InputError
from trafficengine._core.units import quantity
from trafficengine._optimize.objectives import ObjectiveSpec, objectives_of
from trafficengine._results.replay.moment import Moment
from trafficengine._solver.discretize.moving import legend_of
from trafficengine._solver.discretize.stored import marks_of, stored
from trafficengine._solver.forward.workspace import empty_record


class Simulation:
    """`advance`, `observe` and `set`, in any order and as often as you like, and then take the `result`.

    `time` is the present on the scenario's clock, in seconds. At `end` it is `done`.
    """

    def __init__(self, setup: Setup) -> None:
        # A limit on the outflow may change the mix of a convoy, if there are several classes.
        self._setup, self._layout = setup, setup.layout_for("outflow" if setup.layout.net.classes > 1 else ())
        layout = self._layout
        record = empty_record(layout.net, layout.grid.steps, 1, 1)  # for the vehicle-hours
        self._simulator = SteeredSimulator(layout, threads=setup.threads, record=record)
        if (state := setup.state_for(layout)) is not None:
            self._simulator.initial_state = state
        self._state, self._step = self._simulator.first_state(), 0
        self._asked = 0.0  # s: the sum of the advances, which the steps follow as closely as they can
        self._settings, self._phases, self._readings = LiveSettings(layout), LivePhases(layout), Readings(layout)
        self._before = self._now = self._counts()
        self.end = layout.grid.end

    @property
    def time(self) -> float:
        """The present on the scenario's clock, in seconds."""
        return self._layout.grid.time(self._step)

    @property
    def done(self) -> bool:
        """Whether the run has reached its end."""
        return self._step == self._layout.grid.steps

    def advance(self, duration: float | str | None = None) -> None:
        """Go on for a `duration`, in seconds or as in "5 min", to the nearest step.

        The simulation stops at the end of the run. With no duration, it goes straight there.
        """
        grid = self._layout.grid
        if self.done:
            raise InputError(f"the simulation is at its end, {self.end:g} s; ask for `done`, or raise `duration`")
        seconds = self.end - self.time if duration is None else quantity(duration, "time")
        if seconds < grid.dt * (1 - 1e-9):
            raise InputError(f"{duration!r} is less than a step of {grid.dt:g} s; advance further, or lower `dt`")
        self._asked += seconds
        end = grid.steps if duration is None else min(max(round(self._asked / grid.dt), self._step + 1), grid.steps)
        self._simulator.advance(self._state, self._step, end)
        self._step = end
        self._before, self._now = self._now, self._counts()

    def observe(self) -> Observation:
        """The roads now, and during the last advance: `observe().density["ramp"]`."""
        return Observation(self._readings, self._before, self._now)

    def set(self, settings: Mapping[str, Any]) -> None:
        """Change keys of `roads` and `nodes` from now on. None brings back the stated value.

        `settings` are written as in a scenario, and in its units: {"roads": {"ramp": {"metering": 600}}}.
        Roads take metering, speed_limit, closed, capacity, lanes, priority, toll, turns and exit_share, and nodes
        inflow, outflow and phase. A signal goes to that phase, counted from 0, once its least green and its clearances
        have run, and stays there. If anything is refused, nothing is changed.
        """
        settings, phases = self._phases.read(settings, self.time)
        items, network = self._settings.read(settings), self._layout.network
        places = [(table, getattr(network, table)[index], courses) for table, index, _, courses in items]
        for table, name, courses in places + [("nodes", node, courses) for node, _, courses in phases]:
            if law := self._simulator.law_over(courses):
                raise InputError(f"{table[:-1]} {name!r}: {law} sets this already; take it out of the scenario")
        for node, told, courses in phases if not self.done else ():
            self._phases.keep(node, told)
            self._simulator.steer(courses, self._step)
        for table, index, values, courses in items if not self.done else ():
            self._settings.keep(table, index, values, self.time)
            self._simulator.steer(courses, self._step)

    def result(self, objective: ObjectiveSpec = ()) -> xr.Dataset:
        """The whole run, as `Model.run` gives it, with what was set as schedules. Each `objective` is reported too.

        If the simulation is not `done`, the result goes on to the end with the settings as they are. The simulation
        itself stays where it is.
        """
        layout = self._layout
        objectives = objectives_of(objective, layout)
        events, settings = self._simulator.all_events(), self._phases.added_to(self._settings.as_scenario())
        result = self._setup.record(layout, objectives, events=events, settings=settings)
        if not self.done:
            note = f"The simulation stood at {self.time:g} s. From there on its settings were left as they were."
            result.attrs["notes"] = json.dumps([*json.loads(result.attrs["notes"]), note], ensure_ascii=False)
        return result

    def copy(self) -> "Simulation":
        """Another that stands where this one does, and goes on by itself."""
        other = Simulation(self._setup)
        other.__setstate__(deepcopy(self.__getstate__()))
        return other

    __copy__ = copy

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulation, (self._setup,), self.__getstate__()

    def __getstate__(self) -> tuple[Any, ...]:
        own = self._step, self._asked, self._before, self._now, self._settings.history, self._phases.told
        return self._state, self._simulator.progress(), own

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._state[:], progress, own = state
        self._step, self._asked, self._before, self._now, self._settings.history, self._phases.told = own
        self._simulator.take_up(progress)

    def _moment(self) -> Moment:
        """What a run needs to go on from here."""
        layout = self._layout
        state = "slot", stored(layout, self._state), marks_of(layout, self._step)
        return Moment(
            xr.Dataset({"final_state": state}, {"time": [self.time]}, {"dt": layout.grid.dt}), legend_of(layout)
        )

    def _counts(self) -> Counts:
        net, state, record = self._layout.net, self._state, self._simulator.run.record
        parts = (
            state[: net.classes * net.cells],
            state[self._readings.stores],
            state[net.entered_slot : net.memory_slot],
        )
        return Counts(self._step, *(part.copy() for part in (*parts, record.hours, record.waited)))
