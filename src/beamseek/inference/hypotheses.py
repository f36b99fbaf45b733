"""The one form that every posterior takes: a table of angles, and weighted tuples from it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Integers, Reals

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
    def targets(self) -> int:
        return int(self.tuples.shape[1])

    def pieces(self, size: int = 16_384) -> Iterator[tuple[Integers, Reals]]:
        """The tuples and their weights, a cache's worth at a time."""
        for start in range(0, len(self.tuples), size):
            yield self.tuples[start : start + size], self.weights[start : start + size]


def normalised(log_masses: Reals) -> tuple[Reals, float]:
    """Weights that sum to one, and the logarithm of the sum that they had."""
    top = log_masses.max()
    weights = log_masses - top
    total = np.exp(weights, out=weights).sum()
    weights /= total
    return weights, float(top + np.log(total))


def systematic(weights: Reals, count: int, rng: np.random.Generator) -> Integers:
    """`count` indices, spread evenly through the cumulative weights from one random offset."""
    cumulative = np.cumsum(weights)
    points = (np.arange(count) + rng.random()) * (cumulative[-1] / count)
    return np.asarray(np.minimum(cumulative.searchsorted(points, "right"), len(weights) - 1))
