"""Eliminating the gains, for the kernels that visit many tuples.

Let the columns of C be a tuple's responses as one block of the statistic sees them, y the block's
values, and ε the ridge. Then the gains are Gaussian, with

    Σ = (ε I + CᴴC)⁻¹        μ = Σ Cᴴy

and the fit explains the energy yᴴC Σ Cᴴy. This is the Kalman filter of Section V-A of the paper,
run over all stages at once. `factorise` does it for any number of targets, and `eliminate_pair`
writes the same steps out for two, whose grids are large.
"""

import numpy as np

from beamseek.hints import Complexes, Integers
from beamseek.jit import kernel
from beamseek.likelihoods.gaussian.statistic import Statistic


def gain_moments(
    statistic: Statistic, effective: Complexes, tuples: Integers
) -> tuple[Complexes, Complexes]:
    """μ (T, L) and Σ (T, L, L) in the latest block. Σ is in units of the noise variance."""
    y = np.atleast_2d(statistic.values)
    method = _moments_of_few if tuples.shape[1] <= 2 and len(y) == 1 else _moments_of_any
    return method(effective, tuples, y, statistic.edges[-2], statistic.ridge)


@kernel
def dot(left: Complexes, i: int, right: Complexes, j: int, low: int, high: int) -> complex:
    """left[i, low:high]ᴴ right[j, low:high], without making the slices."""
    real = imag = 0.0
    for n in range(low, high):
        a, b = left[i, n], right[j, n]
        real += a.real * b.real + a.imag * b.imag
        imag += a.real * b.imag - a.imag * b.real
    return complex(real, imag)


@kernel
def square(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@kernel
def eliminate_pair(
    power: float, other: float, overlap: complex, match: complex, rest: complex, ridge: float
) -> tuple[float, complex, float, complex]:
    """From ε I + CᴴC = [[power, overlap], [·, other]] and Cᴴy = (match, rest).

    Returns the first inverse pivot, the multiplier, the second inverse pivot, and the second
    entry of Cᴴy once the first target is eliminated.
    """
    first = 1 / power
    share = first * overlap
    second = 1 / max(other - square(share) * power, ridge, 1e-14 * other)
    return first, share, second, rest - share.conjugate() * match


@kernel
def noise_terms(explained: float, energy: float, noise_count: float) -> tuple[float, float]:
    """The fit's share of the log-likelihood, and its derivative in the explained energy.

    With a known noise variance, where `noise_count` is zero, it is the explained energy E. An
    unknown one is integrated out under Jeffreys' prior, which gives −count · log(1 − E / energy).
    """
    if noise_count == 0:
        return explained, 1.0
    left = max(energy - explained, 1e-14 * energy)
    return -noise_count * np.log(left / energy), noise_count / left


@kernel
def factorise(
    effective: Complexes,
    tuples: Integers,
    t: int,
    y: Complexes,
    row: int,
    low: int,
    high: int,
    ridge: float,
    root: Complexes,
    white: Complexes,
) -> float:
    """Cholesky for tuple t: fill `root` and `white`, and return log det(I + CᴴC / ε).

    `root` is the transposed inverse factor, so Σ_ij = root[i]ᴴ root[j], and μ_i = root[i]ᴴ white.
    The explained energy is ‖white‖², which stays accurate when two angles coincide.
    """
    size = tuples.shape[1]
    determinant = 1.0
    logarithm = 0.0
    for i in range(size):
        k = tuples[t, i]
        power = ridge + dot(effective, k, effective, k, low, high).real
        pivot = power
        match = dot(effective, k, y, row, low, high)
        for j in range(i):  # row i of the factor passes through the unused lower triangle
            root[i, j] = 0
        for j in range(i):
            overlap = dot(effective, k, effective, tuples[t, j], low, high)
            for m in range(j, i):
                root[i, m] += overlap * root[j, m].conjugate()
        for j in range(i):
            pivot -= root[i, j].real ** 2 + root[i, j].imag ** 2
            match -= root[i, j] * white[0, j]
        pivot = max(pivot, ridge, 1e-14 * power)
        scale = 1 / np.sqrt(pivot)
        root[i, i] = scale
        white[0, i] = scale * match
        for j in range(i):
            entry = 0j
            for m in range(j, i):
                entry += root[i, m] * root[j, m]
            root[j, i] = -scale * entry
        determinant *= pivot / ridge
        if determinant > 1e100:
            logarithm = logarithm + np.log(determinant)
            determinant = 1.0
    return float(logarithm + np.log(determinant))


@kernel
def _moments_of_any(
    effective: Complexes, tuples: Integers, y: Complexes, low: int, ridge: float
) -> tuple[Complexes, Complexes]:
    total, size = tuples.shape
    high = y.shape[1]
    mean = np.empty((total, size), np.complex128)
    covariance = np.empty((total, size, size), np.complex128)
    root = np.zeros((size, size), np.complex128)
    white = np.zeros((1, size), np.complex128)
    for t in range(total):
        factorise(effective, tuples, t, y, min(t, len(y) - 1), low, high, ridge, root, white)
        for i in range(size):
            mean[t, i] = dot(root, i, white, 0, i, size)
            for j in range(size):
                covariance[t, i, j] = dot(root, i, root, j, max(i, j), size)
    return mean, covariance


@kernel
def _moments_of_few(
    effective: Complexes, tuples: Integers, y: Complexes, low: int, ridge: float
) -> tuple[Complexes, Complexes]:
    """One or two targets, whose many tuples share a few directions."""
    total, size = tuples.shape
    high = y.shape[1]
    mean = np.empty((total, size), np.complex128)
    covariance = np.empty((total, size, size), np.complex128)
    power = np.empty(len(effective))
    match = np.empty(len(effective), np.complex128)
    for k in range(len(effective)):
        power[k] = ridge + dot(effective, k, effective, k, low, high).real
        match[k] = dot(effective, k, y, 0, low, high)
    for t in range(total):
        i, j = tuples[t, 0], tuples[t, size - 1]
        if size == 1:
            mean[t, 0] = match[i] * (1 / power[i])
            covariance[t, 0, 0] = 1 / power[i]
            continue
        overlap = dot(effective, i, effective, j, low, high)
        first, share, second, left = eliminate_pair(
            power[i], power[j], overlap, match[i], match[j], ridge
        )
        mean[t, 0] = first * match[i] - share * (second * left)
        mean[t, 1] = second * left
        covariance[t, 0, 0] = first + square(share) * second
        covariance[t, 1, 1] = second
        covariance[t, 0, 1] = -second * share
        covariance[t, 1, 0] = -second * share.conjugate()
    return mean, covariance
