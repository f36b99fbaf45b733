"""The one problem behind receiving, exploiting and exploring (paper, Sections III-B and IV)."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.errors import InputError
from beamseek.hints import Complexes, Reals
from beamseek.model.coordinates import Space


class Problem(NamedTuple):
    """Minimise tr(Q J⁻¹), with J = base + scale · J^D(R), over projectors R of this rank.

    There are P parameters, T tangents and N elements, as in `likelihoods.fisher`.
    """

    base: Reals  # (P, P): the information that the posterior already holds, J^P
    moments: Complexes  # (T, T, N, N)
    roots: Reals  # (P, r): the root Q^½ of the weights, without its zero columns
    rank: int
    scale: float


class Relaxed(NamedTuple):
    """The optimum over the projectors' convex hull, as either solver finds it."""

    lower: float  # the dual value: no projector does better
    bound: float  # what `beams` reach
    beams: Complexes  # (N, rank): the direction matrix's leading eigenvectors
    eigenvalues: Reals  # (N,): the direction matrix's, descending
    vectors: Complexes  # (N, k): the relaxed R is Σ occupancy · vector vectorᴴ
    occupancies: Reals  # (k,): each from 0 to 1, and summing to the rank
    dual: Reals  # (P, r): the dual variable Λ


@cache
def _default_roots(count: int, dimensions: int) -> Reals:
    return np.sqrt(np.eye((dimensions + 2) * count, dimensions * count) / count)


def weight_roots(weights: ArrayLike | None, count: int, space: Space) -> Reals:
    """Q^½ without its zero columns, from Q or its diagonal; by default 1/L on each angle."""
    if weights is None:
        return _default_roots(count, space.dimensions)
    matrix = checks.reals("weights", weights)
    size = (space.dimensions + 2) * count
    if matrix.shape not in ((size,), (size, size)):
        others = "".join(f"{quantity.name}s, " for quantity in space.quantities[1:])
        raise InputError(
            f"weights has shape {matrix.shape}; with {count} target{'s' * (count > 1)} it must be "
            f"({size},) or ({size}, {size}), ordered as angles, {others}"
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
