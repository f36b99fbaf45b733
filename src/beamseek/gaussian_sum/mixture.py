"""A Gaussian sum over the joint state of all targets, and how it is kept small.

A component's state is every target's coordinates, then the logarithms of the L + 2 variances in
`likelihoods.variances`, then the coordinates' rates. A known quantity has no variance. Each target
of a component also has a status, and the Gaussian says nothing of where an unfound one is.
"""

from typing import NamedTuple

import numpy as np

from beamseek.distributions.weights import normalised
from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.model.coordinates import Space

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
        return np.arange(self.targets * self.dimensions).reshape(self.targets, self.dimensions)

    @property
    def variances(self) -> Integers:
        """(L + 2,): the places of the log variances."""
        return self.targets * self.dimensions + np.arange(self.targets + 2)

    @property
    def rates(self) -> Integers:
        """(L, dimensions): the places of the rates."""
        return np.asarray(self.coordinates + self.variances[-1] + 1)

    @property
    def locations(self) -> Reals:
        """(P, L, dimensions)."""
        return self.mean[:, self.coordinates]

    @property
    def stds(self) -> Reals:
        """(P, L, dimensions): the standard deviation of each coordinate."""
        return np.sqrt(self.covariance[:, self.coordinates, self.coordinates])

    def take(self, index: Integers) -> "Mixture":
        return Mixture._make(part[index] for part in self)

    def reweighted(self, log_factors: Reals | float) -> "Mixture":
        return self._replace(log_weights=self.log_weights + log_factors)

    def normalised(self) -> "Mixture":
        return self.reweighted(-normalised(self.log_weights)[1])


def joined(*mixtures: Mixture) -> Mixture:
    return Mixture._make(map(np.concatenate, zip(*mixtures, strict=True)))


def without_locations(mixture: Mixture, lost: Reals) -> Mixture:
    """With the (P, L) targets that are marked as `lost` let go, so that they may be anywhere."""
    kept = np.ones(mixture.mean.shape)
    kept[:, mixture.coordinates] = ~lost[..., None]
    kept[:, mixture.rates] = ~lost[..., None]
    return mixture._replace(
        mean=mixture.mean * kept,
        covariance=mixture.covariance * kept[:, :, None] * kept[:, None],
        status=np.where(lost & (mixture.status != UNFOUND), LOST, mixture.status),
    )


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


def reflected(mixture: Mixture, space: Space) -> Mixture:
    """Turn back the targets that passed an end of the range; round a circle, wrap them."""
    spans = space.spans
    placed = (mixture.status < UNFOUND)[..., None]
    passes, rest = np.divmod(mixture.locations - space.low, spans)
    if not (passes * placed).any():
        return mixture
    backwards = (passes % 2 == 1) & np.isfinite(space.ends[0]) & placed
    signs = np.ones(mixture.mean.shape)
    signs[:, mixture.coordinates] = 1 - 2 * backwards
    signs[:, mixture.rates] = 1 - 2 * backwards
    mean = mixture.mean * signs
    mean[:, mixture.coordinates] = placed * (space.low + np.where(backwards, spans - rest, rest))
    return mixture._replace(
        mean=mean, covariance=mixture.covariance * signs[:, :, None] * signs[:, None]
    )


def log_shares_in_range(mixture: Mixture, space: Space) -> Reals:
    """(P,): of each component. None is wide, so only the nearer end of each range matters."""
    from scipy.special import log_ndtr

    past = space.past_ends(mixture.locations).max(axis=0)
    placed = (mixture.status < UNFOUND)[..., None]
    sigmas = np.divide(past, mixture.stds, out=np.full(past.shape, -np.inf), where=placed)
    return np.asarray(log_ndtr(-sigmas).sum(axis=(1, 2)))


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


def merged(mixture: Mixture, reach: Reals) -> Mixture:
    """Merge alike components by their moments, the heaviest first (Salmond's clustering).

    Two are alike if their statuses agree, and each entry of their means differs by less than the
    standard deviation of that difference plus its `reach`, (S,). The heaviest is listed first.
    """
    ordered = mixture.take(np.argsort(-mixture.log_weights, kind="stable"))
    variances = np.einsum("pii->pi", ordered.covariance).copy()
    leaders = _leaders(ordered.mean, variances, ordered.status, reach)
    _merge(ordered.mean, ordered.covariance, ordered.log_weights, leaders)
    kept = np.flatnonzero(leaders == np.arange(len(leaders)))
    return ordered.take(kept[np.argsort(-ordered.log_weights[kept], kind="stable")])


@kernel
def _leaders(mean: Reals, variances: Reals, status: Integers, reach: Reals) -> Integers:
    """For each component, the first one that is alike and has no leader of its own."""
    leaders = np.empty(len(mean), np.int64)
    found = np.empty(len(mean), np.int64)
    known = 0
    for p in range(len(mean)):
        leaders[p] = p
        for slot in range(known):
            q = found[slot]
            alike = True
            for i in range(mean.shape[1]):
                beyond = abs(mean[p, i] - mean[q, i]) - reach[i]
                if beyond > 0 and beyond * beyond > variances[p, i] + variances[q, i] + 1e-24:
                    alike = False
                    break
            for target in range(status.shape[1] if alike else 0):
                alike = alike and status[p, target] == status[q, target]
            if alike:
                leaders[p] = q
                break
        if leaders[p] == p:
            found[known] = p
            known += 1
    return leaders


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


@kernel
def square_roots(covariance: Reals) -> Reals:
    """Lower Cholesky factors of (P, S, S) matrices, in which an entry may have no variance."""
    roots = np.zeros(covariance.shape)
    for p in range(len(covariance)):
        for j in range(covariance.shape[1]):
            pivot = covariance[p, j, j]
            for m in range(j):
                pivot -= roots[p, j, m] ** 2
            if pivot <= 1e-13 * covariance[p, j, j]:
                continue
            roots[p, j, j] = np.sqrt(pivot)
            for i in range(j + 1, covariance.shape[1]):
                entry = covariance[p, i, j]
                for m in range(j):
                    entry -= roots[p, i, m] * roots[p, j, m]
                roots[p, i, j] = entry / roots[p, j, j]
    return roots
