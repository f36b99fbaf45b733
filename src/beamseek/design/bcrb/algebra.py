"""Small kernels that the solvers share, in the symbols of `likelihoods.fisher`."""

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.fisher import applied, assemble, beam_traces, cholesky, tangent


@kernel
def isotropic(base: Reals, moments: Complexes, scale: float) -> Reals:
    """`base`, plus the information of R = scale · I."""
    traces = np.zeros(moments.shape[:2], np.complex128)
    for a in range(len(traces)):
        for b in range(len(traces)):
            for n in range(moments.shape[2]):
                traces[a, b] += moments[a, b, n, n]
    return assemble(base, traces, scale)


@kernel
def tangent_weights(dual: Reals, tangents: int) -> Complexes:
    """The dual variable Λ, which is (P, r), as (T, r) complex weights on the tangents."""
    weights = np.zeros((tangents, dual.shape[1]), np.complex128)
    for i in range(len(dual)):
        a, p = tangent(i, tangents, len(dual))
        for r in range(dual.shape[1]):
            weights[a, r] += p * dual[i, r]
    return weights


@kernel
def direction(blocks: Complexes, dual: Reals, scale: float) -> Complexes:
    """The direction matrix P(Λ) of Theorems 1 to 3, for which tr(R P) = scale · tr(Λᵀ J^D(R) Λ).

    `blocks` are the moments. Given the `applied` products instead, it returns P times the beams.
    """
    tangents, _, rows, columns = blocks.shape
    weights = tangent_weights(dual, tangents)
    result = np.zeros((rows, columns), np.complex128)
    total = result.ravel()
    for a in range(tangents):
        for b in range(tangents):
            factor = 0j
            block = blocks[a, b].ravel()
            for r in range(weights.shape[1]):
                factor += 2 * scale * weights[a, r] * weights[b, r].conjugate()
            for n in range(len(total)):
                total[n] += factor * block[n]
    return result


@kernel
def inner(left: Reals, right: Reals) -> float:
    """tr(leftᵀ right)."""
    total = 0.0
    for i in range(len(left)):
        for r in range(left.shape[1]):
            total += left[i, r] * right[i, r]
    return total


@kernel
def quadratic(matrix: Reals, dual: Reals) -> float:
    """tr(Λᵀ matrix Λ)."""
    total = 0.0
    for i in range(len(dual)):
        for j in range(len(dual)):
            for r in range(dual.shape[1]):
                total += dual[i, r] * matrix[i, j] * dual[j, r]
    return total


@kernel
def solve(matrix: Reals, targets: Reals) -> Reals:
    """matrix⁻¹ targets, for a positive definite matrix in any units."""
    factor = cholesky(matrix)[0]
    result = targets.copy()
    for r in range(result.shape[1]):
        for i in range(len(result)):
            for k in range(i):
                result[i, r] -= factor[i, k] * result[k, r]
            result[i, r] /= factor[i, i]
        for i in range(len(result) - 1, -1, -1):
            for k in range(i + 1, len(result)):
                result[i, r] -= factor[k, i] * result[k, r]
            result[i, r] /= factor[i, i]
    return result


@kernel
def bound_and_gradient(
    base: Reals, moments: Complexes, roots: Reals, beams: Complexes, scale: float
) -> tuple[float, Complexes]:
    """The log of the bound tr(Q J⁻¹), with Q = roots rootsᵀ, and its gradient in the beams."""
    products = applied(moments, beams)
    traces = beam_traces(products, beams, np.ones(beams.shape[1]))
    dual = solve(assemble(base, traces, scale), roots)
    bound = inner(roots, dual)
    return np.log(bound), direction(products, dual, -2 * scale / bound)
