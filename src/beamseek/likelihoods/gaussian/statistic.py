"""The sufficient statistic of complex measurements: a linear model of the virtual array."""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.model.factors import Table
from beamseek.numerics import times

_MANY_ROWS = 24  # from here on, LAPACK's QR is quicker than rotations


class Statistic(NamedTuple):
    """Whitened measurements: values = Σ α · rows @ v(φ) + white noise.

    Rows that share their gains form a block. Constant gains make one block, which is kept
    triangular, so it never outgrows D rows however many stages there are. Fluctuating gains make
    a block of each snapshot. Many snapshots through the same M rows matter only through their
    sample covariance, so M blocks, with its square root as their values, stand for them all.

    Rows of a virtual array that is not `linear` cannot be combined. They stay as they were
    measured, and `mixing` holds any combination that is taken of their results.
    """

    rows: Complexes  # (n, D)
    values: Complexes  # (n,)
    edges: Integers  # block b is rows[edges[b]:edges[b + 1]]
    snapshots: Reals  # how many draws of the gains each block stands for
    ridge: float  # noise variance over gain variance, in the units of `rows`
    noise_known: bool
    energy: float = 0.0  # of all whitened measurements, with what the rows left out
    measurements: int = 0
    linear: bool = True
    mixing: Complexes | None = None  # (n, rows)

    @property
    def noise_count(self) -> int:
        """The measurements over which the noise variance is integrated; zero when it is known."""
        return 0 if self.noise_known or not self.energy else self.measurements

    def effective(self, table: Table) -> Complexes:
        """(…, K, n): the effective steering vectors, from a table of v(φ) or its derivatives."""
        measured = table @ self.rows.T
        return measured if self.mixing is None else measured @ self.mixing.T

    def merged(self, rows: Complexes, values: Complexes) -> "Statistic":
        """With one more stage, (m, D) and (m,), of the same gains."""
        energy = self.energy + np.vdot(values, values).real
        measurements = self.measurements + len(values)
        if self.linear:
            rows, values = triangular(self.rows, self.values, rows, values)
        else:
            rows = np.concatenate([self.rows, rows])
            values = np.concatenate([self.values, values])
        edges = np.array((0, len(rows)))
        unchanged = self.snapshots, self.ridge, self.noise_known
        return Statistic(rows, values, edges, *unchanged, energy, measurements, self.linear)

    def rotated(self, rotation: Complexes, rows: Complexes, values: Complexes) -> "Statistic":
        """As `merged`, where the old numbers and the new become these combinations of them."""
        every = np.concatenate([self.rows, rows])
        mixing = None
        if self.linear:
            every = rotation @ every
        else:
            old, new = np.hsplit(rotation, [len(self.values)])
            mixing = np.hstack([old if self.mixing is None else old @ self.mixing, new])
        return self._replace(
            rows=every,
            values=rotation @ np.concatenate([self.values, values]),
            edges=np.array((0, len(rotation))),
            energy=self.energy + np.vdot(values, values).real,
            measurements=self.measurements + len(values),
            mixing=mixing,
        )

    def scaled(self, scales: Reals) -> "Statistic":
        """With each of its n numbers multiplied by its own scale."""
        lost = np.abs(self.values) ** 2 @ (1 - scales**2)
        result = self._replace(values=self.values * scales, energy=self.energy - lost)
        if self.linear:
            return result._replace(rows=self.rows * scales[:, None])
        mixing = np.eye(len(scales), dtype=complex) if self.mixing is None else self.mixing
        return result._replace(mixing=mixing * scales[:, None])

    def appended(self, rows: Complexes, values: Complexes) -> "Statistic":
        """With T more snapshots, (m, D) and (m, T), each of new gains."""
        size, snapshots = values.shape
        energy = self.energy + np.vdot(values, values).real
        measurements = self.measurements + values.size
        kept = len(self.snapshots) if len(self.rows) else 0
        while kept and np.array_equal(self.rows[self.edges[kept - 1] : self.edges[kept]], rows):
            kept -= 1  # a block through the same rows joins these
            earlier = self.values[self.edges[kept] : self.edges[kept + 1]]
            values = np.column_stack([earlier, values])
            snapshots = snapshots + self.snapshots[kept]
        if values.shape[1] > size:
            values = np.asarray(np.linalg.qr(values.T, mode="r")).T
        blocks = values.shape[1]
        end = self.edges[kept]
        return self._replace(
            rows=np.concatenate([self.rows[:end], *blocks * [rows]]),
            values=np.append(self.values[:end], values.T),
            edges=np.append(self.edges[:kept], end + size * np.arange(blocks + 1)),
            snapshots=np.append(self.snapshots[:kept], np.full(blocks, snapshots / blocks)),
            energy=energy,
            measurements=measurements,
        )


def no_statistic(size: int, ridge: float, *, noise_known: bool, linear: bool = True) -> Statistic:
    rows = np.zeros((0, size), complex)
    values = np.zeros(0, complex)
    return Statistic(rows, values, np.array((0, 0)), np.ones(1), ridge, noise_known, linear=linear)


def triangular(
    triangle: Complexes, targets: Complexes, rows: Complexes, values: Complexes
) -> tuple[Complexes, Complexes]:
    """An upper triangle and its values, with the inner products of the old rows and the new."""
    if len(rows) < _MANY_ROWS:
        return _rotated_in(triangle, targets, rows, values)
    stacked = np.column_stack([np.vstack([triangle, rows]), np.append(targets, values)])
    factor = np.asarray(np.linalg.qr(stacked, mode="r"))[: rows.shape[1]]
    return factor[:, :-1].copy(), factor[:, -1].copy()


@kernel
def _rotated_in(
    triangle: Complexes, targets: Complexes, rows: Complexes, values: Complexes
) -> tuple[Complexes, Complexes]:
    """By Givens rotations."""
    used, size = triangle.shape
    total = min(used + len(rows), size)
    merged = np.zeros((total, size), np.complex128)
    goals = np.zeros(total, np.complex128)
    for i in range(used):
        goals[i] = targets[i]
        for d in range(size):
            merged[i, d] = triangle[i, d]
    for r in range(len(rows)):
        row = rows[r].copy()
        value = values[r]
        for i in range(min(used + r + 1, size)):
            length = np.hypot(abs(merged[i, i]), abs(row[i]))
            keep, take = 0j, 1 + 0j
            if length > 1e-300:
                keep, take = times(1 / length, merged[i, i]), times(1 / length, row[i])
            elif i < used + r:
                continue
            for d in range(i, size):
                old = merged[i, d]
                merged[i, d] = keep.conjugate() * old + take.conjugate() * row[d]
                row[d] = keep * row[d] - take * old
            old = goals[i]
            goals[i] = keep.conjugate() * old + take.conjugate() * value
            value = keep * value - take * old
    return merged, goals
