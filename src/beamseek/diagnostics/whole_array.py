"""What all the elements together make of a recording: its noise, a beam scan, and the best fit.

This shares no model with the sensor, and so can check it.
"""

from typing import NamedTuple

import numpy as np

from beamseek import limits
from beamseek.hints import Complexes, Reals
from beamseek.model.arrays import Array, ula
from beamseek.model.coordinates import Space
from beamseek.model.steering import steering_for

_FALSE_ALARM = 1e-3  # of each test; a replay makes several

EXPLAINS = 0.4
"""A cause is named if it leaves under this share of what was unexplained."""

_POINTS_A_BEAM = 4  # so that no peak falls between two
_ZOOMS = 6  # each a third of the last, which ends within 0.001 beamwidths


class Spectrum(NamedTuple):
    rows: Complexes  # the snapshots, condensed
    snapshots: int
    sources: int  # eigenvalues that stand above the noise
    noise: float  # for each element; zero if there are too few snapshots to show it
    noise_samples: int  # the complex samples that this estimate rests on

    @property
    def power(self) -> float:
        return float(np.sum(np.abs(self.rows) ** 2))

    @property
    def signal(self) -> float:
        return float(self.power - self.rows.shape[1] * self.noise)

    def unexplained(self, explained: float, targets: int) -> float:
        """The power beyond the noise that a fit of this many targets leaves."""
        return self.signal + targets * self.noise - explained

    def chance(self, dimensions: float) -> float:
        """The power that noise lends to a fit with this many free complex numbers, at the most."""
        from scipy.special import fdtri

        if not self.noise_samples:
            return 0.0
        ratio = fdtri(2 * dimensions, 2 * self.noise_samples, 1 - _FALSE_ALARM)
        return float(ratio * dimensions * self.noise / self.snapshots)


def spectrum_of(snapshots: Complexes) -> Spectrum:
    """Take eigenvalues for sources while they stand above what noise in the rest could give."""
    count, size = snapshots.shape
    rows = condensed(snapshots)
    eigenvalues = np.sum(np.abs(rows) ** 2, axis=1)

    def noise_beside(sources: int) -> tuple[float, int]:
        samples = (count - sources) * (size - sources)
        rest = eigenvalues[sources:].sum() * count / max(samples, 1)
        return max(float(rest), 1e-12 * eigenvalues[0]), samples

    # The last eigenvalue that stands out decides, since equal sources hide each other.
    sources = 0
    for k in range(max(len(eigenvalues) // 2, min(len(eigenvalues) - 1, 1))):
        noise, samples = noise_beside(k + 1)
        edge = (np.sqrt(count - k) + np.sqrt(size - k) + 1) ** 2 / count  # Marchenko and Pastur's
        if eigenvalues[k] > edge * noise * (1 + 12 / samples):
            sources = k + 1
    if len(eigenvalues) < 2:
        return Spectrum(rows, count, 1, 0.0, 0)
    return Spectrum(rows, count, sources, *noise_beside(sources))


class Fit(NamedTuple):
    directions: Reals  # (L, dimensions): points of the scanner's space
    explained: float  # the mean power of a snapshot that lies in the span of their responses


class Scanner:
    """Searches a range of directions, and of any distances, with the whole array."""

    def __init__(self, array: Array, space: Space) -> None:
        steering = steering_for(ula(1), array, space)
        self.array = array
        self.space = space = steering.space
        self._responses = steering.rx.responses
        counts = np.array(steering.cells(_POINTS_A_BEAM, 181 if space.dimensions == 1 else 25))
        excess = counts.prod() * array.elements / (limits.TABLE_ENTRIES / 4)
        self.counts = np.ceil(counts / max(excess, 1) ** (1 / space.dimensions)).astype(int)
        self.mesh = space.mesh(list(map(np.linspace, space.low, space.high, self.counts)))
        self.steering = self._responses(self.mesh)[0]

    def places(self, fit: Fit) -> str:
        """As a message should give them."""
        return " and ".join(map(self.space.written, np.array(sorted(fit.directions.tolist()))))

    def peaks(self, snapshots: Complexes, count: int) -> Reals:
        """(≤ count, dimensions): the highest peaks of the power in a swept beam, by azimuth."""
        from scipy.ndimage import maximum_filter

        none = self.mesh[:0]
        power = self._gains(snapshots, none, self.steering).reshape(self.counts)
        modes = ["wrap" if each.wraps else "nearest" for each in self.space.coordinates]
        is_peak = power == maximum_filter(power, 3, mode=modes)
        for axis in self.space.periods:
            np.moveaxis(is_peak, axis, 0)[-1] = False  # which is the first direction again
        places = np.flatnonzero(is_peak)
        highest = places[np.argsort(-power.ravel()[places])[:count]]
        found = [self._climbed(snapshots, none, self.mesh[place]) for place in highest]
        return np.array(sorted(found, key=lambda peak: peak[0])).reshape(-1, self.space.dimensions)

    def fit(self, snapshots: Complexes, count: int) -> Fit:
        """Least squares by alternating projection (Ziskind and Wax, IEEE Trans. ASSP 36, 1988)."""
        found = self.mesh[:0]
        for _ in range(count if count < 2 else 6 * count):  # add them, then revisit each in turn
            others = found[1:] if len(found) == count else found
            start = self.mesh[self._gains(snapshots, others, self.steering).argmax()]
            found = np.vstack([others, self._climbed(snapshots, others, start)])
        return Fit(found, self.explained(snapshots, found))

    def explained(self, snapshots: Complexes, directions: Reals) -> float:
        return float(np.sum(np.abs(snapshots @ self._basis(directions).conj()) ** 2))

    def _basis(self, directions: Reals) -> Complexes:
        return np.linalg.qr(self._responses(directions)[0].T)[0]

    def _gains(self, snapshots: Complexes, others: Reals, steering: Complexes) -> Reals:
        """The further power that each steering vector explains, beside those of `others`."""
        floor = 1e-6 * np.sum(np.abs(steering) ** 2, axis=1) + 1e-300
        if len(others):
            basis = self._basis(others)
            steering = steering - (steering @ basis.conj()) @ basis.T
        power = np.sum(np.abs(steering.conj() @ snapshots.T) ** 2, axis=1)
        return np.asarray(power / np.maximum(np.sum(np.abs(steering) ** 2, axis=1), floor))

    def _climbed(self, snapshots: Complexes, others: Reals, start: Reals) -> Reals:
        space = self.space
        steps = space.mesh(space.dimensions * [np.linspace(-1, 1, 7)])
        reach = space.spans / (self.counts - 1)
        for _ in range(_ZOOMS):
            near = space.inside(start + reach * steps)
            start = near[self._gains(snapshots, others, self._responses(near)[0]).argmax()]
            reach = reach / 3
        return start


def condensed(snapshots: Complexes) -> Complexes:
    """At most N orthogonal rows, strongest first, whose Gram matrix is the sample covariance."""
    _, singular, rows = np.linalg.svd(snapshots, full_matrices=False)
    return np.asarray(singular[:, None] * rows / np.sqrt(len(snapshots)))
