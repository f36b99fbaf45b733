"""The predictive densities of power readings, and how alike they are.

A variance-stabilising transform puts the readings on a scale where their error has unit variance.
There hypothesis i predicts the readings t_i, and its uncertain amplitude moves them all together,
by u_i. With d = t_i − t_j and u the mean of u_i and u_j, two such Gaussians have the Bhattacharyya
coefficient exp(−x), where

    x = (‖d‖² − (uᵀd)² / (1 + ‖u‖²)) / 8

Here (1 + x/4)⁻⁴ stands for exp(−x), since readings have heavy tails.
"""

from dataclasses import dataclass

import numpy as np

from beamseek.hints import Complexes, Objective, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.predictive import Predictive

_SHARED = 0.8  # of a reading's error, the part that is its beam's, and is the same each time
_ALIKE = 8  # beams count as the same by this power of their overlap


@dataclass(frozen=True)
class PowerPredictive(Predictive):
    signal: Reals  # (H, L): each target's power, over the noise floor
    variation: Reals  # (H,): the amplitude's coefficient of variation
    mismatch: float
    read: Complexes | None  # (n, N): unit beams that have been read in this scene

    def confusion(
        self, losses: Reals, own: Complexes, other: Complexes, *, receiving: bool
    ) -> Objective:
        total, count = self.signal.shape
        adjoint = own.conj().T.copy()
        gains = (self.signal.reshape(-1, 1) * np.abs(other) ** 2).reshape(total, count, -1)
        steepness = np.sqrt(self.mismatch) + 1e-6
        variation = 2 * self.variation[:, None, None]  # that of the power

        def objective(beams: Complexes) -> tuple[float, Complexes]:
            responses = own @ beams
            patterns = (responses.real**2 + responses.imag**2).reshape(total, count, -1)
            power = np.einsum("hlm,hlk->hmk", patterns, gains)

            # The mean amplitude is √(power + 0.6), and its variance (1 + mismatch · power) / 2.
            squared = power + 0.6
            scale = np.sqrt(2 * self._novelty(beams))
            readings = scale * np.arcsinh(steepness * np.sqrt(squared)) / steepness
            slope = scale / (2 * np.sqrt(squared * (1 + steepness**2 * squared)))
            curvature = -slope * (1 / squared + steepness**2 / (1 + steepness**2 * squared)) / 2
            shifts = (variation * power * slope).reshape(total, -1)
            cost, by_reading, by_shift = _confusion(readings.reshape(total, -1), shifts, losses)

            by_power = by_reading.reshape(power.shape) * slope
            by_power += by_shift.reshape(power.shape) * variation * (slope + power * curvature)
            by_pattern = np.einsum("hmk,hlk->hlm", by_power, gains).reshape(responses.shape)
            return float(np.log(cost)), adjoint @ (2 / cost * by_pattern * responses)

        return _kept_apart(objective) if receiving else objective

    def _novelty(self, beams: Complexes) -> Reals:
        """(M, 1): the share of a reading's information that is new, if it repeats a beam."""
        if self.read is None:
            return np.ones((beams.shape[1], 1))
        overlaps = np.abs(self.read.conj() @ beams) / (np.linalg.norm(beams, axis=0) + 1e-300)
        repeats = np.sum(overlaps**_ALIKE, axis=0)[:, None]
        # n readings that share the part s of their error are worth n / (1 + s (n − 1)) that do not.
        return np.asarray((1 - _SHARED) / (1 + _SHARED * repeats) / (1 + _SHARED * (repeats - 1)))


def _kept_apart(objective: Objective) -> Objective:
    """Charge unit receive beams for their overlap, since each reading's noise is taken as its own.

    Two equal beams read one noise and seem to halve the cost, so they are charged a little more
    than log 2.
    """

    def charged(beams: Complexes) -> tuple[float, Complexes]:
        value, gradient = objective(beams)
        if beams.shape[1] == 1:
            return value, gradient
        overlaps = beams.conj().T @ beams
        np.fill_diagonal(overlaps, 0)
        charge = np.vdot(overlaps, overlaps).real / len(overlaps)
        return value + float(charge), gradient + 4 / len(overlaps) * beams @ overlaps

    return charged


@kernel
def _confusion(readings: Reals, shifts: Reals, losses: Reals) -> tuple[float, Reals, Reals]:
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
            term = losses[i, j] * (decay * decay) ** 2
            cost += term
            for m in range(size):
                u = (shifts[i, m] + shifts[j, m]) / 2
                score = -term * decay / 4 * (readings[i, m] - readings[j, m] - share * u)
                by_reading[i, m] += score
                by_reading[j, m] -= score
                by_shift[i, m] -= share * score / 2
                by_shift[j, m] -= share * score / 2
    return cost, by_reading, by_shift
