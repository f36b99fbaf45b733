"""Metropolis–Hastings moves that leave the posterior of the particles as it is."""

from collections.abc import Callable
from math import comb

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.inference.evidence import Evidence
from beamseek.inference.gains import gain_moments
from beamseek.inference.grid import Grid
from beamseek.inference.likelihood import local_shape, log_likelihood
from beamseek.jit import kernel

_ANYWHERE = 0.02  # the share of jumps that ignore the data, so that every move can be undone
_STRIDES = np.array([1.0, 0.6, 0.25, 0.05])  # of a Newton step


class Mover:
    """Moves for one body of evidence. Particles are (P, L) angles, NaN for an absent target."""

    def __init__(
        self, grid: Grid, counts: range, evidence: Evidence, rng: np.random.Generator
    ) -> None:
        self.grid, self.evidence, self.rng = grid, evidence, rng
        # Each count is equally likely, and is shared between the ways to fill the slots.
        most = counts[-1]
        self.log_prior = np.array(
            [-np.log(comb(most, k)) if k in counts else -np.inf for k in range(most + 1)]
        )

    def mix(self, particles: Reals) -> Reals:
        return self.slide(self.jump(particles))

    def log_likelihood(self, particles: Reals) -> Reals:
        table, tuples = self._table(particles, 0)
        return log_likelihood(self.evidence, self.evidence.seen(table[0]), tuples)

    def surprise(
        self, particles: Reals, rows: Complexes, values: Complexes
    ) -> Callable[[float], Reals]:
        """Each particle's log-likelihood of a new stage, as a function of the temperature.

        The particle predicts the stage with mean C μ and covariance C Σ Cᴴ + I/β. The singular
        values of C Σ^½ make that a short sum for any β.
        """
        (table,), tuples = self._table(particles, 0)
        mean, covariance = gain_moments(self.evidence, self.evidence.seen(table), tuples)
        new = (table @ rows.T).reshape(*particles.shape, -1).transpose(0, 2, 1)
        covariance += 1e-13 * np.einsum("pii->p", covariance)[:, None, None] * np.eye(len(mean.T))
        spread = new @ np.linalg.cholesky(covariance)
        residual = values - np.einsum("pnl,pl->pn", new, mean)
        adjoint = spread.conj().transpose(0, 2, 1)
        wide = spread.shape[1] <= spread.shape[2]
        powers, axes = np.linalg.eigh(spread @ adjoint if wide else adjoint @ spread)
        powers = np.maximum(powers, 0)
        if not wide:
            axes = spread @ axes / np.sqrt(powers + 1e-13 * powers[:, -1:] + 1e-300)[:, None]
        inside = np.abs(np.einsum("pnl,pn->pl", axes.conj(), residual)) ** 2
        outside = np.sum(np.abs(residual) ** 2, axis=1) - inside.sum(axis=1)

        def weigh(temperature: float) -> Reals:
            widened = 1 + temperature * powers
            terms = temperature * inside / widened + np.log(widened)
            return np.asarray(-temperature * outside - terms.sum(axis=1))

        return weigh

    def jump(self, particles: Reals) -> Reals:
        """Redraw one target of each particle, anywhere in the range or absent, given the others.

        The proposal is that target's exact conditional at the cells of the coarse grid.
        """
        grid, evidence, rng = self.grid, self.evidence, self.rng
        total, most = particles.shape
        each, slots = np.arange(total), rng.integers(most, size=total)
        others = particles.copy()
        others[each, slots] = np.nan
        (table,), _ = self._table(others, 0)
        basis, residual = _deflate(
            evidence.seen(table).reshape(total, most, -1), evidence.values, evidence.ridge
        )
        present = np.isfinite(others).sum(axis=1)
        absence = self.log_prior[present] - self.log_prior[present + 1]

        def gain(seen: Complexes, product: Callable[..., Complexes]) -> Reals:
            """The log-likelihood that a target adds to the others."""
            power = np.sum(np.abs(seen) ** 2, axis=-1)
            left = np.maximum(power - _energy(product(basis, seen)), 0) + evidence.ridge
            match = _energy(product(residual[:, None], seen))
            return np.asarray(match / left - np.log(left / evidence.ridge))

        def everywhere(vectors: Complexes, seen: Complexes) -> Complexes:
            flat = vectors.reshape(-1, vectors.shape[-1]).conj() @ seen.T
            return flat.reshape(total, -1, len(seen))

        def own(vectors: Complexes, seen: Complexes) -> Complexes:
            return np.asarray(vectors.conj() @ seen.transpose(0, 2, 1))

        cells = len(grid.angles)
        scores = gain(evidence.seen(grid.table[0]), everywhere) - np.log(cells)
        scores = np.column_stack([scores, absence])
        chances = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -60))
        chances *= (1 - _ANYWHERE) / chances.sum(axis=1, keepdims=True)
        chances += _ANYWHERE / (cells + 1)
        drawn = (chances.cumsum(axis=1)[:, :-1] < rng.random((total, 1))).sum(axis=1)
        new = grid.range_rad[0] + grid.width * (drawn + rng.random(total))
        both = np.column_stack([particles[each, slots], np.where(drawn < cells, new, np.nan)])

        absent = np.isnan(both)
        cell = np.minimum((np.nan_to_num(both - grid.range_rad[0]) / grid.width), cells - 1)
        seen = evidence.seen(self._table(both, 0)[0][0]).reshape(total, 2, -1)
        target = np.where(absent, absence[:, None], gain(seen, own) - np.log(cells))
        proposal = chances[each[:, None], np.where(absent, cells, cell).astype(int)]
        old, new = (target - np.log(proposal)).T
        others[each, slots] = np.where(self._accept(new - old), both[:, 1], both[:, 0])
        return others

    def slide(self, particles: Reals) -> Reals:
        """Move all targets together along the local Gaussian: a damped, noisy Newton step."""
        stride = self.rng.choice(_STRIDES, (len(particles), 1))
        spread = np.sqrt(stride * (2 - stride))
        present = np.isfinite(particles)

        def proposal(at: Reals) -> tuple[Reals, Reals, Reals]:
            shape = local_shape(self.evidence, *self._table(at, 1))
            step, root = _newton_steps(shape.gradient, shape.information, self.grid.width**-2)
            return shape.value, at + stride * step, root

        def log_density(to: Reals, centre: Reals, root: Reals) -> Reals:
            white = np.einsum("pji,pj->pi", root, np.where(present, to - centre, 0) / spread)
            return np.asarray((np.log(np.einsum("pii->pi", root)) - white**2 / 2).sum(axis=1))

        value, centre, root = proposal(particles)
        noise = self.rng.standard_normal((*particles.shape, 1))
        moved = centre + spread * np.linalg.solve(root.transpose(0, 2, 1), noise)[..., 0]
        low, high = self.grid.range_rad
        inside = ~((moved < low) | (moved > high)).any(axis=1)
        moved = np.where(inside[:, None], moved, particles)
        new_value, new_centre, new_root = proposal(moved)
        back = log_density(particles, new_centre, new_root) - log_density(moved, centre, root)
        return np.where(self._accept(new_value - value + back)[:, None], moved, particles)

    def misfit(self, particles: Reals) -> float:
        """How far the best particle's residual energy exceeds the noise's, in its deviations."""
        evidence = self.evidence
        best = particles[[self.log_likelihood(particles).argmax()]]
        (table,), tuples = self._table(best, 0)
        seen = evidence.seen(table)
        fitted = gain_moments(evidence, seen, tuples)[0][0] @ seen
        residual = evidence.values - fitted
        return float((np.vdot(residual, residual).real - len(residual)) / np.sqrt(len(residual)))

    def _table(self, particles: Reals, order: int) -> tuple[Complexes, Integers]:
        """The virtual array at every angle, and zero for an absent target."""
        angles = particles.ravel()
        absent = np.isnan(angles)
        table = self.grid.virtual.table(np.where(absent, self.grid.angles[0], angles), order)
        table[:, absent] = 0
        return table, np.arange(len(angles), dtype=np.int32).reshape(particles.shape)

    def _accept(self, log_ratio: Reals) -> Reals:
        return np.asarray(log_ratio > -self.rng.standard_exponential(len(log_ratio)))


