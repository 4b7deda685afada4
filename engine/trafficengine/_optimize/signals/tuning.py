"""The settings of the search for signal timings."""

from trafficengine._network.schema import Amount, Duration, Positive
from trafficengine._optimize.tuning import Count, Fraction, Tuning


class SignalTuning(Tuning):
    """docs/signals.md gives the reason for each."""

    first_rung: Fraction = 0.2  # of the `evaluations`: what every plan gets before the worse ones are dropped
    best_cycles: Count = 2  # that get other offsets too
    finalists: Count = 2
    replications: Count = 4  # of random arrivals, the same for all plans, on which they are ranked
    first_step: Duration = 2.5  # Adam's step size for a green, at the start of the first rung,
    middle_step: Duration = 1.0  # at its end,
    last_step: Duration = 0.3  # and at the end of the last
    offset_step: Positive = 1.5  # times a green's
    long_cycle_cost: Amount = 0.03  # of the objective, for each minute of the mean cycle
    tolerance: Amount = 1e-3  # of the objective: a plan has converged if no short step gains so much
    arrival_period: Duration = 20.0  # the vehicles that set out in each such time are one Poisson draw
    excerpt: Positive = 3.4  # cycles, for one gradient; not whole, so that each starts elsewhere in the cycle
    model_error: Fraction = 0.1  # of a signal's delay, if its whole plan changes; with less gain it keeps its plan
    platoon_time: Duration = 180.0  # signals further apart get no green wave, as a platoon has dispersed by then
