"""Adaptive quadrature of the posterior: cells are split until the likelihood is smooth in each.

Every stage starts again from a coarse grid of about four cells to a beamwidth, so a mode that was
nearly dismissed can come back. The midpoint of a coarse cell can miss a sharp peak by millions of
nats, so a cell is judged by the most that it could hold, as in branch and bound.

Along a coordinate with the width w, the gradient g and the curvature c, the log-likelihood can rise
above the midpoint's by at most |g| w / 2 + c w² / 8, to second order. The sharpness w √c says how
many pieces the cell needs.

A cell has C coordinates: all those of one target, or one for each of two targets. Cells are an
array of (T, 6, C), whose rows are named below.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from beamseek.distributions.grid import Grid
from beamseek.distributions.hypotheses import Batch, Hypotheses, Survey, unshared_tuples
from beamseek.distributions.weights import NEGLIGIBLE, normalised
from beamseek.hints import Integers, Reals
from beamseek.jit import kernel
from beamseek.likelihoods.base import Likelihood, LocalQuadratic
from beamseek.model.coordinates import Space

# A number for each coordinate. The sharpness is the width in standard deviations of the likelihood.
_CENTRE, _WIDTH, _SHARPNESS = range(3)
# One number: the log mass under a uniform prior, the log density over that, the highest log mass.
_PRIOR, _VALUE, _HIGHEST = range(3, 6)
_ROWS = 6

_WORTH_SPLITTING = 18.0  # nats below the best cell; a fainter one moves no interval
# The midpoint rule sums a Gaussian to 10⁻⁸ at a sharpness of one. An interval's ends need it lower.
_RESOLVED = 0.7
# With a mismatch, a mode in cells this narrow is replaced by its own fit, and only its mass
# matters. The midpoint rule sums that to 1.5% at a sharpness of two.
_FITTED_WIDTH = 0.035  # beamwidths
_RESOLVED_IF_FITTED = 2.0
_COARSER_PER_NAT = 0.1  # sharpness that is allowed besides, for each nat below the best cell
_NEAR_AN_END = 8.0  # widths of a cell, within which a peak may be cut off by an end of the range
_NARROWEST = 1e-13  # near the rounding error of an angle in radians

# These bound the time and the memory.
_ROUND = 16_000  # new cells at a time
_BUDGET = 250_000  # new cells in all
_TABLE_ENTRIES = 2**21  # points × virtual elements at a time


def refined_cells(grid: Grid, likelihood: Likelihood, count: int) -> tuple[Hypotheses, float]:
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
    fitted = _FITTED_WIDTH * grid.steering.beamwidths.min() * (likelihood.radar.mismatch != 0)
    while True:
        value, gradient, information, turning = _local_quadratic(likelihood, batch)
        tilt = _log_densities(grid.space, new)
        best, floor = _judge(new, value, gradient, information, turning, tilt, ends, best, floor)
        surveyed.append(new)
        cells = np.concatenate([new, waiting]) if len(waiting) else new
        pieces = _pieces(cells, floor, fitted)
        done, waiting, new = _split(cells, pieces, floor, room if budget > 0 else 0)
        settled.append(done)
        if not len(new):
            break
        budget -= len(new) * _ROUND // room
        batch = _batch(grid, new, count)

    hypotheses = _as_hypotheses(np.concatenate([*settled, waiting]), count)
    if count == 1:
        every = np.concatenate(surveyed)
        survey = Survey(every[:, None, _CENTRE], every[:, _VALUE, 0])
        hypotheses = hypotheses._replace(survey=survey)
    if not len(waiting):
        return hypotheses, 0.0
    log_masses = waiting[:, _VALUE, 0] + waiting[:, _PRIOR, 0] - hypotheses.log_evidence
    return hypotheses, float(np.exp(log_masses).sum())


@lru_cache(maxsize=4)
def _coarse_cells(grid: Grid, count: int) -> tuple[Reals, Batch, Reals]:
    """The cells that every stage starts from, their batch, and the ends of their coordinates."""
    space = grid.space
    tuples, log_orderings = grid.tuples(count)
    cells = np.zeros((len(tuples), _ROWS, count * space.dimensions))
    cells[:, _CENTRE] = grid.points[tuples].reshape(len(tuples), -1)
    cells[:, _WIDTH] = grid.widths[tuples].reshape(len(tuples), -1)
    shares = grid.widths[tuples] / space.spans
    cells[:, _PRIOR, 0] = log_orderings + np.log(shares).sum(axis=(1, 2))
    batch = Batch(grid.points, grid.table, tuples) if count == 1 else _batch(grid, cells, count)
    return cells, batch, np.tile(space.ends, count)


def _batch(grid: Grid, cells: Reals, count: int) -> Batch:
    """Pairs in a row or a column share an entry of the table."""
    if count == 1:
        points = cells[:, _CENTRE].copy()
        tuples = unshared_tuples(len(cells), 1)
    else:
        values, index = np.unique(_pair_points(cells), return_inverse=True)
        points = values[:, None]
        tuples = index.reshape(len(cells), 2).astype(np.int32)
    return Batch(points, grid.virtual.table(points, 1), tuples)


def _pair_points(cells: Reals) -> Reals:
    """Where each cell is evaluated: its centre, or on the diagonal the centroid of its triangle.

    Two targets at exactly one angle explain far less than two a hair apart.
    """
    centres = cells[:, _CENTRE]
    widths = cells[:, _WIDTH]
    diagonal = np.abs(centres[:, 0] - centres[:, 1]) < np.minimum(widths[:, 0], widths[:, 1]) / 8
    return np.asarray(centres + diagonal[:, None] * widths * (-1 / 6, 1 / 6))


def _local_quadratic(likelihood: Likelihood, batch: Batch) -> LocalQuadratic:
    """With a column for each of a cell's coordinates."""
    shapes = [likelihood.local_quadratic(batch, axis) for axis in range(batch.points.shape[1])]
    if len(shapes) == 1:
        return shapes[0]
    diagonal = np.hstack([shape.information[:, 0] for shape in shapes])
    return LocalQuadratic(
        value=shapes[0].value,
        gradient=np.hstack([shape.gradient for shape in shapes]),
        information=diagonal[:, None] * np.eye(len(shapes)),
        turning=np.hstack([shape.turning for shape in shapes]),
    )


