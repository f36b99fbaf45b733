"""The predictive densities of complex measurements, and how alike they are.

Hypothesis i predicts the next whitened measurement as CN(m_i, S_i), with m_i = C_i μ_i and
S_i = I + C_i Σ_i C_iᴴ. With S̄ = (S_i + S_j)/2, their Bhattacharyya coefficient is (Kailath,
IEEE Trans. Commun. Technol. 15, 1967)

    BC = √(det S_i det S_j) / det S̄ · exp(−x)        x = ¼ (m_i − m_j)ᴴ S̄⁻¹ (m_i − m_j)

Here (1 + x/8)⁻⁸ stands for exp(−x): it is quicker, and never underflows to a flat objective.
Everything depends only on inner products of responses, whatever the number of chains.
"""

from dataclasses import dataclass

import numpy as np

from beamseek.hints import Complexes, Objective, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.predictive import Predictive


@dataclass(frozen=True)
class GaussianPredictive(Predictive):
    """Each hypothesis predicts the next gains, in units of the noise's standard deviation."""

    mean: Complexes  # (H, L)
    covariance: Complexes  # (H, L, L)

    def confusion(
        self, losses: Reals, own: Complexes, other: Complexes, *, receiving: bool
    ) -> Objective:
        """A response is an outer product, so its Gram matrix is the two sides', entry by entry."""
        other_gram = other.conj() @ other.T
        if self.mean.shape[1] == 1:
            return self._of_one_target(losses, own, other_gram)
        return self._of_several_targets(losses, own, other_gram)

    def _of_one_target(self, losses: Reals, own: Complexes, other_gram: Complexes) -> Objective:
        adjoint = own.conj().T.copy()
        mean = self.mean.ravel()
        variance = self.covariance.real.flatten()
        parts = np.array([other_gram.real, other_gram.imag])

        def objective(beams: Complexes) -> tuple[float, Complexes]:
            value, gradient = _one_target(own @ beams, parts, losses, mean, variance)
            return value, adjoint @ gradient

        return objective

    def _of_several_targets(
        self, losses: Reals, own: Complexes, other_gram: Complexes
    ) -> Objective:
        adjoint = own.conj().T.copy()
        variances, eigenvectors = np.linalg.eigh(self.covariance)
        stds = np.sqrt(np.maximum(variances, 1e-14 * variances[:, -1:]))
        roots = eigenvectors * stds[:, None]
        offsets = np.einsum("hla,hl->ha", eigenvectors.conj(), self.mean) / stds

        def objective(beams: Complexes) -> tuple[float, Complexes]:
            responses = own @ beams
            gram = responses.conj() @ responses.T * other_gram
            gram = _congruent(roots.conj().transpose(0, 2, 1), gram)
            value, slope = _any_targets(gram, offsets, losses)
            return value, adjoint @ (2 * (_congruent(roots, slope).conj() * other_gram) @ responses)

        return objective


def _congruent(blocks: Complexes, hermitian: Complexes) -> Complexes:
    """F · hermitian · Fᴴ, for the block-diagonal F with these (H, L, L) blocks."""
    for _ in range(2):
        product = blocks @ hermitian.reshape(*blocks.shape[:2], -1)
        hermitian = product.reshape(hermitian.shape).conj().T
    return hermitian.copy()


@kernel
def _one_target(
    responses: Complexes, other: Reals, losses: Reals, mean: Complexes, variance: Reals
) -> tuple[float, Complexes]:
    """The log cost, and its gradient in this side's `responses`, (H, M).

    `other` holds the real and imaginary parts of the other side's Gram matrix. For one pair let
    p and q be the responses' powers, g their overlap, a and b half the gains' variances, and
    A = p q − |g|². Then det S̄ = 1 + a p + b q + a b A, and

        4 x det S̄ = |μ_i|² p + |μ_j|² q − 2 Re(μ̄_i g μ_j) + A (b |μ_i|² + a |μ_j|²)

    It is written in real numbers so that the loops over j vectorise.
    """
    size, chains = responses.shape
    real = responses.real.T.copy()
    imag = responses.imag.T.copy()
    mean_re = mean.real.copy()
    mean_im = mean.imag.copy()
    power = np.zeros(size)
    energy = np.empty(size)
    root = np.empty(size)
    half = variance / 2
    for i in range(size):
        for m in range(chains):
            power[i] += (real[m, i] ** 2 + imag[m, i] ** 2) * other[0, i, i]
        energy[i] = mean_re[i] ** 2 + mean_im[i] ** 2
        root[i] = np.sqrt(1 + variance[i] * power[i])

    g_re = np.empty(size)
    g_im = np.empty(size)  # a row of overlaps, then the gradient in them
    sums = np.zeros(size)
    by_power = np.zeros(size)
    d_re = np.zeros((chains, size))
    d_im = np.zeros((chains, size))
    for i in range(1, size):
        for j in range(i):
            g_re[j] = g_im[j] = 0
        for m in range(chains):
            x, y = real[m, i], imag[m, i]
            for j in range(i):
                g_re[j] += x * real[m, j] + y * imag[m, j]
                g_im[j] += x * imag[m, j] - y * real[m, j]

        a = half[i]
        p = power[i]
        e = energy[i]
        u = mean_re[i]
        v = mean_im[i]
        r = root[i]
        row_sum = row_power = 0.0
        for j in range(i):
            o_re = other[0, i, j]
            o_im = other[1, i, j]
            b = half[j]
            q = power[j]
            re = g_re[j] * o_re - g_im[j] * o_im
            im = g_re[j] * o_im + g_im[j] * o_re
            z_re = u * mean_re[j] + v * mean_im[j]
            z_im = u * mean_im[j] - v * mean_re[j]
            area = max(p * q - re * re - im * im, 0.0)
            cross = b * e + a * energy[j]
            inverse = 1 / (1 + a * p + b * q + a * b * area)
            apart = max(e * p + energy[j] * q - 2 * (z_re * re - z_im * im), 0.0)
            x = (apart + area * cross) * inverse / 4
            slope = 1 / (1 + x / 8)
            term = losses[i, j] * r * root[j] * inverse * ((slope * slope) ** 2) ** 2
            by_top = -term * slope * inverse / 4
            by_det = term * inverse * (slope * x - 1)
            by_area = by_top * cross + by_det * a * b
            row_sum += term
            sums[j] += term
            row_power += by_top * e + by_det * a + by_area * q
            by_power[j] += by_top * energy[j] + by_det * b + by_area * p
            k_re = -2 * (by_area * re + by_top * z_re)
            k_im = -2 * (by_area * im - by_top * z_im)
            g_re[j] = k_re * o_re + k_im * o_im
            g_im[j] = k_im * o_re - k_re * o_im
        sums[i] += row_sum
        by_power[i] += row_power

        for m in range(chains):
            x = real[m, i]
            y = imag[m, i]
            own_re = 0.0
            own_im = 0.0
            for j in range(i):
                own_re += g_re[j] * real[m, j] + g_im[j] * imag[m, j]
                own_im += g_re[j] * imag[m, j] - g_im[j] * real[m, j]
                d_re[m, j] += g_re[j] * x - g_im[j] * y
                d_im[m, j] += g_re[j] * y + g_im[j] * x
            d_re[m, i] += own_re
            d_im[m, i] += own_im

    cost = sums.sum() / 2 + 1e-300
    gradient = np.empty((size, chains), np.complex128)
    for i in range(size):
        radial = 2 * other[0, i, i] * (by_power[i] + sums[i] * half[i] / root[i] ** 2)
        for m in range(chains):
            entry = complex(d_re[m, i], d_im[m, i]) + radial * responses[i, m]
            gradient[i, m] = entry * (1 / cost)
    return np.log(cost), gradient


