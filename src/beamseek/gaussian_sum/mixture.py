"""A Gaussian sum over the joint state of all targets, and how it is kept small.

A component's state is every target's coordinates, then the logarithms of the L + 2 variances in
`likelihoods.variances`, then the coordinates' rates. A known quantity has no variance. Each target
of a component also has a status, and the Gaussian says nothing of where an unfound one is.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from beamseek.distributions.weights import normalised
from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.model.coordinates import Space, short_way

HELD, BLOCKED, UNFOUND, LOST = range(4)
"""A blocked target is there but unseen. An unfound one follows the prior, and a lost one may be
anywhere in the range."""


SPLIT_SPAN = 7.0
"""The standard deviations that the pieces of a split component span: all but 0.05% of it."""


class Mixture(NamedTuple):
    mean: Reals  # (P, S)
    covariance: Reals  # (P, S, S)
    status: Integers  # (P, L)
    log_weights: Reals  # (P,)

    @property
    def targets(self) -> int:
        return int(self.status.shape[1])

    @property
    def dimensions(self) -> int:
        return int(self.mean.shape[1] - self.targets - 2) // (2 * self.targets)

    @property
    def coordinates(self) -> Integers:
        """(L, dimensions): the places of the targets' coordinates in the state."""
        return _layout(self.status.shape[1], self.mean.shape[1])[0]

    @property
    def variances(self) -> Integers:
        """(L + 2,): the places of the log variances."""
        return _layout(self.status.shape[1], self.mean.shape[1])[1]

    @property
    def rates(self) -> Integers:
        """(L, dimensions): the places of the rates."""
        return _layout(self.status.shape[1], self.mean.shape[1])[2]

    @property
    def locations(self) -> Reals:
        """(P, L, dimensions)."""
        return self.mean.take(self.coordinates, axis=1)

    @property
    def stds(self) -> Reals:
        """(P, L, dimensions): the standard deviation of each coordinate."""
        return np.sqrt(self.covariance.diagonal(axis1=1, axis2=2).take(self.coordinates, axis=1))

    def take(self, index: Integers) -> "Mixture":
        return Mixture(*[part.take(index, axis=0) for part in self])

    def reweighted(self, log_factors: Reals | float) -> "Mixture":
        return Mixture(self.mean, self.covariance, self.status, self.log_weights + log_factors)

    def normalised(self) -> "Mixture":
        return self.reweighted(-normalised(self.log_weights)[1])


