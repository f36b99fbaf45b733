"""What an engine may ask of a likelihood."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.model.beams import Beams
from beamseek.model.virtual import VirtualArray

NEGLIGIBLE = 32.0
"""A tuple this many nats below the best is left out of the sums, for this stage only."""


MOST_TERMS = 64
"""Stages of changing gains, or power readings, from which a likelihood counts as long."""


class Stage(NamedTuple):
    """One update: the beams, and what they measured."""

    beams: Beams
    Y: Complexes


class Batch(NamedTuple):
    """T hypotheses of L targets, as indices into a table of K directions.

    Besides its gain, a target may have levels that are unknown: of signal, noise or mismatch. An
    engine that samples them gives `levels`, and the likelihood maps each from a standard normal
    to its own prior. A target's own levels come first, and then those that all targets share, which
    are read from the first. Without `levels`, the likelihood integrates them out.
    """

    directions: Reals  # (K, axes)
    table: Complexes  # (derivatives, K, D): the virtual array; zeros for an absent target
    tuples: Integers  # (T, L)
    levels: Reals | None = None  # (T, L, Likelihood.levels)

    def slopes(self, along: Reals) -> Complexes:
        """(K, D): the table's derivative as a direction moves `along` (axes,) ones and zeros."""
        if len(along) == 1:
            return np.asarray(self.table[1])
        if along.all():
            return np.asarray(self.table[1] + self.table[2])
        return np.asarray(self.table[1 + along.argmax()])

    def take(self, index: Integers | slice) -> "Batch":
        """Some of the hypotheses, on the same table."""
        levels = None if self.levels is None else self.levels[index]
        return Batch(self.directions, self.table, self.tuples[index], levels)


def batch_at(
    virtual: VirtualArray, scenes: Reals, order: int = 0, levels: Reals | None = None
) -> Batch:
    """The batch of (T, L, axes) directions, where NaN stands for an absent target."""
    directions = scenes.reshape(-1, scenes.shape[2])
    absent = np.isnan(directions[:, 0])
    if absent.any():
        directions = np.where(absent[:, None], 0.0, directions)
    table = virtual.table(directions, order)
    table[:, absent] = 0
    tuples = np.arange(len(directions), dtype=np.int32).reshape(scenes.shape[:2])
    return Batch(directions, table, tuples, levels)


class Shape(NamedTuple):
    """The log-likelihood at each tuple, and how it behaves as each target moves one way."""

    value: Reals  # (T,)
    gradient: Reals  # (T, L)
    information: Reals  # (T, L, L): the Gauss–Newton curvature, or at least its diagonal
    turning: Reals  # (T, L): the squared rate at which the span of the responses turns


class Gains(NamedTuple):
    """What each hypothesis believes of the gains and levels, in the user's units."""

    mean: Complexes  # (T, L); the latest stage's, if they fluctuate
    covariance: Complexes  # (T, L, L)
    signal: Reals  # (T, L): the variance of a gain that is drawn anew
    noise: Reals  # (T,): the noise variance
    mismatch: Reals  # (T,)


class Misfit(NamedTuple):
    """What the best fit leaves, in units of the noise, and how many numbers it is summed over."""

    residual: float
    measurements: int

    @property
    def allowed(self) -> float:
        """Far beyond chance, with room for a noise variance that is given 3 dB too low."""
        return float(2 * self.measurements + 10 * self.measurements**0.5 + 20)

    @property
    def sigmas(self) -> float:
        return float((self.residual - self.measurements) / np.sqrt(max(self.measurements, 1)))


class Scan(NamedTuple):
    """The tuples of a uniform grid that matter."""

    tuples: Integers
    weights: Reals
    log_evidence: float


class Likelihood(ABC):
    """The measurements so far, as an immutable value. Log-likelihoods are against no target."""

    virtual: VirtualArray

    @property
    def levels(self) -> int:
        """How many unknown levels each target has; see `Batch`."""
        return 0

    @property
    def own_levels(self) -> int:
        """How many of those are not shared with the other targets."""
        return 0

    @property
    def sums_over_several(self) -> bool:
        """Whether it can integrate the levels out for several targets, as a grid needs."""
        return True

    @property
    def is_long(self) -> bool:
        """Whether it has so many terms that do not compress, that a filter should take over."""
        return False

    @property
    def looks(self) -> float:
        """How many independent draws of the gains were measured."""
        return 1.0

    @abstractmethod
    def extended(self, stage: Stage) -> Self:
        """This likelihood and one more stage."""

    @abstractmethod
    def log_likelihood(self, batch: Batch) -> Reals:
        """(T,), with the gains integrated out."""

    @abstractmethod
    def local_shape(self, batch: Batch, along: Reals) -> Shape:
        """As each target moves `along` (axes,) ones and zeros. The table must hold derivatives."""

    @abstractmethod
    def gains(self, batch: Batch, rng: np.random.Generator | None = None) -> Gains:
        """Levels that the batch lacks are drawn with `rng`, or without it are the likeliest."""

    @abstractmethod
    def misfit(self, best: Batch) -> Misfit:
        """For a batch of one. It is empty where no known noise level gives a yardstick."""

    def surely_fits(self, log_evidence: float) -> bool:
        """Optionally, whether this evidence alone shows that `misfit` would find nothing."""
        return False

    def scan(self, table: Complexes, count: int) -> Scan | None:
        """Optionally, a quick way through every ascending tuple of a (K, D) table."""
        return None

    def conditional(self, others: Batch, table: Complexes) -> Reals | None:
        """Optionally (T, K): about what one more target at each row of `table` adds to `others`."""
        return None


def normalised(log_masses: Reals) -> tuple[Reals, float]:
    """Weights that sum to one, and the logarithm of the sum that they had."""
    top = log_masses.max()
    weights = log_masses - top
    total = np.exp(weights, out=weights).sum()
    weights /= total
    return weights, float(top + np.log(total))
