"""Each target's distribution over one coordinate, and its centre, spread and interval."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamseek.distributions.hypotheses import Hypotheses
from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.model.coordinates import Space

_CENTRAL = (0.025, 0.5, 0.975)
GAUSSIAN_95 = 1.959964
"""The half-width of a Gaussian's central 95%, in standard deviations."""


class Summary(NamedTuple):
    """Each is (L, dimensions)."""

    centre: Reals
    std: Reals
    low: Reals  # the ends of the central 95%
    high: Reals


def summarise(hypotheses: Hypotheses, space: Space, *, robust: bool) -> Summary:
    """Means and standard deviations. If `robust`, medians and what the intervals imply of those."""
    centre, std, low, high = np.empty((4, hypotheses.targets, space.dimensions))
    for target, (points, widths, masses) in enumerate(_marginals(hypotheses)):
        mean = space.mean(points, masses)
        offsets = space.difference(points, mean)
        for axis in range(space.dimensions):
            at = target, axis
            central = _central(offsets[:, axis], widths[:, axis], masses)
            low[at], median, high[at] = mean[axis] + central
            if robust:
                centre[at] = median
                std[at] = (high[at] - low[at]) / (2 * GAUSSIAN_95)
            else:
                centre[at] = mean[axis]
                std[at] = np.sqrt(masses @ offsets[:, axis] ** 2)
    if not space.periods:
        return Summary(centre, std, low, high)
    turns = space.inside(centre) - centre  # an interval goes round the circle with its centre
    return Summary(centre + turns, std, low + turns, high + turns)


def marginal_cells(
    hypotheses: Hypotheses, axis: int, edges: Reals, *, refined: bool
) -> tuple[Reals, Reals]:
    """Edges along one axis, and each target's (L, K) probabilities between them.

    They are the given `edges`; if `refined`, with finer ones where the mass is.
    """
    curves = [
        _cumulative(points[:, axis], widths[:, axis], masses)
        for points, widths, masses in _marginals(hypotheses)
    ]
    if not hypotheses.are_cells:
        curves = [_binned(knots, below, edges) for knots, below in curves]
    if refined:
        finer = np.concatenate([edges, *(knots for knots, _ in curves)])
        edges = np.sort(np.clip(finer, edges[0], edges[-1]))
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-13]
    totals = np.array([np.interp(edges, knots, below) for knots, below in curves])
    totals[:, 0] = 0
    totals[:, -1] = 1
    return edges, np.maximum(np.diff(totals), 0)


def _binned(knots: Reals, below: Reals, edges: Reals) -> tuple[Reals, Reals]:
    """A histogram's cumulative curve: on `edges`, or on finer ones for close particles."""
    for tail in (0.002, 0.02):  # a few stray particles must not blur the peak
        low, high = np.interp((tail, 1 - tail), below, knots)
        if high - low < 16 * (edges[-1] - edges[0]) / (len(edges) - 1):
            finer = np.linspace(low, high, 17)
            edges = np.concatenate([edges[edges < low], finer, edges[edges > high]])
            break
    return edges, np.interp(edges, knots, below, 0, 1)


def _marginals(hypotheses: Hypotheses) -> Iterator[tuple[Reals, Reals, Reals]]:
    """For each target, the points that it may be at, their widths, and their masses."""
    for index in hypotheses.tuples.T:
        masses = np.bincount(index, hypotheses.weights, len(hypotheses.points))
        if masses.all():
            yield hypotheses.points, hypotheses.widths, masses
        else:
            used = np.flatnonzero(masses)
            yield (
                hypotheses.points.take(used, 0),
                hypotheses.widths.take(used, 0),
                masses.take(used),
            )


def _central(values: Reals, widths: Reals, masses: Reals) -> Reals:
    """The ends of the central 95%, with the median between them."""
    if not widths[0]:  # particles
        return _quantiles(values.copy(), masses, _CENTRAL)
    knots, below = _cumulative(values, widths, masses)
    return np.asarray(np.interp(_CENTRAL, below, knots))


