"""From where the targets appear to be, to where they are.

A narrow mode is replaced by the Gaussian mixture of its own fit, and the narrow modes share out
their probability by their evidence. So an alias that fits a flawed array as well as the truth keeps
its place. Anywhere else no linear form holds all of the posterior, and each hypothesis keeps its
weight and is moved by the bias that the errors would give it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from beamseek.engines.grid import Grid
from beamseek.engines.hypotheses import Hypotheses, normal_points, quantile, thinned
from beamseek.engines.mixture import square_roots
from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.interface import normalised
from beamseek.mismatch.fit import ErrorFit
from beamseek.mismatch.model import Response
from beamseek.mismatch.modes import Mode, alive

NARROW = 0.15
"""The standard deviation, in beamwidths, up to which a mode's linear form holds all of it."""

_DRAWS, _FEWEST = 2048, 32  # particles that stand for the posterior, and for any part of it
_BASIN = 0.5  # beamwidths round a mode, whose hypotheses are its own
_WELL_SAMPLED = 0.01  # the probability from which a mode has enough hypotheses to show its width
_MOST_NARROWING = 2.0  # an error that is fixed can narrow a mode, but not by more than this
_NEGLIGIBLE = 1e-12  # a probability


class Particles(NamedTuple):
    """Some of the corrected posterior, with the targets in the order that the fits have them."""

    scenes: Reals  # (T, L, axes)
    weights: Reals
    source: Integers  # the apparent hypothesis that lends it everything else
    apparent: Reals  # (T, L, axes): where that has the targets
    fit: Integers  # the place of the fit that it was drawn from, or −1 if it was only moved
    node: Integers  # of that fit, or else of the first


