"""The Newton step on the dual, from the perturbation of the direction matrix's eigenvectors."""

import numpy as np

from beamseek.bounds.algebra import solve, tangent, tangent_weights
from beamseek.bounds.occupancies import TIED
from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel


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
    softness = np.zeros(used)
    pull = np.zeros(used)  # df/dμ, and the force that draws μ in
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
            pull[a] = softness[a] * (eigenvalues[a] - level) * (1 - cooling)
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
            sides[x, 0] -= pull[a] * (changes[x, a, a].real - mean)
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
