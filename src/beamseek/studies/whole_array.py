"""What all the elements together make of a recording: a beam scan, and the best fit of targets."""

from typing import NamedTuple

import numpy as np

from beamseek import limits
from beamseek.hints import Complexes, Reals
from beamseek.model.array import Array, responses, ula
from beamseek.model.directions import Directions
from beamseek.model.resolution import beams_across

_POINTS_A_BEAM = 4
_ZOOMS = 6  # each a third of the last, which ends within 0.001 beamwidths


class Fit(NamedTuple):
    directions: Reals  # (L, axes), in radians
    explained: float  # the mean power of a snapshot that lies in the span of their responses


class Scanner:
    """Searches a range of directions with the whole array."""

    def __init__(self, array: Array, directions: Directions) -> None:
        self.array = array
        self.directions = directions
        most = (limits.TABLE_ENTRIES / 4 / array.elements) ** (1 / directions.axes)
        wanted = _POINTS_A_BEAM * beams_across(ula(1), array, directions)
        self.counts = np.clip(wanted, 181 if directions.axes == 1 else 25, most).astype(int)
        knots = map(np.linspace, directions.low, directions.high, self.counts)
        self.mesh = directions.mesh(list(knots))
        self.steering = responses(array, self.mesh)[0]

    def peaks(self, snapshots: Complexes, count: int) -> Reals:
        """(≤ count, axes): the highest peaks of the power in a swept beam, by azimuth."""
        from scipy.ndimage import maximum_filter

        none = self.mesh[:0]
        power = self._gains(snapshots, none, self.steering).reshape(self.counts)
        modes = ["wrap" if self.directions.wraps else "nearest", "nearest"][: power.ndim]
        is_peak = power == maximum_filter(power, 3, mode=modes)
        is_peak[-1] &= not self.directions.wraps  # which is the first direction again
        places = np.flatnonzero(is_peak)
        highest = places[np.argsort(-power.ravel()[places])[:count]]
        found = [self._climbed(snapshots, none, self.mesh[place]) for place in highest]
        return np.array(sorted(found, key=lambda peak: peak[0])).reshape(-1, self.directions.axes)

    def fit(self, snapshots: Complexes, count: int) -> Fit:
        """Least squares by alternating projection."""
        found = self.mesh[:0]
        for _ in range(count if count < 2 else 6 * count):  # add them, then revisit each in turn
            others = found[1:] if len(found) == count else found
            start = self.mesh[self._gains(snapshots, others, self.steering).argmax()]
            found = np.vstack([others, self._climbed(snapshots, others, start)])
        return Fit(found, self.explained(snapshots, found))

    def explained(self, snapshots: Complexes, directions: Reals) -> float:
        return float(np.sum(np.abs(snapshots @ self._basis(directions).conj()) ** 2))

    def _basis(self, directions: Reals) -> Complexes:
        return np.linalg.qr(responses(self.array, directions)[0].T)[0]

    def _gains(self, snapshots: Complexes, others: Reals, steering: Complexes) -> Reals:
        """The further power that each steering vector explains, beside those of `others`."""
        floor = 1e-6 * np.sum(np.abs(steering) ** 2, axis=1) + 1e-300
        if len(others):
            basis = self._basis(others)
            steering = steering - (steering @ basis.conj()) @ basis.T
        power = np.sum(np.abs(steering.conj() @ snapshots.T) ** 2, axis=1)
        return np.asarray(power / np.maximum(np.sum(np.abs(steering) ** 2, axis=1), floor))

    def _climbed(self, snapshots: Complexes, others: Reals, start: Reals) -> Reals:
        directions = self.directions
        steps = directions.mesh(directions.axes * [np.linspace(-1, 1, 7)])
        reach = (directions.high - directions.low) / (self.counts - 1)
        for _ in range(_ZOOMS):
            near = directions.inside(start + reach * steps)
            start = near[self._gains(snapshots, others, responses(self.array, near)[0]).argmax()]
            reach = reach / 3
        return start


def condensed(snapshots: Complexes) -> Complexes:
    """At most N orthogonal rows, strongest first, whose Gram matrix is the sample covariance."""
    _, singular, rows = np.linalg.svd(snapshots, full_matrices=False)
    return np.asarray(singular[:, None] * rows / np.sqrt(len(snapshots)))
