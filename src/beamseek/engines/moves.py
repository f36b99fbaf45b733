"""Metropolis–Hastings moves that leave a tempered posterior of the particles as it is."""

from typing import NamedTuple

import numpy as np

from beamseek.engines.particles import Particles, Tempered
from beamseek.hints import Integers, Reals

_ANYWHERE = 0.02  # the share of proposals that ignore the data, so that every move can be undone
_BLIND_PROPOSALS = 4  # in place of one, where the likelihood has no conditional to guide them
_STRIDES = np.array([1.0, 0.6, 0.25, 0.05])  # of a Newton step
# A target splits by up to this many cells, and at any scale down to this many e-folds below.
_LONGEST_SPLIT = 2.0
_SPLIT_SCALES = 14.0
_PEAK_STEPS = 3
_LEVEL_STEPS = np.array([1.0, 0.3, 0.1, 0.03])  # in deviations of a level's prior
# For a Gaussian of d unknowns the best share is 1.7 / √d. A curved ridge needs less.
_JOINT_MOVES = 8
_JOINT_SHARES = np.array([1.7, 0.8, 0.3, 0.1])


class Chain(NamedTuple):
    """Particles, with their log densities under the target."""

    particles: Particles
    densities: Reals


class Mover(NamedTuple):
    target: Tempered
    rng: np.random.Generator

    def mix(self, chain: Chain) -> Chain:
        chain = self.independence_move(chain)
        counts = self.target.grid.prior.counts
        if len(counts) > 1 and counts[-1] > 1:
            chain = self.split_or_merge_move(chain)
        for along in np.eye(self.target.grid.space.axes):
            chain = self.newton_move(chain.particles, along)
        for level in range(chain.particles.levels.shape[2]):
            chain = self.level_move(chain, level)
        if chain.particles.levels.size or self.target.grid.space.axes > 1:
            for _ in range(_JOINT_MOVES):
                chain = self.joint_move(chain)
        return chain

    def independence_move(self, chain: Chain) -> Chain:
        """Redraw one target of each particle, anywhere in the range or absent, given the others.

        The proposal is near that target's conditional at the cells of the coarse grid.
        """
        grid = self.target.grid
        rng = self.rng
        total, most, axes = chain.particles.scenes.shape
        each = np.arange(total)
        cells = len(grid.directions)
        slots: Integers = rng.integers(most, size=(total,))
        others = chain.particles.scenes.copy()
        others[each, slots] = np.nan
        chances, guided = self._chances(chain.particles._replace(scenes=others))
        below = chances.cumsum(axis=1)[:, :-1]
        own = self.target.factors[0][1].own_levels
        log_volumes = np.append(np.log(grid.widths / (grid.space.high - grid.space.low)).sum(1), 0)

        def log_proposal(at: Particles) -> Reals:
            places = at.scenes[each, slots]
            cell = np.where(np.isnan(places[:, 0]), cells, grid.cell_of(places))
            return np.asarray(np.log(chances[each, cell]) - log_volumes[cell])

        for _ in range(1 if guided else _BLIND_PROPOSALS):
            drawn = (below < rng.random((total, 1), np.float32)).sum(axis=1)
            cell = np.minimum(drawn, cells - 1)
            places = grid.directions[cell] + grid.widths[cell] * (rng.random((total, axes)) - 0.5)
            others[each, slots] = np.where(drawn[:, None] < cells, places, np.nan)
            levels = chain.particles.levels.copy()
            renewed = each[rng.random(total) < 0.5]  # a target elsewhere may need another level
            levels[renewed, slots[renewed], :own] = rng.standard_normal((len(renewed), own))
            new = Particles(others, levels)
            back = log_proposal(chain.particles) - log_proposal(new)
            chain = self._decided(chain, Chain(new, self.target.log_density(new)), back)
        return chain

    def _chances(self, others: Particles) -> tuple[Reals, bool]:
        """(P, cells + 1): of each cell and of absence; and whether the data have guided them."""
        grid = self.target.grid
        batch = self.target.batch(others, 0)
        scores = np.zeros((len(others.scenes), len(grid.directions) + 1), np.float32)
        guided = False
        for power, likelihood in self.target.factors:
            if (added := likelihood.conditional(batch, grid.table[0])) is not None:
                scores[:, :-1] += np.float32(power) * added
                guided = True
        present = np.isfinite(others.scenes[..., 0]).sum(axis=1)
        counts = self.target.log_counts(others.scenes.shape[1])
        scores[:, :-1] += grid.log_masses.astype(np.float32)
        scores[:, -1] = counts[present] - counts[present + 1]
        scores -= scores.max(axis=1, keepdims=True)
        chances = np.exp(np.maximum(scores, -60, out=scores), out=scores)
        chances *= (1 - _ANYWHERE) / chances.sum(axis=1, keepdims=True)
        chances += _ANYWHERE / chances.shape[1]
        return chances, guided

    def split_or_merge_move(self, chain: Chain) -> Chain:
        """Make two targets of one, or one of two: a reversible jump (Green, Biometrika 82, 1995).

        Two targets on either side of a sharp peak fit it well, but neither does alone. No move of
        one target could then bring the count down.
        """
        space = self.target.grid.space
        rng = self.rng
        scenes = chain.particles.scenes
        total, most, axes = scenes.shape
        each = np.arange(len(scenes))
        kept: Integers = rng.integers(most, size=(total,))
        spare = (kept + rng.integers(1, most, size=total)) % most
        merging = np.isfinite(scenes[each, spare, :1])
        longest = _LONGEST_SPLIT * self.target.grid.steps
        sizes = longest * np.exp(-_SPLIT_SCALES * rng.random((2, total, axes)))
        drawn = scenes[each, kept] + sizes * rng.choice((-1, 1), sizes.shape)
        pair = np.where(merging, [scenes[each, kept], scenes[each, spare]], drawn)

        single = scenes.copy()
        single[each, kept] = pair[0]
        single[each, spare] = np.nan
        peak, deviation = self._peak(chain.particles._replace(scenes=single), kept)
        one = np.where(
            merging, peak + deviation * rng.standard_normal(peak.shape), scenes[each, kept]
        )
        white = space.difference(one, peak) / deviation
        apart = np.abs(space.difference(pair, one))
        possible = (apart < longest) & (apart > longest * np.exp(-_SPLIT_SCALES))
        log_merge = np.sum(-(white**2) / 2 - np.log(np.sqrt(2 * np.pi) * deviation), axis=1)
        log_split = -np.sum(np.log(2 * _SPLIT_SCALES * np.where(possible, apart, 1)), axis=(0, 2))
        log_split += np.log(space.high - space.low).sum()  # densities are against a uniform prior

        single[each, kept], single[each, spare] = np.where(merging, [one, np.nan * one], pair)
        inside = ~((single < space.ends[0]) | (single > space.ends[1])).any(axis=(1, 2))
        back = np.where(merging[:, 0], log_split - log_merge, log_merge - log_split)
        back = np.where(inside & possible.all(axis=(0, 2)), back, -np.inf)
        new = chain.particles._replace(scenes=space.inside(single))
        return self._decided(chain, Chain(new, self.target.log_density(new)), back)

    def _peak(self, particles: Particles, slots: Integers) -> tuple[Reals, Reals]:
        """(P, axes) each: where one target of each particle climbs to, and its deviation there."""
        grid = self.target.grid
        each = np.arange(len(slots))
        scenes = particles.scenes
        deviations = np.empty((len(slots), grid.space.axes))
        for _ in range(_PEAK_STEPS):
            for axis, along in enumerate(np.eye(grid.space.axes)):
                scenes = grid.space.inside(scenes)
                shape = self.target.shape(particles._replace(scenes=scenes), along)
                curvature = np.abs(shape.information[each, slots, slots]) + grid.steps[axis] ** -2
                scenes[each, slots, axis] += shape.gradient[each, slots] / curvature
                deviations[:, axis] = curvature**-0.5
        return scenes[each, slots], deviations

    def newton_move(self, particles: Particles, along: Reals) -> Chain:
        """Move all targets together along the local Gaussian: a damped, noisy Newton step."""
        space = self.target.grid.space
        axis = int(along.argmax())
        stride = self.rng.choice(_STRIDES, (len(particles.scenes), 1))
        spread = np.sqrt(stride * (2 - stride))
        present = np.isfinite(particles.scenes[..., 0])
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
        return self._decided(
            Chain(particles, value), Chain(moved, new_value), np.where(inside, back, -np.inf)
        )

    def level_move(self, chain: Chain, level: int) -> Chain:
        """A Crank–Nicolson step of one level, which keeps its normal prior."""
        rng = self.rng
        levels = chain.particles.levels.copy()
        total, most, _ = levels.shape
        steps = rng.choice(_LEVEL_STEPS, (len(levels), 1))
        if level < self.target.factors[0][1].own_levels:  # of about one target, or of all at once
            moving = (rng.random((total, most)) < 1 / most) | (rng.random((total, 1)) < 0.3)
            levels[..., level] = wandered(levels[..., level], steps * moving, rng)
        else:
            levels[..., level] = wandered(levels[:, :1, level], steps, rng)
        new = chain.particles._replace(levels=levels)
        return self._decided(chain, Chain(new, self.target.log_density(new)), 0.0)

    def joint_move(self, chain: Chain) -> Chain:
        """Add a share of the difference between two other particles, in all their unknowns.

        This is differential evolution (ter Braak, Statistics and Computing 16, 2006). It follows a
        ridge along which angles and levels trade off, where a move of either alone cannot.
        """
        space = self.target.grid.space
        rng = self.rng
        scenes, levels = chain.particles
        own = self.target.factors[0][1].own_levels
        total = len(scenes)
        order = np.argsort(scenes[..., 0], axis=1)  # targets are matched by their rank in azimuth
        first, second = rng.integers(total, size=(2, total, 1))
        ranks = np.argsort(order, axis=1)
        one = (first, order[first, ranks])
        other = (second, order[second, ranks])
        unknowns = scenes[0].size + levels[0].size
        share = rng.choice(_JOINT_SHARES, (total, 1, 1)) / np.sqrt(unknowns)

        moved = scenes + share * np.nan_to_num(space.difference(scenes[one], scenes[other]))
        inside = ~((moved < space.ends[0]) | (moved > space.ends[1])).any(axis=(1, 2))
        new = Particles(space.inside(moved), levels + share * (levels[one] - levels[other]))
        in_order = np.all(np.argsort(new.scenes[..., 0], axis=1) == order, axis=1)
        fall = (new.levels**2 - levels**2) / 2  # of the levels' log prior
        fall = fall[..., :own].sum(axis=(1, 2)) + fall[:, 0, own:].sum(axis=1)
        back = np.where(inside & in_order, -fall, -np.inf)
        return self._decided(chain, Chain(new, self.target.log_density(new)), back)

    def _decided(self, old: Chain, new: Chain, back: Reals | float) -> Chain:
        """`back` is the log of the chance to propose the way back, over that of the way there."""
        log_ratio = new.densities - old.densities + back
        accepted = log_ratio > -self.rng.standard_exponential(len(log_ratio))
        densities = np.where(accepted, new.densities, old.densities)
        return Chain(old.particles.where(accepted, new.particles), densities)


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
