"""Finds the readings that a detector did not take, and the detectors that disagree with their neighbours."""

from dataclasses import replace

import numpy as np

from trafficengine._network.io.survey import counted
from trafficengine._network.measurements.readings import Floats, Measurements, listed, mean_of

LEAST_OBSERVED = 50.0  # percent. With less, a row is more the provider's guess than a measurement
LEAST_RATIO = 0.6  # of a detector's flow to both its neighbours'. Ramps seldom take as much and bring it back
MOST_SCATTER = 0.4  # the standard deviation of that ratio's logarithm
STUCK_PERIODS = 12
_FEW = 10  # vehicles in a period, added so that chance in light traffic is no scatter


def screened(measured: Measurements) -> Measurements:
    """Single readings become unmeasured. A detector that is at fault throughout keeps its own, and is `left_out`."""
    imputed = measured.observed < LEAST_OBSERVED
    measured = _without(measured, imputed, f"imputed, being under {LEAST_OBSERVED:g}% observed")
    measured = _without(measured, _stuck(measured), "stuck at one value")
    if np.isnan(measured.position).any() or any(measured.roads):  # neighbours by position may be on other roads
        return measured
    faults = _disagreeing(measured, np.hstack(list(measured.flow)))
    measured = replace(measured, left_out={**measured.left_out, **faults})
    notes = [f"Left out: {name}, which {reason}." for name, reason in faults.items()]
    flow, speed = measured.flow.copy(), measured.speed.copy()
    for index, day in enumerate(measured.days if len(measured.days) > 1 else ()):
        for name, reason in _disagreeing(measured, flow[index]).items():
            flow[index, measured.detectors.index(name)] = speed[index, measured.detectors.index(name)] = np.nan
            notes.append(f"Left out on {day}: {name}, which {reason}.")
    return replace(measured, flow=flow, speed=speed).noting(*notes)


def _without(measured: Measurements, wrong: np.ndarray, reason: str) -> Measurements:
    present = ~np.isnan([measured.flow, measured.speed]).all(axis=0)
    wrong, names = wrong & present, np.array(measured.detectors)
    some, wholly = wrong.any(axis=(0, 2)), (wrong == present).all(axis=(0, 2))
    notes = [f"Left out as {reason}: all of {listed(names[some & wholly])}."] * bool((some & wholly).any())
    if (partly := some & ~wholly).any():
        notes.append(f"Left out as {reason}: {counted(int(wrong[:, partly].sum()), 'row')} of {listed(names[partly])}.")
    return replace(
        measured,
        flow=np.where(wrong, np.nan, measured.flow),
        speed=np.where(wrong, np.nan, measured.speed),
        left_out={**measured.left_out, **dict.fromkeys(names[some & wholly].tolist(), f"is {reason}")},
    ).noting(*notes)


def _stuck(measured: Measurements) -> np.ndarray:
    """Long runs of one flow, or of none while others are busy. Simulated flows with no noise may well be steady."""
    flow, busy = measured.flow, _FEW * 3600 / (measured.period or 3600)
    change = np.abs(np.diff(flow, prepend=np.nan))
    noisy = (change > 0.002 * flow).sum() > 0.7 * np.isfinite(change).sum()
    run = np.cumsum(change != 0).reshape(flow.shape)
    traffic = (flow > busy) | (np.isfinite(measured.position).all() & (mean_of(flow, 1)[:, None] > 5 * busy))
    return (np.bincount(run.ravel())[run] >= STUCK_PERIODS) & traffic & noisy


def _disagreeing(measured: Measurements, flow: Floats) -> dict[str, str]:
    """By `flow` [detector, time]. The worst goes first, since it makes its neighbours look wrong too."""
    few = _FEW * 3600 / (measured.period or 3600)
    lanes = measured.lanes if np.isfinite(measured.lanes).all() else np.ones(len(flow))
    sound = [
        k for k, name in enumerate(measured.detectors) if name not in measured.left_out and np.isfinite(flow[k]).any()
    ]
    found = {}
    while len(sound) > 3:
        faults = [_fault(flow, lanes, few, sound, place) for place in range(len(sound))]
        worst = max(range(len(sound)), key=lambda place: faults[place][0])
        if faults[worst][0] <= 1:
            break
        found[measured.detectors[sound.pop(worst)]] = faults[worst][1]
    return found


def _fault(flow: Floats, lanes: Floats, few: float, sound: list[int], place: int) -> tuple[float, str]:
    """How bad the detector is, where 1 is the limit, and in what way. At either end, one ramp may explain more."""
    own, first = sound[place], min(max(place - 1, 0), len(sound) - 3)
    others = [k for k in sound[first : first + 3] if k != own]
    shared = np.isfinite(flow[[own, *others]]).all(axis=0)
    if not shared.any():
        return 0.0, ""
    mine, theirs = flow[own, shared] + few, flow[others][:, shared] + few
    ratios, allowance = mine.mean() / theirs.mean(axis=1), 1 if 0 < place < len(sound) - 1 else 2
    either_way = np.log(np.append(ratios, ratios * lanes[others] / lanes[own]))  # in all, and for each lane
    low = -either_way.max() / -np.log(LEAST_RATIO)
    high = either_way.min() / -np.log(LEAST_RATIO**2)
    scatter = np.log(mine / theirs).std(axis=1).min() / MOST_SCATTER
    share = flow[own, shared].sum() / max(flow[others][:, shared].sum() / 2, 1e-9)
    if max(low, high) > allowance:
        return max(low, high) / allowance, f"counts {share:.0%} of its neighbours' flow"
    return scatter / allowance, "does not rise and fall with its neighbours"
