"""Newton's method on the dual:

    max over Λ:  2 tr(ΛᵀQ^½) − tr(Λᵀ J^P Λ) − (sum of the m largest eigenvalues of P(Λ))

The direction matrix P is quadratic in Λ. Where the m-th eigenvalue ties with the next the dual
has a kink, so the solver then fills the eigenvalues with Fermi occupancies at a temperature τ,
and follows the smooth optimum as τ falls. The occupancies end as the relaxation's solution.
"""

import numpy as np

from beamseek.bounds.algebra import (
    applied,
    assemble,
    beam_traces,
    direction,
    folded,
    inner,
    quadratic,
    solve,
    tangent,
)
from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel

TOLERANCE = 1e-7
"""The relative gap at which to stop."""

_SHARP_STEPS = 8  # without smoothing, before a tie is suspected
_COOLING = 0.05
_MOST_STEPS = 120


@kernel
def ascend(
    base: Reals, moments: Complexes, roots: Reals, rank: int, scale: float, dual: Reals
) -> tuple[float, float, Complexes, Reals, Complexes, Reals, Reals]:
    """The fields of `Relaxed`, starting from Λ = `dual`."""
    strengths, vectors = _spectrum(moments, dual, scale)
    lower, bound, beams, temperature = 0.0, np.inf, vectors[:, :rank].copy(), 0.0
    for step in range(_MOST_STEPS):
        # The dual is a parabola along each ray, so the best multiple of Λ comes for nothing.
        linear = inner(roots, dual)
        stretch = linear / (quadratic(base, dual) + strengths[:rank].sum())
        lower = max(lower, stretch * linear)
        if temperature == 0:
            dual, strengths = stretch * dual, stretch**2 * strengths

        shares, top, level = _occupancies(strengths, rank, temperature)
        occupied = vectors[:, : len(shares)].copy()
        products = applied(moments, occupied)
        matrix = assemble(base, beam_traces(products, occupied, np.ones(rank)), scale)
        reached = relaxed = inner(roots, solve(matrix, roots))
        if reached < bound:
            bound, beams = reached, vectors[:, :rank].copy()
        if temperature > 0:
            matrix = assemble(base, beam_traces(products, occupied, shares), scale)
            relaxed = inner(roots, solve(matrix, roots))
        if min(bound, relaxed) - lower <= TOLERANCE * lower or step == _MOST_STEPS - 1:
            break

        gradient, newton, drift = _newton(
            matrix, products, vectors, strengths, shares, level, temperature, roots, dual, scale
        )
        promise = inner(gradient, newton)
        if promise < 0.1 * temperature:  # centred: cool, and predict where the optimum goes
            if temperature < 1e-14 * lower:
                break
            newton += (_COOLING - 1) * temperature * drift
            temperature *= _COOLING
            top, promise = _occupancies(strengths, rank, temperature)[1], 0.0

        value, length = 2 * inner(roots, dual) - quadratic(base, dual) - top, 1.0
        while length > (1e-4 if temperature > 0 else 0.05):
            trial = dual + length * newton
            trial_strengths, trial_vectors = _spectrum(moments, trial, scale)
            top = _occupancies(trial_strengths, rank, temperature)[1]
            rise = 2 * inner(roots, trial) - quadratic(base, trial) - top - value
            if rise >= 0.01 * length * promise - 1e-14 * lower:
                dual, strengths, vectors = trial, trial_strengths, trial_vectors
                break
            length *= 0.3
        else:
            if temperature > 0 and promise > 0:
                break  # rounding has the last word
            length = 0.0
        if temperature == 0 and (length < 0.2 or step >= _SHARP_STEPS):
            temperature = min(0.02 * strengths[rank - 1], bound - lower) + 1e-12 * lower
    shares = _occupancies(strengths, rank, temperature)[0]
    return lower, bound, beams, strengths, vectors[:, : len(shares)].copy(), shares, dual


@kernel
def _spectrum(moments: Complexes, dual: Reals, scale: float) -> tuple[Reals, Complexes]:
    """The direction matrix's eigenvalues and eigenvectors, largest first."""
    values, vectors = np.linalg.eigh(direction(moments, dual, -scale))
    return -values, np.ascontiguousarray(vectors)


