"""Rivals that predict power readings, and their cost of confusion.

On a scale where a reading's error has unit variance, rival i predicts the readings t_i, and the
doubt about its level moves them all together, by u_i. With d = t_i − t_j and u the mean of u_i and
u_j, two such Gaussians have the Bhattacharyya coefficient exp(−x), where

    x = (‖d‖² − (uᵀd)² / (1 + ‖u‖²)) / 8

Here (1 + x/4)⁻⁴ stands for exp(−x), since readings have heavy tails.
"""

from dataclasses import dataclass

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel
from beamseek.rivals.interface import Rivals
from beamseek.search.descent import Objective

_SHARED = 0.8  # of a reading's error, the part that is its beam's, and is the same each time
_ALIKE = 8  # beams count as the same by this power of their overlap


@dataclass(frozen=True)
class PowerRivals(Rivals):
    signal: Reals  # (H, L): each target's power, over the noise floor
    doubt: Reals  # (H,): the deviation of the amplitude, over its mean
    mismatch: float
    read: Complexes | None  # (n, N): unit beams that have been read in this scene

    def _worth(self, beams: Complexes) -> Reals:
        """(M, 1): the share of a reading's information that is new, if it repeats a beam."""
        if self.read is None:
            return np.ones((beams.shape[1], 1))
        overlaps = np.abs(self.read.conj() @ beams) / (np.linalg.norm(beams, axis=0) + 1e-300)
        repeats = np.sum(overlaps**_ALIKE, axis=0)[:, None]
        # n readings that share the part s of their error are worth n / (1 + s (n − 1)) that do not.
        return np.asarray((1 - _SHARED) / (1 + _SHARED * repeats) / (1 + _SHARED * (repeats - 1)))

    def objective(self, table: Complexes, other: Complexes) -> Objective:
        total, count = self.signal.shape
        adjoint = table.conj().T.copy()
        gains = (self.signal.reshape(-1, 1) * np.abs(other) ** 2).reshape(total, count, -1)
        steepness = np.sqrt(self.mismatch) + 1e-6

        def cost(beams: Complexes) -> tuple[float, Complexes]:
            responses = table @ beams
            own = (responses.real**2 + responses.imag**2).reshape(total, count, -1)
            power = np.einsum("hlm,hlk->hmk", own, gains)
            # The mean amplitude is √(power + 0.6), and its variance (1 + mismatch · power) / 2.
            squared = power + 0.6
            worth = np.sqrt(2 * self._worth(beams))
            readings = worth * np.arcsinh(steepness * np.sqrt(squared)) / steepness
            slope = worth / (2 * np.sqrt(squared * (1 + steepness**2 * squared)))
            bend = -slope * (1 / squared + steepness**2 / (1 + steepness**2 * squared)) / 2
            doubt = 2 * self.doubt[:, None, None]
            shifts = (doubt * power * slope).reshape(total, -1)
            value, by_reading, by_shift = _confusion(
                readings.reshape(total, -1), shifts, self.stakes
            )
            by_power = by_reading.reshape(power.shape) * slope
            by_power += by_shift.reshape(power.shape) * doubt * (slope + power * bend)
            by_own = np.einsum("hmk,hlk->hlm", by_power, gains).reshape(responses.shape)
            return float(np.log(value)), adjoint @ (2 / value * by_own * responses)

        return cost


@kernel
def _confusion(readings: Reals, shifts: Reals, stakes: Reals) -> tuple[float, Reals, Reals]:
    """The cost, and its gradients in the (H, M) readings and shifts."""
    total, size = readings.shape
    cost = 1e-300
    by_reading = np.zeros((total, size))
    by_shift = np.zeros((total, size))
    for i in range(total):
        for j in range(i):
            apart = 0.0
            along = 0.0
            length = 1.0
            for m in range(size):
                d = readings[i, m] - readings[j, m]
                u = (shifts[i, m] + shifts[j, m]) / 2
                apart = apart + d * d
                along = along + d * u
                length = length + u * u
            share = along / length
            decay = 1 / (1 + max(apart - share * along, 0.0) / 32)
            term = stakes[i, j] * (decay * decay) ** 2
            cost += term
            for m in range(size):
                u = (shifts[i, m] + shifts[j, m]) / 2
                pull = -term * decay / 4 * (readings[i, m] - readings[j, m] - share * u)
                by_reading[i, m] += pull
                by_reading[j, m] -= pull
                by_shift[i, m] -= share * pull / 2
                by_shift[j, m] -= share * pull / 2
    return cost, by_reading, by_shift
