"""Where simulated targets may be, and how far one direction is from another.

Directions are rows in degrees: (azimuth,), or (azimuth, elevation).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from beamseek.errors import InputError
from beamseek.hints import Reals
from beamseek.model.prior import Prior, directions_of, quantiles

_ATTEMPTS = 10_000  # at placing targets apart; a second's work


@dataclass(frozen=True)
class Placement:
    """The directions that a prior allows."""

    prior: Prior

    @property
    def ranges_deg(self) -> Reals:
        """(angles, 2): the ends of the range of azimuth, and of elevation if that is unknown."""
        elevation = self.prior.elevation_range_deg
        return np.array([self.prior.range_deg, *([] if elevation is None else [elevation])])

    @property
    def wraps(self) -> bool:
        return directions_of(self.prior).wraps

    def anywhere(self, count: int, rng: np.random.Generator) -> Reals:
        """Independent draws from the prior."""
        return np.degrees(quantiles(self.prior, rng.random((count, len(self.ranges_deg)))))

    def apart(self, count: int, separation_deg: float, rng: np.random.Generator) -> Reals:
        """Draws from the prior, given that all keep their distance, in random order."""
        if self.prior.density is None and len(self.ranges_deg) == 1 and not self.wraps:
            low, high = self.prior.range_deg
            gaps = separation_deg * np.arange(count)
            packed = np.sort(rng.uniform(low, high - gaps.max(initial=0), count))
            return rng.permutation(packed + gaps)[:, None]
        pairs = np.triu_indices(count, 1)
        for _ in range(_ATTEMPTS):
            directions = self.anywhere(count, rng)
            if np.all(self.distances_deg(directions, directions)[pairs] >= separation_deg):
                return directions
        raise InputError(
            f"{count} targets drawn from the prior are hardly ever {separation_deg:g}° apart; "
            "lower scene.min_separation_deg"
        )

    def within_range(self, directions: Reals) -> tuple[Reals, NDArray[np.bool_]]:
        """Directions turned back at the ends of the range, and which entries now run the other
        way. Round the full circle, an azimuth carries on."""
        low, high = self.ranges_deg.T
        laps, rest = np.divmod(directions - low, high - low)
        turned = laps % 2 == 1
        turned[:, 0] &= not self.wraps
        return np.where(turned, high - rest, low + rest), turned

    def distances_deg(self, first: Reals, second: Reals) -> Reals:
        """(len(first), len(second)): along the range, or else along the great circle."""
        pairs = np.radians(first)[:, None], np.radians(second)
        return np.degrees(np.sqrt(directions_of(self.prior).squared_distance(*pairs)))
