"""A Gaussian-sum filter over all targets jointly (Alspach and Sorenson, IEEE TAC 17, 1972).

No component is wider than a small part of a beam, so that the likelihood is nearly quadratic across
it. Tiling the range so finely for several targets at once would take too many, so a component may
leave a target unfound: it may then be anywhere, and its signal counts as noise. At each update the
heaviest such components are expanded into a tile for each place where one unfound target may be.
The lightest components go the other way, and let go of their targets, as in the recycling of
Williams (IEEE TAES 51, 2015). Probability is therefore blurred, and is dropped only where it is
under 10⁻¹³ of the heaviest component's.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from beamseek.caching import cached_property
from beamseek.distributions.gaussians import draws_in_range, normal_points, shifted, square_roots
from beamseek.distributions.grid import Grid, shared_grid
from beamseek.distributions.hypotheses import Belief, Hypotheses, Survey, Tracked, particles
from beamseek.distributions.weights import normalised, stratified_sample
from beamseek.gaussian_sum import dynamics, laplace
from beamseek.gaussian_sum.mixture import (
    BLOCKED,
    HELD,
    LOST,
    SPLIT_SPAN,
    UNFOUND,
    Mixture,
    in_order,
    in_tiles,
    joined,
    log_shares_in_range,
    merged,
    near_leader,
    reflect,
    split,
    spread_of_peak,
    without_locations,
)
from beamseek.hints import Integers, Reals
from beamseek.likelihoods.linearised import Snapshots
from beamseek.likelihoods.variances import MISMATCH, NOISE, VariancePrior
from beamseek.model.prior import Motion, Prior, rate_stds
from beamseek.model.virtual import VirtualArray

# Along each coordinate: for one, and for more, whose tiles multiply and so must be fewer.
_TILES_PER_BEAM = (4.0, 2.5)
_FEWEST_TILES = (48, 10)
_TILE_STD = 0.55  # of its width, so that the tiles add up to a density that is flat to 1%
_TOO_WIDE = 1.5  # times a tile's standard deviation
# A null of a beam has a peak of the likelihood on each side, and at 20 dB they are a tile apart.
_FINER_AT_FOLDS = 5.0
_FINER_THAN_ITSELF = 2.5  # which cuts a typical component into ten
_PIECES_AT_FOLDS = 100
_PIECES_OF_SEVERAL = 600  # coordinates, whose weight is spread over more components
_COMPONENTS = 400  # that are kept, or for one target half as many again as the tiles
_MOST_DISTANCES = 7  # tiles over a ratio of ten; an array that has more can resolve them
_WORTH_EXPANDING = 12.0  # nats below the best component
_WORTH_KEEPING = 30.0  # likewise
_WORTH_KEEPING_STILL = 200.0  # no jump brings back a still target's mode once it is dropped
_ANOTHER_SCALE = 0.05  # the odds that readings no longer have the offset that a calibration saw
_DRAWS = 1024  # particles that stand for the mixture in a belief
_STILL = Motion(0, 0, 0)


class Step(NamedTuple):
    """The component that an update left heaviest, before and after it."""

    before: Mixture
    after: Mixture
    probability: float  # with all the components that agree with it
    spread_power: Reals  # as in `Expansion`


@dataclass(frozen=True)
class Filter:
    """A value. `elapsed_s` is the time since the latest update, or None before any `predict`."""

    tiles: Grid
    variances: VariancePrior
    updated_mixture: Mixture
    elapsed_s: float | None = None
    scaled: bool = False  # whether data have set the scale of the unknown variances

    @cached_property
    def mixture(self) -> Mixture:
        """The distribution now. It is one step from the latest update, so times add up exactly."""
        motion = self.tiles.prior.motion
        if self.elapsed_s is None or motion is None:
            return self.updated_mixture
        most = self.variances.covariance.diagonal().copy()
        return dynamics.predicted(
            self.updated_mixture, motion, self.elapsed_s, self.tiles.space, most
        )

    @cached_property
    def in_range(self) -> Mixture:
        """The `mixture`, with the weights that the ends of the range leave.

        A moving target turns back at an end. A still one's Gaussians are cut off there, and the
        weight of each is that of its part inside.
        """
        if self._moves:
            return self.mixture
        shares = log_shares_in_range(self.mixture, self.tiles.space)
        return self.mixture.reweighted(shares).normalised()

    def predicted(self, elapsed_s: float) -> Self:
        return replace(self, elapsed_s=(self.elapsed_s or 0.0) + elapsed_s)

    def updated(self, snapshots: Snapshots) -> tuple[Self, Step | None]:
        """With these snapshots, which are all taken now. Silence of no known scale says nothing."""
        prior = self.mixture
        if not self.variances.noise_known and not (self.scaled or snapshots.mean_power):
            return replace(self, updated_mixture=prior, elapsed_s=None), None
        if not self.scaled:
            prior = self._scaled(prior, snapshots.mean_power)

        spread = self._spread_power(snapshots)
        longest = 3 * self._tile_stds
        prior = self._narrowed(prior)
        if snapshots.folds(prior.targets):
            prior = self._cut_at_folds(prior, fades=snapshots.fluctuating)
        posterior = laplace.updated(prior, snapshots, spread, longest)
        for _ in range(prior.targets):
            parents = self._worth_expanding(posterior)
            if not len(parents):
                break
            rest = _others(parents, len(prior.mean))
            children = self._expanded(prior.take(parents))
            best = float(posterior.log_weights[rest].max(initial=-np.inf))
            found = laplace.updated(children, snapshots, spread, longest, best)
            prior = joined(prior.take(rest), children)
            posterior = joined(posterior.take(rest), found)

        leader = posterior.log_weights.argmax(axis=0, keepdims=True)
        after = posterior.take(leader)
        agreeing = near_leader(posterior, after, self.tiles.space, 2 * self.tiles.steps).all(axis=1)
        weights, log_total = normalised(posterior.log_weights)
        step = Step(prior.take(leader), after, float(weights @ agreeing), spread)
        reduced = self._reduced(posterior.reweighted(-log_total))
        return replace(self, updated_mixture=reduced, elapsed_s=None, scaled=True), step

    def started(
        self, hypotheses: Hypotheses, chance: float, log_variances: Reals, snapshots: Snapshots
    ) -> Self:
        """For one still target, from another engine's posterior under these snapshots.

        Each tile keeps its probability. `chance` is that of there being a target at all.
        """
        locations = hypotheses.locations()[:, 0]
        used, tile = np.unique(self.tiles.cell_of(locations), return_inverse=True)
        weights = hypotheses.weights + 1e-300
        masses = np.bincount(tile, weights)
        prior = self._expanded(self.mixture).take(used)
        prior.mean[:, prior.variances] = log_variances
        for axis, column in enumerate(locations.T):
            prior.mean[:, axis] = np.bincount(tile, weights * column) / masses
        if chance < 1:  # a still target that is blocked stands for none
            absent = prior.take(np.zeros(1, int))
            prior = joined(prior, absent._replace(status=np.array([[BLOCKED]])))
            masses = np.append(chance * masses, 1 - chance)
        even = prior._replace(log_weights=np.zeros(len(masses)))
        spread = self._spread_power(snapshots)
        posterior = laplace.updated(even, snapshots, spread, 3 * self._tile_stds)
        in_range = log_shares_in_range(posterior, self.tiles.space)
        posterior = posterior._replace(log_weights=np.log(masses + 1e-300) - in_range)
        return replace(self, updated_mixture=self._reduced(posterior), scaled=True)

    def belief(self) -> Belief:
        """Evenly spread particles. The variances and rates are their means given the locations."""
        mixture = self.in_range
        prior = self.tiles.prior
        space = self.tiles.space
        count = mixture.targets
        probabilities = {mixture.targets: 1.0}
        if len(prior.counts) > 1:
            absent = mixture.status[:, 0] == BLOCKED
            chance = min(float(np.exp(mixture.log_weights) @ absent), 1.0)
            probabilities = {0: chance, 1: 1 - chance}
            mixture = mixture.take(np.flatnonzero(~absent)).normalised()

        component, weights = stratified_sample(np.exp(mixture.log_weights), _DRAWS)
        size = mixture.coordinates.size
        roots = square_roots(mixture.covariance)
        normals, uniforms = normal_points(_DRAWS, size)
        status = mixture.status.take(component, axis=0)
        if self._moves:
            states = shifted(mixture.mean, roots, component, normals)
            reflect(Mixture(states, roots[:0], status, weights), space)
        else:
            states = draws_in_range(mixture.mean, roots, component, space.ends)
        points = space.inside(states[:, :size].reshape(_DRAWS * count, -1))
        for kind, anywhere in ((LOST, space.uniform), (UNFOUND, space)):
            marked = (status.ravel() == kind).nonzero()[0]
            if len(marked):
                points[marked] = anywhere.quantiles(uniforms.reshape(points.shape).take(marked, 0))
        locations = points.reshape(_DRAWS, count, -1)
        logs = states[:, size:-size]
        beyond_locations = roots[:, size : size + count, size:]
        log_signal_stds = np.sqrt(np.vecdot(beyond_locations, beyond_locations))
        tracked = Tracked(
            log_signals=logs[:, :NOISE],
            log_signal_stds=log_signal_stds.take(component, axis=0),
            rates=states[:, -size:].reshape(locations.shape),
            blocked=status == BLOCKED,
            log_noise=logs[:, NOISE],
            log_mismatch=logs[:, MISMATCH],
        )
        survey = Survey(mixture.locations, mixture.log_weights)
        mode = space.nearest(locations, survey.locations[mixture.log_weights.argmax()])
        found = particles(locations, weights, mode)._replace(tracked=tracked, survey=survey)
        return Belief(probabilities, {count: found.labelled(space)})

    def carried(self) -> dict[str, Reals]:
        """What a saved state must keep."""
        elapsed_s = [] if self.elapsed_s is None else [self.elapsed_s]
        return self.updated_mixture._asdict() | {
            "elapsed_s": np.array(elapsed_s),
            "scaled": np.array(self.scaled),
        }

    def resumed(self, carried: dict[str, Reals]) -> Self:
        mixture = Mixture._make(carried[name] for name in Mixture._fields)
        shapes = zip(mixture, self.updated_mixture, strict=True)
        if any(new.shape != (len(mixture.mean), *old.shape[1:]) for new, old in shapes):
            raise ValueError("its tracks do not fit its prior")
        elapsed_s = float(carried["elapsed_s"][0]) if len(carried["elapsed_s"]) else None
        return replace(
            self, updated_mixture=mixture, elapsed_s=elapsed_s, scaled=bool(carried["scaled"])
        )

    def _spread_power(self, snapshots: Snapshots) -> Reals:
        """(n,): the mean power in each row from a target of unit gain that may be anywhere."""
        heard = np.abs(self.tiles.table[0] @ snapshots.rows.T) ** 2
        return np.asarray(np.exp(self.tiles.log_uniform_masses) @ heard)

    @property
    def _moves(self) -> bool:
        return self.tiles.prior.motion is not None

    @property
    def _tile_stds(self) -> Reals:
        """(dimensions,): those of a tile."""
        return np.asarray(_TILE_STD * self.tiles.steps)

    @property
    def _capacity(self) -> int:
        """Data often leave a distance as wide as its prior, so each target may fill all its tiles.

        Several targets then need more components, or the light ones near the array would be lost.
        """
        tiles = self.tiles
        bends = tiles.space.bends if self.updated_mixture.targets > 1 else ()
        distances = max((len(np.unique(tiles.points[:, axis])) for axis in bends), default=1)
        return max(_COMPONENTS * min(distances, _MOST_DISTANCES), 3 * len(tiles.points) // 2)

    @property
    def _depth_of_a_jump(self) -> float:
        """In nats. The next jump gives every tile this much, so a lighter component adds little."""
        motion = self.tiles.prior.motion
        assert motion is not None
        share = (motion.jump_probability + 1e-300) / len(self.tiles.points)
        return float(1 - np.log(share))

    def _scaled(self, mixture: Mixture, mean_power: float) -> Mixture:
        """With the variances in the units of the first measurements, or in those of a log."""
        mean = mixture.mean.copy()
        places = mixture.variances
        mean[:, places] += self.variances.shift_for(mean_power)
        any_scale = mixture._replace(mean=mean)
        if (logged := self.variances.logged) is None:
            return any_scale
        as_logged = mixture.take(np.arange(len(mean)))
        as_logged.mean[:, places] = logged.mean
        as_logged.covariance[:, places[:, None], places] = logged.covariance
        return joined(as_logged, any_scale.reweighted(np.log(_ANOTHER_SCALE))).normalised()

    def _worth_expanding(self, mixture: Mixture) -> Integers:
        """The heaviest components with an unfound target: as many as matter, and as fit."""
        heavy = mixture.log_weights > mixture.log_weights.max() - _WORTH_EXPANDING
        worth = (heavy & (mixture.status >= UNFOUND).any(axis=1)).nonzero()[0]
        room = max(2 * self._capacity // len(self.tiles.points), 2)
        return np.asarray(worth[(-self._merits(mixture)[worth]).argsort()[:room]])

    def _merits(self, mixture: Mixture) -> Reals:
        """(P,): the log weights, as if all tiles of distance had been equally likely at first.

        A tile's prior grows with its distance. Were the heaviest components chosen, the near ones
        would be the first to go, and a distance that no data show would seem to be far.
        """
        merits = mixture.log_weights
        for axis, bend in self.tiles.space.bends.items():
            nearness = mixture.locations[..., axis] * bend.farthest / -bend.length
            merits = merits + np.log(np.maximum(nearness, 1)).sum(axis=1)
        return merits

    def _expanded(self, parents: Mixture) -> Mixture:
        """Each parent with its strongest unfound target in each tile, at a rate from the prior."""
        tiles = self.tiles
        stds = rate_stds(tiles.prior.motion or _STILL, tiles.space, tiles.points)[0]
        log_shares = tiles.log_masses, tiles.log_uniform_masses
        return Mixture._make(
            in_tiles(*parents, tiles.points, _TILE_STD * tiles.widths, *log_shares, stds)
        )

    def _narrowed(self, mixture: Mixture) -> Mixture:
        """Split the components that have grown too wide, or else let go of their targets."""
        stds = mixture.stds
        if (stds > _TOO_WIDE * self._tile_stds).any():
            mixture = without_locations(mixture, np.any(stds > self.tiles.space.spans / 2, axis=2))
            mixture = self._split(mixture, self._tile_stds, 2 * self._capacity)
            lost = (mixture.stds > 2 * _TOO_WIDE * self._tile_stds).any(axis=2)
            mixture = without_locations(mixture, lost & (mixture.status == HELD))
        return mixture

    def _cut_at_folds(self, mixture: Mixture, *, fades: bool) -> Mixture:
        """The heaviest components in pieces, since one that covers two peaks would climb only one.

        A target that `fades` shows only in the variance of what is heard. Beams put their nulls
        where it is thought to be, so that variance changes by orders of magnitude across a
        component, however narrow it has become. The pieces must then be narrower than it.
        """
        stds = self._tile_stds / _FINER_AT_FOLDS
        if not fades:
            return self._split(mixture, stds, _PIECES_AT_FOLDS)
        stds = np.minimum(stds, self._typical_stds(mixture) / _FINER_THAN_ITSELF)
        several = mixture.coordinates.size > 1
        return self._split(mixture, stds, _PIECES_OF_SEVERAL if several else _PIECES_AT_FOLDS)

    def _typical_stds(self, mixture: Mixture) -> Reals:
        """(dimensions,): those of a typical component, or for a still target those of its peak.

        Motion widens the pieces again. Those of a still target would be cut ever finer.
        """
        weights = np.exp(mixture.log_weights)[:, None] * (mixture.status == HELD) + 1e-300
        if self._moves:
            log_stds = np.tensordot(weights, np.log(mixture.stds + 1e-12), 2) / weights.sum()
            return np.asarray(np.exp(log_stds))
        return spread_of_peak(mixture, self.tiles.space, self.tiles.steps) + 1e-12

    def _split(self, mixture: Mixture, stds: Reals, room: int) -> Mixture:
        """Cut wide components to these `stds`, heaviest first, into at most `room` pieces."""
        for _ in range(mixture.coordinates.size):
            widths = mixture.stds / stds * (mixture.status == HELD)[..., None]
            widths = widths.reshape(len(widths), -1)
            heavy = mixture.log_weights > mixture.log_weights.max() - _WORTH_KEEPING
            wide = np.flatnonzero((widths.max(axis=1) > _TOO_WIDE) & (heavy | self._moves))
            if not len(wide):
                break
            wide = wide[np.argsort(-mixture.log_weights[wide])]
            pieces = np.ceil(SPLIT_SPAN * _TILE_STD * widths[wide].max(axis=1)).astype(int)
            fits = np.cumsum(pieces) <= room
            wide = wide[fits]
            pieces = pieces[fits]
            places = widths[wide].argmax(axis=1)
            narrow = split(mixture.take(wide), places, stds[places % mixture.dimensions], pieces)
            reflect(narrow, self.tiles.space)
            rest = mixture.take(_others(wide, len(widths)))
            mixture = joined(rest, narrow)
            room -= pieces.sum()
        return mixture

    def _reduced(self, mixture: Mixture) -> Mixture:
        """Merge alike components, and let the lightest keep only the targets of the heaviest."""
        mixture = merged(in_order(mixture), np.zeros(mixture.mean.shape[1]))
        depths = mixture.log_weights[0] - mixture.log_weights
        if not self._moves:
            depths -= depths[np.argmax(mixture.status[:, 0] == HELD)]
            return mixture.take(np.flatnonzero(depths < _WORTH_KEEPING_STILL)).normalised()
        end = np.count_nonzero(depths < _WORTH_KEEPING)
        count = min(int(np.count_nonzero(depths[:end] < self._depth_of_a_jump)), self._capacity)
        order = (-self._merits(mixture)[:end]).argsort(kind="stable")
        kept = mixture.take(np.sort(order[:count]))
        if count < end:
            rest = mixture.take(order[count:])
            agreeing = near_leader(rest, kept, self.tiles.space, self.tiles.steps)
            rest = without_locations(rest, ~agreeing)
            reach = np.full(mixture.mean.shape[1], np.inf)
            reach[mixture.coordinates] = 2 * self.tiles.steps
            kept = joined(kept, merged(in_order(rest), reach))
        return kept.normalised()


def _others(index: Integers, total: int) -> Integers:
    left = np.ones(total, bool)
    left[index] = False
    return left.nonzero()[0]


def new_filter(virtual: VirtualArray, prior: Prior, variances: VariancePrior) -> Filter:
    """One component, in which every target is unfound."""
    steering = virtual.steering
    dimensions = steering.space.dimensions
    count = prior.counts[-1]
    per_beam = _TILES_PER_BEAM[dimensions > 1]
    fewest = _FEWEST_TILES[dimensions > 1]
    cells = steering.cells(per_beam, fewest)
    size = 2 * count * dimensions + count + 2
    mixture = Mixture(
        mean=np.zeros((1, size)),
        covariance=np.zeros((1, size, size)),
        status=np.full((1, count), UNFOUND),
        log_weights=np.zeros(1),
    )
    mixture.mean[0, mixture.variances] = variances.mean
    mixture.covariance[0, mixture.variances[:, None], mixture.variances] = variances.covariance
    return Filter(shared_grid(virtual, prior, cells, fixed=False), variances, mixture)
