"""The likelihood of power readings.

The targets' overall amplitude is integrated out in `rice`, under the prior's Rayleigh law or, where
the readings have an unknown offset, at any scale. The other unknowns are in `hyperprior`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from beamseek.caching import cached_property
from beamseek.distributions.hypotheses import Batch
from beamseek.errors import InputError
from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.base import Likelihood, LocalQuadratic, Misfit
from beamseek.likelihoods.integration import chosen_nodes, integrated
from beamseek.likelihoods.power.hyperprior import (
    READING_ERROR_DB,
    ReadingHyperprior,
    ReadingParameters,
)
from beamseek.likelihoods.power.predictive import PowerPredictive
from beamseek.likelihoods.power.rice import (
    IN_NULLS,
    AmplitudeFit,
    Readings,
    RiceModel,
    fitted_amplitude,
    unit_readings,
)
from beamseek.likelihoods.power.snapshots import PowerSnapshots
from beamseek.likelihoods.predictive import Draws, Gains, geometric_mean
from beamseek.likelihoods.variances import (
    DECIBEL,
    SNR_DB,
    VariancePrior,
    at_level,
    log_normal_variances,
)
from beamseek.model.arrays import logged_of
from beamseek.model.beams import Beams, Stage
from beamseek.model.factors import Table
from beamseek.model.prior import Prior, gains_change
from beamseek.model.radar import Radar
from beamseek.model.virtual import VirtualArray

_MOST_READINGS = 32  # from which it counts as long: each costs some 300 densities a cell
_MOST_FADING_READINGS = 16  # which cost twice as much, since each stage has its own integral
_LOUDEST_DB = 600.0  # so that powers and their squares stay finite
_ANY_LOG_STD = 5.0  # of a log power that is unknown: ± 22 dB
_STEP = 1e-7  # of a finite difference

# The SNR's prior in the linearised form. Readings with errors of their own are usually averages,
# and a measured sector has its noise floor in its table.
_AVERAGED_SNR_DB = (20.0, 15.0)
_SECTOR_SNR_DB = (40.0, 15.0)

# Coefficients of variation: of a Rayleigh amplitude, and of one of which nothing is known.
_RAYLEIGH_VARIATION = (4 / np.pi - 1) ** 0.5
_MOST_VARIATION = 3.0
_REMEMBERED_STAGES = 64  # whose beams count as read already


class _Level(NamedTuple):
    """The prior of the targets' squared amplitude."""

    power: float
    log_std: float  # the scale of Student's law for its logarithm; zero for Rayleigh's law


