"""Metropolis–Hastings moves that leave a tempered posterior of the particles as it is."""

from typing import NamedTuple

import numpy as np

from beamseek.engines.particles import Particles, Tempered
from beamseek.hints import Reals

_ANYWHERE = 0.02  # the share of proposals that ignore the data, so that every move can be undone
_BLIND_PROPOSALS = 4  # in place of one, where the likelihood has no conditional to guide them
_STRIDES = np.array([1.0, 0.6, 0.25, 0.05])  # of a Newton step
_LEVEL_STEPS = np.array([1.0, 0.3, 0.1, 0.03])  # in deviations of a level's prior


class Mover(NamedTuple):
    target: Tempered
    rng: np.random.Generator

    def mix(self, particles: Particles) -> Particles:
        particles = self.independence_move(particles)
        for along in np.eye(self.target.grid.space.axes):
            particles = self.newton_move(particles, along)
        return self.level_move(particles) if particles.levels.size else particles

    def independence_move(self, particles: Particles) -> Particles:
        """Redraw one target of each particle, anywhere in the range or absent, given the others.

        The proposal is near that target's conditional at the cells of the coarse grid.
        """
        grid, rng, (total, most, axes) = self.target.grid, self.rng, particles.scenes.shape
        each, slots, cells = np.arange(total), rng.integers(most, size=total), len(grid.directions)
        others = particles.scenes.copy()
        others[each, slots] = np.nan
        batch = self.target.batch(particles._replace(scenes=others), 0)
        scores, guided = np.zeros((total, cells + 1), np.float32), False
        for power, likelihood in self.target.factors:
            if (added := likelihood.conditional(batch, grid.table[0])) is not None:
                scores[:, :-1] += np.float32(power) * added
                guided = True
        present, counts = np.isfinite(others[..., 0]).sum(axis=1), self.target.log_counts(most)
        scores[:, :-1] += grid.log_masses.astype(np.float32)
        scores[:, -1] = counts[present] - counts[present + 1]
        scores -= scores.max(axis=1, keepdims=True)
        chances = np.exp(np.maximum(scores, -60, out=scores), out=scores)
        chances *= (1 - _ANYWHERE) / chances.sum(axis=1, keepdims=True)
        chances += _ANYWHERE / (cells + 1)
        below = chances.cumsum(axis=1)[:, :-1]
        log_volumes = np.append(np.log(grid.widths / (grid.space.high - grid.space.low)).sum(1), 0)

        def log_weight(at: Particles) -> Reals:
            places = at.scenes[each, slots]
            cell = np.where(np.isnan(places[:, 0]), cells, grid.cell_of(places))
            return np.asarray(
                self.target.log_density(at) - np.log(chances[each, cell]) + log_volumes[cell]
            )

        weight, own = log_weight(particles), self.target.factors[0][1].own_levels
        for _ in range(1 if guided else _BLIND_PROPOSALS):
            drawn = (below < rng.random((total, 1), np.float32)).sum(axis=1)
            cell = np.minimum(drawn, cells - 1)
            places = grid.directions[cell] + grid.widths[cell] * (rng.random((total, axes)) - 0.5)
            others[each, slots] = np.where(drawn[:, None] < cells, places, np.nan)
            levels = particles.levels.copy()
            renewed = rng.random(total) < 0.5  # a target elsewhere may need another level
            levels[each[renewed], slots[renewed], :own] = rng.standard_normal((renewed.sum(), own))
            proposed = Particles(others, levels)
            new_weight = log_weight(proposed)
            accepted = self._accept(new_weight - weight)
            particles, weight = (
                particles.where(accepted, proposed),
                np.where(accepted, new_weight, weight),
            )
        return particles

    def newton_move(self, particles: Particles, along: Reals) -> Particles:
        """Move all targets together along the local Gaussian: a damped, noisy Newton step."""
        space, axis = self.target.grid.space, int(along.argmax())
        stride = self.rng.choice(_STRIDES, (len(particles.scenes), 1))
        spread, present = np.sqrt(stride * (2 - stride)), np.isfinite(particles.scenes[..., 0])
        narrowest = self.target.grid.widths[:, axis].min()

        def proposal(at: Particles) -> tuple[Reals, Reals, Reals]:
            shape = self.target.shape(at, along)
            least = np.where(stride > 0.1, self.target.grid.steps[axis], narrowest)[..., None] ** -2
            step, root = _newton_steps(shape.gradient, shape.information, least)
            return shape.value + self.target.log_prior(at.scenes), stride * step, root

        def log_chance(of: Reals, mean: Reals, root: Reals) -> Reals:
            white = np.einsum("pji,pj->pi", root, np.where(present, of - mean, 0) / spread)
            return np.asarray((np.log(np.einsum("pii->pi", root)) - white**2 / 2).sum(axis=1))

        value, mean, root = proposal(particles)
        noise = self.rng.standard_normal((*present.shape, 1))
        step = mean + spread * np.linalg.solve(root.transpose(0, 2, 1), noise)[..., 0]
        scenes = particles.scenes + step[..., None] * along
        inside = ~((scenes < space.ends[0]) | (scenes > space.ends[1])).any(axis=(1, 2))
        moved = particles._replace(scenes=space.inside(scenes))
        new_value, new_mean, new_root = proposal(moved)
        back = log_chance(-step, new_mean, new_root) - log_chance(step, mean, root)
        return particles.where(self._accept(new_value - value + back) & inside, moved)

    def level_move(self, particles: Particles) -> Particles:
        """Crank–Nicolson steps, which keep the levels' normal prior, of one level at a time."""
        rng, value = self.rng, self.target.log_density(particles)
        total, most, count = particles.levels.shape
        for level in range(count):
            moving = (rng.random((total, most)) < 1 / most) | (rng.random((total, 1)) < 0.3)
            steps, levels = rng.choice(_LEVEL_STEPS, (total, 1)), particles.levels.copy()
            if level < self.target.factors[0][1].own_levels:
                levels[..., level] = wandered(levels[..., level], steps * moving, rng)
            else:
                levels[..., level] = wandered(levels[:, :1, level], steps, rng)
            proposed = particles._replace(levels=levels)
            new_value = self.target.log_density(proposed)
            accepted = self._accept(new_value - value)
            particles, value = (
                particles.where(accepted, proposed),
                np.where(accepted, new_value, value),
            )
        return particles

    def _accept(self, log_ratio: Reals) -> Reals:
        return np.asarray(log_ratio > -self.rng.standard_exponential(len(log_ratio)))


def wandered(normals: Reals, steps: Reals, rng: np.random.Generator) -> Reals:
    """Standard normals that have moved by about `steps` ≤ 1, and are standard normals still."""
    return np.asarray(np.sqrt(1 - steps**2) * normals + steps * rng.standard_normal(normals.shape))


def _newton_steps(gradient: Reals, information: Reals, least: Reals) -> tuple[Reals, Reals]:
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
