"""An importance sample of the posterior of the locations.

A hypothesis is drawn by its share of the squared error, so that both the main mode and any distant
one are in the sample. The weights then undo that preference.
"""

from typing import NamedTuple

import numpy as np

from beamseek.distributions.hypotheses import Hypotheses
from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.model.coordinates import short_way
from beamseek.model.steering import Steering
from beamseek.numerics import exp, log, total_of

_FLATTEN = 0.7  # cells are drawn by this power of that share, which evens out the weights
_CAP = 0.5  # beamwidths, beyond which a median's error is no worse: the target is lost

# The objective costs the square of the number of hypotheses. One target gets enough to cover each
# beam that it may be in.
_FEWEST = 24  # for each coordinate
_PER_BEAM = 1.5
_MOST = 400
_FOR_SEVERAL = 32  # for several targets


class Sample(NamedTuple):
    chosen: Integers  # (H,): indices into the hypotheses
    locations: Reals  # (H, L, dimensions)
    weights: Reals  # (H,)
    masses: Reals  # (H,): the posterior probability that each stands for, roughly


def squared_cap(steering: Steering) -> float:
    """Of a squared distance. A faint mode moves a median no more for being far away."""
    return float(_CAP * steering.beamwidths.min()) ** 2


def importance_sample(
    hypotheses: Hypotheses,
    steering: Steering,
    rng: np.random.Generator,
    *,
    share: float = 1.0,
    exponent: float = 0.5,
    robust: bool = False,
) -> Sample:
    """A `share` of the usual number of hypotheses, weighted as a power of the posterior density.

    Each lies somewhere inside its cell, so no two coincide however narrow the posterior. Particles
    carry no density, and keep their weights.
    """
    space = steering.space
    centres = hypotheses.locations()
    widths = hypotheses.widths.take(hypotheses.tuples, axis=0)
    weights, volumes = _tempered(hypotheses.weights, widths, exponent)
    middle = centres[hypotheses.mode] if robust else space.mean(centres, weights)
    cap = squared_cap(steering) if robust else np.inf
    chances = _chances(centres, widths, weights, volumes, middle, space.turns, cap)

    number = float(_FOR_SEVERAL)
    if hypotheses.targets == 1:
        masses = chances
        if not hypotheses.are_cells:
            masses, volumes = _pooled(
                chances, centres, middle, space.turns, steering.beamwidths / 2
            )
        beams = (
            _volume_filled(masses, volumes) / np.minimum(steering.beamwidths, space.spans).prod()
        )
        number = min(_FEWEST * space.dimensions + _PER_BEAM * beams, _MOST)

    first = rng.random()
    inside = rng.random((max(round(share * number), 1), *centres.shape[1:]))
    return Sample._make(
        _drawn(chances, first, inside, centres, widths, weights, hypotheses.weights)
    )


@kernel
def _tempered(masses: Reals, widths: Reals, exponent: float) -> tuple[Reals, Reals]:
    """The weights for a power of the density, and each cell's volume."""
    total, count, dimensions = widths.shape
    volumes = np.empty(total)
    weights = np.empty(total)
    for t in range(total):
        volumes[t] = 1.0
        weights[t] = masses[t]
    for target in range(count):
        for axis in range(dimensions):
            for t in range(total):
                volumes[t] *= widths[t, target, axis]
    for t in range(total if volumes[0] else 0):
        weights[t] = _power_of_density(masses[t], volumes[t], exponent)
    whole = total_of(weights)
    for t in range(total):
        weights[t] = (weights[t] + 1e-150) / whole
    return weights, volumes


@kernel
def _power_of_density(mass: float, volume: float, exponent: float) -> float:
    return exp(exponent * log(mass / volume)) * volume


@kernel
def _chances(
    centres: Reals,
    widths: Reals,
    weights: Reals,
    volumes: Reals,
    middle: Reals,
    turns: Reals,
    cap: float,
) -> Reals:
    """The chance of each is its part in the mean squared distance between two of them."""
    total, count, dimensions = centres.shape
    spreads = np.zeros(total)
    for target in range(count):
        for axis in range(dimensions):
            for t in range(total):
                offset = short_way(centres[t, target, axis] - middle[target, axis], turns[axis])
                spreads[t] += offset**2 + widths[t, target, axis] ** 2 / 12
    mean_spread = 0.0
    for t in range(total):
        spreads[t] = 1e-30 + spreads[t] / (1 + spreads[t] / cap)
        mean_spread += weights[t] * spreads[t]
    chances = np.empty(total)
    for t in range(total):
        chances[t] = weights[t] * (spreads[t] + mean_spread)
    for t in range(total if volumes[0] else 0):
        chances[t] = _power_of_density(chances[t], volumes[t], _FLATTEN)
    whole = total_of(chances)
    for t in range(total):
        chances[t] /= whole
    return chances


@kernel
def _pooled(
    masses: Reals, centres: Reals, middle: Reals, turns: Reals, widths: Reals
) -> tuple[Reals, Reals]:
    """One target's particles, summed in cells to give them a density: the masses and volumes."""
    index = np.zeros(len(masses), np.int64)
    cells = np.empty(len(masses), np.int64)
    size = 1
    volume = 1.0
    for axis in range(len(widths)):
        low = high = 0
        for t in range(len(masses)):
            offset = short_way(centres[t, 0, axis] - middle[0, axis], turns[axis])
            cells[t] = np.floor(offset / widths[axis])
            low = min(low, cells[t])
            high = max(high, cells[t])
        for t in range(len(masses)):
            index[t] += size * (cells[t] - low)
        size *= high - low + 1
        volume *= widths[axis]
    pooled = np.zeros(size)
    for t in range(len(masses)):
        pooled[index[t]] += masses[t]
    volumes = np.empty(size)
    volumes.fill(volume)
    return pooled, volumes


@kernel
def _volume_filled(masses: Reals, volumes: Reals) -> float:
    """By a distribution: the exponential of its entropy."""
    entropy = 0.0
    for t in range(len(masses)):
        entropy -= masses[t] * log(masses[t] / volumes[t])
    return exp(entropy)


@kernel
def _drawn(
    chances: Reals,
    first: float,
    inside: Reals,
    centres: Reals,
    widths: Reals,
    weights: Reals,
    masses: Reals,
) -> tuple[Integers, Reals, Reals, Reals]:
    """A `Sample`, by systematic sampling. The remainder places it along its cell's first axis.

    `first` and `inside` are uniform numbers.
    """
    total, count, dimensions = inside.shape
    chosen = np.empty(total, np.int64)
    locations = np.empty(inside.shape)
    shares = np.empty(total)
    stands_for = np.empty(total)
    t = 0
    below = chances[0]
    whole = 0.0
    for h in range(total):
        point = (h + first) / total
        while below < point and t < len(chances) - 1:
            t += 1
            below += chances[t]
        chosen[h] = t
        inside[h, 0, 0] = min(max((below - point) / chances[t], 0.0), 1.0)
        for target in range(count):
            for axis in range(dimensions):
                within = widths[t, target, axis] * (0.5 - inside[h, target, axis])
                locations[h, target, axis] = centres[t, target, axis] + within
        shares[h] = weights[t] / chances[t]
        stands_for[h] = masses[t] / chances[t]
        whole += shares[h]
    for h in range(total):
        shares[h] /= whole
    return chosen, locations, shares, stands_for
