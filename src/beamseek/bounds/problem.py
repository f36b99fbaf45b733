"""The one problem behind receiving, exploiting and exploring."""

from typing import NamedTuple

from beamseek.hints import Complexes, Reals


class Problem(NamedTuple):
    """Minimise tr(Q J⁻¹), with J = base + scale · J^D(R), over projectors R of this rank."""

    base: Reals  # (3L, 3L)
    moments: Complexes  # (2L, 2L, N, N)
    roots: Reals  # (3L, r): Q^½
    rank: int
    scale: float


class Relaxed(NamedTuple):
    """The optimum over the projectors' convex hull, as either solver finds it."""

    lower: float  # the dual value: no projector does better
    bound: float  # what `beams` reach
    beams: Complexes  # (N, rank): the direction matrix's leading eigenvectors
    strengths: Reals  # its eigenvalues, descending
    vectors: Complexes  # the relaxed R = Σ occupancy · vector vectorᴴ
    occupancies: Reals
    dual: Reals  # Λ
