"""Moves of the particles that leave their tempered posterior as it is.

Each move is a Metropolis–Hastings step: it proposes new particles, and accepts each by the ratio
of the densities and of the chances to propose the way back and the way there.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from beamseek.engines.particles import Particles, Scored, Tempered
from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.base import Candidates, LocalQuadratic
from beamseek.numerics import log, solve

_ANYWHERE = 0.02  # the share of proposals that ignore the data, so that every move can be undone
_WHOLE_GRID = 1024  # cells, up to which a proposal weighs them all
_LIST_LENGTH = 128  # and how many it weighs of a larger grid
_BLIND_PROPOSALS = 4  # in place of one, where the likelihood has no conditional to guide them
_STRIDES = np.array([1.0, 0.6, 0.25, 0.05])  # of a Newton step; short ones suit a rough posterior
# A target splits by up to this many cells, and at any scale down to this many e-folds below.
_LONGEST_SPLIT = 2.0
_SPLIT_SCALES = 14.0
_PEAK_STEPS = 3  # of Newton's method, from within a cell of the peak
_HYPERPARAMETER_STEPS = np.array([1.0, 0.3, 0.1, 0.03])  # in standard deviations of its prior
# For a Gaussian of d unknowns the best share is 1.7 / √d. A curved ridge needs less.
_JOINT_MOVES = 8
_JOINT_SHARES = np.array([1.7, 0.8, 0.3, 0.1])


class Mover(NamedTuple):
    target: Tempered
    rng: np.random.Generator
    shapes: dict[int, tuple[Particles, LocalQuadratic]]  # for each axis, after its latest move

    def mix(self, current: Scored, turn: int) -> Scored:
        """One of each move. Arrays with coordinates of their own take turns at the local ones."""
        steering = self.target.grid.steering
        axes = (steering.rx, steering.tx)[turn % 2].axes
        current = self.independence_move(current)
        counts = self.target.grid.prior.counts
        if len(counts) > 1 and counts[-1] > 1:
            current = self.split_or_merge_move(current)
        for axis in axes:
            current = self.newton_move(current.particles, axis)
        for entry in range(current.particles.hyperparameters.shape[2]):
            current = self.hyperparameter_move(current, entry)
        if current.particles.hyperparameters.size or len(axes) > 1:
            for _ in range(_JOINT_MOVES):
                current = self.joint_move(current)
        return current

    def independence_move(self, current: Scored) -> Scored:
        """Redraw one target of each particle, anywhere in the range or absent, given the others.

        The proposal is near that target's conditional at the cells of the coarse grid. Particles
        whose other targets lie in the same cells share one proposal.

        A large grid is dealt out into lists, each of which is a lattice over the whole range, and a
        target moves within its own list. Absence belongs to every list, with an equal share.
        """
        grid = self.target.grid
        rng = self.rng
        total, most, dimensions = current.particles.locations.shape
        each = np.arange(total)
        cells = len(grid.points)
        slots: Integers = rng.integers(most, size=(total,))
        others = current.particles.locations.copy()
        others[each, slots] = np.nan
        lists, offered = self._lists(current.particles.locations[each, slots])
        stride, length = lists.shape
        occupied = np.sort(np.where(np.isnan(others[..., 0]), cells, grid.cell_of(others)), axis=1)
        first, group = _groups(np.column_stack([occupied, offered]))
        chances, guided = self._chances(
            Particles(others, current.particles.hyperparameters).take(first),
            Candidates(grid.table[0], lists % cells, offered[first]),
        )
        own = self.target.own_hyperparameter_count

        def log_proposal(at: Particles) -> Reals:
            places = at.locations[each, slots]
            absent = np.isnan(places[:, 0])
            cell = grid.cell_of(places)
            chance = chances[group, np.where(absent, length, cell // stride)]
            log_volumes = np.where(absent, -np.log(stride), grid.log_volumes[cell])
            return np.asarray(np.log(chance) - log_volumes)

        for _ in range(1 if guided else _BLIND_PROPOSALS):
            drawn = _drawn(chances, group, rng.random((total,)))
            listed = lists[offered, np.minimum(drawn, length - 1)]
            cell = np.minimum(listed, cells - 1)
            places = grid.points[cell] + grid.widths[cell] * (rng.random((total, dimensions)) - 0.5)
            others[each, slots] = np.where(drawn[:, None] < length, places, np.nan)
            hyperparameters = current.particles.hyperparameters.copy()
            renewed = each[rng.random(total) < 0.5]  # a target elsewhere may need another SNR
            hyperparameters[renewed, slots[renewed], :own] = rng.standard_normal(
                (len(renewed), own)
            )
            new = Particles(others, hyperparameters)
            back = log_proposal(current.particles) - log_proposal(new)
            back[(drawn < length) & (listed >= cells)] = -np.inf  # the last lists are one short
            current = self._decided(current, Scored(new, self.target.log_density(new)), back)
        return current

    def _lists(self, places: Reals) -> tuple[Integers, Integers]:
        """(lists, length): the grid's cells; and the list of each of these (P, dimensions) places.

        Their number changes from move to move, so that any cell can be reached from any other.
        """
        grid = self.target.grid
        cells = len(grid.points)
        if cells <= _WHOLE_GRID:
            return np.arange(cells)[None], np.zeros(len(places), int)
        stride = ceil(cells / _LIST_LENGTH * self.rng.uniform(1, 1.5))
        lists = np.arange(stride)[:, None] + stride * np.arange(ceil(cells / stride))
        any_list = self.rng.integers(stride, size=len(places))
        return lists, np.where(np.isnan(places[:, 0]), any_list, grid.cell_of(places) % stride)

    def _chances(self, others: Particles, candidates: Candidates) -> tuple[Reals, bool]:
        """(P, length + 1): of each candidate and of absence; and whether data have guided them."""
        _, lists, offered = candidates
        batch = self.target.batch(others, 0)
        scores = np.zeros((len(offered), lists.shape[1] + 1), np.float32)
        guided = False
        for power, likelihood in self.target.factors:
            if (added := likelihood.conditional(batch, candidates)) is not None:
                scores[:, :-1] += np.float32(power) * added
                guided = True
        present = np.isfinite(others.locations[..., 0]).sum(axis=1)
        counts = self.target.log_counts(others.locations.shape[1])
        scores[:, :-1] += self.target.grid.log_masses[lists].astype(np.float32)[offered]
        scores[:, -1] = counts[present] - counts[present + 1] - np.log(len(lists))
        scores -= scores.max(axis=1, keepdims=True)
        chances = np.exp(np.maximum(scores, -60, out=scores), out=scores)
        chances *= (1 - _ANYWHERE) / chances.sum(axis=1, keepdims=True)
        chances += _ANYWHERE / chances.shape[1]
        return chances, guided

    def split_or_merge_move(self, current: Scored) -> Scored:
        """Make two targets of one, or one of two: a reversible jump (Green, Biometrika 82, 1995).

        Two targets on either side of a sharp peak fit it well, but neither does alone. No move of
        one target could then bring the count down.
        """
        space = self.target.grid.space
        rng = self.rng
        locations = current.particles.locations
        total, most, dimensions = locations.shape
        each = np.arange(len(locations))
        kept: Integers = rng.integers(most, size=(total,))
        spare = (kept + rng.integers(1, most, size=total)) % most
        merging = np.isfinite(locations[each, spare, :1])
        longest = _LONGEST_SPLIT * self.target.grid.steps
        sizes = longest * np.exp(-_SPLIT_SCALES * rng.random((2, total, dimensions)))
        drawn = locations[each, kept] + sizes * rng.choice((-1, 1), sizes.shape)
        pair = np.where(merging, [locations[each, kept], locations[each, spare]], drawn)

        single = locations.copy()
        single[each, kept] = pair[0]
        single[each, spare] = np.nan
        peak, std = self._peak(current.particles._replace(locations=single), kept)
        one = np.where(merging, peak + std * rng.standard_normal(peak.shape), locations[each, kept])
        white = space.difference(one, peak) / std
        apart = np.abs(space.difference(pair, one))
        possible = (apart < longest) & (apart > longest * np.exp(-_SPLIT_SCALES))
        log_merge = np.sum(-(white**2) / 2 - np.log(np.sqrt(2 * np.pi) * std), axis=1)
        log_split = -np.sum(np.log(2 * _SPLIT_SCALES * np.where(possible, apart, 1)), axis=(0, 2))
        log_split += np.log(space.spans).sum()  # densities are against a uniform prior

        single[each, kept], single[each, spare] = np.where(merging, [one, np.nan * one], pair)
        inside = ~space.excludes(single).any(axis=1)
        back = np.where(merging[:, 0], log_split - log_merge, log_merge - log_split)
        back = np.where(inside & possible.all(axis=(0, 2)), back, -np.inf)
        new = current.particles._replace(locations=space.inside(single))
        return self._decided(current, Scored(new, self.target.log_density(new)), back)

    def _peak(self, particles: Particles, slots: Integers) -> tuple[Reals, Reals]:
        """(P, dimensions) each: the peak that one target of a particle climbs to, and its width."""
        grid = self.target.grid
        each = np.arange(len(slots))
        locations = particles.locations
        stds = np.empty((len(slots), grid.space.dimensions))
        for _ in range(_PEAK_STEPS):
            for axis in range(grid.space.dimensions):
                locations = grid.space.inside(locations)
                shape = self.target.shape(particles._replace(locations=locations), axis)
                curvature = np.abs(shape.information[each, slots, slots]) + grid.steps[axis] ** -2
                locations[each, slots, axis] += shape.gradient[each, slots] / curvature
                stds[:, axis] = curvature**-0.5
        return locations[each, slots], stds

    def newton_move(self, particles: Particles, axis: int) -> Scored:
        """Move all targets together along the local Gaussian: a damped, noisy Newton step."""
        space = self.target.grid.space
        stride = self.rng.choice(_STRIDES, (len(particles.locations), 1))
        spread = np.sqrt(stride * (2 - stride))
        present = np.isfinite(particles.locations[..., 0])
        narrowest = self.target.grid.widths[:, axis].min()
        least = np.where(stride[:, 0] > 0.1, self.target.grid.steps[axis], narrowest) ** -2

        def proposal(at: Particles, shape: LocalQuadratic) -> tuple[Reals, Reals, Reals]:
            step, root = _newton_steps(shape.gradient, shape.information, least)
            return shape.value + self.target.log_prior(at.locations), stride * step, root

        def log_chance(of: Reals, mean: Reals, root: Reals) -> Reals:
            return _log_gaussians(root, np.where(present, of - mean, 0) / spread)

        shape = self._shape(particles, axis)
        value, mean, root = proposal(particles, shape)
        step = mean + spread * _with_precision(root, self.rng.standard_normal(present.shape))
        locations = particles.locations.copy()
        locations[..., axis] += step
        inside = ~space.excludes(locations).any(axis=1)
        moved = particles._replace(locations=space.inside(locations))
        new_shape = self.target.shape(moved, axis)
        new_value, new_mean, new_root = proposal(moved, new_shape)
        back = log_chance(-step, new_mean, new_root) - log_chance(step, mean, root)
        back = np.where(inside, back, -np.inf)
        result = self._decided(Scored(particles, value), Scored(moved, new_value), back)
        accepted = result.particles.differ_from(particles)
        for old, new in zip(shape, new_shape, strict=True):
            old[accepted] = new[accepted]
        self.shapes[axis] = result.particles, shape
        return result

    def _shape(self, particles: Particles, axis: int) -> LocalQuadratic:
        """It is worked out only for the particles that have changed since the latest such move."""
        if axis not in self.shapes:
            return self.target.shape(particles, axis)
        earlier, shape = self.shapes.pop(axis)
        changed = particles.differ_from(earlier)
        if len(changed):
            for old, new in zip(
                shape, self.target.shape(particles.take(changed), axis), strict=True
            ):
                old[changed] = new
        return shape

    def hyperparameter_move(self, current: Scored, entry: int) -> Scored:
        """A Crank–Nicolson step of one hyperparameter, which keeps its normal prior."""
        rng = self.rng
        hyperparameters = current.particles.hyperparameters.copy()
        total, most, _ = hyperparameters.shape
        steps = rng.choice(_HYPERPARAMETER_STEPS, (len(hyperparameters), 1))
        if entry < self.target.own_hyperparameter_count:  # of about one target, or of all at once
            moving = (rng.random((total, most)) < 1 / most) | (rng.random((total, 1)) < 0.3)
            hyperparameters[..., entry] = _wandered(
                hyperparameters[..., entry], steps * moving, rng
            )
        else:
            hyperparameters[..., entry] = _wandered(hyperparameters[:, :1, entry], steps, rng)
        new = current.particles._replace(hyperparameters=hyperparameters)
        return self._decided(current, Scored(new, self.target.log_density(new)), 0.0)

    def joint_move(self, current: Scored) -> Scored:
        """Add a share of the difference between two other particles, in all their unknowns.

        This is differential evolution (ter Braak, Statistics and Computing 16, 2006). It follows a
        ridge along which locations and variances trade off, where a move of either cannot.
        """
        space = self.target.grid.space
        rng = self.rng
        locations, hyperparameters = current.particles
        own = self.target.own_hyperparameter_count
        total = len(locations)
        # Targets are matched by their rank in azimuth.
        order = np.argsort(locations[..., 0], axis=1)
        first, second = rng.integers(total, size=(2, total, 1))
        ranks = np.argsort(order, axis=1)
        one = (first, order[first, ranks])
        other = (second, order[second, ranks])
        unknowns = locations[0].size + hyperparameters[0].size
        share = rng.choice(_JOINT_SHARES, (total, 1, 1)) / np.sqrt(unknowns)

        moved = locations + share * np.nan_to_num(
            space.difference(locations[one], locations[other])
        )
        inside = ~space.excludes(moved).any(axis=1)
        step = share * (hyperparameters[one] - hyperparameters[other])
        new = Particles(space.inside(moved), hyperparameters + step)
        in_order = np.all(np.argsort(new.locations[..., 0], axis=1) == order, axis=1)
        fall = (new.hyperparameters**2 - hyperparameters**2) / 2  # of their log prior
        fall = fall[..., :own].sum(axis=(1, 2)) + fall[:, 0, own:].sum(axis=1)
        back = np.where(inside & in_order, -fall, -np.inf)
        return self._decided(current, Scored(new, self.target.log_density(new)), back)

    def _decided(self, old: Scored, new: Scored, back: Reals | float) -> Scored:
        """`back` is the log of the chance to propose the way back, over that of the way there."""
        log_ratio = new.densities - old.densities + back
        accepted = log_ratio > -self.rng.standard_exponential(len(log_ratio))
        densities = np.where(accepted, new.densities, old.densities)
        return Scored(old.particles.where(accepted, new.particles), densities)


def _wandered(normals: Reals, steps: Reals, rng: np.random.Generator) -> Reals:
    """Standard normals that have moved by about `steps` ≤ 1, and are standard normals still."""
    return np.asarray(np.sqrt(1 - steps**2) * normals + steps * rng.standard_normal(normals.shape))


def _groups(rows: Integers) -> tuple[Integers, Integers]:
    """One place for each distinct row, and which of those each row equals."""
    order = np.lexsort(rows.T)
    is_new = np.append(True, np.diff(rows[order], axis=0).any(axis=1))
    group = np.empty(len(rows), int)
    group[order] = is_new.cumsum() - 1
    return order[is_new], group


@kernel
def _drawn(chances: Reals, rows: Integers, uniforms: Reals) -> Integers:
    """A place in each of these `rows` of the chances."""
    drawn = np.zeros(len(rows), np.int64)
    for p, row in enumerate(rows):
        left = uniforms[p]
        k = 0
        while k < chances.shape[1] - 1 and left >= chances[row, k]:
            left -= chances[row, k]
            k += 1
        drawn[p] = k
    return drawn


@kernel
def _newton_steps(gradient: Reals, information: Reals, least: Reals) -> tuple[Reals, Reals]:
    """H⁻¹ g and the Cholesky factor of H, where H is the information with a floor.

    Where two targets coincide, rounding can leave a pivot below the floor.
    """
    total, size = gradient.shape
    steps = gradient.copy()
    roots = np.zeros((total, size, size))
    for p in range(total):
        floor = least[p]
        for j in range(size):
            floor += 1e-9 * abs(information[p, j, j])
        for j in range(size):
            for i in range(j, size):
                entry = information[p, i, j]
                for m in range(j):
                    entry -= roots[p, i, m] * roots[p, j, m]
                roots[p, i, j] = (
                    np.sqrt(floor + max(entry, 0.0)) if i == j else entry / roots[p, j, j]
                )
        solve(roots[p], steps[p])
    return steps, roots


@kernel
def _log_gaussians(roots: Reals, offsets: Reals) -> Reals:
    """(P,): up to a constant, where the precisions have these Cholesky factors."""
    total, size = offsets.shape
    values = np.zeros(total)
    for p in range(total):
        for i in range(size):
            white = 0.0
            for j in range(i, size):
                white += roots[p, j, i] * offsets[p, j]
            values[p] += log(roots[p, i, i]) - white**2 / 2
    return values


@kernel
def _with_precision(roots: Reals, normals: Reals) -> Reals:
    """In place, standard normals become those whose precisions have these Cholesky factors."""
    total, size = normals.shape
    for p in range(total):
        for i in range(size - 1, -1, -1):
            for j in range(i + 1, size):
                normals[p, i] -= roots[p, j, i] * normals[p, j]
            normals[p, i] /= roots[p, i, i]
    return normals
