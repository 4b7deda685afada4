"""Chooses the time step, and cuts each road into cells that meet the CFL condition: Δx ≥ the fastest wave × Δt."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trafficengine._core.errors import InputError, Problems
from trafficengine._network.keys import DIAGRAM_KINDS
from trafficengine._network.physics import fastest_wave
from trafficengine._network.scenario import Scenario, some
from trafficengine._network.schema import SPEED
from trafficengine._solver.discretize.arrays import Floats, Ints

# Default steps run from 10 s to 0.5 s. Each divides a minute, so that schedules fall between steps.
_DEFAULT_STEPS = tuple(60 / count for count in range(6, 121))
MOST_ADDED_TIME = 0.02
MOST_STEPS, MOST_SLOTS, MOST_UPDATES = 2e7, 3e8, 1e13
MOST_CELLS = 3e7  # times classes
_ROUNDING = 1e-9  # a CFL number of exactly 1 is legal


@dataclass(frozen=True, eq=False)
class Grid:
    start: float  # s
    dt: float  # s
    steps: int
    counts: Ints  # cells on each road
    cell_length: Floats  # by road, m; more than the road's own length if that is short
    true_length: Floats  # by road, m
    added_time: float  # by lengthening short roads, as a part of the summed free-flow time
    bays: Mapping[int, list[int]]  # the turn lanes that go on from some roads
    lanes: Mapping[int, list[int]]  # the reserved lanes beside some
    elapsed: float  # s, in the runs that this one continues

    @property
    def end(self) -> float:
        return self.time(self.steps)

    def time(self, step: float) -> float:
        return self.start + step * self.dt

    def times(self, steps: Sequence[int]) -> Floats:
        """A whole second is exactly that, so that runs with different steps share it."""
        times = self.start + np.array(steps) * self.dt
        return np.where(np.abs(times - times.round()) < 1e-7 * self.dt, times.round(), times)

    def next_beat(self, every: float) -> Ints:
        """For a periodic action: by step, with two more, the next step at or after it in which a period begins.

        Periods count from the start of the first run. So the clock does not matter, and a continued run stays in phase.
        """
        period = np.floor((self.elapsed + (np.arange(-1, self.steps + 1) + 1e-6) * self.dt) / every)
        return np.ceil(((period + 1) * every - self.elapsed) / self.dt - 1e-6).astype(np.int64)


def top_speeds(scenario: Scenario) -> Floats:
    """The highest speed that each [road, class] may ever be given: its own, or a speed control's `max`."""
    speeds = scenario.by_kind(lambda road: road.physics.free_speed)
    control = scenario.settings.controls.get("speed")
    if control and control.max is not None:
        problems = Problems(scenario.settings.source)
        with problems.at("the graph, controls.speed.max"):
            bound = [min(SPEED(control.max), vehicle.max_speed) for vehicle in scenario.settings.classes.values()]
            chosen = set(control.roads or ())
            roads = [control.roads is None or road.name in chosen for road in scenario.roads]
            classes = [control.classes is None or name in control.classes for name in scenario.classes]
            speeds = np.where(np.outer(roads, classes), np.maximum(speeds, bound), speeds)
        problems.raise_if_any()
    return speeds


def _controlled_waves(scenario: Scenario) -> Floats:
    """By road, the fastest wave within the stated bounds of the controls that shape its diagram."""
    waves, problems = np.zeros(len(scenario.roads)), Problems(scenario.settings.source)
    ends: dict[tuple[str, str], tuple[float, set[str] | None]] = {}
    for kind, end in (
        ("capacity", "max"),
        ("wave_speed", "max"),
        ("jam_density", "min"),
        ("free_speed", "min"),
        ("free_speed", "max"),
    ):
        if (control := scenario.settings.controls.get(kind)) and (stated := getattr(control, end)) is not None:
            with problems.at(f"the graph, controls.{kind}.{end}"):
                ends[kind, end] = (
                    DIAGRAM_KINDS[kind].rule(stated),
                    None if control.roads is None else set(control.roads),
                )
    problems.raise_if_any()
    for index, road in enumerate(scenario.roads if ends else ()):
        own = {key: value for key, (value, roads) in ends.items() if roads is None or road.name in roads}
        top = own.pop(("free_speed", "max"), 0.0)
        wave = fastest_wave(road, {kind: value for (kind, _), value in own.items()})
        waves[index] = max(top, wave if wave < math.inf else 0.0)  # the control itself refuses such bounds
    return waves


