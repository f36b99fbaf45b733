"""From where the targets appear to be, to where they are.

A narrow mode is replaced by the Gaussian mixture of its own fit, and the narrow modes share out
their probability by their evidence. So an alias that fits a flawed array as well as the truth keeps
its place. Anywhere else no linear form holds all of the posterior, and each hypothesis keeps its
weight and is moved by the bias that the errors would give it.

A table that was learnt from logged sweeps also errs in its angles, which no reading can show. That
error is added last.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from beamseek.caching import cached_property
from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Hypotheses
from beamseek.distributions.summaries import GAUSSIAN_95
from beamseek.distributions.weights import even_uniforms, normalised
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.variances import NOISE
from beamseek.mismatch.array_error import as_real, error_scales
from beamseek.mismatch.basins import Basin, basins_of, linear_form_holds
from beamseek.mismatch.fit import ErrorFit
from beamseek.mismatch.ghosts import ghost_chances, with_real_targets_anywhere
from beamseek.mismatch.modes import Mode, pruned
from beamseek.mismatch.particles import (
    DRAWS,
    ONLY_MOVED,
    Particles,
    biased,
    drawn_from,
    log_masses_in_range,
    within_prior,
)
from beamseek.model.coordinates import Space
from beamseek.numerics import exp

_FEWEST = 32  # for any one mode
_NEGLIGIBLE = 1e-12  # a probability
_ROUGHNESS = 10.0  # nats by which the fit of a broad mode may understate its evidence
# A table's error of angle has Student's tails, since the sweeps that measured it were logged with
# the table's own, and another day or another path errs more.
_TABLE_TAIL = 4  # degrees of freedom
_TABLE_95 = 2.776  # that law's half-width


class TrueChannels(NamedTuple):
    channels: Complexes  # (T, L, N)
    fitted: NDArray[np.bool_]  # (T,): whether the errors were fitted to the data, or are left out
    # The variances that go with each, or NaN where the fit has none.
    signals: Reals  # (T, L)
    noises: Reals  # (T,)
    have_variances: bool  # whether none is NaN


@dataclass(frozen=True, eq=False)
class Correction:
    """The posterior with the array's error allowed for: its particles, and the fits behind them.

    `hypotheses` is the result. The fits also give the mismatch, the systematic part of the
    uncertainty, and draws of the true channels.
    """

    grid: Grid
    apparent: Hypotheses
    particles: Particles
    peak: Reals  # (L, dimensions): of the part that holds most probability
    fit: ErrorFit  # of the track, or of the likeliest mode
    modes: list[Mode]  # of still targets, with the likeliest first
    sensitivity: Complexes | None = None  # with motion, the coordinates' sensitivity to the errors

    @cached_property
    def hypotheses(self) -> Hypotheses:
        particles = self.particles
        space = self.grid.space
        weights = particles.weights / particles.weights.sum()
        locations = particles.locations
        if self._table_errors is not None:
            locations = locations + self._table_errors
        mode = space.nearest(locations, self.peak)
        moved = self.apparent.moved(particles.source, space.inside(locations), weights, mode)
        return moved.labelled(space)

    @property
    def fitted_share(self) -> float:
        """The probability of the narrow modes, in which the errors are fitted to the data."""
        return float(self.particles.weights @ (self.particles.fit != ONLY_MOVED))

    def allowing_for_ghosts(self, powers: Reals, under_noise: float, *, recounted: bool) -> Self:
        """The arguments are as in `ghost_chances`, with the targets in the order of the `fit`."""
        chances = ghost_chances(self.fit, powers, under_noise, recounted=recounted)
        if chances.max() < 1 / DRAWS:
            return self
        particles = with_real_targets_anywhere(
            self.particles, chances, self.fit.response, self._prior
        )
        return replace(self, particles=particles)

    @cached_property
    def _table_errors(self) -> Reals | None:
        """(T, L, dimensions): each particle's, in opposite pairs."""
        stds = self.grid.steering.table_stds
        if not stds.any():
            return None
        locations = self.particles.locations
        errors = stds * _student_pairs(len(locations), locations[0].size).reshape(locations.shape)
        uniforms = even_uniforms(len(locations))[:, None]
        moved = within_prior(locations, locations + errors, self._prior, uniforms)
        return np.asarray(moved - locations)

    @property
    def _prior(self) -> Space:
        """A user's density is that of where a track starts, and does not hold along it."""
        return self.grid.space if self.sensitivity is None else self.grid.space.uniform

    def in_table(self, index: Integers, locations: Reals) -> Reals:
        """The `locations` of some hypotheses, as the array's table has them."""
        if self._table_errors is None:
            return locations
        return np.asarray(locations - self.hypotheses.in_order(self._table_errors[index], index))

    @property
    def mismatch(self) -> float:
        """The power of all errors and echoes over the response's, as its mean amplitude squared."""
        return float(self.fit.weights @ np.sqrt(self.fit.total_mismatches)) ** 2

    def systematic(self, *, robust: bool) -> Reals:
        """(L, dimensions): the spread from the part of the error that looks like a move."""
        fit = self.fit
        irreducible = fit.response.irreducible_sensitivity()
        variances = fit.covariances(irreducible).diagonal(axis1=1, axis2=2)
        if robust:
            stds = _half_widths(np.sqrt(variances.T.copy()), fit.weights) / GAUSSIAN_95
        else:
            stds = np.sqrt(fit.weights @ variances)
        slots = self.hypotheses.slots(self.hypotheses.mode)
        of_table = _TABLE_95 / GAUSSIAN_95 * self.grid.steering.table_stds
        return np.asarray(np.hypot(stds.reshape(fit.response.locations.shape)[slots], of_table))

    def appearances(self, index: Integers) -> Reals:
        """(T, L, dimensions): where the targets of these hypotheses appear to be."""
        return self.hypotheses.in_order(self.particles.apparent.take(index, axis=0), index)

    def channels(self, index: Integers, rng: np.random.Generator | None) -> TrueChannels:
        """A draw of the true channels behind each of these hypotheses, or else a guess of them."""
        particles = self.particles
        places = particles.fit.take(index)
        nodes = particles.node.take(index)
        variances = self._variances.take(places, axis=0)
        signals, noises = variances[:, :NOISE], variances[:, NOISE]
        fitted = places != ONLY_MOVED
        all_fitted = bool(fitted.all())
        if all_fitted:
            channels = np.empty((*signals.shape, self.grid.steering.entries), complex)
        else:
            channels = self.grid.steering.channels_at(particles.apparent.take(index, axis=0))
        if self.sensitivity is not None and rng is not None:
            channels += self._errors_along_track(channels, nodes, rng)
            fitted[:] = True

        for place, mode in enumerate(self.modes):
            mine = slice(None) if all_fitted and len(self.modes) == 1 else places == place
            if len(own := nodes[mine]):
                noises[mine] *= mode.fit.nodes.noise.take(own)
                if rng is None:
                    channels[mine] = mode.fit.typical_channels
                else:
                    locations = particles.locations.take(index[mine], axis=0)
                    channels[mine] = mode.fit.channels(own, locations, rng)
        in_order = self.hypotheses.in_order
        return TrueChannels(
            in_order(channels, index), fitted, in_order(signals, index), noises, all_fitted
        )

    @cached_property
    def _variances(self) -> Reals:
        """The L + 2 of each mode; and last, at the place `ONLY_MOVED`, a row of NaN."""
        none = np.full(self.apparent.targets + 2, np.nan)
        return np.exp([*(mode.log_variances for mode in self.modes), none])

    def _errors_along_track(
        self, channels: Complexes, nodes: Integers, rng: np.random.Generator
    ) -> Complexes:
        """The part of an error that looks like a move is in the apparent location already."""
        assert self.sensitivity is not None
        steering = self.grid.steering
        errors = self.fit.errors(nodes, np.zeros((len(nodes), 0)), rng)
        errors -= self.fit.response.of_coordinates(as_real(errors) @ as_real(self.sensitivity).T)
        scales = error_scales(channels.reshape(-1, steering.entries), steering.has_phases)
        return np.asarray(scales.reshape(errors.shape) * errors)


