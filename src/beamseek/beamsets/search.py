"""Local search for beams against any smooth objective.

Any matrix stands for feasible beams, so the search itself needs no constraints. Gradients are G
with df = Re tr(Gᴴ dX), whose real and imaginary parts are the usual ones.
"""

from enum import Enum
from typing import NamedTuple

import numpy as np

from beamseek.beamsets.lbfgs import minimise
from beamseek.hints import Complexes, Objective, Reals
from beamseek.jit import kernel
from beamseek.model.orthonormal import gram_schmidt
from beamseek.numerics import square, times

TOLERANCE = 5e-3
"""A relative rise in power, of 0.02 dB. A step must promise more than that rise would gain.

A fixed change of the cost would not do, because at a low SNR even the best beams change it little.
"""


@kernel
def feasible(matrix: Complexes, orthonormal: bool) -> tuple[Complexes, Complexes, bool]:
    """B = matrix · T, with orthonormal columns or else unit power; T; and whether it worked."""
    size, count = matrix.shape
    if orthonormal:
        beams, transform, rank = gram_schmidt(matrix)
        return beams, transform, rank == count
    power = 1e-300
    for n in range(size):
        for j in range(count):
            power += square(matrix[n, j])
    scale = 1 / np.sqrt(power)
    beams = matrix.copy()
    transform = np.zeros((count, count), np.complex128)
    for j in range(count):
        transform[j, j] = scale
        for n in range(size):
            beams[n, j] = times(scale, matrix[n, j])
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


@kernel
def _unit_columns(matrix: Complexes) -> tuple[Complexes, Complexes, bool]:
    """As `feasible`, with each column scaled by itself."""
    size, count = matrix.shape
    beams = np.empty((size, count), np.complex128)
    transform = np.zeros((count, count), np.complex128)
    sound = True
    for j in range(count):
        power = 0.0
        for n in range(size):
            power += square(matrix[n, j])
        sound = sound and power > 0
        scale = 1 / np.sqrt(max(power, 1e-300))
        transform[j, j] = scale
        for n in range(size):
            beams[n, j] = times(scale, matrix[n, j])
    return beams, transform, sound


@kernel
def _pulled_back_by_column(
    gradient: Complexes, beams: Complexes, transform: Complexes
) -> Complexes:
    size, count = beams.shape
    result = np.empty((size, count), np.complex128)
    for j in range(count):
        radial = 0.0
        for n in range(size):
            radial += (beams[n, j].conjugate() * gradient[n, j]).real
        for n in range(size):
            result[n, j] = times(transform[j, j].real, gradient[n, j] - times(radial, beams[n, j]))
    return result


class Constraint(Enum):
    """How any matrix stands for the beams that an objective sees."""

    ORTHONORMAL = True, False  # coherent receive beams: only their span matters
    UNIT_COLUMNS = False, True  # each receive beam's own power is read, so they are never mixed
    UNIT_POWER = False, False  # transmit beams share one budget

    def __init__(self, orthonormal: bool, by_column: bool) -> None:
        self._orthonormal = orthonormal
        self._by_column = by_column

    def imposed(self, matrix: Complexes) -> tuple[Complexes, Complexes, bool]:
        """The beams B = matrix · T; T; and whether there are any such beams."""
        return _unit_columns(matrix) if self._by_column else feasible(matrix, self._orthonormal)

    def pulled_back(self, gradient: Complexes, beams: Complexes, transform: Complexes) -> Complexes:
        """The gradient in the matrix behind `imposed`, from the one in its beams."""
        if self._by_column:
            return _pulled_back_by_column(gradient, beams, transform)
        return pulled_back(gradient, beams, transform, self._orthonormal)


class Search(NamedTuple):
    """An objective, and the effort to spend on it."""

    objective: Objective
    constraint: Constraint
    evaluations: int

    def at(self, matrix: Complexes) -> tuple[float, Complexes, float]:
        """The objective at the beams that a matrix stands for, its gradient, and its tolerance."""
        beams, transform, sound = self.constraint.imposed(matrix)
        if not sound:
            return np.inf, matrix, 0.0
        value, gradient = self.objective(beams)
        by_log_power = abs(float(np.vdot(gradient, beams).real)) / 2
        gradient = self.constraint.pulled_back(gradient, beams, transform)
        return value, gradient, TOLERANCE * by_log_power

    def descend(self, start: Complexes, reach: Reals | None = None) -> Complexes:
        """A matrix that stands for better beams. Entries where `reach` is zero stay as they are."""

        def objective(x: Reals) -> tuple[float, Reals, float]:
            value, gradient, tolerance = self.at(x.view(complex).reshape(start.shape))
            gradient = gradient if reach is None else gradient * reach
            return value, gradient.ravel().view(float), tolerance

        # The first step has a fixed length, so the start needs a known scale.
        constraint = self.constraint
        if reach is not None and constraint is Constraint.ORTHONORMAL:
            constraint = Constraint.UNIT_COLUMNS  # mixing would fill the zeros
        x = constraint.imposed(np.ascontiguousarray(start))[0].ravel().view(float)
        x = minimise(objective, x, self.evaluations, first_step=0.5)
        return x.view(complex).reshape(start.shape)
