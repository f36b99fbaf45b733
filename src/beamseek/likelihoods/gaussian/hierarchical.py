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
from typing import Self

import numpy as np

from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Batch, Hypotheses
from beamseek.distributions.weights import even_uniforms
from beamseek.eigen import descending
from beamseek.hints import Complexes, Integers, Reals
from beamseek.likelihoods.base import Candidates, LocalQuadratic, Misfit
from beamseek.likelihoods.fisher import Fisher, weighted_batch
from beamseek.likelihoods.gaussian.blocks import principal_components
from beamseek.likelihoods.gaussian.conditional import added_by_one_more
from beamseek.likelihoods.gaussian.elimination import Elimination, Variances, eliminated
from beamseek.likelihoods.gaussian.fisher_sums import (
    fisher_of,
    gain_prior_information,
    gain_products,
    with_past,
)
from beamseek.likelihoods.gaussian.ideal import FREE_GAINS, GaussianLikelihood
from beamseek.likelihoods.gaussian.quadrature import (
    Hyperprior,
    one_target_at_nodes,
)
from beamseek.likelihoods.gaussian.snapshots import ComplexSnapshots
from beamseek.likelihoods.gaussian.statistic import no_statistic
from beamseek.likelihoods.integration import chosen_nodes, integrated
from beamseek.likelihoods.predictive import Gains
from beamseek.likelihoods.variances import DECIBEL, SNR_DB, MismatchPrior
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
        known = radar.noise_variance is not None
        statistic = no_statistic(virtual.size, 1.0, noise_known=known, linear=virtual.linear)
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
        old = self.statistic
        if self.fluctuating:  # the receive beams are orthonormal already
            lengths, rotation = _orthogonalising(V.T)
            kept = np.kron(rotation, np.eye(basis.shape[1])) @ values
            new = old.appended(self.virtual.rows(V @ rotation.T, basis), kept)._replace(
                energy=old.energy + np.vdot(values, values).real,
                measurements=old.measurements + values.size,
            )
            channel = self.channel
            # The stage may have joined earlier blocks, and may have become several.
            unchanged = min(len(old.rows), len(new.rows) - len(kept))
            latest = np.resize(lengths.repeat(basis.shape[1]), len(new.rows) - unchanged)
            spectrum = np.append(self.spectrum[:unchanged], latest)
        else:
            rows = self.virtual.rows(V, basis)
            channel = rows if self.virtual.plain else channel_rows(V, basis)
            channel = np.concatenate([self.channel, channel])
            spectrum, rotation = _orthogonalising(channel)
            new = old.rotated(rotation, rows, values.ravel())
            channel = new.rows if self.virtual.plain else rotation @ channel
        return replace(
            self, statistic=new, channel=channel, spectrum=spectrum, stages=self.stages + 1
        )

    # Its value at a batch of hypotheses.

    def log_likelihood(self, batch: Batch) -> Reals:
        effective = self.statistic.effective(batch.table[0])
        if self._integrates(batch):
            return integrated(self._at_nodes(batch, effective), self.hyperprior.quadrature.even)[0]
        return self._eliminated(batch, effective, self._sampled(batch)).shape.value

    def local_quadratic(self, batch: Batch, axis: int) -> LocalQuadratic:
        effective = self.statistic.effective(batch.table[0])
        slopes = self.statistic.effective(batch.slopes(axis))
        if not self._integrates(batch):
            return self._eliminated(batch, effective, self._sampled(batch), slopes).shape
        value, best = integrated(self._at_nodes(batch, effective), self.hyperprior.quadrature.even)
        shape = self._eliminated(batch, effective, self._of_nodes(batch, best), slopes).shape
        return LocalQuadratic(value, *shape[1:])

    def gains(self, batch: Batch, uniforms: Reals | None = None) -> Gains:
        statistic = self.statistic
        effective = statistic.effective(batch.table[0])
        variances = self._variances(batch, effective, uniforms)
        _, explained, mean, covariance = self._eliminated(batch, effective, variances)
        if statistic.noise_count:
            left = np.maximum(statistic.energy - explained, 1e-14 * statistic.energy)
            noise = left / statistic.measurements
        else:
            noise = np.ones(len(mean))
        covariance *= noise[:, None, None]
        signal = variances.signal * noise[:, None]
        gains = Gains(mean, covariance, signal, noise * self.unit_power, np.zeros(len(mean)))
        if self.hyperprior.diffuse_ratio == 0:
            return gains
        # The SNR is only a constant gain's prior, so the gain itself is the better yardstick.
        powers = signal if self.fluctuating else gains.powers
        power = (powers * batch.present).sum(axis=1)
        return gains._replace(mismatch=variances.diffuse * noise / (power + 1e-300))

    def misfit(self, best: Batch) -> Misfit:
        if not self.statistic.noise_known:
            return Misfit(0.0, 0)
        effective = self.statistic.effective(best.table[0])
        signal, diffuse = self._variances(best, effective, None)
        fit = self._eliminated(best, effective, Variances(FREE_GAINS * signal, diffuse))
        return self._left_by(float(fit.explained[0]))

    def conditional(self, others: Batch, candidates: Candidates) -> Reals | None:
        """At the batch's typical variances, so that all tuples share one product with the table."""
        statistic = self.statistic
        if not len(statistic.rows):
            return None
        effective = statistic.effective(others.table[0])
        variances = self._variances(others, effective, None)
        if self.hyperprior.diffuse_ratio != 0:
            scales = (1 + np.median(variances.diffuse) * self.spectrum) ** -0.5
            statistic = statistic.scaled(scales)
            effective = effective * scales
        effective = effective[others.tuples] * np.sqrt(variances.signal)[..., None]
        typical = np.quantile(variances.signal, 0.6)  # a little high, since the spare ones are low
        return added_by_one_more(statistic, effective, candidates, float(typical))

    def as_snapshots(self) -> ComplexSnapshots | None:
        """Constant gains make one snapshot. A row of zeros holds the energy that the rows leave."""
        if self.fluctuating or self.hyperprior.diffuse_ratio == 0 or not self.virtual.linear:
            return None
        statistic = self.statistic
        known = len(self.channel)
        size = min(known + 1, statistic.measurements)
        scale = self.unit_power**0.5

        def scaled(array: Complexes) -> Complexes:
            padded = np.zeros((size, *array.shape[1:]), array.dtype)
            np.multiply(array, scale, out=padded[:known])
            return padded

        rows = scaled(statistic.rows)
        channel = rows if self.virtual.plain else scaled(self.channel)
        values = scaled(statistic.values)[None]
        left = statistic.energy - np.vdot(statistic.values, statistic.values).real
        values[0, known:] = scale * max(left, 0.0) ** 0.5
        return ComplexSnapshots(
            self.virtual,
            fluctuating=False,
            rows=rows,
            channel=channel,
            edges=np.array([0, size]),
            row_powers=np.vecdot(channel, channel).real.copy(),
            values=values,
            samples=np.ones(1),
            spare_count=statistic.measurements - size,
        )

    # The Fisher matrix.

    def fisher_information(self, posterior: Callable[[], Hypotheses], grid: Grid) -> Fisher:
        """At the median diffuse variance: the past whitened, and each tangent as its innovation.

        With two sides the innovation does not lie in the virtual array, so only its size is kept.
        """
        batch, weights, _ = weighted_batch(posterior(), self.virtual, 1)
        gains = self.gains(batch, even_uniforms(len(weights)))
        power = np.sum(np.abs(gains.mean) ** 2, axis=1) + np.einsum("tll->t", gains.covariance).real
        each = gains.mismatch * power * self.unit_power / gains.noise
        diffuse = float(np.quantile(each, 0.5, weights=weights, method="inverted_cdf"))

        base = gain_prior_information(batch, weights @ gains.signal)
        products = gain_products(batch, weights, gains)
        whitened = self.statistic.scaled((1 + diffuse * self.spectrum) ** -0.5)
        base = with_past(base, whitened, batch, products)
        precision = 1 / self.unit_power
        if self.virtual.plain:
            batch = batch._replace(table=self._innovation(np.asarray(batch.table), diffuse))
        else:  # a few slopes are enough for one ratio
            slopes = grid.steering.channels(batch.points[:32], 1)[1:]
            new = np.linalg.norm(self._innovation(slopes, diffuse))
            precision *= float(new / (np.linalg.norm(slopes) + 1e-300)) ** 2
        return fisher_of(base, self.virtual, batch, products, precision)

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
        if batch.hyperparameters is None:
            return True
        one_snr = batch.tuples.shape[1] == 1 and self.own_hyperparameter_count > 0
        return one_snr and bool(self.statistic.snapshots.sum() >= _MANY_SNAPSHOTS)

    def _variances(self, batch: Batch, effective: Complexes, uniforms: Reals | None) -> Variances:
        if self._integrates(batch):
            return self._of_nodes(batch, chosen_nodes(self._at_nodes(batch, effective), uniforms))
        return self._sampled(batch)

    def _sampled(self, batch: Batch) -> Variances:
        assert batch.hyperparameters is not None
        return self.hyperprior.at(batch.hyperparameters, batch.present)

    def _of_nodes(self, batch: Batch, nodes: Integers) -> Variances:
        """At a node, all targets have the same SNR."""
        quadrature = self.hyperprior.quadrature
        count = batch.tuples.shape[1]
        signal = quadrature.signal[nodes][:, None]
        diffuse = quadrature.diffuse[quadrature.column[nodes]]
        if count == 1:
            return Variances(signal, diffuse)
        return Variances(signal.repeat(count, axis=1), count * diffuse)

    def _at_nodes(self, batch: Batch, effective: Complexes) -> Reals:
        """(T, G): the log posterior mass of each node."""
        quadrature = self.hyperprior.quadrature
        total, count = batch.tuples.shape
        if count > 1:
            values = np.empty((total, len(quadrature.signal)))
            for node in range(len(quadrature.signal)):
                variances = self._of_nodes(batch, np.full(total, node))
                values[:, node] = self._eliminated(batch, effective, variances).shape.value
            return np.asarray(values + quadrature.log_prior)
        each = effective.take(batch.tuples[:, 0], axis=0)
        if batch.hyperparameters is None:
            return one_target_at_nodes(self.statistic, self.spectrum, quadrature, each)
        no_prior = quadrature._replace(log_prior=0 * quadrature.log_prior)
        values = one_target_at_nodes(self.statistic, self.spectrum, no_prior, each)
        apart_db = (
            np.log(quadrature.signal[: values.shape[1]] / self._sampled(batch).signal) / DECIBEL
        )
        return np.asarray(values - (apart_db / _SNR_WINDOW_DB) ** 2 / 2)

    def _eliminated(
        self,
        batch: Batch,
        effective: Complexes,
        variances: Variances,
        slopes: Complexes | None = None,
    ) -> Elimination:
        return eliminated(
            self.statistic,
            effective,
            batch.tuples,
            variances,
            spectrum=self.spectrum,
            slopes=slopes,
        )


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
    spectrum, eigenvectors = descending(channel @ channel.conj().T)
    rank = np.count_nonzero(spectrum >= 1e-13 * spectrum[0])  # other rows hold nothing but noise
    return spectrum[:rank], eigenvectors[:, :rank].conj().T
