"""Successive halving over signal plans: all get a few steps of gradient descent, and the best get more.

Each round is a *rung*. A cycle's derivative grows with the time, and offsets have many minima, so both are tried from
outside: first each cycle with a green wave, then other offsets at the best cycles, and each signal at the cycle that
suited it best.

Drivers who choose by the signals' delays are assigned anew between the rungs, as in Allsop and Charlesworth (1977).
Otherwise the plan would serve the detours that they make around the stated plan's queues.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from trafficengine._network.scenario import some
from trafficengine._optimize.controls.signals import CYCLES
from trafficengine._optimize.methods.descent import Descent
from trafficengine._optimize.methods.multistart import Searcher
from trafficengine._optimize.signals.caution import with_stated_plans
from trafficengine._optimize.signals.plans import Link, Plans
from trafficengine._optimize.signals.trials import Reassign, Trial, Trials
from trafficengine._optimize.signals.tuning import SignalTuning
from trafficengine._solver.discretize.arrays import Flags, Floats
from trafficengine._solver.forward.simulator import available_cores

# The offsets that are tried, and the steps of a plan that gets to the end. Drawn arrivals need more, for their noise.
_DRAWN, _STEADY = (4, 200), (2, 60)


def time_signals(
    searcher: Searcher,
    starts: int | None,
    evaluations: int | None,
    seed: int,
    tuning: SignalTuning,
    reassign: Reassign | None = None,
) -> Descent:
    controls = searcher.problem.controls
    plans, settings = Plans(controls), controls.blocks[0].settings
    trials = Trials(searcher, plans, seed, tuning, reassign)
    legal = plans.within(controls.stated, plans.cycles(controls.stated))
    stated = trials.judged(np.where(np.abs(legal - controls.stated) > 1e-6, legal, controls.stated))
    is_common = not np.ptp(plans.cycles(stated.plan))
    is_allowed = settings.cycles == [] or (settings.cycles is None and (is_common or not settings.common_cycle))
    cycles = CYCLES if settings.cycles is None else settings.cycles
    usual_starts, usual_steps = _DRAWN if trials.arrivals else _STEADY
    tried = [stated] * is_allowed
    with searcher.interruption:
        _halve(trials, tried, stated.plan, cycles, starts or usual_starts, evaluations or usual_steps)
    if not tried:
        raise KeyboardInterrupt
    (best,) = trials.reassigned([min(tried, key=lambda trial: trial.merit)])
    kept, converged = np.zeros(len(plans.signals), bool), False
    with searcher.interruption:
        if tuning.model_error and not searcher.interruption.happened:
            fits = np.isin(plans.cycles(stated.plan).round(6), cycles) | is_allowed
            fits[plans.signal[stated.plan != controls.stated]] = False  # it is outside the bounds
            best, kept = with_stated_plans(trials, best, stated, fits, bool(settings.common_cycle))
        converged = not searcher.interruption.happened and trials.is_settled(best, ~kept)
    values = (reassign(best.plan) if reassign else searcher.problem).values(best.plan)
    history = [*(np.array([trial.value]) for trial in tried), values]
    notes = _notes(trials, best, kept, cycles)
    return Descent(best.plan, values, trials.objective.sense * values[0], 0.0, history, converged, notes=notes)


def _halve(trials: Trials, tried: list[Trial], stated: Floats, cycles: Sequence[Any], starts: int, steps: int) -> None:
    """Add each rung's plans to those `tried`, which hold the stated one if its cycles are allowed."""
    plans, tuning, searcher = trials.plans, trials.tuning, trials.searcher
    random, short = np.random.default_rng(trials.seed), round(tuning.first_rung * steps)
    links = sorted(plans.links(trials.traffic.flow, tuning.platoon_time), key=lambda link: -link.flow)
    new = len(tried)  # the stated plan is judged on its own drivers' routes

    def reassign() -> None:
        if not searcher.interruption.happened:
            tried[new:] = trials.reassigned(tried[new:])

    def rung(begun: Sequence[Floats], steps: int, first: float, last: float) -> list[Trial]:
        """Each plan after so many steps, whose size falls from `first` to `last`. The best comes first."""
        if searcher.interruption.happened:
            return []
        tasks = [partial(trials.descended, np.geomspace(first, last, max(steps, 1)), plan) for plan in begun]
        tried.extend(found := searcher.side_by_side(tasks, available_cores()))
        return sorted(found, key=lambda trial: trial.merit)

    first_rung = partial(rung, steps=short, first=tuning.first_step, last=tuning.middle_step)
    first = first_rung([stated] * new)
    splits = first[0].plan if first else stated
    reassign()
    waves = [plans.green_wave(plans.stretched(splits, cycle), links) for cycle in cycles or [plans.cycles(stated)]]
    first_rung(waves)
    first = sorted(tried[new:], key=lambda trial: trial.merit)
    others = [
        _other_offsets(plans, trial.plan, links, number, random)
        for trial in first[: tuning.best_cycles]
        for number in range(1, starts if links else 0)
    ]
    if not plans.controls.blocks[0].settings.common_cycle and len(plans.signals) > 1 and first:
        others.append(plans.green_wave(_own_cycles(plans, first), links))
    first_rung(others)
    reassign()
    finalists = sorted(tried, key=lambda trial: trial.merit)[: tuning.finalists]
    rung([trial.plan for trial in finalists], steps - short, tuning.middle_step, tuning.last_step)


