"""Radios that report only each beam's power, in decibels.

The targets' overall amplitude is integrated out in `rice`, under the prior's Rayleigh law or, where
the readings have an unknown offset, at any scale. The other levels are in `reading_levels`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.interface import Batch, Gains, Likelihood, Misfit, Shape, Stage
from beamseek.likelihoods.ladder import chosen_rungs
from beamseek.likelihoods.reading_levels import ReadingLevels, ReadingPrior
from beamseek.likelihoods.rice import Fit, Model, Readings, fitted
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.model.virtual import VirtualArray

_ANY_LEVEL = 25.0  # the variance of a log power that is unknown: ± 22 dB
_LEVEL_DRIFT = 0.03  # what a prediction adds to that variance: ± 0.75 dB
_IN_NULLS = 0.25  # of the mismatch, the share that also fills a pattern's nulls
_SHARED = 0.5  # of a beam's error, the share that is the same each time that it is read
# Along a track the weak reading is about the least so far, in which the noise itself had faded by
# this much. Measured sectors hold their floor in their table.
_DEEPEST_FADE = 16.0


@dataclass(eq=False)
class Power(Likelihood):
    radar: Radar
    prior: Prior
    virtual: VirtualArray
    rows: Complexes  # (n, D), for receive beams of unit norm
    amplitudes: Reals  # (n,)
    edges: Integers
    repeats: Reals  # (n,): how many other readings went through the same beams
    copies: Reals  # (n,): how many readings hold the same noise, this one included
    quiet: float = np.inf  # the power of a weak reading before the latest prediction
    weakest: float = np.inf  # the least power that was ever detected

    @property
    def levels(self) -> int:
        return 4

    @property
    def own_levels(self) -> int:
        return 2

    @property
    def allows_outliers(self) -> bool:
        return self.radar.mismatch != 0

    def extended(self, stage: Stage) -> Self:
        (V, W), norms = (stage.beams.V, stage.beams.W), np.linalg.norm(stage.beams.W, axis=0)
        new = (10 ** (stage.Y.real.T / 20) / norms).ravel()
        rows = np.vstack([self.rows, self.virtual.rows(V, W / norms)])
        unit = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
        alike = np.abs(unit.conj() @ unit[len(self.rows) :].T) ** 8
        earlier = self.repeats + alike[: len(self.rows)].sum(axis=1)
        # Noise enters before the combiner, so chains share it as far as their beams overlap.
        copies = np.sum(np.abs((W / norms).conj().T @ (W / norms)) ** 2, axis=0)
        fluctuating = self.prior.gains == "fluctuating" and len(self.rows)
        return replace(
            self,
            rows=rows,
            amplitudes=np.append(self.amplitudes, new),
            edges=np.append(self.edges if fluctuating else 0, len(rows)),
            repeats=np.append(earlier, np.maximum(alike.sum(axis=0) - 1, 0)),
            copies=np.append(self.copies, np.tile(copies, V.shape[1])),
            weakest=float(np.fmin.reduce(new**2, initial=self.weakest)),
        )

    def log_likelihood(self, batch: Batch) -> Reals:
        seen = self._seen(batch.table[0], batch)
        if batch.levels is not None:
            return self._fit(batch, seen, self._levels(batch, seen)).log_likelihood - self._silence
        return self._summed(self._on_ladder(batch, seen))

    def local_shape(self, batch: Batch, along: Reals) -> Shape:
        """The gradient is a finite difference, and the information is Fisher's."""
        seen, slopes = (self._seen(each, batch) for each in (batch.table[0], batch.slopes(along)))
        values = self._on_ladder(batch, seen) if batch.levels is None else None
        levels = (
            self._levels(batch, seen) if values is None else self._rungs(batch, values.argmax(1))
        )
        model, (total, count) = self._model(batch, seen, levels), batch.tuples.shape
        fit, step = fitted(self._readings, model), 1e-7
        variances = model.floor[:, None] + fit.power[:, None] * model.spread
        weights = 2 * fit.power[:, None] * self._readings.weights / variances
        signals = fit.power[:, None] * model.pattern**2
        # A signal under the noise hardly moves its reading, and a gap is taken to say nothing.
        weights *= signals / (signals + variances) * ~np.isnan(self.amplitudes)
        gradient, information = np.zeros((total, count)), np.zeros((total, count, count))
        for target in range(count):
            moved = seen.copy()
            moved[:, target] += step * slopes[:, target]
            beside = self._model(batch, moved, levels)
            gradient[:, target] = fitted(self._readings, beside).log_likelihood - fit.log_likelihood
            change = (beside.pattern - model.pattern) / step
            information[:, target, target] = self._beyond_level(change, model, weights)
        value = fit.log_likelihood - self._silence if values is None else self._summed(values)
        return Shape(value, gradient / step, information, np.zeros((total, count)))

    def gains(self, batch: Batch, rng: np.random.Generator | None = None) -> Gains:
        """Power says nothing of a gain's phase, so the first target's is taken to be zero."""
        seen = self._seen(batch.table[0], batch)
        levels = self._levels(batch, seen, rng)
        fit = self._fit(batch, seen, levels)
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
        """Of the latest block. With a mismatch, the median stands in for the sum."""
        seen, latest = self._seen(best.table[0], best), slice(self.edges[-2], None)
        model = self._model(best, seen, self._levels(best, seen))
        fit = fitted(self._readings, model)
        errors = (self.amplitudes - fit.amplitude * model.pattern[0]) ** 2
        errors = (errors / (model.floor + fit.power * model.spread[0]))[latest]
        errors = errors[~np.isnan(errors)]
        if model.heavy_tails and len(errors):
            return Misfit(float(3 * np.median(errors) * len(errors)), len(errors))
        return Misfit(float(errors.sum()), len(errors))

    def renewed(self, batch: Batch) -> tuple[Self, Reals]:
        """The memory is the mean and the variance of the first target's log power."""
        seen = self._seen(batch.table[0], batch)
        levels = self._levels(batch, seen)
        model = self._model(batch, seen, levels)
        memory = np.column_stack([model.level, np.full(len(seen), _ANY_LEVEL)])
        if batch.memory is not None:
            memory = batch.memory[:, 0].copy()
        if np.isfinite(self.amplitudes).any():
            fit, lit = fitted(self._readings, model), seen[:, 0].any(axis=1)
            unsure = 4 * np.log(np.maximum(fit.power / fit.amplitude**2, 1.0))
            level = 2 * np.log(fit.amplitude) + np.log(levels.shares[:, 0] + 1e-300)
            memory[lit] = np.column_stack([level, unsure * (1 + 3 * unsure)])[lit]
        memory[:, 1] += _LEVEL_DRIFT
        empty = no_readings(self.radar, self.prior, self.virtual)
        quiet = self._quiet if np.isfinite(self.weakest) else np.inf
        return replace(empty, quiet=quiet, weakest=self.weakest), memory  # type: ignore[return-value]

    def carried(self) -> dict[str, Reals]:
        return {"quiet": np.array(self.quiet), "weakest": np.array(self.weakest)}

    def resumed(self, carried: dict[str, Reals], stages: list[Stage]) -> Self:
        numbers = {key: float(carried[key]) for key in ("quiet", "weakest")}
        return replace(super().resumed({}, stages), **numbers)  # type: ignore[arg-type]

    def in_nulls(self, mismatch: float, signal: float) -> float:
        """The power that a mismatch puts into a beam that has a null on the target."""
        return _IN_NULLS * mismatch * signal * self.radar.power / self.radar.tx_chains

    def novelty(self, rows: Complexes) -> Reals:
        """(m,): the weight that a reading through each of the (m, D) rows would add."""
        if self.radar.mismatch == 0 or not len(self.rows):
            return np.ones(len(rows))
        lengths = np.outer(np.linalg.norm(rows, axis=1), np.linalg.norm(self.rows, axis=1))
        repeats = np.sum((np.abs(rows.conj() @ self.rows.T) / (lengths + 1e-300)) ** 8, axis=1)
        return np.asarray(1 / (1 + 8 * repeats))

    @cached_property
    def _readings(self) -> Readings:
        weights = 1 / (self.copies + _SHARED * self.repeats * (self.radar.mismatch != 0))
        threshold = (
            self.weakest if np.isfinite(self.weakest) else 10 * (self.radar.noise_variance or 1)
        )
        return Readings(self.amplitudes, weights, self.edges, threshold)

    @cached_property
    def _reach(self) -> Reals:
        """(n,): each reading's gain, on average over directions."""
        return np.asarray(np.sum(np.abs(self.rows) ** 2, axis=1))

    @cached_property
    def _quiet(self) -> float:
        """What an unknown floor is measured against. Across predictions it rises only slowly."""
        powers = self.amplitudes[~np.isnan(self.amplitudes)] ** 2
        quiet = min(1.02 * self.quiet, np.quantile(powers, 0.25) if len(powers) else np.inf)
        return float(quiet) if np.isfinite(quiet) else 1.0

    @cached_property
    def _silence(self) -> float:
        """The log-likelihood of no target, where the noise is known and the count may not be."""
        if self.radar.noise_variance is None:
            return 0.0
        nothing, floor = np.zeros((1, len(self.rows))), np.array([self.radar.noise_variance])
        model = Model(nothing, nothing, floor, np.zeros(1), None, self.radar.mismatch != 0)
        return float(fitted(self._readings, model).log_likelihood[0])

    @cached_property
    def _level_prior(self) -> ReadingPrior:
        fades = self.prior.motion is not None and not self.radar.rx.sectors
        return ReadingPrior(self.radar, self._quiet * (_DEEPEST_FADE if fades else 1.0))

    def _seen(self, table: Complexes, batch: Batch) -> Complexes:
        """(T, L, n)."""
        return np.asarray((table @ self.rows.T)[batch.tuples])

    def _on_ladder(self, batch: Batch, seen: Complexes) -> Reals:
        log_prior = self._level_prior.log_chances
        rungs = (self._rungs(batch, np.full(len(seen), rung)) for rung in range(len(log_prior)))
        values = [self._fit(batch, seen, levels).log_likelihood for levels in rungs]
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
        remembered = None if batch.memory is None else batch.memory[..., 0]
        return self._level_prior.at(batch.levels, remembered)

    def _fit(self, batch: Batch, seen: Complexes, levels: ReadingLevels) -> Fit:
        return fitted(self._readings, self._model(batch, seen, levels))

    def _model(self, batch: Batch, seen: Complexes, levels: ReadingLevels) -> Model:
        radar, prior, (total, count, _) = self.radar, self.prior, seen.shape
        powers = levels.shares[..., None] * (seen.real**2 + seen.imag**2)
        power, beat = powers.sum(axis=1), 0.0
        steady = prior.gains == "constant" and prior.motion is None and batch.levels is not None
        if count > 1 and steady and not (radar.rx.sectors or radar.tx.sectors):
            gains = np.sqrt(levels.shares) * np.exp(1j * levels.phases)
            power = np.abs(np.einsum("tl,tln->tn", gains, seen)) ** 2
        elif count > 1:  # at unknown phases the powers add, and the targets beat with one another
            beat = (power**2 - np.sum(powers**2, axis=1)) / (2 * power + 1e-300)
        diffuse = _IN_NULLS * self._reach * power.any(axis=1, keepdims=True)
        spread = levels.mismatch[:, None] * (power + diffuse) + beat

        level, variance = np.full(total, np.log(count * prior.gain_variance)), None
        if batch.memory is not None and prior.gains == "constant":
            level = np.logaddexp.reduce(batch.memory[..., 0], axis=1)
            variance = batch.memory[:, 0, 1].copy()
        elif radar.noise_variance is None:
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


def no_readings(radar: Radar, prior: Prior, virtual: VirtualArray) -> Power:
    rows, none = np.zeros((0, virtual.size), complex), np.zeros(0)
    return Power(radar, prior, virtual, rows, none, np.array((0, 0)), none, none)
