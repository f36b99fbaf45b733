"""How a distance is held inside: as the bend of its wavefront across the array.

A response's phase is nearly linear in 1 / d, and is far from linear in d. So the engines work with
the bend s = −r / 2d, where r is how far the array reaches from its origin. That is the angle, in
radians, between the plane wave and the chord of the true wavefront out to r. A beam is then about
as wide in the bend as in azimuth, and one metric serves all coordinates. The sign makes the bend
rise with the distance.

The prior is uniform in d, so in s it has the density 1 / s².
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from beamseek.hints import Reals
from beamseek.jit import kernel
from beamseek.numerics import exp

_CELL_RATIO = 1.5  # between a cell's ends at most, so that its prior is nearly even
_WINDOW = 5.0  # standard deviations of a Gaussian, beyond which no prior makes up for it
_PIECES = 32  # of that window


@dataclass(frozen=True)
class Bend:
    """The map between distances and bends. It is also the prior's density over the bend."""

    length: float  # r / 2, in wavelengths
    nearest: float
    farthest: float

    def of(self, distances: Reals) -> Reals:
        return -self.length / distances

    def distances(self, bends: Reals) -> Reals:
        return -self.length / bends

    def stretch(self, bends: Reals) -> Reals:
        """The wavelengths in one radian of bend."""
        return np.asarray(self.length / bends**2)

    def edges(self, even: Reals) -> Reals:
        """The edges of even cells, with more where a cell spans too great a ratio of distances."""
        pieces = [even[:1]]
        for low, high in pairwise(even):
            count = int(np.ceil(np.log(low / high) / np.log(_CELL_RATIO)))
            pieces.append(np.geomspace(low, high, max(count, 1) + 1)[1:])
        return np.asarray(np.concatenate(pieces))

    # As a `Density`.

    def log(self, bends: Reals) -> Reals:
        """Beyond the range it keeps its value at the end."""
        inside = np.clip(bends, -self.length / self.nearest, -self.length / self.farthest)
        return np.asarray(np.log(self.stretch(inside) / (self.farthest - self.nearest)))

    def log_mass(self, centres: Reals, widths: Reals) -> Reals:
        depths = self.length * widths / (centres**2 - widths**2 / 4)
        return np.asarray(np.log(depths / (self.farthest - self.nearest)))

    def quantile(self, probabilities: Reals) -> Reals:
        return self.of(self.nearest + (self.farthest - self.nearest) * probabilities)

    def quantile_given(self, means: Reals, stds: Reals, probabilities: Reals) -> Reals:
        """(T,): likewise, for the prior times a Gaussian likelihood of the bend."""
        ends = -self.length / self.nearest, -self.length / self.farthest
        return _posterior_quantiles(means.copy(), stds.copy(), probabilities.copy(), *ends)


@kernel
def _posterior_quantiles(
    means: Reals, stds: Reals, probabilities: Reals, low: float, high: float
) -> Reals:
    """The Gaussian is taken as constant in each of some pieces, which are even in log distance."""
    bends = np.empty(len(means))
    edges = np.empty(_PIECES + 1)
    below = np.zeros(_PIECES + 1)
    for t in range(len(means)):
        std = max(stds[t], 1e-12 * abs(high))
        peak = min(max(means[t], low), high)
        outside = abs(peak - means[t])
        reach = (_WINDOW * std) ** 2 / (np.hypot(outside, _WINDOW * std) + outside)
        edges[0] = max(peak - reach, low)
        ratio = (min(peak + reach, high) / edges[0]) ** (1 / _PIECES)
        for i in range(_PIECES):
            edges[i + 1] = edges[i] * ratio
            offset = (edges[i] + edges[i + 1]) / 2 - peak
            fall = offset * (offset + 2 * (peak - means[t])) / (2 * std**2)
            below[i + 1] = below[i] + exp(-fall) / abs(edges[i])  # a piece's depth grows with d
        wanted = probabilities[t] * below[-1]
        i = 0
        while i < _PIECES - 1 and below[i + 1] < wanted:
            i += 1
        share = (wanted - below[i]) / (below[i + 1] - below[i] + 1e-300)
        bends[t] = 1 / ((1 - share) / edges[i] + share / edges[i + 1])
    return bends
