"""Small kernels that the Fisher matrix and its solvers share.

`moments` is (2L, 2L, N, N), with block (a, b) the expectation of u_a u_bᴴ as one side sees the
tangents. Beams with covariance R then add J_ij = 2 Re(p_i p̄_j tr(R · moments[a_i, a_j])),
where parameter i has tangent a_i and phase p_i.
"""

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel


@kernel
def tangent(parameter: int, count: int) -> tuple[int, complex]:
    """a_i and p_i."""
    return (parameter, 1 + 0j) if parameter < 2 * count else (parameter - count, 1j)


@kernel
def assemble(base: Reals, traces: Complexes, scale: float) -> Reals:
    """`base`, plus the information whose block traces are `traces`, times `scale`."""
    result, count = base.copy(), len(traces) // 2
    for i in range(3 * count):
        a, p = tangent(i, count)
        for j in range(i + 1):
            b, q = tangent(j, count)
            result[i, j] += 2 * scale * (p * q.conjugate() * traces[a, b]).real
            result[j, i] = result[i, j]
    return result


@kernel
def applied(moments: Complexes, beams: Complexes) -> Complexes:
    """(2L, 2L, N, M): every block times the beams.

    Each entry is two real dot products, taken four rows at a time: there are 4L²N, so none is left
    over. With so few beams, BLAS would spend longer packing the moments than multiplying them.
    """
    (size, count), tangents = beams.shape, len(moments)
    rows, turned = moments.reshape(-1, size).view(np.float64), np.conjugate(beams).T.copy()
    real, imag = turned.view(np.float64), (1j * turned).view(np.float64)
    product = np.empty((len(rows), count), np.complex128)
    for i in range(0, len(rows), 4):
        for m in range(count):
            a = b = c = d = e = f = g = h = 0.0
            for n in range(2 * size):
                x, y = real[m, n], imag[m, n]
                a, b = a + rows[i, n] * x, b + rows[i, n] * y
                c, d = c + rows[i + 1, n] * x, d + rows[i + 1, n] * y
                e, f = e + rows[i + 2, n] * x, f + rows[i + 2, n] * y
                g, h = g + rows[i + 3, n] * x, h + rows[i + 3, n] * y
            product[i, m], product[i + 1, m] = complex(a, b), complex(c, d)
            product[i + 2, m], product[i + 3, m] = complex(e, f), complex(g, h)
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
            block, total = products[a, b].ravel(), 0j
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
def folded(dual: Reals) -> Complexes:
    """Λ, (3L, r), as (2L, r) complex weights on the tangents."""
    count = len(dual) // 3
    weights = np.zeros((2 * count, dual.shape[1]), np.complex128)
    for i in range(len(dual)):
        a, p = tangent(i, count)
        for r in range(dual.shape[1]):
            weights[a, r] += p * dual[i, r]
    return weights


@kernel
def direction(blocks: Complexes, dual: Reals, scale: float) -> Complexes:
    """The direction matrix, scale · Σ_ij (ΛΛᵀ)_ij S_ij; or that times beams, from `applied`."""
    weights, (tangents, _, rows, columns) = folded(dual), blocks.shape
    factors = np.zeros(tangents**2, np.complex128)
    for a in range(tangents):
        for b in range(tangents):
            for r in range(weights.shape[1]):
                factors[a * tangents + b] += 2 * scale * weights[a, r] * weights[b, r].conjugate()
    return (factors @ blocks.reshape(tangents**2, -1)).reshape(rows, columns)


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
    """The lower factor, with pivots kept above rounding, and whether none had to be raised."""
    factor, sound = np.zeros(matrix.shape), True
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest / factor[j, j]
            else:
                least = 1e-15 * abs(matrix[i, i]) + 1e-200
                factor[i, i], sound = np.sqrt(max(rest, least)), sound and rest > least
    return factor, sound


@kernel
def solve(matrix: Reals, targets: Reals) -> Reals:
    """matrix⁻¹ targets, for a positive definite matrix in any units."""
    factor, result = cholesky(matrix)[0], targets.copy()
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
    """log tr(Q J⁻¹) with Q = roots rootsᵀ, and its gradient in the beams."""
    products = applied(moments, beams)
    traces = beam_traces(products, beams, np.ones(beams.shape[1]))
    dual = solve(assemble(base, traces, scale), roots)
    bound = inner(roots, dual)
    return np.log(bound), direction(products, dual, -2 * scale / bound)
