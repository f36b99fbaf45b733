"""The posterior in a few numbers, and its marginals."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.inference.grid import Grid
from beamseek.inference.hypotheses import Hypotheses
from beamseek.jit import kernel


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The L targets in ascending angle, where L is the likeliest count.

    Angles and gains are posterior means, and `interval_deg`, (L, 2), holds the central 95%.
    Gains are relative to the element of least x; fluctuating ones are the latest stage's.
    """

    angles_rad: Reals
    std_deg: Reals
    gains: Complexes
    mode_deg: Reals
    interval_deg: Reals
    count_probabilities: dict[int, float]
    stages: int

    @property
    def angles_deg(self) -> Reals:
        return np.degrees(self.angles_rad)

    def __repr__(self) -> str:
        found = ", ".join(map(with_deviation, self.angles_deg, self.std_deg)) or "no target"
        if len(self.count_probabilities) > 1:
            found += f"; count probability {self.count_probabilities[len(self.angles_rad)]:.2f}"
        return f"Estimate({found}, after {self.stages} stage{'s' * (self.stages != 1)})"


def with_deviation(angle_deg: float, std_deg: float) -> str:
    """An angle to two figures of its deviation, and to at least a hundredth of a degree."""
    digits = int(np.clip(1 - np.floor(np.log10(max(std_deg, 1e-12))), 2, 12))
    return f"{angle_deg:.{digits}f}° ± {std_deg:.{digits}f}°"


class Marginals(NamedTuple):
    """Each target's distribution over K cells that tile the range; their widths may differ."""

    angles_deg: Reals  # (K,) midpoints, ascending
    widths_deg: Reals  # (K,)
    probabilities: Reals  # (L, K): each row sums to one

    @property
    def density_per_deg(self) -> Reals:
        return self.probabilities / self.widths_deg


def summarise(
    hypotheses: Hypotheses | None,
    gains: Complexes,
    probabilities: dict[int, float],
    stages: int,
    fixed_grid: bool,
) -> Estimate:
    if hypotheses is None:
        none = np.zeros(0)
        return Estimate(none, none, gains, none, np.zeros((0, 2)), probabilities, stages)
    angles, masses = hypotheses.angles, _masses(hypotheses)
    mean = masses @ angles
    std = np.sqrt(np.sum(masses * (angles - mean[:, None]) ** 2, axis=1))
    if fixed_grid:  # it cannot know where in a cell the target is
        std = np.maximum(std, hypotheses.widths[0] / np.sqrt(12))
    interval = [np.interp((0.025, 0.975), *_cumulative(hypotheses, row)[::-1]) for row in masses]
    mode = angles[hypotheses.tuples[hypotheses.mode]]
    return Estimate(
        mean, np.degrees(std), gains, np.degrees(mode), np.degrees(interval), probabilities, stages
    )


def marginals_of(hypotheses: Hypotheses, grid: Grid) -> Marginals:
    curves = [_cumulative(hypotheses, row) for row in _masses(hypotheses)]
    edges = np.linspace(*grid.range_rad, len(grid.angles) + 1)
    if not hypotheses.widths.any():
        curves = [_binned(*curve, edges) for curve in curves]
    if hypotheses.table is None:  # add the finer edges, where the mass is
        edges = np.concatenate([edges, *(points for points, _ in curves)])
        edges = np.sort(np.clip(edges, *grid.range_rad))
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-13]
    totals = np.array([np.interp(edges, points, total) for points, total in curves])
    totals[:, 0], totals[:, -1] = 0, 1
    middles = np.degrees(edges[1:] + edges[:-1]) / 2
    return Marginals(middles, np.degrees(np.diff(edges)), np.maximum(np.diff(totals), 0))


def _binned(points: Reals, total: Reals, edges: Reals) -> tuple[Reals, Reals]:
    """A histogram's cumulative curve: on `edges`, or on finer ones for close particles."""
    low, high = np.interp((0.002, 0.998), total, points)
    if high - low < 16 * (edges[1] - edges[0]):
        edges = np.concatenate(
            [edges[edges < low], np.linspace(low, high, 17), edges[edges > high]]
        )
    return edges, np.interp(edges, points, total, 0, 1)


def _masses(hypotheses: Hypotheses) -> Reals:
    """(L, K): each target's probability at each angle of the table."""
    size = len(hypotheses.angles)
    return np.array([np.bincount(index, hypotheses.weights, size) for index in hypotheses.tuples.T])


def _cumulative(hypotheses: Hypotheses, masses: Reals) -> tuple[Reals, Reals]:
    """Ascending angles, and the probability below each, with every cell's mass spread evenly."""
    used = masses > 0
    angles, widths, masses = hypotheses.angles[used], hypotheses.widths[used], masses[used]
    if not widths.any():
        order = np.argsort(angles)
        return angles[order], np.cumsum(masses[order]) - masses[order] / 2
    lows, highs = angles - widths / 2, angles + widths / 2
    points = np.unique(np.concatenate([lows, highs]))
    return points, _spread(points, points.searchsorted(lows), points.searchsorted(highs), masses)


@kernel
def _spread(points: Reals, first: Reals, last: Reals, masses: Reals) -> Reals:
    total = np.zeros(len(points))
    for k in range(len(masses)):
        density = masses[k] / (points[last[k]] - points[first[k]])
        for i in range(first[k], last[k]):
            total[i + 1] += density * (points[i + 1] - points[i])
    return np.cumsum(total)
