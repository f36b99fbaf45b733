"""Complex measurements with a mismatch, or whose noise and signal variances are unknown.

The true channel of a target is its model plus an error e ~ CN(0, ρ I), over all N_R·N_T entries and
fixed through the run. With K the measurements' rows on the whole channel, that adds τ K Kᴴ to the
noise covariance, where the diffuse variance τ is ρ times the targets' power. The rows are kept
orthogonal, so any τ only scales each of them, and the kernels for white noise then apply.

With fluctuating gains each snapshot is whitened alone. That the error is the same in all of them is
then left to the package `mismatch`. If the noise is unknown too, as on a bench, it takes that error
up. Then τ = 0, and only the gains, the noise and the SNR are integrated out here.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Batch, Hypotheses, unshared_tuples
from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.base import LocalQuadratic, Misfit
from beamseek.likelihoods.fisher import Fisher, weighted_batch
from beamseek.likelihoods.gaussian.blocks import principal_components
from beamseek.likelihoods.gaussian.conditional import added_by_one_more
from beamseek.likelihoods.gaussian.elimination import gain_moments
from beamseek.likelihoods.gaussian.fisher_sums import gain_prior_information, tangent_moments
from beamseek.likelihoods.gaussian.ideal import GaussianLikelihood, residual_of
from beamseek.likelihoods.gaussian.marginal import marginal
from beamseek.likelihoods.gaussian.quadrature import (
    Hyperprior,
    Variances,
    integrated,
    one_target_at_nodes,
)
from beamseek.likelihoods.gaussian.statistic import Statistic, no_statistic
from beamseek.likelihoods.predictive import Gains
from beamseek.likelihoods.variances import DECIBEL, SNR_DB, MismatchPrior, chosen_nodes
from beamseek.model.beams import Stage
from beamseek.model.prior import Prior
from beamseek.model.radar import Radar
from beamseek.model.virtual import VirtualArray, channel_rows

# The mismatch scales with a constant gain's own power, which may be this far from `gain_variance`.
_GAIN_STD_DB = 5.0
# From this many snapshots on, one target's SNR is too sharp for a sample of SNRs to hit. It is then
# summed over the quadrature grid, within about this many decibels of the sampled one.
_MANY_SNAPSHOTS = 8
_SNR_WINDOW_DB = 5.0


class _Whitened(NamedTuple):
    """A batch at given variances, as one with white noise and gains of unit variance."""

    statistic: Statistic  # with values and an energy for each tuple
    scales: Reals  # (T, L, n) or (T, L, 1): of each target's response
    offset: Reals  # (T,): what the whitening adds to the log-likelihood

    @property
    def tuples(self) -> Integers:
        return unshared_tuples(*self.scales.shape[:2])

    def effective(self, table: Complexes, batch: Batch) -> Complexes:
        """(T·L, n): the rows that `tuples` refer to."""
        scaled = self.statistic.effective(table)[batch.tuples] * self.scales
        return np.asarray(scaled.reshape(batch.tuples.size, -1))


@dataclass(frozen=True, eq=False)
class HierarchicalLikelihood(GaussianLikelihood):
    """The Gaussian likelihood, with its variances integrated out as well as its gains.

    For one target, or on a grid, they are summed over `hyperprior.quadrature`; see
    `one_target_at_nodes`. The sampler instead draws them, and hands them over in its batch.
    """

    hyperprior: Hyperprior
    channel: Complexes  # the rows on the whole channel; kept only while gains are constant
    spectrum: Reals  # (n,): their squared lengths

    @classmethod
    def empty(cls, radar: Radar, prior: Prior, virtual: VirtualArray) -> Self:
        statistic = no_statistic(virtual.size, 1.0, noise_known=radar.noise_variance is not None)
        channel = np.zeros((0, virtual.steering.entries), complex)
        hyperprior = _hyperprior(radar, prior)
        return cls(radar, prior, virtual, statistic, hyperprior, channel, np.zeros(0))

    @property
    def is_ideal(self) -> bool:
        return False

    @property
    def hyperparameter_count(self) -> int:
        return self.hyperprior.count

    @property
    def own_hyperparameter_count(self) -> int:
        return int(self.hyperprior.signal_std_db > 0)

    @property
    def can_test_fit(self) -> bool:
        return super().can_test_fit and self.statistic.noise_known

    # Taking in a stage.

    def effective_stages(self, stage: Stage) -> list[Stage]:
        if self.radar.mismatch == 0:
            return [stage]
        return principal_components(stage, self.prior.counts[-1])

    def extended(self, stage: Stage) -> Self:
        if self.hyperprior.diffuse_ratio == 0:
            return super().extended(stage)
        V, basis, values = self.whitened(stage)
        rows = self.virtual.rows(V, basis)
        channel = channel_rows(V, basis)
        old = self.statistic
        energy = old.energy + np.vdot(values, values).real
        measurements = old.measurements + values.size
        if self.fluctuating:
            spectrum, rotation = _orthogonalising(channel)
            new = old.appended(rotation @ rows, rotation @ values)
            channel = self.channel
            # The stage may have joined earlier blocks, and may have become several.
            unchanged = min(len(old.rows), len(new.rows) - len(spectrum))
            blocks = (len(new.rows) - unchanged) // len(spectrum)
            spectrum = np.append(self.spectrum[:unchanged], np.tile(spectrum, blocks))
        else:
            channel = np.vstack([self.channel, channel])
            spectrum, rotation = _orthogonalising(channel)
            channel = rotation @ channel
            new = old._replace(
                rows=rotation @ np.vstack([old.rows, rows]),
                values=rotation @ np.append(old.values, values),
                edges=np.array((0, len(rotation))),
            )
        new = new._replace(energy=energy, measurements=measurements)
        return replace(
            self, statistic=new, channel=channel, spectrum=spectrum, stages=self.stages + 1
        )

    # Its value at a batch of hypotheses.

    def log_likelihood(self, batch: Batch) -> Reals:
        if self._integrates(batch):
            return integrated(self._at_nodes(batch), self.hyperprior.quadrature)
        return self._quadratic_at(batch, self._sampled(batch)).value

    def local_quadratic(self, batch: Batch, axis: int) -> LocalQuadratic:
        if not self._integrates(batch):
            return self._quadratic_at(batch, self._sampled(batch), axis)
        log_masses = self._at_nodes(batch)
        shape = self._quadratic_at(batch, self._of_nodes(batch, log_masses.argmax(axis=1)), axis)
        return shape._replace(value=integrated(log_masses, self.hyperprior.quadrature))

    def gains(self, batch: Batch, rng: np.random.Generator | None = None) -> Gains:
        variances = self._variances(batch, rng)
        white = self._whitened(batch, variances)
        effective = white.effective(batch.table[0], batch)
        mean, covariance = gain_moments(white.statistic, effective, white.tuples)
        noise = np.ones(len(mean))
        if not self.statistic.noise_known and np.all(white.statistic.energy):
            noise = _unexplained(white, effective) / white.statistic.measurements
        roots = np.sqrt(variances.signal)
        covariance *= noise[:, None, None] * roots[:, :, None] * roots[:, None]
        signal = variances.signal * noise[:, None]
        gains = Gains(mean * roots, covariance, signal, noise * self.unit_power, np.zeros(0))
        # The SNR is only a constant gain's prior, so the gain itself is the better yardstick.
        powers = signal if self.fluctuating else gains.powers
        power = np.sum(powers * _present(batch), axis=1)
        return gains._replace(mismatch=variances.diffuse * noise / (power + 1e-300))

    def misfit(self, best: Batch) -> Misfit:
        if not self.statistic.noise_known:
            return Misfit(0.0, 0)
        white = self._whitened(best, self._variances(best, None))
        return residual_of(white.statistic, white.effective(best.table[0], best), white.tuples)

    def conditional(self, others: Batch, table: Complexes) -> Reals | None:
        """At the batch's typical variances, so that all tuples share one product with the table."""
        statistic = self.statistic
        if not len(statistic.rows):
            return None
        variances = self._variances(others, None)
        if self.hyperprior.diffuse_ratio != 0:
            scales = (1 + np.median(variances.diffuse) * self.spectrum) ** -0.5
            lost = np.abs(statistic.values) ** 2 @ (1 - scales**2)
            statistic = statistic._replace(
                rows=statistic.rows * scales[:, None],
                values=statistic.values * scales,
                energy=statistic.energy - lost,
            )
        effective = statistic.effective(others.table[0])[others.tuples]
        effective = effective * np.sqrt(variances.signal)[..., None]
        typical = np.quantile(variances.signal, 0.6)  # a little high, since the spare ones are low
        candidates = np.sqrt(typical) * statistic.effective(table)
        return added_by_one_more(statistic, effective, candidates)

    # The Fisher matrix.

    def fisher_information(self, posterior: Callable[[], Hypotheses], grid: Grid) -> Fisher:
        """At the median diffuse variance: the past whitened, and each tangent as its innovation.

        With two sides the innovation does not lie in the virtual array, so only its size is kept.
        """
        batch, weights, _ = weighted_batch(posterior(), self.virtual, 1)
        gains = self.gains(batch, np.random.default_rng(0))
        power = np.sum(np.abs(gains.mean) ** 2, axis=1) + np.einsum("tll->t", gains.covariance).real
        each = gains.mismatch * power * self.unit_power / gains.noise
        diffuse = float(np.quantile(each, 0.5, weights=weights, method="inverted_cdf"))

        base = gain_prior_information(batch, weights @ gains.signal)
        rows = self.statistic.rows / np.sqrt(1 + diffuse * self.spectrum)[:, None]
        fisher = self._with_past(base, tangent_moments(batch.table, batch, weights, gains), rows)
        if self.virtual.plain:
            table = self._innovation(batch.table[: 1 + grid.space.dimensions], diffuse)
            return fisher._replace(moments=tangent_moments(table, batch, weights, gains))
        slopes = grid.steering.channels(batch.points[:32], 1)[1:]  # a few are enough for one ratio
        share = np.linalg.norm(self._innovation(slopes, diffuse)) / (
            np.linalg.norm(slopes) + 1e-300
        )
        return fisher._replace(precision=fisher.precision * float(share**2))

    def _innovation(self, channels: Complexes, diffuse: float) -> Complexes:
        """Of each (…, N_R·N_T) channel, what one more stage could still tell.

        Along directions that were measured often, the mismatch has already taken up all that the
        channel could show. Along the others it adds to the noise.
        """
        power = self.radar.power / self.radar.tx_chains
        unmeasured = (1 + diffuse * power / self.unit_power) ** -0.5
        if not len(self.channel):
            return np.asarray(unmeasured * channels)
        kept = 1 / (1 + diffuse * self.spectrum)
        measured = kept / np.sqrt(1 + kept * diffuse * power / self.unit_power)
        along = channels @ self.channel.T * ((measured - unmeasured) / (self.spectrum + 1e-300))
        return np.asarray(unmeasured * channels + along @ self.channel.conj())

    # The variances of each hypothesis.

    def _integrates(self, batch: Batch) -> bool:
        """Whether the variances are summed over the quadrature grid, or taken from the batch."""
        one_snr = batch.tuples.shape[1] == 1 and self.own_hyperparameter_count > 0
        sharp = one_snr and self.statistic.snapshots.sum() >= _MANY_SNAPSHOTS
        return batch.hyperparameters is None or bool(sharp)

    def _variances(self, batch: Batch, rng: np.random.Generator | None) -> Variances:
        if self._integrates(batch):
            return self._of_nodes(batch, chosen_nodes(self._at_nodes(batch), rng))
        return self._sampled(batch)

    def _sampled(self, batch: Batch) -> Variances:
        assert batch.hyperparameters is not None
        return self.hyperprior.at(batch.hyperparameters, _present(batch))

    def _of_nodes(self, batch: Batch, nodes: Integers) -> Variances:
        """At a node, all targets have the same SNR."""
        quadrature = self.hyperprior.quadrature
        count = batch.tuples.shape[1]
        signal = np.repeat(quadrature.signal[nodes, None], count, axis=1)
        return Variances(signal, count * quadrature.diffuse[quadrature.column[nodes]])

    def _at_nodes(self, batch: Batch) -> Reals:
        """(T, G): the log posterior mass of each node."""
        quadrature = self.hyperprior.quadrature
        total, count = batch.tuples.shape
        if count == 1:
            table = batch.table[0, batch.tuples[:, 0]]
            values = one_target_at_nodes(self.statistic, self.spectrum, quadrature, table)
        else:
            values = np.empty((total, len(quadrature.signal)))
            for node in range(len(quadrature.signal)):
                variances = self._of_nodes(batch, np.full(total, node))
                values[:, node] = self._quadratic_at(batch, variances).value
        if batch.hyperparameters is None:
            return np.asarray(np.add(values, quadrature.log_prior, out=values))
        apart_db = np.log(quadrature.signal / self._sampled(batch).signal) / DECIBEL
        return np.asarray(values - (apart_db / _SNR_WINDOW_DB) ** 2 / 2)

    # The likelihood at given variances.

    def _quadratic_at(
        self, batch: Batch, variances: Variances, axis: int | None = None
    ) -> LocalQuadratic:
        white = self._whitened(batch, variances)
        slopes = None if axis is None else white.effective(batch.slopes(axis), batch)
        effective = white.effective(batch.table[0], batch)
        shape = marginal(white.statistic, effective, white.tuples, slopes)
        return shape._replace(value=shape.value + white.offset)

    def _whitened(self, batch: Batch, variances: Variances) -> _Whitened:
        statistic = self.statistic
        scales = np.sqrt(variances.signal)[..., None]
        values = statistic.values
        energy = np.full(len(scales), statistic.energy)
        offset = np.zeros(len(scales))
        if self.hyperprior.diffuse_ratio != 0:
            kept = 1 / (1 + variances.diffuse[:, None] * self.spectrum)
            powers = np.abs(values) ** 2
            energy = kept @ powers + max(statistic.energy - powers.sum(), 0.0)
            offset = np.log(kept) @ np.repeat(statistic.snapshots, np.diff(statistic.edges))
            roots = np.sqrt(kept)
            values = values * roots
            scales = scales * roots[:, None]
        if statistic.noise_known:
            offset += statistic.energy - energy
        elif statistic.energy:
            offset -= statistic.measurements * np.log(energy / statistic.energy)
        own = statistic._replace(values=values, energy=energy)  # type: ignore[arg-type]
        return _Whitened(own, scales, offset)


