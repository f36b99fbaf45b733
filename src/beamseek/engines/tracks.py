"""One moving target's distribution, as a sum of Gaussians, and its passage through time.

No component is wider than a small part of a beam, so that the likelihood is nearly quadratic across
each. A broad distribution is many narrow components.
"""

from typing import NamedTuple

import numpy as np

from beamseek.engines.hypotheses import quantile, systematic
from beamseek.engines.moves import wandered
from beamseek.hints import Integers, Reals
from beamseek.likelihoods.interface import normalised
from beamseek.model.directions import Directions
from beamseek.model.motion import Motion
from beamseek.model.prior import Prior, directions_of, quantiles

_NEWBORN = 0.3  # the share of the components that stand for a jump, at each prediction
_BLOCKED, _UNBLOCKED = 1e-4, 0.04  # the chance that a blockage starts, and that it ends
_NEW_LEVELS = 0.4  # the share of the jumps that change the levels too
_LEAP = 3e-3  # the chance that the levels change at once
_LEVEL_DRIFT = 0.02  # otherwise their step, in deviations of their prior
_GOLDEN = (5**0.5 - 1) / 2


class Track(NamedTuple):
    """P components over the state (angles, rates), in radians and seconds."""

    mean: Reals  # (P, 2·axes)
    covariance: Reals  # (P, 2·axes, 2·axes)
    levels: Reals  # (P, Likelihood.levels)
    memory: Reals  # (P, m); m is zero before the first prediction
    blocked: Reals  # (P,): whether the target is there but unseen
    newborn: Reals  # (P,): whether it jumped at the latest prediction
    log_weights: Reals  # (P,), normalised

    @property
    def axes(self) -> int:
        return int(self.mean.shape[1] // 2)

    @property
    def directions(self) -> Reals:
        return self.mean[:, : self.axes]

    def take(self, index: Integers) -> "Track":
        return Track._make(part[index] for part in self)

    def median(self, space: Directions) -> Reals:
        """(axes,): of the components' means."""
        centre, weights = self.directions[self.log_weights.argmax()], np.exp(self.log_weights)
        offsets = space.difference(self.directions, centre)
        return space.inside(centre + [quantile(each, weights, (0.5,))[0] for each in offsets.T])


def new_track(
    prior: Prior, total: int, widest: Reals, levels: int, rng: np.random.Generator
) -> Track:
    """`total` components that tile the prior, each of deviation `widest`, (axes,), at most."""
    assert prior.motion is not None
    axes = len(widest)
    shares = np.column_stack([np.arange(total) / total, np.arange(total) * _GOLDEN])[:, :axes]
    directions = quantiles(prior, (shares + rng.random(axes)) % 1)
    rates = np.full(axes, np.radians(prior.motion.rate_deg_s))
    covariance = np.tile(np.diag(np.append(widest, rates) ** 2), (total, 1, 1))
    mean, even = np.hstack([directions, 0 * directions]), np.full(total, -np.log(total))
    normals = rng.standard_normal((total, levels))
    return Track(
        mean,
        covariance,
        normals,
        np.zeros((total, 0)),
        np.zeros(total, bool),
        np.zeros(total, bool),
        even,
    )


def predicted_track(
    track: Track, prior: Prior, elapsed_s: float, widest: Reals, rng: np.random.Generator
) -> Track:
    """Resample, move each component by the Kalman filter's prediction, and add the jumps."""
    motion, total, weights = prior.motion, len(track.mean), np.exp(track.log_weights)
    assert motion is not None
    born = round(_NEWBORN * total) if motion.jump_probability else 0
    old = _resampled(track, total - born, rng)
    old = _narrowed(_moved(old, motion, elapsed_s), widest, rng)
    old = _turned_back(old, directions_of(prior))
    if not born:
        return old
    anywhere = Prior(
        range_deg=prior.range_deg, elevation_range_deg=prior.elevation_range_deg, motion=motion
    )
    new = new_track(anywhere, born, widest, 0, rng)
    parents = rng.permutation(systematic(weights, born, rng))
    levels = wandered(track.levels[parents], rng.random((born, 1)) < _NEW_LEVELS, rng)
    new = new._replace(levels=levels, memory=track.memory[parents], newborn=~new.newborn)
    both = Track._make(map(np.concatenate, zip(old, new, strict=True)))
    chances = np.log(np.maximum([1 - motion.jump_probability, motion.jump_probability], 1e-300))
    return both._replace(log_weights=both.log_weights + np.repeat(chances, [total - born, born]))


def _resampled(track: Track, count: int, rng: np.random.Generator) -> Track:
    """Each component stays as it is, starts or ends a blockage, or has its levels leap.

    These are drawn by the root of their weight, and reweighted, so that rare ones are there when
    the data come to favour them.
    """
    order = np.argsort(track.mean[:, 0])
    switch = np.where(track.blocked[order], _UNBLOCKED, _BLOCKED)
    leap = np.full(len(order), _LEAP if track.levels.size else 0.0)
    roots = np.sqrt(np.exp(track.log_weights[order]) * [1 - switch - leap, switch, leap]).ravel()
    drawn = systematic(roots, count, rng)
    event, parent = np.divmod(drawn, len(order))
    new = track.take(order[parent])
    steps = np.where(event == 2, rng.random(count), _LEVEL_DRIFT)[:, None]
    log_weights = np.log(roots[drawn] + 1e-300)
    return new._replace(
        levels=wandered(new.levels, steps, rng),
        blocked=new.blocked ^ (event == 1),
        newborn=np.zeros(count, bool),
        log_weights=log_weights - normalised(log_weights)[1],
    )


def _moved(track: Track, motion: Motion, elapsed_s: float) -> Track:
    """At a constant rate, with white noise for an acceleration."""
    each_axis, t = np.eye(track.axes), elapsed_s
    transition = np.kron([[1, t], [0, 1]], each_axis)
    noise = np.radians(motion.rate_drift_deg_s) ** 2 * np.kron(
        [[t**3 / 3, t**2 / 2], [t**2 / 2, t]], each_axis
    )
    covariance = track.covariance.reshape(len(track.mean), -1) @ np.kron(transition, transition).T
    covariance = covariance.reshape(track.covariance.shape) + noise
    return track._replace(mean=track.mean @ transition.T, covariance=covariance)


def _narrowed(track: Track, widest: Reals, rng: np.random.Generator) -> Track:
    """Replace a component that grew too wide by a random one of the narrow ones that make it up."""
    mean, covariance = track.mean, track.covariance
    for axis, most in enumerate(widest**2):
        variance = covariance[:, axis, axis]
        excess, slope = (
            np.maximum(variance - most, 0),
            covariance[:, axis] / (variance[:, None] + 1e-300),
        )
        mean = mean + slope * (np.sqrt(excess) * rng.standard_normal(len(mean)))[:, None]
        covariance = covariance - excess[:, None, None] * slope[:, :, None] * slope[:, None]
        covariance[:, axis, axis] = np.minimum(variance, most)  # free of rounding
    return track._replace(mean=mean, covariance=covariance)


def _turned_back(track: Track, space: Directions) -> Track:
    """Reflect the components that passed an end of the range; round a circle, wrap them."""
    mean, spans = track.mean.copy(), space.high - space.low
    passes, rest = np.divmod(track.directions - space.low, spans)
    backwards = (passes % 2 == 1) & np.isfinite(space.ends[0])
    mean[:, : track.axes] = space.low + np.where(backwards, spans - rest, rest)
    mean[:, track.axes :] *= 1 - 2 * backwards
    signs = np.tile(1 - 2 * backwards, 2)
    return track._replace(
        mean=mean, covariance=track.covariance * signs[:, :, None] * signs[:, None]
    )
