"""Small numerical routines that kernels share.

A call to the C library or to LAPACK cannot be vectorised, and costs more than the arithmetic of one
number or one small matrix. These are written out so that the compiler can work on several at once.
"""

from math import factorial

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel

# The logarithm and the exponential. Both are good to a relative 10⁻¹³, at a quarter of the cost.

_LOG_2 = float(np.log(2))
_SMALLEST = float(np.finfo(float).tiny)
_LOG_SMALLEST = -708.0
_LOG_LARGEST = 709.0
_FRACTION_BITS = 52
_BIAS = 1023  # of the exponent's bits
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
_ARTANH_SERIES = tuple(1 / (2 * n + 1) for n in reversed(range(8)))
_EXP_SERIES = tuple(1 / factorial(n) for n in reversed(range(12)))


@kernel
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """The highest power comes first, and is odd.

    Horner's rule runs in x², for the odd and the even terms side by side.
    """
    odd = even = 0.0
    for n in range(len(coefficients) // 2):
        odd = odd * (x * x) + coefficients[2 * n]
        even = even * (x * x) + coefficients[2 * n + 1]
    return odd * x + even


@kernel
def log(x: float) -> float:
    """With x = 2ᵏ m, and m near one, it is k log 2 + 2 artanh((m − 1) / (m + 1)).

    Anything below the smallest normal number counts as that number.
    """
    bits = np.float64(max(x, _SMALLEST)).view(np.int64)
    exponent = np.int32((bits - _ROOT_HALF_BITS) >> 32) >> (_FRACTION_BITS - 32)
    mantissa = np.int64(bits - (np.int64(exponent) << _FRACTION_BITS)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    result = np.int32(exponent) * _LOG_2 + 2 * ratio * polynomial(_ARTANH_SERIES, ratio * ratio)
    return float(result if x < np.inf else x)


@kernel
def exp(x: float) -> float:
    """With x = k log 2 + r, and r small, it is 2ᵏ times Taylor's series in r."""
    bounded = min(max(x, _LOG_SMALLEST), _LOG_LARGEST)
    exponent = np.floor(bounded * (1 / _LOG_2) + 0.5)
    power_of_two = np.int64((np.int32(exponent) + _BIAS) << _FRACTION_BITS).view(np.float64)
    result = power_of_two * polynomial(_EXP_SERIES, bounded - exponent * _LOG_2)
    return float(0.0 if x < _LOG_SMALLEST else result)


# The sine and the cosine, which are good to 10⁻¹⁵.

_COSINE_SERIES = tuple((-1) ** n / factorial(2 * n) for n in reversed(range(12)))
_SINE_SERIES = tuple((-1) ** n / factorial(2 * n + 1) for n in reversed(range(12)))


@kernel
def phasor(turns: float) -> complex:
    """exp(2πj · turns), as the square of Taylor's series at half the angle."""
    half = np.pi * (turns - np.floor(turns + 0.5))
    cosine = polynomial(_COSINE_SERIES, half * half)
    sine = half * polynomial(_SINE_SERIES, half * half)
    return complex(cosine * cosine - sine * sine, 2 * cosine * sine)


# One real matrix at a time.


@kernel
def factorise_with_ridge(gram: Reals) -> float:
    """In place, the lower Cholesky factor of the identity plus `gram`; and the log determinant.

    Where rounding would swamp the identity, more than that is added.
    """
    size = len(gram)
    trace = 0.0
    for i in range(size):
        trace += gram[i, i]
    ridge = max(1.0, 1e-14 * trace)
    log_det = 0.0
    for j in range(size):
        pivot = gram[j, j]
        for m in range(j):
            pivot -= gram[j, m] ** 2
        pivot = ridge + max(pivot, 0.0)
        log_det += log(pivot)
        gram[j, j] = np.sqrt(pivot)
        scale = 1 / gram[j, j]
        for i in range(j + 1, size):
            entry = gram[i, j]
            for m in range(j):
                entry -= gram[i, m] * gram[j, m]
            gram[i, j] = entry * scale
    return log_det


@kernel
def solve(factor: Reals, vector: Reals) -> None:
    """In place, for the matrix with this lower Cholesky factor."""
    for i in range(len(vector)):
        entry = vector[i]
        for j in range(i):
            entry -= factor[i, j] * vector[j]
        vector[i] = entry / factor[i, i]
    for i in range(len(vector) - 1, -1, -1):
        entry = vector[i] / factor[i, i]
        vector[i] = entry
        for j in range(i):
            vector[j] -= factor[i, j] * entry


@kernel
def inverse_of_factor(factor: Reals) -> Reals:
    """The inverse of its lower triangle."""
    size = len(factor)
    inverse = np.zeros((size, size))
    for i in range(size):
        inverse[i, i] = 1.0
        for m in range(i):
            for j in range(m + 1):
                inverse[i, j] -= factor[i, m] * inverse[m, j]
        for j in range(i + 1):
            inverse[i, j] /= factor[i, i]
    return inverse


@kernel
def tridiagonalise(matrix: Reals, bands: Reals) -> None:
    """Write a semidefinite matrix as Q T Qᵀ, by Householder's reflections.

    The (2, R) `bands` get the diagonal of T, and the entries to its left. Row k of `matrix` gets
    the v of the reflection I − v vᵀ that acts on the first k entries. It takes a fifth of the
    time of an eigendecomposition.
    """
    size = len(matrix)
    v = np.empty(size)
    w = np.empty(size)
    trace = 0.0
    for k in range(size):
        trace += matrix[k, k]
    for k in range(size - 1, -1, -1):
        bands[0, k] = matrix[k, k] + 1e-15 * trace  # so that rounding leaves it semidefinite
        bands[1, k] = 0.0
        length = 0.0
        for j in range(k):
            length += matrix[k, j] ** 2
        if length < _SMALLEST:
            continue
        length = np.copysign(np.sqrt(length), matrix[k, k - 1])
        bands[1, k] = -length
        matrix[k, k - 1] += length
        scale = 1 / np.sqrt(length * matrix[k, k - 1])
        for j in range(k):
            v[j] = matrix[k, j] = scale * matrix[k, j]

        along = 0.0
        for i in range(k):
            product = 0.0
            for j in range(k):
                product += matrix[i, j] * v[j]
            w[i] = product
            along += product * v[i] / 2
        for i in range(k):
            w[i] -= along * v[i]
        for i in range(k):
            for j in range(k):
                matrix[i, j] -= v[i] * w[j] + w[i] * v[j]


@kernel
def reflect(reflections: Reals, matrix: Reals) -> None:
    """In place, Qᵀ times the matrix, from what `tridiagonalise` left."""
    rows, columns = matrix.shape
    along = np.empty(columns)
    for k in range(rows - 1, 0, -1):
        along.fill(0.0)
        for i in range(k):
            for j in range(columns):
                along[j] += reflections[k, i] * matrix[i, j]
        for i in range(k):
            for j in range(columns):
                matrix[i, j] -= reflections[k, i] * along[j]


# Many small complex matrices side by side, as (rows, columns, lanes) arrays of their real and their
# imaginary parts. A lane is one matrix. The compiler vectorises a loop over the lanes only if the
# parts are separate arrays, and if the loop hands no array to another kernel.

LANES = 64
"""Matrices at a time: enough to make a loop over them worth starting, and few enough to cache."""


@kernel
def lanes_for(total: int) -> tuple[int, int]:
    """How many rounds `total` items need, and how many lanes. The last two rounds may overlap."""
    rounds = (total + LANES - 1) // LANES
    return rounds, (total + rounds - 1) // rounds if total else 0


@kernel
def whole_vectors(lanes: int) -> int:
    """So many, rounded up. The last few lanes of a loop are otherwise done one by one."""
    return (lanes + 7) // 8 * 8


@kernel
def sweep(real: Reals, imag: Reals, count: int, inverting: bool) -> Reals:
    """Eliminate the first `count` unknowns of Hermitian matrices, held as their lower triangles.

    With S = I + A for a semidefinite A, the sweep operator (Goodnight, The American Statistician
    33, 1979) makes

        [A  ·]    into    [−S⁻¹    ·           ]
        [B  C]            [B S⁻¹   C − B S⁻¹ Bᴴ]

    Unless it is `inverting`, only the last block is finished. It returns each log det S.
    """
    size, _, lanes = real.shape
    log_dets = np.zeros(lanes)
    room = np.empty((3, size, lanes))
    column_re = room[0]
    column_im = room[1]
    pivots = room[2]
    for k in range(count):  # the least that rounding may leave of each
        for lane in range(lanes):
            pivots[k, lane] = 1e-14 * real[k, k, lane]
    for k in range(count):
        first = 0 if inverting else k
        inverse = pivots[k]
        for lane in range(lanes):
            pivot = 1 + max(real[k, k, lane], inverse[lane])
            log_dets[lane] += log(pivot)
            inverse[lane] = 1 / pivot
            real[k, k, lane] = -1.0
        for i in range(first, size):
            later, earlier = max(i, k), min(i, k)
            sign = 1.0 if i > k else -1.0
            for lane in range(lanes):
                column_re[i, lane] = real[later, earlier, lane]
                real[later, earlier, lane] *= inverse[lane]
            for lane in range(lanes):
                column_im[i, lane] = sign * imag[later, earlier, lane]
                imag[later, earlier, lane] *= inverse[lane]
        for i in range(first, size):
            for j in range(first, i + 1):
                for lane in range(lanes if i != k and j != k else 0):
                    left = complex(column_re[i, lane], column_im[i, lane])
                    outer = left * complex(column_re[j, lane], -column_im[j, lane])
                    real[i, j, lane] -= inverse[lane] * outer.real
                    imag[i, j, lane] -= inverse[lane] * outer.imag
    return log_dets


@kernel
def common_phase(vector: Complexes, reference: Complexes) -> complex:
    """The unit phasor that turns the `reference` closest to the `vector`; one if none does."""
    overlap = 0j
    for n in range(len(vector)):
        overlap += reference[n].conjugate() * vector[n]
    return times(1 / np.sqrt(square(overlap)), overlap) if square(overlap) else 1 + 0j


@kernel
def total_of(values: Reals) -> float:
    """Numba takes a fifth of a second longer to compile an array's own `sum`."""
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def times(factor: float, z: complex) -> complex:
    """Numba would make the factor complex, and do four multiplications."""
    return complex(factor * z.real, factor * z.imag)


@kernel
def square(z: complex) -> float:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag
