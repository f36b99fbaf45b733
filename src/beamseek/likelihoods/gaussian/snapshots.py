"""Complex snapshots, whose gains are Gaussian.

With U the targets' responses times their gains' standard deviations, each column of a snapshot is
CN(0, v I + U Uᴴ). Here v is the noise, with the mismatch and any unfound target taken as more of
it. The density splits in two:

- Outside the span of U the data are noise. A perturbation δU moves their mean by δU times the
  estimated gains, which is Kaufman's form of variable projection (BIT 15, 1975).
- Inside the span only the covariance tells anything, and the rows are those of Fisher scoring.

The first are the mean rows. With no more chains than targets there are none, and the second take
their place.

The array's error is multiplied by the snapshot's own gains. Outside the span, v therefore has the
power that those gains are estimated to have. With their prior variance in its place, a fade would
be counted once for each chain, and would seem to tell where a transmit beam points.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.gaussian.elimination import dot, gains_of_snapshot
from beamseek.likelihoods.leakage import ACROSS, ALONG, leaks_at, shares_of
from beamseek.likelihoods.linearised import (
    Expansion,
    Linearised,
    Snapshots,
    blank,
    secant_curvature,
)
from beamseek.likelihoods.predictive import Gains, independent
from beamseek.model.beams import Stage, receive_basis
from beamseek.model.prior import Prior
from beamseek.model.virtual import VirtualArray
from beamseek.numerics import square, times

_ROOT_2 = 2**0.5


@dataclass(frozen=True, eq=False)
class ComplexSnapshots(Snapshots):
    """A block of samples is one snapshot, whose columns are a square root of its covariance."""

    values: Complexes  # (columns, n), padded with zeros
    samples: Reals  # (snapshots,)
    spare_energy: float = 0.0  # of rows that were compressed away, and hold only noise
    spare_count: int = 0

    @classmethod
    def none(cls, virtual: VirtualArray, prior: Prior, *, with_channel: bool) -> Self:
        values = np.zeros((1, 0), complex)
        return cls.empty(virtual, prior, with_channel, values=values, samples=np.zeros(0))

    @property
    def share_gains(self) -> bool:
        return not self.fluctuating

    def folds(self, targets: int) -> bool:
        """With no row to spare, or along the transmitter's own angle, only the powers tell."""
        quantities = self.virtual.steering.space.quantities
        has_two_ends = any(quantity.rx_argument is None for quantity in quantities)
        return self.fluctuating and (self.measurements <= targets or has_two_ends)

    def leaks(self, points: Reals) -> Reals:
        steering = self.virtual.steering
        if self.channel is None or shares_of(steering).diffuse == 1:
            return super().leaks(points)
        each = np.split(self.channel, self.edges[1:-1])
        return np.stack([leaks_at(steering, rows, points) for rows in each], axis=1)

    @property
    def mean_power(self) -> float:
        count = self.samples @ np.diff(self.edges) + self.spare_count
        return float((np.vdot(self.values, self.values).real + self.spare_energy) / max(count, 1))

    def with_stages(self, stages: Iterable[Stage]) -> Self:
        beams = []
        blocks = [self.values]
        samples = []
        for stage in stages:
            V = stage.beams.V
            basis, transform = receive_basis(stage.beams)
            block = (stage.Y.T @ transform.conj()).reshape(-1, V.shape[1] * basis.shape[1])
            beams.append((V, basis))
            samples.append(float(len(block)))
            if len(block) > block.shape[1]:
                block = np.asarray(np.linalg.qr(block, mode="r"))
            blocks.append(block)
        if not beams:
            return self
        columns = max(map(len, blocks))
        values = np.concatenate([_padded(block, columns) for block in blocks], axis=1)
        counts = np.concatenate([self.samples, samples]) if self.fluctuating else np.ones(1)
        result = replace(self, values=values, samples=counts, **self._with_rows(beams))
        return result if self.fluctuating else result._compressed()

    def emptied(self) -> Self:
        return replace(
            self,
            values=np.zeros((1, 0), complex),
            samples=self.samples[:0],
            spare_energy=0.0,
            spare_count=0,
            **self._without_rows(),
        )

    def linearised(self, about: Expansion) -> Linearised:
        count = about.responses.shape[1]
        mean_edges = _mean_edges(self.edges, count, len(self.values))
        result = blank(about, mean_edges[-1], len(self.samples) * (count**2 + 1))
        _linearise(
            *result,
            *about,
            self.values,
            self.edges,
            mean_edges,
            self.samples,
            self.row_powers,
            self.spare_energy,
            self.spare_count,
        )
        return result

    def unmeasured_gains(
        self, log_signals: Reals, stds: Reals, noise: Reals, mismatch: Reals
    ) -> Gains:
        signal = np.exp(log_signals)
        return Gains(np.zeros(signal.shape, complex), independent(signal), signal, noise, mismatch)

    def gains(self, responses: Complexes, signal: Reals, noise: Reals, mismatch: Reals) -> Gains:
        """The latest snapshot's gains, for (T, L, n) responses and these variances."""
        latest = slice(self.edges[max(len(self.edges) - 2, 0)], None)
        mean, covariance = gains_of_snapshot(
            responses[..., latest], self.values[0, latest], signal / noise[:, None]
        )
        return Gains(mean, covariance * noise[:, None, None], signal, noise, mismatch)

    def _compressed(self) -> Self:
        """Constant gains need no more rows than the channel has entries, and one for the rest."""
        spanning = self.rows if self.channel is None else self.channel
        total, size = spanning.shape
        if total <= 2 * size + 8 or not self.virtual.linear:
            return self
        rotation = np.linalg.qr(np.column_stack([spanning, self.values[0]]))[0].conj().T
        return replace(
            self,
            rows=rotation @ self.rows,
            channel=None if self.channel is None else rotation @ self.channel,
            edges=np.array([0, size + 1]),
            row_powers=np.full(size + 1, self.row_powers.mean()),
            values=self.values @ rotation.T,
            spare_count=self.spare_count + total - size - 1,
        )