@kernel
def _occupancies(strengths: Reals, rank: int, temperature: float) -> tuple[Reals, float, float]:
    """The occupancies that count, the smoothed sum of the top eigenvalues, and the Fermi level."""
    if temperature == 0:
        return np.ones(rank), strengths[:rank].sum(), 0.0
    low, high = strengths[rank] - 10 * temperature, strengths[rank - 1] + 10 * temperature
    level = (low + high) / 2
    shares = np.empty(len(strengths))
    for _ in range(60):  # Newton, kept inside a bracket
        excess, slope = -float(rank), 1e-300
        for i in range(len(shares)):
            shares[i] = 1 / (1 + np.exp(min((level - strengths[i]) / temperature, 500.0)))
            excess, slope = excess + shares[i], slope + shares[i] * (1 - shares[i])
        if abs(excess) < 1e-13 or high - low < 1e-15 * abs(level):
            break
        low, high = (level, high) if excess > 0 else (low, level)
        level += temperature * excess / slope
        if not low < level < high:
            level = (low + high) / 2
    total, used = rank * level, rank
    for i in range(len(shares)):
        above = (strengths[i] - level) / temperature
        total += temperature * (max(above, 0.0) + np.log1p(np.exp(-abs(above))))
        if shares[i] > 1e-12:
            used = max(used, i + 1)
    return shares[:used] * (rank / shares[:used].sum()), total, level


@kernel
def _newton(
    matrix: Reals,
    products: Complexes,
    vectors: Complexes,
    strengths: Reals,
    shares: Reals,
    level: float,
    temperature: float,
    roots: Reals,
    dual: Reals,
    scale: float,
) -> tuple[Reals, Reals, Reals]:
    """The gradient, the Newton step, and the optimum's derivative in the temperature.

    The Hessian is −2 J(R) for each column of Λ, less what R gains by turning: with dP a change
    of the direction matrix in its eigenbasis, Σ_ab |dP_ab|² (f_a − f_b) / (μ_a − μ_b).
    """
    (parameters, columns), size, used = dual.shape, len(vectors), len(shares)
    changes = _direction_changes(products, vectors, dual, scale)
    softness, turning = np.zeros(used), np.zeros((size, used))
    for a in range(used):
        if temperature > 0:
            softness[a] = turning[a, a] = max(shares[a] * (1 - shares[a]), 0.0) / temperature
        for b in range(a + 1, size):
            apart, other = strengths[a] - strengths[b], shares[b] if b < used else 0.0
            if apart < 1e-6 * temperature:
                turning[b, a] = 2 * softness[a]
            else:
                turning[b, a] = 2 * (shares[a] - other) / (apart + 1e-13 * strengths[0])

    # The Fermi level moves to keep the rank, which takes the mean out of the diagonal changes.
    unknowns, total_softness = parameters * columns, softness.sum() + 1e-300
    stacked, sides = np.empty((unknowns, 2 * size * used)), np.zeros((unknowns, 2))
    gradient = 2 * (roots - matrix @ dual)
    for x in range(unknowns):
        mean = 0.0
        for a in range(used):
            mean += softness[a] * changes[x, a, a].real / total_softness
        for a in range(used):
            changes[x, a, a] -= mean
            if temperature > 0:
                sides[x, 1] += changes[x, a, a].real * softness[a] * (strengths[a] - level)
            for b in range(size):
                entry = np.sqrt(max(turning[b, a], 0.0)) * changes[x, b, a]
                stacked[x, 2 * (a * size + b)], stacked[x, 2 * (a * size + b) + 1] = (
                    entry.real,
                    entry.imag,
                )
        sides[x, 0] = gradient[x // columns, x % columns]
        sides[x, 1] /= temperature + 1e-300
    hessian = stacked @ stacked.T
    for i in range(parameters):
        for j in range(parameters):
            for r in range(columns):
                hessian[i * columns + r, j * columns + r] += 2 * matrix[i, j]
    steps = solve(hessian, sides)
    return gradient, steps[:, 0].copy().reshape(dual.shape), steps[:, 1].copy().reshape(dual.shape)


@kernel
def _direction_changes(
    products: Complexes, vectors: Complexes, dual: Reals, scale: float
) -> Complexes:
    """(3L·r, N, occupied): P's derivative in each entry of Λ, between its eigenvectors."""
    (parameters, columns), (size, used) = dual.shape, products.shape[2:]
    weights, unknowns = folded(dual), dual.size
    changes = np.zeros((size, unknowns, used), np.complex128)
    for i in range(parameters):
        a, phase = tangent(i, parameters // 3)
        for r in range(columns):
            for b in range(len(weights)):
                factor = 2 * scale * phase * weights[b, r].conjugate()
                for n in range(size):
                    for m in range(used):
                        changes[n, i * columns + r, m] += (
                            factor * products[a, b, n, m]
                            + factor.conjugate() * products[b, a, n, m]
                        )
    turned = np.conjugate(vectors).T @ changes.reshape(size, unknowns * used)
    return turned.reshape(size, unknowns, used).transpose(1, 0, 2)
