"""Orthonormal bases for the span of some beams."""

import numpy as np

from beamseek.hints import Complexes
from beamseek.jit import kernel

INDEPENDENT = 1e-8
"""The least part of a column that must lie outside the span of the columns before it."""

_LAPACK_FROM = 16  # columns; for fewer, calling LAPACK costs more than Gram–Schmidt does


def orthonormalise(matrix: Complexes) -> tuple[Complexes, Complexes, int]:
    """U, an upper triangular T with U = matrix · T orthonormal, and the first dependent column.

    Where that is short of the number of columns, U and T are unfinished.
    """
    size, count = matrix.shape
    if not _LAPACK_FROM <= count <= size:
        return gram_schmidt(matrix.copy())
    basis, triangle = np.linalg.qr(matrix)
    pivots = triangle.diagonal()
    dependent = ~(np.abs(pivots) > INDEPENDENT * np.linalg.norm(matrix, axis=0))
    if dependent.any():
        return basis, triangle, int(dependent.argmax())
    signs = pivots / np.abs(pivots)  # a positive diagonal, as Gram–Schmidt has
    return basis * signs, np.linalg.inv(triangle) * signs, count


def first_dependent(matrix: Complexes) -> int | None:
    """The first column that is zero or a combination of those before it."""
    rank = orthonormalise(matrix)[2]
    return None if rank == matrix.shape[1] else rank


@kernel
def gram_schmidt(matrix: Complexes) -> tuple[Complexes, Complexes, int]:
    """`orthonormalise` for few columns. Projecting twice keeps them orthogonal to rounding."""
    size, count = matrix.shape
    basis = matrix.copy()
    transform = np.zeros((count, count), np.complex128)
    for j in range(count):
        transform[j, j] = 1
        before = after = 0.0
        for n in range(size):
            before += basis[n, j].real ** 2 + basis[n, j].imag ** 2
        for _ in range(2):
            for i in range(j):
                overlap = 0j
                for n in range(size):
                    overlap += basis[n, i].conjugate() * basis[n, j]
                for n in range(size):
                    basis[n, j] -= overlap * basis[n, i]
                for n in range(i + 1):
                    transform[n, j] -= overlap * transform[n, i]
        for n in range(size):
            after += basis[n, j].real ** 2 + basis[n, j].imag ** 2
        if not after > INDEPENDENT**2 * before:
            return basis, transform, j
        scale = 1 / np.sqrt(after)
        for n in range(size):
            basis[n, j] *= scale
        for n in range(j + 1):
            transform[n, j] *= scale
    return basis, transform, count
