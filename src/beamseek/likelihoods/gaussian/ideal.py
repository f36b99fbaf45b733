"""The paper's likelihood: complex measurements through known arrays, in noise of known variance."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beamseek import checks
from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Batch, Hypotheses
from beamseek.errors import InputError, warn
from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.base import BOUND, Candidates, Likelihood, LocalQuadratic, Misfit, Scan
from beamseek.likelihoods.fisher import Fisher, SummedFisher, information, weighted_batch
from beamseek.likelihoods.gaussian.conditional import added_by_one_more
from beamseek.likelihoods.gaussian.fisher_sums import (
    fisher_of,
    gain_prior_information,
    gain_products,
    second_order_terms,
    with_past,
)
from beamseek.likelihoods.gaussian.marginal import gain_moments, marginal
from beamseek.likelihoods.gaussian.predictive import GaussianPredictive
from beamseek.likelihoods.gaussian.quick_fisher_sums import quick_expectations
from beamseek.likelihoods.gaussian.scans import scan_pairs, scan_singles
from beamseek.likelihoods.gaussian.snapshots import ComplexSnapshots
from beamseek.likelihoods.gaussian.statistic import Statistic, no_statistic
from beamseek.likelihoods.predictive import Draws, Gains, geometric_mean, independent
from beamseek.likelihoods.variances import SNR_DB, VariancePrior, log_normal_variances
from beamseek.model.beams import Beams, Stage, receive_basis
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.model.virtual import LinearMap, VirtualArray

FREE_GAINS = 1e6
"""Times the gains' variance, when a fit is tested, so that a large gain is no misfit."""

_MOST_STAGES = 64  # of changing gains, from which the likelihood counts as long
_LEAK_DB = (-22.0, 10.0)  # a learnt mismatch, as one snapshot sees it
_UNKNOWN_NOISE_STD = 3.5  # of its logarithm about a first estimate: ± 15 dB
_LIKE_DECIBELS = (1.0, 200.0)  # real numbers whose largest is in this range look like readings
_HIGHEST_DBM = -20.0  # that a receiver reports; real samples are hardly ever all below it
_FOR_POWER = 'for readings in decibels, make the radar with measures="power_db"'


