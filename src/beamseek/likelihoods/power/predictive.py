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
from beamseek.numerics import log, square, times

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
        read = np.zeros((0, own.shape[1]), complex) if self.read is None else self.read.copy()
        steepness = self.mismatch**0.5 + 1e-6

        def objective(beams: Complexes) -> tuple[float, Complexes]:
            scales = _scales(read, beams)
            value, gradient = _log_cost(
                own.dot(beams), gains, scales, self.variation, steepness, losses
            )
            return value, adjoint.dot(gradient)

        return _kept_apart(objective) if receiving else objective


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
def _scales(read: Complexes, beams: Complexes) -> Reals:
    """(M,): the root of twice the share of each beam's information that is new."""
    size, chains = beams.shape
    scales = np.empty(chains)
    for m in range(chains):
        power = 1e-300
        for n in range(size):
            power += square(beams[n, m])
        repeats = 0.0
        for r in range(len(read)):
            overlap = 0j
            for n in range(size):
                overlap += read[r, n].conjugate() * beams[n, m]
            repeats += (square(overlap) / power) ** (_ALIKE // 2)
        # n readings that share the part s of their error are worth n / (1 + s (n − 1)) that do not.
        novelty = (1 - _SHARED) / (1 + _SHARED * repeats) / (1 + _SHARED * (repeats - 1))
        scales[m] = np.sqrt(2 * novelty)
    return scales


@kernel
def _log_cost(
    responses: Complexes,
    gains: Reals,
    scales: Reals,
    variation: Reals,
    steepness: float,
    losses: Reals,
) -> tuple[float, Complexes]:
    """And its gradient in this side's (H·L, M) `responses`. The other side gives (H, L, K) `gains`.

    A reading's mean amplitude is √(power + 0.6), and its variance (1 + mismatch · power) / 2. The
    transform that makes that variance one is an inverse hyperbolic sine.
    """
    total, count, others = gains.shape
    chains = responses.shape[1]
    readings = np.empty((chains * others, total))
    shifts = np.empty((chains * others, total))
    slopes = np.empty((2, chains * others, total))  # of those two, in the power
    power = np.empty(total)
    for m in range(chains):
        for k in range(others):
            r = m * others + k
            for h in range(total):
                power[h] = 0.0
                for target in range(count):
                    power[h] += square(responses[h * count + target, m]) * gains[h, target, k]
            for h in range(total):
                squared = power[h] + 0.6
                stretched = 1 + steepness**2 * squared
                arcsinh = log(steepness * np.sqrt(squared) + np.sqrt(stretched))
                slope = scales[m] / (2 * np.sqrt(squared * stretched))
                curvature = -slope * (1 / squared + steepness**2 / stretched) / 2
                readings[r, h] = scales[m] * arcsinh / steepness
                shifts[r, h] = 2 * variation[h] * power[h] * slope  # a power varies twice as much
                slopes[0, r, h] = slope
                slopes[1, r, h] = 2 * variation[h] * (slope + power[h] * curvature)

    cost, by_reading, by_shift = _confusion(readings, shifts, losses)
    gradient = np.empty(responses.shape, np.complex128)
    for h in range(total):
        for target in range(count):
            for m in range(chains):
                by_pattern = 0.0
                for k in range(others):
                    r = m * others + k
                    by_power = by_reading[r, h] * slopes[0, r, h] + by_shift[r, h] * slopes[1, r, h]
                    by_pattern += by_power * gains[h, target, k]
                place = h * count + target
                gradient[place, m] = times(2 / cost * by_pattern, responses[place, m])
    return np.log(cost), gradient


@kernel
def _confusion(readings: Reals, shifts: Reals, losses: Reals) -> tuple[float, Reals, Reals]:
    """The cost, and its gradients in the (M, H) readings and shifts. The loops over j vectorise."""
    size, total = readings.shape
    cost = 1e-300
    by_reading = np.zeros((size, total))
    by_shift = np.zeros((size, total))
    apart = np.empty(total)
    along = np.empty(total)
    length = np.empty(total)
    shares = np.empty(total)
    slopes = np.empty(total)
    for i in range(1, total):
        for m in range(size):
            reading = readings[m, i]
            shift = shifts[m, i]
            for j in range(i):
                d = reading - readings[m, j]
                u = (shift + shifts[m, j]) / 2
                apart[j] = d * d + (apart[j] if m else 0.0)
                along[j] = d * u + (along[j] if m else 0.0)
                length[j] = u * u + (length[j] if m else 1.0)
        for j in range(i):
            shares[j] = along[j] / length[j]
            decay = 1 / (1 + max(apart[j] - shares[j] * along[j], 0.0) / 32)
            term = losses[i, j] * (decay * decay) ** 2
            cost += term
            slopes[j] = -term * decay / 4
        for m in range(size):
            reading = readings[m, i]
            shift = shifts[m, i]
            own_reading = own_shift = 0.0
            for j in range(i):
                u = (shift + shifts[m, j]) / 2
                score = slopes[j] * (reading - readings[m, j] - shares[j] * u)
                own_reading += score
                own_shift -= shares[j] * score / 2
                by_reading[m, j] -= score
                by_shift[m, j] -= shares[j] * score / 2
            by_reading[m, i] += own_reading
            by_shift[m, i] += own_shift
    return cost, by_reading, by_shift
