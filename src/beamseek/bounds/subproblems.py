"""The paper's three sub-problems: from one side's beams to the other's, with a certificate."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from beamseek.bounds import algebra
from beamseek.bounds.dual import TOLERANCE
from beamseek.bounds.fisher import Fisher
from beamseek.bounds.problem import Problem, Relaxed
from beamseek.bounds.ties import untie
from beamseek.hints import Complexes, Reals
from beamseek.jit import kernel
from beamseek.model.beams import Certificate, combiner_basis
from beamseek.model.radar import Radar
from beamseek.search.constraints import feasible
from beamseek.search.descent import Search

Side = Literal["receive", "exploit", "explore"]
Solver = Callable[[Problem, Reals | None], Relaxed]


class Designer:
    """One stage's sub-problems. Each solve starts from the last one's Λ and adds a certificate."""

    def __init__(self, fisher: Fisher, roots: Reals, radar: Radar, solver: Solver) -> None:
        self.fisher, self.roots, self.radar, self.solver = fisher, roots, radar, solver
        self.certificates: list[Certificate] = []
        self._dual: Reals | None = None

    def receive(self, V: Complexes, previous: Complexes | None) -> Complexes:
        """The best W for this V, and no worse than the `previous` W."""
        W = self._solve("receive", self.problem("receive", V), self.radar.rx_chains, previous)
        return W * np.sqrt(self.radar.rx_chains) if self.radar.phase_only else W

    def transmit(self, side: Side, W: Complexes, previous: Complexes | None) -> Complexes:
        """The best V for this W, and no worse than the `previous` V."""
        problem = self.problem(side, combiner_basis(W)[0])
        V = self._solve(side, problem, self.radar.tx_chains, previous)
        return V * float(np.sqrt(self.radar.power) / np.linalg.norm(V))

    def problem(self, side: Side, other: Complexes) -> Problem:
        """`other` is V when receiving, and an orthonormal basis of W otherwise."""
        radar = self.radar
        if side == "receive":
            (moments, scale), rank = self.fisher.at_receiver(other), radar.rx_chains
        else:
            moments, scale = self.fisher.at_transmitter(other)
            rank = radar.tx_chains if side == "explore" else 1
            scale *= radar.power / rank
        base = _invertible(self.fisher.posterior_part, moments, scale)
        return Problem(base, moments, self.roots, rank, scale)

    def _solve(
        self, side: Side, problem: Problem, chains: int, previous: Complexes | None
    ) -> Complexes:
        relaxed = self.solver(problem, self._dual)
        self._dual, lower = relaxed.dual, relaxed.lower
        beams, bound = relaxed.beams, relaxed.bound
        if bound - lower > TOLERANCE * bound:
            untied = untie(problem, relaxed, chains, side != "exploit")
            beams, bound = _better(side, problem, (beams, bound), untied)
        if beams.shape[1] < chains:  # mixing by a DFT keeps V Vᴴ, and gives each chain equal power
            beams = beams @ np.fft.fft(np.eye(beams.shape[1], chains), norm="ortho")
        if self.radar.phase_only:
            beams = _under_limit(side, problem, beams, self.radar.phase_bits)
            bound = _bound(side, problem, beams)
        if previous is not None:
            beams, bound = _better(side, problem, (beams, bound), previous)
        if side == "explore" and bound < (1 - TOLERANCE) * lower:
            # Phase shifters are not exactly orthogonal, and so can pass the exploring bound.
            unconstrained = problem._replace(rank=1, scale=problem.scale * problem.rank)
            lower = self.solver(unconstrained, None).lower
        gaps = _eigen_gap(relaxed.strengths.copy(), problem.rank)
        self.certificates.append(Certificate(side, bound, max(1 - lower / bound, 0.0), *gaps))
        return beams / np.linalg.norm(beams) if self.radar.phase_only else beams


def _bound(side: Side, problem: Problem, beams: Complexes) -> float:
    """tr(Q J⁻¹) for the span of receive beams, or for transmit beams at full power."""
    base, moments, roots, rank, scale = problem
    receiving = side == "receive"
    beams = feasible(beams.copy(), receiving)[0]
    matrix = algebra.information(base, moments, beams, scale if receiving else scale * rank)
    return algebra.inner(roots, algebra.solve(matrix, roots))


def _better(
    side: Side, problem: Problem, holder: tuple[Complexes, float], rival: Complexes
) -> tuple[Complexes, float]:
    bound = _bound(side, problem, rival)
    return (rival, bound) if bound < holder[1] else holder


def _under_limit(side: Side, problem: Problem, free: Complexes, bits: int | None) -> Complexes:
    """Phasors that minimise the bound, from the `free` design."""
    base, moments, roots, rank, scale = problem
    scale *= 1 if side == "receive" else rank

    def objective(beams: Complexes) -> tuple[float, Complexes]:
        value, gradient = algebra.bound_and_gradient(base, moments, roots, beams, scale)
        if side == "explore":  # phases alone cannot promise orthogonality, so overlap costs
            overlap = rank * beams.conj().T @ beams - np.eye(rank)
            value += 2 * np.vdot(overlap, overlap).real
            gradient += 8 * rank * beams @ overlap
        return value, gradient

    return Search(objective, side == "receive", 40).limited(free, bits)


@kernel
def _invertible(base: Reals, moments: Complexes, scale: float) -> Reals:
    """J^P with a ridge at rounding level, since its angle block is zero at the first stage."""
    result, most = base.copy(), algebra.isotropic(base, moments, scale)
    for i in range(len(base)):
        result[i, i] += 1e-14 * most[i, i] + 1e-100
    return result


@kernel
def _eigen_gap(strengths: Reals, rank: int) -> tuple[float, int]:
    """The relative step after the last chosen eigenvalue, and how many tie with that one."""
    last, tied = strengths[rank - 1], 0
    for strength in strengths:
        tied += abs(strength - last) <= 1e-4 * abs(last) + 1e-12 * strengths[0]
    return (last - strengths[rank]) / (strengths[0] + 1e-300), tied