@dataclass(frozen=True, eq=False)
class PowerLikelihood(Likelihood):
    rows: Complexes  # (n, D), for receive beams of unit norm
    amplitudes: Reals  # (n,)
    edges: Integers  # as in `Readings`
    weights: Reals  # (n,): likewise
    row_powers: Reals  # (n,): each row's squared length on the whole channel

    measures_phase = False

    @classmethod
    def empty(cls, radar: Radar, prior: Prior, virtual: VirtualArray) -> Self:
        rows = np.zeros((0, virtual.size), complex)
        none = np.zeros(0)
        return cls(radar, prior, virtual, rows, none, np.array((0, 0)), none, none)

    @property
    def adds_in_amplitude(self) -> bool:
        """Whether several targets keep their phases, so that their fields add, not their powers."""
        return self.virtual.steering.has_phases and not gains_change(self.prior)

    # Taking in a stage.

    def checked_values(self, Y: Complexes, beams: Beams) -> Reals:
        """−∞ dB is no power at all, so it counts as not detected."""
        if Y.dtype.kind == "c" and np.nan_to_num(Y.imag).any():
            raise InputError(
                'Y is complex, and the radar has measures="power_db"; give 10 log₁₀ |Y|², or make '
                'the radar with measures="complex"'
            )
        decibels = np.where(Y.real == -np.inf, np.nan, Y.real).astype(float)
        if (np.abs(decibels) > _LOUDEST_DB).any():
            most = np.nanmax(np.abs(decibels))
            raise InputError(f"Y reaches {most:g}; it must be in decibels, within ±{_LOUDEST_DB:g}")
        if not beams.W.any(axis=0).all():
            raise InputError("W has a column of zeros; each receive beam must have some weight")
        return decibels

    def powers(self, Y: Complexes) -> Reals:
        return np.asarray(10 ** (Y / 10))

    def extended(self, stage: Stage) -> Self:
        V = stage.beams.V
        W, amplitudes, weights = unit_readings(stage)
        rows = np.vstack([self.rows, self.virtual.rows(V, W)])
        row_powers = np.repeat(np.sum(np.abs(V) ** 2, axis=0), W.shape[1])
        new_block = self.prior.gains == "fluctuating" and self.stages > 0
        return replace(
            self,
            rows=rows,
            amplitudes=np.append(self.amplitudes, amplitudes),
            edges=np.append(self.edges if new_block else 0, len(rows)),
            weights=np.append(self.weights, weights),
            row_powers=np.append(self.row_powers, row_powers),
            stages=self.stages + 1,
        )

    # Its value at a batch of hypotheses.

    def log_likelihood(self, batch: Batch) -> Reals:
        effective = self._effective(batch.table[0], batch)
        if batch.hyperparameters is None:
            return np.asarray(integrated(self._at_nodes(effective), False)[0] - self._silence)
        fit = self._fit(effective, self._hyperprior.at(batch.hyperparameters))
        return fit.log_likelihood - self._silence

    def local_quadratic(self, batch: Batch, axis: int) -> LocalQuadratic:
        """The gradient is a finite difference, and the information is Fisher's."""
        total, count = batch.tuples.shape
        effective = self._effective(batch.table[0], batch)
        slopes = self._effective(batch.slopes(axis), batch)
        if batch.hyperparameters is None:
            value, best = integrated(self._at_nodes(effective), False)
            parameters = self._hyperprior.at_nodes(best, count)
        else:
            parameters = self._hyperprior.at(batch.hyperparameters)
        model = self._model(effective, parameters)
        fit = fitted_amplitude(self._readings, model)
        if batch.hyperparameters is not None:
            value = fit.log_likelihood

        variances = model.floor[:, None] + fit.power[:, None] * model.spread
        weights = 2 * fit.power[:, None] * self.weights / variances
        signals = fit.power[:, None] * model.pattern**2
        # A signal under the noise hardly moves its reading, and a gap is taken to say nothing.
        weights *= signals / (signals + variances) * ~np.isnan(self.amplitudes)
        rises = np.zeros((total, count))
        information = np.zeros((total, count, count))
        for target in range(count):
            moved = effective.copy()
            moved[:, target] += _STEP * slopes[:, target]
            beside = self._model(moved, parameters)
            rises[:, target] = fitted_amplitude(self._readings, beside).log_likelihood
            rises[:, target] -= fit.log_likelihood
            change = (beside.pattern - model.pattern) / _STEP
            information[:, target, target] = self._beyond_amplitude(change, model, weights)
        turning = np.zeros((total, count))
        return LocalQuadratic(value - self._silence, rises / _STEP, information, turning)

    def gains(self, batch: Batch, uniforms: Reals | None = None) -> Gains:
        """Power says nothing of a gain's phase, so the first target's is taken to be zero."""
        effective = self._effective(batch.table[0], batch)
        parameters = self._parameters(batch, effective, uniforms)
        fit = self._fit(effective, parameters)
        phases = parameters.phases - parameters.phases[:, :1]
        units = np.sqrt(parameters.shares) * np.exp(1j * phases)
        variance = np.maximum(fit.power - fit.amplitude**2, 0)
        covariance = variance[:, None, None] * units[:, :, None] * units[:, None].conj()
        signal = parameters.shares * fit.power[:, None]
        if self.radar.noise_variance is not None and self.prior.gains == "fluctuating":
            signal = np.full(signal.shape, self.prior.gain_variance)
        mean = fit.amplitude[:, None] * units
        return Gains(mean, covariance, signal, parameters.floor, parameters.mismatch)

    def drawn_gains(self, gains: Gains, rng: np.random.Generator) -> Complexes:
        """Where targets add in power, the phases between them may be anything."""
        drawn = gains.drawn(rng)
        if not self.adds_in_amplitude:
            drawn[:, 1:] *= np.exp(2j * np.pi * rng.random(drawn[:, 1:].shape))
        return drawn

    def misfit(self, best: Batch) -> Misfit:
        """With outliers, the median stands in for the sum."""
        effective = self._effective(best.table[0], best)
        model = self._model(effective, self._parameters(best, effective, None))
        errors = self.amplitudes.copy()
        spread = model.spread[0]
        for first, last in pairwise(self.edges):  # each block has an amplitude of its own
            fit = fitted_amplitude(self._readings._replace(edges=np.array([first, last])), model)
            errors[first:last] -= fit.amplitude * model.pattern[0, first:last]
            errors[first:last] /= np.sqrt(model.floor + fit.power * spread[first:last])
        squares = errors[~np.isnan(errors)] ** 2
        if self.has_outliers and len(squares):
            median = np.quantile(squares, 0.5, method="lower")  # of two readings, one may be wild
            return Misfit(float(3 * median * len(squares)), len(squares))
        return Misfit(float(squares.sum()), len(squares))

    # What it expects of the next stage.

    def predictive(
        self, draws: Draws, weights: Reals, history: Sequence[Stage], in_this_scene: int
    ) -> PowerPredictive:
        radar = self.radar
        gains = draws.gains
        if self.prior.gains == "fluctuating":
            signal = gains.signal
            known = radar.noise_variance is not None
            variation = np.full(len(signal), _RAYLEIGH_VARIATION if known else _MOST_VARIATION)
        else:
            signal = np.abs(gains.mean) ** 2
            variance = gains.covariance.real.trace(axis1=1, axis2=2)
            variation = np.minimum(np.sqrt(variance / signal.sum(axis=1)), _MOST_VARIATION)
        mismatch = geometric_mean(gains.mismatch + 1e-300, weights)
        power = geometric_mean(signal.sum(axis=1), weights)
        in_nulls = IN_NULLS * mismatch * power * radar.power / radar.tx_chains
        floor = geometric_mean(gains.noise, weights) + in_nulls
        receive, transmit = draws.steering_vectors(self.virtual.steering)
        read = self._beams_read(history[len(history) - min(in_this_scene, _REMEMBERED_STAGES) :])
        return PowerPredictive(receive, transmit, signal / floor, variation, mismatch, read)

    def _beams_read(self, stages: Sequence[Stage]) -> Complexes | None:
        """As unit rows, if they have errors of their own and only one side has beams."""
        tx, rx = self.radar.tx, self.radar.rx
        if not self.has_outliers or not stages or min(tx.elements, rx.elements) > 1:
            return None
        beams = np.concatenate(
            [each.V if tx.elements > 1 else each.W for each, _ in stages], axis=1
        )
        beams = beams if tx.elements > 1 else beams.conj()
        return np.asarray((beams / (np.linalg.norm(beams, axis=0) + 1e-300)).T)

    # Its linearised form.

    def snapshots(self, *, with_channel: bool) -> PowerSnapshots:
        return PowerSnapshots.empty(
            self.virtual,
            self.prior,
            with_channel,
            powers=np.zeros(0),
            weights=np.zeros(0),
            heavy_tails=self.has_outliers,
            coherent=self.adds_in_amplitude,
            weakest=np.inf,
        )

    def variance_prior(self, count: int, *, fitting_array_error: bool = False) -> VariancePrior:
        """A reading's own error remains when the array's is fitted."""
        snr_db = SNR_DB
        if self.has_outliers:
            snr_db = _AVERAGED_SNR_DB if self.virtual.steering.has_phases else _SECTOR_SNR_DB
        mismatch = READING_ERROR_DB if self.radar.mismatch is None else self.radar.mismatch
        variances = log_normal_variances(self.radar, self.prior, count, snr_db, mismatch)
        if (level := self._logged_level) is None or count > 1:
            return variances
        return variances._replace(logged=at_level(variances, np.log(level.power), level.log_std))

    def noise_scale_std(self, *, known: bool) -> float:
        """A reading's scatter is never quite known, nor far from a guess."""
        return 0.5 if known else 1.0

    def reported_mismatch(self, of_snapshots: float, of_array: float) -> float:
        """It is mostly the error of a reading."""
        return of_snapshots

    # What suits it.

    @property
    def has_outliers(self) -> bool:
        return self.radar.mismatch != 0

    @property
    def recounts_array_error(self) -> bool:
        return True

    @property
    def is_long(self) -> bool:
        most = _MOST_FADING_READINGS if self.prior.gains == "fluctuating" else _MOST_READINGS
        return len(self.amplitudes) >= most

    @property
    def hyperparameter_count(self) -> int:
        return 4

    @property
    def own_hyperparameter_count(self) -> int:
        return 2

    @property
    def sums_over_several(self) -> bool:
        """Several targets' shares and phases are too many for a quadrature grid."""
        return False

    # The model of the readings.

    @cached_property
    def _readings(self) -> Readings:
        """A reading goes undetected under the least power that was ever read."""
        unheard = np.isnan(self.amplitudes).all()
        threshold = (
            10 * (self.radar.noise_variance or 1) if unheard else np.nanmin(self.amplitudes) ** 2
        )
        return Readings(self.amplitudes, self.weights, self.edges, float(threshold))

    @cached_property
    def _mean_gains(self) -> Reals:
        """(n,): each reading's gain, on average over the range."""
        if not self.virtual.linear:
            return self.row_powers
        return np.asarray(np.sum(np.abs(self.rows) ** 2, axis=1))

    @cached_property
    def _quiet(self) -> float:
        """The power of a weak reading, which an unknown floor is measured against."""
        powers = self.amplitudes[~np.isnan(self.amplitudes)] ** 2
        if len(powers):
            return float(np.quantile(powers, 0.25))
        return 1.0 if self._logged_level is None else self._logged_level.power * self.radar.power

    @cached_property
    def _silence(self) -> float:
        """The log-likelihood of no target, where the noise is known and the count may not be."""
        if self.radar.noise_variance is None:
            return 0.0
        nothing = np.zeros((1, 1, len(self.rows)), complex)
        parameters = self._hyperprior.at_nodes(np.zeros(1, int), 1)
        return float(self._fit(nothing, parameters).log_likelihood[0])

    @cached_property
    def _logged_level(self) -> _Level | None:
        """That of calibrated sectors, if the other side has no beams that could change it."""
        radar = self.radar
        single, sectors = sorted((radar.tx, radar.rx), key=lambda array: array.elements)
        logged = logged_of(sectors)
        if logged is None or single.elements > 1 or radar.noise_variance is not None:
            return None
        power = np.exp(DECIBEL * logged.level_db) / (radar.power / radar.tx_chains)
        return _Level(float(power), DECIBEL * logged.level_std_db)

    @cached_property
    def _unknown_level(self) -> _Level:
        """Where the readings have an unknown offset: as logged, or else as they suggest."""
        if self._logged_level is not None:
            return self._logged_level
        detected = ~np.isnan(self.amplitudes)
        received = np.sum(self.amplitudes[detected] ** 2) or 10 * self._quiet
        power = received / (self._mean_gains[detected].sum() or self.radar.power)
        return _Level(float(power), _ANY_LOG_STD)

    @cached_property
    def _hyperprior(self) -> ReadingHyperprior:
        return ReadingHyperprior(self.radar, self._quiet)

    def _effective(self, table: Table, batch: Batch) -> Complexes:
        """(T, L, n): the effective steering vectors."""
        return np.asarray((table @ self.rows.T)[batch.tuples])

    def _at_nodes(self, effective: Complexes) -> Reals:
        """(T, G): the log posterior mass of each node of the quadrature grid."""
        total, count, _ = effective.shape
        log_chances = self._hyperprior.log_chances
        nodes = self._hyperprior.at_nodes(np.arange(len(log_chances)), count)
        model = self._model(effective, self._hyperprior.at_nodes(np.zeros(total, int), count))
        model = model._replace(
            row=np.tile(model.row, len(log_chances)),
            floor=nodes.floor.repeat(total),
            mismatch=nodes.mismatch.repeat(total),
        )
        values = fitted_amplitude(self._readings, model).log_likelihood
        return np.ascontiguousarray(values.reshape(-1, total).T + log_chances)

    def _parameters(
        self, batch: Batch, effective: Complexes, uniforms: Reals | None
    ) -> ReadingParameters:
        if batch.hyperparameters is not None:
            return self._hyperprior.at(batch.hyperparameters)
        nodes = chosen_nodes(self._at_nodes(effective), uniforms)
        return self._hyperprior.at_nodes(nodes, batch.tuples.shape[1])

    def _fit(self, effective: Complexes, parameters: ReadingParameters) -> AmplitudeFit:
        return fitted_amplitude(self._readings, self._model(effective, parameters))

    def _model(self, effective: Complexes, parameters: ReadingParameters) -> RiceModel:
        total, count, _ = effective.shape
        powers = parameters.shares[..., None] * (effective.real**2 + effective.imag**2)
        power = powers.sum(axis=1)
        beat = np.zeros(power.shape)
        if count > 1 and self.adds_in_amplitude:
            gains = np.sqrt(parameters.shares) * np.exp(1j * parameters.phases)
            power = np.abs(np.einsum("tl,tln->tn", gains, effective)) ** 2
        elif count > 1:  # at unknown phases the powers add, and the targets beat with one another
            beat = (power**2 - np.sum(powers**2, axis=1)) / (2 * power + 1e-300)
        diffuse = IN_NULLS * self.row_powers * power.any(axis=1, keepdims=True)
        level = _Level(count * self.prior.gain_variance, 0.0)
        if self.radar.noise_variance is None:
            level = self._unknown_level
        return RiceModel(
            pattern=np.sqrt(power),
            exposure=power + diffuse,
            beat=beat,
            row=np.arange(total),
            floor=parameters.floor,
            mismatch=parameters.mismatch,
            typical_power=level.power,
            log_power_variance=level.log_std**2,
            heavy_tails=self.has_outliers,
        )

    def _beyond_amplitude(self, change: Reals, model: RiceModel, weights: Reals) -> Reals:
        """Σ weights · change², less what each block's amplitude can take up: a Schur complement."""
        if not change.shape[1]:
            return np.zeros(len(change))
        terms = weights * np.array([change**2, change * model.pattern, model.pattern**2])
        own, shared, amplitude = np.add.reduceat(terms, self.edges[:-1], axis=2)
        prior = 4 / (model.log_power_variance or 1.0)
        return np.asarray(np.sum(own - shared**2 / (amplitude + prior), axis=1))
