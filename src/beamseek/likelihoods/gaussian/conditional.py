"""What one more target adds to the fit of each tuple, everywhere on a grid at once."""

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.gaussian.elimination import dot
from beamseek.likelihoods.gaussian.statistic import Statistic
from beamseek.numerics import square

_LATEST = 12  # blocks that are used: the result only guides a proposal


def added_by_one_more(statistic: Statistic, others: Complexes, candidates: Complexes) -> Reals:
    """(T, K) log-likelihood ratios, from responses as the statistic sees them.

    `others` is (T, L, n), with zeros for an absent target, and `candidates` is (K, n).
    """
    total = len(others)
    ridge = statistic.ridge
    edges = statistic.edges[-_LATEST - 1 :]
    explained = np.zeros((total, len(candidates)), np.float32)
    log_det = np.zeros_like(explained)
    left = np.zeros(total)
    for low, high, snapshots in zip(edges, edges[1:], statistic.snapshots[-_LATEST:], strict=False):
        block = candidates[:, low:high]
        vectors, residuals = _deflated(
            others[:, :, low:high].copy(), statistic.values[low:high], ridge
        )
        products = (vectors.reshape(-1, high - low).conj() @ block.T).reshape(total, -1, len(block))
        powers = np.sum(np.abs(block) ** 2, axis=1)
        log_det += np.float32(snapshots) * np.log(
            _add_explained(explained, products, powers, ridge)
        )
        left += residuals
    if not statistic.noise_count:
        return explained - log_det
    count = statistic.measurements
    if edges[0]:
        count = int(np.diff(edges) @ statistic.snapshots[-_LATEST:])
    else:
        left += max(statistic.energy - np.vdot(statistic.values, statistic.values).real, 0.0)
    share = np.minimum(explained / (left[:, None] + 1e-300), 1 - 1e-7)
    return np.asarray(-count * np.log1p(-share) - log_det)


@kernel
def _deflated(effective: Complexes, values: Complexes, ridge: float) -> tuple[Complexes, Reals]:
    """For each (L, n) tuple, rows B with Bᵀ B̄ = C Σ Cᴴ and then y − C μ; and yᴴ(y − C μ)."""
    total, size, length = effective.shape
    vectors = np.empty((total, size + 1, length), np.complex128)
    energies = np.empty(total)
    y = values.copy().reshape(1, length)
    for p in range(total):
        own = effective[p]
        basis = vectors[p]
        for n in range(length):
            basis[size, n] = values[n]
        for i in range(size):
            pivot = ridge + dot(own, i, own, i, 0, length).real
            for n in range(length):
                basis[i, n] = own[i, n]
            for j in range(i):
                overlap = dot(basis, j, own, i, 0, length)
                pivot -= square(overlap)
                for n in range(length):
                    basis[i, n] -= overlap * basis[j, n]
            scale = 1 / np.sqrt(max(pivot, ridge))
            for n in range(length):
                basis[i, n] *= scale
            match = dot(basis, i, y, 0, 0, length)
            for n in range(length):
                basis[size, n] -= match * basis[i, n]
        energies[p] = max(dot(y, 0, basis, size, 0, length).real, 0.0)
    return vectors, energies


@kernel
def _add_explained(explained: Reals, products: Complexes, powers: Reals, ridge: float) -> Reals:
    """Add one block's explained energies, and return its determinants."""
    total, size, cells = products.shape
    determinants = np.empty((total, cells), np.float32)
    pivot = np.empty(cells)
    for p in range(total):
        for k in range(cells):
            pivot[k] = powers[k]
        for i in range(size - 1):
            for k in range(cells):
                pivot[k] -= square(products[p, i, k])
        for k in range(cells):
            rest = max(pivot[k], 0.0) + ridge
            explained[p, k] += min(square(products[p, size - 1, k]) / rest, 1e30)
            determinants[p, k] = min(rest / ridge, 1e30)
    return determinants