def _other_offsets(plans: Plans, plan: Floats, links: list[Link], number: int, random: np.random.Generator) -> Floats:
    """First a wave the other way, and then in turn a mixture of waves, and chance."""
    if number % 2 and number > 1:
        plan = plan.copy()
        plan[plans.offsets] = random.random(len(plans.offsets)) * plans.cycles(plan)
        return plan
    if number == 1:
        rank = {link.signals: k for k, link in reversed(list(enumerate(links)))}
        keys = [rank.get(link.signals[::-1], len(links) + k) for k, link in enumerate(links)]
    else:
        keys = (-random.random(len(links)) * [link.flow for link in links]).tolist()
    return plans.green_wave(plan, [links[k] for k in np.argsort(keys, kind="stable")])


def _own_cycles(plans: Plans, trials: Sequence[Trial]) -> Floats:
    """Each signal as in the trial in which it had the least delay."""
    best = np.argmin([trial.delays for trial in trials], axis=0)
    return np.array([trial.plan for trial in trials])[best[plans.signal], np.arange(len(plans.signal))]


def _notes(trials: Trials, best: Trial, kept: Flags, cycles: Sequence[Any]) -> list[str]:
    plans, notes = trials.plans, []
    lengths = np.unique(plans.cycles(best.plan)[~kept].round(1))
    listed = ", ".join(f"{each:g}" for each in lengths)
    if trials.arrivals and len(lengths):
        notes.append(
            f"The signals are timed for random arrivals, with cycles of {listed} s. The result's own figures are for "
            "steady arrivals."
        )
    elif len(lengths):
        notes.append(f"The new plans have cycles of {listed} s.")
    if kept.any():
        names = some([signal.name for signal, keeps in zip(plans.signals, kept, strict=True) if keeps], "signal")
        notes.append(
            f"The stated plan is kept at {'every signal' if kept.all() else names}: the best that was found gains less "
            "than the model's own error there. To take every gain, set `model_error` to 0 with --tune or `tuning`."
        )
    if len(cycles) > 1 and len(ends := np.intersect1d(lengths, [min(cycles), max(cycles)])):
        notes.append(
            f"The search ended on a bound: a cycle of {ends[0]:g} s is at the end of those that were tried. To try "
            "others, list them as `cycles` under `controls.signals`."
        )
    return notes
