"""The paper's likelihood: complex measurements through known arrays, in noise of a known level."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from beamseek.hints import Complexes, Reals
from beamseek.likelihoods import scans
from beamseek.likelihoods.conditional import added_by_one_more
from beamseek.likelihoods.gains import gain_moments
from beamseek.likelihoods.interface import (
    MOST_TERMS,
    Batch,
    Gains,
    Likelihood,
    Misfit,
    Scan,
    Shape,
    Stage,
)
from beamseek.likelihoods.marginal import marginal
from beamseek.likelihoods.statistic import Statistic
from beamseek.model.beams import combiner_basis
from beamseek.model.virtual import VirtualArray


@dataclass(eq=False)
class Coherent(Likelihood):
    """Y = Wᴴ (Σ α a_R a_Tᴴ) V + Wᴴ Z, as in Section II-A of the paper."""

    virtual: VirtualArray
    statistic: Statistic
    fluctuating: bool
    noise_variance: float  # what the statistic takes as its unit of power
    stages: int = field(default=0, kw_only=True)

    @property
    def is_long(self) -> bool:
        return self.fluctuating and self.stages >= MOST_TERMS

    @property
    def looks(self) -> float:
        return float(self.statistic.looks.sum())

    def whitened(self, stage: Stage) -> tuple[Complexes, Complexes, Complexes]:
        """V, an orthonormal basis U of W, and the (m, looks) values, scaled to the unit noise."""
        basis, transform = combiner_basis(stage.beams.W)
        scale = self.noise_variance**-0.5
        V = stage.beams.V
        values = scale * stage.Y.T @ transform.conj()
        return scale * V, basis, values.reshape(-1, V.shape[1] * basis.shape[1]).T

    def extended(self, stage: Stage) -> Self:
        V, basis, values = self.whitened(stage)
        rows = np.ascontiguousarray(self.virtual.rows(V, basis))
        result = object.__new__(type(self))
        old = self.statistic  # far quicker than `replace`
        new = old.appended(rows, values) if self.fluctuating else old.merged(rows, values.ravel())
        vars(result).update(vars(self), statistic=new, stages=self.stages + 1)
        return result

    def log_likelihood(self, batch: Batch) -> Reals:
        return marginal(self.statistic, self.statistic.seen(batch.table[0]), batch.tuples).value

    def local_shape(self, batch: Batch, along: Reals) -> Shape:
        statistic = self.statistic
        seen = statistic.seen(batch.table[0])
        return marginal(statistic, seen, batch.tuples, statistic.seen(batch.slopes(along)))

    def gains(self, batch: Batch, rng: np.random.Generator | None = None) -> Gains:
        statistic = self.statistic
        shape = batch.tuples.shape
        mean, covariance = gain_moments(statistic, statistic.seen(batch.table[0]), batch.tuples)
        signal = np.full(shape, 1 / statistic.ridge)
        noise = np.full(shape[0], self.noise_variance)
        return Gains(mean, covariance, signal, noise, np.zeros(shape[0]))

    def misfit(self, best: Batch) -> Misfit:
        return residual_of(self.statistic, self.statistic.seen(best.table[0]), best)

    def surely_fits(self, log_evidence: float) -> bool:
        """The evidence is less than the energy that the best fit explains."""
        most = Misfit(self.statistic.energy - log_evidence, self.statistic.measurements)
        return most.residual <= most.allowed

    def scan(self, table: Complexes, count: int) -> Scan | None:
        if self.fluctuating or self.levels or count > 2:
            return None
        return (scans.singles if count == 1 else scans.pairs)(self.statistic, table)

    def conditional(self, others: Batch, table: Complexes) -> Reals | None:
        statistic = self.statistic
        if not len(statistic.rows):
            return None
        seen = statistic.seen(others.table[0])[others.tuples]
        return added_by_one_more(statistic, seen, statistic.seen(table))


def residual_of(statistic: Statistic, seen: Complexes, best: Batch) -> Misfit:
    """The energy that one tuple leaves of all measurements, and not only of those in the rows."""
    free = statistic._replace(ridge=1e-6 * statistic.ridge)  # so that a large gain is no misfit
    silent = free._replace(values=0 * free.values)
    explained = marginal(free, seen, best.tuples).value - marginal(silent, seen, best.tuples).value
    energy = float(np.sum(statistic.energy))
    return Misfit(max(energy * (1 - 1e-9) - explained[0], 0.0), statistic.measurements)