@cache
def _layout(targets: int, size: int) -> tuple[Integers, Integers, Integers]:
    coordinates, variances, rates = np.split(
        np.arange(size), [(size - targets) // 2 - 1, (size + targets) // 2 + 1]
    )
    return coordinates.reshape(targets, -1), variances, rates.reshape(targets, -1)


def joined(*mixtures: Mixture) -> Mixture:
    return Mixture._make(map(np.concatenate, zip(*mixtures, strict=True)))


def without_locations(mixture: Mixture, lost: Reals) -> Mixture:
    """With the (P, L) targets that are marked as `lost` let go, so that they may be anywhere."""
    if not lost.any():
        return mixture
    mean = mixture.mean.copy()
    covariance = mixture.covariance.copy()
    _forget_marked(mean, covariance, np.ascontiguousarray(lost))
    status = np.where(lost & (mixture.status != UNFOUND), LOST, mixture.status)
    return Mixture(mean, covariance, status, mixture.log_weights)


@kernel
def _forget_marked(mean: Reals, covariance: Reals, lost: Reals) -> None:
    for p in range(len(lost)):
        for target in range(lost.shape[1]):
            if lost[p, target]:
                forget(mean[p], covariance[p], target, lost.shape[1])


@kernel
def forget(mean: Reals, covariance: Reals, target: int, count: int) -> None:
    """In place, for one component of `count` targets: zero one target's coordinates and rates."""
    dimensions = (len(mean) - count - 2) // (2 * count)
    for axis in range(dimensions):
        coordinate = target * dimensions + axis
        for i in (coordinate, coordinate + len(mean) - count * dimensions):
            mean[i] = 0.0
            for j in range(len(mean)):
                covariance[i, j] = covariance[j, i] = 0.0


def label_order(mixture: Mixture) -> Integers:
    """(P, L): targets are exchangeable, so they are listed by azimuth, with unfound ones last."""
    signals = mixture.mean[:, mixture.variances[:-2]]
    unfound = mixture.status >= UNFOUND
    return np.lexsort((-signals, mixture.locations[..., 0], unfound), axis=1)


def in_order(mixture: Mixture) -> Mixture:
    return mixture if mixture.targets == 1 else relabelled(mixture, label_order(mixture))


def relabelled(mixture: Mixture, order: Integers) -> Mixture:
    """With each component's targets in this (P, L) order."""
    signals = mixture.variances[:-2]
    places = np.tile(np.arange(mixture.mean.shape[1]), (len(order), 1))
    for part in (mixture.coordinates, signals, mixture.rates):
        places[:, part] = part[order]
    each = np.arange(len(order))[:, None]
    return mixture._replace(
        mean=mixture.mean[each, places],
        covariance=mixture.covariance[each[..., None], places[:, :, None], places[:, None]],
        status=mixture.status[each, order],
    )


def reflect(mixture: Mixture, space: Space) -> None:
    """In place, turn back the targets that passed an end of the range; round a circle, wrap them.

    The covariances may be left out, as an array of none.
    """
    _reflect(mixture.mean, mixture.covariance, mixture.status, space.low, space.spans, space.turns)


@kernel
def _reflect(
    mean: Reals, covariance: Reals, status: Integers, low: Reals, spans: Reals, turns: Reals
) -> None:
    total, count = status.shape
    size = mean.shape[1]
    for p in range(total):
        for target in range(count):
            for axis in range(len(low) if status[p, target] < UNFOUND else 0):
                coordinate = target * len(low) + axis
                rest = mean[p, coordinate] - low[axis]
                if 0 <= rest <= spans[axis]:
                    continue
                passes = np.floor(rest / spans[axis])
                rest = min(max(rest - passes * spans[axis], 0.0), spans[axis])
                backwards = turns[axis] == np.inf and passes != 2 * np.floor(passes / 2)
                mean[p, coordinate] = low[axis] + (spans[axis] - rest if backwards else rest)
                if backwards:
                    rate = coordinate + size - count * len(low)
                    mean[p, rate] *= -1
                    for i in (coordinate, rate):
                        for j in range(size if len(covariance) else 0):
                            covariance[p, i, j] *= -1
                            covariance[p, j, i] *= -1


def log_shares_in_range(mixture: Mixture, space: Space) -> Reals:
    """(P,): of each component. None is wide, so only the nearer end of each range matters."""
    from scipy.special import log_ndtr

    past = space.past_ends(mixture.locations).max(axis=0)
    placed = (mixture.status < UNFOUND)[..., None]
    sigmas = np.divide(past, mixture.stds, out=np.full(past.shape, -np.inf), where=placed)
    return np.asarray(log_ndtr(-sigmas).sum(axis=(1, 2)))


def leader_of(mixture: Mixture) -> Mixture:
    """For one target, the heaviest component that holds it."""
    log_weights = np.where(mixture.status[:, 0] == HELD, mixture.log_weights, -np.inf)
    return mixture.take(log_weights.argmax(axis=0, keepdims=True))


def near_leader(mixture: Mixture, leader: Mixture, space: Space, reach: Reals) -> Reals:
    """(P, L): whether each target is held, within `reach` of one that the first `leader` holds."""
    return _near(mixture.mean, mixture.status, leader.mean[0], leader.status[0], space.turns, reach)


@kernel
def _near(
    mean: Reals, status: Integers, leader: Reals, its_status: Integers, turns: Reals, reach: Reals
) -> Reals:
    total, count = status.shape
    dimensions = len(turns)
    near = np.zeros(status.shape, np.bool_)
    for p in range(total):
        for target in range(count):
            for other in range(count):
                within = status[p, target] == HELD and its_status[other] == HELD
                for axis in range(dimensions):
                    apart = mean[p, target * dimensions + axis] - leader[other * dimensions + axis]
                    within &= abs(short_way(apart, turns[axis])) < reach[axis]
                near[p, target] |= within
    return near


def spread_of_peak(mixture: Mixture, space: Space, reach: Reals) -> Reals:
    """(dimensions,): one target's root mean square distance from the leader, within `reach`."""
    offsets = space.difference(mixture.locations[:, 0], leader_of(mixture).locations[0, 0])
    near = np.all(np.abs(offsets) < reach, axis=1)
    weights = np.exp(mixture.log_weights) * (near & (mixture.status[:, 0] == HELD)) + 1e-300
    return np.asarray(np.sqrt(weights @ (offsets**2 + mixture.stds[:, 0] ** 2) / weights.sum()))


def split(mixture: Mixture, places: Integers, stds: Reals, pieces: Integers) -> Mixture:
    """Cut each component along one entry of its state, into `pieces` with smaller `stds`.

    The pieces are evenly spaced, and together keep the component's mean and covariance.
    """
    parent = np.repeat(np.arange(len(pieces)), pieces)
    rank = np.arange(len(parent)) - (np.cumsum(pieces) - pieces)[parent]
    offsets = SPLIT_SPAN * ((rank + 0.5) / pieces[parent] - 0.5)  # in standard deviations
    weights = np.exp(-(offsets**2) / 2)
    weights /= np.bincount(parent, weights)[parent]
    offsets /= np.sqrt(np.bincount(parent, weights * offsets**2))[parent]

    each = np.arange(len(pieces))
    variance = mixture.covariance[each, places, places]
    slope = mixture.covariance[each, places] / variance[:, None]
    shift = slope * np.sqrt(variance - stds**2)[:, None]
    covariance = mixture.covariance - shift[:, :, None] * shift[:, None]
    covariance[each, places, places] = stds**2  # free of rounding
    return Mixture(
        mixture.mean[parent] + offsets[:, None] * shift[parent],
        covariance[parent],
        mixture.status[parent],
        mixture.log_weights[parent] + np.log(weights),
    )


@kernel
def in_tiles(
    mean: Reals,
    covariance: Reals,
    status: Integers,
    log_weights: Reals,
    centres: Reals,
    stds: Reals,
    log_prior_shares: Reals,
    log_even_shares: Reals,
    rate_stds: Reals,
) -> tuple[Reals, Reals, Integers, Reals]:
    """A mixture with each component's strongest unfound target in each of the tiles in turn."""
    total, count = status.shape
    tiles, dimensions = centres.shape
    size = mean.shape[1]
    means = np.empty((total * tiles, size))
    covariances = np.empty((total * tiles, size, size))
    statuses = np.empty((total * tiles, count), np.int64)
    logs = np.empty(total * tiles)
    for p in range(total):
        target = 0
        strongest = -np.inf
        for each in range(count):
            if status[p, each] >= UNFOUND and mean[p, count * dimensions + each] > strongest:
                target = each
                strongest = mean[p, count * dimensions + each]
        log_shares = log_even_shares if status[p, target] == LOST else log_prior_shares
        for tile in range(tiles):
            child = p * tiles + tile
            logs[child] = log_weights[p] + max(log_shares[tile], -1e4)
            for each in range(count):
                statuses[child, each] = HELD if each == target else status[p, each]
            for i in range(size):
                means[child, i] = mean[p, i]
                for j in range(size):
                    covariances[child, i, j] = covariance[p, i, j]
            for axis in range(dimensions):
                coordinate = target * dimensions + axis
                rate = coordinate + size - count * dimensions
                means[child, coordinate] = centres[tile, axis]
                covariances[child, coordinate, coordinate] = stds[tile, axis] ** 2
                covariances[child, rate, rate] = rate_stds[tile, axis] ** 2
    return means, covariances, statuses, logs


def merged(mixture: Mixture, reach: Reals) -> Mixture:
    """Merge alike components by their moments, the heaviest first (Salmond's clustering).

    Two are alike if their statuses agree, and each entry of their means differs by less than the
    standard deviation of that difference plus its `reach`, (S,). The heaviest is listed first.
    """
    ordered = mixture.take((-mixture.log_weights).argsort(kind="stable"))
    # Alike components are close in the sum of their azimuths, so each is compared with few others.
    sums = ordered.mean[:, : ordered.coordinates.size : ordered.dimensions].sum(axis=1)
    by_sum = sums.argsort()
    leaders, kept = _leaders(
        ordered.mean, ordered.covariance, ordered.status, reach, sums[by_sum], by_sum
    )
    _merge(ordered.mean, ordered.covariance, ordered.log_weights, leaders)
    if len(kept) == len(leaders):
        return ordered
    return ordered.take(kept[(-ordered.log_weights[kept]).argsort(kind="stable")])


@kernel
def _leaders(
    mean: Reals, covariance: Reals, status: Integers, reach: Reals, sums: Reals, by_sum: Integers
) -> tuple[Integers, Integers]:
    """Each component's leader, which is the first alike that has none of its own; and a list.

    `sums` ascend, and `by_sum` are their components.
    """
    total, size = mean.shape
    targets = status.shape[1]
    dimensions = (size - targets - 2) // (2 * targets)
    means = np.empty((size, total))  # this and the next two are in the order of the sums
    variances = np.empty((size, total))
    margins = np.empty(total)  # two that are alike differ in their sums by under both margins
    places = np.empty(total, np.int64)
    leaders = np.empty(total, np.int64)
    widest = 0.0
    for place in range(total):
        p = by_sum[place]
        places[p] = place
        leaders[p] = -1
        for i in range(size):
            means[i, place] = mean[p, i]
            variances[i, place] = covariance[p, i, i]
        margins[place] = 1e-11
        for i in range(0, targets * dimensions, dimensions):
            margins[place] += np.sqrt(max(covariance[p, i, i], 0.0)) + reach[i] / 2
        widest = max(widest, margins[place])

    found = np.empty(total, np.int64)
    known = 0
    for p in range(total):
        if leaders[p] >= 0:
            continue
        leaders[p] = p
        found[known] = p
        known += 1
        own = places[p]
        first = own
        while first > 0 and sums[own] - sums[first - 1] <= margins[own] + widest:
            first -= 1
        for other in range(first, total):
            if sums[other] - sums[own] > margins[own] + widest:
                break
            if leaders[by_sum[other]] >= 0:
                continue
            alike = True
            for i in range(size):
                beyond = abs(means[i, own] - means[i, other]) - reach[i]
                if beyond > 0 and beyond**2 > variances[i, own] + variances[i, other] + 1e-24:
                    alike = False
                    break
            for target in range(targets if alike else 0):
                alike = alike and status[p, target] == status[by_sum[other], target]
            if alike:
                leaders[by_sum[other]] = p
    return leaders, found[:known]


@kernel
def _merge(mean: Reals, covariance: Reals, log_weights: Reals, leaders: Integers) -> None:
    size = mean.shape[1]
    for p in range(len(mean)):
        q = leaders[p]
        if q == p:
            continue
        ratio = np.exp(log_weights[p] - log_weights[q])
        share = ratio / (1 + ratio)
        for i in range(size):
            for j in range(size):
                apart = (mean[p, i] - mean[q, i]) * (mean[p, j] - mean[q, j])
                covariance[q, i, j] += share * (
                    covariance[p, i, j] - covariance[q, i, j] + (1 - share) * apart
                )
        for i in range(size):
            mean[q, i] += share * (mean[p, i] - mean[q, i])
        log_weights[q] += np.log1p(ratio)
