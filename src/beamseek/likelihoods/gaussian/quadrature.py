"""The prior of the unknown variances, and integration over a quadrature grid of them.

Each target's SNR is log-normal. The diffuse variance, of each entry of the channel's error, is the
mismatch times the sum of the SNRs. Both are relative to the noise variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beamseek.caching import cached_property
from beamseek.distributions.weights import NEGLIGIBLE
from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.gaussian.elimination import Variances, dot, noise_terms
from beamseek.likelihoods.gaussian.statistic import Statistic
from beamseek.likelihoods.variances import DECIBEL, MismatchPrior, uniforms
from beamseek.numerics import log, square, total_of

_AT_ONCE = 16  # determinants whose product cannot overflow, and so share one logarithm
_LARGEST = 1e19  # of such a determinant, since 16 of them then stay under 10³⁰⁸


class Quadrature(NamedTuple):
    """The nodes over which one target's variances are summed, by ascending diffuse variance."""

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
        order = column.ravel().argsort(kind="stable")
        return Quadrature(
            signal=self.signal * np.exp(DECIBEL * signals_db.repeat(len(mismatches_db))[order]),
            diffuse=self.signal * np.exp(DECIBEL * distinct_db),
            column=column.ravel()[order],
            log_prior=np.log(np.outer(chances / chances.sum(), mismatch_chances)).ravel()[order],
            even=len(mismatches_db) == 1,
        )


def one_target_at_nodes(
    statistic: Statistic, spectrum: Reals, quadrature: Quadrature, effective: Complexes
) -> Reals:
    """(K, G): the log posterior mass of each node, for a target at each row of `effective`.

    Snapshot t has the values y_t and the target's effective steering vector u_t, both whitened
    against any diffuse variance. At the SNR s its covariance is I + s u_t u_tᴴ, in units of the
    noise. So, with d_t = 1 + s ‖u_t‖²,

        residual = Σ_t ‖y_t‖² − s |u_tᴴ y_t|² / d_t        log_det = Σ_t log d_t

    With known noise the log-likelihood is −residual − log_det. With the noise integrated out of n
    measurements, as on a bench, it is −n log(residual) − log_det. One pass serves all nodes.

    The last nodes are left out if their diffuse variance is too large for any of these targets.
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
    total = len(effective)

    # What each diffuse variance leaves of each row, and what it explains by itself.
    kept = np.empty((len(diffuse), len(values)))
    lost = np.zeros(len(diffuse))
    whitening = np.zeros(len(diffuse))
    for u in range(len(diffuse)):
        for n in range(len(values)):
            kept[u, n] = 1 / (1 + diffuse[u] * spectrum[n])
        for b in range(len(snapshots) if diffuse[u] else 0):
            energy_lost = log_det = 0.0
            for n in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
                energy_lost += (1 - kept[u, n]) * square(values[n])
                log_det -= log(kept[u, n])
            lost[u] += energy_lost
            whitening[u] += snapshots[b] * log_det
    start = np.empty(len(signal))
    lost_at = np.empty(len(signal))
    for g in range(len(signal)):
        start[g] = log_prior[g] - whitening[column[g]]
        lost_at[g] = lost[column[g]]
    nodes = _hopeful(effective, values, snapshots, signal, start, lost_at, energy, noise_count)
    distinct = column[nodes - 1] + 1

    log_masses = np.empty((total, nodes))
    explained = np.empty(nodes)
    product = np.empty(nodes)  # of the latest d, which have equally many snapshots
    terms = np.empty((3, len(values)))  # |u|², and the two parts of ū y, in each row
    sums = np.empty((2, distinct))  # a snapshot's ‖u‖² and |uᴴ y|², for each diffuse variance
    power = np.empty(nodes)  # and the same for each node
    match = np.empty(nodes)
    for k in range(total):
        masses = log_masses[k]
        for g in range(nodes):
            masses[g] = start[g]
            explained[g] = lost_at[g]
            product[g] = 1.0
        for n in range(len(values)):
            inner = effective[k, n].conjugate() * values[n]
            terms[0, n] = square(effective[k, n])
            terms[1, n] = inner.real
            terms[2, n] = inner.imag
        for b in range(len(snapshots)):
            for u in range(distinct):
                length = real = imag = 0.0
                for n in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
                    length += kept[u, n] * terms[0, n]
                    real += kept[u, n] * terms[1, n]
                    imag += kept[u, n] * terms[2, n]
                sums[0, u] = length
                sums[1, u] = real**2 + imag**2
            if distinct == 1:  # as on a bench; it is twice as quick with nothing to gather
                same = sums[0, 0], sums[1, 0]
                for g in range(nodes):
                    gained, determinant = _of_snapshot(signal[g], same[0], same[1])
                    explained[g] += gained
                    product[g] *= determinant
            else:
                for g in range(nodes):
                    power[g] = sums[0, np.uint64(column[g])]
                    match[g] = sums[1, np.uint64(column[g])]
                for g in range(nodes):
                    gained, determinant = _of_snapshot(signal[g], power[g], match[g])
                    explained[g] += gained
                    product[g] *= determinant
            last = b == len(snapshots) - 1
            if last or snapshots[b + 1] != snapshots[b] or (b + 1) % _AT_ONCE == 0:
                for g in range(nodes):
                    masses[g] -= snapshots[b] * log(product[g])
                    product[g] = 1.0
        for g in range(nodes):
            masses[g] += noise_terms(explained[g], energy, noise_count)[0]
    return log_masses


@kernel
def _of_snapshot(signal: float, power: float, match: float) -> tuple[float, float]:
    """The energy that the target explains in one snapshot, and its determinant d."""
    determinant = 1 + signal * power
    return signal * match / determinant, min(determinant, _LARGEST)


@kernel
def _hopeful(
    effective: Complexes,
    values: Complexes,
    snapshots: Reals,
    signal: Reals,
    start: Reals,
    lost: Reals,
    energy: float,
    noise_count: float,
) -> int:
    """The number of nodes, up to the last that can matter to any of these targets.

    At best a target explains all the `values`, and adds nothing to the determinant. At worst it
    explains none of them, and is as strong in each snapshot as the strongest is in all.
    """
    strongest = in_rows = 0.0
    for k in range(len(effective)):
        strongest = max(strongest, dot(effective, k, effective, k, 0, len(values)).real)
    for n in range(len(values)):
        in_rows += square(values[n])
    floor = -np.inf
    draws = total_of(snapshots)
    for g in range(len(start)):
        worst = noise_terms(lost[g], energy, noise_count)[0]
        floor = max(floor, start[g] + worst - draws * log(1 + signal[g] * strongest))
    best = noise_terms(in_rows, energy, noise_count)[0]
    nodes = len(start)
    while nodes > 1 and start[nodes - 1] + best < floor - NEGLIGIBLE:
        nodes -= 1
    return nodes