def _hyperprior(radar: Radar, prior: Prior) -> Hyperprior:
    # With two sides, the elements' errors gather along a target's own beams, and weigh more.
    learnt = MismatchPrior(float(10 * np.log10(min(radar.tx.elements, radar.rx.elements))))
    mismatch = learnt if radar.mismatch is None else radar.mismatch
    constant = prior.gains == "constant"
    if radar.noise_variance is not None:
        return Hyperprior(prior.gain_variance, _GAIN_STD_DB if constant else 0.0, mismatch)
    # To a snapshot that has an error of its own, that is just more of the unknown noise.
    return Hyperprior(np.exp(DECIBEL * SNR_DB[0]), SNR_DB[1], mismatch if constant else 0.0)


def _orthogonalising(channel: Complexes) -> tuple[Reals, Complexes]:
    """The squared lengths that the rows have once they are orthogonal, and the rotation to that."""
    spectrum, eigenvectors = np.linalg.eigh(channel @ channel.conj().T)
    kept = spectrum >= 1e-13 * spectrum[-1]  # the other rows hold nothing but noise
    return spectrum[kept], eigenvectors[:, kept].conj().T


def _unexplained(white: _Whitened, effective: Complexes) -> Reals:
    """(T,): the whitened energy that each tuple leaves."""
    fit_alone = white.statistic._replace(noise_known=True, snapshots=0 * white.statistic.snapshots)
    explained = marginal(fit_alone, effective, white.tuples).value
    return np.asarray(np.maximum(fit_alone.energy - explained, 1e-14 * fit_alone.energy))


def _present(batch: Batch) -> Reals:
    return np.asarray(batch.table[0].any(axis=1)[batch.tuples])