def _padded(block: Complexes, columns: int) -> Complexes:
    return block if len(block) == columns else np.pad(block, ((0, columns - len(block)), (0, 0)))


@kernel
def _mean_edges(edges: Integers, count: int, columns: int) -> Integers:
    """Where each snapshot's mean rows begin."""
    result = np.zeros(len(edges), np.int64)
    for b in range(len(edges) - 1):
        size = edges[b + 1] - edges[b]
        result[b + 1] = result[b] + max(2 * min(count, columns) * size, min(size, count) ** 2)
    return result


@kernel
def _orthonormalise(vectors: Complexes, size: int, basis: Complexes, factor: Complexes) -> int:
    """Gram–Schmidt, so that vectors[l] = Σ_j factor[l, j] basis[j]. It returns the rank."""
    rank = 0
    for target in range(len(vectors)):
        length = dot(vectors, target, vectors, target, 0, size).real
        for m in range(size):
            basis[rank, m] = vectors[target, m]
        for j in range(len(vectors)):
            factor[target, j] = 0
        for j in range(rank):
            factor[target, j] = dot(basis, j, basis, rank, 0, size)
            for m in range(size):
                basis[rank, m] -= factor[target, j] * basis[j, m]
        left = dot(basis, rank, basis, rank, 0, size).real
        if rank < size and left > 1e-20 * length:
            factor[target, rank] = np.sqrt(left)
            for m in range(size):
                basis[rank, m] *= 1 / np.sqrt(left)
            rank += 1
    return rank


@kernel
def _whitener(factor: Complexes, rank: int, variance: float, inverse: Complexes) -> float:
    """The inverse Cholesky factor of the covariance inside the span, and its log determinant."""
    log_det = 0.0
    for i in range(rank):  # row i of the factor itself passes through column i, above the diagonal
        pivot = variance
        for target in range(len(factor)):
            pivot += square(factor[target, i])
        for j in range(i):
            entry = 0j
            for m in range(j + 1):
                for target in range(len(factor)):
                    entry += factor[target, i] * (inverse[j, m] * factor[target, m]).conjugate()
            inverse[j, i] = entry
            pivot -= square(entry)
        pivot = max(pivot, variance)
        log_det += np.log(pivot)
        inverse[i, i] = 1 / np.sqrt(pivot)
        for j in range(i):
            entry = 0j
            for m in range(j, i):
                entry += inverse[m, i] * inverse[m, j]
            inverse[i, j] = -entry * inverse[i, i].real
    return log_det


@kernel
def _split(
    vectors: Complexes,
    size: int,
    basis: Complexes,
    rank: int,
    inverse: Complexes,
    inside: Complexes,
) -> None:
    """Leave in each column its part outside the span, and put the rest, whitened, in `inside`."""
    columns = vectors.shape[1]
    for j in range(rank):
        for k in range(columns):
            inside[j, k] = 0
        for m in range(size):
            entry = basis[j, m].conjugate()
            for k in range(columns):
                inside[j, k] += entry * vectors[m, k]
        for m in range(size):
            entry = basis[j, m]
            for k in range(columns):
                vectors[m, k] -= inside[j, k] * entry
    _whiten(inside, rank, inverse)