def _log_densities(space: Space, cells: Reals) -> Reals:
    """Of the prior in each cell, over the uniform one."""
    if not space.densities:
        return np.zeros(len(cells))
    shape = len(cells), -1, space.dimensions
    centres = cells[:, _CENTRE].reshape(shape)
    return np.asarray(space.log_density(centres, cells[:, _WIDTH].reshape(shape)).sum(axis=1))


def _as_hypotheses(cells: Reals, count: int) -> Hypotheses:
    """The cells that matter, in ascending order of their first coordinate."""
    log_masses = cells[:, _VALUE, 0] + cells[:, _PRIOR, 0]
    kept = (log_masses >= log_masses.max() - NEGLIGIBLE).nonzero()[0]
    if count == 1:
        kept = kept[cells[:, _CENTRE, 0].take(kept).argsort(kind="stable")]
        points = cells[:, _CENTRE].take(kept, axis=0)
        widths = cells[:, _WIDTH].take(kept, axis=0)
        tuples = unshared_tuples(len(kept), 1)
    else:
        points, widths, tuples = _shared_intervals(_pair_points(cells)[kept], cells[kept, _WIDTH])
        tuples.sort(axis=1)  # a cell on the diagonal has pieces on both sides of it
        order = np.argsort(points[tuples[:, 0], 0], kind="stable")
        kept = kept[order]
        tuples = tuples[order]
    weights, log_evidence = normalised(log_masses[kept])
    mode = int(cells[:, _VALUE, 0].take(kept).argmax())
    return Hypotheses(points, widths, tuples, weights, mode, log_evidence)


def _shared_intervals(centres: Reals, widths: Reals) -> tuple[Reals, Reals, Integers]:
    """The (K, 1) centres and widths of the distinct intervals, ascending, and their index."""
    order = np.lexsort((widths.ravel(), centres.ravel()))
    sorted_centres = centres.ravel()[order]
    sorted_widths = widths.ravel()[order]
    is_new = np.append(True, (np.diff(sorted_centres) != 0) | (np.diff(sorted_widths) != 0))
    index = np.empty(len(order), np.int32)
    index[order] = np.cumsum(is_new) - 1
    return sorted_centres[is_new, None], sorted_widths[is_new, None], index.reshape(centres.shape)


# Judging and splitting cells.


class _Split(NamedTuple):
    done: Reals  # fine enough, and not negligible
    waiting: Reals  # too coarse, but there was no room for their pieces
    pieces: Reals  # of the rest


