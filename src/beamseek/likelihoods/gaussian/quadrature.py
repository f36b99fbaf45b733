"""The prior of the unknown variances, and integration over a quadrature grid of them.

Each target's SNR is log-normal. The diffuse variance, of each entry of the channel's error, is the
mismatch times the sum of the SNRs. Both are relative to the noise variance.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.gaussian.elimination import square
from beamseek.likelihoods.gaussian.statistic import Statistic
from beamseek.likelihoods.variances import DECIBEL, MismatchPrior, uniforms

_STENCIL = np.arange(-3, 4)  # nodes through which a sharp peak is interpolated
_SHARP = 2.0  # the curvature in nats per node squared, up to which a plain sum is good to 10⁻⁴
_AT_ONCE = 16  # determinants whose product cannot overflow, and so share one logarithm
_LARGEST = 1e19  # of such a determinant, since 16 of them then stay under 10³⁰⁸
_TO_POWERS = np.linalg.inv(np.vander(_STENCIL, increasing=True)).T


class Variances(NamedTuple):
    """Relative to the noise variance."""

    signal: Reals  # (T, L): the variance of each gain
    diffuse: Reals  # (T,): the variance of each entry of the channel's error


class Quadrature(NamedTuple):
    """The nodes over which one target's variances are summed."""

    signal: Reals  # (G,)
    diffuse: Reals  # the distinct values
    column: Integers  # (G,): each node's place in `diffuse`
    log_prior: Reals  # (G,)
    even: bool  # the nodes are even steps of a single variance, and so can be interpolated


@dataclass(frozen=True)
class Hyperprior:
    signal: float  # the median SNR
    signal_std_db: float  # zero if the SNR is known
    diffuse_ratio: float | MismatchPrior  # the mismatch; zero where an unknown noise takes it up

    @property
    def count(self) -> int:
        """How many of the two are unknown."""
        return (self.signal_std_db > 0) + isinstance(self.diffuse_ratio, MismatchPrior)

    def at(self, normals: Reals, present: Reals) -> Variances:
        """From (T, L, count) standard normals, and which of the (T, L) targets are present."""
        signal = np.full(present.shape, self.signal)
        if self.signal_std_db:
            signal *= np.exp(DECIBEL * self.signal_std_db * normals[..., 0])
        total = np.sum(signal * present, axis=1)
        if isinstance(self.diffuse_ratio, MismatchPrior):
            return Variances(
                signal, self.diffuse_ratio.quantiles(uniforms(normals[:, 0, -1])) * total
            )
        return Variances(signal, self.diffuse_ratio * total)

    @cached_property
    def quadrature(self) -> Quadrature:
        """The two axes share one step, so that their product takes few distinct values."""
        std_db = self.signal_std_db
        narrow = 0 < std_db < 10
        step_db = 1.5 if narrow else 3.0
        signal_step_db = step_db
        if self.count == 2:
            # The nodes multiply, so both steps are longer. One constant gain says so little of a
            # vague SNR that beside a mismatch every second node will do.
            step_db = 4.5
            signal_step_db = step_db if narrow else 2 * step_db
        # The lowest SNRs are all alike, and the highest must be within reach.
        below = round(2.5 * std_db / signal_step_db)
        above = round(5 * std_db / signal_step_db)
        signals_db = signal_step_db * np.arange(-below, above + 1)
        chances = np.exp(-0.5 * (signals_db / (std_db or 1)) ** 2)

        if isinstance(self.diffuse_ratio, MismatchPrior):
            mismatches_db, mismatch_chances = self.diffuse_ratio.nodes(step_db)
        else:
            given_db = np.log(self.diffuse_ratio) / DECIBEL if self.diffuse_ratio else -np.inf
            mismatches_db = np.array([given_db])
            mismatch_chances = np.ones(1)
        diffuse_db = np.add.outer(signals_db, mismatches_db).round(9)
        distinct_db, column = np.unique(diffuse_db, return_inverse=True)
        return Quadrature(
            signal=self.signal * np.exp(DECIBEL * np.repeat(signals_db, len(mismatches_db))),
            diffuse=self.signal * np.exp(DECIBEL * distinct_db),
            column=column.ravel(),
            log_prior=np.log(np.outer(chances / chances.sum(), mismatch_chances)).ravel(),
            even=len(mismatches_db) == 1,
        )


