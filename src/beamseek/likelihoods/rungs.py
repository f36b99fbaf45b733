"""One target's likelihood on every rung of a ladder of levels, from one pass over the data."""

from typing import NamedTuple

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.elimination import square
from beamseek.likelihoods.ladder import Ladder
from beamseek.likelihoods.statistic import Statistic

_AT_ONCE = 16  # determinants whose product cannot overflow, and so share one logarithm


class Terms(NamedTuple):
    """The two parts of a Gaussian log density, each (K, G). Both add up over looks."""

    residual: Reals  # yᴴ S⁻¹ y, for the covariance S in units of the noise
    log_det: Reals  # log det S

    def log_likelihood(self, energy: float, noise_count: int) -> Reals:
        """Against no target. An unknown noise variance is integrated over `noise_count` numbers."""
        if not noise_count:
            return np.asarray(energy - self.residual - self.log_det)
        values = np.maximum(self.residual, 1e-14 * energy)
        np.log(values, out=values)
        values -= np.log(energy)
        values *= -noise_count
        return np.asarray(np.subtract(values, self.log_det, out=values))


def one_target_terms(
    statistic: Statistic, spectrum: Reals, ladder: Ladder, table: Complexes
) -> Terms:
    """For a target at each row of the (K, D) `table`."""
    seen = statistic.seen(table)
    values = statistic.values
    edges = statistic.edges
    looks = statistic.looks
    if not ladder.diffuse.any():
        spectrum = np.zeros(len(values))
    kept = 1 / (1 + spectrum[:, None] * ladder.diffuse)
    powers = np.abs(values) ** 2
    energy = powers @ kept + max(statistic.energy - powers.sum(), 0.0)
    whitening = np.repeat(looks, np.diff(edges)) @ -np.log(kept)
    residual = np.empty((len(seen), len(ladder.signal)))
    log_det = whitening[ladder.column]
    residual[:] = energy[ladder.column]
    starts = np.flatnonzero(
        (np.diff(looks, prepend=0) != 0) | (np.arange(len(looks)) % _AT_ONCE == 0)
    )
    for first, last in zip(starts, [*starts[1:], len(looks)], strict=True):
        some = edges[first : last + 1]
        product = _explain(residual, seen, values, some, kept, ladder.signal, ladder.column)
        np.log(product, out=product)
        product *= looks[first]
        log_det = np.add(product, log_det, out=product)
    return Terms(residual, log_det)


@kernel
def _explain(
    residual: Reals,
    seen: Complexes,
    values: Complexes,
    edges: Integers,
    kept: Reals,
    signal: Reals,
    column: Integers,
) -> Reals:
    """Take what some blocks explain from `residual`, and return their determinants' product."""
    total, rungs = residual.shape
    distinct = kept.shape[1]
    product = np.ones((total, rungs))
    power = np.empty(distinct)
    real = np.empty(distinct)
    imag = np.empty(distinct)
    for k in range(total):
        for b in range(len(edges) - 1):
            for u in range(distinct):
                power[u] = real[u] = imag[u] = 0.0
            for n in range(edges[b], edges[b + 1]):
                own = square(seen[k, n])
                match = seen[k, n].conjugate() * values[n]
                for u in range(distinct):
                    power[u] += own * kept[n, u]
                    real[u] += match.real * kept[n, u]
                    imag[u] += match.imag * kept[n, u]
            for u in range(distinct):
                real[u] = real[u] ** 2 + imag[u] ** 2
            if distinct == 1:  # the same sums as below, in a loop that vectorises
                own = power[0]
                fit = real[0]
                for g in range(rungs):
                    residual[k, g] -= signal[g] * fit / (1 + signal[g] * own)
                    product[k, g] *= min(1 + signal[g] * own, 1e19)
                continue
            for g in range(rungs):
                determinant = 1 + signal[g] * power[column[g]]
                residual[k, g] -= signal[g] * real[column[g]] / determinant
                product[k, g] *= min(determinant, 1e19)
    return product
