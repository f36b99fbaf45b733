"""What one more target adds to the fit of each tuple, everywhere on a grid at once.

The result only guides a proposal, so it uses the latest blocks alone, and single precision.
"""

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.base import Candidates
from beamseek.likelihoods.gaussian.statistic import Statistic
from beamseek.model.factors import Factors, Table
from beamseek.numerics import log, square, times

_LATEST = 12  # blocks
_LARGEST = 1e30  # well within single precision


def added_by_one_more(
    statistic: Statistic, others: Complexes, candidates: Candidates, variance: float = 1.0
) -> Reals:
    """(T, length) log-likelihood ratios, for a gain of `variance` times that of the others.

    `others` is (T, L, n): effective steering vectors, with zeros for an absent target.
    """
    edges = statistic.edges[-_LATEST - 1 :]
    snapshots = statistic.snapshots[-_LATEST:]
    scale = statistic.ridge**-0.5  # which gives the gains unit variance
    unit = (statistic.energy or 1.0) if statistic.noise_count else 1.0
    real, imag = _in_lists(
        *_in_two_parts(statistic, candidates.table), candidates.lists, scale * variance**0.5
    )
    values = statistic.values / unit**0.5
    explained, log_det, left = _added(
        scale * others, values, real, imag, candidates.offered, edges, snapshots
    )
    if not statistic.noise_count:
        return np.subtract(explained, log_det, out=explained)

    count = statistic.measurements
    if edges[0]:
        count = int(np.diff(edges) @ snapshots)
    else:
        left += max(1 - np.vdot(values, values).real, 0.0)
    explained *= (-1 / np.maximum(left, 1 / _LARGEST)).astype(np.float32)[:, None]
    explained += 1
    fit = np.log(np.maximum(explained, 1e-7, out=explained), out=explained)
    fit *= -count
    return np.subtract(fit, log_det, out=fit)


def _in_two_parts(statistic: Statistic, table: Table) -> tuple[Complexes, Complexes]:
    """The effective steering vectors are the products of each row of one with each of the other."""
    if isinstance(table, Factors) and table.on_mesh and statistic.mixing is None:
        return table.through(statistic.rows.T)
    return statistic.effective(table), np.ones((1, len(statistic.values)), complex)


@kernel
def _in_lists(
    first: Complexes, second: Complexes, lists: Integers, scale: float
) -> tuple[Reals, Reals]:
    """(lists, n, length): those products' real parts, and their imaginary parts."""
    real = np.empty((len(lists), first.shape[1], lists.shape[1]), np.float32)
    imag = np.empty(real.shape, np.float32)
    for each in range(len(lists)):
        for k in range(lists.shape[1]):
            i, j = divmod(lists[each, k], len(second))
            for n in range(first.shape[1]):
                product = times(scale, first[i, n] * second[j, n])
                real[each, n, k] = product.real
                imag[each, n, k] = product.imag
    return real, imag


@kernel
def _added(
    others: Complexes,
    values: Complexes,
    every_real: Reals,
    every_imag: Reals,
    offered: Integers,
    edges: Integers,
    snapshots: Reals,
) -> tuple[Reals, Reals, Reals]:
    """What each candidate explains, and its log determinant; and what was left."""
    total, count, _ = others.shape
    cells = every_real.shape[2]
    explained = np.zeros((total, cells), np.float32)
    log_dets = np.zeros((total, cells), np.float32)
    product = np.ones(cells)  # of the latest determinants, which have equally many snapshots
    left = np.zeros(total)
    vectors = np.empty((count + 1, len(values)), np.complex128)
    pivot = np.empty(cells, np.float32)
    inner_re = np.empty(cells, np.float32)
    inner_im = np.empty(cells, np.float32)
    powers = np.zeros((len(every_real), len(snapshots), cells), np.float32)
    for each in range(len(powers)):
        real = every_real[each]
        imag = every_imag[each]
        for b in range(len(snapshots)):
            for n in range(edges[b], edges[b + 1]):
                for k in range(cells):
                    powers[each, b, k] += real[n, k] * real[n, k] + imag[n, k] * imag[n, k]
    one = np.float32(1)
    for p in range(total):
        each = offered[p]
        real = every_real[each]
        imag = every_imag[each]
        for b in range(len(snapshots)):
            low, high = np.uint64(edges[b]), np.uint64(edges[b + 1])
            rank, energy = _deflate(others[p], values, low, high, vectors)
            left[p] += energy
            for k in range(cells):
                pivot[k] = powers[each, b, k]
            for i in range(rank + 1):
                inner_re.fill(0)
                inner_im.fill(0)
                for n in range(low, high):
                    x = np.float32(vectors[i, n].real)
                    y = np.float32(vectors[i, n].imag)
                    for k in range(cells):
                        inner_re[k] += x * real[n, k] + y * imag[n, k]
                        inner_im[k] += x * imag[n, k] - y * real[n, k]
                for k in range(cells if i < rank else 0):
                    pivot[k] -= inner_re[k] * inner_re[k] + inner_im[k] * inner_im[k]
            for k in range(cells):
                determinant = one + max(pivot[k], np.float32(0))
                match = inner_re[k] * inner_re[k] + inner_im[k] * inner_im[k]
                explained[p, k] += min(match / determinant, np.float32(_LARGEST))
                product[k] *= determinant
            if b == len(snapshots) - 1 or snapshots[b + 1] != snapshots[b]:
                for k in range(cells):
                    log_dets[p, k] += snapshots[b] * log(min(product[k], 1e300))
                    product[k] = 1.0
    return explained, log_dets, left


@kernel
def _deflate(
    effective: Complexes, values: Complexes, low: np.uint64, high: np.uint64, vectors: Complexes
) -> tuple[int, float]:
    """Fill in rows B with Bᵀ B̄ = C Σ Cᴴ, and then y − C μ. It returns B's rows, and yᴴ(y − C μ)."""
    rank = 0
    for i in range(len(effective) + 1):
        power = 0.0
        for n in range(low, high):
            vectors[rank, n] = effective[i, n] if i < len(effective) else values[n]
            power += square(vectors[rank, n])
        for j in range(rank if power else 0):
            overlap = 0j
            for n in range(low, high):
                own = effective[i, n] if i < len(effective) else values[n]
                overlap += vectors[j, n].conjugate() * own
            power -= square(overlap)
            for n in range(low, high):
                vectors[rank, n] -= overlap * vectors[j, n]
        if i == len(effective):
            return rank, max(power, 0.0)
        if power > 0:
            for n in range(low, high):
                vectors[rank, n] = times(1 / np.sqrt(1 + power), vectors[rank, n])
            rank += 1
    return rank, 0.0