@kernel
def _quantiles(values: Reals, masses: Reals, levels: tuple[float, ...]) -> Reals:
    """Of the curve of `_of_particles`, by Hoare's selection, which is quicker than sorting.

    The latest pivots on the two sides of a level end up as its neighbours.
    """
    quantiles = np.empty(len(levels))
    kept_values = np.empty(len(values))
    kept_masses = np.empty(len(values))
    for i, level in enumerate(levels):
        left = len(values)
        for k in range(left):
            kept_values[k] = values[k]
            kept_masses[k] = masses[k]
        low = high = np.nan
        at_low = at_high = dropped = 0.0
        while left:
            pivot = kept_values[left // 2]
            under = equal = 0.0
            for k in range(left):
                under += kept_masses[k] if kept_values[k] < pivot else 0.0
                equal += kept_masses[k] if kept_values[k] == pivot else 0.0
            half = kept_masses[left // 2] / 2
            if level < dropped + under + half:
                high, at_high, side = pivot, dropped + under + half, -1.0
            else:
                dropped += under + equal
                low, at_low, side = pivot, dropped - half, 1.0
            count = np.uint64(0)
            for k in range(left):
                value = kept_values[k]
                kept_values[count] = value
                kept_masses[count] = kept_masses[k]
                count += np.uint64(side * (value - pivot) > 0)
            left = int(np.int64(count))
        if np.isnan(low) or np.isnan(high):
            quantiles[i] = high if np.isnan(low) else low
        else:
            share = max(level - at_low, 0.0) / (at_high - at_low + 1e-300)
            quantiles[i] = low + share * (high - low)
    return quantiles


def _cumulative(values: Reals, widths: Reals, masses: Reals) -> tuple[Reals, Reals]:
    """Ascending knots, and the probability below each, with every cell's mass spread evenly."""
    if not widths[0]:  # particles
        return _of_particles(values.copy(), masses, values.argsort())
    knots, below, apart = _of_cells_in_order(values.copy(), widths.copy(), masses)
    if apart:  # as one target's cells are
        return knots, below
    lows = values - widths / 2
    highs = values + widths / 2
    knots = np.unique(np.concatenate([lows, highs]))
    shares = _spread(knots, knots.searchsorted(lows), knots.searchsorted(highs), masses)
    return knots, np.cumsum(shares)


@kernel
def _of_particles(values: Reals, masses: Reals, order: Integers) -> tuple[Reals, Reals]:
    """Each stands at the middle of its own mass."""
    knots = np.empty(len(values))
    below = np.empty(len(values))
    total = 0.0
    for k in range(len(order)):
        knots[k] = values[order[k]]
        below[k] = total + masses[order[k]] / 2
        total += masses[order[k]]
    return knots, below


@kernel
def _of_cells_in_order(values: Reals, widths: Reals, masses: Reals) -> tuple[Reals, Reals, bool]:
    """The last result says whether they are in order and apart. If not, the others are void."""
    knots = np.empty(2 * len(values))
    below = np.empty(2 * len(values))
    total = 0.0
    end = -np.inf
    for k in range(len(values)):
        if values[k] - widths[k] / 2 < end - 1e-15:
            return knots, below, False
        knots[2 * k] = max(values[k] - widths[k] / 2, end)
        below[2 * k] = total
        end = max(values[k] + widths[k] / 2, end)
        total += masses[k]
        knots[2 * k + 1] = end
        below[2 * k + 1] = total
    return knots, below, True


@kernel
def _spread(knots: Reals, first: Reals, last: Reals, masses: Reals) -> Reals:
    shares = np.zeros(len(knots))
    for k in range(len(masses)):
        density = masses[k] / (knots[last[k]] - knots[first[k]])
        for i in range(first[k], last[k]):
            shares[i + 1] += density * (knots[i + 1] - knots[i])
    return shares
