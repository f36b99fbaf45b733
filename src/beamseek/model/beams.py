"""One stage's beams, and what is known about how good they are."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.errors import InputError
from beamseek.hints import Complexes
from beamseek.jit import kernel
from beamseek.model.radar import Radar

OPTIMAL_GAP = 1e-6
"""The relative duality gap under which a sub-problem counts as solved."""

INDEPENDENT = 1e-8
"""The least part of a column of W that must lie outside the span of the columns before it."""


@dataclass(frozen=True)
class Certificate:
    """How near one sub-problem's beams are to the best that any beams on that side can do.

    `bound` is tr(Q J⁻¹) with these beams, and no beams reach below `bound * (1 - duality_gap)`.
    `eigen_gap` is the step from the last chosen eigenvalue of the direction matrix to the next,
    over the largest; `multiplicity` is how many eigenvalues tie with the last chosen one.
    """

    side: Literal["receive", "exploit", "explore"]
    bound: float
    duality_gap: float
    eigen_gap: float
    multiplicity: int

    @property
    def optimal(self) -> bool:
        return self.duality_gap <= OPTIMAL_GAP


@dataclass(frozen=True, eq=False, init=False)
class Beams:
    """Transmit beams V, (N_T, M_T), and receive beams W, (N_R, M_R): Y = Wᴴ H V + Wᴴ Z.

    A vector is one beam. The matrices are read-only copies.
    """

    V: Complexes
    W: Complexes
    certificates: tuple[Certificate, ...]

    def __init__(
        self, V: ArrayLike, W: ArrayLike, certificates: tuple[Certificate, ...] = ()
    ) -> None:
        vars(self).update(V=_columns("V", V), W=_columns("W", W), certificates=tuple(certificates))


def _columns(name: str, value: ArrayLike) -> Complexes:
    matrix = checks.complexes(name, value)
    if matrix.ndim > 2 or not matrix.size:
        raise InputError(f"{name} has shape {matrix.shape}; it must be (elements, beams)")
    if matrix.ndim < 2:
        matrix = matrix.reshape(-1, 1)
    matrix.flags.writeable = False
    return matrix


def require_fit(beams: Beams, radar: Radar) -> None:
    """Refuse beams that were made for other arrays."""
    if not isinstance(beams, Beams):
        raise InputError(f"beams must be Beams(V, W); got {type(beams).__name__}")
    for name, matrix, array in (("V", beams.V, radar.tx), ("W", beams.W, radar.rx)):
        if len(matrix) != array.elements:
            hint = "; it looks transposed" if matrix.shape[1] == array.elements else ""
            raise InputError(
                f"{name} has shape {matrix.shape}; it needs a row for each of the "
                f"{array.elements} elements and a column for each beam{hint}"
            )


def combiner_basis(W: Complexes) -> tuple[Complexes, Complexes]:
    """U and T with U = W T orthonormal, so that Tᴴ Y is the measurement through U."""
    basis, transform, rank = orthonormalise(W.copy())
    if rank < W.shape[1]:
        raise InputError(
            f"W has dependent columns: column {rank + 1} of {W.shape[1]} is zero or a "
            "combination of those before it; each receive beam must add a direction"
        )
    return basis, transform


@kernel
def orthonormalise(matrix: Complexes) -> tuple[Complexes, Complexes, int]:
    """Gram–Schmidt, done twice: U, T with U = matrix · T, and the first dependent column."""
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


def complex_normal(rng: np.random.Generator, *shape: int) -> Complexes:
    """Independent CN(0, 1) draws."""
    return rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


def random_orthonormal(rng: np.random.Generator, size: int, count: int) -> Complexes:
    """`count` orthonormal columns, uniformly distributed."""
    return orthonormalise(complex_normal(rng, size, count))[0]


def completed(columns: Complexes, count: int, rng: np.random.Generator) -> Complexes:
    """Orthonormal `columns`, followed by random directions up to `count` in all."""
    missing = count - columns.shape[1]
    if not missing:
        return columns
    padded = np.concatenate([columns, complex_normal(rng, len(columns), missing)], axis=1)
    return orthonormalise(padded)[0]


def repeated(beam: Complexes, chains: int) -> Complexes:
    """One beam sent through every chain, with its power shared between them."""
    return np.outer(beam, np.full(chains, chains**-0.5))
