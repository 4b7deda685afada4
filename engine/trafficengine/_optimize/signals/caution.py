"""Keeps the stated plan at each signal where the model cannot tell that the new one is better."""

import numpy as np

from trafficengine._optimize.signals.trials import Trial, Trials
from trafficengine._solver.discretize.arrays import Flags, Floats

_LEAST_CHANGE = 0.2  # that any new plan counts as, since offsets alone move platoons too


def with_stated_plans(trials: Trials, best: Trial, stated: Trial, may_keep: Flags, common: bool) -> tuple[Trial, Flags]:
    """The best plan, but for the signals that go back to their stated one; and which those are.

    A signal is in doubt if its delay falls by less than its error. It may still serve its neighbours, or an objective
    other than delay. So a group in doubt goes back only if a run shows that the objective loses less than their errors.
    Otherwise each half of it is tried. That may put others in doubt. What is left must gain more than its errors.
    With a `common` cycle, signals that got another than their stated one go back all together or not at all.
    """
    plans, sense = trials.plans, trials.objective.sense
    errors, kept = _errors(trials, best, stated), np.zeros(len(may_keep), bool)
    # What a vehicle hour is worth in the objective: on average, or at the margin if that is more, as for delay.
    worth = max(abs(best.value) / max(best.vehicle_hours, 1e-300), abs(trials.traffic.hourly or 0.0))
    cycles = plans.cycles(stated.plan)
    tried = ~may_keep | (common & ~np.isclose(cycles, plans.cycles(best.plan)))
    while (doubted := ~tried & (stated.delays - best.delays <= errors)).any():
        groups, tried = [np.flatnonzero(doubted)], tried | doubted
        while groups:
            group = groups.pop()
            trial = trials.judged(np.where(np.isin(plans.signal, group), stated.plan, best.plan))
            if sense * (trial.value - best.value) <= worth * errors[group].sum():
                best, kept[group] = trial, True
            elif len(group) > 1:
                groups += np.array_split(group, 2)
    is_unsure = sense * (stated.value - best.value) <= worth * errors[~kept].sum()
    if is_unsure and may_keep.all() and not (common and np.ptp(cycles)):
        return stated, may_keep
    return best, kept


def _errors(trials: Trials, best: Trial, stated: Trial) -> Floats:
    """By signal, in vehicle hours: `model_error` × delay × the part of the green time that changes.

    The model errs alike in two plans that are alike, so most of its error cancels in their difference.
    """
    plans = trials.plans
    old, new = stated.plan[plans.greens], best.plan[plans.greens]
    change = plans.summed(np.abs(new - old)) / plans.summed(old).clip(1e-9)
    return trials.tuning.model_error * stated.delays * change.clip(_LEAST_CHANGE, 1)
