"""The dual solver, run in as few dimensions as the posterior allows."""

import numpy as np

from beamseek.bounds import algebra
from beamseek.bounds.dual import ascend
from beamseek.bounds.problem import Problem, Relaxed
from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel

_SMALL = 12  # elements, up to which the whole space is as quick
_LEFT_OUT = 1e-10  # of the information in any parameter


def solve_dual(problem: Problem, start: Reals | None) -> Relaxed:
    """Solve from Λ = `start`, or from that of beams spread evenly."""
    base, moments, roots, rank, scale = problem
    size = moments.shape[2]
    even = algebra.isotropic(base, moments, scale * rank / size)
    dual = algebra.solve(even, roots) if start is None else start
    if size > _SMALL:
        spanning = _spanning_columns(moments, even, scale, rank + 1, 3 * size // 4)
        if spanning.size:
            return _within(problem, np.linalg.qr(spanning.T)[0], dual)
    return Relaxed(*ascend(*problem, dual))


def _within(problem: Problem, basis: Complexes, dual: Reals) -> Relaxed:
    reduced = basis.conj().T @ algebra.applied(problem.moments, np.ascontiguousarray(basis))
    found = Relaxed(*ascend(*problem._replace(moments=reduced), dual))
    strengths = np.zeros(len(basis))
    strengths[: len(found.strengths)] = found.strengths
    return found._replace(
        beams=basis @ found.beams, vectors=basis @ found.vectors, strengths=strengths
    )


@kernel
def _spanning_columns(
    moments: Complexes, even: Reals, scale: float, least: int, most: int
) -> Complexes:
    """Rows that span every tangent, by pivoted Cholesky; none if that takes more than `most`.

    A narrow posterior has only a few: each target's response and its first derivatives.
    """
    tangents, size = len(moments), moments.shape[2]
    rest, rows = np.zeros(size), np.zeros((max(most, least), size), np.complex128)
    for a in range(tangents):
        for n in range(size):
            rest[n] += scale / even[a, a] * moments[a, a, n, n].real
    for used in range(most):
        if rest.sum() <= _LEFT_OUT:
            for spare in range(used, least):  # any independent directions will do
                rows[spare, spare] = 1
            return rows[: max(used, least)]
        pivot = rest.argmax()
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
