"""The settings of a fit."""

from trafficengine._network.schema import Amount, Duration, Positive
from trafficengine._optimize.estimation.tuning import EstimateTuning
from trafficengine._optimize.tuning import Count, Fraction


class CalibrationTuning(EstimateTuning):
    """docs/calibration.md gives the reason for each. A weight is that of a term beside the misfit, which has 1."""

    midpoints: bool = True  # interpolate readings between far-apart detectors, on a freeway that is built
    midpoint_gap: Positive = 750.0  # m: four cells of a freeway, so that the middle half and both ends have whole ones
    midpoint_weight: Amount = 0.3  # in the misfit, where a detector has 1
    midpoint_doubt: Positive = 0.5  # that weight halves where the two speeds typically differ so, in logarithms
    start_capacity: Positive = 0.9  # of a detector's peak flow, since a capacity that no flow reaches has no gradient
    smoothing: Duration = 300.0  # of the readings that give the first ramp flows and the missing speeds
    ridge: Positive = 0.3  # of each reading's variance, in the regression for missing speeds
    first_step: Positive = 0.04  # Adam's step size, as a part of a control's scale
    last_step: Positive = 0.004
    road_step: Amount = 0.3  # times that, for a road's parameters, which act all day
    ramp_scale: Positive = 0.2  # of the mainline's flow: the scale of a ramp's
    road_weight: Amount = 0.02  # of the roads' squared changes from what is stated
    capacity_weight: Amount = 0.07  # of the capacities' absolute changes, so that few roads become bottlenecks
    input_weight: Amount = 0.002  # of the inputs' squared changes from their start
    smoothness_weight: Amount = 0.01  # of their squared jumps from one interval to the next
    waiting_weight: Amount = 0.1  # of the waiting at origins, which no detector sees
    density_weight: Amount = 6.0  # of the missing density, at the first step
    density_until: Fraction = 0.4  # of the steps, over which that weight fades
    release_at: Fraction = 0.6  # of the steps: capacities that explain little then go back to what is stated
    release_loss: Amount = 0.03  # of the misfit: what such a return may cost
    prior_weight: Amount = 0.02  # of the mean squared logarithm of a trip table's factors
    rounds: Count = 4  # of a trip table's fit, between which routes are found again
