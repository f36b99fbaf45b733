"""Any matrix as feasible beams, so that a search needs no constraints.

Gradients are G with df = Re tr(Gᴴ dX), whose real and imaginary parts are the usual ones.
"""

import numpy as np

from beamseek.hints import Complexes
from beamseek.jit import kernel
from beamseek.model.spans import gram_schmidt


@kernel
def feasible(matrix: Complexes, orthonormal: bool) -> tuple[Complexes, Complexes, bool]:
    """B = matrix · T, with orthonormal columns or else unit power; T; and whether it worked."""
    count = matrix.shape[1]
    if orthonormal:
        beams, transform, rank = gram_schmidt(matrix)
        return beams, transform, rank == count
    power = 1e-300
    for entry in matrix.ravel():
        power += entry.real**2 + entry.imag**2
    beams = matrix.copy()
    transform = np.zeros((count, count), np.complex128)
    for j in range(count):
        transform[j, j] = power**-0.5
        for n in range(len(beams)):
            beams[n, j] *= transform[j, j].real
    return beams, transform, True


@kernel
def pulled_back(
    gradient: Complexes, beams: Complexes, transform: Complexes, orthonormal: bool
) -> Complexes:
    """The gradient in the matrix behind `feasible`, for an objective that depends on B Bᴴ."""
    size, count = beams.shape
    along = np.zeros((count, count), np.complex128)
    for n in range(size):
        for i in range(count):
            if orthonormal:
                for j in range(count):
                    along[i, j] += beams[n, i].conjugate() * gradient[n, j]
            else:
                along[0, 0] += (beams[n, i].conjugate() * gradient[n, i]).real
    for i in range(0 if orthonormal else count):
        along[i, i] = along[0, 0]
    result = np.zeros((size, count), np.complex128)
    for n in range(size):
        for j in range(count):
            tangent = gradient[n, j]
            for i in range(count):
                tangent -= beams[n, i] * along[i, j]
            for i in range(j + 1):
                result[n, i] += tangent * transform[i, j].conjugate()
    return result
