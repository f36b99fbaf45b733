"""The one problem behind receiving, exploiting and exploring (paper, Sections III-B and IV)."""

from typing import NamedTuple

from beamseek.hints import Complexes, Reals


class Problem(NamedTuple):
    """Minimise tr(Q J⁻¹), with J = base + scale · J^D(R), over projectors R of this rank.

    There are P parameters, T tangents and N elements, as `algebra` describes them.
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
