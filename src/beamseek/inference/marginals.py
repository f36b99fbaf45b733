"""Each target's distribution over one angle."""

from typing import NamedTuple

import numpy as np

from beamseek.engines.hypotheses import Hypotheses
from beamseek.hints import Reals
from beamseek.jit import kernel


class Marginals(NamedTuple):
    """Each target's distribution over K cells that tile the range; their widths may differ."""

    angles_deg: Reals  # (K,) midpoints, ascending
    widths_deg: Reals  # (K,)
    probabilities: Reals  # (L, K): each row sums to one

    @property
    def density_per_deg(self) -> Reals:
        return self.probabilities / self.widths_deg


def marginals_of(hypotheses: Hypotheses, axis: int, edges: Reals, *, refined: bool) -> Marginals:
    """On the cells between `edges`; if `refined`, with finer ones where the mass is."""
    angles = hypotheses.directions[:, axis]
    widths = hypotheses.widths[:, axis]
    curves = [cumulative(angles, widths, masses) for masses in masses_of(hypotheses)]
    if not hypotheses.are_cells:
        curves = [_binned(points, below, edges) for points, below in curves]
    if refined:
        finer = np.concatenate([edges, *(points for points, _ in curves)])
        edges = np.sort(np.clip(finer, edges[0], edges[-1]))
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-13]
    totals = np.array([np.interp(edges, points, below) for points, below in curves])
    totals[:, 0] = 0
    totals[:, -1] = 1
    middles = np.degrees(edges[1:] + edges[:-1]) / 2
    return Marginals(middles, np.degrees(np.diff(edges)), np.maximum(np.diff(totals), 0))


def _binned(points: Reals, below: Reals, edges: Reals) -> tuple[Reals, Reals]:
    """A histogram's cumulative curve: on `edges`, or on finer ones for close particles."""
    for tail in (0.002, 0.02):  # a few stray particles must not blur the peak
        low, high = np.interp((tail, 1 - tail), below, points)
        if high - low < 16 * (edges[-1] - edges[0]) / (len(edges) - 1):
            finer = np.linspace(low, high, 17)
            edges = np.concatenate([edges[edges < low], finer, edges[edges > high]])
            break
    return edges, np.interp(edges, points, below, 0, 1)


def masses_of(hypotheses: Hypotheses) -> Reals:
    """(L, K): each target's probability at each direction of the table."""
    size = len(hypotheses.directions)
    return np.array([np.bincount(index, hypotheses.weights, size) for index in hypotheses.tuples.T])


def cumulative(angles: Reals, widths: Reals, masses: Reals) -> tuple[Reals, Reals]:
    """Ascending angles, and the probability below each, with every cell's mass spread evenly."""
    used = masses > 0
    angles = angles[used]
    widths = widths[used]
    masses = masses[used]
    if not widths.any():
        order = np.argsort(angles)
        return angles[order], np.cumsum(masses[order]) - masses[order] / 2
    lows = angles - widths / 2
    highs = angles + widths / 2
    if np.all(lows[1:] >= highs[:-1] - 1e-15):  # in order and apart, as one target's cells are
        points = np.empty(2 * len(lows))
        below = np.zeros(2 * len(lows))
        points[::2] = lows
        points[1::2] = highs
        below[1::2] = masses
        return np.maximum.accumulate(points), below.cumsum()
    points = np.unique(np.concatenate([lows, highs]))
    shares = _spread(points, points.searchsorted(lows), points.searchsorted(highs), masses)
    return points, np.cumsum(shares)


@kernel
def _spread(points: Reals, first: Reals, last: Reals, masses: Reals) -> Reals:
    shares = np.zeros(len(points))
    for k in range(len(masses)):
        density = masses[k] / (points[last[k]] - points[first[k]])
        for i in range(first[k], last[k]):
            shares[i + 1] += density * (points[i + 1] - points[i])
    return shares