@kernel
def _half_widths(stds: Reals, weights: Reals) -> Reals:
    """(k,): of the central 95% of mixtures of zero-mean Gaussians with these (k, G) `stds`.

    The normal's integral is Page's logistic (Applied Statistics 26, 1977), good to 2·10⁻⁴.
    """
    widths = np.empty(len(stds))
    distinct = np.empty(len(weights))  # neighbours differ only in the noise, and so are pooled
    masses = np.empty(len(weights))
    for i in range(len(stds)):
        high = 1e-300
        count = 0
        for g in range(len(weights)):
            if not g or stds[i, g] != stds[i, g - 1]:
                high = max(high, GAUSSIAN_95 * stds[i, g])
                distinct[count] = stds[i, g]
                masses[count] = 0.0
                count += 1
            masses[count - 1] += weights[g]
        low = 1e-6 * high
        for _ in range(12):  # which bisects the logarithm to 0.3%
            width = np.sqrt(low) * np.sqrt(high)
            beyond = 0.0
            for g in range(count):
                z = width / (distinct[g] + 1e-9 * width)
                beyond += masses[g] / (1 + exp(z * (1.5976 + 0.07056 * z * z)))
            if beyond > 0.025:
                low = width
            else:
                high = width
        widths[i] = high
    return widths


