"""The dual solver, run in as few dimensions as the posterior allows."""

import numpy as np

from beamseek.design.bcrb import algebra
from beamseek.design.bcrb.dual import ascend
from beamseek.design.bcrb.problem import Problem, Relaxed
from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.fisher import applied

_SMALL = 12  # elements, up to which the whole space is as quick
_LEFT_OUT = 1e-10  # of any parameter's information: far below the solver's tolerance


def solve_dual(problem: Problem, start: Reals | None) -> Relaxed:
    """Solve from Λ = `start`, or from that of beams spread evenly."""
    base, moments, roots, rank, scale = problem
    size = moments.shape[2]
    even = algebra.isotropic(base, moments, scale * rank / size)
    dual = algebra.solve(even, roots) if start is None else start
    if size > _SMALL:
        spanning = _spanning_columns(moments, even, scale, least=rank + 1, most=3 * size // 4)
        if spanning.size:
            return _within(problem, np.linalg.qr(spanning.T)[0], dual)
    return _ascended(problem, dual)


def _ascended(problem: Problem, start: Reals) -> Relaxed:
    return Relaxed._make(
        ascend(problem.base, problem.moments, problem.roots, problem.rank, problem.scale, start)
    )


def _within(problem: Problem, basis: Complexes, start: Reals) -> Relaxed:
    """Solve in the span of an orthonormal basis, and give the answer in the whole space."""
    reduced = basis.conj().T @ applied(problem.moments, np.ascontiguousarray(basis))
    found = _ascended(problem._replace(moments=reduced), start)
    eigenvalues = np.zeros(len(basis))
    eigenvalues[: len(found.eigenvalues)] = found.eigenvalues
    return found._replace(
        beams=basis @ found.beams, vectors=basis @ found.vectors, eigenvalues=eigenvalues
    )


@kernel
def _spanning_columns(
    moments: Complexes, even: Reals, scale: float, least: int, most: int
) -> Complexes:
    """Rows that span every tangent, by pivoted Cholesky; none if that takes more than `most`.

    A narrow posterior has only a few: each target's response and its first derivatives. Each
    tangent is measured against `even`, the Fisher matrix of evenly spread beams. The rows are
    made up to `least`.
    """
    tangents = len(moments)
    size = moments.shape[2]
    rest = np.zeros(size)
    rows = np.zeros((max(most, least), size), np.complex128)
    for a in range(tangents):
        for n in range(size):
            rest[n] += scale / even[a, a] * moments[a, a, n, n].real
    for used in range(most):
        pivot = 0
        left_out = 0.0
        for n in range(size):
            left_out += rest[n]
            if rest[n] > rest[pivot]:
                pivot = n
        if left_out <= _LEFT_OUT:
            for spare in range(used, least):  # any independent directions will do
                rows[spare, spare] = 1
            return rows[: max(used, least)]
        row = rows[used]
        for a in range(tangents):
            for n in range(size):
                row[n] += scale / even[a, a] * moments[a, a, pivot, n].conjugate()
        for earlier in range(used):
            factor = rows[earlier, pivot].conjugate()
            for n in range(size):
                row[n] -= factor * rows[earlier, n]
        length = 1 / np.sqrt(rest[pivot])
        for n in range(size):
            row[n] *= length
            rest[n] = max(rest[n] - row[n].real ** 2 - row[n].imag ** 2, 0.0)
    return rows[:0]
