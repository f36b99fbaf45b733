"""The posterior in a few numbers."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from beamseek.engines.hypotheses import Hypotheses
from beamseek.hints import Complexes, Reals
from beamseek.inference.marginals import cumulative, masses_of
from beamseek.model.directions import Directions

_CENTRAL = (0.025, 0.5, 0.975)
_DEVIATIONS = 2 * 1.959964  # across the central 95% of a Gaussian


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """The L targets in ascending azimuth, where L is the likeliest count.

    Angles are posterior means, with their deviations. Moving targets may always have jumped, and
    power readings with a mismatch may always be outliers, which leaves faint modes everywhere. So
    there an angle is the median, and its deviation is the interval's width over 3.92.

    Attributes
    ----------
    angles_deg, angles_rad, std_deg : (L,) array
        The azimuths and their deviations.
    interval_deg : (L, 2) array
        The central 95%. On a full circle it may pass the ends of the range.
    mode_deg : (L,) array
        The azimuths of the highest cell or particle.
    gains : (L,) complex array
        Posterior means, relative to the element of least x; the latest stage's if they fluctuate.
        A block of samples has no one gain, and its entry means little.
    count_probabilities : dict of int to float
    stages : int
        How many updates there were.
    mismatch : float
        The level that was given or learnt.
    elevations_deg, elevation_std_deg, elevation_interval_deg : array or None
        Likewise, if elevation is unknown.
    rates_deg_s, elevation_rates_deg_s : (L,) array or None
        With motion, how fast each angle changes.
    systematic_deg : (L,) array
        The part of `std_deg` that comes from the array's errors and from multipath, and that more
        stages will not remove. When it is most of `std_deg`, calibrate. Zero with `mismatch=0`.
    """

    angles_rad: Reals
    std_deg: Reals
    gains: Complexes
    mode_deg: Reals
    interval_deg: Reals
    count_probabilities: dict[int, float]
    stages: int
    mismatch: float = 0.0
    elevations_deg: Reals | None = None
    elevation_std_deg: Reals | None = None
    elevation_interval_deg: Reals | None = None
    rates_deg_s: Reals | None = None
    elevation_rates_deg_s: Reals | None = None
    systematic_deg: Reals = field(default_factory=lambda: np.zeros(0))

    @property
    def angles_deg(self) -> Reals:
        return np.degrees(self.angles_rad)

    def __repr__(self) -> str:
        targets = list(map(with_deviation, self.angles_deg, self.std_deg))
        if self.elevations_deg is not None and self.elevation_std_deg is not None:
            above = map(with_deviation, self.elevations_deg, self.elevation_std_deg)
            targets = [f"{az} at elevation {el}" for az, el in zip(targets, above, strict=True)]
        if self.rates_deg_s is not None:
            targets = [
                f"{at} moving {rate:.2g}°/s"
                for at, rate in zip(targets, self.rates_deg_s, strict=True)
            ]
        found = ", ".join(targets) or "no target"
        if len(self.count_probabilities) > 1:
            found += f"; count probability {self.count_probabilities[len(self.angles_rad)]:.2f}"
        return f"Estimate({found}, after {self.stages} stage{'s' * (self.stages != 1)})"


def with_deviation(angle_deg: float, std_deg: float) -> str:
    """An angle to two figures of its deviation, and to at least a hundredth of a degree."""
    digits = int(np.clip(1 - np.floor(np.log10(max(std_deg, 1e-12))), 2, 12))
    return f"{angle_deg:.{digits}f}° ± {std_deg:.{digits}f}°"


def is_sure(estimate: Estimate, until_deg: float) -> bool:
    """Whether every deviation is under `until_deg`, and the count is 95% certain."""
    deviations = [
        each for each in (estimate.std_deg, estimate.elevation_std_deg) if each is not None
    ]
    counted = estimate.count_probabilities[len(estimate.angles_rad)] >= 0.95
    return bool(counted and np.all(np.concatenate(deviations) < until_deg))


class Summary(NamedTuple):
    """In radians, with an axis for the angle and then one for the target."""

    centre: Reals  # (axes, L)
    deviation: Reals  # (axes, L)
    interval: Reals  # (axes, L, 2)


def summarise(hypotheses: Hypotheses, space: Directions, *, robust: bool) -> Summary:
    """Means and deviations; or if `robust`, medians and what the intervals make of a deviation."""
    shape = space.axes, hypotheses.targets
    summary = Summary(np.empty(shape), np.empty(shape), np.empty((*shape, 2)))
    for target, masses in enumerate(masses_of(hypotheses)):
        mean = space.mean(hypotheses.directions, masses)
        offsets = space.difference(hypotheses.directions, mean)
        centre = mean.copy()
        for axis in range(space.axes):
            points, below = cumulative(offsets[:, axis], hypotheses.widths[:, axis], masses)
            low, middle, high = mean[axis] + np.interp(_CENTRAL, below, points)
            centre[axis] = middle if robust else mean[axis]
            deviation = (
                (high - low) / _DEVIATIONS if robust else np.sqrt(masses @ offsets[:, axis] ** 2)
            )
            summary.deviation[axis, target] = deviation
            summary.interval[axis, target] = (low, high)
        summary.centre[:, target] = centre
    if space.wraps:
        turns = space.inside(summary.centre.T).T - summary.centre
        return Summary(
            summary.centre + turns, summary.deviation, summary.interval + turns[..., None]
        )
    return summary
