"""Choosing the hypotheses to tell apart: an importance sample of the posterior.

A hypothesis is drawn by its share of the squared error, so that both the main mode and any distant
one are in the sample. The weights then undo that preference.
"""

from typing import NamedTuple

import numpy as np

from beamseek.distributions.hypotheses import Hypotheses
from beamseek.engines.base import Engine
from beamseek.hints import Integers, Reals
from beamseek.likelihoods.predictive import Draws, Gains
from beamseek.model.steering import Steering

_FLATTEN = 0.7  # cells are drawn by this power of that share, which evens out the weights
_CAP = 0.5  # beamwidths, beyond which a median's error is no worse: the target is lost

# The objective costs the square of the number of hypotheses. One target gets enough to cover each
# beam that it may be in.
_FEWEST = 24  # for each coordinate
_PER_BEAM = 1.5
_MOST = 192
_FOR_SEVERAL = 32  # for several targets
_WITH_OUTLIERS = 3.0  # times as many, since irregular sectors have fine detail


class Alternatives(NamedTuple):
    """H hypotheses."""

    draws: Draws
    weights: Reals  # (H,), summing to one
    squared_distances: Reals  # (H, H), summed over the targets
    relevance: Reals | float = 1.0  # (H, H): how far each pair needs telling apart, up to one


class _Sample(NamedTuple):
    chosen: Integers  # (H,): indices into the hypotheses
    locations: Reals  # (H, L, dimensions)
    weights: Reals  # (H,)
    masses: Reals  # (H,): the posterior probability that each stands for, roughly


def alternatives_of(engine: Engine, rng: np.random.Generator) -> Alternatives:
    """The weights follow the root of the posterior where that is known and has light tails.

    The root keeps faint, distant modes in view, which prevents a lock on to a wrong angle. Unknown
    variances give the posterior heavy tails of its own, which do the same.
    """
    if len(engine.grid.prior.counts) > 1:
        return _across_counts(engine, rng)
    steering = engine.grid.steering
    likelihood = engine.likelihood
    hypotheses = engine.likeliest
    sample = _sample(
        hypotheses,
        steering,
        rng,
        share=_WITH_OUTLIERS if likelihood.has_outliers else 1.0,
        exponent=0.5 if likelihood.is_ideal else 1.0,
        robust=engine.robust,
    )
    distances = steering.space.squared_distance(sample.locations[:, None], sample.locations)
    if engine.robust:
        distances = _capped(distances, steering)
    distances = distances.sum(axis=2)
    draws = engine.draws(hypotheses.targets, sample.chosen, sample.locations, rng)
    if likelihood.is_ideal:
        return Alternatives(draws, sample.weights, distances)

    # Two faint modes need not be told apart: the main one refutes both.
    nearby = np.exp(-distances / (steering.beamwidths.min() / 2) ** 2) @ sample.masses
    relevance = np.sqrt(np.maximum(nearby, nearby[:, None]) / nearby.max())
    return Alternatives(draws, sample.weights, distances, relevance)


def _capped(squared_distances: Reals, steering: Steering) -> Reals:
    """A faint mode moves a median no more for being far away."""
    cap = (_CAP * steering.beamwidths.min()) ** 2
    return np.asarray(squared_distances / (1 + squared_distances / cap))


def _sample(
    hypotheses: Hypotheses,
    steering: Steering,
    rng: np.random.Generator,
    *,
    share: float = 1.0,
    exponent: float = 0.5,
    robust: bool = False,
) -> _Sample:
    """A `share` of the usual number of hypotheses, weighted as a power of the posterior density.

    Each lies somewhere inside its cell, so no two coincide however narrow the posterior. Particles
    carry no density, and keep their weights.
    """
    space = steering.space
    centres = hypotheses.locations()
    widths = hypotheses.widths[hypotheses.tuples]
    flat_widths = widths.reshape(len(widths), -1)
    volumes = flat_widths.prod(axis=1)
    weights = hypotheses.weights
    if hypotheses.are_cells:
        weights = (weights / volumes) ** exponent * volumes
    weights = (weights + 1e-150) / weights.sum()

    # The chance of each is its part in the mean squared distance between two of them.
    middle = centres[hypotheses.mode] if robust else space.mean(centres, weights)
    offsets = space.difference(centres, middle).reshape(flat_widths.shape)
    spread = np.sum(offsets**2 + flat_widths**2 / 12, axis=1) + 1e-30
    if robust:
        spread = _capped(spread, steering)
    chances = weights * (spread + weights @ spread)
    if hypotheses.are_cells:
        chances = (chances / volumes) ** _FLATTEN * volumes
    chances /= chances.sum()

    if hypotheses.targets > 1:
        number = float(_FOR_SEVERAL)
    elif hypotheses.are_cells:
        number = _number_to_cover(chances, volumes, steering)
    else:
        half_beams = steering.beamwidths / 2
        number = _number_to_cover(
            _pooled(chances, offsets / half_beams), half_beams.prod(), steering
        )

    # Systematic sampling, where the remainder places a hypothesis along its cell's first axis.
    cumulative = np.cumsum(chances)
    total = max(round(share * number), 1)
    points = (np.arange(total) + rng.random()) * (cumulative[-1] / total)
    index = np.minimum(cumulative.searchsorted(points), len(chances) - 1)
    inside = rng.random((total, *centres.shape[1:]))
    inside[:, 0, 0] = np.minimum((cumulative[index] - points) / chances[index], 1)
    weights = weights[index] / chances[index]
    return _Sample(
        chosen=index,
        locations=centres[index] + widths[index] * (0.5 - inside),
        weights=weights / weights.sum(),
        masses=hypotheses.weights[index] / chances[index],
    )


