"""The sampler's particles, and the tempered posterior that they follow."""

from math import ceil, comb
from typing import NamedTuple

import numpy as np

from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Batch, batch_at
from beamseek.hints import Integers, Reals
from beamseek.likelihoods.base import Likelihood, LocalQuadratic

_TABLE_ENTRIES = 2**16  # of a piece of the particles
_FEWEST_AT_ONCE = 128


class Particles(NamedTuple):
    locations: Reals  # (P, most targets, dimensions), with NaN for an absent target
    hyperparameters: Reals  # (P, most targets, Likelihood.hyperparameter_count)

    def take(self, index: Integers | slice) -> "Particles":
        return Particles(self.locations[index], self.hyperparameters[index])

    def differ_from(self, others: "Particles") -> Integers:
        """The places where they do."""
        moved = (self.locations != others.locations) & ~np.isnan(
            np.fmin(self.locations, others.locations)
        )
        changed = self.hyperparameters != others.hyperparameters
        return np.flatnonzero(moved.any(axis=(1, 2)) | changed.any(axis=(1, 2)))

    def where(self, accepted: Reals, proposed: "Particles") -> "Particles":
        pairs = zip(proposed, self, strict=True)
        return Particles._make(np.where(accepted[:, None, None], new, old) for new, old in pairs)


class Tempered(NamedTuple):
    """The prior times a product of likelihoods, each raised to its own power."""

    grid: Grid
    factors: list[tuple[float, Likelihood]]

    @property
    def own_hyperparameter_count(self) -> int:
        return self.factors[0][1].own_hyperparameter_count

    def log_density(self, particles: Particles) -> Reals:
        """(P,), against a uniform prior on the locations and a normal one on the rest."""
        values = self.log_prior(particles.locations)
        for some in self._pieces(particles, 0):
            batch = self.batch(particles.take(some), 0)
            for power, likelihood in self.factors:
                values[some] += power * likelihood.log_likelihood(batch)
        return values

    def _pieces(self, particles: Particles, order: int) -> list[slice]:
        """Whose tables fit in the processor's cache."""
        total, most, dimensions = particles.locations.shape
        entries = total * most * self.grid.virtual.size * (1 + order * dimensions)
        size = max(ceil(total / ceil(entries / _TABLE_ENTRIES)), _FEWEST_AT_ONCE)
        return [slice(first, first + size) for first in range(0, total, size)]

    def batch(self, particles: Particles, order: int) -> Batch:
        return batch_at(self.grid.virtual, particles.locations, order, particles.hyperparameters)

    def shape(self, particles: Particles, axis: int) -> LocalQuadratic:
        pieces = []
        for some in self._pieces(particles, 1):
            batch = self.batch(particles.take(some), 1)
            shapes = [(power, each.local_quadratic(batch, axis)) for power, each in self.factors]
            pieces.append([sum(power * shape[row] for power, shape in shapes) for row in range(4)])
        return LocalQuadratic._make(map(np.concatenate, zip(*pieces, strict=True)))

    def log_counts(self, most: int) -> Reals:
        """Each count is equally likely, and is shared between the ways to fill the slots."""
        counts = self.grid.prior.counts
        return np.array(
            [-np.log(comb(most, k)) if k in counts else -np.inf for k in range(most + 1)]
        )

    def log_prior(self, locations: Reals) -> Reals:
        present = np.isfinite(locations[..., 0])
        values = self.log_counts(locations.shape[1])[present @ np.ones(locations.shape[1], int)]
        if self.grid.space.densities:
            values += np.where(present, self.grid.space.log_density(locations), 0).sum(axis=1)
        return np.asarray(values)


class Scored(NamedTuple):
    """Particles, with their log densities under the target."""

    particles: Particles
    densities: Reals
