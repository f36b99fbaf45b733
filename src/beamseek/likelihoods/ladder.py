"""The prior of the unknown levels, and integration over a ladder of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamseek.hints import Integers, Reals
from beamseek.model.radar import Radar

DECIBEL = np.log(10) / 10
LEARNT_MISMATCH_DB = (-33.0, 0.0)
"""A learnt mismatch is uniform in decibels, from a chamber-grade array to a half-wrong model."""

_STENCIL = np.arange(-3, 4)  # rungs through which a sharp peak is interpolated
_TO_POWERS = np.linalg.inv(np.vander(_STENCIL, increasing=True)).T


class Levels(NamedTuple):
    """Relative to the noise variance."""

    signal: Reals  # (T, L): the variance of each gain
    diffuse: Reals  # (T,): the variance of each entry of the channel's error


class Ladder(NamedTuple):
    """The rungs over which one target's levels are summed."""

    signal: Reals  # (G,)
    diffuse: Reals  # the distinct values
    column: Integers  # (G,): each rung's place in `diffuse`
    log_prior: Reals  # (G,)
    even: bool  # the rungs are even steps of a single level, and so can be interpolated


@dataclass(frozen=True)
class LevelPrior:
    """Each target's signal level is log-normal. The diffuse level is their sum times the mismatch."""

    signal: float  # the median
    signal_spread_db: float  # the deviation; zero if the level is known
    mismatch: float | None  # None if it is learnt
    most_mismatch_db: float = LEARNT_MISMATCH_DB[1]

    @property
    def count(self) -> int:
        """How many levels are unknown."""
        return (self.signal_spread_db > 0) + (self.mismatch is None)

    def at(self, normals: Reals, present: Reals) -> Levels:
        """From (T, L, count) standard normals, and which of the (T, L) targets are present."""
        signal, mismatch = np.full(present.shape, self.signal), self.mismatch
        if self.signal_spread_db:
            signal *= np.exp(DECIBEL * self.signal_spread_db * normals[..., 0])
        if mismatch is None:
            decibels = uniform_from(normals[:, 0, -1], LEARNT_MISMATCH_DB[0], self.most_mismatch_db)
            mismatch = np.exp(DECIBEL * decibels)
        return Levels(signal, mismatch * np.sum(signal * present, axis=1))

    @cached_property
    def ladder(self) -> Ladder:
        """Two ladders share one step, so that their product takes few distinct values."""
        spread, learnt = self.signal_spread_db, self.mismatch is None
        step = 4.5 if self.count == 2 else 1.5 if spread < 10 else 3.0
        # The lowest signals are all alike, and the highest must be within reach.
        rungs = np.arange(-round(2.5 * spread / step), round(5 * spread / step) + 1)
        log_prior = -0.5 * (rungs * step / (spread or 1)) ** 2
        errors = np.arange(
            round((self.most_mismatch_db - LEARNT_MISMATCH_DB[0]) / step) if learnt else 1
        )
        top = np.exp(DECIBEL * (self.most_mismatch_db - step / 2)) if learnt else self.mismatch
        offsets = (rungs[:, None] - errors).ravel() * (top > 0)
        distinct, column = np.unique(offsets, return_inverse=True)
        log_prior = np.repeat(
            log_prior - np.log(np.exp(log_prior).sum() * len(errors)), len(errors)
        )
        signal = self.signal * np.exp(DECIBEL * step * np.repeat(rungs, len(errors)))
        diffuse = self.signal * top * np.exp(DECIBEL * step * distinct)
        return Ladder(signal, diffuse, column, log_prior, self.count == 1)


def most_mismatch_db(radar: Radar) -> float:
    """With two sides, the elements' errors gather along a target's own beams, and weigh more."""
    return float(LEARNT_MISMATCH_DB[1] + 10 * np.log10(min(radar.tx.elements, radar.rx.elements)))


def learnt_mismatches(radar: Radar) -> Reals:
    """Equally likely values of a mismatch that is learnt."""
    return np.exp(DECIBEL * np.arange(LEARNT_MISMATCH_DB[0] + 0.75, most_mismatch_db(radar), 1.5))


def uniform_from(normals: Reals, low: float, high: float) -> Reals:
    """Standard normals as uniform numbers."""
    from scipy.special import ndtr

    return np.asarray(low + (high - low) * ndtr(normals))


def integrated(values: Reals, ladder: Ladder) -> Reals:
    """(T,): the logarithm of the sum over rungs of the (T, G) log posterior masses.

    Many looks make a level's posterior narrower than a rung. A plain sum would then favour the
    directions whose level happens to lie on one, so there the peak is found between the rungs and
    integrated by Laplace's method.
    """
    best, rungs = values.argmax(axis=1), values.shape[1]
    top = np.take_along_axis(values, best[:, None], axis=1)
    sums = np.exp(np.maximum(values - top, -50), dtype=np.float32).sum(axis=1)
    result: Reals = top[:, 0] + np.log(sums)
    sharp = np.flatnonzero((sums < 1.7) & (best >= 3) & (best < rungs - 3) & ladder.even)
    if len(sharp):
        near = values[sharp[:, None], best[sharp, None] + _STENCIL] - top[sharp]
        polynomial = np.polynomial.polynomial
        curve = (near @ _TO_POWERS).T
        slope, bend, x = (
            polynomial.polyder(curve),
            polynomial.polyder(curve, 2),
            np.zeros(len(sharp)),
        )
        for _ in range(3):
            curvature = np.maximum(-polynomial.polyval(x, bend, tensor=False), 1.0)
            x = np.clip(x + polynomial.polyval(x, slope, tensor=False) / curvature, -0.6, 0.6)
        peak = polynomial.polyval(x, curve, tensor=False)
        result[sharp] = top[sharp, 0] + peak + 0.5 * np.log(2 * np.pi / curvature)
    return result


def chosen_rungs(values: Reals, rng: np.random.Generator | None) -> Integers:
    """(T,): a draw from each row's posterior (by Gumbel's trick), or without `rng` its mode."""
    return np.asarray((values if rng is None else values + rng.gumbel(size=values.shape)).argmax(1))
