"""The noise in a recording, as the eigenvalues of its covariance show it."""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes
from beamseek.studies.whole_array import condensed

_FALSE_ALARM = 1e-3  # of each test; a replay makes several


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