def _pooled(masses: Reals, points: Reals) -> Reals:
    """The masses of particles, summed in unit cells to give them a density."""
    cells = np.floor(points).astype(int)
    index = np.ravel_multi_index((cells - cells.min(axis=0)).T, np.ptp(cells, axis=0) + 1)
    return np.asarray(np.bincount(index, masses) + 1e-300)


def _number_to_cover(masses: Reals, volumes: Reals, steering: Steering) -> float:
    """The volume that a distribution fills is the exponential of its entropy."""
    filled = np.exp(-masses @ np.log(masses / volumes))
    fewest = _FEWEST * steering.space.dimensions
    return float(min(fewest + _PER_BEAM * filled / steering.beamwidths.prod(), _MOST))


# An unknown number of targets.


def _across_counts(engine: Engine, rng: np.random.Generator) -> Alternatives:
    """Hypotheses of every plausible count. A target more or less is as far as a beamwidth."""
    belief = engine.belief
    steering = engine.grid.steering
    shares = {count: (p + 1e-6) ** 0.5 for count, p in belief.probabilities.items()}
    counts = list(belief.hypotheses) or [1]
    parts = []
    weights = []
    for count in counts:
        share = shares[count] / sum(shares.values())
        sample = _sample(engine.given(count), steering, rng, share=share)
        parts.append(
            _padded(engine.draws(count, sample.chosen, sample.locations, rng), max(counts))
        )
        weights.append(sample.weights * shares[count])
    if 0 in shares:
        parts.append(_nothing_like(parts[0]))
        weights.append(np.array([shares[0]]))

    draws = _joined(parts)
    present = draws.visible.sum(axis=1)
    surplus = np.abs(present[:, None] - present)
    apart = steering.space.squared_distance(draws.locations[:, None], draws.locations)
    distances = np.where(surplus, surplus * steering.beamwidths[0] ** 2, np.nansum(apart, axis=2))
    joined = np.concatenate(weights)
    return Alternatives(draws, joined / joined.sum(), distances)


def _padded(draws: Draws, most: int) -> Draws:
    """With absent targets added. Their gains multiply nothing, and only must not be singular."""
    gains = draws.gains
    count = draws.locations.shape[1]
    none = (0, 0)
    more = (0, most - count)
    covariance = np.pad(gains.covariance, (none, more, more))
    covariance[:, count:, count:] = gains.signal[:, :1, None] * np.eye(most - count)
    signal = np.pad(gains.signal, (none, more), mode="edge")
    return Draws(
        np.pad(draws.locations, (none, more, none), constant_values=np.nan),
        np.pad(draws.visible, (none, more)),
        gains._replace(mean=np.pad(gains.mean, (none, more)), covariance=covariance, signal=signal),
        None if draws.channels is None else np.pad(draws.channels, (none, more, none)),
    )


def _nothing_like(draws: Draws) -> Draws:
    """One hypothesis of no target, in the shape of these."""
    return Draws(
        np.full_like(draws.locations[:1], np.nan),
        np.zeros_like(draws.visible[:1]),
        Gains._make(part[:1] for part in draws.gains),
        None if draws.channels is None else draws.channels[:1],
    )


def _joined(parts: list[Draws]) -> Draws:
    locations, visible, gains, channels = zip(*parts, strict=True)
    return Draws(
        np.concatenate(locations),
        np.concatenate(visible),
        Gains._make(map(np.concatenate, zip(*gains, strict=True))),
        None if channels[0] is None else np.concatenate(channels),
    )
