"""Random numbers that follow from what they are for: a seed, a day, and the name of a road or an origin.

So two scenarios have the same day wherever they have the same names, in whatever order the days are run: these are
*common random numbers*. Each is a hash, put through the inverse of a distribution function.
"""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from trafficengine._solver.discretize.arrays import Floats, Ints

Keys = NDArray[np.uint64]
_NORMAL_FROM = 1e6  # a Poisson count with a larger mean is drawn as a normal one


def keys_of(labels: Iterable[object]) -> Keys:
    """One for each label, which is made of texts and whole numbers."""
    digests = (hashlib.blake2b(ascii(label).encode(), digest_size=8).digest() for label in labels)
    return np.frombuffer(b"".join(digests), "<u8")


def numbered(keys: Keys, numbers: Ints) -> Keys:
    """New keys, each from a key and a number."""
    return _mixed(keys + _mixed(numbers.astype(np.uint64)))


def uniform(keys: Keys, *day: int) -> Floats:
    """Strictly between 0 and 1. `day` is the seed, and whatever else tells one day from another."""
    return ((_mixed(keys ^ keys_of([tuple(map(int, day))])) >> np.uint64(12)) + 0.5) / 2.0**52


def lognormal(chances: Floats, variation: float) -> Floats:
    """With the mean 1 and this coefficient of variation."""
    from scipy.special import ndtri

    variance = np.log1p(variation**2)
    return np.exp(np.sqrt(variance) * ndtri(chances) - variance / 2)


def poisson(chances: Floats, means: Floats) -> Floats:
    from scipy.special import ndtri, pdtr

    normal = ndtri(chances)
    counts = np.round(means + np.sqrt(means) * normal + (normal**2 - 1) / 6).clip(0)  # Cornish and Fisher's guess
    counts[chances <= np.exp(-means)] = 0
    unsure = np.flatnonzero((chances > np.exp(-means)) & (means < _NORMAL_FROM))
    while len(unsure):
        count, mean, chance = counts[unsure], means[unsure], chances[unsure]
        move = 1.0 * (pdtr(count, mean) < chance) - (pdtr(count - 1, mean) >= chance)
        counts[unsure] += move
        unsure = unsure[move != 0]
    return counts


def _mixed(keys: Keys) -> Keys:
    """The output function of Steele, Lea and Flood's SplitMix64."""
    keys = keys + np.uint64(0x9E3779B97F4A7C15)
    keys = (keys ^ (keys >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))
