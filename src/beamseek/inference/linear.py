"""Linear algebra on one tuple's responses, for the kernels that visit many tuples."""

import numpy as np

from beamseek.hints import Complexes, Integers
from beamseek.jit import kernel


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
def noise_terms(explained: float, energy: float, count: int) -> tuple[float, float]:
    """The fit's share of the log-likelihood, and its derivative in the explained energy."""
    if count == 0:
        return explained, 1.0
    left = max(energy - explained, 1e-14 * energy)
    return -count * np.log(left / energy), count / left


@kernel
def factorise(
    seen: Complexes,
    tuples: Integers,
    t: int,
    y: Complexes,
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
    volume = 1.0
    logarithm = 0.0
    for i in range(size):
        k = tuples[t, i]
        power = ridge + dot(seen, k, seen, k, low, high).real
        pivot, match = power, dot(seen, k, y, 0, low, high)
        for j in range(i):  # row i of the factor passes through the unused lower triangle
            root[i, j] = 0
        for j in range(i):
            overlap = dot(seen, k, seen, tuples[t, j], low, high)
            for m in range(j, i):
                root[i, m] += overlap * root[j, m].conjugate()
        for j in range(i):
            pivot -= root[i, j].real ** 2 + root[i, j].imag ** 2
            match -= root[i, j] * white[0, j]
        pivot = max(pivot, ridge, 1e-14 * power)
        scale = 1 / np.sqrt(pivot)
        root[i, i], white[0, i] = scale, scale * match
        for j in range(i):
            entry = 0j
            for m in range(j, i):
                entry += root[i, m] * root[j, m]
            root[j, i] = -scale * entry
        volume *= pivot / ridge
        if volume > 1e100:
            logarithm, volume = logarithm + np.log(volume), 1.0
    return float(logarithm + np.log(volume))
