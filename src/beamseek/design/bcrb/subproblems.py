"""The paper's three sub-problems: from one side's beams to the other's, with a certificate."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from beamseek.beamsets.base import BeamSet
from beamseek.beamsets.hardware import hardware_of
from beamseek.design.bcrb import algebra
from beamseek.design.bcrb.dual import TOLERANCE
from beamseek.design.bcrb.problem import Problem, Relaxed
from beamseek.design.bcrb.ties import untie
from beamseek.hints import Complexes, Objective, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.fisher import Fisher, information
from beamseek.model.beams import Certificate, combiner_basis
from beamseek.model.radar import Radar

Side = Literal["receive", "exploit", "explore"]
Solver = Callable[[Problem, Reals | None], Relaxed]

_EVALUATIONS = 40  # of the bound, in each descent among limited beams
_OVERLAP_COST = 2.0  # two equal beams then cost more than any gain in the bound's logarithm


class _Design(NamedTuple):
    beams: Complexes
    bound: float


class Designer:
    """One stage's sub-problems. Each solve starts from the last one's Λ and adds a certificate."""

    def __init__(self, fisher: Fisher, roots: Reals, radar: Radar, solver: Solver) -> None:
        self.fisher = fisher
        self.roots = roots
        self.radar = radar
        self.solver = solver
        self.hardware = hardware_of(radar)
        self.certificates: list[Certificate] = []
        self._dual: Reals | None = None

    def receive(self, V: Complexes, previous: Complexes | None) -> Complexes:
        """The best W for this V (Theorem 1), and no worse than the `previous` W."""
        return self._solve("receive", self.problem("receive", V), self.hardware.rx, previous)

    def transmit(self, side: Side, W: Complexes, previous: Complexes | None) -> Complexes:
        """The best V for this W (Theorems 2 and 3), and no worse than the `previous` V."""
        problem = self.problem(side, combiner_basis(W)[0])
        return self._solve(side, problem, self.hardware.tx, previous)

    def problem(self, side: Side, other: Complexes) -> Problem:
        """`other` is V when receiving, and an orthonormal basis of W otherwise."""
        radar = self.radar
        if side == "receive":
            moments, scale = self.fisher.at_receiver(other)
            rank = radar.rx_chains
        else:
            moments, scale = self.fisher.at_transmitter(other)
            rank = radar.tx_chains if side == "explore" else 1
            scale *= radar.power / rank
        base = _invertible(self.fisher.posterior_part, moments, scale)
        return Problem(base, moments, self.roots, rank, scale)

    def _solve(
        self, side: Side, problem: Problem, allowed: BeamSet, previous: Complexes | None
    ) -> Complexes:
        relaxed = self.solver(problem, self._dual)
        self._dual = relaxed.dual
        lower = relaxed.lower
        best = _free_optimum(side, problem, relaxed, allowed)
        if allowed.limited:
            found = allowed.minimise(_objective(side, problem), best.beams, _EVALUATIONS)
            best = _scored(problem, allowed, found)
        if previous is not None:
            best = min(best, _scored(problem, allowed, previous), key=lambda design: design.bound)
        if side == "explore" and best.bound < (1 - TOLERANCE) * lower:
            # Limited beams are not exactly orthogonal, and so can pass the exploring bound.
            unconstrained = problem._replace(rank=1, scale=problem.scale * problem.rank)
            lower = self.solver(unconstrained, None).lower
        eigen_gap, multiplicity = _eigen_gap(relaxed.eigenvalues.copy(), problem.rank)
        duality_gap = max(1 - lower / best.bound, 0.0)
        self.certificates.append(
            Certificate(side, best.bound, duality_gap, eigen_gap, multiplicity)
        )
        return best.beams


def _free_optimum(side: Side, problem: Problem, relaxed: Relaxed, allowed: BeamSet) -> _Design:
    """The relaxation's solution as a beam for each chain, whatever the hardware's limits."""
    beams = relaxed.beams
    bound = relaxed.bound
    if bound - relaxed.lower > TOLERANCE * bound:
        untied = untie(problem, relaxed, allowed.chains, orthonormal=side != "exploit")
        untied_bound = _bound(problem, allowed, allowed.constraint.imposed(untied.copy())[0])
        if untied_bound < bound:
            beams = untied
            bound = untied_bound
    if not allowed.transmits:
        return _Design(beams, bound)
    if beams.shape[1] < allowed.chains:  # a DFT keeps V Vᴴ, and gives each chain equal power
        beams = beams @ np.fft.fft(np.eye(beams.shape[1], allowed.chains), norm="ortho")
    return _Design(allowed.at_full_power(beams / np.linalg.norm(beams)), bound)


def _scored(problem: Problem, allowed: BeamSet, beams: Complexes) -> _Design:
    return _Design(beams, _bound(problem, allowed, allowed.normalised(beams)))


def _bound(problem: Problem, allowed: BeamSet, normalised: Complexes) -> float:
    """tr(Q J⁻¹) for orthonormal receive beams, or for transmit beams as shares of unit power."""
    scale = problem.scale * (problem.rank if allowed.transmits else 1)
    matrix = information(problem.base, problem.moments, normalised, scale)
    return algebra.inner(problem.roots, algebra.solve(matrix, problem.roots))


def _objective(side: Side, problem: Problem) -> Objective:
    """log tr(Q J⁻¹), for a search among limited beams."""
    base, moments, roots, rank, scale = problem
    scale *= 1 if side == "receive" else rank

    def objective(beams: Complexes) -> tuple[float, Complexes]:
        value, gradient = algebra.bound_and_gradient(base, moments, roots, beams, scale)
        if side == "explore":  # limited beams cannot promise orthogonality, so overlap costs
            overlap = rank * beams.conj().T @ beams - np.eye(rank)
            value += _OVERLAP_COST * np.vdot(overlap, overlap).real
            gradient += 4 * _OVERLAP_COST * rank * beams @ overlap
        return value, gradient

    return objective


@kernel
def _invertible(base: Reals, moments: Complexes, scale: float) -> Reals:
    """J^P with a ridge at rounding level, since its angle block is zero at the first stage."""
    result = base.copy()
    most = algebra.isotropic(base, moments, scale)
    for i in range(len(base)):
        result[i, i] += 1e-14 * most[i, i] + 1e-100
    return result


@kernel
def _eigen_gap(eigenvalues: Reals, rank: int) -> tuple[float, int]:
    """The relative step after the last chosen eigenvalue, and how many tie with that one."""
    last = eigenvalues[rank - 1]
    tied = 0
    for eigenvalue in eigenvalues:
        tied += abs(eigenvalue - last) <= 1e-4 * abs(last) + 1e-12 * eigenvalues[0]
    return (last - eigenvalues[rank]) / (eigenvalues[0] + 1e-300), tied