@kernel
def _whiten(vectors: Complexes, rank: int, inverse: Complexes) -> None:
    for i in range(rank - 1, -1, -1):
        for k in range(vectors.shape[1]):
            entry = 0j
            for j in range(i + 1):
                entry += inverse[i, j] * vectors[j, k]
            vectors[i, k] = entry


@kernel
def _add_hermitian(
    rows: Reals, c: int, first: int, column: int, i: int, j: int, entry: complex
) -> None:
    """Entry (i, j), j ≤ i, of a Hermitian matrix, as real rows that keep its inner products."""
    if i == j:
        rows[c, first + i * i + 2 * j, column] += entry.real
    else:
        rows[c, first + i * i + 2 * j, column] += _ROOT_2 * entry.real
        rows[c, first + i * i + 2 * j + 1, column] += _ROOT_2 * entry.imag


@kernel
def _white(noise: float, errors: Reals, strays: Reals, slope: Reals) -> float:
    """The noise, with each target's error or stray signal; `slope` gets its derivatives."""
    count = len(errors)
    slope[count] = variance = noise
    slope[count + 1] = 0.0
    for target in range(count):
        slope[target] = errors[target] + strays[target]
        slope[count + 1] += errors[target]
        variance += slope[target]
    return variance


@kernel
def _linearise(
    value: Reals,
    mean_rows: Reals,
    variance_rows: Reals,
    weight_slope: Reals,
    energy: Reals,
    degrees_of_freedom: Reals,
    responses: Complexes,
    perturbations: Complexes,
    log_variances: Reals,
    unfound: Reals,
    spread_power: Reals,
    leaks: Reals,
    values: Complexes,
    edges: Integers,
    mean_edges: Integers,
    samples: Reals,
    row_powers: Reals,
    spare_energy: float,
    spare_count: int,
) -> None:
    """Fill in a `Linearised`, from an `Expansion` and the snapshots, in that order of arguments.

    For each hypothesis and snapshot, let Q be an orthonormal `basis` of the span of U, and let
    S = v′ I + Qᴴ U Uᴴ Q be the covariance inside it. The log density of a column y is

        −‖y − Q Qᴴ y‖² / v − (size − rank) log v − yᴴ Q S⁻¹ Qᴴ y − log det S

    and the estimated gains are â = Uᴴ Q S⁻¹ Qᴴ y. The rows are:

        mean rows       √(2 / v) (I − Q Qᴴ) δU â     against     √(2 / v) (I − Q Qᴴ) y
        variance rows   S^(−½) δS S^(−½)             against     the whitened Qᴴ y yᴴ Q, less I

    A last variance row compares the energy outside the span with v.
    """
    total, count, each, _ = perturbations.shape
    columns = len(values)
    first_variance = count * each
    residual = count * each + count + 2
    longest = 0
    for b in range(len(samples)):
        longest = max(longest, edges[b + 1] - edges[b])
    scaled = np.empty((count, longest), np.complex128)
    basis = np.empty((count, longest), np.complex128)
    factor = np.empty((count, count), np.complex128)
    inverse = np.empty((count, count), np.complex128)
    data_outside = np.empty((longest, columns), np.complex128)
    data_inside = np.empty((count, columns), np.complex128)
    outside = np.empty((longest, each), np.complex128)
    inside = np.empty((count, each), np.complex128)
    gains = np.empty((count, columns), np.complex128)
    waveforms = np.empty((count, columns), np.complex128)
    mixing = np.empty((count, count), np.complex128)
    variances = np.empty(count + 2)
    inside_slope, variance_slope = np.empty((2, count + 2))
    errors, heard, strays, held = np.empty((4, count))

    for c in range(total):
        for i in range(count + 2):
            variances[i] = np.exp(log_variances[c, i])
        noise = float(variances[count])
        for b in range(len(samples)):
            low = edges[b]
            size = edges[b + 1] - edges[b]

            # The white variance v′ inside the span, and its derivative in each log variance.
            row_power = spread = signal = 0.0
            for m in range(size):
                row_power += row_powers[low + m] / size
                spread += spread_power[low + m] / size
            for target in range(count):
                for m in range(size):
                    scaled[target, m] = np.sqrt(variances[target]) * responses[c, target, low + m]
                power = dot(scaled, target, scaled, target, 0, size).real
                signal += power
                errors[target] = variances[target] * variances[count + 1] * row_power * (power > 0)
                heard[target] = errors[target] * leaks[c, target, b, ALONG]
                strays[target] = variances[target] * unfound[c, target] * spread
            rounding = 1e-15 * signal  # what it leaves of a signal without noise
            variance = _white(noise, heard, strays, inside_slope) + rounding

            # The density, and the estimated gains.
            rank = _orthonormalise(scaled, size, basis, factor)
            log_det = _whitener(factor, rank, float(variance), inverse)
            _whiten(factor.T, rank, inverse)
            for m in range(size):
                for k in range(columns):
                    data_outside[m, k] = values[k, low + m]
            _split(data_outside, size, basis, rank, inverse, data_inside)
            energy_inside = 0.0
            energy_outside = spare_energy
            for m in range(size):
                energy_outside += dot(data_outside, m, data_outside, m, 0, columns).real
            gains.fill(0)
            for j in range(rank):
                energy_inside += dot(data_inside, j, data_inside, j, 0, columns).real
                for target in range(count):
                    for k in range(columns):
                        gains[target, k] += factor[target, j].conjugate() * data_inside[j, k]

            # The white variance v outside the span. A fade is a gain's power over its variance.
            for target in range(count):
                unsure = 1 - dot(factor, target, factor, target, 0, rank).real
                fade = unsure + dot(gains, target, gains, target, 0, columns).real / samples[b]
                heard[target] = errors[target] * leaks[c, target, b, ACROSS] * fade
                held[target] = 1 - unsure * (2 * fade - unsure) / max(fade, 1e-300)
            variance = _white(noise, heard, strays, variance_slope) + rounding
            for target in range(count):  # a gain that the data hold does not follow its variance
                variance_slope[target] -= held[target] * heard[target]
            dimensions = samples[b] * (size - rank) + spare_count
            value[c] -= energy_inside + samples[b] * log_det
            value[c] -= energy_outside / variance + dimensions * np.log(variance)

            # Outside the span. Only the part of a block that follows the gains needs rows.
            first = mean_edges[b]
            weight = np.sqrt(2 / variance)
            used = _orthonormalise(gains, columns, waveforms, mixing) if size > rank else 0
            for j in range(used):
                for m in range(size):
                    entry = dot(waveforms, j, data_outside, m, 0, columns)
                    mean_rows[c, first + 2 * (j * size + m), residual] = weight * entry.real
                    mean_rows[c, first + 2 * (j * size + m) + 1, residual] = weight * entry.imag
            if size > rank:
                energy[c] += 2 * energy_outside / variance
                degrees_of_freedom[c] += 2 * dimensions
                ratio = energy_outside / (variance * dimensions)
                root = np.sqrt(dimensions * secant_curvature(ratio))
                last = (b + 1) * (count**2 + 1) - 1
                variance_rows[c, last, residual] = dimensions * (ratio - 1) / root
                for i in range(count + 2):
                    variance_rows[c, last, first_variance + i] = root * variance_slope[i] / variance
                    weight_slope[c, first_variance + i] -= (
                        variance_slope[i] / variance / len(samples)
                    )

            # Inside the span: the whitened sample covariance, against the identity.
            rows = variance_rows if size > rank else mean_rows
            start = b * (count**2 + 1) if size > rank else first
            root = np.sqrt(
                samples[b] * secant_curvature(energy_inside / (samples[b] * max(rank, 1)))
            )
            for i in range(rank):
                for j in range(i + 1):
                    entry = dot(data_inside, j, data_inside, i, 0, columns) - samples[b] * (i == j)
                    _add_hermitian(rows, c, start, residual, i, j, entry * (1 / root))
                    white = dot(inverse, j, inverse, i, 0, j + 1)
                    for n in range(count + 2):
                        entry = inside_slope[n] * white
                        if n < count:
                            entry += factor[n, i] * factor[n, j].conjugate()
                        _add_hermitian(rows, c, start, first_variance + n, i, j, root * entry)
            if size == rank:
                degrees_of_freedom[c] += rank**2
                for i in range(rank**2):
                    energy[c] += rows[c, start + i, residual] ** 2

            # What each perturbation does to both kinds of row.
            for target in range(count):
                std = np.sqrt(variances[target])
                for m in range(size):
                    for d in range(each):
                        outside[m, d] = times(std, perturbations[c, target, d, low + m])
                _split(outside, size, basis, rank, inverse, inside)
                column = target * each
                for j in range(used):
                    for m in range(size):
                        row = first + 2 * (j * size + m)
                        for d in range(each):
                            entry = weight * mixing[target, j] * outside[m, d]
                            mean_rows[c, row, column + d] = entry.real
                            mean_rows[c, row + 1, column + d] = entry.imag
                for i in range(rank):
                    for j in range(i + 1):
                        for d in range(each):
                            entry = inside[i, d] * factor[target, j].conjugate()
                            entry += factor[target, i] * inside[j, d].conjugate()
                            _add_hermitian(rows, c, start, column + d, i, j, root * entry)
