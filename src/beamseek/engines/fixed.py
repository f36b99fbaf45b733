"""The paper's posterior (Section V-A): every ascending tuple of a fixed grid's cell midpoints."""

from dataclasses import dataclass

import numpy as np

from beamseek.engines.grid import Grid
from beamseek.engines.hypotheses import Hypotheses
from beamseek.engines.interface import Belief, Engine
from beamseek.likelihoods.interface import NEGLIGIBLE, Batch, Likelihood, Scan, normalised

_AT_ONCE = 65_536  # tuples


@dataclass(frozen=True)
class FixedGrid(Engine):
    grid: Grid

    def belief(self, likelihood: Likelihood) -> Belief:
        counts = self.grid.prior.counts
        mixture = {count: on_fixed_grid(self.grid, likelihood, count) for count in counts if count}
        return by_evidence(self.grid, mixture)


def by_evidence(grid: Grid, mixture: dict[int, Hypotheses]) -> Belief:
    """Each count is as likely as its marginal likelihood."""
    counts = grid.prior.counts
    space = grid.space
    if counts[-1] > 1 and (
        space.wraps or space.axes > 1
    ):  # on an arc the tuples are sorted already
        mixture = {count: each.labelled(space) for count, each in mixture.items()}
    if len(counts) == 1:
        return Belief({counts[0]: 1.0}, mixture)
    logs = np.array([mixture[count].log_evidence if count else 0.0 for count in counts])
    return Belief(dict(zip(counts, normalised(logs)[0].tolist(), strict=True)), mixture)


def on_fixed_grid(grid: Grid, likelihood: Likelihood, count: int) -> Hypotheses:
    scan = None if grid.density else likelihood.scan(grid.table[0], count)
    tuples, weights, log_evidence = scan or _every_tuple(grid, likelihood, count)
    mode = int(weights.argmax())
    return Hypotheses(grid.directions, grid.widths, tuples, weights, mode, log_evidence, grid.table)


def _every_tuple(grid: Grid, likelihood: Likelihood, count: int) -> Scan:
    tuples, log_orderings = grid.tuples(count)
    pieces = np.array_split(tuples, 1 + len(tuples) // _AT_ONCE)
    values = [likelihood.log_likelihood(Batch(grid.directions, grid.table, one)) for one in pieces]
    log_masses = np.concatenate(values) + log_orderings + grid.log_masses[tuples].sum(axis=1)
    kept = log_masses >= log_masses.max() - NEGLIGIBLE
    weights, log_evidence = normalised(log_masses[kept])
    return Scan(tuples[kept], weights, log_evidence)