@dataclass(frozen=True, eq=False)
class GaussianLikelihood(Likelihood):
    """Y = Wᴴ (Σ α a_R a_Tᴴ) V + Wᴴ Z, as in Section II-A of the paper."""

    statistic: Statistic

    measures_phase = True

    @classmethod
    def empty(cls, radar: Radar, prior: Prior, virtual: VirtualArray) -> Self:
        ridge = 1 / prior.gain_variance
        statistic = no_statistic(virtual.size, ridge, noise_known=True, linear=virtual.linear)
        return cls(radar, prior, virtual, statistic)

    @property
    def fluctuating(self) -> bool:
        return self.prior.gains == "fluctuating"

    @property
    def unit_power(self) -> float:
        """What the statistic takes for one: the noise variance, or if unknown a beam's power."""
        return self.radar.noise_variance or self.radar.power / self.radar.tx_chains

    # Taking in a stage.

    def checked_values(self, Y: Complexes, beams: Beams) -> Complexes:
        if Y.dtype.kind == "c":
            return checks.complexes("Y", Y)
        if np.isnan(Y).any():
            raise InputError(
                f"Y holds NaN or infinity; complex samples must be finite, and {_FOR_POWER}"
            )
        like_decibels = _LIKE_DECIBELS[0] < np.abs(Y).max(initial=0) <= _LIKE_DECIBELS[1]
        if like_decibels and (beams.W.imag.any() or beams.V.imag.any()):
            doubt = (
                "Y is real, which complex beams do not give, and looks like powers; "
                f"{_FOR_POWER}, and if these are complex samples, pass them as complex numbers"
            )
            if Y.max() < _HIGHEST_DBM:
                raise InputError(doubt)
            warn(doubt)
        return checks.complexes("Y", Y)

    def powers(self, Y: Complexes) -> Reals:
        return np.asarray(np.abs(Y) ** 2)

    def whitened(self, stage: Stage) -> tuple[Complexes, Complexes, Complexes]:
        """V, an orthonormal basis U of W, and the (m, snapshots) values, all for unit noise."""
        basis, transform = receive_basis(stage.beams)
        scale = self.unit_power**-0.5
        V = stage.beams.V
        values = scale * stage.Y.T @ transform.conj()
        return scale * V, basis, values.reshape(-1, V.shape[1] * basis.shape[1]).T

    def extended(self, stage: Stage) -> Self:
        V, basis, values = self.whitened(stage)
        rows = np.ascontiguousarray(self.virtual.rows(V, basis))
        if self.fluctuating:
            statistic = self.statistic.appended(rows, values)
        else:
            statistic = self.statistic.merged(rows, values.ravel())
        return replace(self, statistic=statistic, stages=self.stages + 1)

    # Its value at a batch of hypotheses.

    def log_likelihood(self, batch: Batch) -> Reals:
        effective = self.statistic.effective(batch.table[0])
        return marginal(self.statistic, effective, batch.tuples).value

    def local_quadratic(self, batch: Batch, axis: int) -> LocalQuadratic:
        effective = self.statistic.effective(batch.table[0])
        slopes = self.statistic.effective(batch.slopes(axis))
        return marginal(self.statistic, effective, batch.tuples, slopes)

    def gains(self, batch: Batch, uniforms: Reals | None = None) -> Gains:
        effective = self.statistic.effective(batch.table[0])
        mean, covariance = gain_moments(self.statistic, effective, batch.tuples)
        return Gains(
            mean,
            covariance,
            signal=np.full(mean.shape, 1 / self.statistic.ridge),
            noise=np.full(len(mean), self.unit_power),
            mismatch=np.zeros(len(mean)),
        )

    def misfit(self, best: Batch) -> Misfit:
        free = self.statistic._replace(ridge=self.statistic.ridge / FREE_GAINS)
        silent = free._replace(values=0 * free.values)
        effective = free.effective(best.table[0])
        fitted, unfitted = (marginal(each, effective, best.tuples).value for each in (free, silent))
        return self._left_by(float(fitted[0] - unfitted[0]))

    def _left_by(self, explained: float) -> Misfit:
        """Of all measurements, and not only of those in the rows."""
        left = self.statistic.energy * (1 - 1e-9) - explained
        return Misfit(max(left, 0.0), self.statistic.measurements)

    # What it expects of the next stage.

    def predictive(
        self, draws: Draws, weights: Reals, history: Sequence[Stage], in_this_scene: int
    ) -> GaussianPredictive:
        gains = draws.gains
        if self.fluctuating:
            mean = 0 * gains.mean
            covariance = independent(gains.signal)
            if self.radar.mismatch != 0 and history:  # the next block is taken to be as long
                beams, Y = history[-1]
                covariance *= Y.shape[1] / beams.V.shape[1]
        else:  # one scale for all means, or hypotheses that predict the same would seem to differ
            noise = self.radar.noise_variance or geometric_mean(gains.noise, weights)
            mean = gains.mean / noise**0.5
            covariance = gains.covariance
        receive, transmit = draws.steering_vectors(self.virtual.steering)
        return GaussianPredictive(receive, transmit, mean, covariance / gains.noise[:, None, None])

    def require_fisher_information(self, *, of_past_stages: bool) -> None:
        if of_past_stages and (self.fluctuating or self.radar.noise_variance is None):
            raise InputError(
                f"for targets that do not move, {BOUND} assumes constant gains and a known "
                "noise_variance; use the policy 'pairwise' or 'random'"
            )

    def fisher_information(self, posterior: Callable[[], Hypotheses], grid: Grid) -> Fisher:
        if grid.space.dimensions > 1:
            return self.fisher_by_plain_sums(posterior())
        moments, base = quick_expectations(posterior, grid, self.statistic)
        if len(rows := self.statistic.rows):
            base = information(base, moments, rows.conj().T.copy(), 1.0)
        assert isinstance(self.virtual, LinearMap)
        return SummedFisher(base, moments, 1 / self.unit_power, self.virtual)

    def fisher_by_plain_sums(self, hypotheses: Hypotheses) -> Fisher:
        """The paper's matrix, for any coordinates."""
        batch, weights, _ = weighted_batch(hypotheses, self.virtual, 2)
        gains = self.gains(batch)
        base = second_order_terms(self.statistic, batch, weights, gains)
        of_gains = np.arange(len(base))[-2 * hypotheses.targets :]
        base[of_gains, of_gains] += 2 * self.statistic.ridge
        products = gain_products(batch, weights, gains)
        base = with_past(base, self.statistic, batch, products)
        return fisher_of(base, self.virtual, batch, products, 1 / self.unit_power)

    def next_fisher_information(self, batch: Batch, weights: Reals, gains: Gains) -> Fisher:
        """No bound depends on a gain's phase, so each gain is taken to be real, at its usual size.

        The terms between two targets average to zero over the phases.
        """
        count = batch.tuples.shape[1]
        noise = geometric_mean(gains.noise, weights)
        signal = noise * np.exp(weights @ np.log(gains.signal / gains.noise[:, None]))
        sizes = np.tile(np.sqrt(signal + 0j), (len(weights), 1))
        real_gains = gains._replace(mean=sizes, covariance=0 * gains.covariance)
        products = gain_products(batch, weights, real_gains)
        target = np.arange(len(products)) % count
        products[target[:, None] != target] = 0
        base = gain_prior_information(batch, signal)
        return fisher_of(base, self.virtual, batch, products, 1 / noise)

    # Its linearised form.

    def snapshots(self, *, with_channel: bool) -> ComplexSnapshots:
        return ComplexSnapshots.none(self.virtual, self.prior, with_channel=with_channel)

    def variance_prior(self, count: int, *, fitting_array_error: bool = False) -> VariancePrior:
        mismatch: float | tuple[float, float] = 0.0
        if not fitting_array_error and self.radar.mismatch is not None:
            mismatch = self.radar.mismatch
        elif not fitting_array_error and self.radar.noise_variance is not None:
            mismatch = _LEAK_DB  # one snapshot could not tell it from an unknown noise
        return log_normal_variances(self.radar, self.prior, count, SNR_DB, mismatch)

    def noise_scale_std(self, *, known: bool) -> float:
        return 0.0 if known else _UNKNOWN_NOISE_STD

    def reported_mismatch(self, of_snapshots: float, of_array: float) -> float:
        return of_array

    # What suits it.

    @property
    def is_ideal(self) -> bool:
        return True

    @property
    def recounts_array_error(self) -> bool:
        return self.fluctuating

    @property
    def is_long(self) -> bool:
        return self.fluctuating and self.stages >= _MOST_STAGES

    # Short cuts.

    def surely_fits(self, log_evidence: float) -> bool:
        """The evidence is less than the energy that the best fit explains."""
        most = Misfit(self.statistic.energy - log_evidence, self.statistic.measurements)
        return most.residual <= most.allowed

    def scan(self, grid: Grid, count: int) -> Scan | None:
        if self.fluctuating or self.hyperparameter_count or count > 2 or not self.virtual.linear:
            return None
        if count == 1:
            return scan_singles(self.statistic, grid)
        return scan_pairs(self.statistic, np.asarray(grid.table[0]))

    def conditional(self, others: Batch, candidates: Candidates) -> Reals | None:
        statistic = self.statistic
        if not len(statistic.rows):
            return None
        effective = statistic.effective(others.table[0])[others.tuples]
        return added_by_one_more(statistic, effective, candidates)
