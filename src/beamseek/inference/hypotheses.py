"""The one form that every posterior takes: a table of angles, and weighted tuples from it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel

NEGLIGIBLE = 32.0
"""A tuple this many nats below the best is left out of the sums, for this stage only."""


class Hypotheses(NamedTuple):
    """A distribution over the ascending angles of L targets: grid cells or particles."""

    angles: Reals  # (K,), radians
    widths: Reals  # (K,): of the cell around each angle; zero for a particle
    tuples: Integers  # (T, L): indices into `angles`
    weights: Reals  # (T,), summing to one
    mode: int  # the tuple of highest density
    log_evidence: float  # of L targets, against none
    table: Complexes | None = None  # (3, K, D): v and its derivatives, where they are at hand

    @property
    def count(self) -> int:
        return int(self.tuples.shape[1])

    def pieces(self, size: int = 16_384) -> Iterator[tuple[Integers, Reals]]:
        """The tuples and their weights, a cache's worth at a time."""
        for start in range(0, len(self.tuples), size):
            yield self.tuples[start : start + size], self.weights[start : start + size]


def normalised(log_masses: Reals) -> tuple[Reals, float]:
    """Weights that sum to one, and the logarithm of the sum that they had."""
    top = log_masses.max()
    weights = np.exp(log_masses - top)
    total = weights.sum()
    weights /= total
    return weights, float(top + np.log(total))


@kernel
def significant(tuples: Integers, log_masses: Reals) -> tuple[Integers, Reals, int, float]:
    """Drop negligible tuples: the rest, their weights, the heaviest, and the log of their sum."""
    top = log_masses.max()
    total, size = tuples.shape
    kept, weights = np.empty((total, size), np.int32), np.empty(total)
    used, heaviest, mass = 0, 0, 0.0
    for t in range(total):
        if log_masses[t] > top - NEGLIGIBLE or log_masses[t] == top:
            if log_masses[t] == top:
                heaviest = used
            for i in range(size):
                kept[used, i] = tuples[t, i]
            weights[used] = np.exp(log_masses[t] - top)
            mass += weights[used]
            used += 1
    for t in range(used):
        weights[t] /= mass
    return kept[:used], weights[:used], heaviest, top + np.log(mass)


def systematic(weights: Reals, count: int, rng: np.random.Generator) -> Integers:
    """`count` indices, spread evenly through the cumulative weights from one random offset."""
    cumulative = np.cumsum(weights)
    points = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
    return np.asarray(np.minimum(cumulative.searchsorted(points, "right"), len(weights) - 1))
