"""Choosing the hypotheses to tell apart, with all that it takes to predict a measurement."""

from typing import NamedTuple

import numpy as np

from beamseek.design.pairwise.sampling import importance_sample
from beamseek.engines.base import Engine
from beamseek.hints import Reals
from beamseek.likelihoods.predictive import Draws, Gains

_FOR_SECTORS = 3.0  # times as many hypotheses, since measured sectors have fine detail


class Alternatives(NamedTuple):
    """H hypotheses."""

    draws: Draws
    weights: Reals  # (H,), summing to one
    masses: Reals  # (H,): the posterior probability that each stands for, roughly


def alternatives_of(
    engine: Engine, rng: np.random.Generator, *, capped: bool, share: float = 1.0
) -> Alternatives:
    """The weights follow the root of the posterior where that is known and has light tails.

    The root keeps faint, distant modes in view, which prevents a lock on to a wrong angle. Unknown
    variances give the posterior heavy tails of its own, which do the same.

    There are `share` times as many as usual. The loss is `capped` if it stops growing once two
    hypotheses are a beam apart.
    """
    if len(engine.grid.prior.counts) > 1:
        return _across_counts(engine, rng, share)
    steering = engine.grid.steering
    likelihood = engine.likelihood
    hypotheses = engine.likeliest
    sample = importance_sample(
        hypotheses,
        steering,
        rng,
        share=share if steering.has_phases else _FOR_SECTORS,
        exponent=0.5 if likelihood.is_ideal else 1.0,
        robust=capped,
    )
    draws = engine.draws(hypotheses.targets, sample.chosen, sample.locations, rng)
    return Alternatives(draws, sample.weights, sample.masses)


# An unknown number of targets.


def _across_counts(engine: Engine, rng: np.random.Generator, in_all: float) -> Alternatives:
    """Hypotheses of every plausible count."""
    belief = engine.belief
    steering = engine.grid.steering
    shares = {count: (p + 1e-6) ** 0.5 for count, p in belief.probabilities.items()}
    counts = list(belief.hypotheses) or [1]
    parts = []
    weights = []
    for count in counts:
        share = in_all * shares[count] / sum(shares.values())
        sample = importance_sample(engine.given(count), steering, rng, share=share)
        parts.append(
            _padded(engine.draws(count, sample.chosen, sample.locations, rng), max(counts))
        )
        weights.append(sample.weights * shares[count])
    if 0 in shares:
        parts.append(_nothing_like(parts[0]))
        weights.append(np.array([shares[0]]))

    joined = np.concatenate(weights)
    joined /= joined.sum()
    return Alternatives(_joined(parts), joined, joined)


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