def along_track(
    apparent: Hypotheses, fit: ErrorFit, sensitivity: Complexes, grid: Grid
) -> Correction:
    """For moving targets, whose (L·dimensions, L, N) `sensitivity` to the errors is known."""
    uniform = grid.space.uniform  # the prior's density is that of where a track starts
    sensitivity = fit.response.completed(sensitivity)
    particles = biased(apparent, apparent.weights, fit, sensitivity, uniform, len(apparent.weights))
    return Correction(grid, apparent, particles, _peak_of(apparent), fit, [], sensitivity)


def around_modes(apparent: Hypotheses, modes: list[Mode], grid: Grid) -> Correction:
    """For still targets. The modes come in descending order of their apparent density."""
    basins = basins_of(apparent, modes, grid)
    narrow = {basin.mode: basin for basin in basins if linear_form_holds(basin)}
    broad = apparent.weights - sum(basin.masses for basin in narrow.values())
    broad *= _trust_in_broad(basins, list(narrow), float(broad.sum()))
    in_narrow = 1 - float(broad.sum())
    shares = _shares_by_evidence(list(narrow), in_narrow, grid)
    counts = _allotted([*(share.probability for share in shares), 1 - in_narrow])

    used = [modes[0]] if in_narrow < 0.5 else []  # the first fit must be the likeliest mode's
    parts = []
    for (mode, probability, node_weights), count in zip(shares, counts, strict=False):
        source = narrow[mode].sample(count, apparent, grid.space)
        drawn, weights, node = drawn_from(mode.fit, node_weights, grid, count)
        fit = np.full(count, len(used))
        seen_at = apparent.unlabelled(source)
        parts.append(Particles(drawn, probability * weights, source, seen_at, fit, node))
        used.append(mode)
    if 1 - in_narrow > _NEGLIGIBLE:
        sensitivity = used[0].response.completed(used[0].sensitivity)
        parts.append(biased(apparent, broad, used[0].fit, sensitivity, grid.space, counts[-1]))

    particles = parts[0]
    if len(parts) > 1:
        particles = Particles._make(map(np.concatenate, zip(*parts, strict=True)))
    is_fitted = shares and shares[0].probability > 1 - in_narrow
    peak = shares[0].mode.locations if is_fitted else _peak_of(apparent)
    return Correction(grid, apparent, particles, peak, used[0].fit, used)


def _peak_of(apparent: Hypotheses) -> Reals:
    return np.asarray(apparent.unlabelled(slice(apparent.mode, apparent.mode + 1))[0])


def _trust_in_broad(basins: list[Basin], narrow: list[Mode], probability: float) -> float:
    """The share of its apparent `probability` that the broad part keeps.

    It keeps all, unless a narrow mode's evidence is far above its own. That is only roughly known:
    from its best fit, times the number of basins that it would fill.
    """
    broad = [basin for basin in basins if basin.mode not in narrow]
    if not narrow or not broad or probability < 0.5:
        return 1.0
    heaviest = max(basin.total for basin in broad) + 1 / len(broad[0].masses)
    own = max(basin.mode.fit.log_evidence for basin in broad)
    own += np.log(probability / heaviest) + _ROUGHNESS
    rival = max(mode.fit.log_evidence for mode in pruned(narrow))
    return min(1.0, float(normalised(np.array([own, rival]))[0][0]) / probability)


class _Share(NamedTuple):
    mode: Mode
    probability: float
    node_weights: Reals


def _shares_by_evidence(narrow: list[Mode], probability: float, grid: Grid) -> list[_Share]:
    """The narrow modes' `probability`, shared by their evidence. The likeliest comes first."""
    if probability <= _NEGLIGIBLE or not narrow:
        return []
    hopeful = pruned(narrow)
    nodes = [normalised(log_masses_in_range(mode.fit, grid)) for mode in hopeful]
    shares = probability * normalised(np.array([log_evidence for _, log_evidence in nodes]))[0]
    every = map(_Share, hopeful, shares.tolist(), (weights for weights, _ in nodes))
    kept = (share for share in every if share.probability > _NEGLIGIBLE)
    return sorted(kept, key=lambda share: -share.probability)


def _allotted(masses: list[float]) -> list[int]:
    """An even number of particles for each part, with more than its share for a faint one."""
    masses = [max(mass, 0.0) for mass in masses]
    roots = sum(mass**0.5 for mass in masses)
    shares = [(mass + mass**0.5 / roots) / 2 for mass in masses]
    return [max(2 * round(DRAWS / 2 * share), _FEWEST) for share in shares]


@lru_cache(maxsize=16)
def _student_pairs(count: int, size: int) -> Reals:
    """(count, size): even quantiles of Student's law, in opposite pairs and in no order."""
    from scipy.special import stdtrit

    half = stdtrit(_TABLE_TAIL, (np.arange(count // 2) + 0.5) / (count // 2))
    shuffled = np.random.default_rng(1).permuted(np.tile(half, (size, 1)), axis=1).T
    return np.stack([shuffled, -shuffled], axis=1).reshape(count, size)
