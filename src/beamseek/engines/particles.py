"""Particles, and the tempered posterior that they are to follow."""

from math import comb
from typing import NamedTuple

import numpy as np

from beamseek.engines.grid import Grid
from beamseek.hints import Integers, Reals
from beamseek.likelihoods.interface import Batch, Likelihood, Shape, batch_at


class Particles(NamedTuple):
    scenes: Reals  # (P, most targets, axes), with NaN for an absent target
    levels: Reals  # (P, most targets, Likelihood.levels)

    def take(self, index: Integers) -> "Particles":
        return Particles(self.scenes[index], self.levels[index])

    def where(self, accepted: Reals, proposed: "Particles") -> "Particles":
        pairs = zip(proposed, self, strict=True)
        return Particles._make(np.where(accepted[:, None, None], new, old) for new, old in pairs)


class Tempered(NamedTuple):
    """The prior times a product of likelihoods, each raised to its own power."""

    grid: Grid
    factors: list[tuple[float, Likelihood]]

    def log_density(self, particles: Particles) -> Reals:
        """(P,), against a uniform prior over the directions and a normal one over the levels."""
        batch = self.batch(particles, 0)
        values = sum(power * each.log_likelihood(batch) for power, each in self.factors)
        return np.asarray(values + self.log_prior(particles.scenes))

    def batch(self, particles: Particles, order: int) -> Batch:
        return batch_at(self.grid.virtual, particles.scenes, order, particles.levels)

    def shape(self, particles: Particles, along: Reals) -> Shape:
        batch = self.batch(particles, 1)
        shapes = [(power, each.local_shape(batch, along)) for power, each in self.factors]
        return Shape._make(sum(power * shape[row] for power, shape in shapes) for row in range(4))

    def log_counts(self, most: int) -> Reals:
        """Each count is equally likely, and is shared between the ways to fill the slots."""
        counts = self.grid.prior.counts
        return np.array(
            [-np.log(comb(most, k)) if k in counts else -np.inf for k in range(most + 1)]
        )

    def log_prior(self, scenes: Reals) -> Reals:
        present = np.isfinite(scenes[..., 0])
        tilt = np.where(present, self.grid.tilt(scenes), 0).sum(axis=1)
        return np.asarray(self.log_counts(scenes.shape[1])[present.sum(axis=1)] + tilt)
