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
from beamseek.numerics import LANES, exp, sweep, times, total_of


@dataclass(frozen=True)
class GaussianPredictive(Predictive):
    """Each hypothesis predicts the next gains, in units of the noise's standard deviation."""

    mean: Complexes  # (H, L)
    covariance: Complexes  # (H, L, L)

    def confusion(
        self, losses: Reals, own: Complexes, other: Complexes, *, receiving: bool
    ) -> Objective:
        """A response is an outer product, so its Gram matrix is the two sides', entry by entry."""
        if self.mean.shape[1] == 1:
            return self._of_one_target(losses, own, other.conj() @ other.T)
        if not self.covariance.any():
            return self._of_known_gains(losses, own, other)
        return self._of_several_targets(losses, own, other)

    def _of_one_target(self, losses: Reals, own: Complexes, other_gram: Complexes) -> Objective:
        adjoint = own.conj().T.copy()
        mean = self.mean.ravel()
        variance = self.covariance.real.flatten()
        parts = np.array([other_gram.real, other_gram.imag])

        def objective(beams: Complexes) -> tuple[float, Complexes]:
            value, gradient = _one_target(own.dot(beams), parts, losses, mean, variance)
            return value, adjoint.dot(gradient)

        return objective

    def _of_known_gains(self, losses: Reals, own: Complexes, other: Complexes) -> Objective:
        """The targets then add up to one response, whose gain is one."""
        total, count = self.mean.shape
        weighted = self.mean[..., None] * other.reshape(total, count, -1)
        maps = (weighted.mT @ own.reshape(total, count, -1)).reshape(-1, own.shape[1])
        adjoint = maps.conj().T.copy()
        unit_gram = np.zeros((2, total, total))
        unit_gram[0] = 1
        gains = np.ones(total, complex), np.zeros(total)

        def objective(beams: Complexes) -> tuple[float, Complexes]:
            responses = (maps @ beams).reshape(total, -1)
            value, gradient = _one_target(responses, unit_gram, losses, *gains)
            return value, adjoint @ gradient.reshape(len(maps), -1)

        return objective

    def _of_several_targets(self, losses: Reals, own: Complexes, other: Complexes) -> Objective:
        if other.shape[1] > len(other):  # only the Gram matrix of the other side's rows matters
            other = np.asarray(np.linalg.qr(other.T, mode="r")).T
        variances, eigenvectors = np.linalg.eigh(self.covariance)
        stds = np.sqrt(np.maximum(variances, 1e-14 * variances[:, -1:]))
        roots = eigenvectors * stds[:, None]
        offsets = np.einsum("hla,hl->ha", eigenvectors.conj(), self.mean) / stds

        total, count = self.mean.shape
        # With Σ = T Tᴴ, a column of C T is Σ_l T_la · (own_l ⊗ other_l), over all pairs of beams.
        maps = np.einsum(
            "hla,hln,hlk->hakn", roots, *(x.reshape(total, count, -1) for x in (own, other))
        )
        maps = maps.reshape(-1, own.shape[1])
        adjoint = maps.conj().T.copy()

        def objective(beams: Complexes) -> tuple[float, Complexes]:
            columns = (maps @ beams).reshape(total * count, -1)
            value, slope = _any_targets(columns.conj() @ columns.T, offsets, losses)
            return value, adjoint @ (2 * slope.conj() @ columns).reshape(len(maps), -1)

        return objective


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
    real = np.empty((chains, size))
    imag = np.empty((chains, size))
    mean_re = np.empty(size)
    mean_im = np.empty(size)
    half = np.empty(size)
    power = np.zeros(size)
    energy = np.empty(size)
    root = np.empty(size)
    for i in range(size):
        for m in range(chains):
            real[m, i] = responses[i, m].real
            imag[m, i] = responses[i, m].imag
            power[i] += (real[m, i] ** 2 + imag[m, i] ** 2) * other[0, i, i]
        mean_re[i] = mean[i].real
        mean_im[i] = mean[i].imag
        half[i] = variance[i] / 2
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

    cost = total_of(sums) / 2 + 1e-300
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
    `offsets` the T_i⁻¹ μ_i. For a pair, let G be its 2L × 2L block and ν = (−ν_j, ν_i). Then
    K = I + G/2 has the determinant of S̄, and x = ½ νᴴ (I − K⁻¹) ν.
    """
    total, count = offsets.shape
    both = 2 * count

    # Each hypothesis by itself.
    own_re = np.empty((count, count, total))
    own_im = np.empty((count, count, total))
    for i in range(total):
        for a in range(count):
            for b in range(a + 1):
                own_re[a, b, i] = gram[i * count + a, i * count + b].real
                own_im[a, b, i] = gram[i * count + a, i * count + b].imag
    own_log_dets = sweep(own_re, own_im, count, True)

    # The pairs go side by side in lanes. Sweeping K out of [K, ν] leaves −K⁻¹ and K⁻¹ ν.
    real = np.zeros((both + 1, both + 1, LANES))
    imag = np.zeros((both + 1, both + 1, LANES))
    index = np.empty((both, LANES), np.uint64)
    energies = np.zeros(LANES)
    weights = np.empty(LANES)
    terms = np.empty(LANES)
    decays = np.empty(LANES)
    pairs = np.empty((2, LANES), np.int64)
    slope = np.zeros(gram.shape, np.complex128)
    sums = np.zeros(total)
    i = 1
    j = 0
    while i < total:
        lanes = 0
        while i < total and lanes < LANES:
            pairs[0, lanes] = i
            pairs[1, lanes] = j
            weights[lanes] = losses[i, j]
            terms[lanes] = (own_log_dets[i] + own_log_dets[j]) / 2
            energies[lanes] = 0.0
            for a in range(both):
                offset = -offsets[j, a] if a < count else offsets[i, a - count]
                index[a, lanes] = j * count + a if a < count else i * count + a - count
                real[both, a, lanes] = offset.real
                imag[both, a, lanes] = -offset.imag
                energies[lanes] += offset.real**2 + offset.imag**2
            lanes += 1
            i, j = (i, j + 1) if j + 1 < i else (i + 1, 0)
        real[both, both].fill(0.0)
        for a in range(both):
            for b in range(a + 1):
                for lane in range(LANES):
                    entry = gram[index[a, lane], index[b, lane]] if lane < lanes else 0j
                    real[a, b, lane] = entry.real / 2
                    imag[a, b, lane] = entry.imag / 2
        log_dets = sweep(real, imag, both, True)

        for lane in range(lanes):
            x = (energies[lane] + real[both, both, lane]) / 2
            decays[lane] = 1 / (1 + max(x, 0.0) / 8)
            shapes = exp(min(terms[lane] - log_dets[lane], 0.0))
            terms[lane] = weights[lane] * ((decays[lane] ** 2) ** 2) ** 2 * shapes
        for lane in range(lanes):
            sums[pairs[0, lane]] += terms[lane]
            sums[pairs[1, lane]] += terms[lane]
        for a in range(both):
            for b in range(a + 1):
                for lane in range(lanes):
                    solved = complex(real[both, a, lane], -imag[both, a, lane])
                    outer = solved * complex(real[both, b, lane], imag[both, b, lane])
                    real[a, b, lane] = terms[lane] * (
                        real[a, b, lane] / 2 - decays[lane] * outer.real / 4
                    )
                    imag[a, b, lane] = terms[lane] * (
                        imag[a, b, lane] / 2 - decays[lane] * outer.imag / 4
                    )
                for lane in range(lanes):
                    slope[index[a, lane], index[b, lane]] += complex(
                        real[a, b, lane], imag[a, b, lane]
                    )

    for i in range(total):
        for a in range(count):
            for b in range(a + 1):
                own = complex(own_re[a, b, i], own_im[a, b, i])
                slope[i * count + a, i * count + b] -= 0.5 * sums[i] * own
    cost = total_of(sums) / 2 + 1e-300
    for a in range(len(slope)):
        for b in range(a + 1):
            slope[a, b] = times(1 / cost, slope[a, b])
            slope[b, a] = slope[a, b].conjugate()
    return np.log(cost), slope
