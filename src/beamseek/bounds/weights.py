"""The weights Q of the bound tr(Q J⁻¹)."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.errors import InputError
from beamseek.hints import Reals


@cache
def _angle_roots(count: int, axes: int) -> Reals:
    return np.sqrt(np.eye((axes + 2) * count, axes * count) / count)


def weight_roots(weights: ArrayLike | None, count: int, axes: int = 1) -> Reals:
    """Q^½ without its zero columns, from Q or its diagonal; by default 1/L on each angle."""
    if weights is None:
        return _angle_roots(count, axes)
    matrix = checks.reals("weights", weights)
    size = (axes + 2) * count
    if matrix.shape not in ((size,), (size, size)):
        raise InputError(
            f"weights has shape {matrix.shape}; with {count} target{'s' * (count > 1)} it must be "
            f"({size},) or ({size}, {size}), ordered as angles, {'elevations, ' * (axes - 1)}"
            "Re gains, Im gains"
        )
    if matrix.ndim == 1:
        values = matrix
        vectors = np.eye(size)
        rounding = 0.0
    else:
        if np.abs(matrix - matrix.T).max() > 1e-12 * np.abs(matrix).max():
            raise InputError("weights must be a symmetric matrix")
        values, vectors = np.linalg.eigh(matrix)
        rounding = 1e-14 * values[-1]
    if values.min() < -rounding or values.max() <= 0:
        raise InputError(
            "weights must be non-negative (semidefinite, for a matrix), and not all zero"
        )
    used = values > rounding
    return np.ascontiguousarray(vectors[:, used] * np.sqrt(values[used]))
