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

from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Hypotheses
from beamseek.distributions.summaries import GAUSSIAN_95
from beamseek.distributions.weights import (
    normal_points,
    normalised,
    quantile,
    stratified_sample,
    truncated_normals,
)
from beamseek.gaussian_sum.mixture import square_roots
from beamseek.hints import Complexes, Integers, Reals
from beamseek.mismatch.array_error import Response
from beamseek.mismatch.fit import ErrorFit
from beamseek.mismatch.modes import Mode, pruned
from beamseek.model.coordinates import Space

NARROW = 0.15
"""The standard deviation, in beamwidths, up to which a mode's linear form holds all of it.

Three of them then stay within the half beam that counts as the mode's own.
"""

_DRAWS = 2048  # particles that stand for the posterior; they give a 95% interval to about 1%
_FEWEST = 32  # for any one mode
_BASIN = 0.5  # beamwidths round a mode, whose hypotheses are its own
_WELL_SAMPLED = 0.01  # the probability from which a mode has enough hypotheses to show its width
_MOST_NARROWING = 2.0  # an error that is fixed can narrow a mode, but not by more than this
_NEGLIGIBLE = 1e-12  # a probability
_ONLY_MOVED = -1  # in place of a fit


class Particles(NamedTuple):
    """T weighted draws from the posterior, with the targets in the order of the fits."""

    locations: Reals  # (T, L, dimensions)
    weights: Reals
    source: Integers  # the apparent hypothesis whose variances, rates and blockages it takes
    apparent: Reals  # (T, L, dimensions): where that has the targets
    fit: Integers  # the place of the fit that it was drawn from, or `_ONLY_MOVED`
    node: Integers  # of that fit, or else of the first


