"""A posterior with no grid floor, over one or two angles: split cells where it matters.

Every stage starts again from a coarse grid of about four cells to a beamwidth, so a mode that
was nearly dismissed can come back. The midpoint of a coarse cell can miss a sharp peak by
millions of nats, so a cell is judged by the most that it could hold, not by its midpoint.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from beamseek.engines.cells import CENTRE, PRIOR, ROWS, VALUE, WIDTH, judge, split
from beamseek.engines.fixed import by_evidence
from beamseek.engines.grid import Grid
from beamseek.engines.hypotheses import Hypotheses, Survey
from beamseek.engines.interface import Belief, Engine
from beamseek.engines.sampler import sampled_afresh
from beamseek.hints import Integers, Reals
from beamseek.likelihoods.interface import NEGLIGIBLE, Batch, Likelihood, Shape, normalised

_AZIMUTH = np.ones(1)
_ROUND = 16_000  # new cells at a time
_BUDGET = 250_000  # new cells in all
_TABLE_ENTRIES = 2**21  # directions × virtual elements at a time
_UNRESOLVED = 0.02  # the share of the mass that may stay in cells that are too coarse


@dataclass(frozen=True)
class RefinedGrid(Engine):
    grid: Grid

    def belief(self, likelihood: Likelihood) -> Belief:
        """A long, sharp ridge can take more cells than the budget. The sampler then takes over."""
        counts = self.grid.prior.counts
        mixture = {}
        for count in filter(None, counts):
            mixture[count], unresolved = on_refined_grid(self.grid, likelihood, count)
            if unresolved > _UNRESOLVED:
                return sampled_afresh(self.grid, likelihood).belief(likelihood)
        return by_evidence(self.grid, mixture)


def on_refined_grid(grid: Grid, likelihood: Likelihood, count: int) -> tuple[Hypotheses, float]:
    """The cells, and the share of the mass in those that the budget left too coarse."""
    coarse, batch, ends = _coarse_cells(grid, count)
    new = coarse.copy()
    waiting = coarse[:0]
    settled = []
    surveyed = []
    best = -np.inf
    floor = -np.inf
    budget = _BUDGET
    room = _ROUND if count > 1 else min(_ROUND, _TABLE_ENTRIES // grid.virtual.size)
    while True:
        value, gradient, information, turning = _shape(likelihood, batch)
        tilt = np.zeros(len(new))
        if grid.density is not None:
            centres, widths = (new[:, row].reshape(len(new), count, -1) for row in (CENTRE, WIDTH))
            tilt = grid.tilt(centres, widths).sum(axis=1)
        best, floor = judge(new, value, gradient, information, turning, tilt, ends, best, floor)
        surveyed.append(new)
        cells = np.concatenate([new, waiting]) if len(waiting) else new
        done, waiting, new = split(cells, floor, room if budget > 0 else 0)
        settled.append(done)
        if not len(new):
            break
        budget -= len(new) * _ROUND // room
        batch = _batch(grid, new, count)
    hypotheses = _as_hypotheses(np.concatenate([*settled, waiting]), count)
    if count == 1:
        every = np.concatenate(surveyed)
        hypotheses = hypotheses._replace(survey=Survey(every[:, None, CENTRE], every[:, VALUE, 0]))
    if not len(waiting):
        return hypotheses, 0.0
    masses = waiting[:, VALUE, 0] + waiting[:, PRIOR, 0] - hypotheses.log_evidence
    return hypotheses, float(np.exp(masses).sum())


def _shape(likelihood: Likelihood, batch: Batch) -> Shape:
    """With a column for each coordinate."""
    if batch.directions.shape[1] == 1:
        return likelihood.local_shape(batch, _AZIMUTH)
    first, second = (likelihood.local_shape(batch, along) for along in np.eye(2))
    information = np.hstack([first.information[:, 0], second.information[:, 0]])
    gradient, turning = (np.hstack([first[row], second[row]]) for row in (1, 3))
    return Shape(first.value, gradient, information[:, None] * np.eye(2), turning)


@lru_cache(maxsize=4)
def _coarse_cells(grid: Grid, count: int) -> tuple[Reals, Batch, Reals]:
    """The cells that every stage starts from, their batch, and the ends of their coordinates."""
    tuples, log_orderings = grid.tuples(count)
    cells = np.zeros((len(tuples), ROWS, count * grid.space.axes))
    space = grid.space
    cells[:, CENTRE] = grid.directions[tuples].reshape(len(tuples), -1)
    cells[:, WIDTH] = grid.widths[tuples].reshape(len(tuples), -1)
    shares = grid.widths[tuples] / (space.high - space.low)
    cells[:, PRIOR, 0] = log_orderings + np.log(shares).sum(axis=(1, 2))
    batch = Batch(grid.directions, grid.table, tuples) if count == 1 else _batch(grid, cells, count)
    return cells, batch, np.tile(space.ends, count)


def _batch(grid: Grid, cells: Reals, count: int) -> Batch:
    directions, tuples = _indexed(_points(cells, count), count)
    return Batch(directions, grid.virtual.table(directions, 1), tuples)


def _points(cells: Reals, count: int) -> Reals:
    """Where each cell is evaluated: its centre, or on the diagonal the centroid of its triangle.

    Two targets at exactly one angle explain far less than two a hair apart.
    """
    centres = cells[:, CENTRE]
    widths = cells[:, WIDTH]
    if count == 1:
        return centres
    diagonal = np.abs(centres[:, 0] - centres[:, 1]) < np.minimum(widths[:, 0], widths[:, 1]) / 8
    return np.asarray(centres + diagonal[:, None] * widths * (-1 / 6, 1 / 6))


def _indexed(points: Reals, count: int) -> tuple[Reals, Integers]:
    """A table of directions and tuples of indices. Pairs in a row or a column share an entry."""
    if count == 1:
        return points.copy(), np.arange(len(points), dtype=np.int32)[:, None]
    angles, index = np.unique(points, return_inverse=True)
    return angles[:, None], index.reshape(points.shape).astype(np.int32)


def _as_hypotheses(cells: Reals, count: int) -> Hypotheses:
    log_masses = cells[:, VALUE, 0] + cells[:, PRIOR, 0]
    kept = np.flatnonzero(log_masses >= log_masses.max() - NEGLIGIBLE)
    spans = (_points(cells, count) + 1j * cells[:, WIDTH])[
        kept
    ]  # complex, to sort and merge as one
    if count > 1:
        spans.sort(axis=1)  # a cell on the diagonal has pieces on both sides of it
    order = np.argsort(spans[:, 0].real, kind="stable")
    kept = kept[order]
    spans, tuples = _indexed(spans[order], count)
    weights, log_evidence = normalised(log_masses[kept])
    mode = int(cells[kept, VALUE, 0].argmax())
    return Hypotheses(spans.real.copy(), spans.imag.copy(), tuples, weights, mode, log_evidence)
