"""The prior of the unknown levels, and integration over a ladder of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamseek.hints import Integers, Reals
from beamseek.likelihoods.mismatch import DECIBEL, MismatchPrior

_STENCIL = np.arange(-3, 4)  # rungs through which a sharp peak is interpolated
_SHARP = 2.0  # the curvature in nats per rung squared, up to which a plain sum is good to 10⁻⁴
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
    """Each target's signal level is log-normal. Their sum times the mismatch is the diffuse one."""

    signal: float  # the median
    signal_spread_db: float  # the deviation; zero if the level is known
    mismatch: float | MismatchPrior

    @property
    def count(self) -> int:
        """How many levels are unknown."""
        return (self.signal_spread_db > 0) + isinstance(self.mismatch, MismatchPrior)

    def at(self, normals: Reals, present: Reals) -> Levels:
        """From (T, L, count) standard normals, and which of the (T, L) targets are present."""
        signal = np.full(present.shape, self.signal)
        given = self.mismatch
        if self.signal_spread_db:
            signal *= np.exp(DECIBEL * self.signal_spread_db * normals[..., 0])
        mismatch = (
            given.at(uniforms(normals[:, 0, -1])) if isinstance(given, MismatchPrior) else given
        )
        return Levels(signal, mismatch * np.sum(signal * present, axis=1))

    @cached_property
    def ladder(self) -> Ladder:
        """Two ladders share one step, so that their product takes few distinct values."""
        spread = self.signal_spread_db
        step = 4.5 if self.count == 2 else 1.5 if 0 < spread < 10 else 3.0
        # The lowest signals are all alike, and the highest must be within reach. One constant gain
        # says so little of its level that beside a mismatch every second rung will do.
        stride = 2 * step if self.count == 2 and spread > 10 else step
        signals_db = stride * np.arange(
            -round(2.5 * spread / stride), round(5 * spread / stride) + 1
        )
        chances = np.exp(-0.5 * (signals_db / (spread or 1)) ** 2)
        if isinstance(self.mismatch, MismatchPrior):
            errors_db, error_chances = self.mismatch.rungs(step)
        else:
            errors_db = np.array([np.log(self.mismatch) / DECIBEL if self.mismatch else -np.inf])
            error_chances = np.ones(1)
        distinct, column = np.unique(
            np.add.outer(signals_db, errors_db).round(9), return_inverse=True
        )
        return Ladder(
            signal=self.signal * np.exp(DECIBEL * np.repeat(signals_db, len(errors_db))),
            diffuse=self.signal * np.exp(DECIBEL * distinct),
            column=column.ravel(),
            log_prior=np.log(np.outer(chances / chances.sum(), error_chances)).ravel(),
            even=len(errors_db) == 1,
        )


def uniforms(normals: Reals) -> Reals:
    """Standard normals as uniform numbers between zero and one."""
    from scipy.special import ndtr

    return np.asarray(ndtr(normals))


def integrated(values: Reals, ladder: Ladder) -> Reals:
    """(T,): the logarithm of the sum over rungs of the (T, G) log posterior masses.

    Many looks make a level's posterior narrower than a rung. A plain sum would then favour the
    directions whose level happens to lie on one, so there the peak is found between the rungs and
    integrated by Laplace's method.
    """
    best = values.argmax(axis=1)
    rungs = values.shape[1]
    top = np.take_along_axis(values, best[:, None], axis=1)
    below = np.subtract(values, top, out=np.empty(values.shape, np.float32))
    sums = np.exp(np.maximum(below, -50, out=below), out=below).sum(axis=1)
    result: Reals = top[:, 0] + np.log(sums)
    sharp = np.flatnonzero((best >= 3) & (best < rungs - 3) & ladder.even)
    neighbours = below[sharp, best[sharp] - 1] * below[sharp, best[sharp] + 1]
    sharp = sharp[neighbours < np.exp(-_SHARP)]
    if len(sharp):
        near = values[sharp[:, None], best[sharp, None] + _STENCIL] - top[sharp]
        polynomial = np.polynomial.polynomial
        curve = (near @ _TO_POWERS).T
        slope = polynomial.polyder(curve)
        bend = polynomial.polyder(curve, 2)
        x = np.zeros(len(sharp))
        for _ in range(3):
            curvature = np.maximum(-polynomial.polyval(x, bend, tensor=False), 1.0)
            x = np.clip(x + polynomial.polyval(x, slope, tensor=False) / curvature, -0.6, 0.6)
        peak = polynomial.polyval(x, curve, tensor=False)
        result[sharp] = top[sharp, 0] + peak + 0.5 * np.log(2 * np.pi / curvature)
    return result


def chosen_rungs(values: Reals, rng: np.random.Generator | None) -> Integers:
    """(T,): a draw from each row's posterior (by Gumbel's trick), or without `rng` its mode."""
    return np.asarray((values if rng is None else values + rng.gumbel(size=values.shape)).argmax(1))
