"""Newton's method on the dual problem of the paper's Theorems 1 to 3:

    max over Λ:  2 tr(ΛᵀQ^½) − tr(Λᵀ J^P Λ) − (sum of the m largest eigenvalues of P(Λ))

The direction matrix P is quadratic in Λ, and its leading eigenvectors are the beams. Where the
m-th eigenvalue ties with the next the dual has a kink. The solver then smooths the sum at some
temperature (see `occupancies`), and follows the smooth optimum as the temperature falls. The
occupancies end as the relaxation's solution.
"""

import numpy as np

from beamseek.bounds.algebra import (
    applied,
    assemble,
    beam_traces,
    direction,
    inner,
    quadratic,
    solve,
)
from beamseek.bounds.eigen import descending
from beamseek.bounds.newton import direction_changes, newton_step
from beamseek.bounds.occupancies import occupy, top_sum
from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel

TOLERANCE = 1e-7
"""The relative duality gap at which to stop."""

_SHARP_STEPS = 3  # most solves end within these, so a tie is suspected after them
_CENTRED = 0.1  # the Newton decrement, over the temperature, below which it is safe to cool
_MOST_STEPS = 120  # a guard only: the certificate reports whatever gap is left


@kernel
def ascend(
    base: Reals, moments: Complexes, roots: Reals, rank: int, scale: float, dual: Reals
) -> tuple[float, float, Complexes, Reals, Complexes, Reals, Reals]:
    """The fields of `Relaxed`, for the fields of a `Problem`, starting from Λ = `dual`."""
    values, vectors = descending(direction(moments, dual, scale))
    lower = 0.0
    bound = np.inf
    best_vectors = vectors
    temperature = 0.0
    dual = dual.copy()
    for step in range(_MOST_STEPS):
        # The dual is a parabola along each ray, so the best multiple of Λ comes for nothing.
        linear = inner(roots, dual)
        stretch = linear / (quadratic(base, dual) + top_sum(values, rank))
        lower = max(lower, stretch * linear)
        if temperature == 0:
            _multiply(dual.ravel(), stretch)
            _multiply(values, stretch * stretch)

        # The bounds that the leading eigenvectors reach: as whole beams, and in their shares.
        shares, top, level = occupy(values, rank, temperature)
        occupied = _leading(vectors, len(shares))
        products = applied(moments, occupied)
        fisher = assemble(base, beam_traces(products, occupied, np.ones(rank)), scale)
        reached = relaxed = inner(roots, solve(fisher, roots))
        if reached < bound:
            bound = reached
            best_vectors = vectors
        if temperature > 0:
            fisher = assemble(base, beam_traces(products, occupied, shares), scale)
            relaxed = inner(roots, solve(fisher, roots))
        if min(bound, relaxed) - lower <= TOLERANCE * lower or step == _MOST_STEPS - 1:
            break

        # The step, which aims at a lower temperature once this one's optimum is near.
        gradient = _gradient(fisher, roots, dual)
        changes = direction_changes(products, vectors, dual, scale)
        move = newton_step(fisher, gradient, changes, values, level, shares, temperature, 1.0)
        decrement = inner(gradient, move)
        coldest = 0.1 * TOLERANCE * lower
        if decrement < _CENTRED * temperature and temperature > 1.5 * coldest:
            cooling = max(min(0.2, 2 * np.sqrt(temperature / lower)), coldest / temperature)
            move = newton_step(
                fisher, gradient, changes, values, level, shares, temperature, cooling
            )
            temperature *= cooling
            top = occupy(values, rank, temperature)[1]
            decrement = 0.0

        # A backtracking line search. Without smoothing, one failure is taken as a sign of a tie.
        objective = 2 * inner(roots, dual) - quadratic(base, dual) - top
        length = 1.0
        while length > (1e-3 if temperature > 0 else 0.5):
            trial = _moved(dual, length, move)
            trial_values, trial_vectors = descending(direction(moments, trial, scale))
            top = occupy(trial_values, rank, temperature)[1]
            rise = 2 * inner(roots, trial) - quadratic(base, trial) - top - objective
            if rise >= 0.01 * length * decrement - 1e-14 * lower:
                dual = trial
                values = trial_values
                vectors = trial_vectors
                break
            length *= 0.3
        else:
            length = 0.0
            temperature = 4 * temperature  # too cold to move
        if temperature == 0 and (length == 0 or step >= _SHARP_STEPS):
            width = min(0.1 * values[rank - 1], 0.3 * (bound - lower))
            temperature = max(width, 0.0) + 1e-12 * lower
    shares = occupy(values, rank, temperature)[0]
    beams = _leading(best_vectors, rank)
    return lower, bound, beams, values, _leading(vectors, len(shares)), shares, dual


# Numba compiles these loops several times sooner than the array expressions that they stand for.


@kernel
def _gradient(fisher: Reals, roots: Reals, dual: Reals) -> Reals:
    """The dual's gradient, 2 (Q^½ − J(R) Λ)."""
    gradient = np.empty(dual.shape)
    for i in range(len(dual)):
        for r in range(dual.shape[1]):
            rest = roots[i, r]
            for j in range(len(dual)):
                rest -= fisher[i, j] * dual[j, r]
            gradient[i, r] = 2 * rest
    return gradient


@kernel
def _moved(dual: Reals, length: float, move: Reals) -> Reals:
    result = np.empty(dual.shape)
    for i in range(len(dual)):
        for r in range(dual.shape[1]):
            result[i, r] = dual[i, r] + length * move[i, r]
    return result


@kernel
def _multiply(values: Reals, factor: float) -> None:
    for i in range(len(values)):
        values[i] *= factor


@kernel
def _leading(vectors: Complexes, count: int) -> Complexes:
    """The first `count` columns, contiguous."""
    result = np.empty((len(vectors), count), np.complex128)
    for n in range(len(vectors)):
        for m in range(count):
            result[n, m] = vectors[n, m]
    return result