def integrated(values: Reals, quadrature: Quadrature) -> Reals:
    """(T,): the logarithm of the sum over nodes of the (T, G) log posterior masses.

    Many snapshots make an SNR's posterior narrower than a step. A plain sum would then favour the
    points whose SNR happens to lie on a node, so there the peak is found between the nodes and
    integrated by Laplace's method.
    """
    best = values.argmax(axis=1)
    nodes = values.shape[1]
    top = np.take_along_axis(values, best[:, None], axis=1)
    below = np.subtract(values, top, out=np.empty(values.shape, np.float32))
    sums = np.exp(np.maximum(below, -50, out=below), out=below).sum(axis=1)
    result: Reals = top[:, 0] + np.log(sums)
    sharp = np.flatnonzero((best >= 3) & (best < nodes - 3) & quadrature.even)
    neighbours = below[sharp, best[sharp] - 1] * below[sharp, best[sharp] + 1]
    sharp = sharp[neighbours < np.exp(-_SHARP)]
    if len(sharp):
        near = values[sharp[:, None], best[sharp, None] + _STENCIL] - top[sharp]
        polynomial = np.polynomial.polynomial
        curve = (near @ _TO_POWERS).T
        slope = polynomial.polyder(curve)
        second = polynomial.polyder(curve, 2)
        x = np.zeros(len(sharp))
        for _ in range(3):
            curvature = np.maximum(-polynomial.polyval(x, second, tensor=False), 1.0)
            x = np.clip(x + polynomial.polyval(x, slope, tensor=False) / curvature, -0.6, 0.6)
        peak = polynomial.polyval(x, curve, tensor=False)
        result[sharp] = top[sharp, 0] + peak + 0.5 * np.log(2 * np.pi / curvature)
    return result


def one_target_at_nodes(
    statistic: Statistic, spectrum: Reals, quadrature: Quadrature, table: Complexes
) -> Reals:
    """(K, G): the log-likelihood of a target at each row of the (K, D) `table`, at each node.

    Snapshot t has the values y_t and the target's effective steering vector u_t, both whitened
    against any diffuse variance. At the SNR s its covariance is I + s u_t u_tᴴ, in units of the
    noise. So, with d_t = 1 + s ‖u_t‖²,

        residual = Σ_t ‖y_t‖² − s |u_tᴴ y_t|² / d_t        log_det = Σ_t log d_t

    With known noise the log-likelihood is −residual − log_det. With the noise integrated out of n
    measurements, as on a bench, it is −n log(residual) − log_det. One pass serves all nodes.
    """
    effective = statistic.effective(table)
    values = statistic.values
    edges = statistic.edges
    snapshots = statistic.snapshots
    if not quadrature.diffuse.any():
        spectrum = np.zeros(len(values))
    kept = 1 / (1 + spectrum[:, None] * quadrature.diffuse)
    powers = np.abs(values) ** 2
    energy = powers @ kept + max(statistic.energy - powers.sum(), 0.0)
    whitening = np.repeat(snapshots, np.diff(edges)) @ -np.log(kept)
    residual = np.empty((len(effective), len(quadrature.signal)))
    residual[:] = energy[quadrature.column]
    log_det = whitening[quadrature.column]

    # Blocks of equally many snapshots share one logarithm. The arrays are large, and are reused.
    changes = np.diff(snapshots, prepend=0) != 0
    starts = np.flatnonzero(changes | (np.arange(len(snapshots)) % _AT_ONCE == 0))
    for first, last in pairwise([*starts, len(snapshots)]):
        some = edges[first : last + 1]
        product = _explain(
            residual, effective, values, some, kept, quadrature.signal, quadrature.column
        )
        np.log(product, out=product)
        product *= snapshots[first]
        log_det = np.add(product, log_det, out=product)

    if not statistic.noise_count:
        return np.asarray(statistic.energy - residual - log_det)
    fit = np.maximum(residual, 1e-14 * statistic.energy)  # as in `elimination.noise_terms`
    np.log(fit, out=fit)
    fit -= np.log(statistic.energy)
    fit *= -statistic.noise_count
    return np.asarray(np.subtract(fit, log_det, out=fit))


@kernel
def _explain(
    residual: Reals,
    effective: Complexes,
    values: Complexes,
    edges: Integers,
    kept: Reals,
    signal: Reals,
    column: Integers,
) -> Reals:
    """Take s |uᴴ y|² / d from the `residual` for some snapshots, and return the product of the d.

    Here s is the `signal`, ‖u‖² the `power`, and uᴴ y has the parts `real` and `imag`.
    """
    total, nodes = residual.shape
    distinct = kept.shape[1]
    product = np.ones((total, nodes))
    power = np.empty(distinct)
    real = np.empty(distinct)
    imag = np.empty(distinct)
    for k in range(total):
        for b in range(len(edges) - 1):
            for u in range(distinct):
                power[u] = real[u] = imag[u] = 0.0
            for n in range(edges[b], edges[b + 1]):
                own = square(effective[k, n])
                match = effective[k, n].conjugate() * values[n]
                for u in range(distinct):
                    power[u] += own * kept[n, u]
                    real[u] += match.real * kept[n, u]
                    imag[u] += match.imag * kept[n, u]
            for u in range(distinct):
                real[u] = real[u] ** 2 + imag[u] ** 2
            if distinct == 1:  # the same sums as below, in a loop that vectorises
                own = power[0]
                fit = real[0]
                for g in range(nodes):
                    residual[k, g] -= signal[g] * fit / (1 + signal[g] * own)
                    product[k, g] *= min(1 + signal[g] * own, _LARGEST)
                continue
            for g in range(nodes):
                determinant = 1 + signal[g] * power[column[g]]
                residual[k, g] -= signal[g] * real[column[g]] / determinant
                product[k, g] *= min(determinant, _LARGEST)
    return product