@kernel
def _energy(products: Complexes) -> Reals:
    """Σ |products|² over the middle axis."""
    total, terms, width = products.shape
    result = np.zeros((total, width))
    for p in range(total):
        for i in range(terms):
            for k in range(width):
                result[p, k] += products[p, i, k].real ** 2 + products[p, i, k].imag ** 2
    return result


@kernel
def _deflate(seen: Complexes, values: Complexes, ridge: float) -> tuple[Complexes, Complexes]:
    """For each particle's (L, n) responses: B with Bᵀ B̄ = C Σ Cᴴ, and the residual y − C μ."""
    total, size, length = seen.shape
    basis, residual = seen.copy(), np.empty((total, length), np.complex128)
    for p in range(total):
        for n in range(length):
            residual[p, n] = values[n]
        for i in range(size):
            pivot, match = ridge, 0j
            for n in range(length):
                pivot += seen[p, i, n].real ** 2 + seen[p, i, n].imag ** 2
            for j in range(i):
                overlap = 0j
                for n in range(length):
                    overlap += basis[p, j, n].conjugate() * seen[p, i, n]
                pivot -= overlap.real**2 + overlap.imag**2
                for n in range(length):
                    basis[p, i, n] -= overlap * basis[p, j, n]
            scale = 1 / np.sqrt(max(pivot, ridge))
            for n in range(length):
                basis[p, i, n] *= scale
                match += basis[p, i, n].conjugate() * values[n]
            for n in range(length):
                residual[p, n] -= match * basis[p, i, n]
    return basis, residual


def _newton_steps(gradient: Reals, information: Reals, least: float) -> tuple[Reals, Reals]:
    """H⁻¹ g and the Cholesky factor of H, where H is the information with a floor."""
    floor = least + 1e-9 * np.abs(information).max(axis=(1, 2), keepdims=True)
    curvature = information + floor * np.eye(gradient.shape[1])
    try:
        root = np.linalg.cholesky(curvature)
    except np.linalg.LinAlgError:  # rounding, where two targets coincide
        floor = floor - np.minimum(np.linalg.eigvalsh(curvature)[:, :1, None], 0) * 2
        curvature = information + floor * np.eye(gradient.shape[1])
        root = np.linalg.cholesky(curvature)
    return np.linalg.solve(curvature, gradient[..., None])[..., 0], root
