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
from beamseek.bounds.eigen import descending
from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel

TOLERANCE = 1e-7
"""The relative gap at which to stop."""

_SHARP_STEPS = 3  # without smoothing, before a tie is suspected
_CENTRED = 0.1  # the Newton decrement, over the temperature, at which to cool
_TIED = 5.0  # temperatures from the Fermi level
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

        gradient = 2 * (roots - matrix @ dual)
        changes = _direction_changes(products, vectors, dual, scale)
        local = matrix, gradient, changes, strengths - level, shares, temperature
        newton = _newton(*local, 1.0)
        promise, coldest = inner(gradient, newton), 0.1 * TOLERANCE * lower
        if promise < _CENTRED * temperature and temperature > 1.5 * coldest:
            cooling = max(min(0.2, 2 * np.sqrt(temperature / lower)), coldest / temperature)
            newton, temperature = _newton(*local, cooling), cooling * temperature
            top, promise = _occupancies(strengths, rank, temperature)[1], 0.0

        value, length = 2 * inner(roots, dual) - quadratic(base, dual) - top, 1.0
        while length > (1e-3 if temperature > 0 else 0.5):
            trial = dual + length * newton
            trial_strengths, trial_vectors = _spectrum(moments, trial, scale)
            top = _occupancies(trial_strengths, rank, temperature)[1]
            rise = 2 * inner(roots, trial) - quadratic(base, trial) - top - value
            if rise >= 0.01 * length * promise - 1e-14 * lower:
                dual, strengths, vectors = trial, trial_strengths, trial_vectors
                break
            length *= 0.3
        else:
            length, temperature = 0.0, 4 * temperature  # too cold to move
        if temperature == 0 and (length == 0 or step >= _SHARP_STEPS):
            temperature = min(0.1 * strengths[rank - 1], 0.3 * (bound - lower)) + 1e-12 * lower
    shares = _occupancies(strengths, rank, temperature)[0]
    return lower, bound, beams, strengths, vectors[:, : len(shares)].copy(), shares, dual


@kernel
def _spectrum(moments: Complexes, dual: Reals, scale: float) -> tuple[Reals, Complexes]:
    """The direction matrix's eigenvalues and eigenvectors, largest first."""
    return descending(direction(moments, dual, scale))


@kernel
def _occupancies(strengths: Reals, rank: int, temperature: float) -> tuple[Reals, float, float]:
    """The occupancies that count, the smoothed sum of the top eigenvalues, and the Fermi level."""
    if temperature == 0:
        return np.ones(rank), strengths[:rank].sum(), 0.0
    used = rank + 1  # the rest stay empty, since each occupied eigenvector costs a product
    while used < len(strengths) and strengths[used] > strengths[rank - 1] - _TIED * temperature:
        used += 1
    low, high = strengths[rank] - 10 * temperature, strengths[rank - 1] + 10 * temperature
    level = (low + high) / 2
    shares = np.empty(used)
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
    total = rank * level
    for i in range(len(shares)):
        above = (strengths[i] - level) / temperature
        total += temperature * (max(above, 0.0) + np.log1p(np.exp(-abs(above))))
    return shares * (rank / shares.sum()), total, level


@kernel
def _newton(
    matrix: Reals,
    gradient: Reals,
    changes: Complexes,
    heights: Reals,
    shares: Reals,
    temperature: float,
    cooling: float,
) -> Reals:
    """The Newton step to the optimum at `cooling` times the temperature.

    The Hessian is −2 J(R) for each column of Λ, less what R gains by turning: with dP a change
    of the direction matrix in its eigenbasis, Σ_ab |dP_ab|² (f_a − f_b) / (μ_a − μ_b). `heights`
    are the μ above the Fermi level. To cool with the occupancies f as they are, the tied
    eigenvalues must draw in towards that level, and stiffen by as much.
    """
    (unknowns, used, size), columns = changes.shape, gradient.shape[1]
    softness, pull, turning = np.zeros(used), np.zeros(used), np.zeros((used, size))
    for a in range(used):
        tied = abs(heights[a]) < _TIED * temperature
        if temperature > 0:
            softness[a] = max(shares[a] * (1 - shares[a]), 0.0) / temperature
        for b in range(a + 1, size):
            apart, other = heights[a] - heights[b], shares[b] if b < used else 0.0
            ratio = max(shares[a] - other, 0.0) / (
                apart + 1e-13 * (heights[0] - heights[-1]) + 1e-300
            )
            turning[a, b] = 2 * (softness[a] if apart < 1e-6 * temperature else ratio)
            if tied and abs(heights[b]) < _TIED * temperature:
                turning[a, b] /= cooling
        if tied:
            softness[a] /= cooling
            pull[a] = softness[a] * heights[a] * (1 - cooling)
        turning[a, a] = softness[a]

    # The Fermi level moves to keep the rank, which takes the mean out of the diagonal changes.
    weights, stacked = np.sqrt(turning), np.empty((unknowns, used, size), np.complex128)
    sides, softness = gradient.copy().reshape(unknowns, 1), softness / (softness.sum() + 1e-300)
    for x in range(unknowns):
        mean = 0.0
        for a in range(used):
            mean += softness[a] * changes[x, a, a].real
        for a in range(used):
            for b in range(size):
                entry, weight = changes[x, a, b], weights[a, b]
                stacked[x, a, b] = complex(weight * entry.real, weight * entry.imag)
            stacked[x, a, a] -= weights[a, a] * mean
            sides[x, 0] -= pull[a] * (changes[x, a, a].real - mean)
    flat = stacked.reshape(unknowns, used * size).view(np.float64)
    hessian = flat @ flat.T
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            for r in range(columns):
                hessian[i * columns + r, j * columns + r] += 2 * matrix[i, j]
    return solve(hessian, sides).reshape(gradient.shape)


@kernel
def _direction_changes(
    products: Complexes, vectors: Complexes, dual: Reals, scale: float
) -> Complexes:
    """(3L·r, occupied, N): P's derivative in each entry of Λ, between its eigenvectors."""
    (parameters, columns), (tangents, _, size, used) = dual.shape, products.shape
    weights, factors = folded(dual), np.zeros((dual.size, tangents**2), np.complex128)
    for i in range(parameters):
        a, phase = tangent(i, parameters // 3)
        for r in range(columns):
            for b in range(tangents):
                factor = 2 * scale * phase * weights[b, r].conjugate()
                factors[i * columns + r, a * tangents + b] += factor
                factors[i * columns + r, b * tangents + a] += factor.conjugate()
    changes = (factors @ products.reshape(tangents**2, -1)).reshape(dual.size, size, used)
    rows = changes.transpose(0, 2, 1).copy().reshape(-1, size)
    turned: Complexes = rows @ np.conjugate(vectors)
    return turned.reshape(dual.size, used, size)
