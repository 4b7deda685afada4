"""The settings of an estimate."""

from trafficengine._network.schema import Amount, Positive
from trafficengine._optimize.tuning import Count, Fraction, Tuning


class EstimateTuning(Tuning):
    """docs/counts.md gives the reason for each."""

    edge_zones: Count = 60
    inner_zones: Count = 80
    pairs: Count = 4000
    inner_share: Fraction = 0.25  # of the prior's trip ends
    trip_minutes: Positive = 10.0  # in which the prior falls by a factor of e
    directness: Amount = 3.0  # the power of the straight distance over the path's length
    zone_spread: Amount = 0.5  # the standard deviation of the logarithm of a zone's trips, both ways together
    end_spread: Amount = 0.2  # and of each way by itself
    pair_spread: Positive = 0.2  # the variance of a pair's flow over its mean, as a part of the mean count
    count_error: Amount = 0.03  # relative, beside that of random arrivals
    speed_error: Positive = 0.2  # relative
    static_fits: Count = 3  # between which routes are taken from a run
    retime: bool = True  # signals that cannot pass the counts
    folds: Count = 10
