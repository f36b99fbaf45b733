"""Newton's method on the dual problem of the paper's Theorems 1 to 3:

    max over Λ:  2 tr(ΛᵀQ^½) − tr(Λᵀ J^P Λ) − (sum of the m largest eigenvalues of P(Λ))

The direction matrix P is quadratic in Λ, and its leading eigenvectors are the beams. Where the
m-th eigenvalue ties with the next the dual has a kink. The solver then smooths the sum at some
temperature (see `smoothing`), and follows the smooth optimum as the temperature falls. The
occupancies end as the relaxation's solution.
"""

import numpy as np

from beamseek.design.bcrb.algebra import direction, inner, quadratic, solve, tangent_weights
from beamseek.design.bcrb.smoothing import TIED, occupy, top_sum
from beamseek.eigen import descending
from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.fisher import applied, assemble, beam_traces, tangent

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


@kernel
def newton_step(
    fisher: Reals,
    gradient: Reals,
    changes: Complexes,
    eigenvalues: Reals,
    level: float,
    shares: Reals,
    temperature: float,
    cooling: float,
) -> Reals:
    """The change of Λ that leads to the optimum at `cooling` times the temperature.

    The Hessian is −2 J(R) for each column of Λ, less what R gains by turning. With dP one of the
    `changes`, μ the eigenvalues and f their `shares`, that gain is

        Σ_ab |dP_ab|² (f_a − f_b) / (μ_a − μ_b).

    To cool with the shares as they are, the tied eigenvalues must draw in towards the Fermi
    `level`, and their terms stiffen by as much.
    """
    unknowns, used, size = changes.shape
    columns = gradient.shape[1]
    softness = np.zeros(used)  # df/dμ
    drawing_in = np.zeros(used)  # the force on μ
    weights = np.zeros((used, size))  # the roots of the factors of |dP_ab|²
    rounding = 1e-13 * (eigenvalues[0] - eigenvalues[-1]) + 1e-300
    all_softness = 1e-300
    for a in range(used):
        tied = abs(eigenvalues[a] - level) < TIED * temperature
        if temperature > 0:
            softness[a] = max(shares[a] * (1 - shares[a]), 0.0) / temperature
        for b in range(a + 1, size):
            apart = eigenvalues[a] - eigenvalues[b]
            other = shares[b] if b < used else 0.0
            ratio = max(shares[a] - other, 0.0) / (apart + rounding)
            if apart < 1e-6 * temperature:  # the ratio's limit, where it would be all rounding
                ratio = softness[a]
            if tied and abs(eigenvalues[b] - level) < TIED * temperature:
                ratio /= cooling
            weights[a, b] = np.sqrt(2 * ratio)
        if tied:
            softness[a] /= cooling
            drawing_in[a] = softness[a] * (eigenvalues[a] - level) * (1 - cooling)
        weights[a, a] = np.sqrt(softness[a])
        all_softness += softness[a]

    # The Fermi level moves to keep the rank, which takes the mean out of the diagonal changes.
    weighted = np.empty((unknowns, 2 * used * size))
    sides = np.empty((unknowns, 1))
    for x in range(unknowns):
        sides[x, 0] = gradient[x // columns, x % columns]
        mean = 0.0
        for a in range(used):
            mean += softness[a] / all_softness * changes[x, a, a].real
        for a in range(used):
            for b in range(size):
                weighted[x, 2 * (a * size + b)] = weights[a, b] * changes[x, a, b].real
                weighted[x, 2 * (a * size + b) + 1] = weights[a, b] * changes[x, a, b].imag
            weighted[x, 2 * (a * size + a)] -= weights[a, a] * mean
            sides[x, 0] -= drawing_in[a] * (changes[x, a, a].real - mean)
    hessian = weighted @ weighted.T
    for i in range(len(fisher)):
        for j in range(len(fisher)):
            for r in range(columns):
                hessian[i * columns + r, j * columns + r] += 2 * fisher[i, j]
    return solve(hessian, sides).reshape(gradient.shape)


@kernel
def direction_changes(
    products: Complexes, vectors: Complexes, dual: Reals, scale: float
) -> Complexes:
    """(P·r, occupied, N): the direction matrix's derivative in each entry of Λ, in its eigenbasis.

    `products` are the moments `applied` to the occupied ones of its eigenvectors, `vectors`.
    """
    parameters, columns = dual.shape
    tangents, _, size, used = products.shape
    weights = tangent_weights(dual, tangents)
    changes = np.zeros((dual.size * used, size), np.complex128)
    for i in range(parameters):
        a, phase = tangent(i, tangents, parameters)
        for r in range(columns):
            for b in range(tangents):
                factor = 2 * scale * phase * weights[b, r].conjugate()
                for m in range(used):
                    row = (i * columns + r) * used + m
                    for n in range(size):
                        changes[row, n] += factor * products[a, b, n, m]
                        changes[row, n] += factor.conjugate() * products[b, a, n, m]
    conjugates = np.empty((size, size), np.complex128)
    for n in range(size):
        for m in range(size):
            conjugates[n, m] = vectors[n, m].conjugate()
    turned: Complexes = changes @ conjugates
    return turned.reshape(dual.size, used, size)
