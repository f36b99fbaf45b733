"""One stage: its beams, what is known about how good they are, and what they measured."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from beamseek import checks
from beamseek.errors import InputError
from beamseek.hints import Complexes, Integers
from beamseek.model.orthonormal import orthonormalise
from beamseek.model.radar import Radar, SideName, codewords

OPTIMAL_GAP = 1e-6
"""The relative duality gap under which a sub-problem counts as solved."""


@dataclass(frozen=True)
class Certificate:
    """How near one sub-problem's beams are to the best that any beams on that side can do.

    Attributes
    ----------
    side : {"receive", "exploit", "explore"}
        The sub-problem: W, V at any rank, or orthogonal V (the paper's Theorems 1, 2 and 3).
    bound : float
        tr(Q J⁻¹) with these beams; in rad² with the default weights.
    duality_gap : float
        No beams reach below `bound * (1 - duality_gap)`, even with free weights.
    eigen_gap : float
        The step from the direction matrix's last chosen eigenvalue to the next, over the largest.
    multiplicity : int
        How many eigenvalues tie with the last chosen one.
    """

    side: Literal["receive", "exploit", "explore"]
    bound: float
    duality_gap: float
    eigen_gap: float
    multiplicity: int

    @property
    def optimal(self) -> bool:
        """Whether the gap is within 10⁻⁶."""
        return self.duality_gap <= OPTIMAL_GAP


@dataclass(frozen=True, eq=False, init=False)
class Beams:
    """One stage's transmit and receive beams: Y = Wᴴ H V + Wᴴ Z.

    Parameters
    ----------
    V : (N_T, M_T) array_like
        The transmit beams, as columns. A vector is one beam. It is kept as a read-only copy.
    W : (N_R, M_R) array_like
        The receive beams, likewise.
    certificates : tuple of Certificate
        One for each sub-problem that `BCRB` solved.
    rx_indices, tx_indices : (M_R,) and (M_T,) array of int, or None
        Each beam's codeword or sector, counted from 0. None on a side without a codebook.
    """

    V: Complexes
    W: Complexes
    certificates: tuple[Certificate, ...]
    rx_indices: Integers | None
    tx_indices: Integers | None

    def __init__(
        self,
        V: ArrayLike,
        W: ArrayLike,
        certificates: tuple[Certificate, ...] = (),
        *,
        rx_indices: ArrayLike | None = None,
        tx_indices: ArrayLike | None = None,
    ) -> None:
        V, W = _columns("V", V), _columns("W", W)
        vars(self).update(
            V=V,
            W=W,
            certificates=tuple(certificates),
            rx_indices=None if rx_indices is None else _one_each("rx_indices", rx_indices, W),
            tx_indices=None if tx_indices is None else _one_each("tx_indices", tx_indices, V),
        )

    @classmethod
    def from_indices(
        cls,
        radar: Radar,
        *,
        rx_indices: ArrayLike | None = None,
        tx_indices: ArrayLike | None = None,
    ) -> "Beams":
        """The beams for codewords or sectors of your own choice.

        Parameters
        ----------
        radar : Radar
            Each side has a codebook, measured sectors or a single element.
        rx_indices, tx_indices : int or sequence of int
            Counted from 0, in the order of Y's rows and of its columns. Leave out a side that has
            a single element.
        """
        V = _chosen(radar, "tx", tx_indices)
        W = _chosen(radar, "rx", rx_indices)
        return cls(V, W, rx_indices=rx_indices, tx_indices=tx_indices)


class Stage(NamedTuple):
    """One update: the beams, and what they measured."""

    beams: Beams
    Y: Complexes


def _indices(name: str, value: ArrayLike) -> Integers:
    indices = np.array(checks.numbers(name, value), ndmin=1)
    if indices.dtype.kind not in "iu" or indices.ndim > 1 or (indices < 0).any():
        raise InputError(f"{name} must list whole numbers, counted from 0; got {value!r:.60}")
    indices.flags.writeable = False
    return indices


def _one_each(name: str, value: ArrayLike, beams: Complexes) -> Integers:
    indices = _indices(name, value)
    if len(indices) != beams.shape[1]:
        raise InputError(f"{name} has {len(indices)} entries, for {beams.shape[1]} beams")
    return indices


def _chosen(radar: Radar, side: SideName, value: ArrayLike | None) -> Complexes:
    """One side's matrix, from its indices."""
    codebook = codewords(radar, side)
    if codebook is None:
        if value is not None or getattr(radar, side).elements > 1:
            raise InputError(f"the {side} side has no codebook or sectors; use Beams(V, W)")
        return np.full((1, 1), radar.power**0.5 if side == "tx" else 1.0)
    if value is None:
        raise InputError(f"the {side} side has a codebook or sectors; give {side}_indices")
    indices = _indices(f"{side}_indices", value)
    count = codebook.shape[1]
    if (indices >= count).any():
        raise InputError(
            f"{side}_indices holds {indices.max()}; the {count} beams are counted from 0 to "
            f"{count - 1}"
        )
    return codebook[:, indices]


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
    basis, transform, rank = orthonormalise(W)
    if rank < W.shape[1]:
        raise InputError(
            f"W has dependent columns: column {rank + 1} of {W.shape[1]} is zero or a "
            "combination of those before it; each receive beam must add a direction"
        )
    return basis, transform


def receive_basis(beams: Beams) -> tuple[Complexes, Complexes]:
    """The `combiner_basis` of W."""
    basis, transform, rank = _orthonormalised(beams)
    return (basis, transform) if rank == beams.W.shape[1] else combiner_basis(beams.W)


def first_dependent_beam(beams: Beams) -> int | None:
    """The first column of W that is zero or a combination of those before it."""
    rank = _orthonormalised(beams)[2]
    return None if rank == beams.W.shape[1] else rank


@lru_cache(maxsize=128)
def _orthonormalised(beams: Beams) -> tuple[Complexes, Complexes, int]:
    """A stage and its diagnostics ask for it many times."""
    return orthonormalise(beams.W)


def complex_normal(rng: np.random.Generator, *shape: int) -> Complexes:
    """Independent CN(0, 1) draws."""
    return rng.normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]
