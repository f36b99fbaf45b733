"""Everything measured so far, as a linear model of the virtual array."""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Integers
from beamseek.jit import kernel


class Evidence(NamedTuple):
    """Whitened measurements: values = Σ α · rows @ v(φ) + white noise.

    Rows that share their gains form a block. Constant gains make one block, which is kept
    triangular, so it never outgrows D rows however many stages there are. Fluctuating gains make
    a block of each stage.
    """

    rows: Complexes  # (n, D)
    values: Complexes  # (n,)
    edges: Integers  # block b is rows[edges[b]:edges[b + 1]]
    ridge: float  # noise variance over gain variance, in the units of `rows`
    fluctuating: bool
    noise_known: bool
    energy: float = 0.0  # of all whitened measurements, with what the triangle left out
    measurements: int = 0

    @property
    def noise(self) -> tuple[float, int]:
        """What the kernels need to integrate out the noise variance; zeros when it is known."""
        return (0.0, 0) if self.noise_known or not self.energy else (self.energy, self.measurements)

    def extended(self, rows: Complexes, values: Complexes) -> "Evidence":
        """This evidence and one more stage."""
        energy = self.energy + np.vdot(values, values).real
        measurements = self.measurements + len(values)
        if self.fluctuating:
            rows, values = _merged(self.rows[:0], self.values[:0], rows, values)
            rows, values = np.vstack([self.rows, rows]), np.concatenate([self.values, values])
            edges = np.append(self.edges if self.measurements else 0, len(rows))
        else:
            rows, values = _merged(self.rows, self.values, rows, values)
            edges = np.array((0, len(rows)))
        settings = self.ridge, self.fluctuating, self.noise_known
        return Evidence(rows, values, edges, *settings, energy, measurements)

    def seen(self, table: Complexes) -> Complexes:
        """(…, angles, n): a table of v(φ), or its derivatives, as the measurements see it."""
        return table @ self.rows.T


def no_evidence(size: int, ridge: float, *, fluctuating: bool, noise_known: bool) -> Evidence:
    rows, values = np.zeros((0, size), complex), np.zeros(0, complex)
    return Evidence(rows, values, np.array((0, 0)), ridge, fluctuating, noise_known)


@kernel
def _merged(
    triangle: Complexes, targets: Complexes, rows: Complexes, values: Complexes
) -> tuple[Complexes, Complexes]:
    """Rotate new rows into an upper triangle (Givens), which keeps every inner product."""
    used, size = triangle.shape
    total = min(used + len(rows), size)
    merged, goals = np.zeros((total, size), np.complex128), np.zeros(total, np.complex128)
    for i in range(used):
        goals[i] = targets[i]
        for d in range(size):
            merged[i, d] = triangle[i, d]
    for r in range(len(rows)):
        row, value = rows[r].copy(), values[r]
        for i in range(min(used + r + 1, size)):
            length = np.hypot(abs(merged[i, i]), abs(row[i]))
            if length == 0 and i < used + r:
                continue
            keep, take = (merged[i, i] / length, row[i] / length) if length else (0j, 1 + 0j)
            for d in range(i, size):
                old = merged[i, d]
                merged[i, d] = keep.conjugate() * old + take.conjugate() * row[d]
                row[d] = keep * row[d] - take * old
            old = goals[i]
            goals[i] = keep.conjugate() * old + take.conjugate() * value
            value = keep * value - take * old
    return merged, goals
