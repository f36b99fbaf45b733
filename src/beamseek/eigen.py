"""Eigenvectors of small Hermitian matrices, which many stages need.

This is the textbook method, Householder reduction and then implicit QL, on separate real and
imaginary planes. Up to a few dozen rows it takes half of LAPACK's time.
"""

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel

_LARGEST = 64  # rows, past which LAPACK is quicker


@kernel
def descending(matrix: Complexes) -> tuple[Reals, Complexes]:
    """A Hermitian matrix's eigenvalues, largest first, and its eigenvectors as columns."""
    size = len(matrix)
    scale = 1e-300
    if size > _LARGEST:
        return _by_lapack(matrix)
    for i in range(size):  # not only the diagonal: rounding can leave the matrix indefinite
        for j in range(i + 1):
            scale = max(scale, abs(matrix[i, j].real) + abs(matrix[i, j].imag))
    real = np.empty((size, size))
    imag = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            real[i, j] = matrix[i, j].real / scale
            imag[i, j] = matrix[i, j].imag / scale
    values, couplings = _tridiagonalise(real, imag)
    rotated = _diagonalise(values, couplings) @ _basis(real, imag, couplings)
    ordered = np.empty(size)
    vectors = np.empty((size, size), np.complex128)
    for k in range(size):
        top = 0
        for i in range(size):
            if values[i] > values[top]:
                top = i
        ordered[k] = scale * values[top]
        values[top] = -np.inf
        for j in range(size):
            vectors[j, k] = complex(rotated[top, j], rotated[top, size + j])
    return ordered, vectors


@kernel
def _by_lapack(matrix: Complexes) -> tuple[Reals, Complexes]:
    size = len(matrix)
    ascending, columns = np.linalg.eigh(matrix)
    ordered = np.empty(size)
    vectors = np.empty((size, size), np.complex128)
    for k in range(size):
        ordered[k] = ascending[size - 1 - k]
        for j in range(size):
            vectors[j, k] = columns[j, size - 1 - k]
    return ordered, vectors


@kernel
def _tridiagonalise(real: Reals, imag: Reals) -> tuple[Reals, Complexes]:
    """The diagonal, and the couplings beside it. Row i keeps the u of its reflection I − u uᴴ."""
    size = len(real)
    diagonal = np.empty(size)
    couplings = np.zeros(size, np.complex128)
    u_re = np.zeros(size)
    u_im = np.zeros(size)
    w_re = np.zeros(size)
    w_im = np.zeros(size)
    for i in range(size - 1, 0, -1):
        diagonal[i] = real[i, i]
        length = 0.0
        along = 0.0
        for j in range(i):
            u_re[j] = real[i, j]
            u_im[j] = -imag[i, j]
            w_re[j] = 0.0
            w_im[j] = 0.0
            length += u_re[j] ** 2 + u_im[j] ** 2
        length = np.sqrt(length)
        last = np.sqrt(u_re[i - 1] ** 2 + u_im[i - 1] ** 2)
        phase = complex(u_re[i - 1] / last, u_im[i - 1] / last) if last > 1e-140 else 1 + 0j
        couplings[i - 1] = -phase * length
        u_re[i - 1] -= couplings[i - 1].real
        u_im[i - 1] -= couplings[i - 1].imag
        unit = 1 / np.sqrt(length * (length + last)) if length > 1e-100 else 0.0
        for j in range(i):
            real[i, j] = u_re[j] = unit * u_re[j]
            imag[i, j] = u_im[j] = unit * u_im[j]
        for k in range(i):  # w = A u − (uᴴ A u) u / 2
            x, y = u_re[k], u_im[k]
            for j in range(i):
                w_re[j] += x * real[k, j] + y * imag[k, j]
                w_im[j] += y * real[k, j] - x * imag[k, j]
        for j in range(i):
            along += 0.5 * (u_re[j] * w_re[j] + u_im[j] * w_im[j])
        for j in range(i):
            w_re[j] -= along * u_re[j]
            w_im[j] -= along * u_im[j]
        for k in range(i):  # A −= u wᴴ + w uᴴ
            a = u_re[k]
            b = u_im[k]
            c = w_re[k]
            d = w_im[k]
            for j in range(i):
                real[k, j] -= a * w_re[j] + b * w_im[j] + c * u_re[j] + d * u_im[j]
                imag[k, j] -= b * w_re[j] - a * w_im[j] + d * u_re[j] - c * u_im[j]
    diagonal[0] = real[0, 0]
    return diagonal, couplings


@kernel
def _basis(real: Reals, imag: Reals, couplings: Complexes) -> Reals:
    """Rows [Re q, Im q]: the reflections' product, with phases that make the couplings real."""
    size = len(real)
    phase = 1 + 0j
    basis = np.zeros((size, 2 * size))
    q_re = np.zeros((size, size))
    q_im = np.zeros((size, size))
    q_re[0, 0] = 1
    for i in range(1, size):
        for k in range(i):
            x = y = 0.0
            for j in range(i):
                x += real[i, j] * q_re[k, j] + imag[i, j] * q_im[k, j]
                y += real[i, j] * q_im[k, j] - imag[i, j] * q_re[k, j]
            for j in range(i):
                q_re[k, j] -= x * real[i, j] - y * imag[i, j]
                q_im[k, j] -= x * imag[i, j] + y * real[i, j]
        if abs(couplings[i - 1]) > 1e-140:
            phase *= couplings[i - 1].conjugate() * (1 / abs(couplings[i - 1]))
        q_re[i, i] = phase.real
        q_im[i, i] = phase.imag
    for k in range(size):
        for j in range(size):
            basis[k, j] = q_re[k, j]
            basis[k, size + j] = q_im[k, j]
    return basis


@kernel
def _diagonalise(d: Reals, couplings: Complexes) -> Reals:
    """Turn the diagonal `d` into eigenvalues, and return the eigenvectors as rows.

    The letters are those of the classic routine tql2: `e` is the off-diagonal, made real.
    """
    size = len(d)
    z = np.zeros((size, size))
    e = np.empty(size)
    for i in range(size):
        z[i, i] = 1.0
        e[i] = abs(couplings[i])
    for low in range(size):
        for _ in range(50):
            high = low
            while high < size - 1 and abs(e[high]) > 1e-15:
                high += 1
            if high == low:
                break
            g = (d[low + 1] - d[low]) / (2 * e[low])  # Wilkinson's shift
            g = d[high] - d[low] + e[low] / (g + np.copysign(np.sqrt(g * g + 1), g))
            s = 1.0
            c = 1.0
            p = 0.0
            for i in range(high - 1, low - 1, -1):
                f = s * e[i]
                b = c * e[i]
                r = e[i + 1] = np.sqrt(f * f + g * g)
                s, c = (f / r, g / r) if r > 1e-150 else (0.0, 1.0)
                g = d[i + 1] - p
                r = (d[i] - g) * s + 2 * c * b
                p = s * r
                d[i + 1] = g + p
                g = c * r - b
                upper = z[i]
                lower = z[i + 1]
                for k in range(size):
                    upper[k], lower[k] = c * upper[k] - s * lower[k], s * upper[k] + c * lower[k]
            d[low] -= p
            e[low] = g
            e[high] = 0.0
    return z