@kernel
def _judge(
    cells: Reals,
    value: Reals,
    gradient: Reals,
    information: Reals,
    turning: Reals,
    tilt: Reals,
    ends: Reals,
    best: float,
    floor: float,
) -> tuple[float, float]:
    """Fill in each cell's likelihood, sharpness and highest possible mass.

    `tilt` is the prior's log density over the uniform one, and `ends` is (2, C). `best` is the
    highest log-likelihood so far, and `floor` the log mass that some cell surely has.
    """
    for t in range(len(cells)):
        best = max(best, value[t])
    for t in range(len(cells)):
        rise = 0.0
        turn = 0.0
        share = 1.0
        for i in range(cells.shape[2]):
            width = cells[t, _WIDTH, i]
            sharpness = width * np.sqrt(max(information[t, i, i], 0.0))
            rise += abs(gradient[t, i]) * width / 2 + sharpness**2 / 8
            turn += turning[t, i] * width**2
            # Against an end of the range the peak is cut off, and its slope sets its width.
            to_end = min(cells[t, _CENTRE, i] - ends[0, i], ends[1, i] - cells[t, _CENTRE, i])
            if to_end < _NEAR_AN_END * width:
                sharpness = max(sharpness, abs(gradient[t, i]) * width)
            cells[t, _SHARPNESS, i] = sharpness
            share *= max(sharpness, 1.0)
        # Near a null of all the beams the response swings round within a cell, and may then
        # explain what its midpoint does not.
        rise += min(turn, 1.0) * (best - value[t])
        mass = value[t] + tilt[t] + cells[t, _PRIOR, 0]
        cells[t, _VALUE, 0] = value[t] + tilt[t]
        cells[t, _HIGHEST, 0] = mass + rise
        if mass > floor:
            floor = max(floor, mass - np.log(share))
    return best, floor


@kernel
def _pieces(cells: Reals, floor: float, fitted_width: float) -> Integers:
    """(T, C): into how many pieces to cut each cell along each coordinate, as a power of two."""
    total, _, count = cells.shape
    # Cuts multiply across coordinates, so with several the cells stay coarser and are cut less.
    resolved = _RESOLVED if count == 1 else 1.0  # the sharpness to reach
    most = 16 if count == 1 else 4  # cuts at a time
    pieces = np.ones((total, count), np.int64)
    for t in range(total):
        depth = max(floor - cells[t, _HIGHEST, 0] - 1e-12 * abs(floor), 0.0)
        for i in range(count if depth < _WORTH_SPLITTING else 0):
            while pieces[t, i] < most and cells[t, _WIDTH, i] > _NARROWEST:
                fitted = cells[t, _WIDTH, i] < fitted_width * pieces[t, i]
                enough = (_RESOLVED_IF_FITTED if fitted else resolved) + _COARSER_PER_NAT * depth
                if cells[t, _SHARPNESS, i] <= enough * pieces[t, i]:
                    break
                pieces[t, i] *= 2
    return pieces


def _split(cells: Reals, pieces: Integers, floor: float, room: int) -> _Split:
    """Cut the cells that need it into at most `room` pieces, the most promising first."""
    done, coarse, children = _triage(cells, pieces, floor)
    if not len(coarse):
        return _Split(done, cells[:0], cells[:0])
    total = children.sum()
    if total <= room:
        return _Split(done, cells[:0], _cut(cells, pieces, coarse, children, total))
    order = np.argsort(-cells[coarse, _HIGHEST, 0])
    now, later = np.split(order, [np.cumsum(children[order]).searchsorted(room, "right")])
    new = _cut(cells, pieces, coarse[now], children[now], children[now].sum())
    return _Split(done, cells[coarse[later]], new)


@kernel
def _triage(cells: Reals, pieces: Integers, floor: float) -> tuple[Reals, Integers, Integers]:
    """The cells that are done, and the places and numbers of pieces of those still too coarse."""
    total, rows, count = cells.shape
    top = -np.inf
    for t in range(total):
        top = max(top, cells[t, _VALUE, 0] + cells[t, _PRIOR, 0])
    bar = min(floor, top) - NEGLIGIBLE
    done = np.empty((total, rows, count))
    coarse = np.empty(total, np.int64)
    children = np.empty(total, np.int64)
    whole = 0
    cut = 0
    for t in range(total):
        coarse[cut] = t
        children[cut] = 1
        for i in range(count):
            children[cut] *= pieces[t, i]
        if children[cut] > 1:
            cut += 1
        elif cells[t, _VALUE, 0] + cells[t, _PRIOR, 0] >= bar:
            for row in range(rows):
                for i in range(count):
                    done[whole, row, i] = cells[t, row, i]
            whole += 1
    return done[:whole], coarse[:cut], children[:cut]


@kernel
def _cut(
    cells: Reals, pieces: Integers, parents: Integers, children: Integers, total: int
) -> Reals:
    new = np.zeros((total, _ROWS, cells.shape[2]))
    made = 0
    for k, t in enumerate(parents):
        log_prior = cells[t, _PRIOR, 0] - np.log(children[k])
        for child in range(children[k]):
            new[made, _PRIOR, 0] = log_prior
            rest = child
            for i in range(cells.shape[2]):
                rest, place = divmod(rest, pieces[t, i])
                width = cells[t, _WIDTH, i] / pieces[t, i]
                new[made, _WIDTH, i] = width
                offset = (place + 0.5 - pieces[t, i] / 2) * width
                new[made, _CENTRE, i] = cells[t, _CENTRE, i] + offset
            made += 1
    return new
