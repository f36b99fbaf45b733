"""Beams when the relaxation's solution is not a projector (paper, Remark 1).

The tied eigenvalues then share beams between them in fractions. Unless there are transmit
chains enough to send those fractions as they are, a local search inside the tied eigenspace
finds whole beams, and the certificate reports the gap that remains.
"""

import numpy as np

from beamseek.beamsets.lbfgs import BEST, VALUE, advance, begin
from beamseek.beamsets.search import feasible, pulled_back
from beamseek.design.bcrb import algebra
from beamseek.design.bcrb.problem import Problem, Relaxed
from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.fisher import applied, information

_WHOLE = 1e-6  # an occupancy this near to 0 or 1 is not a fraction
_STARTS = 4  # of the local search, in pairs that differ by one sign
_EVALUATIONS = 80  # from each start, ample for a tied eigenspace of a few dimensions


def untie(problem: Problem, relaxed: Relaxed, columns: int, orthonormal: bool) -> Complexes:
    """At most `columns` beams: orthonormal, or else sharing unit power."""
    base, moments, roots, _, scale = problem
    shares = relaxed.occupancies
    vectors = relaxed.vectors
    taken = int(np.sum(shares > 1 - _WHOLE)) if orthonormal else 0
    used = max(int(np.sum(shares > _WHOLE)), problem.rank)
    if used <= columns or taken >= columns:
        used = min(used, columns)
        return feasible(vectors[:, :used] * np.sqrt(shares[:used]), orthonormal=orthonormal)[0]

    whole = vectors[:, :taken].copy()
    tied = vectors[:, taken:used].copy()
    if taken:
        base = information(base, moments, whole, scale)
    inside = tied.conj().T @ applied(moments, tied)
    # Starts whose powers are the fractions on average, with phases spread by the golden ratio.
    order = np.arange(1, 1 + _STARTS * (used - taken) * (columns - taken))
    phases = np.exp(1j * np.pi * (1 + 5**0.5) * order**2).reshape(_STARTS, used - taken, -1)
    starts = np.sqrt(shares[taken:used, None]) * phases
    starts[1::2, 0] = -starts[::2, 0]
    starts[1::2, 1:] = starts[::2, 1:]
    return np.hstack([whole, tied @ _best_descent(base, inside, roots, scale, starts, orthonormal)])


@kernel
def _best_descent(
    base: Reals,
    moments: Complexes,
    roots: Reals,
    scale: float,
    starts: Complexes,
    orthonormal: bool,
) -> Complexes:
    """The beams with the least bound that L-BFGS finds from any of the `starts`."""
    best = starts[0]
    least = np.inf
    for start in starts:
        matrix = feasible(start, orthonormal)[0]
        x = matrix.reshape(-1).view(np.float64)  # the same memory as `matrix`
        memory, notes = begin(x)
        for _ in range(_EVALUATIONS):
            beams, transform, sound = feasible(matrix, orthonormal)
            value, gradient = algebra.bound_and_gradient(base, moments, roots, beams, scale)
            slope = (
                pulled_back(gradient, beams, transform, orthonormal).reshape(-1).view(np.float64)
            )
            if not advance(memory, notes, x, value if sound else np.inf, slope, 0.3, 1e-9):
                break
        if notes[VALUE] < least:
            best = memory[BEST].copy().view(np.complex128).reshape(start.shape)
            least = notes[VALUE]
    return feasible(best, orthonormal)[0]
