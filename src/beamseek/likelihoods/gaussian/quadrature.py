"""The prior of the unknown variances, and integration over a quadrature grid of them.

Each target's SNR is log-normal. The diffuse variance, of each entry of the channel's error, is the
mismatch times the sum of the SNRs. Both are relative to the noise variance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.gaussian.elimination import Variances, noise_terms
from beamseek.likelihoods.gaussian.statistic import Statistic
from beamseek.likelihoods.variances import DECIBEL, MismatchPrior, uniforms
from beamseek.numerics import log, square, times

_AT_ONCE = 16  # determinants whose product cannot overflow, and so share one logarithm
_LARGEST = 1e19  # of such a determinant, since 16 of them then stay under 10³⁰⁸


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
        total = (signal * present) @ np.ones(present.shape[1])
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


def one_target_at_nodes(
    statistic: Statistic, spectrum: Reals, quadrature: Quadrature, effective: Complexes
) -> Reals:
    """(G, K): the log posterior mass of each node, for a target at each row of `effective`.

    Snapshot t has the values y_t and the target's effective steering vector u_t, both whitened
    against any diffuse variance. At the SNR s its covariance is I + s u_t u_tᴴ, in units of the
    noise. So, with d_t = 1 + s ‖u_t‖²,

        residual = Σ_t ‖y_t‖² − s |u_tᴴ y_t|² / d_t        log_det = Σ_t log d_t

    With known noise the log-likelihood is −residual − log_det. With the noise integrated out of n
    measurements, as on a bench, it is −n log(residual) − log_det. One pass serves all nodes.
    """
    return _at_nodes(
        effective,
        statistic.values,
        statistic.edges,
        statistic.snapshots,
        spectrum if len(spectrum) else np.zeros(len(statistic.values)),
        *quadrature[:4],
        float(statistic.energy),
        float(statistic.noise_count),
    )


@kernel
def _at_nodes(
    effective: Complexes,
    values: Complexes,
    edges: Integers,
    snapshots: Reals,
    spectrum: Reals,
    signal: Reals,
    diffuse: Reals,
    column: Integers,
    log_prior: Reals,
    energy: float,
    noise_count: float,
) -> Reals:
    nodes = len(signal)
    total = len(effective)

    # What each diffuse variance leaves of each row, and what it explains by itself.
    kept = np.empty((len(values), len(diffuse)))
    lost = np.zeros(len(diffuse))
    whitening = np.zeros(len(diffuse))
    for b in range(len(snapshots)):
        for n in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
            for u in range(len(diffuse)):
                kept[n, u] = 1 / (1 + diffuse[u] * spectrum[n])
                lost[u] += (1 - kept[n, u]) * square(values[n])
                whitening[u] -= snapshots[b] * log(kept[n, u])
    start = np.empty(nodes)
    lost_at = np.empty(nodes)
    for g in range(nodes):
        start[g] = log_prior[g] - whitening[column[g]]
        lost_at[g] = lost[column[g]]

    log_masses = np.empty((nodes, total))
    masses = np.empty(nodes)
    explained = np.empty(nodes)
    product = np.empty(nodes)  # of the latest d, which have equally many snapshots
    power = np.empty(nodes)
    match = np.empty(nodes)
    sums = np.empty((3, len(diffuse)))
    for k in range(total):
        for g in range(nodes):
            masses[g] = start[g]
            explained[g] = lost_at[g]
            product[g] = 1.0
        for b in range(len(snapshots)):
            # ‖u‖² and |uᴴ y|², for each diffuse variance and then for each node.
            low, high = np.uint64(edges[b]), np.uint64(edges[b + 1])
            if len(diffuse) == 1:
                length = 0.0
                inner = 0j
                for n in range(low, high):
                    length += kept[n, 0] * square(effective[k, n])
                    inner += times(kept[n, 0], effective[k, n].conjugate() * values[n])
                power.fill(length)
                match.fill(square(inner))
            else:
                sums.fill(0.0)
                for n in range(low, high):
                    length = square(effective[k, n])
                    inner = effective[k, n].conjugate() * values[n]
                    for u in range(len(diffuse)):
                        sums[0, u] += kept[n, u] * length
                        sums[1, u] += kept[n, u] * inner.real
                        sums[2, u] += kept[n, u] * inner.imag
                for g in range(nodes):
                    at = np.uint64(column[g])
                    power[g] = sums[0, at]
                    match[g] = sums[1, at] ** 2 + sums[2, at] ** 2
            for g in range(nodes):
                determinant = 1 + signal[g] * power[g]
                explained[g] += signal[g] * match[g] / determinant
                product[g] *= min(determinant, _LARGEST)
            last = b == len(snapshots) - 1
            if last or snapshots[b + 1] != snapshots[b] or (b + 1) % _AT_ONCE == 0:
                for g in range(nodes):
                    masses[g] -= snapshots[b] * log(product[g])
                    product[g] = 1.0
        for g in range(nodes if noise_count else 0):
            explained[g] = noise_terms(explained[g], energy, noise_count)[0]
        for g in range(nodes):
            log_masses[g, k] = masses[g] + explained[g]
    return log_masses
