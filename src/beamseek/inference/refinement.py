"""A posterior with no grid floor, for one or two targets: split cells where it matters.

Every stage starts again from a coarse grid of about four cells to a beamwidth, so a mode that
was nearly dismissed can come back. The midpoint of a coarse cell can miss a sharp peak by
millions of nats, so a cell is judged by the most that it could hold, not by its midpoint.
"""

from functools import lru_cache

import numpy as np

from beamseek.hints import Complexes, Integers, Reals
from beamseek.inference.evidence import Evidence
from beamseek.inference.grid import Grid
from beamseek.inference.hypotheses import NEGLIGIBLE, Hypotheses, normalised
from beamseek.inference.likelihood import local_shape
from beamseek.jit import kernel

_WORTH_SPLITTING = 18.0  # nats below the best cell
_ROUND = 16_000  # new cells at a time, the most promising first
_BUDGET = 250_000  # new cells in all
_NARROWEST = 1e-13  # radians

# Cells are an array (T, 6, L). The first three rows hold a number for each angle: the centre,
# the width, and the width in deviations of the local likelihood.
_CENTRE, _WIDTH, _SHARPNESS = range(3)
# The other rows hold one number: the log prior mass, the log-likelihood, the highest log mass.
_PRIOR, _VALUE, _MOST = range(3, 6)


def on_refined_grid(grid: Grid, evidence: Evidence, count: int) -> Hypotheses:
    coarse, table, tuples = _coarse_cells(grid, count)
    new, waiting, settled = coarse.copy(), coarse[:0], []
    best, floor, budget = -np.inf, -np.inf, _BUDGET
    while True:
        shape = local_shape(evidence, table, tuples)
        best, floor = _judge(new, *shape, *grid.range_rad, best, floor)
        cells = np.concatenate([new, waiting]) if len(waiting) else new
        done, waiting, new = _split(cells, floor, _ROUND if budget > 0 else 0)
        settled.append(done)
        if not len(new):
            return _as_hypotheses(np.concatenate([*settled, waiting]))
        budget -= len(new)
        angles, tuples = _indexed(_points(new))
        table = grid.virtual.table(angles, 1)


@lru_cache(maxsize=4)
def _coarse_cells(grid: Grid, count: int) -> tuple[Reals, Complexes, Integers]:
    """The cells that every stage starts from, with their table and tuples."""
    tuples, log_prior = grid.tuples(count)
    cells = np.zeros((len(tuples), 6, count))
    cells[:, _CENTRE], cells[:, _WIDTH] = grid.angles[tuples], grid.width
    cells[:, _PRIOR, 0] = log_prior
    angles, tuples = _indexed(_points(cells))
    return cells, grid.virtual.table(angles, 1), tuples


def _points(cells: Reals) -> Reals:
    """Where each cell is evaluated: its centre, or on the diagonal the centroid of its triangle.

    Two targets at exactly one angle explain far less than two a hair apart.
    """
    centres, widths = cells[:, _CENTRE], cells[:, _WIDTH]
    if centres.shape[1] == 1:
        return centres
    diagonal = np.abs(centres[:, 0] - centres[:, 1]) < np.minimum(*widths.T) / 8
    return np.asarray(centres + diagonal[:, None] * widths * (-1 / 6, 1 / 6))


def _indexed(points: Reals) -> tuple[Reals, Integers]:
    """A table of angles and tuples of indices. Cells in a row or a column share an entry."""
    if points.shape[1] == 1:
        return points[:, 0].copy(), np.arange(len(points), dtype=np.int32)[:, None]
    angles, index = np.unique(points, return_inverse=True)
    return angles, index.reshape(points.shape).astype(np.int32)


def _as_hypotheses(cells: Reals) -> Hypotheses:
    log_masses = cells[:, _VALUE, 0] + cells[:, _PRIOR, 0]
    kept = np.flatnonzero(log_masses >= log_masses.max() - NEGLIGIBLE)
    spans = (_points(cells) + 1j * cells[:, _WIDTH])[kept]  # complex, to sort and merge as one
    if spans.shape[1] > 1:
        spans.sort(axis=1)  # a cell on the diagonal has pieces on both sides of it
    order = np.argsort(spans[:, 0].real, kind="stable")
    kept, (spans, tuples) = kept[order], _indexed(spans[order])
    weights, log_evidence = normalised(log_masses[kept])
    mode = int(cells[kept, _VALUE, 0].argmax())
    return Hypotheses(spans.real.copy(), spans.imag.copy(), tuples, weights, mode, log_evidence)


