"""The paper's route: the semidefinite relaxation (Section III-B), through CVXPY."""

import threading
import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from beamseek.design.bcrb import algebra
from beamseek.design.bcrb.problem import Problem, Relaxed
from beamseek.errors import import_extra
from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.fisher import information, tangent

_INTERIOR_POINT = 12  # elements, past which Clarabel takes many seconds and SCS is used


def require_cvxpy() -> Any:
    return import_extra("cvxpy", "sdr", "solver 'sdr'")


class Program:
    """The relaxation for one shape of problem, compiled once.

    Minimise tr(T) with [[J(R), Q^½], [Q^½ᵀ, T]] ⪰ 0, 0 ⪯ R ⪯ I and tr R = rank.
    """

    def __init__(self, size: int, parameters: int, columns: int, rank: int) -> None:
        cp = require_cvxpy()
        self.base = cp.Parameter((parameters, parameters))
        self.roots = cp.Parameter((parameters, columns))
        self.real, self.imag = (cp.Parameter((parameters**2, size**2)) for _ in range(2))
        self.R = cp.Variable((size, size), hermitian=True)
        slack = cp.Variable((columns, columns), symmetric=True)
        data = self.real @ cp.vec(cp.real(self.R), "C") + self.imag @ cp.vec(cp.imag(self.R), "C")
        J = self.base + cp.reshape(data, (parameters, parameters), "C")
        constraints = [
            cp.bmat([[J, self.roots], [self.roots.T, slack]]) >> 0,
            self.R >> 0,
            cp.real(cp.trace(self.R)) == rank,
        ]
        if rank > 1:  # the trace already implies it otherwise
            constraints.append(np.eye(size) - self.R >> 0)
        self.program = cp.Problem(cp.Minimize(cp.trace(slack)), constraints)

    def load(self, problem: Problem) -> None:
        """Set the data, scaled so that evenly spread beams give a unit diagonal and bound."""
        base, moments, roots, rank, scale = problem
        even = algebra.isotropic(base, moments, scale * rank / moments.shape[2])
        units = even.diagonal() ** -0.5
        pairs = [tangent(i, len(moments), len(base)) for i in range(len(base))]
        tangents = [a for a, _ in pairs]
        phases = units * [p for _, p in pairs]
        S = moments[np.ix_(tangents, tangents)] * np.outer(phases, phases.conj())[..., None, None]
        S = scale * (S + S.transpose(1, 0, 2, 3)).reshape(len(base) ** 2, -1)
        self.real.value = S.real
        self.imag.value = S.imag
        self.base.value = base * np.outer(units, units)
        self.roots.value = (
            units[:, None] * roots / algebra.inner(roots, algebra.solve(even, roots)) ** 0.5
        )

    def solve(self, solver: str, warm_start: bool = False, **settings: float) -> Complexes:
        with warnings.catch_warnings():  # the certificate says how accurate the answer is
            warnings.simplefilter("ignore", UserWarning)
            self.program.solve(solver=solver, warm_start=warm_start, **settings)
        if self.R.value is None:
            raise require_cvxpy().SolverError(f"{solver} ended with status {self.program.status}")
        return np.asarray(self.R.value)


@lru_cache(maxsize=16)
def _compiled(thread: int, size: int, parameters: int, columns: int, rank: int) -> Program:
    """A program holds its data, so threads cannot share one."""
    return Program(size, parameters, columns, rank)


def solve_relaxation(problem: Problem, start: Reals | None = None) -> Relaxed:
    """Solve for R, recover Λ = J(R)⁻¹ Q^½, and take the beams from the direction matrix.

    This is the route that the paper takes in Section III-C. It has no use for a `start`.
    """
    base, moments, roots, rank, scale = problem
    program = _compiled(threading.get_ident(), moments.shape[2], len(base), roots.shape[1], rank)
    program.load(problem)
    occupancies, vectors = np.linalg.eigh(_solved(program))
    occupancies = np.clip(occupancies[::-1], 0, 1)
    vectors = vectors[:, ::-1].copy()
    relaxed = vectors * np.sqrt(occupancies)
    dual = algebra.solve(information(base, moments, relaxed, scale), roots)

    eigenvalues, directions = np.linalg.eigh(algebra.direction(moments, dual, scale))
    eigenvalues = eigenvalues[::-1]
    beams = directions[:, ::-1][:, :rank].copy()
    lower = algebra.inner(roots, dual) ** 2 / (
        algebra.quadratic(base, dual) + eigenvalues[:rank].sum()
    )
    bound = float(np.exp(algebra.bound_and_gradient(base, moments, roots, beams, scale)[0]))
    return Relaxed(
        lower=float(lower),
        bound=bound,
        beams=beams,
        eigenvalues=eigenvalues,
        vectors=vectors,
        occupancies=occupancies,
        dual=dual,
    )


def _solved(program: Program) -> Complexes:
    if program.R.shape[0] <= _INTERIOR_POINT:
        try:
            return program.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        except require_cvxpy().SolverError:
            pass  # SCS is slower to this accuracy, but does not give up
    return program.solve("SCS", eps_abs=1e-8, eps_rel=1e-8, max_iters=20_000)
