"""Complex measurements whose levels are unknown: of the noise, the signal, or the mismatch.

The true channel of a target is its model plus an error e ~ CN(0, ρ I), over all N_R·N_T entries and
fixed through the run. With K the measurements' rows on the whole channel, that adds τ K Kᴴ to the
noise covariance, where the diffuse level τ is ρ times the targets' power. The rows are kept
orthogonal, so any τ only scales each of them, and the kernels for white noise then apply.

With fluctuating gains each look is whitened alone. That the error is the same in all of them is
then left to the package `mismatch`.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.likelihoods.coherent import Coherent, residual_of
from beamseek.likelihoods.conditional import added_by_one_more
from beamseek.likelihoods.gains import gain_moments
from beamseek.likelihoods.interface import Batch, Gains, Misfit, Shape, Stage
from beamseek.likelihoods.ladder import LevelPrior, Levels, chosen_rungs, integrated
from beamseek.likelihoods.marginal import marginal
from beamseek.likelihoods.mismatch import DECIBEL
from beamseek.likelihoods.rungs import Terms, one_target_terms
from beamseek.likelihoods.statistic import Statistic
from beamseek.model.virtual import channel_rows

_MANY_LOOKS = 8  # from here on, a signal level is too sharp for a sample of levels to hit
_LEVEL_STEP_DB = 5.0  # it is then summed over the ladder, this far round the sampled one


class _Whitened(NamedTuple):
    """A batch at given levels, as one with white noise and gains of unit variance."""

    statistic: Statistic  # with values and an energy for each tuple
    scales: Reals  # (T, L, n) or (T, L, 1): of each target's response
    offset: Reals  # (T,): what the whitening adds to the log-likelihood

    def seen(self, table: Complexes, batch: Batch) -> Complexes:
        """(T·L, n)."""
        scaled = self.statistic.seen(table)[batch.tuples] * self.scales
        return np.asarray(scaled.reshape(batch.tuples.size, -1))


@dataclass(eq=False)
class Levelled(Coherent):
    prior: LevelPrior
    channel: Complexes  # the rows on the whole channel; kept only while gains are constant
    spectrum: Reals  # (n,): their squared lengths

    @property
    def levels(self) -> int:
        return self.prior.count

    @property
    def own_levels(self) -> int:
        return int(self.prior.signal_spread_db > 0)

    def extended(self, stage: Stage) -> Self:
        if self.prior.mismatch == 0:
            return super().extended(stage)
        V, basis, values = self.whitened(stage)
        rows = self.virtual.rows(V, basis)
        channel = channel_rows(V, basis)
        old = self.statistic
        energy = old.energy + np.vdot(values, values).real
        count = old.measurements + values.size
        if not self.fluctuating:
            rows = np.vstack([old.rows, rows])
            channel = np.vstack([self.channel, channel])
            values = np.append(old.values, values)
        spectrum, axes = np.linalg.eigh(channel @ channel.conj().T)
        kept = spectrum >= 1e-13 * spectrum[-1]  # the other rows hold nothing but noise
        spectrum = spectrum[kept]
        turn = axes[:, kept].conj().T
        if self.fluctuating:
            new = old.appended(turn @ rows, turn @ values)
            channel = self.channel
            same = min(len(old.rows), len(new.rows) - len(spectrum))
            repeats = (len(new.rows) - same) // len(spectrum)
            spectrum = np.append(self.spectrum[:same], np.tile(spectrum, repeats))
        else:
            edges = np.array((0, len(turn)))
            channel = turn @ channel
            new = old._replace(rows=turn @ rows, values=turn @ values, edges=edges)
        new = new._replace(energy=energy, measurements=count)
        return replace(
            self, statistic=new, channel=channel, spectrum=spectrum, stages=self.stages + 1
        )

    def log_likelihood(self, batch: Batch) -> Reals:
        if self._sums_levels(batch):
            return integrated(self.on_ladder(batch), self.prior.ladder)
        return self.shape_at(batch, self._levels(batch, None)).value

    def local_shape(self, batch: Batch, along: Reals) -> Shape:
        if not self._sums_levels(batch):
            return self.shape_at(batch, self._levels(batch, None), along)
        values = self.on_ladder(batch)
        shape = self.shape_at(batch, self.levels_of(batch, values.argmax(axis=1)), along)
        return shape._replace(value=integrated(values, self.prior.ladder))

    def gains(self, batch: Batch, rng: np.random.Generator | None = None) -> Gains:
        return self.gains_at(batch, self._levels(batch, rng))

    def gains_at(self, batch: Batch, levels: Levels) -> Gains:
        white = self._whitened(batch, levels)
        tuples = _own_rows(batch)
        mean, covariance = gain_moments(white.statistic, white.seen(batch.table[0], batch), tuples)
        noise = np.ones(len(tuples))
        roots = np.sqrt(levels.signal)
        if not self.statistic.noise_known and np.all(white.statistic.energy):
            noise = self._left(batch, white) / white.statistic.measurements
        covariance *= noise[:, None, None] * roots[:, :, None] * roots[:, None]
        mean = mean * roots
        signal = levels.signal * noise[:, None]
        # The signal level is only the gains' prior, so a constant gain is the better yardstick.
        power = (
            signal
            if self.fluctuating
            else np.abs(mean) ** 2 + np.einsum("tll->tl", covariance).real
        )
        mismatch = levels.diffuse * noise / (np.sum(power * _present(batch), axis=1) + 1e-300)
        return Gains(mean, covariance, signal, noise * self.noise_variance, mismatch)

    def misfit(self, best: Batch) -> Misfit:
        if not self.statistic.noise_known:
            return Misfit(0.0, 0)
        white = self._whitened(best, self._levels(best, None))
        own = best._replace(tuples=_own_rows(best))
        return residual_of(white.statistic, white.seen(best.table[0], best), own)

    def conditional(self, others: Batch, table: Complexes) -> Reals | None:
        """At the batch's typical levels, so that all tuples share one product with the table."""
        if not len(self.statistic.rows):
            return None
        levels = self._levels(others, None)
        signal = np.quantile(levels.signal, 0.6)
        statistic = self.statistic
        if self.prior.mismatch != 0:
            scales = (1 + np.median(levels.diffuse) * self.spectrum) ** -0.5
            lost = np.abs(statistic.values) ** 2 @ (1 - scales**2)
            rows = statistic.rows * scales[:, None]
            values = statistic.values * scales
            statistic = statistic._replace(rows=rows, values=values, energy=statistic.energy - lost)
        seen = statistic.seen(others.table[0])[others.tuples] * np.sqrt(levels.signal)[..., None]
        return added_by_one_more(statistic, seen, np.sqrt(signal) * statistic.seen(table))

    def typical_diffuse(self, gains: Gains, weights: Reals) -> float:
        """The median of the diffuse level behind some weighted constant `gains`."""
        power = np.sum(np.abs(gains.mean) ** 2, axis=1) + np.einsum("tll->t", gains.covariance).real
        levels = gains.mismatch * power * self.noise_variance / gains.noise
        return float(np.quantile(levels, 0.5, weights=weights, method="inverted_cdf"))

    def fresh_part(self, channels: Complexes, diffuse: float, power: float) -> Complexes:
        """Of each (…, N_R·N_T) channel, what one more look at this `power` could still tell.

        Along directions that were measured often, the mismatch has already taken up all that the
        channel could show. Along the others it adds to the noise.
        """
        unseen = (1 + diffuse * power / self.noise_variance) ** -0.5
        if not len(self.channel):
            return np.asarray(unseen * channels)
        kept = 1 / (1 + diffuse * self.spectrum)
        factors = kept / np.sqrt(1 + kept * diffuse * power / self.noise_variance)
        along = channels @ self.channel.T * ((factors - unseen) / (self.spectrum + 1e-300))
        return np.asarray(unseen * channels + along @ self.channel.conj())

    def terms(self, table: Complexes) -> Terms:
        """For one target at each row of the (K, D) table, on each rung."""
        return one_target_terms(self.statistic, self.spectrum, self.prior.ladder, table)

    def on_ladder(self, batch: Batch) -> Reals:
        """(T, G): the log posterior mass of each rung, on which all targets share their level."""
        ladder = self.prior.ladder
        statistic = self.statistic
        total = len(batch.tuples)
        if batch.tuples.shape[1] == 1:
            terms = self.terms(batch.table[0, batch.tuples[:, 0]])
            values = terms.log_likelihood(statistic.energy, statistic.noise_count)
        else:
            rungs = (np.full(total, rung) for rung in range(len(ladder.signal)))
            shapes = (self.shape_at(batch, self.levels_of(batch, each)) for each in rungs)
            values = np.column_stack([shape.value for shape in shapes])
        if batch.levels is None:
            return np.asarray(np.add(values, ladder.log_prior, out=values))
        sampled = self._sampled(batch).signal
        return np.asarray(
            values - (np.log(ladder.signal / sampled) / DECIBEL / _LEVEL_STEP_DB) ** 2 / 2
        )

    def levels_of(self, batch: Batch, rungs: Reals) -> Levels:
        ladder = self.prior.ladder
        count = batch.tuples.shape[1]
        signal = np.repeat(ladder.signal[rungs, None], count, axis=1)
        return Levels(signal, count * ladder.diffuse[ladder.column[rungs]])

    def shape_at(self, batch: Batch, levels: Levels, along: Reals | None = None) -> Shape:
        white = self._whitened(batch, levels)
        slopes = None if along is None else white.seen(batch.slopes(along), batch)
        shape = marginal(
            white.statistic, white.seen(batch.table[0], batch), _own_rows(batch), slopes
        )
        return shape._replace(value=shape.value + white.offset)

    def _sums_levels(self, batch: Batch) -> bool:
        sharp = batch.tuples.shape[1] == 1 and self.own_levels and self.looks >= _MANY_LOOKS
        return batch.levels is None or bool(sharp)

    def _levels(self, batch: Batch, rng: np.random.Generator | None) -> Levels:
        if batch.levels is None or self._sums_levels(batch):
            return self.levels_of(batch, chosen_rungs(self.on_ladder(batch), rng))
        return self._sampled(batch)

    def _sampled(self, batch: Batch) -> Levels:
        assert batch.levels is not None
        return self.prior.at(batch.levels, _present(batch))

    def _whitened(self, batch: Batch, levels: Levels) -> _Whitened:
        statistic = self.statistic
        scales = np.sqrt(levels.signal)[..., None]
        values = statistic.values
        energy = np.full(len(scales), statistic.energy)
        offset = np.zeros(len(scales))
        if self.prior.mismatch != 0:
            kept = 1 / (1 + levels.diffuse[:, None] * self.spectrum)
            powers = np.abs(values) ** 2
            roots = np.sqrt(kept)
            energy = kept @ powers + max(statistic.energy - powers.sum(), 0.0)
            offset = np.log(kept) @ np.repeat(statistic.looks, np.diff(statistic.edges))
            values = values * roots
            scales = scales * roots[:, None]
        if statistic.noise_known:
            offset += statistic.energy - energy
        elif statistic.energy:
            offset -= statistic.measurements * np.log(energy / statistic.energy)
        own = statistic._replace(values=values, energy=energy)  # type: ignore[arg-type]
        return _Whitened(own, scales, offset)

    def _left(self, batch: Batch, white: _Whitened) -> Reals:
        """(T,): the whitened energy that each tuple leaves."""
        plain = white.statistic._replace(noise_known=True, looks=0 * white.statistic.looks)
        explained = marginal(plain, white.seen(batch.table[0], batch), _own_rows(batch)).value
        return np.asarray(np.maximum(plain.energy - explained, 1e-14 * plain.energy))


def _own_rows(batch: Batch) -> Reals:
    """The tuples, once each target of each has a row of its own."""
    return np.arange(batch.tuples.size, dtype=np.int32).reshape(batch.tuples.shape)


def _present(batch: Batch) -> Reals:
    return np.asarray(batch.table[0].any(axis=1)[batch.tuples])