@kernel
def _judge(
    cells: Reals,
    value: Reals,
    gradient: Reals,
    information: Reals,
    turning: Reals,
    low: float,
    high: float,
    best: float,
    floor: float,
) -> tuple[float, float]:
    """Fill in each cell's likelihood, sharpness and highest possible mass.

    `best` is the highest log-likelihood so far, and `floor` the log mass that some cell surely has.
    """
    best = max(best, value.max())
    for t in range(len(cells)):
        rise, turn, share = 0.0, 0.0, 1.0
        for i in range(cells.shape[2]):
            width = cells[t, _WIDTH, i]
            sharpness = cells[t, _SHARPNESS, i] = width * np.sqrt(max(information[t, i, i], 0.0))
            rise += abs(gradient[t, i]) * width / 2 + sharpness**2 / 8
            turn += turning[t, i] * width**2
            # Against an end of the range the peak is cut off, and its slope sets its width.
            if min(cells[t, _CENTRE, i] - low, high - cells[t, _CENTRE, i]) < 8 * width:
                sharpness = cells[t, _SHARPNESS, i] = max(sharpness, abs(gradient[t, i]) * width)
            share *= max(sharpness, 1.0)
        # Near a null of all the beams the response swings round within a cell, and may then
        # explain what its midpoint does not.
        rise += min(turn, 1.0) * (best - value[t])
        mass = value[t] + cells[t, _PRIOR, 0]
        cells[t, _VALUE, 0], cells[t, _MOST, 0] = value[t], mass + rise
        if mass > floor:
            floor = max(floor, mass - np.log(share))
    return best, floor


@kernel
def _pieces(cells: Reals, floor: float) -> Integers:
    """(T, L): into how many pieces to cut each cell along each angle, as a power of two."""
    total, _, count = cells.shape
    resolved, most = (0.7, 16) if count == 1 else (1.0, 4)  # sharpness to reach; cuts at a time
    pieces = np.ones((total, count), np.int64)
    for t in range(total):
        depth = max(floor - cells[t, _MOST, 0] - 1e-12 * abs(floor), 0.0)
        for i in range(count if depth < _WORTH_SPLITTING else 0):
            wanted = min(cells[t, _SHARPNESS, i] / (resolved + 0.1 * depth), most)
            while pieces[t, i] < wanted and cells[t, _WIDTH, i] > _NARROWEST:
                pieces[t, i] *= 2
    return pieces


def _split(cells: Reals, floor: float, room: int) -> tuple[Reals, Reals, Reals]:
    """Cells that are done and not negligible, cells that wait for `room`, and the rest's pieces."""
    pieces = _pieces(cells, floor)
    done, coarse, children = _triage(cells, pieces, floor)
    if children.sum() <= room:
        return done, cells[:0], _cut(cells, pieces, coarse, children)
    order = np.argsort(-cells[coarse, _MOST, 0])
    now, later = np.split(order, [np.cumsum(children[order]).searchsorted(room, "right")])
    return done, cells[coarse[later]], _cut(cells, pieces, coarse[now], children[now])


@kernel
def _triage(cells: Reals, pieces: Integers, floor: float) -> tuple[Reals, Integers, Integers]:
    """The cells that are done, and the places and numbers of pieces of those still too coarse."""
    total, rows, count = cells.shape
    bar = min(floor, (cells[:, _VALUE, 0] + cells[:, _PRIOR, 0]).max()) - NEGLIGIBLE
    done = np.empty((total, rows, count))
    coarse, children = np.empty(total, np.int64), np.empty(total, np.int64)
    whole = cut = 0
    for t in range(total):
        coarse[cut], children[cut] = t, pieces[t, 0] * (pieces[t, 1] if count > 1 else 1)
        if children[cut] > 1:
            cut += 1
        elif cells[t, _VALUE, 0] + cells[t, _PRIOR, 0] >= bar:
            for row in range(rows):
                for i in range(count):
                    done[whole, row, i] = cells[t, row, i]
            whole += 1
    return done[:whole], coarse[:cut], children[:cut]


@kernel
def _cut(cells: Reals, pieces: Integers, parents: Integers, children: Integers) -> Reals:
    new, made = np.zeros((children.sum(), *cells.shape[1:])), 0
    for k, t in enumerate(parents):
        log_prior = cells[t, _PRIOR, 0] - np.log(children[k])
        for child in range(children[k]):
            new[made, _PRIOR, 0], rest = log_prior, child
            for i in range(cells.shape[2]):
                rest, place = divmod(rest, pieces[t, i])
                width = new[made, _WIDTH, i] = cells[t, _WIDTH, i] / pieces[t, i]
                offset = (place + 0.5 - pieces[t, i] / 2) * width
                new[made, _CENTRE, i] = cells[t, _CENTRE, i] + offset
            made += 1
    return new