def make_grid(scenario: Scenario) -> Grid:
    settings = scenario.settings
    length = np.array([road.stated.length for road in scenario.roads])
    waves = np.maximum(
        scenario.by_kind(lambda road: road.physics.fastest_wave),
        [road.stated.cell_speed or 0.0 for road in scenario.roads],
    )
    fastest = np.maximum(np.maximum(top_speeds(scenario).max(axis=1), waves), _controlled_waves(scenario)) / 3.6  # m/s
    pace = 3.6 / scenario.by_kind(lambda road: max(road.physics.free_speed))  # s/m

    def added_time(dt: float) -> float:
        return float(np.maximum(fastest * dt - length, 0) @ pace / max(length @ pace, 1e-300))

    def cut(target: Floats | float) -> Floats:
        return np.floor(length / target * (1 + _ROUNDING))

    # Only a stated cell length limits the step. A road that holds no whole cell is lengthened instead.
    longest_steps = np.full(len(length), math.inf)
    if settings.cell_length:
        whole = cut(settings.cell_length)
        np.divide(length * (1 + _ROUNDING), whole * fastest, out=longest_steps, where=whole > 0)
    dt = settings.dt
    if dt is None:
        longest = min([longest_steps.min(), *(node.rule.longest_step for node in scenario.nodes if node.rule)])
        allowed = [step for step in _DEFAULT_STEPS if step <= longest] or [longest]
        dt = next((step for step in allowed if added_time(step) < MOST_ADDED_TIME), allowed[-1])
        dt = settings.duration / _steps_in(settings.duration, dt)
        scenario.note(f"No `dt`: the step is {dt:.4g} s.")
    elif dt > longest_steps.min():
        worst = int(longest_steps.argmin())
        raise InputError(
            f"{settings.source or 'the graph'}: dt = {dt:g} s breaks the CFL condition on road "
            f"{scenario.roads[worst].name!r}, where a wave at {fastest[worst] * 3.6:.4g} km/h would skip a cell; "
            f"lower dt to {longest_steps[worst]:.6g} s or less, raise cell_length, or leave either one out"
        )

    steps = _steps_in(settings.duration, dt)
    counts = np.maximum(cut(settings.cell_length or fastest * dt), 1)
    check_size(scenario, counts.sum() * len(scenario.classes), steps, MOST_CELLS)
    short = length * (1 + _ROUNDING) < fastest * dt
    cell_length = np.where(short, fastest * dt, length / counts)
    cells = counts.astype(np.int64), cell_length, length
    grid = Grid(settings.start, dt, steps, *cells, added_time(dt), scenario.bays, scenario.lanes, scenario.elapsed)
    _report(scenario, grid, [scenario.roads[index].name for index in np.flatnonzero(short)])
    return grid


def _steps_in(duration: float, dt: float) -> int:
    return max(1, math.ceil(duration / dt * (1 - 1e-12)))


def check_size(scenario: Scenario, slots: float, steps: int, most_slots: float = MOST_SLOTS) -> None:
    """Refuse a run that no one machine would finish, before its memory is taken."""
    sizes = (
        ("steps", steps, MOST_STEPS),
        ("cells", slots, most_slots),
        ("cells × steps", slots * steps, MOST_UPDATES),
    )
    for name, size, most in sizes:
        if size > most:
            raise InputError(
                f"{scenario.settings.source or 'the graph'}: this run needs {size:.3g} {name}, past the limit of "
                f"{most:.0e}; check the units of the lengths and the duration, or raise dt and cell_length"
            )


def _report(scenario: Scenario, grid: Grid, short_roads: list[str]) -> None:
    if not math.isclose(grid.steps * grid.dt, scenario.settings.duration, rel_tol=1e-9):
        scenario.note(f"The duration is not a whole number of steps, so the run lasts {grid.steps * grid.dt:g} s.")
    if short_roads:
        text = (
            f"Lengthening {some(short_roads, 'short road')} to one step's travel adds "
            f"{grid.added_time:.1%} to the network's free-flow time."
        )
        if grid.added_time < MOST_ADDED_TIME:
            scenario.note(text)
        else:
            scenario.warnings.append(f"{text} A smaller dt adds less.")
