"""Radios that report only each beam's power, in decibels.

The targets' overall amplitude is integrated out in `rice`, under the prior's Rayleigh law or, where
the readings have an unknown offset, at any scale. The other levels are in `reading_levels`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.interface import (
    MOST_TERMS,
    Batch,
    Gains,
    Likelihood,
    Misfit,
    Shape,
    Stage,
)
from beamseek.likelihoods.ladder import chosen_rungs
from beamseek.likelihoods.reading_levels import ReadingLevels, ReadingPrior
from beamseek.likelihoods.rice import IN_NULLS, Fit, Model, Readings, fitted, unit_readings
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.model.virtual import VirtualArray

_ANY_LEVEL = 25.0  # the variance of a log power that is unknown: ± 22 dB


@dataclass(eq=False)
class Power(Likelihood):
    radar: Radar
    prior: Prior
    virtual: VirtualArray
    rows: Complexes  # (n, D), for receive beams of unit norm
    amplitudes: Reals  # (n,)
    edges: Integers
    weights: Reals  # (n,)
    row_powers: Reals  # (n,): each row's squared length on the whole channel

    @property
    def levels(self) -> int:
        return 4

    @property
    def own_levels(self) -> int:
        return 2

    @property
    def sums_over_several(self) -> bool:
        """Several targets' shares and phases are too many for a ladder."""
        return False

    @property
    def is_long(self) -> bool:
        return len(self.amplitudes) >= MOST_TERMS

    def extended(self, stage: Stage) -> Self:
        V = stage.beams.V
        W, amplitudes, weights = unit_readings(stage)
        rows = np.vstack([self.rows, self.virtual.rows(V, W)])
        fluctuating = self.prior.gains == "fluctuating" and len(self.rows)
        return replace(
            self,
            rows=rows,
            amplitudes=np.append(self.amplitudes, amplitudes),
            edges=np.append(self.edges if fluctuating else 0, len(rows)),
            weights=np.append(self.weights, weights),
            row_powers=np.append(
                self.row_powers, np.repeat(np.sum(np.abs(V) ** 2, axis=0), W.shape[1])
            ),
        )

    def log_likelihood(self, batch: Batch) -> Reals:
        seen = self._seen(batch.table[0], batch)
        if batch.levels is not None:
            return self._fit(seen, self._levels(batch, seen)).log_likelihood - self._silence
        return self._summed(self._on_ladder(batch, seen))

    def local_shape(self, batch: Batch, along: Reals) -> Shape:
        """The gradient is a finite difference, and the information is Fisher's."""
        seen, slopes = (self._seen(each, batch) for each in (batch.table[0], batch.slopes(along)))
        values = self._on_ladder(batch, seen) if batch.levels is None else None
        levels = (
            self._levels(batch, seen) if values is None else self._rungs(batch, values.argmax(1))
        )
        model = self._model(seen, levels)
        total, count = batch.tuples.shape
        fit = fitted(self._readings, model)
        step = 1e-7
        variances = model.floor[:, None] + fit.power[:, None] * model.spread
        weights = 2 * fit.power[:, None] * self._readings.weights / variances
        signals = fit.power[:, None] * model.pattern**2
        # A signal under the noise hardly moves its reading, and a gap is taken to say nothing.
        weights *= signals / (signals + variances) * ~np.isnan(self.amplitudes)
        gradient = np.zeros((total, count))
        information = np.zeros((total, count, count))
        for target in range(count):
            moved = seen.copy()
            moved[:, target] += step * slopes[:, target]
            beside = self._model(moved, levels)
            gradient[:, target] = fitted(self._readings, beside).log_likelihood - fit.log_likelihood
            change = (beside.pattern - model.pattern) / step
            information[:, target, target] = self._beyond_level(change, model, weights)
        value = fit.log_likelihood - self._silence if values is None else self._summed(values)
        return Shape(value, gradient / step, information, np.zeros((total, count)))

    def gains(self, batch: Batch, rng: np.random.Generator | None = None) -> Gains:
        """Power says nothing of a gain's phase, so the first target's is taken to be zero."""
        seen = self._seen(batch.table[0], batch)
        levels = self._levels(batch, seen, rng)
        fit = self._fit(seen, levels)
        units = np.sqrt(levels.shares) * np.exp(1j * (levels.phases - levels.phases[:, :1]))
        variance = np.maximum(fit.power - fit.amplitude**2, 0)
        covariance = variance[:, None, None] * units[:, :, None] * units[:, None].conj()
        signal = levels.shares * fit.power[:, None]
        if self.radar.noise_variance is not None and self.prior.gains == "fluctuating":
            signal = np.full(signal.shape, self.prior.gain_variance)
        return Gains(
            fit.amplitude[:, None] * units, covariance, signal, levels.floor, levels.mismatch
        )

    def misfit(self, best: Batch) -> Misfit:
        """With a mismatch, the median stands in for the sum."""
        seen = self._seen(best.table[0], best)
        model = self._model(seen, self._levels(best, seen))
        errors = self.amplitudes.copy()
        for first, last in pairwise(self.edges):  # each block has an amplitude of its own
            fit = fitted(self._readings._replace(edges=np.array([first, last])), model)
            errors[first:last] -= fit.amplitude * model.pattern[0, first:last]
            errors[first:last] /= np.sqrt(model.floor + fit.power * model.spread[0, first:last])
        errors = errors[~np.isnan(errors)] ** 2
        if model.heavy_tails and len(errors):
            median = np.quantile(errors, 0.5, method="lower")  # of two readings, one may be wild
            return Misfit(float(3 * median * len(errors)), len(errors))
        return Misfit(float(errors.sum()), len(errors))

    @cached_property
    def _readings(self) -> Readings:
        """A reading goes undetected under the least power that was ever read."""
        unheard = np.isnan(self.amplitudes).all()
        threshold = (
            10 * (self.radar.noise_variance or 1) if unheard else np.nanmin(self.amplitudes) ** 2
        )
        return Readings(self.amplitudes, self.weights, self.edges, float(threshold))

    @cached_property
    def _reach(self) -> Reals:
        """(n,): each reading's gain, on average over directions."""
        return np.asarray(np.sum(np.abs(self.rows) ** 2, axis=1))

    @cached_property
    def _quiet(self) -> float:
        """The power of a weak reading, which an unknown floor is measured against."""
        powers = self.amplitudes[~np.isnan(self.amplitudes)] ** 2
        return float(np.quantile(powers, 0.25)) if len(powers) else 1.0

    @cached_property
    def _silence(self) -> float:
        """The log-likelihood of no target, where the noise is known and the count may not be."""
        if self.radar.noise_variance is None:
            return 0.0
        nothing = np.zeros((1, len(self.rows)))
        floor = np.array([self.radar.noise_variance])
        model = Model(nothing, nothing, floor, np.zeros(1), None, self.radar.mismatch != 0)
        return float(fitted(self._readings, model).log_likelihood[0])

    @cached_property
    def _level_prior(self) -> ReadingPrior:
        return ReadingPrior(self.radar, self._quiet)

    def _seen(self, table: Complexes, batch: Batch) -> Complexes:
        """(T, L, n)."""
        return np.asarray((table @ self.rows.T)[batch.tuples])

    def _on_ladder(self, batch: Batch, seen: Complexes) -> Reals:
        log_prior = self._level_prior.log_chances
        rungs = (self._rungs(batch, np.full(len(seen), rung)) for rung in range(len(log_prior)))
        values = [self._fit(seen, levels).log_likelihood for levels in rungs]
        return np.asarray(np.column_stack(values) + log_prior)

    def _summed(self, values: Reals) -> Reals:
        top = values.max(axis=1)
        return np.asarray(top + np.log(np.exp(values - top[:, None]).sum(axis=1)) - self._silence)

    def _rungs(self, batch: Batch, rungs: Integers) -> ReadingLevels:
        return self._level_prior.on_rungs(rungs, batch.tuples.shape[1])

    def _levels(
        self, batch: Batch, seen: Complexes, rng: np.random.Generator | None = None
    ) -> ReadingLevels:
        if batch.levels is None:
            return self._rungs(batch, chosen_rungs(self._on_ladder(batch, seen), rng))
        return self._level_prior.at(batch.levels)

    def _fit(self, seen: Complexes, levels: ReadingLevels) -> Fit:
        return fitted(self._readings, self._model(seen, levels))

    def _model(self, seen: Complexes, levels: ReadingLevels) -> Model:
        radar = self.radar
        prior = self.prior
        total, count, _ = seen.shape
        powers = levels.shares[..., None] * (seen.real**2 + seen.imag**2)
        power = powers.sum(axis=1)
        beat = 0.0
        if count > 1 and add_in_amplitude(radar, prior):
            gains = np.sqrt(levels.shares) * np.exp(1j * levels.phases)
            power = np.abs(np.einsum("tl,tln->tn", gains, seen)) ** 2
        elif count > 1:  # at unknown phases the powers add, and the targets beat with one another
            beat = (power**2 - np.sum(powers**2, axis=1)) / (2 * power + 1e-300)
        diffuse = IN_NULLS * self.row_powers * power.any(axis=1, keepdims=True)
        spread = levels.mismatch[:, None] * (power + diffuse) + beat

        level = np.full(total, np.log(count * prior.gain_variance))
        variance = None
        if radar.noise_variance is None:
            detected = ~np.isnan(self.amplitudes)
            power_seen = np.sum(self.amplitudes[detected] ** 2) or 10 * self._quiet
            level[:] = np.log(power_seen / (self._reach[detected].sum() or radar.power))
            variance = np.full(total, _ANY_LEVEL)
        return Model(np.sqrt(power), spread, levels.floor, level, variance, radar.mismatch != 0)

    def _beyond_level(self, change: Reals, model: Model, weights: Reals) -> Reals:
        """Σ weights · change², less what each block's amplitude can take up."""
        if not change.shape[1]:
            return np.zeros(len(change))
        terms = weights * np.array([change**2, change * model.pattern, model.pattern**2])
        own, shared, level = np.add.reduceat(terms, self.edges[:-1], axis=2)
        prior = 4.0 if model.level_variance is None else 4 / model.level_variance[:, None]
        return np.asarray(np.sum(own - shared**2 / (level + prior), axis=1))


def add_in_amplitude(radar: Radar, prior: Prior) -> bool:
    """Whether several targets keep their phases, so that their fields add and not their powers."""
    steady = prior.gains == "constant" and prior.motion is None
    return steady and not (radar.rx.sectors or radar.tx.sectors)


def no_readings(radar: Radar, prior: Prior, virtual: VirtualArray) -> Power:
    rows = np.zeros((0, virtual.size), complex)
    none = np.zeros(0)
    return Power(radar, prior, virtual, rows, none, np.array((0, 0)), none, none)
