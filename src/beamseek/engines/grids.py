"""Posteriors on cells: the paper's fixed grid, and one that is refined where the mass is."""

from dataclasses import dataclass

import numpy as np

from beamseek.caching import cached_property
from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Batch, Belief, Hypotheses
from beamseek.distributions.weights import NEGLIGIBLE, normalised
from beamseek.engines.batch import BatchEngine
from beamseek.engines.refinement import refined_cells
from beamseek.engines.smc import Population
from beamseek.likelihoods.base import Scan

_AT_ONCE = 65_536  # tuples, which bounds the memory
_UNRESOLVED = 0.02  # the share of the mass that may stay in cells that are too coarse


@dataclass(frozen=True, eq=False)
class FixedGrid(BatchEngine):
    """Every ascending tuple of the cells' midpoints (paper, Section V-A)."""

    @cached_property
    def belief(self) -> Belief:
        counts = filter(None, self.grid.prior.counts)
        return _by_evidence(self.grid, {count: self._cells(count) for count in counts})

    def _cells(self, count: int) -> Hypotheses:
        grid = self.grid
        scan = None if grid.space.densities else self.likelihood.scan(grid, count)
        tuples, weights, log_evidence = scan or self._every_tuple(count)
        mode = int(weights.argmax())
        return Hypotheses(grid.points, grid.widths, tuples, weights, mode, log_evidence, grid.table)

    def _every_tuple(self, count: int) -> Scan:
        grid = self.grid
        tuples, log_orderings = grid.tuples(count)
        values = [
            self.likelihood.log_likelihood(Batch(grid.points, grid.table, piece))
            for piece in np.array_split(tuples, 1 + len(tuples) // _AT_ONCE)
        ]
        log_masses = np.concatenate(values) + log_orderings + grid.log_masses[tuples].sum(axis=1)
        kept = log_masses >= log_masses.max() - NEGLIGIBLE
        weights, log_evidence = normalised(log_masses[kept])
        return Scan(tuples[kept], weights, log_evidence)


@dataclass(frozen=True, eq=False)
class AdaptiveGrid(BatchEngine):
    """For one or two coordinates in all; see `refinement`."""

    @cached_property
    def belief(self) -> Belief:
        """A long, sharp ridge can take more cells than the budget. The sampler then takes over."""
        hypotheses = {}
        for count in filter(None, self.grid.prior.counts):
            hypotheses[count], unresolved = refined_cells(self.grid, self.likelihood, count)
            if unresolved > _UNRESOLVED:
                return Population.afresh(self.grid, self.likelihood).belief()
        return _by_evidence(self.grid, hypotheses)


def _by_evidence(grid: Grid, hypotheses: dict[int, Hypotheses]) -> Belief:
    """Each count is as likely as its marginal likelihood."""
    counts = grid.prior.counts
    if counts[-1] > 1 and not grid.space.is_segment:  # on a segment the tuples are sorted already
        hypotheses = {count: each.labelled(grid.space) for count, each in hypotheses.items()}
    if len(counts) == 1:
        return Belief({counts[0]: 1.0}, hypotheses)
    logs = np.array([hypotheses[count].log_evidence if count else 0.0 for count in counts])
    return Belief(dict(zip(counts, normalised(logs)[0].tolist(), strict=True)), hypotheses)