@dataclass(frozen=True, eq=False)
class Correction:
    """The first fit is the likeliest mode's."""

    grid: Grid
    beamwidths: Reals
    apparent: Hypotheses
    particles: Particles
    fits: list[ErrorFit]
    noise_variances: Reals  # for each fit, that which λ = 1 stands for
    drift: Complexes | None = None  # with motion, the angles' sensitivity to the errors

    @cached_property
    def hypotheses(self) -> Hypotheses:
        particles = self.particles
        space = self.grid.space
        weights = particles.weights / particles.weights.sum()
        best = np.argmax(np.bincount(particles.fit + 1, weights)) - 1
        peak = self.apparent.unlabelled(np.array([self.apparent.mode]))[0]
        peak = peak if best < 0 else self.fits[best].response.directions
        mode = int(space.squared_distance(particles.scenes, peak).sum(axis=1).argmin())
        moved = self.apparent.moved(particles.source, space.inside(particles.scenes), weights, mode)
        return moved.labelled(space)

    @property
    def mismatch(self) -> float:
        """The square of its mean amplitude."""
        return float(self.fits[0].weights @ np.sqrt(self.fits[0].total_mismatches)) ** 2

    def systematic(self, *, robust: bool) -> Reals:
        """(L, axes): the deviation that would remain if the true channels were known exactly."""
        fit = self.fits[0]
        unseen = fit.response.unseen_sensitivity(self.beamwidths)
        variances = np.einsum("gii->ig", fit.covariances(unseen))
        deviations = np.sqrt(variances @ fit.weights)
        if robust:
            node, weights = thinned(fit.weights, _DRAWS // 2)
            sizes = np.abs(np.sqrt(variances[:, node]) * normal_points(len(node), 1)[0].T)
            deviations = np.array([quantile(each, weights, (0.95,)) for each in sizes]) / 1.959964
        slots = self.hypotheses.slots[self.hypotheses.mode]
        return np.asarray(deviations.reshape(fit.response.directions.shape)[slots])

    def appearances(self, index: Integers) -> Reals:
        """(T, L, axes): where the targets of these hypotheses appear to be."""
        return self._labelled(self.particles.apparent[index], index)

    def channels(self, index: Integers, rng: np.random.Generator) -> tuple[Complexes, Reals]:
        """(T, L, N): a draw of the true channels behind each of these hypotheses.

        The second result marks those whose errors were fitted to the data. The others are nominal.
        """
        some = Particles._make(part[index] for part in self.particles)
        radar = self.fits[0].response.radar
        total, count, axes = some.scenes.shape
        nominal = Response(radar, some.apparent.reshape(-1, axes))
        channels = nominal.channels.reshape(total, count, -1)
        if self.drift is not None:
            fit = self.fits[0]
            errors = fit.errors(some.node, np.zeros((total, 0)), rng)
            # The part of an error that looks like an angle is in the apparent direction already.
            bias = np.einsum("kln,tln->tk", self.drift.conj(), errors).real.reshape(
                some.scenes.shape
            )
            errors -= np.einsum("tla,lan->tln", bias, fit.response.tangents)
            channels = channels + nominal.scale.reshape(channels.shape) * errors
        for place in np.unique(some.fit[some.fit >= 0]):
            mine = some.fit == place
            fit = self.fits[place]
            offsets = some.scenes[mine] - fit.response.directions
            errors = fit.errors(some.node[mine], offsets.reshape(len(offsets), -1), rng)
            errors += np.einsum("tla,lan->tln", offsets, fit.response.tangents)
            channels[mine] = fit.response.channels + fit.response.scale * errors
        return self._labelled(channels, index), (some.fit >= 0) | (self.drift is not None)

    def noises(self, index: Integers) -> Reals:
        """(T,): the noise variance of each of these hypotheses; NaN where it was only moved."""
        noises = np.full(len(index), np.nan)
        places = self.particles.fit[index]
        for place in np.unique(places[places >= 0]):
            nodes = self.particles.node[index][places == place]
            noises[places == place] = (
                self.noise_variances[place] * self.fits[place].nodes.noise[nodes]
            )
        return noises

    def _labelled(self, values: NDArray[Any], index: Integers) -> NDArray[Any]:
        return np.take_along_axis(values, self.hypotheses.slots[index][..., None], axis=1)


def along_track(
    apparent: Hypotheses, fit: ErrorFit, drift: Complexes, grid: Grid, beamwidths: Reals
) -> Correction:
    """For moving targets, whose angles have this (L·axes, L, N) sensitivity to the errors."""
    particles = _biased(apparent, apparent.weights, fit, drift, grid, _DRAWS)
    return Correction(grid, beamwidths, apparent, particles, [fit], np.ones(1), drift)


def around_modes(apparent: Hypotheses, modes: list[Mode], grid: Grid) -> Correction:
    """For still targets. The modes come in descending order of their apparent density."""
    beamwidths = modes[0].setting.beamwidths
    space = grid.space
    scenes = apparent.unlabelled(np.arange(len(apparent.weights)))
    offsets = np.array([space.difference(scenes, mode.directions) / beamwidths for mode in modes])
    distances = np.abs(offsets).max(axis=(2, 3))
    nearest = np.where(distances.min(axis=0) < _BASIN, distances.argmin(axis=0), -1)

    narrow = []
    for place, mode in enumerate(modes):
        own = apparent.weights * (nearest == place)
        if _linear_form_holds(mode, offsets[place].reshape(len(own), -1), own):
            narrow.append(place)
    rest = apparent.weights * ~np.isin(nearest, narrow)
    pooled = 1 - rest.sum()
    hopeful = alive([modes[place] for place in narrow]) if pooled > _NEGLIGIBLE else []
    narrow = [modes.index(mode) for mode in hopeful]

    log_masses = [_log_masses_in_range(modes[place].fit, grid) for place in narrow]
    shares = pooled * normalised(np.array([normalised(each)[1] for each in log_masses] or [0.0]))[0]
    order = [n for n in np.argsort(-shares[: len(narrow)]) if shares[n] > _NEGLIGIBLE]
    used = [modes[narrow[n]] for n in order]
    if pooled < 0.5:
        used.insert(0, modes[0])
    counts = _allotted(np.append(shares[order], rest.sum()))

    parts = []
    for place, (n, count) in enumerate(zip(order, counts, strict=False), len(used) - len(order)):
        own = apparent.weights * (nearest == narrow[n])
        source = (
            thinned(own, count)[0] if own.any() else np.full(count, distances[narrow[n]].argmin())
        )
        drawn, weights, node = _drawn_from(
            used[place].fit, normalised(log_masses[n])[0], grid, count
        )
        parts.append(
            Particles(
                drawn, shares[n] * weights, source, scenes[source], np.full(count, place), node
            )
        )
    if rest.sum() > _NEGLIGIBLE:
        parts.append(
            _biased(apparent, rest, used[0].fit, used[0].without_errors[1], grid, counts[-1])
        )
    particles = Particles._make(map(np.concatenate, zip(*parts, strict=True)))
    noises = np.array([mode.noise_variance for mode in used])
    return Correction(grid, beamwidths, apparent, particles, [mode.fit for mode in used], noises)


def _linear_form_holds(mode: Mode, offsets: Reals, masses: Reals) -> bool:
    """For the apparent hypotheses that have these `masses`, at these offsets in beamwidths."""
    total = masses.sum()
    if masses @ np.max(offsets**2, axis=1) > NARROW**2 * total:
        return False
    # The fit takes the variances at their best values, which needs numbers to spare.
    unknowns = mode.directions.size + mode.setting.unknown.sum()
    if mode.evidence.dimensions < 2 * unknowns or not mode.is_narrower_than(NARROW):
        return False
    if total < _WELL_SAMPLED:
        return True
    # Near a null, power readings have two solutions close together, and the fit sees only one.
    apparent = masses @ (offsets - masses @ offsets / total) ** 2 / total
    fitted = mode.fit.weights @ np.sum(mode.fit.angles[1] ** 2, axis=2)
    beamwidths = np.tile(mode.setting.beamwidths, len(mode.directions))
    return bool(np.all(apparent * beamwidths**2 < _MOST_NARROWING**2 * fitted))


def _allotted(masses: Reals) -> Integers:
    """An even number of particles for each part, with more than its share for a faint one."""
    shares = (masses + np.sqrt(masses) / np.sqrt(masses).sum()) / 2
    return np.asarray(np.maximum(2 * np.round(_DRAWS / 2 * shares).astype(int), _FEWEST))


def _ends(fit: ErrorFit, grid: Grid) -> Reals:
    """(2, L·axes): the ends of the range, as changes of the fit's angles."""
    return (grid.space.ends[:, None] - fit.response.directions).reshape(2, -1)


def _log_masses_in_range(fit: ErrorFit, grid: Grid) -> Reals:
    """(G,): each node's evidence under the angles' real prior, in place of the vague one."""
    from scipy.special import log_ndtr

    means, roots = fit.angles
    low, high = (_ends(fit, grid)[:, None] - means) / np.linalg.norm(roots, axis=2)
    # Only the nearer end can matter to a narrow mode.
    log_masses = fit.nodes.log_masses + log_ndtr(np.minimum(-low, high)).sum(axis=1)
    if grid.density is None:
        return np.asarray(log_masses)
    node, weights = thinned(normalised(log_masses)[0], _DRAWS // 8)
    tilts = grid.tilt(_inside(fit, node, grid)).sum(axis=1)
    return np.asarray(log_masses + normalised(np.maximum(tilts, -1e4) + np.log(weights))[1])


def _drawn_from(
    fit: ErrorFit, node_weights: Reals, grid: Grid, count: int
) -> tuple[Reals, Reals, Integers]:
    node, weights = thinned(node_weights, count)
    scenes = _inside(fit, node, grid)
    if grid.density is not None:
        weights = normalised(np.maximum(grid.tilt(scenes).sum(axis=1), -1e4) + np.log(weights))[0]
    return scenes, weights, node


def _inside(fit: ErrorFit, node: Integers, grid: Grid) -> Reals:
    """(T, L, axes): a draw from each node's Gaussian, with each angle in turn cut to its range."""
    from scipy.special import ndtr, ndtri

    means, roots = fit.angles
    ends = _ends(fit, grid)
    offsets = means[node]
    normals, uniforms = normal_points(len(node), means.shape[1])
    for angle in reversed(range(means.shape[1])):
        column = roots[node, :, angle]
        normal = normals[:, angle].copy()
        low, high = np.clip((ends[:, angle, None] - offsets[:, angle]) / column[:, angle], -30, 30)
        cut = np.flatnonzero(np.minimum(-low, high) < 4)
        if len(cut):  # mirrored so that the bounds are in the lower tail, which is exact
            sign = np.where(low[cut] + high[cut] > 0, -1.0, 1.0)
            first = ndtr(sign * low[cut])
            last = ndtr(sign * high[cut])
            normal[cut] = sign * ndtri(first + uniforms[cut, angle] * (last - first))
        offsets += column * normal[:, None]
    return np.asarray(
        fit.response.directions
        + np.clip(offsets, *ends).reshape(len(node), *fit.response.directions.shape)
    )


def _biased(
    apparent: Hypotheses,
    masses: Reals,
    fit: ErrorFit,
    sensitivity: Complexes,
    grid: Grid,
    count: int,
) -> Particles:
    """Pairs of opposite biases, so that no mean moves. One that the prior forbids is not made."""
    source, weights = thinned(masses, count // 2)
    node = thinned(fit.weights, count // 2, flatten=False)[0]
    node = np.random.default_rng(0).permutation(node)
    scenes = apparent.unlabelled(source)
    size = scenes[0].size
    normals, uniforms = (each[::2] for each in normal_points(count, 2 * size + 1))
    scenes += (uniforms[:, size:-1].reshape(scenes.shape) - 0.5) * apparent.widths[
        apparent.tuples[source]
    ]
    bias = np.einsum(
        "tij,tj->ti", square_roots(fit.covariances(sensitivity))[node], normals[:, :size]
    )

    source, node, scenes, chance = (
        np.tile(each, (2, 1, 1)[: each.ndim]) for each in (source, node, scenes, uniforms[:, -1])
    )
    moved = scenes + np.concatenate([bias, -bias]).reshape(scenes.shape)
    allowed = np.all((moved >= grid.space.ends[0]) & (moved <= grid.space.ends[1]), axis=2)
    if grid.density is not None and grid.prior.motion is None:  # one Metropolis step on the prior
        ratio = grid.tilt(grid.space.inside(moved)) - np.maximum(grid.tilt(scenes), -1e300)
        allowed &= ratio > np.log(chance)[:, None]
    moved = np.where(allowed[..., None], moved, scenes)
    return Particles(
        moved, masses.sum() * np.tile(weights, 2) / 2, source, scenes, np.full(len(node), -1), node
    )