@dataclass(frozen=True, eq=False)
class Correction:
    """The posterior with the array's error allowed for: its particles, and the fits behind them.

    `hypotheses` is the result. The `fits` also give the mismatch, the systematic part of the
    uncertainty, and draws of the true channels. The first of them is the likeliest mode's.
    """

    grid: Grid
    apparent: Hypotheses
    particles: Particles
    fits: list[ErrorFit]
    noise_variances: Reals  # for each fit, that which λ = 1 stands for
    sensitivity: Complexes | None = None  # with motion, the coordinates' sensitivity to the errors

    @cached_property
    def hypotheses(self) -> Hypotheses:
        particles = self.particles
        space = self.grid.space
        weights = particles.weights / particles.weights.sum()
        best = np.argmax(np.bincount(particles.fit - _ONLY_MOVED, weights)) + _ONLY_MOVED
        if best == _ONLY_MOVED:
            peak = self.apparent.unlabelled(np.array([self.apparent.mode]))[0]
        else:
            peak = self.fits[best].response.locations
        mode = int(space.squared_distance(particles.locations, peak).sum(axis=1).argmin())
        moved = self.apparent.moved(
            particles.source, space.inside(particles.locations), weights, mode
        )
        return moved.labelled(space)

    @property
    def mismatch(self) -> float:
        """The power of all errors and echoes over the response's, as its mean amplitude squared."""
        return float(self.fits[0].weights @ np.sqrt(self.fits[0].total_mismatches)) ** 2

    def systematic(self, *, robust: bool) -> Reals:
        """(L, dimensions): the spread from the part of the error that looks like a move."""
        fit = self.fits[0]
        irreducible = fit.response.irreducible_sensitivity()
        variances = np.einsum("gii->ig", fit.covariances(irreducible))
        stds = np.sqrt(variances @ fit.weights)
        if robust:
            node, weights = stratified_sample(fit.weights, _DRAWS // 2)
            sizes = np.abs(np.sqrt(variances[:, node]) * normal_points(len(node), 1)[0].T)
            stds = np.array([quantile(each, weights, (0.95,)) for each in sizes]) / GAUSSIAN_95
        slots = self.hypotheses.slots[self.hypotheses.mode]
        return np.asarray(stds.reshape(fit.response.locations.shape)[slots])

    def appearances(self, index: Integers) -> Reals:
        """(T, L, dimensions): where the targets of these hypotheses appear to be."""
        return self._labelled(self.particles.apparent[index], index)

    def channels(self, index: Integers, rng: np.random.Generator) -> tuple[Complexes, Reals]:
        """(T, L, N): a draw of the true channels behind each of these hypotheses.

        The second result marks those whose errors were fitted to the data. The others are nominal.
        """
        some = Particles._make(part[index] for part in self.particles)
        total, count, dimensions = some.locations.shape
        nominal = Response(self.grid.steering, some.apparent.reshape(-1, dimensions))
        channels = nominal.channels.reshape(total, count, -1)
        if self.sensitivity is not None:
            fit = self.fits[0]
            errors = fit.errors(some.node, np.zeros((total, 0)), rng)
            # The part of an error that looks like a move is in the apparent location already.
            bias = np.einsum("kln,tln->tk", self.sensitivity.conj(), errors).real.reshape(
                some.locations.shape
            )
            errors -= np.einsum("tla,lan->tln", bias, fit.response.tangents)
            channels = channels + nominal.scale.reshape(channels.shape) * errors
        for place in np.unique(some.fit[some.fit != _ONLY_MOVED]):
            mine = some.fit == place
            fit = self.fits[place]
            offsets = some.locations[mine] - fit.response.locations
            errors = fit.errors(some.node[mine], offsets.reshape(len(offsets), -1), rng)
            errors += np.einsum("tla,lan->tln", offsets, fit.response.tangents)
            channels[mine] = fit.response.channels + fit.response.scale * errors
        return self._labelled(channels, index), (some.fit != _ONLY_MOVED) | (
            self.sensitivity is not None
        )

    def noises(self, index: Integers) -> Reals:
        """(T,): the noise variance of each of these hypotheses; NaN where it was only moved."""
        noises = np.full(len(index), np.nan)
        places = self.particles.fit[index]
        for place in np.unique(places[places != _ONLY_MOVED]):
            nodes = self.particles.node[index][places == place]
            noises[places == place] = (
                self.noise_variances[place] * self.fits[place].nodes.noise[nodes]
            )
        return noises

    def _labelled(self, values: NDArray[Any], index: Integers) -> NDArray[Any]:
        return np.take_along_axis(values, self.hypotheses.slots[index][..., None], axis=1)


def along_track(
    apparent: Hypotheses, fit: ErrorFit, sensitivity: Complexes, grid: Grid
) -> Correction:
    """For moving targets, whose (L·dimensions, L, N) `sensitivity` to the errors is known."""
    uniform = grid.space.uniform  # the prior's density is that of where a track starts
    particles = _biased(apparent, apparent.weights, fit, sensitivity, uniform, _DRAWS)
    return Correction(grid, apparent, particles, [fit], np.ones(1), sensitivity)


def around_modes(apparent: Hypotheses, modes: list[Mode], grid: Grid) -> Correction:
    """For still targets. The modes come in descending order of their apparent density."""
    basins = _basins(apparent, modes, grid)
    narrow = {basin.mode: basin for basin in basins if _linear_form_holds(basin)}
    broad = apparent.weights - sum(basin.masses for basin in narrow.values())
    in_narrow = 1 - broad.sum()
    shares = _shares_by_evidence(list(narrow), in_narrow, grid)
    counts = _allotted(np.array([*(share.probability for share in shares), broad.sum()]))

    used = [modes[0]] if in_narrow < 0.5 else []  # the first fit must be the likeliest mode's
    parts = []
    for (mode, probability, node_weights), count in zip(shares, counts, strict=False):
        source = narrow[mode].sample(count)
        drawn, weights, node = _drawn_from(mode.fit, node_weights, grid, count)
        fit = np.full(count, len(used))
        seen_at = apparent.unlabelled(source)
        parts.append(Particles(drawn, probability * weights, source, seen_at, fit, node))
        used.append(mode)
    if broad.sum() > _NEGLIGIBLE:
        sensitivity = used[0].without_errors[1]
        parts.append(_biased(apparent, broad, used[0].fit, sensitivity, grid.space, counts[-1]))

    particles = Particles._make(map(np.concatenate, zip(*parts, strict=True)))
    noises = np.array([mode.noise_variance for mode in used])
    return Correction(grid, apparent, particles, [mode.fit for mode in used], noises)


class _Basin(NamedTuple):
    """The part of the T apparent hypotheses that belongs to one mode."""

    mode: Mode
    offsets: Reals  # (T, L·dimensions): from the mode, in beamwidths
    masses: Reals  # (T,): their weights, or zero outside the basin

    def sample(self, count: int) -> Integers:
        """Of its hypotheses. If it has none, the nearest stands for them."""
        if self.masses.any():
            return stratified_sample(self.masses, count)[0]
        return np.full(count, np.abs(self.offsets).max(axis=1).argmin())


def _basins(apparent: Hypotheses, modes: list[Mode], grid: Grid) -> list[_Basin]:
    """Each hypothesis belongs to the nearest mode, unless that is further than `_BASIN`."""
    locations = apparent.unlabelled(np.arange(len(apparent.weights)))
    offsets = np.array([grid.space.difference(locations, mode.locations) for mode in modes])
    offsets = (offsets / grid.steering.beamwidths).reshape(len(modes), len(locations), -1)
    distances = np.abs(offsets).max(axis=2)
    nearest = np.where(distances.min(axis=0) < _BASIN, distances.argmin(axis=0), -1)
    return [
        _Basin(mode, offsets[place], apparent.weights * (nearest == place))
        for place, mode in enumerate(modes)
    ]


class _Share(NamedTuple):
    mode: Mode
    probability: float
    node_weights: Reals


def _shares_by_evidence(narrow: list[Mode], probability: float, grid: Grid) -> list[_Share]:
    """The narrow modes' `probability`, shared by their evidence. The likeliest comes first."""
    if probability <= _NEGLIGIBLE or not narrow:
        return []
    hopeful = pruned(narrow)
    nodes = [normalised(_log_masses_in_range(mode.fit, grid)) for mode in hopeful]
    shares = probability * normalised(np.array([log_evidence for _, log_evidence in nodes]))[0]
    order = [n for n in np.argsort(-shares) if shares[n] > _NEGLIGIBLE]
    return [_Share(hopeful[n], shares[n], nodes[n][0]) for n in order]


def _linear_form_holds(basin: _Basin) -> bool:
    """Whether the mode's fit can stand for its whole basin."""
    mode, offsets, masses = basin
    total = masses.sum()
    # The form holds only near the fit, so a shift from it counts as much as a spread.
    if masses @ np.max(offsets**2, axis=1) > NARROW**2 * total:
        return False
    # The fit takes the variances at their best values, which needs numbers to spare.
    unknowns = mode.locations.size + mode.setting.unknown.sum()
    if mode.linear_model.degrees_of_freedom < 2 * unknowns or not mode.is_narrower_than(NARROW):
        return False
    if total < _WELL_SAMPLED:
        return True
    # Near a null, power readings have two solutions close together, and the fit sees only one.
    apparent = masses @ (offsets - masses @ offsets / total) ** 2 / total
    fitted = mode.fit.weights @ np.sum(mode.fit.offsets[1] ** 2, axis=2)
    beamwidths = np.tile(mode.setting.steering.beamwidths, len(mode.locations))
    return bool(np.all(apparent * beamwidths**2 < _MOST_NARROWING**2 * fitted))


def _allotted(masses: Reals) -> Integers:
    """An even number of particles for each part, with more than its share for a faint one."""
    shares = (masses + np.sqrt(masses) / np.sqrt(masses).sum()) / 2
    return np.asarray(np.maximum(2 * np.round(_DRAWS / 2 * shares).astype(int), _FEWEST))


def _ends(fit: ErrorFit, grid: Grid) -> Reals:
    """(2, L·dimensions): the ends of the range, as changes of the fit's coordinates."""
    return (grid.space.ends[:, None] - fit.response.locations).reshape(2, -1)


def _log_masses_in_range(fit: ErrorFit, grid: Grid) -> Reals:
    """(G,): each node's evidence, times the prior's mean over its Gaussian."""
    from scipy.special import log_ndtr

    means, roots = fit.offsets
    low, high = (_ends(fit, grid)[:, None] - means) / np.linalg.norm(roots, axis=2)
    # Only the nearer end can matter to a narrow mode.
    log_masses = fit.nodes.log_masses + log_ndtr(np.minimum(-low, high)).sum(axis=1)
    if not grid.space.densities:
        return np.asarray(log_masses)
    node, weights = stratified_sample(normalised(log_masses)[0], _DRAWS // 8)
    log_priors = grid.space.log_density(_truncated_draws(fit, node, grid)).sum(axis=1)
    return np.asarray(log_masses + normalised(np.maximum(log_priors, -1e4) + np.log(weights))[1])


def _drawn_from(
    fit: ErrorFit, node_weights: Reals, grid: Grid, count: int
) -> tuple[Reals, Reals, Integers]:
    node, weights = stratified_sample(node_weights, count)
    locations = _truncated_draws(fit, node, grid)
    if grid.space.densities:
        weights = normalised(
            np.maximum(grid.space.log_density(locations).sum(axis=1), -1e4) + np.log(weights)
        )[0]
    return locations, weights, node


def _truncated_draws(fit: ErrorFit, node: Integers, grid: Grid) -> Reals:
    """(T, L, dimensions): a draw from each node's Gaussian, cut to the range."""
    means, roots = (part[node] for part in fit.offsets)
    ends = _ends(fit, grid)
    normals, uniforms = normal_points(*means.shape)
    # In reverse order the upper triangular roots are lower triangular.
    normals = truncated_normals(
        means[:, ::-1], roots[:, ::-1, ::-1], ends[:, ::-1], normals[:, ::-1], uniforms[:, ::-1]
    )[:, ::-1]
    offsets = np.clip(means + np.einsum("tij,tj->ti", roots, normals), *ends)
    return np.asarray(fit.response.locations + offsets.reshape(-1, *fit.response.locations.shape))


def _biased(
    apparent: Hypotheses,
    masses: Reals,
    fit: ErrorFit,
    sensitivity: Complexes,
    space: Space,
    count: int,
) -> Particles:
    """For the broad `masses`: each apparent location, moved by a draw of its bias.

    The bias is N(0, J Cov(ε) Jᵀ), where J is the `sensitivity` to the error ε. Biases come in
    opposite pairs, so that no mean moves. A move that the prior forbids is not made.
    """
    source, weights = stratified_sample(masses, count // 2)
    node = stratified_sample(fit.weights, count // 2, flatten=False)[0]
    node = np.random.default_rng(0).permutation(node)
    locations = apparent.unlabelled(source)
    size = locations[0].size
    normals, uniforms = (each[::2] for each in normal_points(count, 2 * size + 1))
    in_cells = uniforms[:, size:-1].reshape(locations.shape) - 0.5
    locations += in_cells * apparent.widths[apparent.tuples[source]]
    bias = np.einsum(
        "tij,tj->ti", square_roots(fit.covariances(sensitivity))[node], normals[:, :size]
    )

    source = np.tile(source, 2)
    node = np.tile(node, 2)
    locations = np.tile(locations, (2, 1, 1))
    chance = np.tile(uniforms[:, -1], 2)
    moved = locations + np.concatenate([bias, -bias]).reshape(locations.shape)
    allowed = ~space.excludes(moved)
    if space.densities:  # one Metropolis step on the prior
        log_before = np.maximum(space.log_density(locations), -1e300)
        allowed &= space.log_density(space.inside(moved)) - log_before > np.log(chance)[:, None]
    moved = np.where(allowed[..., None], moved, locations)
    return Particles(
        moved,
        masses.sum() * np.tile(weights, 2) / 2,
        source,
        locations,
        np.full(len(node), _ONLY_MOVED),
        node,
    )