@kernel
def _any_targets(gram: Complexes, offsets: Complexes, losses: Reals) -> tuple[float, Complexes]:
    """The log cost, and D with d(log cost) = tr(D · d gram).

    With Σ_i = T_i T_iᴴ, `gram` holds the inner products of all columns of the C_i T_i, and
    `offsets` the T_i⁻¹ μ_i. For a pair, let G be its 2L × 2L block and ν = (ν_i, −ν_j). Then
    K = I + G/2 has the determinant of S̄, and x = ½ νᴴ (I − K⁻¹) ν.
    """
    total, count = offsets.shape
    both = 2 * count
    own = np.empty((total, count, count), np.complex128)
    log_dets = np.empty(total)
    for i in range(total):
        for a in range(count):
            for b in range(count):
                own[i, a, b] = gram[i * count + a, i * count + b] + (a == b)
        log_dets[i] = _invert(own[i])

    matrix = np.empty((both, both), np.complex128)
    solved = np.empty(both, np.complex128)
    offset = np.empty(both, np.complex128)
    index = np.empty(both, np.int64)
    slope = np.zeros(gram.shape, np.complex128)
    sums = np.zeros(total)
    for i in range(total):
        for j in range(i):
            for a in range(count):
                index[a] = i * count + a
                index[count + a] = j * count + a
                offset[a] = offsets[i, a]
                offset[count + a] = -offsets[j, a]
            for a in range(both):
                for b in range(both):
                    matrix[a, b] = 0.5 * gram[index[a], index[b]]
                matrix[a, a] += 1
            log_det = _invert(matrix)
            x = 0.0
            for a in range(both):
                entry = 0j
                for b in range(both):
                    entry += matrix[a, b] * offset[b]
                solved[a] = entry
                x = x + (offset[a].conjugate() * (offset[a] - entry)).real / 2
            decay = 1 / (1 + max(x, 0.0) / 8)
            term = (
                losses[i, j]
                * decay**8
                * np.exp(min((log_dets[i] + log_dets[j]) / 2 - log_det, 0.0))
            )
            sums[i] += term
            sums[j] += term
            for a in range(both):
                term_slope = 0.25 * term * decay * solved[a]
                for b in range(both):
                    slope[index[a], index[b]] -= (
                        0.5 * term * matrix[a, b] + term_slope * solved[b].conjugate()
                    )
    for i in range(total):
        for a in range(count):
            for b in range(count):
                slope[i * count + a, i * count + b] += 0.5 * sums[i] * own[i, a, b]
    cost = sums.sum() / 2 + 1e-300
    return np.log(cost), slope * (1 / cost)


@kernel
def _invert(matrix: Complexes) -> float:
    """Invert I + (semidefinite) in place, by Gauss–Jordan, and return its log determinant."""
    logarithm = 0.0
    determinant = 1.0
    for k in range(len(matrix)):
        pivot = max(matrix[k, k].real, 1.0)
        determinant *= pivot
        if determinant > 1e100:
            logarithm = logarithm + np.log(determinant)
            determinant = 1.0
        matrix[k, k] = 1
        scale = 1 / pivot
        for j in range(len(matrix)):
            matrix[k, j] = complex(scale * matrix[k, j].real, scale * matrix[k, j].imag)
        for i in range(len(matrix)):
            if i != k:
                factor = matrix[i, k]
                matrix[i, k] = 0
                for j in range(len(matrix)):
                    matrix[i, j] -= factor * matrix[k, j]
    return float(logarithm + np.log(determinant))
