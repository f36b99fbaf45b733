"""Small kernels that the Fisher matrix and its solvers share.

The P = A + 2L parameters are A angles, then the real parts of L gains, then their imaginary parts.
A tangent is the response's derivative in an angle or in a gain, so there are T = A + L of them.
Parameter i has the derivative p_i u_a, where a = a_i is its tangent and its phase p_i is 1 or j.

`moments` is (T, T, N, N), and its block (a, b) is the posterior mean of u_a u_bᴴ, as the N elements
of one side see it. Beams with covariance R then add to the Fisher matrix (paper, Section III-A)

    J^D_ij = 2 Re(p_i p̄_j tr(R · moments[a_i, a_j])).
"""

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel


@kernel
def tangent(parameter: int, tangents: int, parameters: int) -> tuple[int, complex]:
    """A parameter's tangent and phase. A gain's imaginary part shares its real part's tangent."""
    gains = parameters - tangents
    return (parameter, 1 + 0j) if parameter < tangents else (parameter - gains, 1j)


@kernel
def assemble(base: Reals, traces: Complexes, scale: float) -> Reals:
    """`base`, plus the information whose block traces are `traces`, times `scale`."""
    result = base.copy()
    for i in range(len(base)):
        a, p = tangent(i, len(traces), len(base))
        for j in range(i + 1):
            b, q = tangent(j, len(traces), len(base))
            result[i, j] += 2 * scale * (p * q.conjugate() * traces[a, b]).real
            result[j, i] = result[i, j]
    return result


@kernel
def applied(moments: Complexes, beams: Complexes) -> Complexes:
    """(T, T, N, M): every block of the moments times the (N, M) beams.

    Each entry is two real dot products, taken four rows at a time. With so few beams, BLAS would
    spend longer packing the moments than multiplying them.
    """
    size, count = beams.shape
    tangents = len(moments)
    rows = moments.reshape(tangents * tangents * size, size).view(np.float64)
    real = np.empty((count, 2 * size))
    imag = np.empty((count, 2 * size))
    for m in range(count):
        for n in range(size):
            real[m, 2 * n] = beams[n, m].real
            real[m, 2 * n + 1] = -beams[n, m].imag
            imag[m, 2 * n] = beams[n, m].imag
            imag[m, 2 * n + 1] = beams[n, m].real
    product = np.empty((len(rows), count), np.complex128)
    for first in range(0, len(rows), 4):
        i = min(first, len(rows) - 4)  # the last four may overlap those before
        for m in range(count):
            a = b = c = d = e = f = g = h = 0.0
            for n in range(2 * size):
                x, y = real[m, n], imag[m, n]
                a, b = a + rows[i, n] * x, b + rows[i, n] * y
                c = c + rows[i + 1, n] * x
                d = d + rows[i + 1, n] * y
                e = e + rows[i + 2, n] * x
                f = f + rows[i + 2, n] * y
                g = g + rows[i + 3, n] * x
                h = h + rows[i + 3, n] * y
            product[i, m] = complex(a, b)
            product[i + 1, m] = complex(c, d)
            product[i + 2, m] = complex(e, f)
            product[i + 3, m] = complex(g, h)
    return product.reshape(tangents, tangents, size, count)


@kernel
def beam_traces(products: Complexes, beams: Complexes, shares: Reals) -> Complexes:
    """tr(R · block) for R = Σ shares_m b_m b_mᴴ, from the `applied` products."""
    traces = np.zeros(products.shape[:2], np.complex128)
    weighted = np.zeros(beams.shape, np.complex128)
    for n in range(len(beams)):
        for m in range(len(shares)):
            weighted[n, m] = shares[m] * beams[n, m].conjugate()
    flat = weighted.ravel()
    for a in range(len(traces)):
        for b in range(len(traces)):
            block = products[a, b].ravel()
            total = 0j
            for n in range(len(flat)):
                total += flat[n] * block[n]
            traces[a, b] = total
    return traces


@kernel
def information(base: Reals, moments: Complexes, beams: Complexes, scale: float) -> Reals:
    """`base`, plus the information of R = scale · beams beamsᴴ."""
    traces = beam_traces(applied(moments, beams), beams, np.ones(beams.shape[1]))
    return assemble(base, traces, scale)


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
def cholesky(matrix: Reals) -> tuple[Reals, bool]:
    """The lower factor, with its pivots raised to rounding level; and whether none had to be."""
    factor = np.zeros(matrix.shape)
    definite = True
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest / factor[j, j]
            else:
                least = 1e-15 * abs(matrix[i, i]) + 1e-200
                factor[i, i] = np.sqrt(max(rest, least))
                definite = definite and rest > least
    return factor, definite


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
